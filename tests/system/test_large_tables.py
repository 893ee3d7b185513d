"""Requests about more rules than one turn of the loop takes, and rules that are
added again."""

import pytest

from rig import wire
from rig.address import Address
from rig.halvisor import whole_switch

FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)
N_RULES = 6000


@pytest.fixture
def loaded(ovs, virtual_switch, connect):
    """Rule n has port n % 3 + 1 and cookie n % 1000; the first is FRAME's."""
    bridge = ovs.add_bridge("1.3")
    address = virtual_switch(bridge)
    client = connect(address)
    client.apply(*(
        client.flow_mod(
            {"in_port": n % 3 + 1,
             "eth_src": f"02:00:00:00:{(n + 1) >> 8:02x}:{(n + 1) & 255:02x}"},
            [client.output(4)], cookie=n % 1000,
            flags=client.ofp.OFPFF_SEND_FLOW_REM)
        for n in range(N_RULES)))
    return bridge, client, connect(address)


def picked(client, cookie=0, cookie_mask=0, **match):
    flows = client.stats(client.parser.OFPFlowStatsRequest(
        client, cookie=cookie, cookie_mask=cookie_mask,
        match=client.parser.OFPMatch(**match)))
    sources = {flow.match["eth_src"] for flow in flows}
    assert len(sources) == len(flows)
    return flows


def test_statistics_cover_each_rule_once_with_fresh_counts(loaded):
    bridge, client, _ = loaded
    bridge.forward(1, FRAME)
    flows = picked(client)
    assert (len(flows), sum(f.packet_count for f in flows)) == (N_RULES, 1)

    bridge.forward(1, FRAME)
    tables = client.stats(client.parser.OFPTableStatsRequest(client, 0))
    assert (tables[0].active_count, tables[0].matched_count) == (N_RULES, 2)


def test_narrow_questions_agree_while_indexes_are_being_built(loaded):
    _, client, _ = loaded
    for round in range(1, 9):
        source = f"02:00:00:00:00:{round:02x}"
        assert len(picked(client, eth_src=source)) == 1
        assert len(picked(client, 500, 2**64 - 1)) == 5 + round
        client.apply(
            client.flow_mod({"eth_src": source},
                            command=client.ofp.OFPFC_DELETE),
            client.flow_mod({"in_port": 1, "eth_src": f"04{source[2:]}"},
                            cookie=500))
        assert not picked(client, eth_src=source)
        assert len(picked(client, eth_src=f"04{source[2:]}")) == 1


def test_a_mass_delete_ends_before_what_follows_it(loaded):
    bridge, client, _ = loaded
    client.apply(client.flow_mod(command=client.ofp.OFPFC_DELETE),
                 client.flow_mod({"in_port": 1}, [client.output(2)]))
    assert len(client.take_events(wire.FLOW_REMOVED)) == N_RULES
    assert len(bridge.ofctl.flows()) == 1
    assert bridge.forward(1, FRAME) == {2: [FRAME]}


def test_two_mass_deletes_at_once_report_each_rule_once(loaded):
    bridge, client, other = loaded
    other.send(other.flow_mod({"in_port": 2}, command=other.ofp.OFPFC_DELETE))
    client.apply(client.flow_mod(command=client.ofp.OFPFC_DELETE),
                 client.flow_mod({"in_port": 1}, [client.output(2)]))
    other.barrier()
    client.barrier()

    removed = client.take_events(wire.FLOW_REMOVED)
    assert len({each.match["eth_src"] for each in removed}) == len(removed)
    assert len(removed) == N_RULES
    assert bridge.forward(1, FRAME) == {2: [FRAME]}


@pytest.mark.parametrize("below", wire.VERSIONS)
@pytest.mark.parametrize("sliced", [None, {}, {"eth_type": 0x88b5}])
@pytest.mark.parametrize("resets", [False, True])
def test_a_rule_that_is_added_again_keeps_or_resets_its_counts(
        ovs, halvisor, connect, below, sliced, resets):
    bridge = ovs.add_bridge(below)
    address = Address.free()
    config = whole_switch(bridge.backend(), address)
    if sliced is not None:
        config["slices"]["tenant"]["switches"][0]["flowspace"] = [
            {"ports": "1-2", **sliced}]
    halvisor(config).wait_up()
    client = connect(address)

    def add():
        client.apply(client.flow_mod(
            {"in_port": 1}, [client.output(2)],
            flags=client.ofp.OFPFF_RESET_COUNTS * resets))

    add()
    bridge.forward(1, FRAME)
    assert client.flows()[0].packet_count == 1
    bridge.forward(1, FRAME)
    add()
    assert bridge.forward(1, FRAME) == {2: [FRAME]}
    assert [f.packet_count for f in client.flows()] == [1 if resets else 3]
    ports = client.stats(client.parser.OFPPortStatsRequest(client, 0, 1))
    assert ports[0].rx_packets == 3


def test_a_repeat_reaches_the_device_and_its_refusal_leaves_the_rule(
        fake_switch, virtual_switch, connect):
    switch = fake_switch("1.3")
    client = connect(virtual_switch(switch))

    def add():
        return client.errors(
            client.flow_mod({"in_port": 1}, [client.output(2)]))

    assert not add()
    before = len(switch.messages(wire.FLOW_MOD))
    assert not add()
    assert len(switch.messages(wire.FLOW_MOD)) == before + 1

    refusals = iter([True])
    switch.refuse(
        lambda request: request.type == wire.FLOW_MOD and next(refusals, False),
        client.ofp.OFPET_FLOW_MOD_FAILED, client.ofp.OFPFMFC_UNKNOWN)
    assert len(add()) == 1
    assert len(switch.messages(wire.FLOW_MOD)) == before + 3
    assert len(client.flows()) == 1
