"""Slices of a real switch: what each tenant can do and see, and its limits."""

import json
import struct

import pytest

from rig import wire
from rig.address import Address
from rig.client import Client
from rig.halvisor import program
from rig.ofctl import Ofctl
from rig.process import CommandError, attempt
from rig.wait import wait_until
from slices import configure, frame

BOTH = pytest.mark.parametrize("below", ["1.0", "1.3"])

RED = [{"ports": "1"}, {"ports": "2,3", "vlan": "100-199,300"}]
BLUE = [{"ports": "4"}, {"ports": "2,3", "vlan": "200"}]


@pytest.fixture
def start(halvisor):
    """start(device, **slices) returns the address of each slice, in order."""
    def run(device, **slices):
        config, addresses = configure(device, **slices)
        run.process = halvisor(config)
        run.process.wait_up()
        return addresses.values()

    return run


def tools(addresses, version="1.3"):
    return [Ofctl(address.active, version) for address in addresses]


def refused(error, switch, *command):
    with pytest.raises(CommandError, match=error):
        switch(*command)


def punt(client):
    client.apply(client.flow_mod(
        {}, [client.output(client.ofp.OFPP_CONTROLLER)], priority=0))


def test_check_names_overlapping_slices_and_a_packet(fake_switch, tmp_path):
    config, _ = configure(fake_switch(), red=RED,
                          blue=[{"ports": "3", "vlan": "199-200"}])
    path = tmp_path / "halvisor.json"
    path.write_text(json.dumps(config))
    result = attempt(program(), "check", path)
    assert result.returncode == 1
    assert "slice blue overlaps slice red" in result.stderr
    assert "in_port=3,dl_vlan=199" in result.stderr

    for rank, keys in enumerate(config["slices"].values()):
        keys["rank"] = rank
    path.write_text(json.dumps(config))
    assert attempt(program(), "check", path).returncode == 0


@BOTH
@pytest.mark.parametrize("above", ["1.0", "1.3"])
def test_broad_rules_are_narrowed(ovs, start, below, above):
    bridge = ovs.add_bridge(below)
    red, blue = tools(start(bridge, red=RED, blue=BLUE), above)
    red.add_flows("priority=1,actions=FLOOD")
    blue.add_flows("priority=65535,actions=drop")
    assert bridge.forward(1, frame(150)) == {2: [frame(150)], 3: [frame(150)]}
    assert bridge.forward(2, frame(300)) == {1: [frame(300)], 3: [frame(300)]}
    assert bridge.forward(1, frame(200)) == bridge.forward(1, frame()) == {}
    assert bridge.forward(2, frame(200)) == {}
    assert red.flows() == ["priority=1 actions=FLOOD"]

    red("packet-out", f"in_port=1,packet={frame().hex()},actions=FLOOD")
    red("packet-out", f"in_port=1,packet={frame(100).hex()},actions=FLOOD")
    assert bridge.wait_sent(2) == {2: [frame(100)], 3: [frame(100)]}


@BOTH
def test_a_rewrite_cannot_reach_a_neighbour(ovs, start, below):
    bridge = ovs.add_bridge(below)
    red, _ = tools(start(bridge, red=RED, blue=BLUE), "1.0")
    for flow in ("in_port=1,actions=mod_vlan_vid:200,2",
                 "in_port=2,actions=mod_vlan_vid:200,3",
                 "dl_vlan=200,in_port=2,actions=drop"):
        refused("EPERM", red, "add-flow", flow)
    refused("BAD_OUT_PORT", red, "add-flow", "actions=4")
    refused("BAD_OUT_PORT", red, "add-flow", "actions=NORMAL")
    start.process.wait_for_log(
        "a packet with dl_vlan=200 is outside slice red on port 2")
    assert red.flows() == []


@BOTH
def test_10_actions_are_narrowed_too(ovs, start, below):
    bridge = ovs.add_bridge(below)
    red, _ = tools(start(bridge, red=RED, blue=BLUE), "1.0")
    red.add_flows("in_port=2,actions=mod_vlan_vid:101,3,strip_vlan,1",
                  "in_port=1,actions=2,mod_vlan_vid:300,3")
    assert bridge.forward(2, frame(100)) == {3: [frame(101)], 1: [frame()]}
    assert bridge.forward(1, frame()) == {3: [frame(300)]}
    assert bridge.forward(1, frame(102)) == {2: [frame(102)], 3: [frame(300)]}


@BOTH
def test_no_flood_is_each_tenants_own(ovs, start, below):
    bridge = ovs.add_bridge(below)
    red, blue = tools(start(bridge, red=RED, blue=BLUE), "1.0")
    red.add_flows("dl_vlan=100,actions=FLOOD", "vlan_tci=0,actions=FLOOD")
    blue.add_flows("actions=FLOOD")
    red("mod-port", 2, "no-flood")
    assert set(bridge.forward(1, frame(100))) == {3}
    assert set(bridge.forward(4, frame(200))) == {2, 3}
    assert "NO_FLOOD" in red("show") and "NO_FLOOD" not in blue("show")


@BOTH
def test_a_subnet_gets_its_arp_and_a_catch_all_cannot_starve_it(
        ovs, start, connect, below):
    bridge = ovs.add_bridge(below)
    subnet, rest = map(connect, start(
        bridge, subnet={"rank": 2, "flowspace": [{"ipv4_dst": "10.9.0.0/16"}]},
        rest={"rank": 1}))
    punt(subnet)
    rest.apply(rest.flow_mod({}, [rest.output(2)], priority=0xffff))
    for data in frame(dst="10.9.0.1"), frame(dst="10.9.0.1", arp=True):
        assert bridge.forward(1, data) == {}
        assert subnet.wait_event(wire.PACKET_IN).data == data
    assert bridge.forward(1, frame(arp=True)) == {2: [frame(arp=True)]}
    assert rest.errors(rest.packet_out(frame(dst="10.9.0.1"), [rest.output(2)]))


@BOTH
def test_a_tag_that_the_switch_does_not_parse_hides_nothing(ovs, start, cleanup,
                                                            below):
    setting = "set", "Open_vSwitch", "."
    ovs.vsctl(*setting, "other_config:vlan-limit=1")
    cleanup.callback(ovs.vsctl, *setting, "other_config:vlan-limit=2")
    bridge = ovs.add_bridge(below, ports=5)
    _, red, rest = tools(start(
        bridge,
        subnet={"rank": 2,
                "flowspace": [{"ports": "4-5", "ipv4_dst": "10.9.0.0/16"}]},
        red=[{"ports": "1", "vlan": "100"}, {"ports": "2", "vlan": "none"}],
        rest={"rank": 1, "flowspace": [{"ports": "4-5"}]}))
    red.add_flows("dl_vlan=100,actions=pop_vlan,2")
    assert bridge.forward(1, frame(100)) == {2: [frame()]}
    assert bridge.forward(1, frame(100, 200)) == {}
    rest.add_flows("dl_vlan=7,actions=pop_vlan,5")
    assert bridge.forward(4, frame(7)) == {5: [frame()]}
    assert bridge.forward(4, frame(7, 8, dst="10.9.0.1")) == {}


@BOTH
def test_an_access_network_is_sliced_by_port_and_vlan(ovs, halvisor, below):
    bridge = ovs.add_bridge(below)
    config, addresses = configure(
        bridge, red=[{"ports": "101"}, {"ports": "2", "vlan": "none,100-199"}],
        blue=[{"ports": "102"}, {"ports": "2", "vlan": "200"}])
    config["backends"]["pon"] = {
        "type": "gepon", "switch": "device", "trunk": 1, "uplinks": [2],
        "tails": [{"port": 101, "vlan": 11}, {"port": 102, "vlan": 12}]}
    for keys in config["slices"].values():
        keys["switches"][0]["backend"] = "pon"
    halvisor(config).wait_up()
    for switch in tools(addresses.values()):
        switch.add_flows("actions=FLOOD")

    assert bridge.forward(1, frame(11)) == {2: [frame()]}
    assert bridge.forward(2, frame()) == {1: [frame(11)]}
    assert bridge.forward(1, frame(12)) == {}
    if below == "1.3":
        assert bridge.forward(1, frame(12, 200)) == {2: [frame(200)]}
        assert bridge.forward(2, frame(150)) == {1: [frame(11, 150)]}
        assert bridge.forward(1, frame(11, 200)) == {}


def test_a_rule_is_one_entry_whatever_the_flowspace(ovs, start):
    bridge = ovs.add_bridge("1.3")
    prefixes = ",".join(f"10.{n}.0.0/17" for n in range(200))
    red, = tools(start(bridge, red=[{"ports": "1-3", "ipv4_dst": prefixes}]))
    before = len(bridge.ofctl.flows())
    red.add_flows(*(f"dl_dst=02:00:00:00:00:{n:02x},actions=2"
                    for n in range(50)))
    assert len(bridge.ofctl.flows()) == before + 50
    assert bridge.forward(1, frame()) == {2: [frame()]}


@BOTH
def test_a_managed_tag_is_on_the_wire_and_nowhere_else(ovs, start, connect,
                                                       below):
    bridge = ovs.add_bridge(below)
    red, blue = map(connect, start(bridge, **{
        name: {"flowspace": [{"ports": port}],
               "tag": {"vlan": vlan, "ports": "3"}}
        for name, port, vlan in (("red", "1", 10), ("blue", "2", 20))}))
    for client in red, blue:
        client.apply(client.flow_mod({}, [
            client.output(client.ofp.OFPP_FLOOD),
            client.output(client.ofp.OFPP_CONTROLLER)]))
    assert bridge.forward(3, frame(20)) == {2: [frame()]}
    assert blue.wait_event(wire.PACKET_IN).data == frame()
    assert bridge.forward(1, frame()) == {3: [frame(10)]}
    assert bridge.forward(1, frame(20)) == (
        {3: [frame(10, 20)]} if below == "1.3" else {})


@BOTH
def test_statistics_show_a_tenant_its_own_only(ovs, start, connect, below):
    bridge = ovs.add_bridge(below)
    red, blue = map(connect, start(bridge, red=RED, blue=BLUE))
    red.apply(red.flow_mod({}, [red.output(3)], cookie=7))
    blue.apply(blue.flow_mod({}, [blue.output(3)], cookie=7))
    for vlan in 100, 200, 200:
        bridge.inject(2, frame(vlan))
    ovs.appctl("revalidator/wait")

    for client, ports, count in (red, {1, 2, 3}, 1), (blue, {2, 3, 4}, 2):
        assert [flow.packet_count for flow in client.flows()] == [count]
        counters = {port.port_no: port for port in client.stats(
            client.parser.OFPPortStatsRequest(client))}
        assert set(counters) == set(client.ports()) == ports
        assert counters[2].rx_packets == count

    bridge.set_link(4, False)
    bridge.set_link(3, False)
    assert red.wait_event(wire.PORT_STATUS).desc.port_no == 3


@BOTH
def test_probes_return_to_their_sender_across_switches(ovs, halvisor, connect,
                                                       below):
    near, far = ovs.add_bridge(below), ovs.add_bridge(below)
    ovs.cable(near, 9, far, 9)
    addresses = {(name, side): Address.free() for name in ("red", "blue")
                 for side in ("near", "far")}
    process = halvisor({
        "backends": {"near": near.backend(), "far": far.backend()},
        "slices": {name: {"switches": [
            {"backend": side, "listen": addresses[name, side].passive,
             "flowspace": [{"ports": "9", "vlan": vlan}]}
            for side in ("near", "far")]}
            for name, vlan in (("red", "100"), ("blue", "200"))}})
    process.wait_up("near")
    process.wait_up("far")
    clients = {key: connect(address) for key, address in addresses.items()}

    for kind in 0x88cc, 0x8942:
        for name in "red", "blue":
            probe = (bytes.fromhex("0180c200000e" "020000000001")
                     + struct.pack("!HH5s", kind, 0x0205, b"\7" + name.encode())
                     + bytes.fromhex("04020739" "06020078" "0000"))
            sender, receiver = clients[name, "near"], clients[name, "far"]
            sender.apply(sender.packet_out(probe, [sender.output(9)]))
            heard = receiver.wait_event(wire.PACKET_IN)
            assert (receiver.in_port(heard), heard.data) == (9, probe)
    for client in clients.values():
        client.barrier()
        assert not client.take_events(wire.PACKET_IN)


@pytest.mark.parametrize("above", ["1.0", "1.3"])
def test_a_monitor_hears_and_changes_nothing(ovs, start, connect, above):
    bridge = ovs.add_bridge()
    red, monitor = (connect(address, above) for address in start(
        bridge, red=RED, monitor={"read_only": True}))
    punt(red)
    monitor.barrier()
    bridge.inject(1, frame())
    assert red.wait_event(wire.PACKET_IN).data == frame()
    assert monitor.wait_event(wire.PACKET_IN).data == frame()
    assert monitor.errors(monitor.flow_mod({}, []))
    assert monitor.errors(monitor.packet_out(frame(), [monitor.output(1)]))
    monitor.errors(monitor.flow_mod(command=monitor.ofp.OFPFC_DELETE))
    assert len(red.flows()) == 1


# Quotas.


def test_counts_are_limited_for_each_slice(ovs, start):
    blue, red = tools(start(
        ovs.add_bridge(), blue=BLUE,
        red={"flowspace": RED, "limits": {"rules": 2, "groups": 1, "meters": 1},
             "actions": ["group", "set_queue"], "queues": [1]}))
    for switch in red, blue:
        switch.add_flows("priority=1,actions=drop", "priority=2,actions=drop")
        switch("add-group", "group_id=1,type=all")
        switch("add-meter", "meter=1,kbps,band=type=drop,rate=1")
    for error, *command in (
            ("TABLE_FULL", "add-flow", "priority=3,actions=drop"),
            ("OUT_OF_GROUPS", "add-group", "group_id=2,type=all"),
            ("OUT_OF_METERS", "add-meter",
             "meter=2,kbps,band=type=drop,rate=1"),
            ("BAD_QUEUE", "add-flow", "priority=1,actions=set_queue:2"),
            ("OFPBAC_", "add-flow", "priority=1,actions=push_vlan:0x8100")):
        refused(error, red, *command)
        blue(*command)
    red.add_flows("priority=1,actions=set_queue:1")


def test_entries_are_counted_as_the_device_has_them(ovs, start):
    bridge = ovs.add_bridge("1.0")
    _, red = tools(start(bridge, blue=BLUE, red={
        "flowspace": RED, "limits": {"entries": 20}}))
    before = bridge.ofctl.flows()
    refused("TABLE_FULL", red, "add-flow", "in_port=2,actions=1")
    assert bridge.ofctl.flows() == before
    red.add_flows("in_port=2,dl_vlan=100,actions=1")


def test_bandwidth_is_held_by_a_meter_of_the_slices_own(ovs, start):
    bridge = ovs.add_bridge()
    red, blue = tools(start(
        bridge, red={"flowspace": RED, "limits": {"bandwidth_kbps": 1}},
        blue=BLUE))
    red.add_flows("actions=3")
    blue.add_flows("actions=3")
    red("del-meters")
    for _ in range(40):
        bridge.inject(2, frame(100) + bytes(1000))
        bridge.inject(2, frame(200))
    sent = bridge.sent()[3]
    assert sent.count(frame(200)) == 40 and len(sent) < 60


def test_packet_ins_are_limited_for_each_slice(ovs, start, connect):
    bridge = ovs.add_bridge()
    red, blue = map(connect, start(
        bridge, red={"flowspace": RED, "limits": {"packet_ins_per_second": 1}},
        blue=BLUE))
    punt(red)
    punt(blue)
    for _ in range(100):
        bridge.inject(1, frame())
        bridge.inject(4, frame())
    for _ in range(100):
        blue.wait_event(wire.PACKET_IN)
    red.barrier()
    assert 1 <= len(red.take_events(wire.PACKET_IN)) < 50


def test_a_tenant_over_its_message_rate_waits_alone(ovs, start, connect):
    blue, red = map(connect, start(
        ovs.add_bridge(), blue=BLUE,
        red={"flowspace": RED, "limits": {"messages_per_second": 5}}))
    red.send(*(red.flow_mod(priority=n) for n in range(1000)),
             red.parser.OFPBarrierRequest(red))
    blue.apply(*(blue.flow_mod(priority=n) for n in range(1000)))
    assert len(blue.flows()) == 1000
    assert not red.has_input()


def test_a_tenant_that_stops_reading_delays_nobody(fake_switch, start, connect):
    switch = fake_switch("1.0")
    red, blue = map(connect, start(switch, red=[{"ports": "1"}],
                                   blue=[{"ports": "4"}]))
    punt(red)
    punt(blue)
    for _ in range(3000):
        switch.packet_in(1, frame() + bytes(9000))
    start.process.wait_for_log("is behind")
    switch.packet_in(4, frame())
    assert blue.wait_event(wire.PACKET_IN).data == frame()
    blue.apply(blue.flow_mod({"in_port": 4}))


# A slice's life.


def test_each_slice_has_its_own_policy_for_an_absent_controller(ovs, start,
                                                                connect):
    bridge = ovs.add_bridge(ports=6)
    addresses = list(start(bridge, **{
        policy: {"flowspace": [{"ports": f"{port}-{port + 1}"}],
                 "when_away": policy}
        for policy, port in (("keep", 1), ("flush", 3), ("drop", 5))}))
    clients = list(map(connect, addresses))
    for client, port in zip(clients, (1, 3, 5)):
        client.apply(client.flow_mod({}, [client.output(port + 1)]))
        assert bridge.forward(port, frame())
    for client in clients:
        client.close()

    wait_until(lambda: not bridge.forward(3, frame())
               and not bridge.forward(5, frame()))
    assert bridge.forward(1, frame())
    assert [len(connect(address).flows()) for address in addresses] == [1, 0, 1]
    wait_until(lambda: bridge.forward(5, frame()))


def test_a_disabled_slice_forwards_nothing_and_keeps_its_space(
        ovs, halvisor, connect):
    bridge = ovs.add_bridge()
    config, addresses = configure(bridge, red={"rank": 2, "flowspace": RED},
                                  rest={"rank": 1})
    process = halvisor(config)
    process.wait_up()
    Ofctl(addresses["red"].active).add_flows("actions=FLOOD")
    assert bridge.forward(2, frame(100))
    process.finish()

    config["slices"]["red"]["enabled"] = False
    halvisor(config).wait_up()
    Ofctl(addresses["rest"].active).add_flows("actions=FLOOD")
    wait_until(lambda: not bridge.forward(2, frame(100)))
    assert set(bridge.forward(2, frame(200))) >= {3, 4}
    refused("Connection refused", Ofctl(addresses["red"].active), "show")


def test_a_star_gives_a_switch_for_each_that_connects(ovs, halvisor, cleanup):
    listen, controller = Address.free(), Address.free()
    listener = cleanup.enter_context(controller.listen())
    halvisor({"listen": [listen.passive], "slices": {"red": {
        "controllers": [controller.active],
        "switches": [{"backend": "*", "flowspace": RED}]}}})
    for version in "1.0", "1.3":
        bridge = ovs.add_bridge(version)
        bridge.dial(listen)
        client = Client.accept(listener)
        cleanup.callback(client.close)
        assert client.features().datapath_id == bridge.dpid
        client.apply(client.flow_mod({}, [client.output(2)]))
        assert bridge.forward(1, frame(100)) == {2: [frame(100)]}
        assert bridge.forward(1, frame(200)) == {}
