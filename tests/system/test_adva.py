"""The adva backend and the circuit messages, on simulated ROADMs."""

import json
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import pytest

from optics import F1, F2, F3, Optics, provision_by_hand, rule
from rig import circuits, wire
from rig.circuits import ADD, ANY_PORT, DELETE, DELETE_STRICT, MODIFY, Refused
from rig.halvisor import program
from rig.launcher import UNSHARE
from rig.process import ROOT, CommandError, attempt
from rig.wait import TIMEOUT, wait_until
from simulators.roadm import GENERATIONS, Card, Equipment, two_degrees

each_generation = pytest.mark.parametrize("generation", GENERATIONS)
BOTH = ("west", "east")


@pytest.fixture
def optics(halvisor, cleanup, tmp_path):
    return partial(Optics, halvisor, cleanup, tmp_path)


def crosses(node):
    return sorted(aid[len("CRS_CH-"):] for aid in node.state() if "," in aid)


@each_generation
def test_lights_a_path_and_takes_it_down(optics, generation):
    o = optics(generation, managed=BOTH, ports=[
        {"port": 1, "peer": {"backend": "east", "port": 1}},
        {"port": 2, "peer": {"dpid": "0x77", "port": 5}}]).run()
    west, east = o.client(), o.client("red", "east")
    ports = west.ports()
    assert {number: port.name for number, port in ports.items()} == {
        1: "OL-1", 2: "OL-2", 1001: "CH-1-11-N", 1002: "CH-1-12-N",
        1003: "CH-1-13-N"}
    assert [ports[n].peer for n in (1, 2, 1001)] == [(0xa2, 1), (0x77, 5),
                                                     (0, 0)]
    assert [number for number, port in ports.items() if port.down] == [2]
    assert ports[1].supported == {F1, F2, F3} | (
        {F1 + 50} if generation == "new" else set())
    assert west.constraints() == {1: [2, 1001, 1002], 2: [1, 1003], 1001: [1],
                                  1002: [1], 1003: [2]}

    for client in west, east:
        assert client.change(ADD, (1001, 1, F1)) is None
    assert len(crosses(o.west)) == 4 and not o.east.sees("CH-1-11-N")
    assert west.ports()[1].used == {F1}
    assert west.equalize(1001, 1, F1) == 0
    assert o.east.sees("CH-1-11-N") and not o.west.sees("CH-1-11-N")
    assert east.equalize(1001, 1, F1) == 0 == east.equalize(1, 1001, F1)
    assert o.is_lit()

    # Until halvisor has seen the light, a cut would be no news to it.
    wait_until(lambda: not west.ports()[1001].down)
    west.statuses.clear()
    o.network.cut_fibre(o.lines[0])
    missing = {circuits.MODIFIED, circuits.UNUSABLE}

    def completes_the_news(why, port):
        if port.number == 1 and (port.down or why == circuits.UNUSABLE):
            assert port.used == {F1}
            missing.discard(why)
        return not missing

    west.wait_status(completes_the_news)
    o.network.lay_fibre(*o.lines)
    west.wait_status(lambda _, port: port.number == 1 and not port.down)

    assert west.change(DELETE_STRICT, (1, 1001, F1)) is None
    assert east.change(DELETE, (ANY_PORT, 1, 0)) is None
    assert o.west.state() == o.east.state() == {}


def test_writes_the_old_tree_as_the_alien_agent_did(optics):
    o = optics("old").run()
    assert o.client().change(ADD, (1001, 1, F1)) is None

    def written(aid):
        return [(column, value) for name, column, value in o.west.sets
                if name == aid and column != "alias"]

    assert written("OM-1-2-N") == [("status", 5), ("type", 29), ("status", 1)]
    assert written("VCH-1-2-N30") == [("status", 5), ("status", 1),
                                      ("admin", 2)]
    assert written("CH-1-11-N") == [("status", 5), ("type", 2),
                                    ("channel", 177), ("status", 1),
                                    ("admin", 3)]
    assert written("CRS_CH-VCH-1-2-C1-30,VCH-1-2-N30") == [
        ("status", 5), ("direction", 1), ("facility", 2), ("path_node", 1),
        ("status", 1), ("admin", 2)]


@each_generation
def test_each_refusal_has_its_reason_and_touches_nothing(optics, generation):
    o = optics(generation).run()
    client = o.client()
    assert client.change(ADD, (1001, 1, F1)) is None
    n_sets, before = len(o.west.sets), o.west.state()
    for connect, error in {
            (1001, 2, F2): circuits.UNREACHABLE,
            (1001, 1002, F2): circuits.UNREACHABLE,
            (1, 1, F2): circuits.UNREACHABLE,
            (1002, 1, 194000): circuits.BAD_WAVELENGTH,
            (1002, 1, 0): circuits.BAD_WAVELENGTH,
            (1002, 1, F1): circuits.IN_USE,
            (2, 1, F1): circuits.IN_USE,
            (1001, 1, F2): circuits.IN_USE,
            (1001, 9, F2): circuits.NO_PORT}.items():
        assert client.change(ADD, connect) == error, connect
    assert client.change(ADD, (1002, 1, F2), (1003, 1, F3)) == \
        circuits.UNREACHABLE
    assert client.change(MODIFY, (1, 1003, F1)) == circuits.UNREACHABLE
    assert client.change(ADD, (1, 1001, F1)) is None
    assert (len(o.west.sets), o.west.state()) == (n_sets, before)
    assert len(o.circuits()) == 2


def test_refuses_what_is_malformed_or_not_offered(optics):
    client = optics().run().client()
    good = client.cflow_mod(ADD, [(1001, 1, F1)])
    bad_length = (1, 6)
    for body, error in (
            (good.body[:10], bad_length), (good.body[:-1], bad_length),
            (good.body + bytes(24), circuits.NOT_SUPPORTED),
            (b"\xff\xff" + good.body[2:], circuits.NOT_SUPPORTED),
            (good.body[:9] + b"\x33" + good.body[10:], circuits.NOT_SUPPORTED),
            (good.body[:-8] + struct.pack("!Q", circuits.bitmap(F2)),
             circuits.BAD_WAVELENGTH)):
        assert client.errors(good._replace(body=body)) == [error]
    for call, error in (
            (partial(client.vendor, circuits.MANAGEMENT_INFO), (1, 4)),
            (partial(client.vendor, circuits.EQUALIZE, b"1"), bad_length),
            (partial(client.equalize, 1001, 1, F1), circuits.NO_CIRCUIT)):
        with pytest.raises(Refused) as refusal:
            call()
        assert refusal.value.error == error

    # NOX has another type, and deletes all with no arrays.
    assert client.errors(good._replace(type=22)) == []
    assert client.ports()[1].used == {F1}
    assert client.errors(client.client.raw(
        22, struct.pack("!HH4xHH4x", DELETE, 0, 0x3f, 0))) == []
    assert client.ports()[1].used == set()


@each_generation
def test_modify_moves_a_circuit_or_leaves_the_old_one(optics, generation):
    o = optics(generation).run()
    client = o.client()
    assert client.change(ADD, (1001, 1, F1)) is None
    before = o.west.state()

    def fail_the_new_transponder():
        if o.west.sets[-1][0] == "CH-1-12-N":
            o.west.before_set.clear()
            o.west.fail_set(len(o.west.sets))

    o.west.before_set = dict.fromkeys(range(999), fail_the_new_transponder)
    assert client.change(MODIFY, (1, 1002, F1)) == circuits.DEVICE_FAILED
    assert o.west.state() == before

    assert client.change(MODIFY, (1, 2, F1)) is None
    channel = {"old": "N30", "new": "N-19310"}[generation]
    assert crosses(o.west) == [
        f"VCH-1-2-{channel},VCH-1-4-{channel}",
        f"VCH-1-4-{channel},VCH-1-2-{channel}",
        "WCH-1-19310,WCH-2-19310", "WCH-2-19310,WCH-1-19310"]


@each_generation
def test_reports_the_outcome_of_equalization_without_traps(optics, generation):
    o = optics(generation, traps=False, equalize_seconds=3000).run()
    client = o.client()
    assert client.change(ADD, (1001, 1, F1), (1, 2, F2)) is None
    assert client.equalize(1, 2, F2) == 1  # No light comes.
    for outcomes, result in ((["denied"], 2), (["not needed"], 0),
                             (["completed"], 0), (["busy", "busy"], 0)):
        o.west.outcomes = outcomes
        assert client.equalize(1001, 1, F1) == result
    assert o.west.equipment["OM-1-2-N"].channel(F1) in o.network.equalized
    o.network.cut_fibre(o.lines[0])
    client.wait_status(lambda _, port: port.number == 1 and port.down)


def test_an_equalization_that_never_ends_times_out(optics):
    o = optics(equalize_seconds=0.01).run()
    client = o.client()
    assert client.change(ADD, (1001, 1, F1)) is None
    o.west.outcomes = ["started"]
    assert client.equalize(1001, 1, F1) == 3


def test_slices_have_and_see_only_their_own(optics):
    o = optics(slices={
        "red": {"flowspace": [{"ports": "1,1001", "wavelengths": 193.1}]},
        "blue": {"flowspace": [{"ports": [1, 2, 1002],
                                "wavelengths": "193.2-193.3"}]}}).run()
    red, blue = o.client(), o.client("blue")
    assert {n: p.supported for n, p in red.ports().items()} == {
        1: {F1}, 1001: {F1}}
    assert red.constraints() == {1: [1001], 1001: [1]}
    assert red.change(ADD, (1001, 1, F1)) is None
    assert blue.change(ADD, (1002, 1, F1)) == circuits.FORBIDDEN
    assert blue.change(ADD, (1001, 1, F2)) == circuits.NO_PORT
    assert "does not have that wavelength" in o.halvisor.manage_text(
        "show", "refusals")
    assert blue.change(DELETE, (ANY_PORT, ANY_PORT, 0)) is None
    assert blue.ports()[1].used == set() and not blue.statuses
    with pytest.raises(Refused):
        blue.equalize(1001, 1, F1)
    assert len(crosses(o.west)) == 4


def test_the_operator_sees_the_ports_of_a_circuit_switch(optics):
    o = optics(slices={"red": {"flowspace": [{"ports": "2,1001"}]}}).run()
    [switch] = o.halvisor.manage("show", "switches")
    assert switch["ports"] == 2
    assert [(row["port"], row["name"], row["link"]) for row in
            o.halvisor.manage("show", "ports", "--slice", "red")] == [
        (2, "OL-2", "down"), (1001, "CH-1-11-N", "up")]


def test_statistics_wait_only_for_the_slices_own_changes(optics):
    o = optics(equalize_seconds=3000, slices={
        "red": {"flowspace": [{"wavelengths": 193.1}], "mode": "plain"},
        "blue": {"flowspace": [{"wavelengths": 193.2}], "mode": "plain"}}).run()
    o.west.outcomes = ["started"]  # And no end.
    with ThreadPoolExecutor() as pool:
        adding = pool.submit(o.ofctl().add_flows, rule(1001, 1))
        wait_until(lambda: not o.west.outcomes)
        own = pool.submit(o.ofctl().flows)
        try:
            assert o.ofctl("blue").flows() == []
            o.ofctl("blue")("dump-ports")
            assert not adding.done() and not own.done()
        finally:
            o.west.write("VCH-1-2-N30", equalize=2)
        adding.result()
        assert len(own.result()) == 1


def test_when_away_covers_circuits(optics):
    o = optics(slices={"red": {"flowspace": [{"wavelengths": 193.1}]},
                       "blue": {"flowspace": [{"wavelengths": 193.2}]}})
    o.config["slices"]["red"]["when_away"] = "drop"
    o.config["slices"]["blue"]["when_away"] = "flush"
    red, blue = o.run().client(), o.client("blue")
    assert red.change(ADD, (1001, 1, F1)) is None
    assert blue.change(ADD, (1002, 1, F2)) is None
    red.close()
    blue.close()
    wait_until(lambda: o.west.state() == {})

    o.halvisor.finish()
    n_sets = len(o.west.sets)
    assert o.run().circuits() == {} and len(o.west.sets) == n_sets
    blue, red = o.client("blue"), o.client()
    wait_until(lambda: o.circuits().get((1001, 1)) == "in service")
    assert set(o.circuits()) == {(1001, 1), (1, 1001)}
    assert red.ports()[1].used == {F1} and blue.ports()[1].used == set()


def test_limits_and_read_only(optics):
    o = optics(slices={"red": {}, "watcher": {}})
    o.config["slices"]["red"]["limits"] = {"rules": 1}
    o.config["slices"]["watcher"]["read_only"] = True
    red, watcher = o.run().client(), o.client("watcher")
    assert red.change(ADD, (1001, 1, F1)) is None
    assert red.change(ADD, (1002, 1, F2)) == circuits.TOO_MANY
    assert watcher.change(ADD, (1002, 1, F2)) == circuits.FORBIDDEN
    assert watcher.ports()[1].used == {F1}


def test_a_reload_keeps_what_a_slice_may_still_have(optics):
    o = optics().run()
    red = o.client()
    assert red.change(ADD, (1001, 1, F1), (1002, 1, F2)) is None
    n_sets = len(o.west.sets)
    o.add_slice("red", flowspace=[{"wavelengths": "193.1-193.2"}])
    o.add_slice("blue", flowspace=[{"wavelengths": 193.3}], mode="plain")
    o.reload()
    o.config["backends"]["west"]["poll_seconds"] = 3000
    o.reload()
    o.halvisor.wait_up("west", 2)
    o.ofctl("blue").flows()
    assert len(o.circuits()) == 4 and len(o.west.sets) == n_sets

    o.add_slice("red", flowspace=[{"wavelengths": 193.1}])
    o.reload()
    wait_until(lambda: set(o.circuits()) == {(1001, 1), (1, 1001)})
    del o.config["slices"]["red"]
    o.reload()
    wait_until(lambda: o.west.state() == {})


def test_changes_in_flight_meet_a_reload_and_a_stop(optics):
    o = optics().run()
    node, client = o.west, o.client()

    @contextmanager
    def held_midway():
        reached, go_on = threading.Event(), threading.Event()
        node.after_set[len(node.sets) + 9] = lambda: (reached.set(),
                                                      go_on.wait(TIMEOUT))
        yield lambda: reached.wait(TIMEOUT)
        go_on.set()

    with held_midway() as reached:
        client.client.send(client.cflow_mod(ADD, [(1001, 1, F1)]))
        assert reached()
        o.add_slice("red", flowspace=[{"wavelengths": "193.1-193.2"}])
        o.reload()
    wait_until(lambda: o.circuits().get((1001, 1)) == "not equalized"
               and len(crosses(node)) == 4
               and "setting up" not in o.circuits().values())
    whole, client = node.state(), o.client()

    with held_midway() as reached:
        client.client.send(client.cflow_mod(ADD, [(1002, 1, F2)]))
        assert reached()
        o.halvisor.finish()
    assert node.state() != whole
    o.run()
    wait_until(lambda: node.state() == whole)

    o.add_slice("red", mode="plain")
    o.reload()
    wait_until(lambda: node.state() == {})
    o.ofctl().add_flows(rule(1001, 1))
    o.add_slice("red")
    o.reload()
    wait_until(lambda: node.state() == {})


def test_a_hard_timeout_runs_on_through_a_restart(optics):
    o = optics().run()
    client = o.client()
    assert client.change(ADD, (1001, 1, F1)) is None
    lasting = o.west.state()
    assert client.change(ADD, (1002, 1, F2), timeout=1) is None
    o.halvisor.finish()
    o.run()
    wait_until(lambda: o.west.state() == lasting)


@each_generation
def test_a_restart_leaves_the_light_on(optics, generation):
    o = optics(generation, managed=BOTH, slices={
        "red": {"flowspace": [{"wavelengths": 193.1}]},
        "blue": {"flowspace": [{"wavelengths": 193.2}], "mode": "plain"}}).run()
    o.light_path()
    o.ofctl("blue").add_flows(rule(1002, 1, F2))
    o.halvisor.manage("circuit", "add", "west", 1003, 2, "193.3")
    n_sets = len(o.west.sets), len(o.east.sets)
    for stop in "finish", "crash":
        getattr(o.halvisor, stop)()
        o.run()
        assert o.ofctl("blue").flows() == [rule(1002, 1, F2).replace(",", " ")]
        assert len(o.halvisor.manage("circuit", "list", "west")) == 5
        o.halvisor.manage("circuit", "equalize", "east", 1001, 1, "193.1")
        n_sets = n_sets[0], n_sets[1] + 1
        assert (len(o.west.sets), len(o.east.sets)) == n_sets and o.is_lit()


@each_generation
def test_leaves_alone_what_another_manager_made(optics, generation):
    o = optics(generation).run()
    client = o.client()
    assert client.change(ADD, (1002, 1, F2)) is None

    # Theirs comes to stand on ports that we provisioned.
    theirs = provision_by_hand(o.west)
    client.wait_status(lambda _, port: port.used == {F1, F2})
    assert client.change(ADD, (1, 2, F1)) == circuits.IN_USE
    assert client.change(ADD, (1001, 1, F3)) == circuits.IN_USE
    assert client.change(DELETE, (ANY_PORT, ANY_PORT, 0)) is None
    with pytest.raises(CommandError, match="has made no such circuit"):
        o.halvisor.manage("circuit", "delete", "west", 1001, 1, "193.1")
    [row] = o.halvisor.manage("circuit", "list")
    assert (row["owner"], row["thz"]) == ("another manager", 193.1)

    left = o.west.state()
    assert crosses(o.west) == [theirs] and len(left) == 10
    assert all(row["admin"] in (2, 3) for row in left.values())


def test_sees_another_manager_just_before_it_writes(optics):
    o = optics(traps=False, poll_seconds=3600).run()
    provision_by_hand(o.west)
    assert o.client().change(ADD, (1002, 1, F1)) == circuits.IN_USE
    assert o.west.sets == []


def test_follows_what_others_do_to_our_circuit(optics):
    o = optics().run()
    client = o.client()
    add = "VCH-1-2-C1-30,VCH-1-2-N30"
    assert client.change(ADD, (1001, 1, F1)) is None
    o.west.write(add, admin=6)
    wait_until(lambda: o.circuits()[1001, 1] == "disabled")

    # They put one of their own in its place.
    with o.network.lock:
        o.west.write(add, status=6)
        provision_by_hand(o.west)
    wait_until(lambda: list(o.circuits()) == [(None, None)]
               and crosses(o.west) == [add])
    assert o.west.state()[f"CRS_CH-{add}"]["admin"] == 2


def test_a_red_line_keeps_the_light_on(optics):
    o = optics(managed=BOTH).run()
    west, _ = o.light_path()
    add = "VCH-1-2-C1-30,VCH-1-2-N30"
    o.west.write(add, red_line=1)
    assert west.change(DELETE, (1001, 1, F1)) == circuits.DEVICE_FAILED
    assert o.east.sees("CH-1-11-N")
    assert west.change(ADD, (1002, 1, F1)) == circuits.IN_USE
    o.west.write(add, red_line=2)
    wait_until(lambda: o.west.state() == {})


def test_a_node_that_goes_silent(optics):
    o = optics(traps=False)
    o.config["backends"]["west"]["snmp"].update(timeout_seconds=1, retries=0)
    client = o.run().client()
    assert client.change(ADD, (1001, 1, F1)) is None
    o.west.before_set[len(o.west.sets) + 3] = partial(
        setattr, o.west.agent, "tamper", lambda *_: None)
    assert client.change(ADD, (1002, 1, F2)) == circuits.DEVICE_FAILED
    o.halvisor.wait_down("west")
    assert client.change(ADD, (1002, 1, F2)) == circuits.DEVICE_FAILED
    assert client.change(DELETE, (1001, 1, F1)) == circuits.DEVICE_FAILED
    o.west.agent.tamper = None
    wait_until(lambda: o.west.state() == {})


def test_new_cards_get_new_ports_and_old_ones_keep_theirs(optics):
    o = optics(ports=[{"port": 1100, "aid": "CH-1-12-N"}]).run()
    client = o.client()
    equipment = o.west.equipment
    with o.network.lock:
        equipment.jumper(equipment["CH-1-6-C3"], equipment.transponder(10))
        equipment.jumper(equipment["CH-1-6-C4"], equipment.external(1, F2))
        o.west.equipment_changed()
        o.west.write("OM-1-1-C", status=5, type=29)
        o.west.write("OM-1-1-C", status=1)
    assert client.wait_status(lambda why, port: why == circuits.ADDED
                              and port.name == "ECH-1").supported == {F2}
    o.halvisor.finish()
    client = o.run().client()
    assert {port.name: number for number, port in client.ports().items()
            if number > 2} == {"CH-1-11-N": 1001, "CH-1-13-N": 1002,
                               "CH-1-10-N": 1003, "ECH-1": 1004,
                               "CH-1-12-N": 1100}
    assert client.change(ADD, (1004, 1, F2)) is None
    assert client.equalize(1004, 1, F2) == 0


def test_eroadm_and_one_way_jumpers(optics):
    node = Equipment((F1, F2))
    first, second = (node.roadm(slot, Card.EROADM, slot) for slot in (1, 2))
    node.jumper(node.line(1), first.port("N"))
    node.jumper(node.line(2), second.port("N"))
    node.jumper(first.port("U"), second.port("U"), two_way=False)
    node.jumper(first.port("C30"), node.transponder(11))
    o = optics(equipment=node, managed=BOTH).run()
    client = o.client()
    assert client.constraints() == {1: [2, 1001], 1001: [1]}
    assert client.ports()[1001].supported == {F1}
    assert client.change(ADD, (1, 2, F2)) == circuits.UNREACHABLE
    o.light_path()
    assert o.is_lit()


@each_generation
def test_the_operators_verbs_on_a_whole_card(optics, generation):
    card = {"old": Card.ROADM8_C80, "new": Card.ROADM4_C96}[generation]
    o = optics(generation, equipment=two_degrees(card)).run()
    manage = partial(o.halvisor.manage, "circuit")
    assert {"from": 1, "to": 2, "from_aid": "OL-1", "to_aid": "OL-2",
            "backend": "west",
            "thz": {"old": "192.05-196.00", "new": "191.25-196.00"}[generation]
            } in manage("constraints")
    assert o.circuits("add", "west", "ch-1-11-n", "OL-1", "193.15") == {
        (1001, 1): "in service", (1, 1001): "no signal"}
    assert [row["outcome"] for row in manage("equalize", "west", 1001, 1,
                                             "193.15 THz")] == ["passed",
                                                                "not needed"]
    assert o.client().change(ADD, (1003, 2, F2)) is None
    assert "193.15" in o.halvisor.manage_text("circuit", "list")
    for words, reason in {
            "add west 1002 1 193.15": "in use by operator on OM-1-6-N",
            "add west 1001 1 193.15": "exists",
            "add west 1002 2 193.3": "CH-1-12-N cannot reach OL-2",
            "add west 1002 1 191.5": "not supported",
            "add west 1002 1 193.12": "not on the 50 GHz grid",
            "add west 1002 1 1550": "not a frequency in THz",
            "add west OL-7 1 193.3": 'no port "OL-7"',
            "add north 1002 1 193.3": "no such backend",
            "delete west 1003 2 193.2": "belongs to slice red",
            "equalize west 1002 1 193.3": "no such circuit"}.items():
        with pytest.raises(CommandError, match=reason):
            manage(*words.split())
    assert manage("delete", "west", 1, 1001, "193.15") == []
    assert set(o.circuits()) == {(1003, 2), (2, 1003)}


def test_a_circuit_switch_offers_only_openflow_10(optics, connect):
    o = optics().run()
    client = connect(o.addresses["red", "west"], "1.3", hello=False)
    assert client.receive_raw()[:2] == (1, wire.HELLO)


def test_check_refuses_slices_that_overlap(optics, tmp_path):
    o = optics(slices={
        "red": {"flowspace": [{"ports": "1-2", "wavelengths": "193.1-193.3"}]},
        "blue": {"flowspace": [{"ports": 3}, {"wavelengths": 193.3}]}})
    (tmp_path / "file").write_text(json.dumps(o.config))
    result = attempt(program(), "check", tmp_path / "file")
    assert result.returncode == 1
    assert "slice blue overlaps slice red" in result.stderr
    assert "193.30 THz on port 1" in result.stderr


def test_demo():
    if attempt(*UNSHARE, "--map-root-user", "true").returncode and (
            attempt(*UNSHARE, "true").returncode):
        pytest.skip("the kernel lets this user make no namespaces")
    result = attempt(ROOT / "tools/demo", "adva", timeout=600,
                     env={"HALVISOR_BUILD": str(program().parent)})
    assert "checks held" in result.stdout, result.stdout + result.stderr
    assert result.returncode == 0
