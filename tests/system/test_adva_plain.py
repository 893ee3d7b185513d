"""Plain mode: an ordinary OpenFlow switch whose rules are cross-connects."""

import random
from functools import partial

import pytest

from optics import F1, F2, WEST_LASER, Optics, rule
from rig import wire
from rig.circuits import plain_port
from rig.process import CommandError, run
from rig.wait import wait_until
from simulators.roadm import GENERATIONS

LINE, CLIENT = plain_port(1, F1), plain_port(1001, F1)


@pytest.fixture
def optics(halvisor, cleanup, tmp_path):
    return partial(Optics, halvisor, cleanup, tmp_path,
                   slices={"red": {"mode": "plain"}})


@pytest.mark.parametrize("generation, version",
                         [("old", "1.0"), ("new", "1.2"), ("new", "1.3")])
def test_ovs_ofctl_lights_a_path(optics, generation, version):
    o = optics(generation, managed=("west", "east")).run()
    west, east = (o.ofctl("red", name, version) for name in ("west", "east"))
    assert " 10138(1001@193.10)" in west("show")
    west.add_flows(rule(1001, 1))
    east.add_flows(rule(1, 1001))
    assert o.east.sees("CH-1-11-N") == WEST_LASER
    assert not o.west.sees("CH-1-11-N")
    west.add_flows(rule(1, 1001))
    east.add_flows(rule(1001, 1))
    assert o.is_lit()

    n_sets = len(o.west.sets)
    west.add_flows(rule(1001, 1), "priority=0," + rule(1001, 1))
    assert len(o.west.sets) == n_sets and len(west.flows()) == 3
    for ofctl in west, east:
        for command in "dump-ports", "dump-tables", "dump-aggregate":
            ofctl(command)
        ofctl("del-flows")
    assert o.west.state() == o.east.state() == {}


def test_ports_can_be_named(optics):
    o = optics().run()
    run("ovs-ofctl", "-O", "OpenFlow13", "--names", "add-flow",
        o.ofctl().target, "in_port=1001@193.10,actions=output:1@193.10")
    assert o.circuits() == {(1001, 1): "in service"}
    assert "only light is switched" in o.halvisor.manage_text(
        "trace", f"in_port={CLIENT}", "--slice", "red")


def test_each_refusal_has_its_error(optics):
    o = optics().run()
    ofctl = o.ofctl()
    ofctl.add_flows(rule(1001, 1))
    n_sets = len(o.west.sets)
    for flow, error in {
            rule(1002, 2): "OFPBAC_BAD_OUT_PORT",
            rule(1002, 1, 194000): "OFPBAC_BAD_ARGUMENT",
            rule(1002, 1): "OFPFMFC_OVERLAP",
            rule(1001, 2): "OFPBAC_BAD_OUT_PORT",
            f"priority=9,in_port={CLIENT},actions=drop": "OFPFMFC_OVERLAP",
            f"in_port={LINE},actions={LINE + 102}": "OFPBAC_BAD_ARGUMENT",
            rule(1, 2) + f",output:{CLIENT}": "OFPBAC_TOO_MANY",
            f"in_port={LINE},actions=flood": "OFPBAC_BAD_OUT_PORT",
            "in_port=7,actions=drop": "OFPBMC_BAD_VALUE",
            f"actions=output:{LINE}": "OFPBMC_BAD_WILDCARDS",
            "ip," + rule(1, 2): "OFPBMC_BAD_FIELD",
            "idle_timeout=5," + rule(1, 2): "OFPFMFC_BAD_TIMEOUT"}.items():
        with pytest.raises(CommandError, match=error):
            ofctl.add_flows(flow)
    assert len(o.west.sets) == n_sets and len(ofctl.flows()) == 1
    assert o.circuits() == {(1001, 1): "in service"}


def test_a_pass_through_equalizes_when_its_light_comes(optics, connect):
    o = optics(managed=("west", "east")).run()
    client = connect(o.addresses["red", "east"])
    onward = plain_port(2, F1)
    o.ofctl("red", "east").add_flows(rule(1, 2))
    ports = client.ports()
    assert ports[LINE].state & client.ofp.OFPPS_LINK_DOWN
    assert ports[onward].state & client.ofp.OFPPS_BLOCKED

    o.ofctl().add_flows(rule(1001, 1))
    wait_until(lambda: o.circuits("list", "east") == {(1, 2): "in service"})
    assert o.east.equipment["VCH-1-4-N30"] in o.network.equalized
    wait_until(
        lambda: not client.ports()[onward].state & client.ofp.OFPPS_BLOCKED)


def test_a_failed_equalization_is_tried_again(optics):
    o = optics(traps=False).run()
    o.west.outcomes = ["failed", "denied"]
    o.ofctl().add_flows(rule(1001, 1))
    wait_until(lambda: o.circuits() == {(1001, 1): "in service"})
    assert [column for _, column, _ in o.west.sets].count("equalize") == 3


def test_a_modification_that_fails_leaves_the_old_rule(optics):
    o = optics().run()
    ofctl = o.ofctl()
    ofctl.add_flows(rule(1, 1001))
    before, flows = o.west.state(), ofctl.flows()
    o.west.fail_set(len(o.west.sets) + 30)
    with pytest.raises(CommandError, match="OFPFMFC_UNKNOWN"):
        ofctl("mod-flows", rule(1, 2))
    assert (o.west.state(), ofctl.flows()) == (before, flows)
    ofctl("mod-flows", f"in_port={LINE},actions=drop")
    assert o.west.state() == {}


def test_a_rule_goes_with_its_cross_connect(optics, connect):
    o = optics().run()
    client = connect(o.addresses["red", "west"])
    client.apply(client.flow_mod({"in_port": CLIENT}, [client.output(LINE)],
                                 flags=client.ofp.OFPFF_SEND_FLOW_REM))
    o.west.write("VCH-1-2-C1-30,VCH-1-2-N30", admin=6, status=6)
    assert client.wait_event(wire.FLOW_REMOVED).match["in_port"] == CLIENT
    wait_until(lambda: o.west.state() == {})
    assert client.flows() == []


def test_requests_in_one_burst_end_as_if_one_by_one(optics, connect):
    o = optics().run()
    client = connect(o.addresses["red", "west"])

    def add(start, end, frequency):
        return client.flow_mod({"in_port": plain_port(start, frequency)},
                               [client.output(plain_port(end, frequency))])

    clear = partial(client.flow_mod, command=client.ofp.OFPFC_DELETE)
    client.apply(add(1001, 1, F1), clear(), add(1001, 1, F2), clear(),
                 add(1002, 1, F2), add(1001, 1, F1))
    state = o.west.state()
    assert (state["CH-1-11-N"]["channel"], state["CH-1-12-N"]["channel"]) == (
        177, 176)
    assert set(o.circuits().values()) == {"in service"}
    client.apply(clear())
    assert o.west.state() == {}


def test_the_node_has_just_the_rules_after_random_bursts(optics, connect,
                                                         differential_seed):
    o = optics(GENERATIONS[differential_seed % 2]).run()
    client = connect(o.addresses["red", "west"])
    choice = random.Random(differential_seed)
    ends = {1: "WCH-1-{}", 2: "WCH-2-{}", 1001: "CH-1-11-N", 1002: "CH-1-12-N"}
    aids = {plain_port(port, frequency): aid.format(frequency // 10)
            for port, aid in ends.items() for frequency in (F1, F2)}

    def request():
        start, end = choice.sample([1, choice.choice([2, 1001, 1002])], 2)
        frequency = choice.choice([F1, F2])
        return client.flow_mod(
            {"in_port": plain_port(start, frequency)},
            [client.output(plain_port(end, frequency))],
            command=choice.choice([client.ofp.OFPFC_ADD] * 2
                                  + [client.ofp.OFPFC_DELETE]))

    n_seen = 0
    for _ in range(6):
        o.west.fail_set(len(o.west.sets) + choice.randrange(60),
                        choice.random() < 0.5)
        client.errors(*(request() for _ in range(5)))
        wanted = {"CRS_CH-{},{}".format(
            aids[flow.match["in_port"]],
            aids[flow.instructions[0].actions[0].port])
            for flow in client.flows()}
        crosses = [aid for aid in o.west.state() if "," in aid]
        assert {aid for aid in crosses if "WCH" in aid} == wanted
        assert len(crosses) == 2 * len(wanted)
        n_seen += len(wanted)
    client.apply(client.flow_mod(command=client.ofp.OFPFC_DELETE))
    assert n_seen and o.west.state() == {}
