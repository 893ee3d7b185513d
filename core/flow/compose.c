#include "core/flow/compose.h"

#include "core/flow/packet_layout.h"

enum {
    ETH_TYPE_EXPERIMENTAL = 0x88b5,
    IP_PROTO_EXPERIMENTAL = 253,
    DEFAULT_TTL = 64,
    MIN_FRAME_SIZE = 60,
};

static void
put_field(struct buffer *out, const struct flow *flow, enum field_id id)
{
    buffer_put(out, flow_bytes(flow, id), fields[id].size);
}

/* The fields from 'first' to 'last', which the header has in that order. */
static void
put_fields(struct buffer *out, const struct flow *flow, enum field_id first,
           enum field_id last)
{
    for (enum field_id id = first; id <= last; id++) {
        put_field(out, flow, id);
    }
}

static void
put_icmpv6(struct buffer *out, const struct flow *flow)
{
    put_fields(out, flow, FIELD_ICMPV6_TYPE, FIELD_ICMPV6_CODE);
    buffer_put_zeros(out, 6);
    if (flow_has_field(flow, FIELD_IPV6_ND_TARGET)) {
        bool solicits = flow_has_field(flow, FIELD_IPV6_ND_SLL);
        put_field(out, flow, FIELD_IPV6_ND_TARGET);
        buffer_put_u8(out, solicits ? 1 : 2); /* The option, and its size. */
        buffer_put_u8(out, 1);
        put_field(out, flow, solicits ? FIELD_IPV6_ND_SLL : FIELD_IPV6_ND_TLL);
    }
}

static void
put_transport(struct buffer *out, const struct flow *flow)
{
    if (flow_has_field(flow, FIELD_TCP_SRC)) {
        put_fields(out, flow, FIELD_TCP_SRC, FIELD_TCP_DST);
        buffer_put_zeros(out, 8);
        buffer_put_u8(out, 5 << 4); /* Words of header. */
        buffer_put_zeros(out, 7);
    } else if (flow_has_field(flow, FIELD_UDP_SRC)) {
        put_fields(out, flow, FIELD_UDP_SRC, FIELD_UDP_DST);
        buffer_put_u16(out, 8);
        buffer_put_u16(out, 0);
    } else if (flow_has_field(flow, FIELD_SCTP_SRC)) {
        put_fields(out, flow, FIELD_SCTP_SRC, FIELD_SCTP_DST);
        buffer_put_zeros(out, 8);
    } else if (flow_has_field(flow, FIELD_ICMPV4_TYPE)) {
        put_fields(out, flow, FIELD_ICMPV4_TYPE, FIELD_ICMPV4_CODE);
        buffer_put_zeros(out, 6);
    } else if (flow_has_field(flow, FIELD_ICMPV6_TYPE)) {
        put_icmpv6(out, flow);
    }
}

static void
put_ip(struct buffer *out, const struct flow *flow)
{
    struct buffer payload = {0};
    put_transport(&payload, flow);
    uint32_t tos =
        flow_get(flow, FIELD_IP_DSCP) << 2 | flow_get(flow, FIELD_IP_ECN);
    if (flow_has_field(flow, FIELD_IPV4_SRC)) {
        buffer_put_u16(out, 0x4500 | tos);
        buffer_put_u16(out, IPV4_HEADER_SIZE + payload.size);
        buffer_put_u32(out, 0);
        buffer_put_u8(out, DEFAULT_TTL);
        put_field(out, flow, FIELD_IP_PROTO);
        buffer_put_u16(out, 0);
        put_fields(out, flow, FIELD_IPV4_SRC, FIELD_IPV4_DST);
    } else {
        buffer_put_u32(out,
                       6 << 28 | tos << 20 | flow_get(flow, FIELD_IPV6_FLABEL));
        buffer_put_u16(out, payload.size);
        put_field(out, flow, FIELD_IP_PROTO);
        buffer_put_u8(out, DEFAULT_TTL);
        put_fields(out, flow, FIELD_IPV6_SRC, FIELD_IPV6_DST);
    }
    buffer_put(out, payload.data, payload.size);
    buffer_free(&payload);
}

static void
put_arp(struct buffer *out, const struct flow *flow)
{
    buffer_put_u16(out, 1); /* Ethernet. */
    buffer_put_u16(out, ETH_TYPE_IPV4);
    buffer_put_u8(out, ETH_ADDRESS_SIZE);
    buffer_put_u8(out, fields[FIELD_ARP_SPA].size);
    put_field(out, flow, FIELD_ARP_OP);
    put_field(out, flow, FIELD_ARP_SHA);
    put_field(out, flow, FIELD_ARP_SPA);
    put_field(out, flow, FIELD_ARP_THA);
    put_field(out, flow, FIELD_ARP_TPA);
}

static void
put_labels(struct buffer *out, const struct flow *flow)
{
    bool is_last = flow_get(flow, FIELD_MPLS_BOS);
    buffer_put_u32(out, flow_get(flow, FIELD_MPLS_LABEL) << MPLS_LABEL_SHIFT |
                            flow_get(flow, FIELD_MPLS_TC) << MPLS_TC_SHIFT |
                            is_last << MPLS_BOS_SHIFT | DEFAULT_TTL);
    if (!is_last) {
        buffer_put_u32(out, 1 << MPLS_BOS_SHIFT | DEFAULT_TTL);
    }
}

static void
put_frame(struct buffer *out, const struct flow *flow)
{
    put_fields(out, flow, FIELD_ETH_DST, FIELD_ETH_SRC);
    if (flow_get(flow, FIELD_VLAN_VID)) {
        buffer_put_u16(out, ETH_TYPE_VLAN);
        buffer_put_u16(out,
                       flow_get(flow, FIELD_VLAN_PCP) << VLAN_PCP_SHIFT |
                           (flow_get(flow, FIELD_VLAN_VID) & VLAN_ID_MASK));
    }
    put_field(out, flow, FIELD_ETH_TYPE);
    if (flow_has_field(flow, FIELD_IP_PROTO)) {
        put_ip(out, flow);
    } else if (flow_has_field(flow, FIELD_ARP_OP)) {
        put_arp(out, flow);
    } else if (flow_has_field(flow, FIELD_MPLS_LABEL)) {
        put_labels(out, flow);
    } else if (flow_has_field(flow, FIELD_PBB_ISID)) {
        buffer_put_u32(out, flow_get(flow, FIELD_PBB_ISID));
    }
    buffer_put_zeros(out, MIN_FRAME_SIZE - MIN(out->size, MIN_FRAME_SIZE));
}

static void
set_default(struct match *match, enum field_id id, uint64_t value)
{
    if (!match_has(match, id) && match_implies_field(match, id)) {
        match_set(match, id, value);
    }
}

struct error *
frame_compose(const struct match *wanted, struct buffer *frame)
{
    struct match match = *wanted;
    set_default(&match, FIELD_ETH_TYPE, ETH_TYPE_EXPERIMENTAL);
    set_default(&match, FIELD_IP_PROTO, IP_PROTO_EXPERIMENTAL);
    set_default(&match, FIELD_MPLS_BOS, 1);
    put_frame(frame, &match.value);

    struct flow flow;
    packet_parse(frame->data, frame->size, &flow);
    uint64_t not_in_frames = BIT(FIELD_IN_PORT) | BIT(FIELD_IN_PHY_PORT) |
                             BIT(FIELD_METADATA) | BIT(FIELD_TUNNEL_ID);
    FIELDS_FOR_EACH (id, match_fields(wanted) & ~not_in_frames) {
        struct match one = {0};
        match_set_bytes(&one, id, flow_bytes(&wanted->value, id),
                        flow_bytes(&wanted->mask, id));
        if (!match_accepts(&one, &flow)) {
            return error_new(0, "no frame can be made with that %s",
                             fields[id].name);
        }
    }
    return NULL;
}
