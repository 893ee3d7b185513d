"""XML forwarding tables, from the file to the frames."""

import json
import struct

import pytest

from labels import IPV6, OTHER, Label, Packet, check_forwarding, labelled
from rig import wire
from rig.address import Address
from rig.halvisor import program, whole_switch
from rig.mpls import MplsClient, Output
from rig.process import ROOT, CommandError, attempt, run
from test_demo import env  # noqa: F401

A, B = "02:00:00:00:0a:01", "02:00:00:00:0a:02"


def element(name, *children, **values):
    inner = "".join(f"<{key}>{value}</{key}>" for key, value in values.items())
    return f"<{name}>{inner}{''.join(children)}</{name}>"


def hop(port, *operations, **values):
    return element("NHLFE", *operations, out_port=port, **values)


def push(label, **values):
    return element("push", mpls_label=label, **values)


def swap(label):
    return element("swap", mpls_label=label)


def pop(**values):
    return element("pop", **values)


def ftn(*hops, **values):
    return element("FTN_Table", element("FTN", *hops, **values))


def ilm(label, *hops, **values):
    return element("ILM_Table",
                   element("ILM", *hops, mpls_label=label, **values))


def document(*entries, **values):
    """The first entry is on line 2."""
    return element("MPLS_FIB", *(f"\n{entry}" for entry in entries), **values)


class Router:
    def __init__(self, bridge, path, halvisor, connect, switch_keys,
                 rival=None, limits=None):
        """'rival' is the flowspace of a slice that outranks it."""
        self.bridge, self.path = bridge, path
        self.address = Address.free()
        config = whole_switch(bridge.backend(), self.address)
        config["slices"]["tenant"]["switches"][0].update(fib=str(path),
                                                         **switch_keys)
        slices = config["slices"]
        slices["tenant"].update(rank=1, limits=limits or {})
        if rival:
            slices["rival"] = {"rank": 2, "switches": [{
                "backend": next(iter(config["backends"])), "dpid": 0xb2,
                "flowspace": [rival]}]}
        self.proxy = halvisor(config)
        self.proxy.wait_up()
        self.client = MplsClient(connect(self.address, "1.0"))
        self.client.apply()

    def check(self, *cases):
        """Each is a packet for port 1, and then ports and their packets."""
        check_forwarding(self.bridge, self.client, [case[0] for case in cases],
                         [sent for case in cases
                          for sent in zip(case[1::2], case[2::2])])

    def reload(self, text):
        self.path.write_text(text)
        self.proxy.manage("reload")
        self.client.apply()

    def uses_software(self):
        return "need software" in self.proxy.log()


@pytest.fixture
def router(ovs, halvisor, connect, tmp_path):
    def start(text, rival=None, limits=None, **switch_keys):
        (tmp_path / "fib.xml").write_text(text)
        return Router(ovs.add_bridge("1.3"), tmp_path / "fib.xml", halvisor,
                      connect, switch_keys, rival, limits)

    return start


def test_the_uniform_model(router):
    router(document(
        ftn(hop(2, push(10), src_mac=A, dst_mac=B), nw_dst="10.0.0.0/8"),
        ftn(hop(3, push(11), push(12, exp=1)), nw_dst="10.0.1.0/24"),
        ftn(hop(4, push(13, ttl=9)), in_port=1),
        ilm(100, hop(2, swap(110))),
        ilm(101, hop(2, pop())),
        ilm(102, hop(2, pop(dl_type=hex(IPV6)))),
        ilm(103, hop(65528, push(113))),
    )).check(
        (Packet(), 2, labelled(Label(10, 6, 63), src=A, dst=B)),
        (Packet(ip_dst="10.0.1.1"),
         3, labelled(Label(12, 1, 63), Label(11, 6, 63), ip_dst="10.0.1.1")),
        (Packet(kind=OTHER), 4, labelled(Label(13, 0, 9), kind=OTHER)),
        (Packet(ttl=1),),
        (labelled(100), 2, labelled(Label(110, 5, 29))),
        (labelled(100, 200),),
        (labelled(101), 2, Packet(ttl=29, tos=5)),
        (labelled(102, kind=IPV6), 2, Packet(kind=IPV6, ttl=29, tos=5)),
        (labelled(103), 1, labelled(Label(113, 5, 29), 103)),
        (labelled(104),))


def test_the_pipe_model_and_two_labels_need_no_software(router):
    device = router(document(
        ftn(hop(2, push(10), push(11, exp=3)), dl_type=2048),
        ilm(100, hop(2, pop(), pop()), mpls_label2=200),
        ilm(100, hop(3, pop(), swap(211)), mpls_label2=201),
        ilm(100, hop(4, pop())),
        ilm(101, hop(2, swap(111), push(112)), mpls_label2="any"),
        model="pipe"))
    device.check(
        (Packet(), 2, labelled(Label(11, 3, 255), Label(10, 0, 255))),
        (labelled(100, 200), 2, Packet()),
        (labelled(100, 200, 300), 2, labelled(300)),
        (labelled(100, 201), 3, labelled(211)),
        (labelled(100, 202),),
        (labelled(Label(100, ttl=1), 200),),
        (labelled(100), 4, Packet()),
        (labelled(101), 2, labelled(Label(112, 0, 255), Label(111, 5, 29))),
        (labelled(101, 7),
         2, labelled(Label(112, 0, 255), Label(111, 5, 29), 7)))
    assert not device.uses_software()


@pytest.mark.parametrize("other, sent", [
    (ilm(100, hop(3, pop()), mpls_label2="any"), labelled(201)),
    (ilm(100, hop(3, swap(5)), mpls_label2=201),
     labelled(Label(5, 5, 29), 201))])
def test_two_labels_beside_an_entry_that_needs_the_first(router, other, sent):
    router(document(ilm(100, hop(2, pop(), pop()), mpls_label2=200), other,
                    model="pipe")).check((labelled(100, 200), 2, Packet()),
                                         (labelled(100, 201), 3, sent))


@pytest.mark.parametrize("model", ["pipe", "uniform"])
def test_several_next_hops(router, model):
    hops = hop(2, pop()), hop(3, swap(7), push(8, ttl=9, exp=0))
    device = router(document(
        ilm(100, *hops, next_hops="all"), ilm(101, *hops, next_hops="failover"),
        ftn(hop(2, push(1)), hop(3, push(2), weight=2), dl_type=2048),
        model=model))
    popped = Packet() if model == "pipe" else Packet(ttl=29, tos=5)
    swapped = labelled(Label(8, 0, 9), Label(7, 5, 29))
    device.check((labelled(100), 2, popped, 3, swapped),
                 (labelled(101), 2, popped))

    def spread():
        for host in range(40):
            device.bridge.inject(1, Packet(ip_dst=f"10.0.0.{host}"))
        return {port: {int.from_bytes(frame[14:17], "big") >> 4
                       for frame in frames}
                for port, frames in device.bridge.wait_sent(40).items()}

    assert spread() == {2: {1}, 3: {2}}
    device.bridge.set_link(2, False)
    device.client.ports(1)
    device.check((labelled(101), 3, swapped))
    assert spread() == {3: {2}}
    assert device.uses_software() == (model == "uniform")


def test_a_controller_can_override_it_but_not_delete_it(router):
    device = router(document(ilm(100, hop(2, swap(7)))))
    client = device.client
    client.apply(client.flow_mod([Output(3)], 100))
    device.check((labelled(100), 3, labelled(100)))
    client.apply(client.delete_flows())
    device.check((labelled(100), 2, labelled(Label(7, 5, 29))))
    assert not client.flows()


def test_a_reload_applies_the_difference(router):
    stays = ftn(hop(2, push(10)), nw_dst="10.0.0.2")
    device = router(document(stays, ilm(100, hop(2, swap(1))),
                             ilm(101, hop(2, swap(2)))))
    device.check((Packet(), 2, labelled(Label(10, 6, 63))))

    def kept():
        return [flow for flow in device.bridge.ofctl.flows()
                if "mpls," not in flow]

    before = kept()
    device.reload(document(ilm(102, hop(4, swap(3))), ilm(100, hop(3, swap(1))),
                           stays))
    assert kept() == before
    after = ((labelled(100), 3, labelled(Label(1, 5, 29))), (labelled(101),),
             (labelled(102), 4, labelled(Label(3, 5, 29))))
    device.check(*after)

    with pytest.raises(CommandError, match="fib.xml:2: mpls_label"):
        device.reload(document(ilm("x", hop(2, swap(1)))))
    device.check(*after)
    device.reload(document())
    assert len(device.bridge.ofctl.flows()) == 1  # For misses.


def test_an_entry_cannot_leave_its_slice(router):
    device = router(document(ilm(100, hop(2, swap(101))),
                             ilm(101, hop(2, swap(200)))),
                    rival={"mpls_label": "200-299"})
    device.check((labelled(100), 2, labelled(Label(101, 5, 29))),
                 (labelled(101),))
    assert "fib.xml:3: the entry is not in force" in device.proxy.log()


LABELS = {"flowspace": [{"ports": "1-2", "mpls_label": "100-199"},
                        {"ports": 3, "eth_dst": A}]}


@pytest.mark.parametrize("keys, entry, fault", [
    (LABELS, ilm(101, hop(2, swap(102)), hop(3, pop(), dst_mac=A)), None),
    (LABELS, ilm(101, hop(2, pop()), mpls_label2="any"), None),
    (LABELS, ftn(hop(2, push(7), push(101)), in_port=3), None),
    ({"tag": {"vlan": 5, "ports": "1-2"}},
     ftn(hop(2, push(7)), dl_vlan=6, in_port=1), None),
    (LABELS, ilm(200, hop(2, swap(101)), in_port=1), "none of its packets"),
    (LABELS, ftn(hop(2, push(101)), in_port=1, dl_type=2048), "none of its"),
    (LABELS, ilm(101, hop(4, swap(102))), "port 4 is not the slice's"),
    (LABELS, ilm(101, hop(2, swap(102)), hop(2, swap(200))), "what next hop 2"),
    (LABELS, ilm(101, hop(65528, pop()), in_port=1), "what next hop 1"),
    (LABELS, ilm(101, hop(2, pop()), mpls_label2=200), "what next hop 1"),
    (LABELS, ilm(101, hop(3, pop(), dst_mac=B)), "what next hop 1")])
def test_check_names_an_entry_outside_its_slice(tmp_path, keys, entry, fault):
    path, config = tmp_path / "fib.xml", tmp_path / "check.json"
    path.write_text(document(ilm(100, hop(2, swap(101))), entry))
    config.write_text(json.dumps({
        "backends": {"a": {"type": "openflow", "dpid": 1}},
        "slices": {"s": {"switches": [
            {"backend": "a", "fib": str(path), **keys}]}}}))
    result = attempt(program(), "check", config)
    assert result.returncode == bool(fault), result.stderr
    assert not fault or f"fib.xml:3: {fault}" in result.stderr


def test_entries_keep_to_the_limit_and_can_change_at_it(router):
    def table(port, n):
        return document(*(ilm(100 + i, hop(port, swap(7))) for i in range(n)))

    def states():
        return [row["state"] for row in device.proxy.manage("show", "fib")]

    device = router(table(2, 10), limits={"entries": 8})
    n_fitting = states().count("device")
    assert 6 <= n_fitting <= 8
    assert "the limit of 8 device entries" in device.proxy.log()
    device.reload(table(2, 7))
    device.reload(table(3, 7))
    assert states() == ["device"] * 7
    device.check((labelled(106), 3, labelled(Label(7, 5, 29))))


def test_the_operator_sees_it(router):
    device = router(document(ilm(100, hop(2, swap(101))),
                             ilm(101, hop(2, pop())),
                             ilm(102, hop(9, swap(101)))),
                    rival={"ports": 9})
    swapped = labelled(100), 2, labelled(Label(101, 5, 29))
    device.check(swapped, swapped, (labelled(Label(100, ttl=1)),),
                 (labelled(101), 2, Packet(ttl=29, tos=5)))
    rows = device.proxy.manage("show", "fib")
    assert [(row["line"], row["state"], row["packets"]) for row in rows] == [
        (2, "device", 3), (3, "software", 1), (4, "out of force", 0)]
    assert "port 9 is not in" in rows[2]["refusal"]
    assert "set_label:101,output:2" in device.proxy.manage_text("show", "fib")
    [summary] = device.proxy.manage("show", "mpls", "--slice", "tenant")
    assert [summary[key] for key in ("entries", "in_force", "software_packets",
                                     "ttl_drops")] == [3, 2, 1, 1]


def test_trace_follows_second_labels_and_next_hops(router):
    device = router(document(
        ilm(100, hop(2, pop(), pop()), hop(3, swap(7)), mpls_label2=200,
            next_hops="all")))
    stages = device.proxy.manage("trace", "in_port=1", "--slice", "tenant",
                                 "--frame", bytes(labelled(100, 200)).hex())
    assert {output["port"]: output["frame"]
            for output in stages[0]["outputs"]} == {
        2: bytes(Packet(ttl=29, tos=5)).hex(),
        3: bytes(labelled(Label(7, 5, 29), 200)).hex()}
    assert "in software" in str(stages[-1])


def test_an_entry_that_the_device_refuses_is_named(fake_switch, halvisor,
                                                   connect, tmp_path):
    device = fake_switch("1.3")
    label = struct.pack("!II", 0x80004404, 101)
    device.refuse(lambda request: request.type == wire.FLOW_MOD and
                  label in request.body and not request.body[17], 5, 1)
    (tmp_path / "fib.xml").write_text(document(ilm(100, hop(2, swap(1))),
                                               ilm(101, hop(2, swap(2)))))
    proxy = Router(device, tmp_path / "fib.xml", halvisor, connect, {}).proxy
    proxy.wait_for_log("fib.xml:3: the entry is not in force: the device")
    assert "fib.xml:2" not in proxy.log()


def test_the_files_of_the_original(router, shared_data, tmp_path):
    for path in sorted((shared_data / "fib").glob("*.xml"), reverse=True):
        config = tmp_path / "check.json"
        for offset, status in ("", 1), (', "fib_port_offset": 1', 0):
            config.write_text(
                '{"backends": {"a": {"type": "openflow", "dpid": 1}}, "slices":'
                '{"s": {"switches": [{"backend": "a", "fib": "%s"%s}]}}}' %
                (path, offset))
            result = attempt(program(), "check", config)
            assert result.returncode == status
            assert not status or (f"{path}:" in result.stderr and
                                  "fib_port_offset" in result.stderr)

    macs = {"src": "11:22:33:44:55:66", "dst": "66:77:88:99:11:22"}
    router((shared_data / "fib/example_mpls_fib.xml").read_text(),
           fib_port_offset=1).check(
        (labelled(256), 1, Packet(ttl=29, tos=5, **macs)),
        (labelled(512), 1, labelled(Label(1000, 5, 29), **macs)),
        (labelled(768), 1, labelled(Label(1000, 5, 29), 768, **macs)))


def test_the_demo(env):  # noqa: F811
    output = run(ROOT / "tools/demo", "mpls", env=env, timeout=300)
    assert "checks held" in output and "FAIL" not in output
    assert "label 200 with TTL 62" in output
