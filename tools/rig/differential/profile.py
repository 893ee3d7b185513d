"""What the random requests may use: all that a subject can express."""

from dataclasses import dataclass, replace
from random import Random

# Fields and actions have OpenFlow 1.3's names, whatever the version.
FIELDS_10 = frozenset("""
    in_port eth_src eth_dst eth_type vlan_vid vlan_pcp ip_dscp ip_proto
    ipv4_src ipv4_dst tcp_src tcp_dst udp_src udp_dst icmpv4_type icmpv4_code
    arp_op arp_spa arp_tpa""".split())
FIELDS_12 = FIELDS_10 | frozenset("""
    metadata ip_ecn sctp_src sctp_dst arp_sha arp_tha ipv6_src ipv6_dst
    ipv6_flabel icmpv6_type icmpv6_code mpls_label mpls_tc""".split())
FIELDS_13 = FIELDS_12 | {"mpls_bos"}

SETTABLE_10 = frozenset("""
    eth_src eth_dst vlan_vid vlan_pcp ip_dscp ipv4_src ipv4_dst tcp_src tcp_dst
    udp_src udp_dst""".split())
SETTABLE_12 = SETTABLE_10 | frozenset("""
    ip_ecn icmpv4_type icmpv4_code arp_op arp_spa arp_tpa arp_sha arp_tha
    ipv6_src ipv6_dst ipv6_flabel mpls_label mpls_tc""".split())

ACTIONS_10 = frozenset("set_field set_queue push_vlan pop_vlan".split())
ACTIONS_12 = ACTIONS_10 | frozenset("""
    push_mpls pop_mpls set_mpls_ttl dec_mpls_ttl set_nw_ttl
    dec_nw_ttl""".split())


@dataclass(frozen=True)
class Profile:
    version: str  # What the controller speaks.
    ports: tuple[int, ...] = (1, 2, 3, 4)
    fields: frozenset[str] = FIELDS_13
    settable: frozenset[str] = SETTABLE_12
    actions: frozenset[str] = ACTIONS_12
    any_mask: bool = True  # If not, only IPv4 prefixes and metadata.
    protocols: tuple[int, ...] = (6, 17, 1, 58, 132)
    stacked_vlans: bool = True
    vlans: tuple[int, ...] = (100, 101, 3000)
    tables: int = 4
    action_set: bool = True
    later_misses: bool = True  # If not, tables after 0 keep a table-miss entry.
    deep_packet_outs: bool = True  # Into the tables and groups.
    in_port_output: bool = True  # If not, packet-outs may have no real port.
    group_types: tuple[str, ...] = ("ALL", "SELECT", "INDIRECT", "FF")
    meters: bool = True
    port_config: tuple[str, ...] = ("NO_RECV", "NO_FWD", "NO_PACKET_IN")
    link_changes: bool = True
    local_port: bool = True  # Whether flooding reaches the local port.
    port_counters: bool = True
    uncounted_ports: tuple[int, ...] = ()  # While they have NO_RECV.

    # Before 1.3 a device does not say which rule sent a packet-in, and halvisor
    # can tell only if the packet is as the rule matched it.
    late_packet_ins: bool = True

    @classmethod
    def between(cls, above: str, below: str) -> "Profile":
        """For a whole switch, with these versions on its two sides."""
        profile = cls(above, late_packet_ins=below == "1.3")
        if "1.2" in (above, below):
            profile = replace(profile, fields=FIELDS_12, meters=False)
        if "1.0" in (above, below):
            profile = replace(
                profile, fields=FIELDS_10, settable=SETTABLE_10,
                actions=ACTIONS_10, any_mask=False, stacked_vlans=False,
                tables=1, action_set=False, group_types=(), meters=False)
        if above == "1.0":
            profile = replace(profile,
                              port_config=(*profile.port_config, "NO_FLOOD"))
        elif below == "1.0":  # It has no queue for a flood.
            profile = replace(profile, actions=profile.actions - {"set_queue"})
        return profile


def narrow(rng: Random, profile: Profile) -> Profile:
    """Of features that Open vSwitch cannot combine, picks some for one run."""
    if rng.random() < 0.4:  # Departure.IN_PORT_CONTROLLER
        profile = replace(profile, in_port_output=False)
    if profile.version == "1.0":  # Departure.TRANSPORT_PORTS_IN_10
        if rng.random() < 0.6:
            return replace(profile, protocols=(6, 17))
        return replace(profile,
                       settable=profile.settable - {"tcp_src", "tcp_dst"})

    # Departure.RECIRCULATED_ACTION_SET, Departure.RESIZED_PACKET_BYTES,
    # Departure.MISS_AFTER_RECIRCULATION
    if rng.random() < 0.25:
        return replace(profile, action_set=False, deep_packet_outs=False,
                       later_misses=profile.version == "1.3")
    profile = replace(
        profile, actions=profile.actions - {"pop_mpls"},
        group_types=tuple(t for t in profile.group_types if t != "SELECT"))

    # Departure.ACTION_SET_AFTER_MISS
    action_set = profile.action_set and rng.random() < 0.7
    profile = replace(profile, action_set=action_set,
                      later_misses=not action_set)

    # halvisor runs packet-outs itself, and by the specification.
    if rng.random() < 0.5:
        return replace(profile, deep_packet_outs=False)
    # Departure.THREE_VLAN_TAGS, Departure.LATE_PACKET_IN_COOKIE
    return replace(profile, stacked_vlans=False, late_packet_ins=False)
