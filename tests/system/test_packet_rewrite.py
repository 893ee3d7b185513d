"""halvisor runs a packet-out's actions itself. The frames that it makes must be
those that Open vSwitch makes, and those that Scapy builds from scratch."""

import pytest
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_Router_Alert
from scapy.layers.inet6 import (ICMPv6EchoRequest, ICMPv6ND_NA, ICMPv6ND_NS,
                                ICMPv6NDOptDstLLAddr, ICMPv6NDOptSrcLLAddr,
                                IPv6, IPv6ExtHdrHopByHop, IPv6ExtHdrRouting)
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.layers.sctp import SCTP, SCTPChunkData

MAC = "02:aa:bb:cc:dd:ee"
ETH = Ether(dst="02:00:00:00:00:01", src="02:00:00:00:00:02")
V4 = IP(src="10.0.0.1", dst="10.0.0.2", tos=0x2d, ttl=9)
V4_OPTIONS = IP(src="10.0.0.1", dst="10.0.0.2",
                options=[IPOption_Router_Alert()])
V6 = IPv6(src="2001:db8::1", dst="2001:db8::2", tc=0x2d, fl=0x12345, hlim=9)
DATA = b"an odd number of bytes, and enough of them."

FRAMES = {
    "tcp4": ETH / V4_OPTIONS / TCP() / DATA,
    "udp4": ETH / V4 / UDP(sport=7, dport=9) / DATA,
    "unchecked_udp4": ETH / V4 / UDP(sport=7, dport=9, chksum=0) / DATA,
    "sctp4": ETH / V4 / SCTP() / SCTPChunkData(data=DATA),
    "icmp4": ETH / V4 / ICMP() / DATA,
    "tagged": ETH / Dot1Q(vlan=5, prio=3) / V4 / TCP() / DATA,
    "stacked": ETH / Dot1AD(vlan=4) / Dot1Q(vlan=5) / V4 / TCP() / DATA,
    "tcp6": ETH / V6 / IPv6ExtHdrHopByHop() / TCP() / DATA,
    "udp6": ETH / V6 / UDP(sport=7, dport=9) / DATA,
    "routed6": ETH / V6 / IPv6ExtHdrRouting(addresses=["2001:db8::7"]) / TCP(),
    "sctp6": ETH / V6 / SCTP() / SCTPChunkData(data=DATA),
    "icmp6": ETH / V6 / ICMPv6EchoRequest(data=DATA),
    "solicit": ETH / V6 / ICMPv6ND_NS() / ICMPv6NDOptSrcLLAddr(),
    "advert": ETH / V6 / ICMPv6ND_NA() / ICMPv6NDOptDstLLAddr(),
    "arp": ETH / ARP(hwsrc=ETH.src, psrc="10.0.0.1") / DATA,
    "mpls": ETH / MPLS(label=77, cos=5, ttl=30) / V4 / TCP() / DATA,
}

# Each field's new value, and where Scapy keeps it.
FIELDS = [
    ("eth_dst", MAC, Ether, "dst", MAC),
    ("eth_src", MAC, Ether, "src", MAC),
    ("ipv4_src", "192.0.2.255", IP, "src", "192.0.2.255"),
    ("ipv4_dst", "255.254.0.3", IP, "dst", "255.254.0.3"),
    ("ipv6_src", "2001:db8:ff::fe", IPv6, "src", "2001:db8:ff::fe"),
    ("ipv6_dst", "2001:db8:1::ffff", IPv6, "dst", "2001:db8:1::ffff"),
    ("ipv6_flabel", 0xfedcb, IPv6, "fl", 0xfedcb),
    ("ip_dscp", 63, IPv6, "tc", 0xfd),
    ("ip_ecn", 2, IPv6, "tc", 0x2e),
    ("tcp_src", 0xfffe, TCP, "sport", 0xfffe),
    ("tcp_dst", 1, TCP, "dport", 1),
    ("udp_src", 0xfffe, UDP, "sport", 0xfffe),
    ("udp_dst", 1, UDP, "dport", 1),
    ("sctp_src", 0xfffe, SCTP, "sport", 0xfffe),
    ("sctp_dst", 1, SCTP, "dport", 1),
    ("icmpv4_type", 0, ICMP, "type", 0),
    ("icmpv4_code", 7, ICMP, "code", 7),
    ("icmpv6_code", 7, ICMPv6EchoRequest, "code", 7),
    ("ipv6_nd_target", "fe80::9", ICMPv6ND_NS, "tgt", "fe80::9"),
    ("ipv6_nd_sll", MAC, ICMPv6NDOptSrcLLAddr, "lladdr", MAC),
    ("ipv6_nd_tll", MAC, ICMPv6NDOptDstLLAddr, "lladdr", MAC),
    ("arp_op", 2, ARP, "op", 2),
    ("arp_spa", "192.0.2.1", ARP, "psrc", "192.0.2.1"),
    ("arp_tpa", "192.0.2.2", ARP, "pdst", "192.0.2.2"),
    ("arp_sha", MAC, ARP, "hwsrc", MAC),
    ("arp_tha", MAC, ARP, "hwdst", MAC),
    ("mpls_label", 0xabcde, MPLS, "label", 0xabcde),
    ("mpls_tc", 2, MPLS, "cos", 2),
]


@pytest.fixture
def rewriters(ovs, virtual_switch, connect):
    """rewriters(version) returns halvisor's and Open vSwitch's own."""
    def start(version):
        def rewriter(bridge, address):
            client = connect(address, version)

            def rewrite(frame, make_actions):
                actions = [*make_actions(client.parser), client.output(1)]
                client.apply(client.packet_out(frame, actions))
                return bridge.wait_sent()[1][0].hex()
            return rewrite

        behind, plain = ovs.add_bridge(ports=1), ovs.add_bridge(version)
        return (rewriter(behind, virtual_switch(behind)),
                rewriter(plain, plain.address))

    return start


def test_set_field_agrees_with_scapy(rewriters):
    ours, _ = rewriters("1.3")
    for field, value, layer, attribute, new in FIELDS:
        names = [name for name, frame in FRAMES.items() if layer in frame
                 and (name != "mpls" or layer in (Ether, MPLS))]
        assert names
        for name in names:
            expected = FRAMES[name].copy()
            setattr(expected[layer], attribute, new)
            got = ours(FRAMES[name],
                       lambda p: [p.OFPActionSetField(**{field: value})])
            assert got == bytes(expected).hex(), (field, name)


def test_actions_agree_with_open_vswitch(rewriters):
    ours, theirs = rewriters("1.3")
    ip = ["tcp4", "udp4", "icmp4", "tagged", "tcp6", "icmp6"]
    cases = [
        (ip, lambda p: [p.OFPActionSetField(ip_dscp=63),
                        p.OFPActionSetField(ip_ecn=2)]),
        (ip, lambda p: [p.OFPActionDecNwTtl()]),
        (ip, lambda p: [p.OFPActionSetNwTtl(200)]),
        (ip + ["arp", "mpls"], lambda p: [p.OFPActionPushMpls(0x8847)]),
        (["mpls"], lambda p: [p.OFPActionPopMpls(0x0800)]),
        (["mpls"], lambda p: [p.OFPActionDecMplsTtl()]),
        (["mpls"], lambda p: [p.OFPActionSetMplsTtl(200)]),
        (["udp4", "arp"], lambda p: [p.OFPActionPushVlan(0x88a8)]),
        (["tagged", "stacked"], lambda p: [p.OFPActionPopVlan()]),
        (["tagged", "stacked"], lambda p: [
            p.OFPActionSetField(vlan_vid=0x1ffe),
            p.OFPActionSetField(vlan_pcp=7)]),
    ]
    for number, (names, actions) in enumerate(cases):
        for name in names:
            frame = FRAMES[name]
            assert ours(frame, actions) == theirs(frame, actions), \
                (number, name)


def test_openflow_10_actions_agree_with_open_vswitch(rewriters):
    ours, theirs = rewriters("1.0")
    cases = [
        lambda p: [p.OFPActionVlanVid(9)],
        lambda p: [p.OFPActionVlanPcp(6)],
        lambda p: [p.OFPActionStripVlan()],
        lambda p: [p.OFPActionSetNwSrc("192.0.2.1")],
        lambda p: [p.OFPActionSetNwDst("192.0.2.2")],
        lambda p: [p.OFPActionSetNwTos(0xfc)],
        lambda p: [p.OFPActionSetTpSrc(11), p.OFPActionSetTpDst(12)],
    ]
    for number, actions in enumerate(cases):
        for name in ["tcp4", "udp4", "unchecked_udp4", "tagged", "udp6"]:
            frame = FRAMES[name]
            assert ours(frame, actions) == theirs(frame, actions), \
                (number, name)
