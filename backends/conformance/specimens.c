#include "backends/conformance/specimens.h"

#include "core/flow/consistency.h"
#include "core/flow/text.h"

enum {
    PAYLOAD_SIZE =
        64, /* From the transport header on. No frame needs padding. */
    STAMP_SIZE = 12,
    STAMP_MAGIC = 0x68766364,
    ETH_TYPE_EXPERIMENT = 0x88b5,
    MORE_FRAGMENTS = 0x2000,
};

/* A change to one of these turns what follows into something else. */
#define STRUCTURAL_FIELDS                                                      \
    (BIT(FIELD_ETH_TYPE) | BIT(FIELD_IP_PROTO) | BIT(FIELD_MPLS_BOS) |         \
     BIT(FIELD_ICMPV6_TYPE))

static const struct {
    uint16_t vlan, eth_type;
    uint8_t protocol;
} kinds[N_FRAME_KINDS + 1] = {
    {0, ETH_TYPE_IPV4, IP_PROTO_UDP},
    {0, ETH_TYPE_IPV4, IP_PROTO_TCP},
    {0, ETH_TYPE_IPV4, IP_PROTO_ICMPV4},
    {0x6064, ETH_TYPE_IPV4, IP_PROTO_TCP},
    {0, ETH_TYPE_IPV6, IP_PROTO_UDP},
    {0, ETH_TYPE_ARP, 0},
    {0, ETH_TYPE_MPLS, IP_PROTO_UDP},
    {0, ETH_TYPE_EXPERIMENT, 0},
    {0x2065, ETH_TYPE_EXPERIMENT, 0},
    [MARKER_KIND] = {0, ETH_TYPE_EXPERIMENT + 1, 0},
};

/* Frames. */

static void
store_checksum(uint8_t *at, const uint8_t *data, size_t size, uint32_t sum)
{
    store_be(at, 2, 0);
    for (size_t i = 0; i < size; i += 2) {
        sum += load_be(data + i, 2);
    }
    while (sum >> 16) {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    store_be(at, 2, ~sum);
}

/* The addresses must come just before it. */
static void
put_transport(struct buffer *frame, uint8_t protocol, size_t addresses_size)
{
    uint8_t *at = memset(buffer_extend(frame, PAYLOAD_SIZE), 0, PAYLOAD_SIZE);
    store_be(at + PAYLOAD_SIZE - STAMP_SIZE, 4, STAMP_MAGIC);
    if (protocol == IP_PROTO_ICMPV4) {
        at[0] = 8;
        store_checksum(at + 2, at, PAYLOAD_SIZE, 0);
        return;
    }
    bool is_tcp = protocol == IP_PROTO_TCP;
    store_be(at, 4, 1000 << 16 | 2000);
    store_be(at + (is_tcp ? 12 : 4), 2, is_tcp ? 0x5010 : PAYLOAD_SIZE);
    store_checksum(at + (is_tcp ? 16 : 6), at - addresses_size,
                   addresses_size + PAYLOAD_SIZE, protocol + PAYLOAD_SIZE);
}

static void
put_ipv4(struct buffer *frame, uint8_t protocol)
{
    buffer_put_u32(frame, 0x45100000 | (20 + PAYLOAD_SIZE));
    buffer_put_u32(frame, 0x00010000);
    buffer_put_u32(frame, 64 << 24 | protocol << 16);
    buffer_put_u64(frame, 0xc0000201c6336402); /* 192.0.2.1, 198.51.100.2 */
    uint8_t *header = frame->data + frame->size - 20;
    store_checksum(header + 10, header, 20, 0);
    put_transport(frame, protocol, 8);
}

static void
put_ipv6(struct buffer *frame, uint8_t protocol)
{
    buffer_put_u32(frame, 0x61000005);
    buffer_put_u32(frame, PAYLOAD_SIZE << 16 | protocol << 8 | 64);
    for (uint64_t host = 1; host <= 2; host++) {
        buffer_put_u64(frame, 0x20010db800000000);
        buffer_put_u64(frame, host);
    }
    put_transport(frame, protocol, 32);
}

void
specimen_frame(struct packet *packet, unsigned kind, uint32_t port)
{
    *packet = (struct packet){.in_port = port};
    struct buffer *frame = &packet->frame;
    uint64_t base = kind == MARKER_KIND ? 0x06aaaaaaaaa8 : 0x020000000000;
    store_be(buffer_extend(frame, ETH_ADDRESS_SIZE), ETH_ADDRESS_SIZE,
             base + 2);
    store_be(buffer_extend(frame, ETH_ADDRESS_SIZE), ETH_ADDRESS_SIZE,
             base + 1);
    if (kinds[kind].vlan) {
        buffer_put_u16(frame, ETH_TYPE_VLAN);
        buffer_put_u16(frame, kinds[kind].vlan);
    }
    buffer_put_u16(frame, kinds[kind].eth_type);

    if (kinds[kind].eth_type == ETH_TYPE_MPLS) {
        buffer_put_u32(frame, 100 << 12 | 0x100 | 64);
    } else if (kinds[kind].eth_type == ETH_TYPE_ARP) {
        buffer_put_u64(frame, 0x0001080006040001);
        buffer_put_u16(frame, 0x0200);
        buffer_put_u64(frame, 0x00000001c0000201);
        buffer_put_zeros(frame, ETH_ADDRESS_SIZE);
        buffer_put_u32(frame, 0xc0000202);
    }
    if (kinds[kind].eth_type == ETH_TYPE_IPV6) {
        put_ipv6(frame, kinds[kind].protocol);
    } else if (kinds[kind].protocol) {
        put_ipv4(frame, kinds[kind].protocol);
    } else {
        buffer_put_zeros(frame, PAYLOAD_SIZE - STAMP_SIZE);
        buffer_put_u32(frame, STAMP_MAGIC);
        buffer_put_zeros(frame, STAMP_SIZE - 4);
    }
}

/* A number and its complement add nothing to a checksum. */
void
specimen_stamp(struct packet *packet, uint32_t serial)
{
    store_be(packet->frame.data + packet->frame.size - 8, 8,
             (uint64_t)serial << 32 | (uint32_t)~serial);
}

uint32_t
specimen_serial(const uint8_t *frame, size_t size)
{
    return size >= STAMP_SIZE &&
                   load_be(frame + size - STAMP_SIZE, 4) == STAMP_MAGIC
               ? load_be(frame + size - 8, 4)
               : 0;
}

static struct action
flipped_field(const struct flow *flow, enum field_id id, uint32_t bits)
{
    struct action action = {.type = ACTION_SET_FIELD, .field = id};
    size_t size = fields[id].size;
    size_t low = MIN(size, 4);
    bits &= low_bits(id == FIELD_VLAN_VID ? 11 : fields[id].n_bits);
    memcpy(action.value, flow_bytes(flow, id), size);
    store_be(action.value + size - low, low,
             load_be(action.value + size - low, low) ^ bits);
    return action;
}

static bool
is_alterable(const struct flow *flow, enum field_id id)
{
    return fields[id].flags & FIELD_FLAG_SET &&
           !(BIT(id) & STRUCTURAL_FIELDS) &&
           flow_has_field(flow, id == FIELD_VLAN_VID ? FIELD_VLAN_PCP : id);
}

bool
specimen_alter(struct packet *packet, enum field_id id, uint32_t bits)
{
    struct flow flow;
    packet_get_flow(packet, &flow);
    struct action action = flipped_field(&flow, id, bits);
    return is_alterable(&flow, id) &&
           packet_rewrite(packet, &action) == REWRITE_DONE;
}

static bool
make_fragment(struct packet *packet, uint16_t flags_and_offset)
{
    uint8_t *type = packet->frame.data + ETH_HEADER_SIZE - 2;
    type += load_be(type, 2) == ETH_TYPE_VLAN ? VLAN_TAG_SIZE : 0;
    if (load_be(type, 2) != ETH_TYPE_IPV4) {
        return false;
    }
    uint8_t *header = type + 2;
    store_be(header + 6, 2, flags_and_offset);
    store_checksum(header + 10, header, 20, 0);
    return true;
}

bool
specimen_make_odd(struct packet *packet, enum oddity oddity)
{
    if (oddity == ODDITY_FIRST_FRAGMENT || oddity == ODDITY_LATER_FRAGMENT) {
        return make_fragment(
            packet, oddity == ODDITY_FIRST_FRAGMENT ? MORE_FRAGMENTS : 100);
    }
    if (oddity == ODDITY_LAST_HOP) {
        packet_rewrite(packet, &(struct action){ACTION_SET_IP_TTL, .ttl = 1});
        packet_rewrite(packet, &(struct action){ACTION_SET_MPLS_TTL, .ttl = 1});
        return true;
    }
    struct action push = action_push_vlan(
        oddity == ODDITY_SERVICE_TAG ? ETH_TYPE_SERVICE_VLAN : ETH_TYPE_VLAN);
    struct action set = action_set_field(
        FIELD_VLAN_VID,
        VLAN_PRESENT | (oddity == ODDITY_PRIORITY_TAG ? 0 : 100));
    packet_rewrite(packet, &push);
    packet_rewrite(packet, &set);
    return true;
}

/* Entries. */

static uint32_t
draw(uint64_t *random, uint32_t n)
{
    *random = *random * 6364136223846793005 + 1442695040888963407;
    return (*random >> 33) % n;
}

static uint64_t
prerequisites_of(enum field_id id)
{
    enum prerequisite needs = fields[id].prerequisite;
    bool transport = needs >= NEEDS_TCP && needs <= NEEDS_ND_ADVERT;
    return (needs == NEEDS_VLAN ? BIT(FIELD_VLAN_VID) : 0) |
           (needs >= NEEDS_IP ? BIT(FIELD_ETH_TYPE) : 0) |
           (transport ? BIT(FIELD_IP_PROTO) : 0);
}

/* Some matches have every field, for tables that look up whole headers. */
static void
draw_match(struct specimen *specimen, const struct hv_table *table,
           const struct flow *flow, uint64_t *random)
{
    static const uint32_t densities[] = {1, 2, 3, 6};
    uint32_t one_in = densities[draw(random, ARRAY_SIZE(densities))];
    uint64_t usable = table->match_fields & DRIVER_FIELDS;
    uint64_t chosen = 0;
    FIELDS_FOR_EACH (id, usable) {
        if (flow_has_field(flow, id) && !(prerequisites_of(id) & ~usable) &&
            (id == FIELD_IN_PORT ? draw(random, 3) : !draw(random, one_in))) {
            chosen |= BIT(id) | prerequisites_of(id);
        }
    }
    FIELDS_FOR_EACH (id, chosen) {
        uint8_t mask[FIELD_MAX_SIZE];
        memset(mask, 0xff, sizeof mask);
        if (one_in > 1 && table->maskable_fields & BIT(id) &&
            fields[id].flags & FIELD_FLAG_MASK && !draw(random, 3)) {
            mask[fields[id].size - 1] = 0xf0;
        }
        match_set_bytes(&specimen->match, id, flow_bytes(flow, id), mask);
    }
}

static void
draw_rewrite(struct specimen *specimen, const struct hv_table *table,
             const struct flow *flow, struct match *known, uint64_t *random)
{
    struct hv_action own = {.type = draw(random, 2 * HV_DEC_MPLS_TTL)};
    if (own.type <= HV_SET_FIELD || own.type > HV_DEC_MPLS_TTL) {
        own.type = HV_SET_FIELD;
        uint64_t choice = 0;
        FIELDS_FOR_EACH (id, table->set_fields & DRIVER_FIELDS) {
            choice |= match_implies_field(known, id) &&
                              (id == FIELD_VLAN_VID || is_alterable(flow, id))
                          ? BIT(id)
                          : 0;
        }
        if (!choice) {
            return;
        }
        for (size_t n = draw(random, __builtin_popcountll(choice)); n; n--) {
            choice &= choice - 1;
        }
        own.number = __builtin_ctzll(choice);
        memcpy(own.value, flipped_field(flow, own.number, 0x45).value,
               sizeof own.value);
        own.value[0] |= own.number == HV_VLAN_VID ? VLAN_PRESENT >> 8 : 0;
    } else {
        own.number = own.type == HV_PUSH_VLAN   ? ETH_TYPE_VLAN
                     : own.type == HV_PUSH_MPLS ? ETH_TYPE_MPLS
                     : own.type == HV_POP_MPLS  ? ETH_TYPE_IPV4
                                                : 0;
    }

    struct action action = form_read_action(&own);
    if (table->actions & BIT(own.type) &&
        action_is_consistent(&action, known)) {
        match_after_action(known, &action);
        VECTOR_PUSH(&specimen->actions, own);
    }
}

static void
draw_actions(struct specimen *specimen, const struct hv_table *table,
             const struct flow *flow, const struct hv_port *ports,
             size_t n_ports, uint64_t *random)
{
    uint32_t choice = draw(random, 8);
    specimen->traps = choice == 0;
    if (choice < 2 || !(table->actions & BIT(HV_OUTPUT))) {
        return;
    }

    struct match known = specimen->match;
    size_t first = draw(random, n_ports);
    size_t n_outputs = choice == 2 ? 2 + draw(random, MIN(n_ports, 4) - 1) : 1;
    for (size_t i = 0; i < n_outputs; i++) {
        for (size_t n = i ? !draw(random, 4) : draw(random, 4); n; n--) {
            draw_rewrite(specimen, table, flow, &known, random);
        }
        VECTOR_PUSH(&specimen->actions,
                    (struct hv_action){
                        HV_OUTPUT, ports[(first + i) % n_ports].number, {0}});
    }
}

void
specimen_init(struct specimen *specimen, const struct hv_table *table,
              const struct hv_port *ports, size_t n_ports, unsigned kind,
              uint64_t *random)
{
    *specimen = (struct specimen){0};
    specimen_frame(&specimen->packet, kind,
                   ports[draw(random, n_ports)].number);
    struct flow flow;
    packet_get_flow(&specimen->packet, &flow);
    draw_match(specimen, table, &flow, random);
    draw_actions(specimen, table, &flow, ports, n_ports, random);
}

void
specimen_clone(struct specimen *clone, const struct specimen *specimen)
{
    *clone =
        (struct specimen){.match = specimen->match, .traps = specimen->traps};
    packet_clone(&clone->packet, &specimen->packet);
    VECTOR_FOR_EACH (action, &specimen->actions) {
        VECTOR_PUSH(&clone->actions, *action);
    }
}

void
specimen_free(struct specimen *specimen)
{
    packet_free(&specimen->packet);
    VECTOR_FREE(&specimen->actions);
}

void
specimen_get_form(const struct specimen *specimen, struct form *form)
{
    form_init(form, &specimen->match,
              specimen->traps ? NULL : &specimen->actions);
}

char *
specimen_describe(const struct specimen *specimen)
{
    struct buffer text = {0};
    action_vector actions = {0};
    VECTOR_FOR_EACH (action, &specimen->actions) {
        VECTOR_PUSH(&actions, form_read_action(action));
    }
    match_print(&specimen->match, &text);
    buffer_printf(&text, "%sactions=", text.size ? " " : "");
    if (specimen->traps) {
        buffer_printf(&text, "trap");
    } else {
        actions_print(actions_of(&actions), &text);
    }
    VECTOR_FREE(&actions);
    return buffer_steal_string(&text);
}
