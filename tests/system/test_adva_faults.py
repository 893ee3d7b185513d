"""A failure or a crash at each SET in turn leaves nothing behind, and spares
the circuits that are there: ours at F2, and another manager's at F3."""

import threading
from functools import partial

import pytest

from optics import F1, F2, F3, Optics, provision_by_hand, rule
from rig.circuits import ADD, DELETE, DEVICE_FAILED
from rig.process import CommandError
from rig.wait import TIMEOUT, wait_until
from simulators.roadm import GENERATIONS
from simulators.snmp import Refusal, Status

CIRCUIT = 1003, 2, F1

pytestmark = pytest.mark.parametrize("generation", GENERATIONS)


@pytest.fixture
def optics(halvisor, cleanup, tmp_path, generation):
    def start(**keys):
        o = Optics(halvisor, cleanup, tmp_path, generation, **keys)
        provision_by_hand(o.west, F3)
        o.run().halvisor.manage("circuit", "add", "west", 1002, 1, F2 / 1000)
        o.spared = o.west.state()
        o.n_earlier_sets = len(o.west.sets)
        return o

    return start


def count_sets(node, action):
    before = len(node.sets)
    assert not action()
    return len(node.sets) - before


def assert_spared(o):
    assert o.west.state() == o.spared
    assert not o.spared.keys() & {
        aid for aid, _, _ in o.west.sets[o.n_earlier_sets:]}


def test_each_set_fails_in_turn(optics, generation, request):
    """It is refused, or it is made and yet answered with an error, as when the
    answer is lost and the SET repeated. The two take turns, unless more --seeds
    than usual ask for both at each step."""
    def ways(step):
        if request.config.getoption("seeds") > 2:
            return False, True
        return [(step + GENERATIONS.index(generation)) % 2]

    o = optics(traps=False, poll_seconds=3600)
    node, client = o.west, o.client()
    add, delete = (partial(client.change, command, CIRCUIT)
                   for command in (ADD, DELETE))
    n_adding, n_deleting = count_sets(node, add), count_sets(node, delete)
    assert n_adding > 40 and n_deleting > 20

    for step in range(n_adding):
        for after in ways(step):
            node.fail_set(len(node.sets) + step, after)
            assert add() == DEVICE_FAILED, step
            assert_spared(o)
    for step in range(n_deleting):
        for after in ways(step):
            assert add() is None
            node.fail_set(len(node.sets) + step, after)
            assert delete() is None, step
            assert not node.before_set and not node.after_set
            assert_spared(o)


def test_a_rule_whose_last_set_fails_is_refused(optics):
    o = optics(slices={"red": {"mode": "plain"}})
    ofctl = o.ofctl()
    add = partial(ofctl.add_flows, rule(*CIRCUIT))
    n_sets = count_sets(o.west, add)
    assert o.west.sets[-1][1] == "equalize"
    ofctl("del-flows")
    o.west.fail_set(len(o.west.sets) + n_sets - 1)
    with pytest.raises(CommandError, match="OFPFMFC_UNKNOWN"):
        add()
    assert ofctl.flows() == []
    assert_spared(o)


def test_what_cannot_be_removed_now_goes_later(optics):
    o = optics(traps=False)
    client = o.client()

    def refuse():
        raise Refusal(Status.GENERAL_ERROR)

    start = len(o.west.sets) + 30
    o.west.before_set = dict.fromkeys(range(start, start + 99999), refuse)
    assert client.change(ADD, CIRCUIT) == DEVICE_FAILED
    assert o.west.state() != o.spared
    o.west.before_set = {}
    wait_until(lambda: o.west.state() == o.spared)
    assert_spared(o)


def crash_after_changes(o, cause, n):
    """Kills it while the node works on the nth SET that changes a row."""
    node, states = o.west, [o.west.state()]
    reached, killed = threading.Event(), threading.Event()

    def hold_answer():
        if node.state() != states[-1]:
            states.append(node.state())
        if len(states) <= n:
            node.after_set[len(node.sets)] = hold_answer
        else:
            reached.set()
            killed.wait(TIMEOUT)

    node.after_set[len(node.sets)] = hold_answer
    cause()
    assert reached.wait(TIMEOUT), o.halvisor.log()
    o.halvisor.crash()
    killed.set()


def test_a_crash_at_each_set(optics, generation, request):
    """Each life of the proxy goes on from the last, and gets a little further.
    The generations take turns, unless more --seeds than usual ask for all."""
    stride = 1 if request.config.getoption("seeds") > 2 else len(GENERATIONS)
    first = 1 + GENERATIONS.index(generation) % stride
    o = optics(traps=False, poll_seconds=3600)
    node, client = o.west, o.client()
    n_adding = count_sets(node, partial(client.change, ADD, CIRCUIT))
    whole = node.state()
    n_deleting = count_sets(node, partial(client.change, DELETE, CIRCUIT))

    for command, goal, n_sets, used in ((ADD, whole, n_adding, {F1}),
                                        (DELETE, o.spared, n_deleting, set())):
        message = client.cflow_mod(command, [CIRCUIT])
        crash_after_changes(o, partial(client.client.send, message), first)
        for _ in range((n_sets - first) // stride):
            crash_after_changes(o, o.start, stride)
        client = o.run().client()
        wait_until(lambda: len(o.circuits()) == 3 + 2 * len(used)
                   and "setting up" not in o.circuits().values())
        assert node.state() == goal and client.ports()[2].used == used
    assert_spared(o)


@pytest.mark.parametrize("step", [0, 27])
def test_what_a_crash_interrupts_goes_if_its_slice_has(optics, step):
    o = optics(traps=False, poll_seconds=3600)
    client = o.client()
    o.west.after_set[len(o.west.sets) + step] = o.halvisor.crash
    client.client.send(client.cflow_mod(ADD, [CIRCUIT]))
    wait_until(lambda: not o.halvisor.running())
    assert o.west.state() != o.spared
    del o.config["slices"]["red"]
    o.run()
    wait_until(lambda: o.west.state() == o.spared)
    assert_spared(o)
