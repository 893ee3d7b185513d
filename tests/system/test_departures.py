"""What the differential test must steer around, held to the specification."""

import pytest
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import Dot1Q, Ether

from rig import wire

ETHERNET = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
PING = IP(src="10.0.0.1", dst="10.0.0.2") / ICMP() / bytes(32)
FRAME = bytes(ETHERNET / PING)


def add_group(client, actions):
    ofp = client.ofp
    bucket = client.parser.OFPBucket(0, ofp.OFPP_ANY, ofp.OFPG_ANY, actions)
    client.apply(client.parser.OFPGroupMod(client, ofp.OFPGC_ADD,
                                           ofp.OFPGT_INDIRECT, 1, [bucket]))
    return client.parser.OFPActionGroup(1)


@pytest.mark.parametrize("below", ["1.2", "1.3"])
def test_a_miss_discards_the_action_set(ovs, virtual_switch, connect, below):
    bridge = ovs.add_bridge(below)
    client = connect(virtual_switch(bridge))
    client.apply(
        client.flow_mod({"in_port": 1}, table_id=1, priority=0),
        client.flow_mod(instructions=[
            client.parser.OFPInstructionActions(client.ofp.OFPIT_WRITE_ACTIONS,
                                                [client.output(2)]),
            client.parser.OFPInstructionGotoTable(1)]))
    assert bridge.forward(1, FRAME) == {2: [FRAME]}
    assert bridge.forward(3, FRAME) == {}
    assert len(client.flows()) == 2


def test_a_group_that_a_rule_names_twice_can_go(ovs, virtual_switch, connect):
    bridge = ovs.add_bridge()
    client = connect(virtual_switch(bridge))
    client.apply(client.flow_mod({}, [add_group(client,
                                                [client.output(2)])] * 2))
    assert bridge.forward(1, FRAME) == {2: [FRAME, FRAME]}
    client.apply(client.parser.OFPGroupMod(client, client.ofp.OFPGC_DELETE, 0,
                                           1, []))
    assert client.flows() == bridge.ofctl.groups() == []


def test_a_groups_packet_in_is_no_miss(ovs, virtual_switch, connect):
    bridge = ovs.add_bridge("1.2")
    client = connect(virtual_switch(bridge), "1.2")
    group = add_group(client, [client.output(client.ofp.OFPP_CONTROLLER)])
    client.apply(client.flow_mod({"in_port": 1}, [group]))
    for port, reason in ((1, client.ofp.OFPR_ACTION),
                         (2, client.ofp.OFPR_NO_MATCH)):
        bridge.inject(port, FRAME)
        assert client.wait_event(wire.PACKET_IN).reason == reason


def test_packet_outs(ovs, virtual_switch, connect):
    bridge = ovs.add_bridge()
    client = connect(virtual_switch(bridge))
    ofp = client.ofp

    # A pushed tag takes the priority of the one below, even as the third.
    tag = Dot1Q(vlan=7, prio=5)
    client.apply(client.packet_out(
        ETHERNET / tag / tag / PING,
        [client.parser.OFPActionPushVlan(0x8100), client.output(2)]))
    assert bridge.sent() == {2: [bytes(ETHERNET / tag / tag / tag / PING)]}

    client.apply(client.packet_out(FRAME, [client.output(ofp.OFPP_IN_PORT)]))
    assert client.wait_event(wire.PACKET_IN).data == FRAME

    group = add_group(client, [client.output(ofp.OFPP_CONTROLLER)])
    client.apply(client.flow_mod({}, [group], cookie=5),
                 client.packet_out(FRAME, [client.output(ofp.OFPP_TABLE)]))
    assert client.wait_event(wire.PACKET_IN).cookie == (1 << 64) - 1


def test_10_sets_no_transport_port_in_icmp(ovs, virtual_switch, connect):
    bridge = ovs.add_bridge("1.3")
    client = connect(virtual_switch(bridge), "1.0")
    client.apply(client.flow_mod({}, [client.parser.OFPActionSetTpSrc(7),
                                      client.output(2)]))
    assert bridge.forward(1, FRAME) == {2: [FRAME]}


def test_only_other_controllers_hear_of_a_port_mod(ovs, virtual_switch,
                                                   connect):
    address = virtual_switch(ovs.add_bridge())
    client, other = connect(address), connect(address)
    other.barrier()
    bit = client.ofp.OFPPC_NO_FWD
    client.apply(client.parser.OFPPortMod(client, 1, client.ports()[1].hw_addr,
                                          bit, bit, 0))
    assert other.wait_event(wire.PORT_STATUS).desc.config == bit
    assert client.ports()[1].config == bit
    assert client.events == []
