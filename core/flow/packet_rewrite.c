/* Checksums are adjusted and never recomputed, so that one which was wrong
 * stays wrong, and a first fragment needs no others. */
#include "core/flow/label_rewrite.h"
#include "core/flow/packet_layout.h"

enum {
    IPV4_TTL_OFFSET = 8,
    IPV6_TTL_OFFSET = 7,
    ICMP_CHECKSUM_OFFSET = 2,
    MPLS_TTL_OFFSET = 3,
    MPLS_DEFAULT_TTL = 64,
    MPLS_IPV6_NULL_LABEL = 2,
};

/* A frame, and what it held before the action. */
struct editor {
    struct buffer *frame;
    struct flow flow;
    struct packet_layout layout;
    uint16_t eth_type;
};

static bool
is_ip(const struct editor *editor)
{
    return editor->layout.ip_end != 0;
}

static bool
is_mpls(const struct editor *editor)
{
    return editor->layout.network &&
           flow_has_field(&editor->flow, FIELD_MPLS_LABEL);
}

/* Checksums. */

/* What to add to an Internet checksum's sum when 'size' bytes at 'offset'
 * change (RFC 1624). Every header starts at an even offset. */
static uint32_t
sum_change(const struct editor *editor, size_t offset, const uint8_t *value,
           size_t size)
{
    uint32_t change = 0;
    for (size_t i = 0; i < size; i++) {
        unsigned shift = (offset + i) % 2 ? 0 : 8;
        change += 0xffff - (editor->frame->data[offset + i] << shift);
        change += value[i] << shift;
    }
    return change;
}

static void
adjust_checksum(uint8_t *checksum, uint32_t change)
{
    uint32_t sum = 0xffff - load_be(checksum, 2) + change;
    while (sum >> 16) {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    store_be(checksum, 2, ~sum);
}

static void
adjust_transport_checksum(struct editor *editor, uint32_t change)
{
    uint8_t *header = editor->frame->data + editor->layout.transport;
    uint8_t protocol = flow_get(&editor->flow, FIELD_IP_PROTO);
    if (protocol == IP_PROTO_TCP) {
        adjust_checksum(header + TCP_CHECKSUM_OFFSET, change);
    } else if (protocol == IP_PROTO_UDP) {
        /* Zero means that there is none. */
        uint8_t *checksum = header + UDP_CHECKSUM_OFFSET;
        if (load_be(checksum, 2)) {
            adjust_checksum(checksum, change);
            if (!load_be(checksum, 2)) {
                store_be(checksum, 2, 0xffff);
            }
        }
    } else if (protocol != IP_PROTO_SCTP) {
        adjust_checksum(header + ICMP_CHECKSUM_OFFSET, change);
    }
}

/* A CRC is linear: it changes by the CRC of the bits that changed. */
static void
adjust_sctp_checksum(struct editor *editor, size_t offset, const uint8_t *value,
                     size_t size)
{
    uint8_t *data = editor->frame->data;
    uint32_t crc = 0;
    for (size_t i = 0; offset + i < editor->layout.ip_end; i++) {
        crc = crc32c_step(crc, i < size ? data[offset + i] ^ value[i] : 0);
    }
    uint8_t *checksum = data + editor->layout.transport + SCTP_CHECKSUM_OFFSET;
    store_be(checksum, 4, load_be(checksum, 4) ^ __builtin_bswap32(crc));
}

/* Fields. */

/* The checksums that cover a field. */
enum coverage {
    IN_IP_HEADER = 1 << 0,
    IN_PSEUDO_HEADER = 1 << 1,
    IN_TRANSPORT = 1 << 2,
    AS_PSEUDO_PROTOCOL = 1 << 3, /* There it is a low byte, wherever it is. */
};

/* A field lies 'shift' bits from the end of 'size' bytes that start 'offset'
 * into the header at 'base', which is 0 if the frame lacks it. */
struct place {
    size_t base;
    size_t offset;
    uint8_t size;
    uint8_t shift;
    uint8_t coverage;
};

static struct place
find_ip_field(const struct editor *editor, enum field_id id)
{
    size_t ip = editor->layout.network;
    unsigned class_shift = editor->eth_type == ETH_TYPE_IPV6 ? 4 : 0;
    unsigned final = editor->layout.source_routed ? 0 : IN_PSEUDO_HEADER;

    switch (id) {
    case FIELD_IP_DSCP:
        return (struct place){ip, 0, 2, class_shift + 2, IN_IP_HEADER};
    case FIELD_IP_ECN:
        return (struct place){ip, 0, 2, class_shift, IN_IP_HEADER};
    case FIELD_IP_PROTO:
        return (struct place){editor->layout.ip_proto, 0, 1, 0,
                              IN_IP_HEADER | IN_PSEUDO_HEADER |
                                  AS_PSEUDO_PROTOCOL};
    case FIELD_IPV4_SRC:
        return (struct place){ip, 12, 4, 0, IN_IP_HEADER | IN_PSEUDO_HEADER};
    case FIELD_IPV4_DST:
        return (struct place){ip, 16, 4, 0, IN_IP_HEADER | IN_PSEUDO_HEADER};
    case FIELD_IPV6_SRC:
        return (struct place){ip, 8, 16, 0, IN_PSEUDO_HEADER};
    case FIELD_IPV6_DST:
        return (struct place){ip, 24, 16, 0, final};
    case FIELD_IPV6_FLABEL:
        return (struct place){ip, 0, 4, 0, 0};
    default:
        return (struct place){0};
    }
}

static struct place
find_transport_field(const struct packet_layout *layout, enum field_id id)
{
    struct place place = {layout->transport, 0, fields[id].size, 0,
                          IN_TRANSPORT};
    if (id == FIELD_IPV6_ND_TARGET) {
        place.base = layout->nd_target;
    } else if (id == FIELD_IPV6_ND_SLL || id == FIELD_IPV6_ND_TLL) {
        place.base = layout->nd_address;
    } else if (id == FIELD_TCP_DST || id == FIELD_UDP_DST ||
               id == FIELD_SCTP_DST || id == FIELD_ICMPV4_CODE ||
               id == FIELD_ICMPV6_CODE) {
        place.offset = place.size;
    }
    return place;
}

static struct place
find_field(const struct editor *editor, enum field_id id)
{
    static const struct place in_network_header[N_FIELDS] = {
        [FIELD_ARP_OP] = {.offset = 6, .size = 2},
        [FIELD_ARP_SHA] = {.offset = 8, .size = 6},
        [FIELD_ARP_SPA] = {.offset = 14, .size = 4},
        [FIELD_ARP_THA] = {.offset = 18, .size = 6},
        [FIELD_ARP_TPA] = {.offset = 24, .size = 4},
        [FIELD_MPLS_LABEL] = {.size = 4, .shift = MPLS_LABEL_SHIFT},
        [FIELD_MPLS_TC] = {.size = 4, .shift = MPLS_TC_SHIFT},
        [FIELD_MPLS_BOS] = {.size = 4, .shift = MPLS_BOS_SHIFT},
        [FIELD_PBB_ISID] = {.offset = 1, .size = 3},
    };
    const struct packet_layout *layout = &editor->layout;
    struct place place = in_network_header[id];

    if (!flow_has_field(&editor->flow, id)) {
        return (struct place){0};
    }
    if (place.size) {
        place.base = layout->network;
        return place;
    }
    if (id == FIELD_ETH_TYPE) {
        return (struct place){layout->eth_type, 0, 2, 0, 0};
    }
    if (id == FIELD_VLAN_VID || id == FIELD_VLAN_PCP) {
        unsigned shift = id == FIELD_VLAN_PCP ? VLAN_PCP_SHIFT : 0;
        return (struct place){layout->vlan, 0, 2, shift, 0};
    }
    return fields[id].prerequisite >= NEEDS_TCP
               ? find_transport_field(layout, id)
               : find_ip_field(editor, id);
}

static void
write_place(struct editor *editor, struct place place, const uint8_t *value)
{
    size_t offset = place.base + place.offset;
    uint32_t change = sum_change(editor, offset, value, place.size);
    uint8_t protocol = flow_get(&editor->flow, FIELD_IP_PROTO);

    if (place.coverage & IN_IP_HEADER && editor->eth_type == ETH_TYPE_IPV4) {
        adjust_checksum(editor->frame->data + editor->layout.network +
                            IPV4_CHECKSUM_OFFSET,
                        change);
    }
    if (place.coverage & AS_PSEUDO_PROTOCOL) {
        change = 0xffff - protocol + value[0];
    }
    if (place.coverage & IN_TRANSPORT && protocol == IP_PROTO_SCTP) {
        adjust_sctp_checksum(editor, offset, value, place.size);
    } else if (place.coverage & IN_TRANSPORT ||
               (place.coverage & IN_PSEUDO_HEADER && editor->layout.transport &&
                protocol != IP_PROTO_ICMPV4)) {
        adjust_transport_checksum(editor, change);
    }
    memcpy(editor->frame->data + offset, value, place.size);
}

static void
set_field(struct editor *editor, enum field_id id, const uint8_t *value)
{
    if (id == FIELD_ETH_DST || id == FIELD_ETH_SRC) {
        size_t offset = id == FIELD_ETH_SRC ? ETH_ADDRESS_SIZE : 0;
        memcpy(editor->frame->data + offset, value, ETH_ADDRESS_SIZE);
        return;
    }
    struct place place = find_field(editor, id);
    if (!place.base) {
        return;
    }

    uint8_t merged[sizeof(uint64_t)];
    if (fields[id].n_bits != place.size * 8) {
        uint64_t mask =
            id == FIELD_VLAN_VID ? VLAN_ID_MASK : low_bits(fields[id].n_bits);
        uint64_t old = load_be(editor->frame->data + place.base + place.offset,
                               place.size);
        uint64_t new = load_be(value, fields[id].size) & mask;
        store_be(merged, place.size,
                 (old & ~(mask << place.shift)) | new << place.shift);
        value = merged;
    }
    write_place(editor, place, value);
}

static void
set_legacy_field(struct editor *editor, const struct action *action)
{
    enum field_id id = action->field;
    if (flow_has_field(&editor->flow, FIELD_UDP_SRC)) {
        id = id == FIELD_TCP_SRC   ? FIELD_UDP_SRC
             : id == FIELD_TCP_DST ? FIELD_UDP_DST
                                   : id;
    }
    set_field(editor, id, action->value);
}

/* Times to live. */

/* Offsets of a TTL, 0 if there is none, and of the checksum over it, if any. */
struct ttl {
    size_t offset;
    size_t checksum;
};

/* For a header that nothing names, so that its first bits must tell. */
static struct ttl
guess_ip_ttl(const struct buffer *frame, size_t ip)
{
    size_t left = frame->size - MIN(ip, frame->size);
    if (left >= IPV4_HEADER_SIZE && frame->data[ip] >> 4 == 4) {
        return (struct ttl){ip + IPV4_TTL_OFFSET, ip + IPV4_CHECKSUM_OFFSET};
    }
    if (left >= IPV6_HEADER_SIZE && frame->data[ip] >> 4 == 6) {
        return (struct ttl){ip + IPV6_TTL_OFFSET, 0};
    }
    return (struct ttl){0};
}

static struct ttl
ip_ttl(const struct editor *editor)
{
    size_t ip = editor->layout.network;
    if (!is_ip(editor)) {
        return (struct ttl){0};
    }
    return editor->eth_type == ETH_TYPE_IPV4
               ? (struct ttl){ip + IPV4_TTL_OFFSET, ip + IPV4_CHECKSUM_OFFSET}
               : (struct ttl){ip + IPV6_TTL_OFFSET, 0};
}

static struct ttl
mpls_ttl(const struct editor *editor)
{
    return (struct ttl){
        .offset =
            is_mpls(editor) ? editor->layout.network + MPLS_TTL_OFFSET : 0,
    };
}

static struct ttl
outer_ttl(const struct editor *editor)
{
    return is_mpls(editor) ? mpls_ttl(editor) : ip_ttl(editor);
}

static struct ttl
inner_ttl(const struct editor *editor)
{
    const struct packet_layout *layout = &editor->layout;
    if (is_mpls(editor)) {
        size_t next = layout->network + MPLS_HEADER_SIZE;
        if (flow_get(&editor->flow, FIELD_MPLS_BOS)) {
            return guess_ip_ttl(editor->frame, next);
        }
        bool whole = next + MPLS_HEADER_SIZE <= editor->frame->size;
        return (struct ttl){.offset = whole ? next + MPLS_TTL_OFFSET : 0};
    }
    return layout->tunneled ? guess_ip_ttl(editor->frame, layout->tunneled)
                            : (struct ttl){0};
}

static void
set_ttl(struct editor *editor, struct ttl ttl, uint8_t value)
{
    if (ttl.checksum) {
        adjust_checksum(editor->frame->data + ttl.checksum,
                        sum_change(editor, ttl.offset, &value, 1));
    }
    if (ttl.offset) {
        editor->frame->data[ttl.offset] = value;
    }
}

static void
copy_ttl(struct editor *editor, struct ttl from, struct ttl to)
{
    if (from.offset) {
        set_ttl(editor, to, editor->frame->data[from.offset]);
    }
}

static enum rewrite_result
decrement_ttl(struct editor *editor, struct ttl ttl)
{
    if (ttl.offset) {
        uint8_t value = editor->frame->data[ttl.offset];
        if (value <= 1) {
            return REWRITE_INVALID_TTL;
        }
        set_ttl(editor, ttl, value - 1);
    }
    return REWRITE_DONE;
}

/* Tags. */

static enum rewrite_result
insert_bytes(struct buffer *frame, size_t offset, const uint8_t *bytes,
             size_t size)
{
    if (frame->size + size > PACKET_MAX_SIZE) {
        return REWRITE_TOO_BIG;
    }
    size_t n_after = frame->size - offset;
    buffer_extend(frame, size);
    memmove(frame->data + offset + size, frame->data + offset, n_after);
    memcpy(frame->data + offset, bytes, size);
    return REWRITE_DONE;
}

static void
remove_bytes(struct buffer *frame, size_t offset, size_t size)
{
    frame->size -= size;
    memmove(frame->data + offset, frame->data + offset + size,
            frame->size - offset);
}

/* The new tag starts as a copy of the one that it covers. */
static enum rewrite_result
push_vlan(struct editor *editor, uint16_t eth_type)
{
    uint8_t tag[VLAN_TAG_SIZE];
    store_be(tag, 2, eth_type);
    store_be(tag + 2, 2,
             flow_get(&editor->flow, FIELD_VLAN_PCP) << VLAN_PCP_SHIFT |
                 (flow_get(&editor->flow, FIELD_VLAN_VID) & VLAN_ID_MASK));
    return insert_bytes(editor->frame, ETH_TYPE_OFFSET, tag, sizeof tag);
}

static enum rewrite_result
set_legacy_vlan(struct editor *editor, const struct action *action)
{
    if (!editor->layout.vlan) {
        if (push_vlan(editor, ETH_TYPE_VLAN) != REWRITE_DONE) {
            return REWRITE_TOO_BIG;
        }
        packet_dissect(editor->frame->data, editor->frame->size, &editor->flow,
                       &editor->layout);
    }
    set_field(editor, action->field, action->value);
    return REWRITE_DONE;
}

/* A first label starts as Open vSwitch's does. */
static uint32_t
new_mpls_header(const struct editor *editor)
{
    const uint8_t *data = editor->frame->data;
    if (is_mpls(editor)) {
        return load_be(data + editor->layout.network, MPLS_HEADER_SIZE) &
               ~BIT(MPLS_BOS_SHIFT);
    }
    uint32_t label =
        editor->eth_type == ETH_TYPE_IPV6 ? MPLS_IPV6_NULL_LABEL : 0;
    uint32_t class = flow_get(&editor->flow, FIELD_IP_DSCP) & 7;
    uint8_t ttl = is_ip(editor) ? data[ip_ttl(editor).offset] : 0;
    return label << MPLS_LABEL_SHIFT | class << MPLS_TC_SHIFT |
           BIT(MPLS_BOS_SHIFT) | (ttl ? ttl : MPLS_DEFAULT_TTL);
}

/* Labels go after the VLAN tags. */
static enum rewrite_result
push_mpls(struct editor *editor, uint16_t eth_type)
{
    size_t type = editor->layout.eth_type;
    if (!type) {
        return REWRITE_DONE;
    }
    uint8_t header[MPLS_HEADER_SIZE];
    store_be(header, sizeof header, new_mpls_header(editor));
    enum rewrite_result result =
        insert_bytes(editor->frame, type + 2, header, sizeof header);
    if (result == REWRITE_DONE) {
        store_be(editor->frame->data + type, 2, eth_type);
    }
    return result;
}

static void
pop_mpls(struct editor *editor, uint16_t eth_type)
{
    if (is_mpls(editor)) {
        remove_bytes(editor->frame, editor->layout.network, MPLS_HEADER_SIZE);
        store_be(editor->frame->data + editor->layout.eth_type, 2, eth_type);
    }
}

static enum rewrite_result
push_pbb(struct editor *editor, uint16_t eth_type)
{
    uint8_t header[ETH_HEADER_SIZE + PBB_TAG_SIZE];
    memcpy(header, editor->frame->data, ETH_TYPE_OFFSET);
    store_be(header + ETH_TYPE_OFFSET, 2, eth_type);
    store_be(header + ETH_HEADER_SIZE, PBB_TAG_SIZE,
             flow_get(&editor->flow, FIELD_VLAN_PCP) << 29 |
                 flow_get(&editor->flow, FIELD_PBB_ISID));
    return insert_bytes(editor->frame, 0, header, sizeof header);
}

static void
pop_pbb(struct editor *editor)
{
    size_t inner = editor->layout.network + PBB_TAG_SIZE;
    if (editor->eth_type == ETH_TYPE_PBB && editor->layout.network &&
        inner + ETH_HEADER_SIZE <= editor->frame->size) {
        remove_bytes(editor->frame, 0, inner);
    }
}

static enum rewrite_result
edit(struct editor *editor, const struct action *action)
{
    switch (action->type) {
    case ACTION_PUSH_VLAN:
        return push_vlan(editor, action->eth_type);
    case ACTION_PUSH_MPLS:
        return push_mpls(editor, action->eth_type);
    case ACTION_PUSH_PBB:
        return push_pbb(editor, action->eth_type);
    case ACTION_LEGACY_SET_VLAN:
        return set_legacy_vlan(editor, action);
    case ACTION_DEC_MPLS_TTL:
        return decrement_ttl(editor, mpls_ttl(editor));
    case ACTION_DEC_IP_TTL:
        return decrement_ttl(editor, ip_ttl(editor));
    case ACTION_POP_VLAN:
    case ACTION_LEGACY_STRIP_VLAN:
        if (editor->layout.vlan) {
            remove_bytes(editor->frame, ETH_TYPE_OFFSET, VLAN_TAG_SIZE);
        }
        break;
    case ACTION_POP_MPLS:
        pop_mpls(editor, action->eth_type);
        break;
    case ACTION_POP_PBB:
        pop_pbb(editor);
        break;
    case ACTION_COPY_TTL_IN:
        copy_ttl(editor, outer_ttl(editor), inner_ttl(editor));
        break;
    case ACTION_COPY_TTL_OUT:
        copy_ttl(editor, inner_ttl(editor), outer_ttl(editor));
        break;
    case ACTION_SET_MPLS_TTL:
        set_ttl(editor, mpls_ttl(editor), action->ttl);
        break;
    case ACTION_SET_IP_TTL:
        set_ttl(editor, ip_ttl(editor), action->ttl);
        break;
    case ACTION_SET_FIELD:
        set_field(editor, action->field, action->value);
        break;
    case ACTION_LEGACY_SET_FIELD:
        set_legacy_field(editor, action);
        break;
    default:
        assert(!"outputs and groups are the caller's");
    }
    return REWRITE_DONE;
}

enum rewrite_result
packet_rewrite(struct packet *packet, const struct action *action)
{
    if (BIT(action->type) & LABEL_ACTIONS) {
        return label_rewrite(packet, action);
    }
    if (action->type == ACTION_SET_QUEUE) {
        packet->queue = action->queue;
        packet->has_queue = true;
    } else if (action->type == ACTION_SET_FIELD &&
               action->field == FIELD_TUNNEL_ID) {
        packet->tunnel_id = action_value(action);
    } else if (packet->frame.size >= ETH_HEADER_SIZE) {
        struct editor editor;
        editor.frame = &packet->frame;
        packet_dissect(packet->frame.data, packet->frame.size, &editor.flow,
                       &editor.layout);
        editor.eth_type = flow_get(&editor.flow, FIELD_ETH_TYPE);
        return edit(&editor, action);
    }
    return REWRITE_DONE;
}
