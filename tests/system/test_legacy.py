"""OpenFlow 1.0's actions and NO_FLOOD on switches that lack them."""

import itertools

import pytest
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, GRE, Dot1Q, Ether

from rig import wire
from rig.address import Address
from rig.halvisor import whole_switch
from rig.ofctl import Ofctl

ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
V4 = IP(src="10.0.0.1", dst="10.0.0.2")
V6 = IPv6(src="fd00::1", dst="fd00::2")
# No ICMP: Open vSwitch takes its type and code for ports, and rewrites them.
FRAMES = [bytes(head / payload / bytes(40))
          for head in (ETHER, ETHER / Dot1Q(vlan=9, prio=2))
          for payload in (V4 / TCP(), V4 / UDP(sport=7, dport=9), V4 / GRE(),
                          V6 / TCP(), V6 / UDP(sport=7, dport=9),
                          ARP(hwsrc=ETHER.src, psrc="10.0.0.1"))]

MATCHES = ["in_port=1", "dl_vlan=9", "vlan_tci=0", "ip", "udp", "arp"]
ACTIONS = ["mod_vlan_vid:5,2", "mod_vlan_pcp:6,2", "strip_vlan,2",
           "2,strip_vlan,3,mod_vlan_vid:7,4", "mod_nw_tos:16,2",
           "mod_tp_dst:99,2,mod_vlan_vid:5,mod_tp_src:98,3", "enqueue:2:1,3"]


def in_any_order(sent):
    return {port: sorted(frames) for port, frames in sent.items()}


def tenant_of(halvisor, bridge, sliced):
    address = Address.free()
    config = whole_switch(bridge.backend(), address)
    if sliced:
        config["slices"]["tenant"]["switches"][0]["flowspace"] = [
            {"ports": "1-4"}]
    halvisor(config).wait_up()
    return address


@pytest.mark.parametrize("sliced", [False, True])
@pytest.mark.parametrize("below", wire.VERSIONS)
def test_actions_adapt_to_the_packet_as_on_a_10_switch(ovs, halvisor, below,
                                                       sliced):
    reference, bridge = ovs.add_bridge("1.0"), ovs.add_bridge(below)
    tenant = Ofctl(tenant_of(halvisor, bridge, sliced).active, "1.0")

    for match, actions in itertools.product(MATCHES, ACTIONS):
        for switch in (reference.ofctl, tenant):
            switch("del-flows")
            switch.add_flows(f"{match},actions={actions}")
        assert tenant.flows() == reference.ofctl.flows()
        for frame in FRAMES:
            reference.inject(1, frame)
            bridge.inject(1, frame)

        # On one table, some frames go by way of halvisor and come later.
        expected = reference.sent()
        sent = bridge.wait_sent(sum(map(len, expected.values())))
        assert in_any_order(sent) == in_any_order(expected), (match, actions)


@pytest.mark.parametrize("sliced", [False, True])
@pytest.mark.parametrize("below", ["1.0", "1.3"])
def test_no_flood_keeps_a_port_out_of_floods_only(ovs, halvisor, connect,
                                                  below, sliced):
    bridge = ovs.add_bridge(below, ports=3)
    address = tenant_of(halvisor, bridge, sliced)
    tenant, client = Ofctl(address.active, "1.0"), connect(address, "1.0")
    tenant.add_flows("in_port=1,actions=FLOOD", "in_port=2,actions=ALL")

    def reached(port):
        return set(bridge.forward(port, FRAMES[0])) & {1, 2, 3, 4}

    tenant("mod-port", 3, "no-flood")
    assert client.ports()[3].config == client.ofp.OFPPC_NO_FLOOD
    assert (reached(1), reached(2)) == ({2}, {1, 3})
    client.apply(client.packet_out(
        FRAMES[0], [client.output(client.ofp.OFPP_FLOOD)], in_port=1))
    assert set(bridge.wait_sent()) & {1, 2, 3} == {2}

    bridge.add_port(4)
    client.wait_for(lambda event: event.msg_type == wire.PORT_STATUS
                    and event.desc.port_no == 4)
    client.flows()
    assert reached(1) == {2, 4}
    tenant("mod-port", 3, "flood")
    assert reached(1) == {2, 3, 4}
