"""The OpenFlow-MPLS extension, on Open vSwitch, against scapy's frames."""

import itertools
import json
import struct

import pytest

from labels import (IPV4, IPV6, LABELLED, OTHER, Label, Packet,
                    check_forwarding, labelled, run)
from rig import mpls, wire
from rig.address import Address
from rig.agent import AgentSwitch, private_network
from rig.halvisor import whole_switch
from rig.mpls import (ANY_LABEL, COPY_EXP, COPY_TTL, EXP_NEXT, EXP_POPPED, KEEP,
                      NO_LABEL, POP_DEC, PUSH_DEC, TTL_NEXT, TTL_POPPED, VPORT,
                      MplsClient, Output, Pop, Push, SetExp, SetLabel)
from slices import configure

BAD_VENDOR, BAD_SUBTYPE, BAD_LENGTH = (1, 3), (1, 4), (1, 6)
BAD_TYPE, BAD_ACTION_LENGTH, BAD_VENDOR_TYPE = (2, 0), (2, 1), (2, 3)
BAD_PORT, BAD_ARGUMENT, NOT_ALLOWED, TOO_MANY = (2, 4), (2, 5), (2, 6), (2, 7)
FULL, RULE_NOT_ALLOWED = (3, 0), (3, 2)
BAD_COMMAND, UNSUPPORTED = (3, 4), (3, 5)
UNKNOWN = 2**64 - 1

ONE = labelled(100)
TWO = labelled(100, Label(200, 2, 50))
KINDS = [Packet(), Packet(kind=IPV6, tos=0x29), Packet(kind=OTHER), ONE, TWO]


class Switch:
    def __init__(self, bridge, proxy, address, connect):
        self.bridge, self.proxy, self.address = bridge, proxy, address
        self.client = MplsClient(connect(address, "1.0"))

    def check(self, cases, vports=None):
        """Each case is a match, actions and packets, and gets its own MAC."""
        vports = vports or {}
        messages = [self.client.add_vport(number, *definition)
                    for number, definition in vports.items()]
        packets, expected = [], []
        for number, (match, actions, samples) in enumerate(cases):
            mac = f"02:00:00:01:{number >> 8:02x}:{number & 255:02x}"
            messages.append(self.client.flow_mod(actions, dl_dst=mac, **match))
            for sample in samples:
                packets.append(sample._replace(dst=mac))
                expected += run(packets[-1], actions, vports)
        self.client.apply(*messages)
        check_forwarding(self.bridge, self.client, packets, expected)

    def uses_software(self):
        return "need software" in self.proxy.log()


def proxy_for(bridge, halvisor, connect, backend=None, **slice_keys):
    address = Address.free()
    proxy = halvisor(whole_switch(bridge.backend(**backend or {}), address,
                                  **slice_keys))
    proxy.wait_up()
    return Switch(bridge, proxy, address, connect)


@pytest.fixture
def switch(ovs, halvisor, connect):
    return lambda version="1.3", **keys: proxy_for(ovs.add_bridge(version),
                                                   halvisor, connect, **keys)


# Actions.

def test_each_push_flag(switch):
    device = switch()
    device.check([({}, [Push(7, flags, 3), Output(2)], KINDS)
                  for flags in range(8)] +
                 [({}, [Push(7, 0x18, 3), Output(2)], KINDS)])
    assert not device.uses_software()


def test_each_pop_flag(switch):
    switch().check(
        [({"label": 100}, [Pop(flags), Output(2)], [ONE, TWO])
         for flags in range(16)] +
        [({}, [Pop(flags, kind), Output(2)],
          [ONE._replace(kind=kind), Packet(kind=kind)])
         for flags in (0, COPY_EXP, COPY_TTL | COPY_EXP)
         for kind in (IPV6, OTHER)])


def test_each_push_flag_after_a_pop(switch):
    pops = (0, POP_DEC | COPY_TTL | COPY_EXP, KEEP)
    switch().check([({"label": 100}, [Pop(pop), Push(7, push, 3), Output(2)],
                     [ONE, TWO][push % 2:] if pop else [ONE, TWO])
                    for pop in pops for push in range(32)])


def test_exp_comes_from_and_goes_to_the_tos(switch):
    device = switch()
    device.check([
        ({"dl_type": IPV4}, [Push(7, EXP_NEXT), Output(2)],
         [Packet(tos=tos) for tos in (*range(8), 0xb8, 0xff)]),
        ({"dl_type": IPV4, "nw_tos": 0xb4}, [Push(7, EXP_NEXT), Output(2)],
         [Packet(tos=0xb4 + ecn) for ecn in range(4)]),
        ({"label": 100}, [Pop(COPY_EXP), Output(2)],
         [labelled(Label(100, exp)) for exp in range(8)])])
    assert not device.uses_software()


def test_setting_leaves_unlabelled_frames_alone(switch):
    device = switch()
    device.check([({}, [SetLabel(9), Output(2), SetExp(1), Output(3)], KINDS),
                  ({"dl_vlan": 5}, [SetLabel(0xfffff), Output(2)],
                   [TWO._replace(vlan=5)])])
    assert not device.uses_software()


def test_a_deep_stack_is_built_in_software(switch):
    device = switch()
    pushes = [Push(n, TTL_NEXT | PUSH_DEC) for n in range(1, 6)]
    device.check([({"dl_type": IPV4}, [*pushes[:3], Output(2)], [Packet()])])
    assert not device.uses_software()
    device.client.apply(device.client.delete_flows())
    device.check([({}, [*pushes[:n], Output(2)], KINDS) for n in (2, 3, 5)] +
                 [({}, [Pop(), Output(2)], [labelled(1, 2, 3)])])
    assert "too deep" in device.proxy.log()


def test_labels_mix_with_the_actions_of_1_0(switch):
    device = switch()
    client = device.client
    tag = struct.pack("!HHH2x", 1, 8, 5)
    set_ip = struct.pack("!HH4B", 7, 8, 10, 0, 0, 9)
    client.apply(
        client.flow_mod([set_ip, Pop(), set_ip, tag, Output(2)], label=100),
        client.flow_mod([set_ip, Push(7), tag, Output(2)], priority=1))
    check_forwarding(device.bridge, client, [ONE, TWO, Packet()], [
        (2, Packet(ip_dst="10.0.0.9", vlan=5)),
        (2, labelled(TWO.labels[1], vlan=5)),
        (2, labelled(Label(7, 0, 99), ip_dst="10.0.0.9", vlan=5))])
    assert not device.uses_software()


def test_a_device_forgets_the_protocol_beneath_a_label(switch):
    set_port = struct.pack("!HHH2x", 10, 8, 7)
    switch().check([({"dl_type": IPV4, "nw_proto": 17},
                     [Push(7), Pop(), set_port, Output(2)], [Packet()])])


def test_packet_outs_and_packet_ins(switch):
    device = switch()
    client = device.client
    client.apply(
        client.add_vport(VPORT, 2, Push(7, TTL_POPPED | EXP_POPPED)),
        client.flow_mod([Pop(COPY_TTL), Output(3)], label=100, label2=200),
        client.packet_out(bytes(ONE), [Pop(), Output(VPORT)]),
        client.packet_out(bytes(TWO), [Output(mpls.TABLE)]))
    assert device.bridge.wait_sent(2) == {
        2: [bytes(labelled(7))], 3: [bytes(labelled(Label(200, 2, 30)))]}
    assert client.errors(
        client.packet_out(bytes(ONE), [Output(VPORT + 1)])) == [BAD_PORT]

    # One from a borrowed table, and a miss that only software can tell is one.
    client.apply(client.flow_mod([Push(7, TTL_NEXT), Output(mpls.CONTROLLER)],
                                 in_port=2))
    device.bridge.inject(2, Packet())
    device.bridge.inject(1, labelled(100, 201))
    client.ports(1)
    assert [(event.body[6:9], event.body[10:])
            for event in client.take_events(wire.PACKET_IN)] == [
        (b"\0\2\1", bytes(labelled(Label(7, 0, 64)))),
        (b"\0\1\0", bytes(labelled(100, 201)))]


# Matches.

def test_matching_on_two_labels(switch):
    device = switch()
    client = device.client
    matches = [(100, 200), (100, NO_LABEL), (ANY_LABEL, 201),
               (NO_LABEL, NO_LABEL), (100, ANY_LABEL)]
    client.apply(*(client.flow_mod([Push(n), Output(2)], *labels,
                                   priority=100 - n)
                   for n, labels in enumerate(matches)))
    hits = {TWO: 0, labelled(100, 200, 300)._replace(ttl=9): 0, ONE: 1,
            labelled(5, 201): 2, labelled(100, 201): 2, Packet(): 3,
            Packet(kind=OTHER): 3, labelled(100, 202): 4}
    check_forwarding(
        device.bridge, client, [*hits, labelled(5), labelled(5, 200)],
        [sent for packet, n in hits.items()
         for sent in run(packet, [Push(n), Output(2)])])

    flows = {flow.labels: flow for flow in client.flows()}
    for n, labels in enumerate(matches):
        hit = [len(bytes(packet)) for packet in hits if hits[packet] == n]
        assert flows.pop(labels)[1:] == (
            100 - n, len(hit), sum(hit),
            mpls.flow_actions([Push(n), Output(2)]))
    assert not flows
    assert len(client.flows(label=100)) == client.aggregate(100)[2] == 3


def test_modifying_deleting_and_flow_removed(switch):
    device = switch()
    client = device.client
    client.apply(
        client.flow_mod([Output(2)], 100, 200, flags=1, priority=7),
        client.flow_mod([Output(2)], 100, 201),
        client.flow_mod([Pop(), Output(3)], ANY_LABEL, 200, command=1))
    check_forwarding(device.bridge, client, [TWO],
                     [(3, labelled(TWO.labels[1]))])
    client.apply(client.flow_mod((), 100, 200, command=4, priority=7))
    [removed] = client.take_events(mpls.VENDOR)
    assert struct.unpack("!IIII48xHB13xQQ", removed.body) == (
        mpls.HALVISOR, mpls.FLOW_REMOVED, 100, 200, 7, 2, 1, len(bytes(TWO)))
    assert [flow.labels for flow in client.flows()] == [(100, 201)]


# Virtual ports.

CHAINS = {
    "push": [[Push(7, 0x07)]],
    "pop": [[Pop(0x0e)]],
    "swap by pop and push": [[Pop(0x0c)], [Push(7, 0x19)]],
    "swap by setting": [[SetLabel(7)], [Pop(0x03)]],
    "swap that leaves the rest alone": [[Pop()], [Push(7, 0x19)]],
    "two pushes": [[Push(7, 0x07)], [Push(8, 0x06)]],
    "two pops": [[Pop(POP_DEC)], [Pop(COPY_EXP)]],
    "two pops that copy": [[Pop(0x0e)], [Pop(0x0c)]],
    "swap and push": [[Pop(0x03), SetLabel(7)], [SetExp(1), Push(8, 0x06)]],
    "push and pop": [[Push(7, ttl=9, exp=6)], [Pop(COPY_EXP)]],
    "nothing": [[]],
    "the deepest": [[SetExp(n)] for n in range(8)],
    "a copy on the way": [[Push(7), Output(3)],
                          [SetLabel(8), Output(4), Pop()]],
}


def chain_cases():
    numbers = itertools.count(VPORT)
    vports, cases = {}, []
    for chain in CHAINS.values():
        parent = 2
        for actions in reversed(chain):
            vports[number := next(numbers)] = (parent, *actions)
            parent = number
        cases.append(({}, [Output(parent)], [Packet(), ONE, TWO]))
    return cases, vports


def test_each_chain(switch):
    switch().check(*chain_cases())


def test_each_virtual_port_gets_a_copy(switch):
    device = switch()
    vports = {VPORT: (2, Push(7, 0x07), Push(8, TTL_NEXT)),
              VPORT + 1: (mpls.IN_PORT, Pop(POP_DEC | COPY_EXP)),
              VPORT + 2: (mpls.NO_PORT, Output(VPORT + 1), SetExp(2),
                          Output(4))}
    outputs = [Output(VPORT), Output(VPORT + 2), Output(3)]
    device.check([({"dl_type": IPV4}, outputs, [Packet(), Packet(ttl=1)]),
                  ({"label": 100, "label2": NO_LABEL}, outputs, [ONE])], vports)
    assert not device.uses_software() and device.bridge.ofctl.groups()
    device.client.apply(device.client.delete_flows())
    assert not device.bridge.ofctl.groups()
    assert len(device.bridge.ofctl.flows()) == 1  # For misses.


def test_a_copy_with_many_steps_goes_through_software(switch):
    device = switch()
    steps = [step for n in range(40) for step in (SetLabel(n), Output(2))]
    device.check([({"label": 100}, [Output(VPORT), Output(3)], [ONE])],
                 {VPORT: (4, *steps)})
    assert "too long a chain of groups" in device.proxy.log()


def test_features_and_statistics(switch):
    device = switch(limits={"groups": 50})
    client = device.client
    assert client.features() == (50, 0x1f, 8, 1)
    vports = {VPORT: (2, Push(7, 0x19)), VPORT + 1: (VPORT, Pop()),
              VPORT + 2: (VPORT, Pop(0x0c), Output(3), SetExp(1), SetLabel(2))}
    device.check([({"label": 100}, [Output(VPORT + 1)], [ONE] * 3),
                  ({"label": 100}, [Output(VPORT + 2)], [ONE] * 2),
                  ({}, [Output(VPORT)], [ONE])], vports)

    size = len(bytes(ONE))
    ports = client.ports()
    assert [ports[number] for number in vports] == [
        (n, n * size, UNKNOWN) for n in (6, 3, 2)]
    assert ports[2][0] == 6 and ports[2][2] == 0
    assert list(client.ports(VPORT + 2, 77, 3)) == [VPORT + 2, 3]
    assert client.vport_table() == (50, 3, 6, 6, 5)
    assert client.vports() == {number: (parent, mpls.vport_actions(actions))
                               for number, (parent, *actions) in vports.items()}

    assert [(row["vport"], row["actions"])
            for row in device.proxy.manage("show", "vports")[:2]] == [
        ("0x10000", "push_label(label=7,exp=0,ttl=99,dec_ttl,ttl_popped,"
                    "exp_popped),output:2"),
        ("0x10001", "pop_label(type=0x0800),vport:0x10000")]

    client.apply(client.delete_flows(), client.delete_vport(mpls.EVERY_VPORT))
    assert client.vport_table() == (50, 0, 6, 6, 5)


def test_a_long_list_comes_in_parts(switch):
    client = switch().client
    numbers = range(VPORT, VPORT + 2500)
    client.apply(*(client.add_vport(n, 2, Push(n)) for n in numbers))
    assert list(client.vports()) == list(numbers)
    assert set(client.ports()) > set(numbers)


def test_drops_for_ttl_are_counted(switch):
    device = switch()
    last, spent = labelled(Label(100, ttl=1)), labelled(Label(100, ttl=0))
    device.check([
        ({}, [Pop(KEEP | POP_DEC), Output(2)],
         [last, spent, labelled(Label(100, ttl=2))]),
        ({}, [Pop(0x0e), Output(2)], [last]),
        ({}, [Push(7, 0x03), Output(2)], [Packet(ttl=1), last]),
        ({}, [Push(7, PUSH_DEC, ttl=1), Output(2)], [Packet()])])
    ports = device.client.ports()
    assert (ports[1][2], ports[2][2]) == (5, 0)
    assert not device.client.take_events(wire.PACKET_IN)


def test_bad_requests_get_errors(switch):
    client = switch(limits={"groups": 10}).client
    add, flow = client.add_vport, client.flow_mod
    client.apply(add(VPORT, 2),
                 *(add(VPORT + n, VPORT + n - 1) for n in range(1, 8)),
                 flow([Output(VPORT + 7)]))
    new = VPORT + 50
    ericsson = struct.pack("!HHI", 0xffff, 16, mpls.ERICSSON)
    for message, error in [
            (add(new, new + 1), BAD_PORT),
            (add(new, 2, Output(new + 1)), BAD_PORT),
            (add(new, new), BAD_ARGUMENT),
            (add(new, 2, Output(new)), BAD_ARGUMENT),
            (add(new, VPORT + 7), TOO_MANY),
            (add(new, 2, *[Output(VPORT + 6)] * 20), TOO_MANY),
            (add(VPORT, 2), BAD_PORT),
            *((add(number, 2), BAD_PORT) for number in (0xffff, 0x40000001)),
            *((add(new, parent), BAD_PORT)
              for parent in (0, 0xff01, mpls.TABLE, 0x40000001, 0xffffffff)),
            (add(new, 2, Output(mpls.NO_PORT)), BAD_PORT),
            (add(new, 2, struct.pack("!HH4x", 5, 8)), BAD_TYPE),
            (add(new, 2, struct.pack("!HH4x", 2, 8)), BAD_ACTION_LENGTH),
            (client.delete_vport(new), BAD_PORT),
            (client.delete_vport(VPORT), NOT_ALLOWED),
            (client.delete_vport(VPORT + 7), NOT_ALLOWED),
            (client.delete_vport(mpls.EVERY_VPORT), NOT_ALLOWED),
            (client.vendor(4, struct.pack("!IIH6x", new, 2, 2)), BAD_COMMAND),
            (client.vendor(4, bytes(8)), BAD_LENGTH),
            (client.vendor(2, bytes(64)), BAD_LENGTH),
            (client.vendor(1), BAD_SUBTYPE),
            (client.stats_request(9), BAD_SUBTYPE),
            (client.stats_request(mpls.PORTS, bytes(3)), BAD_LENGTH),
            (flow([Output(new)]), BAD_PORT),
            (flow([Output(VPORT + 7)] * 100), TOO_MANY),
            *((flow([action]), BAD_ARGUMENT) for action in (
                Push(1 << 20), Push(1, exp=8), Push(1, 0x20), Pop(0x10),
                Pop(0, 0x8100), Pop(0, 0), SetLabel(1 << 20), SetExp(8))),
            (flow([ericsson + struct.pack("!H6x", 2)]), BAD_VENDOR_TYPE),
            (flow([ericsson + struct.pack("!H6x", 1)]), BAD_ACTION_LENGTH),
            (flow((), 1 << 20), UNSUPPORTED),
            (flow((), NO_LABEL, 5), UNSUPPORTED),
            (flow((), 5, dl_type=IPV4), UNSUPPORTED),
            (flow((), NO_LABEL, dl_type=LABELLED), UNSUPPORTED),
            (flow((), ANY_LABEL, NO_LABEL), UNSUPPORTED)]:
        assert client.errors(message) == [error], bytes(message).hex()
    assert client.errors(*(add(new + n, 2) for n in range(3))) == [FULL]
    assert len(client.vports()) == 10 and len(client.flows()) == 1


def test_everything_outlasts_a_restart(switch, halvisor, connect):
    device = switch()
    vports = {VPORT + 1: (2, Push(7, 0x07)), VPORT: (VPORT + 1, Push(8, 0x06))}
    device.check([({"label": NO_LABEL}, [Output(VPORT)], [Packet()]),
                  ({"label": 100, "label2": 200}, [Pop(), Output(3)], [TWO])],
                 vports)
    before = [flow[:2] + flow[4:] for flow in device.client.flows()]
    listed = device.client.vports()
    entries = without_cookies(device.bridge)
    device.proxy.crash()

    file = device.proxy.config_file
    halvisor(json.loads(file.read_text()), file.parent).wait_up()
    client = MplsClient(connect(device.address, "1.0"))
    assert [flow[:2] + flow[4:] for flow in client.flows()] == before
    assert client.vports() == listed
    assert without_cookies(device.bridge) == entries
    packet = Packet(dst="02:00:00:01:00:00")
    check_forwarding(device.bridge, client, [packet],
                     run(packet, [Output(VPORT)], vports))


def without_cookies(bridge):
    return sorted(flow.split(", ", 1)[-1] for flow in bridge.ofctl.flows())


# Devices.

def test_without_software_the_reason_is_given(switch):
    device = switch(backend={"pipeline": {"software_rate": 0}})
    client = device.client
    assert client.errors(client.flow_mod([Pop(COPY_TTL), Output(2)], 100),
                         client.flow_mod([Output(2)], 100, 200),
                         client.flow_mod([Pop(), Output(2)], 100)
                         ) == [UNSUPPORTED] * 2
    assert "cannot copy a TTL inward, and software_rate" in device.proxy.log()
    assert "second label" in device.proxy.log()


@pytest.mark.parametrize("use", ["auto", "never"])
def test_a_device_with_one_table(switch, use):
    switch(backend={"tables": 1, "pipeline": {"use": use}}).check([
        ({}, [Push(7, 0x07), Output(2)], KINDS),
        ({"label": 100}, [Pop(POP_DEC), Pop(COPY_EXP), Output(2)], [ONE, TWO]),
        ({"label": 100}, [Pop(), Push(7, 0x19), Output(2)], [ONE, TWO])])


@pytest.mark.parametrize("proxied", [True, False])
def test_an_agent_needs_no_punts(cleanup, tmp_path, halvisor, connect, proxied):
    """It has the extension itself, or is a 1.3 switch beneath halvisor."""
    try:
        cleanup.enter_context(private_network())
    except PermissionError:
        pytest.skip("this user can make no network namespace")
    agent = AgentSwitch(tmp_path / "agent")
    cleanup.callback(agent.close)
    device = (proxy_for(agent, halvisor, connect) if proxied else
              Switch(agent, agent.agent, agent.address, connect))
    cases, vports = chain_cases()
    cases += [({}, [Pop(flags), Output(2)], [ONE, TWO]) for flags in range(16)]
    cases += [({}, [Push(7, flags), Output(2)], KINDS) for flags in range(8)]
    device.check(cases, vports)
    assert "copy a TTL" not in device.proxy.log()


def test_a_rule_of_many_entries_times_out_as_one(switch):
    device = switch()
    client = device.client
    client.apply(client.flow_mod([Push(7, 0x07), Output(2)], NO_LABEL, idle=1,
                                 flags=1))
    removed = client.client.receive_raw()
    assert struct.unpack_from("!II8x50xB", removed.body) == (
        mpls.HALVISOR, mpls.FLOW_REMOVED, 0)
    client.apply()
    assert len(device.bridge.ofctl.flows()) == 1  # For misses.


def test_a_1_0_device_does_not_offer_it(switch):
    client = switch("1.0").client
    assert client.errors(client.vendor(mpls.FEATURES_REQUEST),
                         client.stats_request(mpls.VPORTS),
                         client.flow_mod([Push(7)])) == [
        BAD_VENDOR, BAD_VENDOR, BAD_TYPE]


def test_the_last_tables_go_to_whoever_uses_them_first(switch, connect):
    device = switch()
    client, newer = device.client, connect(device.address, "1.3")
    table = newer.features().n_tables - 3
    rule = newer.flow_mod(table_id=table)
    case = {}, [Push(7, TTL_NEXT), Output(2)], [Packet()]
    device.check([case])
    assert [error.code for error in newer.errors(rule)] == [
        newer.ofp.OFPFMFC_TABLE_FULL]
    [seen] = newer.flows()
    assert [type(action).__name__ for action in seen.instructions[0].actions
            ] == ["OFPActionPushMpls", "OFPActionSetField", "OFPActionOutput"]

    client.apply(client.delete_flows())
    newer.apply(rule)
    device.check([case])
    assert "no table to spare" in device.proxy.log()


# Labels as a flowspace.

@pytest.fixture
def tenants(ovs, halvisor, connect):
    """Ports 1 and 2 are trunks, and red and blue each have an edge port."""
    def start(**red_keys):
        bridge = ovs.add_bridge("1.3")
        config, addresses = configure(
            bridge,
            red={"flowspace": [{"ports": "1-2", "mpls_label": "100-199"},
                               {"ports": "3"}], **red_keys},
            blue=[{"ports": "1-2", "mpls_label": "200-299"}, {"ports": "4"}])
        halvisor(config).wait_up()
        return bridge, *(MplsClient(connect(address, "1.0"))
                         for address in addresses.values())

    return start


def test_a_slice_sees_only_its_labels(tenants):
    bridge, red, blue = tenants()
    red.apply(red.flow_mod([Pop(POP_DEC), Output(3)]))
    blue.apply(blue.flow_mod([Pop(COPY_TTL), Output(4)]))
    check_forwarding(
        bridge, red, [labelled(150), labelled(250), labelled(300), Packet()],
        [(3, Packet()), (4, Packet(ttl=30))])
    assert [flow.packets for flow in red.flows() + blue.flows()] == [1, 1]
    assert red.errors(red.flow_mod([Output(3)], 200, in_port=1),
                      red.flow_mod([Output(3)], 200, 100, in_port=1)
                      ) == [RULE_NOT_ALLOWED] * 2


def test_a_rule_that_would_leave_the_slice_is_refused(tenants):
    _, red, _ = tenants()
    red.apply(red.add_vport(VPORT, 2, Push(200, 0x19)),
              red.add_vport(VPORT + 1, 4))
    for actions in ([Push(200), Output(2)], [SetLabel(200), Output(2)],
                    [Pop(), Output(VPORT)], [Pop(0x0c), Output(VPORT)],
                    [Pop(), Output(2)], [Pop(COPY_TTL), Output(2)]):
        assert red.errors(red.flow_mod(actions, 100, NO_LABEL),
                          red.packet_out(bytes(ONE), actions)
                          ) == [NOT_ALLOWED] * 2, actions
    assert red.errors(
        red.flow_mod([Push(200, 0x07), Output(2)], in_port=3),
        red.flow_mod([Output(VPORT + 1)], 100),
        red.flow_mod([Pop(COPY_TTL), Output(4)], 100)
    ) == [NOT_ALLOWED, BAD_PORT, BAD_PORT]
    assert not red.flows()


def test_only_what_stays_in_the_slice_leaves(tenants):
    """Here the packet decides, by the labels beneath or by having none."""
    bridge, red, _ = tenants()
    vports = {VPORT: (2, Pop()), VPORT + 1: (2, SetLabel(200))}
    red.apply(*(red.add_vport(n, *vports[n]) for n in vports))
    packets = [labelled(100), labelled(100, 101), labelled(100, 200),
               labelled(100, 200, 102), labelled(100, 101, 201)]
    for actions in ([Pop(), Output(2)], [Pop(COPY_TTL), Output(2), Output(3)],
                    [Pop(COPY_EXP), Pop(), Output(2)],
                    [Pop(), SetLabel(150), Output(2)],
                    [Pop(), Push(150, 0x19), Output(2)],
                    [Output(VPORT), Output(VPORT + 1), Output(2)]):
        red.apply(red.flow_mod(actions, 100))
        check_forwarding(bridge, red, packets, [
            (port, sent) for packet in packets
            for port, sent in run(packet, actions, vports)
            if port == 3 or sent.labels and sent.labels[0].label < 200])


def test_labels_within_a_slice_of_vlans(ovs, halvisor, connect):
    bridge = ovs.add_bridge("1.3")
    config, addresses = configure(bridge, red=[{"vlan": "5-6"}],
                                  blue=[{"vlan": "7"}])
    halvisor(config).wait_up()
    red = MplsClient(connect(addresses["red"], "1.0"))
    to_6, to_7 = (struct.pack("!HHH2x", 1, 8, vlan) for vlan in (6, 7))
    red.apply(red.flow_mod([Push(7, 0x07), Output(2)], priority=1),
              red.flow_mod([Pop(), to_6, Output(2)], 100))
    check_forwarding(
        bridge, red,
        [Packet(vlan=5), Packet(vlan=7), ONE._replace(vlan=5), Packet()],
        [(2, labelled(Label(7, 6, 63), vlan=5)), (2, Packet(vlan=6))])
    assert red.errors(red.flow_mod([Pop(), to_7, Output(2)], 100, dl_vlan=5)
                      ) == [NOT_ALLOWED]


def test_narrower_rights_take_virtual_ports_and_their_rules(switch):
    device = switch()
    client = device.client
    client.apply(client.add_vport(VPORT, 2, Push(7)),
                 client.add_vport(VPORT + 1, VPORT, Pop()),
                 client.add_vport(VPORT + 2, 2, Pop()),
                 client.flow_mod([Output(VPORT + 1)], 100),
                 client.flow_mod([Output(VPORT + 2)], 101))
    config = json.loads(device.proxy.config_file.read_text())
    config["slices"]["tenant"]["actions"] = "pop_mpls"
    device.proxy.write_config(config)
    device.proxy.manage("reload")
    assert list(client.vports()) == [VPORT + 2]
    check_forwarding(device.bridge, client, [ONE, labelled(101)],
                     [(2, Packet())])


def test_a_slice_needs_the_standard_actions(tenants):
    _, red, _ = tenants(actions="pop_mpls")
    assert red.features()[1] == 0x03
    assert red.errors(red.add_vport(VPORT, 3, Push(100)),
                      red.flow_mod([SetLabel(101), Output(2)], 100),
                      red.add_vport(VPORT, 3, Pop())) == [NOT_ALLOWED] * 2


def test_a_flush_when_away_takes_the_virtual_ports_too(switch, connect):
    device = switch(when_away="flush")
    client = device.client
    client.apply(client.add_vport(VPORT, 2, Push(7)),
                 client.flow_mod([Output(VPORT)]))
    client.client.close()
    device.proxy.wait_for_log("its rules are deleted")
    assert MplsClient(connect(device.address, "1.0")).vports() == {}
