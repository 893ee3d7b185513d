"""What the random requests may use: all that a subject can express."""

from dataclasses import dataclass, replace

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
    stacked_vlans: bool = True
    vlans: tuple[int, ...] = (100, 101, 3000)
    tables: int = 4
    action_set: bool = True
    group_types: tuple[str, ...] = ("ALL", "SELECT", "INDIRECT", "FF")
    meters: bool = True
    port_config: tuple[str, ...] = ("NO_RECV", "NO_FWD", "NO_PACKET_IN")
    link_changes: bool = True
    local_port: bool = True  # Whether flooding reaches the local port.
    port_counters: bool = True

    @classmethod
    def between(cls, above: str, below: str) -> "Profile":
        """For a whole switch, with these versions on its two sides."""
        profile = cls(above)
        if "1.2" in (above, below):
            profile = replace(profile, fields=FIELDS_12, meters=False)
        if "1.0" in (above, below):
            profile = replace(
                profile, fields=FIELDS_10 | {"metadata"}, settable=SETTABLE_10,
                actions=ACTIONS_10, any_mask=False, stacked_vlans=False,
                group_types=("ALL", "INDIRECT", "FF"), meters=False)
        if above == "1.0":
            profile = replace(profile, fields=FIELDS_10, tables=1,
                              group_types=(),
                              port_config=(*profile.port_config, "NO_FLOOD"))
        return profile
