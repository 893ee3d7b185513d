"""Timeouts and counters, for rules that are one entry and for those that are
several. Lower bounds on time are checked, since load only delays things."""

import time

import pytest

from rig import wire
from rig.wait import wait_until

FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)
TAGGED = FRAME[:12] + bytes.fromhex("81000009") + FRAME[12:]


def rule(client, entries, **keys):
    """Setting the VLAN takes two entries after 1.0: tagged and untagged."""
    actions = [client.parser.OFPActionVlanVid(5)] if entries == 2 else []
    return client.flow_mod({"in_port": 1}, [*actions, client.output(2)],
                           flags=client.ofp.OFPFF_SEND_FLOW_REM, **keys)


def counts(message):
    return message.packet_count, message.byte_count


@pytest.fixture(params=[("1.0", 1), ("1.2", 2), ("1.3", 1), ("1.3", 2)],
                ids=lambda case: f"{case[0]}-{case[1]}-entries")
def setting(request, ovs, virtual_switch, connect):
    below, entries = request.param
    bridge = ovs.add_bridge(below)
    return bridge, connect(virtual_switch(bridge), "1.0"), entries


def test_a_delete_reports_final_counts_before_the_barrier(setting):
    bridge, client, entries = setting
    client.apply(rule(client, entries, cookie=0xabc, priority=9))
    bridge.forward(1, FRAME)
    assert [counts(flow) for flow in client.flows()] == [(1, len(FRAME))]
    bridge.forward(1, TAGGED)
    bridge.forward(1, FRAME)

    client.apply(client.flow_mod(command=client.ofp.OFPFC_DELETE,
                                 out_port=client.ofp.OFPP_NONE))

    [removed] = client.take_events(wire.FLOW_REMOVED)
    assert (removed.cookie, removed.priority) == (0xabc, 9)
    assert removed.reason == client.ofp.OFPRR_DELETE
    assert counts(removed) == (3, 2 * len(FRAME) + len(TAGGED))


def test_counts_survive_a_modification_that_changes_the_entries(setting):
    bridge, client, entries = setting
    client.apply(rule(client, entries))
    bridge.forward(1, FRAME)
    client.apply(rule(client, 3 - entries, command=client.ofp.OFPFC_MODIFY))
    bridge.forward(1, FRAME)
    wait_until(lambda: client.flows()[0].packet_count == 2)


def test_a_hard_timeout_ignores_traffic(setting):
    bridge, client, entries = setting
    started = time.monotonic()
    client.apply(rule(client, entries, hard_timeout=1))
    sent = 0
    while 2 in bridge.forward(1, FRAME):
        sent += 1

    removed = client.wait_event(wire.FLOW_REMOVED)
    assert time.monotonic() - started >= 0.99
    assert removed.reason == client.ofp.OFPRR_HARD_TIMEOUT
    assert removed.packet_count == sent
    assert client.flows() == []


def test_an_idle_timeout_runs_from_the_last_packet_of_any_entry(setting):
    bridge, client, entries = setting
    client.apply(rule(client, entries, idle_timeout=2))
    started = last = time.monotonic()
    sent = 0
    while last < started + 2.5:
        before = time.monotonic()
        if 2 not in bridge.forward(1, FRAME):
            break  # Only if this test was itself held up for that long.
        last = before
        sent += 1

    removed = client.wait_event(wire.FLOW_REMOVED)
    assert time.monotonic() - last >= 1.9
    assert removed.reason == client.ofp.OFPRR_IDLE_TIMEOUT
    assert removed.packet_count == sent
    assert 2 not in bridge.forward(1, TAGGED)


def test_adding_a_rule_again_keeps_its_counts_unless_reset(ovs, virtual_switch,
                                                           connect):
    bridge = ovs.add_bridge("1.3")
    client = connect(virtual_switch(bridge))

    def add_and_count(flags):
        client.apply(client.flow_mod({"in_port": 1}, [client.output(2)],
                                     flags=flags))
        [flow] = client.flows()
        bridge.forward(1, FRAME)
        return flow.packet_count

    reset = client.ofp.OFPFF_RESET_COUNTS
    assert [add_and_count(flags) for flags in (0, 0, 0, reset, 0)] == [
        0, 1, 2, 0, 1]
