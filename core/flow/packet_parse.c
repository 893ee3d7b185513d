#include "core/base/cursor.h"
#include "core/flow/packet_layout.h"

enum {
    ETH_TYPE_MIN = 0x0600, /* Anything less is an 802.3 length. */
    SNAP_HEADER_SIZE = 8,
    ARP_SIZE = 28,
    SCTP_HEADER_SIZE = 12,
    ICMP_HEADER_SIZE = 8,
    ND_OPTION_UNIT = 8,
    ND_OPTION_SOURCE = 1,
    ND_OPTION_TARGET = 2,
    IPV4_MORE_FRAGMENTS = 0x2000,
    IPV4_FRAGMENT_OFFSET = 0x1fff,
    IPV6_MORE_FRAGMENTS = 0x0001,
    IPV6_FRAGMENT_OFFSET = 0xfff8,
    IPV6_EXTENSION_UNIT = 8,
};

enum {
    IP_PROTO_HOP_BY_HOP = 0,
    IP_PROTO_IPV4 = 4,
    IP_PROTO_IPV6 = 41,
    IP_PROTO_ROUTING = 43,
    IP_PROTO_FRAGMENT = 44,
    IP_PROTO_ESP = 50,
    IP_PROTO_AUTH = 51,
    IP_PROTO_NO_NEXT = 59,
    IP_PROTO_DESTINATION = 60,
};

/* The bits of ipv6_exthdr. */
enum {
    EXTHDR_NO_NEXT = 1 << 0,
    EXTHDR_ESP = 1 << 1,
    EXTHDR_AUTH = 1 << 2,
    EXTHDR_DESTINATION = 1 << 3,
    EXTHDR_FRAGMENT = 1 << 4,
    EXTHDR_ROUTING = 1 << 5,
    EXTHDR_HOP_BY_HOP = 1 << 6,
    EXTHDR_REPEATED = 1 << 7,
    EXTHDR_OUT_OF_ORDER = 1 << 8,
};

struct parser {
    struct cursor cursor;
    const uint8_t *frame;
    struct flow *flow;
    struct packet_layout *layout;
    bool reads_first_fragments;
};

static inline size_t
offset_of(const struct parser *parser, const uint8_t *bytes)
{
    return bytes - parser->frame;
}

/* A message with a broken or repeated option has no fields at all. */
static void
parse_neighbor_discovery(struct parser *parser, bool solicit)
{
    struct cursor *cursor = &parser->cursor;
    const uint8_t *target =
        cursor_take(cursor, fields[FIELD_IPV6_ND_TARGET].size);
    if (!target) {
        return;
    }

    const uint8_t *addresses[ND_OPTION_TARGET + 1] = {0};
    while (cursor->left >= ND_OPTION_UNIT) {
        uint8_t type = cursor_u8(cursor);
        size_t size = (size_t)cursor_u8(cursor) * ND_OPTION_UNIT;
        const uint8_t *body = size ? cursor_take(cursor, size - 2) : NULL;
        if (!body) {
            break;
        }
        if ((type == ND_OPTION_SOURCE || type == ND_OPTION_TARGET) &&
            size == ND_OPTION_UNIT) {
            if (addresses[type]) {
                return;
            }
            addresses[type] = body;
        }
    }

    parser->layout->nd_target = offset_of(parser, target);
    flow_set_bytes(parser->flow, FIELD_IPV6_ND_TARGET, target);
    const uint8_t *address =
        addresses[solicit ? ND_OPTION_SOURCE : ND_OPTION_TARGET];
    if (address) {
        parser->layout->nd_address = offset_of(parser, address);
        flow_set_bytes(parser->flow,
                       solicit ? FIELD_IPV6_ND_SLL : FIELD_IPV6_ND_TLL,
                       address);
    }
}

/* Every transport header starts with two fields, which have adjacent ids. */
static inline const uint8_t *
parse_field_pair(struct parser *parser, size_t header_size, enum field_id first)
{
    const uint8_t *header = cursor_take(&parser->cursor, header_size);
    if (header) {
        parser->layout->transport = offset_of(parser, header);
        flow_set_bytes(parser->flow, first, header);
        flow_set_bytes(parser->flow, first + 1, header + fields[first].size);
    }
    return header;
}

static void
parse_transport(struct parser *parser, uint8_t protocol, bool ipv6)
{
    parser->layout->ip_payload = offset_of(parser, parser->cursor.data);
    if (parser->layout->fragment && !parser->reads_first_fragments) {
        return;
    }
    if (protocol == IP_PROTO_TCP) {
        parse_field_pair(parser, TCP_HEADER_SIZE, FIELD_TCP_SRC);
    } else if (protocol == IP_PROTO_UDP) {
        parse_field_pair(parser, UDP_HEADER_SIZE, FIELD_UDP_SRC);
    } else if (protocol == IP_PROTO_SCTP) {
        parse_field_pair(parser, SCTP_HEADER_SIZE, FIELD_SCTP_SRC);
    } else if (protocol == IP_PROTO_ICMPV4 && !ipv6) {
        parse_field_pair(parser, ICMP_HEADER_SIZE, FIELD_ICMPV4_TYPE);
    } else if (protocol == IP_PROTO_ICMPV6 && ipv6) {
        const uint8_t *icmp =
            parse_field_pair(parser, ICMP_HEADER_SIZE, FIELD_ICMPV6_TYPE);
        if (icmp && !icmp[1] &&
            (icmp[0] == ICMPV6_ND_SOLICIT || icmp[0] == ICMPV6_ND_ADVERT)) {
            parse_neighbor_discovery(parser, icmp[0] == ICMPV6_ND_SOLICIT);
        }
    } else if (protocol == IP_PROTO_IPV4 || protocol == IP_PROTO_IPV6) {
        parser->layout->tunneled = parser->layout->ip_payload;
    }
}

/* Leaves padding unread. A payload that was cut is read as far as it goes. */
static inline void
enter_ip_payload(struct parser *parser, const uint8_t *header, size_t size,
                 uint8_t traffic_class)
{
    struct cursor *cursor = &parser->cursor;
    cursor->left = MIN(cursor->left, size);
    parser->layout->network = offset_of(parser, header);
    parser->layout->ip_end = offset_of(parser, cursor->data) + cursor->left;
    flow_set(parser->flow, FIELD_IP_DSCP, traffic_class >> 2);
    flow_set(parser->flow, FIELD_IP_ECN, traffic_class & 3);
}

static void
parse_ipv4(struct parser *parser)
{
    const uint8_t *ip = cursor_take(&parser->cursor, IPV4_HEADER_SIZE);
    if (!ip) {
        return;
    }
    size_t header_size = (size_t)(ip[0] & 0xf) * 4;
    size_t total_size = load_be(ip + 2, 2);
    if (header_size < IPV4_HEADER_SIZE || total_size < header_size ||
        !cursor_take(&parser->cursor, header_size - IPV4_HEADER_SIZE)) {
        return;
    }
    enter_ip_payload(parser, ip, total_size - header_size, ip[1]);
    parser->layout->ip_proto = offset_of(parser, ip + 9);
    flow_set(parser->flow, FIELD_IP_PROTO, ip[9]);
    flow_set_bytes(parser->flow, FIELD_IPV4_SRC, ip + 12);
    flow_set_bytes(parser->flow, FIELD_IPV4_DST, ip + 16);

    uint16_t fragment = load_be(ip + 6, 2);
    parser->layout->fragment =
        fragment & (IPV4_MORE_FRAGMENTS | IPV4_FRAGMENT_OFFSET);
    if (!(fragment & IPV4_FRAGMENT_OFFSET)) {
        parse_transport(parser, ip[9], false);
    }
}

/* The extension headers that have been seen. */
struct extensions {
    unsigned bits;
    unsigned n_destinations;
    size_t place; /* How far along the order that RFC 8200 recommends. */
};

/* Returns the bit of 'protocol', or 0 if it is no extension header. */
static unsigned
note_extension(struct extensions *seen, uint8_t protocol)
{
    static const struct {
        uint8_t protocol;
        uint16_t bit;
    } order[] = {
        {IP_PROTO_HOP_BY_HOP, EXTHDR_HOP_BY_HOP},
        {IP_PROTO_DESTINATION, EXTHDR_DESTINATION},
        {IP_PROTO_ROUTING, EXTHDR_ROUTING},
        {IP_PROTO_FRAGMENT, EXTHDR_FRAGMENT},
        {IP_PROTO_AUTH, EXTHDR_AUTH},
        {IP_PROTO_ESP, EXTHDR_ESP},
        {IP_PROTO_DESTINATION, EXTHDR_DESTINATION},
        {IP_PROTO_NO_NEXT, EXTHDR_NO_NEXT},
    };

    unsigned bit = 0;
    size_t place = 0;
    for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
        if (order[i].protocol == protocol && (!bit || place < seen->place)) {
            bit = order[i].bit;
            place = i;
        }
    }
    if (bit) {
        bool repeated = bit == EXTHDR_DESTINATION ? ++seen->n_destinations > 2
                                                  : seen->bits & bit;
        seen->bits |= bit | (repeated ? EXTHDR_REPEATED : 0) |
                      (place < seen->place ? EXTHDR_OUT_OF_ORDER : 0);
        seen->place = MAX(seen->place, place);
    }
    return bit;
}

/* Returns the byte that names the upper protocol, or NULL if it is cut off. In
 * a later fragment that protocol is the fragment header, as in Open vSwitch. */
static const uint8_t *
skip_extensions(struct parser *parser, const uint8_t *next,
                struct extensions *seen)
{
    struct cursor *cursor = &parser->cursor;
    while (note_extension(seen, *next) & ~(EXTHDR_ESP | EXTHDR_NO_NEXT)) {
        const uint8_t *header = cursor_take(cursor, IPV6_EXTENSION_UNIT);
        if (!header) {
            return NULL;
        }
        size_t more = (size_t)header[1] * IPV6_EXTENSION_UNIT;
        if (*next == IP_PROTO_AUTH) {
            more /= 2;
        } else if (*next == IP_PROTO_ROUTING) {
            parser->layout->source_routed |= header[3] > 0;
        } else if (*next == IP_PROTO_FRAGMENT) {
            uint16_t word = load_be(header + 2, 2);
            parser->layout->fragment |=
                (word & (IPV6_FRAGMENT_OFFSET | IPV6_MORE_FRAGMENTS)) != 0;
            if (word & IPV6_FRAGMENT_OFFSET) {
                break;
            }
            more = 0;
        }
        if (!cursor_take(cursor, more)) {
            return NULL;
        }
        next = header;
    }
    return next;
}

static void
parse_ipv6(struct parser *parser)
{
    const uint8_t *ip = cursor_take(&parser->cursor, IPV6_HEADER_SIZE);
    if (!ip) {
        return;
    }
    uint32_t word = load_be(ip, 4);
    enter_ip_payload(parser, ip, load_be(ip + 4, 2), word >> 20);
    flow_set(parser->flow, FIELD_IPV6_FLABEL, word & low_bits(20));
    flow_set_bytes(parser->flow, FIELD_IPV6_SRC, ip + 8);
    flow_set_bytes(parser->flow, FIELD_IPV6_DST, ip + 24);

    struct extensions seen = {0};
    const uint8_t *protocol = skip_extensions(parser, ip + 6, &seen);
    flow_set(parser->flow, FIELD_IPV6_EXTHDR, seen.bits);
    if (protocol) {
        parser->layout->ip_proto = offset_of(parser, protocol);
        flow_set(parser->flow, FIELD_IP_PROTO, *protocol);
        parse_transport(parser, *protocol, true);
    }
}

static void
parse_arp(struct parser *parser)
{
    static const uint8_t ipv4_over_ethernet[] = {0, 1, 8, 0, 6, 4};
    const uint8_t *arp = cursor_take(&parser->cursor, ARP_SIZE);
    if (arp && !memcmp(arp, ipv4_over_ethernet, sizeof ipv4_over_ethernet)) {
        parser->layout->network = offset_of(parser, arp);
        flow_set_bytes(parser->flow, FIELD_ARP_OP, arp + 6);
        flow_set_bytes(parser->flow, FIELD_ARP_SHA, arp + 8);
        flow_set_bytes(parser->flow, FIELD_ARP_SPA, arp + 14);
        flow_set_bytes(parser->flow, FIELD_ARP_THA, arp + 18);
        flow_set_bytes(parser->flow, FIELD_ARP_TPA, arp + 24);
    }
}

static void
parse_mpls(struct parser *parser)
{
    const uint8_t *mpls = cursor_take(&parser->cursor, MPLS_HEADER_SIZE);
    if (mpls) {
        uint32_t word = load_be(mpls, MPLS_HEADER_SIZE);
        parser->layout->network = offset_of(parser, mpls);
        flow_set(parser->flow, FIELD_MPLS_LABEL, word >> MPLS_LABEL_SHIFT);
        flow_set(parser->flow, FIELD_MPLS_TC, word >> MPLS_TC_SHIFT & 7);
        flow_set(parser->flow, FIELD_MPLS_BOS, word >> MPLS_BOS_SHIFT & 1);
    }
}

static void
parse_pbb(struct parser *parser)
{
    const uint8_t *tag = cursor_take(&parser->cursor, PBB_TAG_SIZE);
    if (tag) {
        parser->layout->network = offset_of(parser, tag);
        flow_set_bytes(parser->flow, FIELD_PBB_ISID, tag + 1);
    }
}

/* 'type' is the word after the addresses. Returns the one after the tags. */
static inline const uint8_t *
skip_vlan_tags(struct parser *parser, const uint8_t *type)
{
    while ((load_be(type, 2) == ETH_TYPE_VLAN ||
            load_be(type, 2) == ETH_TYPE_SERVICE_VLAN) &&
           parser->cursor.left >= VLAN_TAG_SIZE) {
        const uint8_t *tag = cursor_take(&parser->cursor, VLAN_TAG_SIZE);
        if (!parser->layout->vlan) {
            uint16_t control = load_be(tag, 2);
            parser->layout->vlan = offset_of(parser, tag);
            flow_set(parser->flow, FIELD_VLAN_VID,
                     VLAN_PRESENT | (control & VLAN_ID_MASK));
            flow_set(parser->flow, FIELD_VLAN_PCP, control >> VLAN_PCP_SHIFT);
        }
        type = tag + 2;
    }
    return type;
}

static inline uint16_t
parse_eth_type(struct parser *parser, const uint8_t *type)
{
    static const uint8_t ethernet_snap[] = {0xaa, 0xaa, 3, 0, 0, 0};
    if (load_be(type, 2) < ETH_TYPE_MIN) {
        const uint8_t *snap = cursor_take(&parser->cursor, SNAP_HEADER_SIZE);
        if (!snap || memcmp(snap, ethernet_snap, sizeof ethernet_snap) != 0 ||
            load_be(snap + sizeof ethernet_snap, 2) < ETH_TYPE_MIN) {
            return ETH_TYPE_NONE;
        }
        type = snap + sizeof ethernet_snap;
    }
    parser->layout->eth_type = offset_of(parser, type);
    return load_be(type, 2);
}

static void
parse_frame(const uint8_t *frame, size_t size, bool reads_first_fragments,
            struct flow *flow, struct packet_layout *layout)
{
    struct parser parser = {cursor_over(frame, size), frame, flow, layout,
                            reads_first_fragments};
    *flow = (struct flow){0};
    *layout = (struct packet_layout){0};

    const uint8_t *eth = cursor_take(&parser.cursor, ETH_HEADER_SIZE);
    if (!eth) {
        return;
    }
    flow_set_bytes(flow, FIELD_ETH_DST, eth);
    flow_set_bytes(flow, FIELD_ETH_SRC, eth + ETH_ADDRESS_SIZE);
    uint16_t type =
        parse_eth_type(&parser, skip_vlan_tags(&parser, eth + ETH_TYPE_OFFSET));
    flow_set(flow, FIELD_ETH_TYPE, type);

    if (type == ETH_TYPE_IPV4) {
        parse_ipv4(&parser);
    } else if (type == ETH_TYPE_IPV6) {
        parse_ipv6(&parser);
    } else if (type == ETH_TYPE_ARP) {
        parse_arp(&parser);
    } else if (type == ETH_TYPE_MPLS || type == ETH_TYPE_MPLS_MULTICAST) {
        parse_mpls(&parser);
    } else if (type == ETH_TYPE_PBB) {
        parse_pbb(&parser);
    }
}

void
packet_parse(const uint8_t *frame, size_t size, struct flow *flow)
{
    struct packet_layout layout;
    parse_frame(frame, size, false, flow, &layout);
}

void
packet_dissect(const uint8_t *frame, size_t size, struct flow *flow,
               struct packet_layout *layout)
{
    parse_frame(frame, size, true, flow, layout);
}

bool
packet_is_fragment(const uint8_t *frame, size_t size)
{
    struct flow flow;
    struct packet_layout layout;
    parse_frame(frame, size, false, &flow, &layout);
    return layout.fragment;
}
