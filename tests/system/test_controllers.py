"""Several controllers on one virtual switch: roles, events and misses."""

import pytest

from rig import wire
from rig.client import Refused
from rig.ofctl import Ofctl

FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)


@pytest.fixture
def bridge(ovs):
    return ovs.add_bridge("1.3")


@pytest.fixture
def address(bridge, virtual_switch):
    return virtual_switch(bridge)


def ask_role(client, role, generation=0):
    reply = client.request(client.parser.OFPRoleRequest(
        client, getattr(client.ofp, f"OFPCR_ROLE_{role}"), generation))
    return reply.role, reply.generation_id


def trap(client):
    return client.flow_mod(actions=[client.output(client.ofp.OFPP_CONTROLLER)],
                           flags=client.ofp.OFPFF_SEND_FLOW_REM)


def event_types(client):
    """What has come so far. Statistics take a trip to the device and back."""
    client.flows()
    return [event.msg_type for event in client.take_events()]


@pytest.mark.parametrize("version", ["1.2", "1.3"])
def test_a_new_master_makes_the_old_one_a_slave(address, connect, version):
    first, second = connect(address, version), connect(address, version)
    ofp = first.ofp
    assert ask_role(first, "NOCHANGE") == (ofp.OFPCR_ROLE_EQUAL, 2**64 - 1)
    assert ask_role(first, "MASTER", 5) == (ofp.OFPCR_ROLE_MASTER, 5)
    assert ask_role(second, "MASTER", 5) == (ofp.OFPCR_ROLE_MASTER, 5)
    assert ask_role(first, "NOCHANGE") == (ofp.OFPCR_ROLE_SLAVE, 5)

    errors = first.errors(trap(first), first.packet_out(FRAME, []))
    assert [error.code for error in errors] == [ofp.OFPBRC_IS_SLAVE] * 2
    assert first.flows() == []


def test_generations_compare_with_wraparound(address, connect):
    client = connect(address)
    ask_role(client, "MASTER", 2**64 - 2)
    ask_role(client, "SLAVE", 1)
    with pytest.raises(Refused) as refusal:
        ask_role(client, "MASTER", 2**64 - 1)
    assert refusal.value.error.code == client.ofp.OFPRRFC_STALE
    assert ask_role(client, "EQUAL", 0) == (client.ofp.OFPCR_ROLE_EQUAL, 1)


def test_nicira_roles_share_the_master_with_standard_ones(address, connect):
    old, new = connect(address, "1.0"), connect(address, "1.3")
    ask_role(new, "MASTER")
    reply = old.request(old.parser.NXTRoleRequest(old, old.ofp.NX_ROLE_MASTER))
    assert reply.data.role == old.ofp.NX_ROLE_MASTER
    assert ask_role(new, "NOCHANGE")[0] == new.ofp.OFPCR_ROLE_SLAVE

    ask_role(new, "MASTER")
    [error] = old.errors(trap(old))
    assert error.type == old.ofp.OFPET_BAD_REQUEST


def test_events_follow_the_role_and_the_async_masks(bridge, address, connect):
    equal, slave, deaf, keen = (connect(address) for _ in range(4))
    ask_role(slave, "SLAVE")
    ask_role(keen, "SLAVE")
    deaf.apply(deaf.parser.OFPSetAsync(deaf, [0, 7], [0, 7], [0, 15]))
    keen.apply(keen.parser.OFPSetAsync(keen, [0, 2], [0, 0], [0, 4]))

    equal.apply(trap(equal))
    bridge.inject(1, FRAME)
    bridge.add_port(9)
    equal.wait_event(wire.PORT_STATUS)
    equal.apply(equal.flow_mod(command=equal.ofp.OFPFC_DELETE))

    assert set(event_types(slave)) == {wire.PORT_STATUS}
    assert event_types(deaf) == []
    assert event_types(keen) == [wire.PACKET_IN, wire.FLOW_REMOVED]


def test_a_miss_goes_to_old_controllers_only(bridge, address, connect):
    old, new = connect(address, "1.0"), connect(address, "1.3")
    old.barrier()
    bridge.inject(1, FRAME)
    assert old.wait_event(wire.PACKET_IN).reason == old.ofp.OFPR_NO_MATCH
    assert event_types(new) == []
    assert old.flows() == []


@pytest.mark.parametrize("written_first", [False, True])
def test_low_priorities_keep_their_order_above_the_miss(bridge, address,
                                                        connect,
                                                        written_first):
    """Rule n matches VLAN ids up to 7 - n, so each wins for one id."""
    writer = connect(address, "1.3")
    if not written_first:
        connect(address, "1.0").barrier()
    for priority in (3, 0, 1, 5, 2, 4, 6):
        writer.apply(*(
            writer.flow_mod({"vlan_vid": 0x1000 | vid}, [
                writer.parser.OFPActionSetField(vlan_vid=0x1100 + priority),
                writer.output(2)], priority=priority)
            for vid in range(1, 8 - priority)))
    old = connect(address, "1.0")
    old.barrier()

    for vid in range(1, 8):
        tagged = FRAME[:12] + bytes([0x81, 0, 0, vid]) + FRAME[12:]
        assert bridge.forward(1, tagged)[2][0][14:16] == bytes([1, 7 - vid])
    assert {flow.priority for flow in old.flows()} == set(range(7))
    assert [flow for flow in bridge.ofctl.flows() if "priority=0" in flow
            and "CONTROLLER" not in flow] == []


def test_a_12_table_can_continue_or_drop(bridge, address, connect):
    client = connect(address, "1.2")
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)],
                                 table_id=2))

    def configure(table, miss):
        client.apply(client.parser.OFPTableMod(
            client, table, getattr(client.ofp, f"OFPTC_TABLE_MISS_{miss}")))

    configure(0, "CONTINUE")
    assert bridge.forward(1, FRAME) == {}
    assert client.wait_event(wire.PACKET_IN).table_id == 1
    configure(1, "CONTINUE")
    assert bridge.forward(1, FRAME) == {2: [FRAME]}
    configure(0, "DROP")
    assert bridge.forward(1, FRAME) == {}
    assert event_types(client) == []


def test_the_controller_meter_limits_packet_ins(bridge, address, connect):
    client = connect(address)
    parser, ofp = client.parser, client.ofp
    client.apply(trap(client), parser.OFPMeterMod(
        client, ofp.OFPMC_ADD, ofp.OFPMF_PKTPS | ofp.OFPMF_BURST,
        ofp.OFPM_CONTROLLER, [parser.OFPMeterBandDrop(rate=1, burst_size=3)]))

    client.apply(*[client.packet_out(FRAME, [client.output(ofp.OFPP_TABLE)], 1)
                   for _ in range(200)])

    passed = len(client.take_events(wire.PACKET_IN))
    [meter] = client.stats(parser.OFPMeterStatsRequest(client))
    assert 3 <= passed < 200
    assert meter.band_stats[0].packet_band_count == 200 - passed


def test_a_large_table_is_dumped_whole_to_a_slow_reader(address, connect):
    Ofctl(address.active).add_flows(
        *(f"cookie={i % 7},ip,nw_dst=10.0.{i // 256}.{i % 256},actions=1"
          for i in range(7000)))
    client = connect(address)
    assert len({flow.match["ipv4_dst"] for flow in client.flows()}) == 7000

    client.apply(client.flow_mod(command=client.ofp.OFPFC_DELETE, cookie=3,
                                 cookie_mask=2**64 - 1))
    cookies = [flow.cookie for flow in client.flows()]
    assert len(cookies) == 6000 and 3 not in cookies
