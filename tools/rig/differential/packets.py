"""Random packets, and matches that resemble them.

Values come from small pools, so that rules overlap and packets meet them.
"""

from random import Random
from typing import Any

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6
from scapy.layers.l2 import ARP, Dot1Q, Ether
from scapy.layers.sctp import SCTP

from rig.differential.profile import Profile

# Values by field name. In a match, a value may be a pair with its mask.
Fields = dict[str, Any]

IPV4, IPV6, ARP_TYPE, MPLS_TYPE, OTHER = 0x800, 0x86dd, 0x806, 0x8847, 0x88b5
VLAN_PRESENT = 0x1000
ANY_TAG = (VLAN_PRESENT, VLAN_PRESENT)

MACS = ("02:00:00:00:00:01", "02:00:00:00:01:02", "06:00:00:00:00:03")
IPV4S = ("10.0.0.1", "10.0.1.2", "10.1.0.3", "192.0.2.4")
IPV6S = ("2001:db8::1", "2001:db8:0:1::2", "fd00::3")
PREFIXES = ("255.0.0.0", "255.255.0.0", "255.255.255.0")
MAC_MASKS = ("ff:ff:ff:ff:ff:00", "01:00:00:00:00:00", "04:00:00:00:00:01")
IPV6_MASKS = ("ffff:ffff::", "ffff:ffff:ffff:ffff::", "::1")
SERVICES = (7, 80, 40000)

VALUES: dict[str, tuple[Any, ...]] = {
    "metadata": (0, 1, 2, 0x13),
    "eth_src": MACS, "eth_dst": (*MACS, "ff:ff:ff:ff:ff:ff"),
    "vlan_pcp": (0, 5), "ip_dscp": (0, 10, 46), "ip_ecn": (0, 1, 3),
    "ipv4_src": IPV4S, "ipv4_dst": IPV4S,
    "ipv6_src": IPV6S, "ipv6_dst": IPV6S, "ipv6_flabel": (0, 0x12345),
    "tcp_src": SERVICES, "tcp_dst": SERVICES,
    "udp_src": SERVICES, "udp_dst": SERVICES,
    "sctp_src": SERVICES, "sctp_dst": SERVICES,
    "icmpv4_type": (0, 8), "icmpv4_code": (0, 1),
    "icmpv6_type": (128, 129), "icmpv6_code": (0, 1),
    "arp_op": (1, 2), "arp_spa": IPV4S, "arp_tpa": IPV4S,
    "arp_sha": MACS, "arp_tha": MACS,
    "mpls_label": (16, 1000), "mpls_tc": (0, 3), "mpls_bos": (1,),
}
PREFIX_FIELDS = ("ipv4_src", "ipv4_dst", "arp_spa", "arp_tpa")
MASKS: dict[str, tuple[Any, ...]] = {
    "metadata": (1, 3, 0xf0), "eth_src": MAC_MASKS, "eth_dst": MAC_MASKS,
    "arp_sha": MAC_MASKS, "vlan_vid": (0x1000, 0x1ffe),
    "ipv6_src": IPV6_MASKS, "ipv6_dst": IPV6_MASKS, "ipv6_flabel": (0xff,),
    **{name: (*PREFIXES, "0.0.0.1") for name in PREFIX_FIELDS},
}

NETWORK_FIELDS = {IPV4: ("ip_", "ipv4_"), IPV6: ("ip_", "ipv6_"),
                  ARP_TYPE: ("arp_",), MPLS_TYPE: ("mpls_",)}
TRANSPORT_FIELDS = {1: "icmpv4_", 6: "tcp_", 17: "udp_", 58: "icmpv6_",
                    132: "sctp_"}
PROTOCOLS = {IPV4: (6, 6, 17, 17, 1, 132), IPV6: (6, 17, 58)}


def is_tagged(known: Fields) -> bool:
    return bool(known.get("vlan_vid"))


def implied(known: Fields) -> list[str]:
    """The fields of VALUES that any packet with 'known' has."""
    prefixes = ["eth_", *NETWORK_FIELDS.get(known.get("eth_type", 0), ())]
    if "ip_proto" in known:
        prefixes.append(TRANSPORT_FIELDS[known["ip_proto"]])
    if is_tagged(known):
        prefixes.append("vlan_")
    return [name for name in VALUES if name.startswith(tuple(prefixes))]


def random_headers(rng: Random, profile: Profile) -> Fields:
    headers = {
        "in_port": rng.choice(profile.ports),
        "vlan_vid": rng.choice((0, VLAN_PRESENT | rng.choice(profile.vlans)))
        if profile.vlans else 0,
        "eth_type": rng.choice((IPV4, IPV4, IPV4, IPV4, IPV6, ARP_TYPE,
                                MPLS_TYPE, OTHER))}
    if headers["eth_type"] in PROTOCOLS:
        headers["ip_proto"] = rng.choice([
            number for number in PROTOCOLS[headers["eth_type"]]
            if number in profile.protocols])
    for name in ("metadata", *implied(headers)):
        headers[name] = rng.choice(VALUES[name])
    return headers


def vary(rng: Random, profile: Profile, headers: Fields) -> Fields:
    """A packet that is the same, or nearly."""
    varied = dict(headers)
    for name in rng.sample(implied(headers), rng.choice((0, 0, 1, 2))):
        varied[name] = rng.choice(VALUES[name])
    if rng.random() < 0.3:
        varied["in_port"] = rng.choice(profile.ports)
    return varied


def _masks(profile: Profile, name: str) -> tuple[Any, ...]:
    if profile.any_mask or name == "metadata":
        return MASKS.get(name, ())
    return PREFIXES if name in PREFIX_FIELDS else ()


def random_match(rng: Random, profile: Profile, headers: Fields) -> Fields:
    """Some of the packet's fields, with their prerequisites."""
    match = {}
    for name, chance in ("in_port", 0.3), ("vlan_vid", 0.4), ("eth_type", 0.7):
        if rng.random() < chance:
            match[name] = headers[name]
    if "eth_type" in match and "ip_proto" in headers and rng.random() < 0.6:
        match["ip_proto"] = headers["ip_proto"]
    density = rng.choice((0.1, 0.2, 0.5))
    for name in ("metadata", *implied(match)):
        if rng.random() < density:
            match[name] = headers[name]
    for name, value in match.items():
        masks = _masks(profile, name)
        if masks and (value or name != "vlan_vid") and rng.random() < 0.4:
            match[name] = (value, rng.choice(masks))
    if "vlan_pcp" in match and rng.random() < 0.5:
        match["vlan_vid"] = ANY_TAG
    return {name: match[name] for name in match if name in profile.fields}


def exact_match(profile: Profile, headers: Fields) -> Fields:
    """For TCP or UDP over IPv4, 1.0 ranks this above any other rule."""
    return {name: headers[name] for name in headers if name in profile.fields}


def _transport(h: Fields) -> Any:
    if h["ip_proto"] == 1:
        return ICMP(type=h["icmpv4_type"], code=h["icmpv4_code"])
    if h["ip_proto"] == 58:
        return ICMPv6EchoRequest(type=h["icmpv6_type"], code=h["icmpv6_code"])
    prefix = TRANSPORT_FIELDS[h["ip_proto"]]
    layer = {6: TCP, 17: UDP, 132: SCTP}[h["ip_proto"]]
    return layer(sport=h[prefix + "src"], dport=h[prefix + "dst"])


def _network(h: Fields, ttl: int) -> Any:
    if h["eth_type"] == ARP_TYPE:
        return ARP(op=h["arp_op"], psrc=h["arp_spa"], pdst=h["arp_tpa"],
                   hwsrc=h["arp_sha"], hwdst=h["arp_tha"])
    if h["eth_type"] == MPLS_TYPE:
        return (MPLS(label=h["mpls_label"], cos=h["mpls_tc"], s=1, ttl=ttl)
                / IP(src=IPV4S[0], dst=IPV4S[1]) / UDP(sport=7, dport=80))
    if h["eth_type"] == OTHER:
        return b""
    tos = h["ip_dscp"] << 2 | h["ip_ecn"]
    if h["eth_type"] == IPV4:
        network = IP(src=h["ipv4_src"], dst=h["ipv4_dst"], tos=tos, ttl=ttl)
    else:
        network = IPv6(src=h["ipv6_src"], dst=h["ipv6_dst"], tc=tos, hlim=ttl,
                       fl=h["ipv6_flabel"])
    return network / _transport(h)


def random_frame(rng: Random, headers: Fields) -> bytes:
    frame = Ether(src=headers["eth_src"], dst=headers["eth_dst"])
    if is_tagged(headers):
        frame /= Dot1Q(vlan=headers["vlan_vid"] & 0xfff,
                       prio=headers["vlan_pcp"])
    frame.lastlayer().type = headers["eth_type"]
    payload = rng.randbytes(rng.choice((48, 200)))
    ttl = rng.choice((64, 64, 64, 2, 1))
    return bytes(frame / _network(headers, ttl) / payload)
