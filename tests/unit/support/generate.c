#include "tests/unit/support/generate.h"

#include "core/flow/consistency.h"
#include "core/flow/packet.h"

enum {
    ETH_TYPE_EXPERIMENT = 0x88b5,
    N_VALUES = 3,
    MAX_ACTIONS = 4,
    MAX_BUCKETS = 3,
    METADATA_BITS = 2,
};

/* Rewriting these would turn a payload into headers. */
#define STRUCTURAL_FIELDS                                                      \
    (BIT(FIELD_ETH_TYPE) | BIT(FIELD_IP_PROTO) | BIT(FIELD_MPLS_BOS))

static uint32_t
below(struct generator *g, uint32_t n)
{
    return random_below(g->random, n);
}

static bool
one_in(struct generator *g, uint32_t n)
{
    return random_one_in(g->random, n);
}

/* A member of a set that is not empty. */
static unsigned
pick_bit(struct generator *g, uint64_t set)
{
    for (unsigned n = below(g, __builtin_popcountll(set)); n; n--) {
        set &= set - 1;
    }
    return __builtin_ctzll(set);
}

static uint32_t
pick_port(struct generator *g)
{
    return g->ports[below(g, g->n_ports)];
}

static struct action
random_set_field(struct generator *g, enum field_id id)
{
    struct action action = {.type = ACTION_SET_FIELD, .field = id};
    action.value[fields[id].size - 1] = 1 + below(g, N_VALUES);
    if (id == FIELD_VLAN_VID) {
        action.value[0] = VLAN_PRESENT >> 8;
    } else if (fields[id].notation == NOTATION_IPV4) {
        action.value[0] = 10;
    }
    return action;
}

/* Frames. */

/* A TTL of 1 or 2 runs out now and then. */
static uint8_t
random_ttl(struct generator *g)
{
    return one_in(g, 8) ? 1 + below(g, 2) : 64;
}

static void
put_ip(struct generator *g, struct buffer *frame, bool ipv6)
{
    enum {
        PAYLOAD_SIZE = 28
    };
    const uint8_t protocols[] = {
        IP_PROTO_TCP, IP_PROTO_TCP,  IP_PROTO_UDP,
        IP_PROTO_UDP, IP_PROTO_SCTP, ipv6 ? IP_PROTO_ICMPV6 : IP_PROTO_ICMPV4,
    };
    uint8_t protocol = protocols[below(g, ARRAY_SIZE(protocols))];
    if (ipv6) {
        buffer_put_u32(frame, 0x60000000);
        buffer_put_u16(frame, PAYLOAD_SIZE);
        buffer_put_u8(frame, protocol);
        buffer_put_u8(frame, random_ttl(g));
        buffer_put_zeros(frame, 32);
    } else {
        buffer_put_u32(frame, 0x45000000 | (20 + PAYLOAD_SIZE));
        buffer_put_u32(frame, 0);
        buffer_put_u8(frame, random_ttl(g));
        buffer_put_u8(frame, protocol);
        buffer_put_zeros(frame, 10);
    }
    memset(buffer_extend(frame, PAYLOAD_SIZE), 0x50, PAYLOAD_SIZE);
}

static void
put_payload(struct generator *g, struct buffer *frame)
{
    switch (below(g, 10)) {
    case 0:
        buffer_put_u16(frame, ETH_TYPE_EXPERIMENT);
        buffer_put_zeros(frame, 46);
        break;
    case 1:
        buffer_put_u16(frame, ETH_TYPE_ARP);
        buffer_put_u64(frame, 0x0001080006040001);
        buffer_put_zeros(frame, 20);
        break;
    case 2:
        buffer_put_u16(frame, ETH_TYPE_MPLS);
        buffer_put_u32(frame, 0x100 | random_ttl(g));
        put_ip(g, frame, false);
        break;
    case 3:
        buffer_put_u16(frame, ETH_TYPE_IPV6);
        put_ip(g, frame, true);
        break;
    default:
        buffer_put_u16(frame, ETH_TYPE_IPV4);
        put_ip(g, frame, false);
    }
}

void
generate_frame(struct generator *g, struct buffer *frame)
{
    frame->size = 0;
    buffer_put_zeros(frame, 2 * (size_t)ETH_ADDRESS_SIZE);
    for (unsigned n = below(g, g->max_tags + 1); n; n--) {
        buffer_put_u16(frame, ETH_TYPE_VLAN);
        buffer_put_u16(frame, 1 + below(g, N_VALUES));
    }
    put_payload(g, frame);

    struct packet packet = {.frame = *frame};
    struct flow flow;
    packet_get_flow(&packet, &flow);
    FIELDS_FOR_EACH (id,
                     fields_with_flag(FIELD_FLAG_SET) & ~STRUCTURAL_FIELDS) {
        if (flow_has_field(&flow, id)) {
            struct action action = random_set_field(g, id);
            packet_rewrite(&packet, &action);
        }
    }
    *frame = packet.frame;
}

/* Matches. */

static uint64_t
metadata_mask(const struct generator *g)
{
    return low_bits(MIN(g->capabilities->metadata_bits, METADATA_BITS));
}

/* The fields that a match on 'id' needs, itself included. */
static uint64_t
with_prerequisites(enum field_id id)
{
    enum prerequisite needs = fields[id].prerequisite;
    bool transport = needs >= NEEDS_TCP && needs <= NEEDS_ND_ADVERT;
    return BIT(id) | (needs == NEEDS_VLAN ? BIT(FIELD_VLAN_VID) : 0) |
           (needs >= NEEDS_IP ? BIT(FIELD_ETH_TYPE) : 0) |
           (transport ? BIT(FIELD_IP_PROTO) : 0);
}

static void
match_like(struct generator *g, const struct table_capabilities *table,
           const struct flow *flow, enum field_id id, struct match *match)
{
    uint8_t mask[FIELD_MAX_SIZE];
    memset(mask, 0xff, sizeof mask);
    bool maskable = table->maskable_fields & BIT(id);
    if (id == FIELD_METADATA) {
        store_be(mask, fields[id].size,
                 maskable ? 1 + below(g, metadata_mask(g)) : UINT64_MAX);
    } else if (id == FIELD_VLAN_VID && maskable && one_in(g, 3)) {
        store_be(mask, fields[id].size, VLAN_PRESENT);
    } else if (maskable && one_in(g, 3)) {
        mask[fields[id].size - 1] = below(g, N_VALUES);
    } else if (table->prefix_fields & BIT(id) && one_in(g, 3)) {
        mask[fields[id].size - 1] = 0xfe << below(g, 2);
    }
    match_set_bytes(match, id, flow_bytes(flow, id), mask);
}

void
generate_match(struct generator *g, uint8_t table_id, struct match *match)
{
    const struct table_capabilities *table = &g->capabilities->tables[table_id];
    struct buffer frame = {0};
    struct flow flow;
    generate_frame(g, &frame);
    packet_parse(frame.data, frame.size, &flow);
    buffer_free(&frame);
    flow_set(&flow, FIELD_IN_PORT, pick_port(g));
    flow_set(&flow, FIELD_METADATA, below(g, metadata_mask(g) + 1));

    uint64_t usable = table->match_fields & ~g->avoid_fields &
                      ~(metadata_mask(g) ? 0 : BIT(FIELD_METADATA));
    uint64_t chosen = 0;
    FIELDS_FOR_EACH (id, usable & ~BIT(FIELD_IN_PHY_PORT)) {
        bool popular = id == FIELD_IN_PORT || id == FIELD_VLAN_VID ||
                       id == FIELD_ETH_TYPE ||
                       (id == FIELD_METADATA && table_id);
        if (flow_has_field(&flow, id) && one_in(g, popular ? 3 : 14) &&
            !(with_prerequisites(id) & ~usable)) {
            chosen |= with_prerequisites(id);
        }
    }

    *match = (struct match){0};
    FIELDS_FOR_EACH (id, chosen) {
        match_like(g, table, &flow, id, match);
    }
}

/* Actions. */

static uint32_t
random_destination(struct generator *g)
{
    switch (below(g, 10)) {
    case 0:
        return PORT_CONTROLLER;
    case 1:
        return PORT_IN_PORT;
    case 2:
        return g->avoid_flood ? pick_port(g)
               : one_in(g, 2) ? PORT_FLOOD
                              : PORT_ALL;
    default:
        return pick_port(g);
    }
}

static enum action_type
pick_type(struct generator *g, uint32_t types)
{
    const uint32_t likely[] = {
        BIT(ACTION_OUTPUT),
        BIT(ACTION_OUTPUT),
        BIT(ACTION_OUTPUT) | BIT(ACTION_GROUP),
        BIT(ACTION_SET_FIELD),
        BIT(ACTION_SET_FIELD) | BIT(ACTION_GROUP),
        BIT(ACTION_PUSH_VLAN) | BIT(ACTION_POP_VLAN),
        types,
        types,
    };
    uint32_t choice = likely[below(g, ARRAY_SIZE(likely))] & types;
    return pick_bit(g, choice ? choice : types);
}

static bool
fill_set_field(struct generator *g, uint64_t choice, struct action *action)
{
    enum action_type type = action->type;
    choice &= ~g->avoid_fields & ~STRUCTURAL_FIELDS;
    if (choice) {
        bool vlan = choice & BIT(FIELD_VLAN_VID) && one_in(g, 3);
        *action =
            random_set_field(g, vlan ? FIELD_VLAN_VID : pick_bit(g, choice));
        action->type = type;
    }
    return choice;
}

static uint64_t
implied_fields(const struct match *known)
{
    uint64_t set = 0;
    FIELDS_FOR_EACH (id, ALL_FIELDS) {
        set |= match_implies_field(known, id) ? BIT(id) : 0;
    }
    return set;
}

/* Gives 'action' its arguments, or returns false if there are none to give. */
static bool
fill_action(struct generator *g, const struct action_capabilities *allowed,
            const struct match *known, struct action *action)
{
    switch (action->type) {
    case ACTION_OUTPUT:
        action->port = random_destination(g);
        return true;
    case ACTION_GROUP:
        action->group = g->n_groups ? g->groups[below(g, g->n_groups)] : 0;
        return g->n_groups;
    case ACTION_LEGACY_ENQUEUE:
        action->port = pick_port(g);
        /* Fall through. */
    case ACTION_SET_QUEUE:
        action->queue = below(g, 2);
        return true;
    case ACTION_PUSH_VLAN:
        action->eth_type = ETH_TYPE_VLAN;
        return g->capabilities->stacks_vlans ||
               match_tagging(known) == TAGGING_UNTAGGED;
    case ACTION_PUSH_MPLS:
        action->eth_type = ETH_TYPE_MPLS;
        return true;
    case ACTION_POP_MPLS:
        action->eth_type = ETH_TYPE_IPV4;
        return true;
    case ACTION_PUSH_PBB:
        action->eth_type = ETH_TYPE_PBB;
        return true;
    case ACTION_SET_MPLS_TTL:
    case ACTION_SET_IP_TTL:
        action->ttl = random_ttl(g);
        return true;
    case ACTION_SET_FIELD:
        return fill_set_field(g, allowed->set_fields & implied_fields(known),
                              action);
    case ACTION_LEGACY_SET_VLAN:
        return fill_set_field(g, BIT(FIELD_VLAN_VID) | BIT(FIELD_VLAN_PCP),
                              action);
    case ACTION_LEGACY_SET_FIELD:
        return fill_set_field(g,
                              BIT(FIELD_IP_DSCP) | BIT(FIELD_IPV4_SRC) |
                                  BIT(FIELD_IPV4_DST) | BIT(FIELD_TCP_SRC) |
                                  BIT(FIELD_TCP_DST),
                              action);
    default:
        return true;
    }
}

void
generate_actions(struct generator *g, const struct action_capabilities *allowed,
                 struct match *known, action_vector *actions)
{
    uint32_t types = allowed->types & ~g->avoid_actions;
    for (unsigned n = types ? 1 + below(g, MAX_ACTIONS) : 0; n; n--) {
        struct action action = {.type = pick_type(g, types)};
        if (fill_action(g, allowed, known, &action) &&
            action_is_consistent(&action, known)) {
            VECTOR_PUSH(actions, action);
            match_after_action(known, &action);
        }
    }
}

/* Actions in the order in which a set runs them, and consistent in it. */
static void
generate_set(struct generator *g, const struct action_capabilities *allowed,
             const struct match *before, action_vector *set)
{
    action_vector list = {0};
    action_vector sorted = {0};
    struct match known = *before;
    generate_actions(g, allowed, &known, &list);
    action_set_write(&sorted, actions_of(&list));

    known = *before;
    ACTIONS_FOR_EACH (action, &sorted) {
        if (action_is_consistent(action, &known)) {
            VECTOR_PUSH(set, *action);
            match_after_action(&known, action);
        }
    }
    VECTOR_FREE(&list);
    VECTOR_FREE(&sorted);
}

/* Rules and groups. */

static void
generate_table_steps(struct generator *g, unsigned allowed, unsigned n_tables,
                     struct rule_spec *spec)
{
    struct instructions *in = &spec->instructions;
    in->clear = allowed & INSTRUCTION_CLEAR && one_in(g, 8);
    if (allowed & INSTRUCTION_METER && g->n_meters && one_in(g, 8)) {
        in->meter = g->meters[below(g, g->n_meters)];
    }
    if (allowed & INSTRUCTION_METADATA && one_in(g, 3) &&
        !(g->avoid_fields & BIT(FIELD_METADATA))) {
        in->metadata_mask = below(g, metadata_mask(g) + 1);
        in->metadata = below(g, metadata_mask(g) + 1) & in->metadata_mask;
    }
    unsigned n_later = n_tables - spec->table - 1;
    if (allowed & INSTRUCTION_GOTO && n_later && !one_in(g, 3)) {
        in->goto_table = spec->table + 1 + below(g, n_later);
    }
}

struct rule *
generate_rule(struct generator *g, struct origin *origin)
{
    /* Has no factor in common with PRIORITY_MAX. */
    const uint64_t stride = 40507;
    unsigned n_tables = g->capabilities->n_tables;
    n_tables = g->n_tables ? MIN(g->n_tables, n_tables) : n_tables;

    struct rule_spec spec = {.origin = origin, .table = below(g, n_tables)};
    if (!one_in(g, 8)) {
        spec.priority = 1 + ++g->n_rules * stride % PRIORITY_MAX;
        generate_match(g, spec.table, &spec.match);
    }

    const struct table_capabilities *table =
        &g->capabilities->tables[spec.table];
    action_vector apply = {0};
    action_vector write = {0};
    struct match known = spec.match;
    if (table->instructions & INSTRUCTION_APPLY && !one_in(g, 5)) {
        generate_actions(g, &table->apply, &known, &apply);
    }
    if (table->instructions & INSTRUCTION_WRITE && one_in(g, 3)) {
        generate_set(g, &table->write, &known, &write);
    }
    spec.instructions.apply = actions_of(&apply);
    spec.instructions.write = actions_of(&write);
    generate_table_steps(g, table->instructions, n_tables, &spec);

    struct rule *rule = rule_new(&spec);
    VECTOR_FREE(&apply);
    VECTOR_FREE(&write);
    return rule;
}

static struct bucket
generate_bucket(struct generator *g, enum group_type type, action_vector *set)
{
    const struct group_capabilities *allowed = &g->capabilities->groups;
    generate_set(g, &allowed->actions, &(struct match){0}, set);

    struct bucket bucket = {.watch_port = PORT_ANY,
                            .watch_group = GROUP_ANY,
                            .actions = actions_of(set)};
    if (type == GROUP_SELECT) {
        bucket.weight = allowed->features & GROUP_WEIGHTS ? 1 + below(g, 3) : 1;
    } else if (type == GROUP_FAST_FAILOVER && g->n_groups && one_in(g, 4)) {
        bucket.watch_group = g->groups[below(g, g->n_groups)];
    } else if (type == GROUP_FAST_FAILOVER) {
        bucket.watch_port = pick_port(g);
    }
    return bucket;
}

struct group *
generate_group(struct generator *g, uint32_t id)
{
    const struct group_capabilities *allowed = &g->capabilities->groups;
    VECTOR(uint32_t) earlier = {0};
    for (size_t i = 0; i < g->n_groups; i++) {
        if (g->groups[i] < id && allowed->features & GROUP_CHAINING) {
            VECTOR_PUSH(&earlier, g->groups[i]);
        }
    }
    struct generator inner = *g;
    inner.groups = earlier.items;
    inner.n_groups = earlier.n;

    struct bucket buckets[MAX_BUCKETS];
    action_vector sets[MAX_BUCKETS] = {0};
    struct group group = {
        .id = id,
        .type = pick_bit(g, allowed->types),
        .buckets = buckets,
    };
    group.n_buckets =
        group.type == GROUP_INDIRECT ? 1 : below(g, MAX_BUCKETS + 1);
    for (size_t i = 0; i < group.n_buckets; i++) {
        buckets[i] = generate_bucket(&inner, group.type, &sets[i]);
    }

    struct group *clone = group_clone(&group);
    for (size_t i = 0; i < MAX_BUCKETS; i++) {
        VECTOR_FREE(&sets[i]);
    }
    VECTOR_FREE(&earlier);
    return clone;
}
