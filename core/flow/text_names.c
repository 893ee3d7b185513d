#include "core/flow/text_names.h"

#include <strings.h>

/* The more specific come first. */
static const struct shorthand shorthands[] = {
    {"icmp", ETH_TYPE_IPV4, IP_PROTO_ICMPV4},
    {"tcp", ETH_TYPE_IPV4, IP_PROTO_TCP},
    {"udp", ETH_TYPE_IPV4, IP_PROTO_UDP},
    {"sctp", ETH_TYPE_IPV4, IP_PROTO_SCTP},
    {"icmp6", ETH_TYPE_IPV6, IP_PROTO_ICMPV6},
    {"tcp6", ETH_TYPE_IPV6, IP_PROTO_TCP},
    {"udp6", ETH_TYPE_IPV6, IP_PROTO_UDP},
    {"sctp6", ETH_TYPE_IPV6, IP_PROTO_SCTP},
    {"ip", ETH_TYPE_IPV4, 0},
    {"ipv4", ETH_TYPE_IPV4, 0},
    {"ipv6", ETH_TYPE_IPV6, 0},
    {"arp", ETH_TYPE_ARP, 0},
    {"mpls", ETH_TYPE_MPLS, 0},
    {"mplsm", ETH_TYPE_MPLS_MULTICAST, 0},
};

/* NULL where it is the OXM name. */
static const struct {
    const char *in_match;
    const char *in_set;
} ofctl_names[N_FIELDS] = {
    [FIELD_ETH_DST] = {"dl_dst", NULL},
    [FIELD_ETH_SRC] = {"dl_src", NULL},
    [FIELD_ETH_TYPE] = {"dl_type", NULL},
    [FIELD_VLAN_PCP] = {"dl_vlan_pcp", NULL},
    [FIELD_IP_ECN] = {"nw_ecn", "nw_ecn"},
    [FIELD_IP_PROTO] = {"nw_proto", "nw_proto"},
    [FIELD_IPV4_SRC] = {"nw_src", "ip_src"},
    [FIELD_IPV4_DST] = {"nw_dst", "ip_dst"},
    [FIELD_TCP_SRC] = {"tp_src", NULL},
    [FIELD_TCP_DST] = {"tp_dst", NULL},
    [FIELD_UDP_SRC] = {"tp_src", NULL},
    [FIELD_UDP_DST] = {"tp_dst", NULL},
    [FIELD_SCTP_SRC] = {"tp_src", NULL},
    [FIELD_SCTP_DST] = {"tp_dst", NULL},
    [FIELD_ICMPV4_TYPE] = {"icmp_type", "icmp_type"},
    [FIELD_ICMPV4_CODE] = {"icmp_code", "icmp_code"},
    [FIELD_IPV6_FLABEL] = {"ipv6_label", "ipv6_label"},
    [FIELD_IPV6_ND_TARGET] = {"nd_target", "nd_target"},
    [FIELD_IPV6_ND_SLL] = {"nd_sll", "nd_sll"},
    [FIELD_IPV6_ND_TLL] = {"nd_tll", "nd_tll"},
    [FIELD_TUNNEL_ID] = {"tun_id", "tun_id"},
};

static const struct {
    const char *name;
    uint32_t port;
} reserved_ports[] = {
    {"IN_PORT", PORT_IN_PORT}, {"TABLE", PORT_TABLE},
    {"NORMAL", PORT_NORMAL},   {"FLOOD", PORT_FLOOD},
    {"ALL", PORT_ALL},         {"CONTROLLER", PORT_CONTROLLER},
    {"LOCAL", PORT_LOCAL},     {"ANY", PORT_ANY},
};

const struct shorthand *
shorthand_by_name(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(shorthands); i++) {
        if (!strcmp(shorthands[i].name, name)) {
            return &shorthands[i];
        }
    }
    return NULL;
}

const struct shorthand *
shorthand_for_match(const struct match *match)
{
    if (!match_is_exact(match, FIELD_ETH_TYPE)) {
        return NULL;
    }
    uint64_t protocol = match_is_exact(match, FIELD_IP_PROTO)
                            ? flow_get(&match->value, FIELD_IP_PROTO)
                            : 0;
    for (size_t i = 0; i < ARRAY_SIZE(shorthands); i++) {
        const struct shorthand *each = &shorthands[i];
        if (each->eth_type == flow_get(&match->value, FIELD_ETH_TYPE) &&
            (!each->ip_proto || each->ip_proto == protocol)) {
            return each;
        }
    }
    return NULL;
}

const char *
field_match_name(enum field_id id)
{
    const char *name = ofctl_names[id].in_match;
    return name ? name : fields[id].name;
}

const char *
field_set_name(enum field_id id)
{
    const char *name = ofctl_names[id].in_set;
    return name ? name : fields[id].name;
}

enum field_id
field_by_any_name(const char *name)
{
    FIELDS_FOR_EACH (id, ALL_FIELDS) {
        if (!strcmp(name, field_match_name(id)) ||
            !strcmp(name, field_set_name(id))) {
            return id;
        }
    }
    return field_by_name(name);
}

const char *
port_reserved_name(uint32_t port)
{
    for (size_t i = 0; i < ARRAY_SIZE(reserved_ports); i++) {
        if (reserved_ports[i].port == port) {
            return reserved_ports[i].name;
        }
    }
    return NULL;
}

uint32_t
port_by_reserved_name(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(reserved_ports); i++) {
        if (!strcasecmp(reserved_ports[i].name, name)) {
            return reserved_ports[i].port;
        }
    }
    return 0;
}

const char *
group_type_name(enum group_type type)
{
    static const char *const names[N_GROUP_TYPES] = {
        [GROUP_ALL] = "all",
        [GROUP_SELECT] = "select",
        [GROUP_INDIRECT] = "indirect",
        [GROUP_FAST_FAILOVER] = "ff",
    };
    return names[type];
}
