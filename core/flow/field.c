#include "core/flow/field.h"

enum field_id
field_by_name(const char *name)
{
    FIELDS_FOR_EACH (id, ALL_FIELDS) {
        if (!strcmp(fields[id].name, name)) {
            return id;
        }
    }
    return N_FIELDS;
}

uint64_t
fields_with_flag(enum field_flags flag)
{
    uint64_t set = 0;
    FIELDS_FOR_EACH (id, ALL_FIELDS) {
        if (fields[id].flags & flag) {
            set |= BIT(id);
        }
    }
    return set;
}

const uint8_t *
field_full_mask(enum field_id id)
{
    static struct flow full;
    if (!full.words[0]) {
        FIELDS_FOR_EACH (each, low_bits(N_FIELDS)) {
            const struct field *field = &fields[each];
            uint8_t *last = &full.bytes[field->offset + field->size - 1];
            for (int bit = 0; bit < field->n_bits; bit++) {
                last[-(bit / 8)] |= 1 << (bit % 8);
            }
        }
    }
    return flow_bytes(&full, id);
}

bool
flow_has_field(const struct flow *flow, enum field_id id)
{
    uint16_t type = flow_get(flow, FIELD_ETH_TYPE);
    uint8_t protocol = flow_get(flow, FIELD_IP_PROTO);
    uint8_t icmpv6_type = flow_get(flow, FIELD_ICMPV6_TYPE);
    bool ip = type == ETH_TYPE_IPV4 || type == ETH_TYPE_IPV6;
    bool icmpv6 = type == ETH_TYPE_IPV6 && protocol == IP_PROTO_ICMPV6;

    switch ((enum prerequisite)fields[id].prerequisite) {
    case NEEDS_NONE:
        return true;
    case NEEDS_IN_PORT:
        return flow_get(flow, FIELD_IN_PORT) != 0;
    case NEEDS_VLAN:
        return flow_get(flow, FIELD_VLAN_VID) != 0;
    case NEEDS_IP:
        return ip;
    case NEEDS_IPV4:
        return type == ETH_TYPE_IPV4;
    case NEEDS_IPV6:
        return type == ETH_TYPE_IPV6;
    case NEEDS_TCP:
        return ip && protocol == IP_PROTO_TCP;
    case NEEDS_UDP:
        return ip && protocol == IP_PROTO_UDP;
    case NEEDS_SCTP:
        return ip && protocol == IP_PROTO_SCTP;
    case NEEDS_ICMPV4:
        return type == ETH_TYPE_IPV4 && protocol == IP_PROTO_ICMPV4;
    case NEEDS_ICMPV6:
        return icmpv6;
    case NEEDS_ND:
        return icmpv6 && (icmpv6_type == ICMPV6_ND_SOLICIT ||
                          icmpv6_type == ICMPV6_ND_ADVERT);
    case NEEDS_ND_SOLICIT:
        return icmpv6 && icmpv6_type == ICMPV6_ND_SOLICIT;
    case NEEDS_ND_ADVERT:
        return icmpv6 && icmpv6_type == ICMPV6_ND_ADVERT;
    case NEEDS_ARP:
        return type == ETH_TYPE_ARP;
    case NEEDS_MPLS:
        return type == ETH_TYPE_MPLS || type == ETH_TYPE_MPLS_MULTICAST;
    case NEEDS_PBB:
        return type == ETH_TYPE_PBB;
    }
    return false;
}
