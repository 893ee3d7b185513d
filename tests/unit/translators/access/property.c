/* The layer on a model switch must be indistinguishable from a model that has
 * the virtual ports itself, whatever is done to both. */
#include "core/flow/text.h"
#include "tests/unit/support/generate.h"
#include "tests/unit/support/require.h"
#include "tests/unit/translators/access/cable.h"

enum {
    N_GROUPS = 5,
    MAX_RULES = 24,
    N_STEPS = 120,
    FRAMES_PER_STEP = 3
};

struct variant {
    unsigned n_seeds;
    unsigned n_tails;
    bool single_tag;
    bool no_groups;
    enum branching branching;
    unsigned n_ouis;
};

/* Index 0 is for the layer, and 1 for the plain model. */
struct pair {
    struct rule *rules[2];
};

struct twin {
    unsigned seed;
    struct random random;
    struct generator generator;
    struct network network;
    struct cable cable;
    struct datapath *sides[2];
    struct listener plain_listener;
    struct transaction transaction;

    VECTOR(uint32_t) ports; /* Some are no port of the network's. */
    VECTOR(struct pair) pairs;
    VECTOR(struct origin *) origins; /* In twos. */
    uint32_t groups[N_GROUPS];
    uint32_t meter;
    size_t n_frames_out;
};

static uint32_t
below(struct twin *twin, uint32_t n)
{
    return random_below(&twin->random, n);
}

static uint32_t
pick_port(struct twin *twin)
{
    return twin->ports.items[below(twin, twin->ports.n)];
}

static bool
exists(const struct twin *twin, uint32_t port)
{
    return datapath_find_port(twin->sides[1], port);
}

static bool
is_uplink(uint32_t port)
{
    return port == UPLINK || port == OTHER_UPLINK;
}

static void
require_success(struct error *error)
{
    REQUIRE(!error, "%s", error->reason);
}

static void
new_origins(struct twin *twin, struct origin **first, struct origin **second)
{
    *first = origin_new();
    *second = origin_new();
    VECTOR_PUSH(&twin->origins, origin_ref(*first));
    VECTOR_PUSH(&twin->origins, origin_ref(*second));
}

static const char *
describe(struct twin *twin)
{
    static struct buffer text;
    struct rule_spec spec;
    buffer_printf(&text, "seed %u\n", twin->seed);
    VECTOR_FOR_EACH (pair, &twin->pairs) {
        rule_unpack(pair->rules[0], &spec);
        rule_print(&spec, &text);
        buffer_printf(&text, "\n");
    }
    for (size_t i = 0; i < twin->generator.n_groups; i++) {
        group_print(model_find_group(twin->sides[1], twin->groups[i]), &text);
        buffer_printf(&text, "\n");
    }
    return buffer_string(&text);
}

/* Changes. */

/* Now and then the switch is full part of the way through a change. */
static bool
start_refusing(struct twin *twin)
{
    bool refusing = !below(twin, 6);
    if (refusing) {
        model_refuse_after(twin->network.lower, below(twin, 12));
    }
    return refusing;
}

static bool
was_accepted(struct twin *twin, struct error *error, bool refusing)
{
    model_refuse_after(twin->network.lower, SIZE_MAX);
    bool accepted = !error;
    REQUIRE(accepted || refusing ||
                (error->code == E_ACTION_UNSUPPORTED_ORDER &&
                 !twin->sides[0]->capabilities.groups.types),
            "%s", error->reason);
    error_free(error);
    return accepted;
}

/* As the slice layer writes a flood. */
static void
append_many_outputs(struct twin *twin, action_vector *actions)
{
    VECTOR_FOR_EACH (port, &twin->ports) {
        if (below(twin, 8)) {
            VECTOR_PUSH(actions, action_output(*port));
        }
    }
}

static void
add_rule(struct twin *twin)
{
    struct rule *pattern = generate_rule(&twin->generator, NULL);
    struct rule_spec spec;
    rule_unpack(pattern, &spec);
    if (!twin->sides[0]->capabilities.stacks_vlans && spec.priority &&
        below(twin, 2)) {
        match_set(&spec.match, FIELD_VLAN_VID, 0);
    }
    action_vector apply = {0};
    if (!below(twin, 10)) {
        append_many_outputs(twin, &apply);
    }
    actions_append(&apply, spec.instructions.apply);
    spec.instructions.apply = actions_of(&apply);

    struct pair pair = {{rule_new(&spec), rule_new(&spec)}};
    new_origins(twin, &pair.rules[0]->origin, &pair.rules[1]->origin);
    VECTOR_FREE(&apply);
    rule_free(pattern);

    bool refusing = start_refusing(twin);
    if (was_accepted(twin,
                     datapath_add_rule(twin->sides[0], &twin->transaction,
                                       pair.rules[0]),
                     refusing)) {
        require_success(datapath_add_rule(twin->sides[1], &twin->transaction,
                                          pair.rules[1]));
        VECTOR_PUSH(&twin->pairs, pair);
    } else {
        rule_free(pair.rules[0]);
        rule_free(pair.rules[1]);
    }
}

static void
remove_rule(struct twin *twin)
{
    struct pair *pair = &twin->pairs.items[below(twin, twin->pairs.n)];
    for (int side = 0; side < 2; side++) {
        datapath_remove_rule(&twin->transaction, pair->rules[side]);
        rule_free(pair->rules[side]);
    }
    *pair = twin->pairs.items[--twin->pairs.n];
}

static struct group *
new_flood_group(struct twin *twin, uint32_t id)
{
    action_vector outputs = {0};
    VECTOR(struct bucket) buckets = {0};
    append_many_outputs(twin, &outputs);
    if (id && below(twin, 2)) {
        VECTOR_PUSH(&outputs, action_group(below(twin, id)));
    }
    ACTIONS_FOR_EACH (output, &outputs) {
        VECTOR_PUSH(&buckets,
                    (struct bucket){0, PORT_ANY, GROUP_ANY, {output, 1}, NULL});
    }
    struct group *group = group_clone(&(struct group){
        .id = id, .n_buckets = buckets.n, .buckets = buckets.items});
    VECTOR_FREE(&buckets);
    VECTOR_FREE(&outputs);
    return group;
}

static void
set_group(struct twin *twin)
{
    struct generator *generator = &twin->generator;
    size_t index = below(twin, MIN(generator->n_groups + 1, N_GROUPS));
    struct group *groups[2];
    groups[0] = below(twin, 4) ? generate_group(generator, index)
                               : new_flood_group(twin, index);
    groups[1] = group_clone(groups[0]);
    bool counted = below(twin, 2);
    if (counted) {
        new_origins(twin, &groups[0]->origin, &groups[1]->origin);
    }
    for (size_t i = 0; counted && i < groups[0]->n_buckets; i++) {
        new_origins(twin, &groups[0]->buckets[i].origin,
                    &groups[1]->buckets[i].origin);
    }

    bool refusing = start_refusing(twin);
    if (was_accepted(
            twin,
            datapath_set_group(twin->sides[0], &twin->transaction, groups[0]),
            refusing)) {
        require_success(
            datapath_set_group(twin->sides[1], &twin->transaction, groups[1]));
        twin->groups[index] = index;
        generator->n_groups = MAX(generator->n_groups, index + 1);
    }
    group_free(groups[0]);
    group_free(groups[1]);
}

static void
configure_port(struct twin *twin, uint32_t port)
{
    uint32_t mask = twin->sides[0]->capabilities.port_config;
    uint32_t config = below(twin, 128) & mask;
    struct port_mod mod = {port, config & below(twin, 128), mask, 0};
    bool refusing = start_refusing(twin);
    if (was_accepted(
            twin,
            datapath_configure_port(twin->sides[0], &twin->transaction, &mod),
            refusing)) {
        require_success(
            datapath_configure_port(twin->sides[1], &twin->transaction, &mod));
    }
}

/* Clustered and scattered, so that there are blocks of every size. */
static uint16_t
pick_vlan(struct twin *twin)
{
    /* Branches take their names from the top. */
    uint16_t max = twin->network.config.branching ? 4000 : 4094;
    uint16_t vlan = 0;
    while (!vlan || twin->network.port_of_vlan[vlan]) {
        vlan = below(twin, 4) ? 1000 + below(twin, 64) : 1 + below(twin, max);
    }
    return vlan;
}

static void
add_tail(struct twin *twin, uint32_t port)
{
    network_add_tail(&twin->network, port, pick_vlan(twin));
    model_add_port(twin->sides[1], port);
}

/* Port 1 stays, or the modem itself would start to forward. */
static void
change_user_port(struct twin *twin, struct datapath *oui, uint32_t port)
{
    if (!exists(twin, port)) {
        model_add_port(oui, port % SPACING);
        model_add_port(twin->sides[1], port);
    } else if (below(twin, 2)) {
        configure_port(twin, port);
    } else if (below(twin, 2) || port % SPACING == 1) {
        bool up = below(twin, 3);
        model_set_link(oui, port % SPACING, up);
        model_set_link(twin->sides[1], port, up);
    } else {
        model_remove_port(oui, port % SPACING);
        model_remove_port(twin->sides[1], port);
    }
    cable_settle();
}

static void
add_oui(struct twin *twin, uint32_t modem)
{
    struct datapath *oui = cable_add_oui(&twin->cable, modem, pick_vlan(twin));
    model_add_port(twin->sides[1], modem * SPACING + 1);
    for (uint32_t i = 1; i <= 4; i++) {
        VECTOR_PUSH(&twin->ports, modem * SPACING + i);
        change_user_port(twin, oui, modem * SPACING + i);
    }
}

static void
change_port(struct twin *twin)
{
    uint32_t port = pick_port(twin);
    struct datapath *oui = cable_find_oui(&twin->cable, port);
    if (oui) {
        change_user_port(twin, oui, port);
    } else if (!exists(twin, port)) {
        add_tail(twin, port);
    } else if (below(twin, 2)) {
        configure_port(twin, port);
    } else if (is_uplink(port)) {
        bool up = below(twin, 3);
        model_set_link(twin->network.lower, port, up);
        model_set_link(twin->sides[1], port, up);
    } else {
        network_remove_tail(&twin->network, port);
        model_remove_port(twin->sides[1], port);
    }
}

static void
change_something(struct twin *twin)
{
    unsigned choice = below(twin, 10);
    if (choice < 2) {
        change_port(twin);
    } else if (choice < 4 && twin->sides[0]->capabilities.groups.types) {
        set_group(twin);
    } else if (below(twin, MAX_RULES) < twin->pairs.n / 2) {
        remove_rule(twin);
    } else {
        add_rule(twin);
    }
}

/* Comparisons. */

static size_t
origin_index(const struct twin *twin, const struct origin *origin)
{
    size_t i = 0;
    while (twin->origins.items[i] != origin) {
        i++;
    }
    return i / 2;
}

static bool
same_packet_in(const struct twin *twin, const struct packet_in *a,
               const struct packet_in *b)
{
    return a->size == b->size && a->total_size == b->total_size &&
           !memcmp(a->frame, b->frame, a->size) && a->in_port == b->in_port &&
           a->metadata == b->metadata && a->tunnel_id == b->tunnel_id &&
           a->table == b->table &&
           origin_index(twin, a->origin) == origin_index(twin, b->origin) &&
           (a->reason == PACKET_IN_INVALID_TTL) ==
               (b->reason == PACKET_IN_INVALID_TTL);
}

static size_t
count_like(const struct twin *twin, const struct listener *listener,
           const struct packet_in *packet)
{
    size_t n = 0;
    VECTOR_FOR_EACH (other, &listener->packet_ins) {
        n += same_packet_in(twin, packet, other);
    }
    return n;
}

static void
compare_output(struct twin *twin)
{
    sent_frames got = cable_take_sent(&twin->cable);
    sent_frames expected = model_take_sent(twin->sides[1]);
    REQUIRE(sent_frames_equal(&got, &expected), "%zu frames for %zu; %s", got.n,
            expected.n, describe(twin));
    twin->n_frames_out += got.n;
    sent_frames_free(&got);
    sent_frames_free(&expected);

    struct listener *layer = &twin->network.listener;
    struct listener *plain = &twin->plain_listener;
    REQUIRE(layer->packet_ins.n == plain->packet_ins.n, "packet-ins; %s",
            describe(twin));
    VECTOR_FOR_EACH (packet, &plain->packet_ins) {
        REQUIRE(count_like(twin, layer, packet) ==
                    count_like(twin, plain, packet),
                "a packet-in differs; %s", describe(twin));
    }
    listener_forget_packets(layer);
    listener_forget_packets(plain);
}

static void
send_packet(struct twin *twin, const struct buffer *frame)
{
    struct flow flow;
    packet_parse(frame->data, frame->size, &flow);
    action_vector actions = {0};
    for (unsigned n = below(twin, 8); n; n--) {
        struct action action = action_output(pick_port(twin));
        if (!below(twin, 5)) {
            action = (struct action){.type = ACTION_SET_QUEUE, .queue = n};
        } else if (flow_get(&flow, FIELD_VLAN_VID) && !below(twin, 4)) {
            action = action_set_field(FIELD_VLAN_VID, VLAN_PRESENT | n);
        }
        VECTOR_PUSH(&actions, action);
    }
    struct packet_out out = {
        .frame = frame->data,
        .size = frame->size,
        .in_port = PORT_CONTROLLER,
        .actions = actions_of(&actions),
    };
    for (int side = 0; side < 2; side++) {
        require_success(
            datapath_send_packet(twin->sides[side], &twin->transaction, &out));
    }
    VECTOR_FREE(&actions);
}

static void
try_frame(struct twin *twin)
{
    struct buffer frame = {0};
    generate_frame(&twin->generator, &frame);
    uint32_t port = pick_port(twin);
    if (exists(twin, port) && below(twin, 10)) {
        cable_receive(&twin->cable, port, frame.data, frame.size);
        model_receive(twin->sides[1], port, frame.data, frame.size);
    } else {
        send_packet(twin, &frame);
    }
    buffer_free(&frame);
    compare_output(twin);
}

static void
compare_state(struct twin *twin)
{
    for (size_t i = 0; i < twin->origins.n; i += 2) {
        const struct origin *got = twin->origins.items[i];
        const struct origin *expected = twin->origins.items[i + 1];
        REQUIRE(got->packets == expected->packets &&
                    got->bytes == expected->bytes,
                "counters; %s", describe(twin));
    }

    REQUIRE(twin->sides[0]->ports.n ==
                twin->sides[1]->ports.n + twin->cable.n_ouis,
            "ports");
    VECTOR_FOR_EACH (expected, &twin->sides[1]->ports) {
        const struct port *got =
            datapath_find_port(twin->sides[0], expected->number);
        REQUIRE(got && got->config == expected->config &&
                    got->state == expected->state,
                "port %u", expected->number);
        struct port_counters counters[2];
        for (int side = 0; side < 2; side++) {
            datapath_get_port_counters(twin->sides[side], expected->number,
                                       &counters[side]);
        }
        REQUIRE(counters[0].values[RX_BYTES] == counters[1].values[RX_BYTES],
                "counters of port %u", expected->number);
    }
}

/* Runs. */

static void
twin_start(struct twin *twin, const struct variant *variant)
{
    network_init(&twin->network);
    struct capabilities *lower = &twin->network.lower->capabilities;
    lower->stacks_vlans = !variant->single_tag;
    lower->groups.types = variant->no_groups ? 0 : lower->groups.types;
    twin->network.config.branching = variant->branching;
    twin->cable.network = &twin->network;
    network_start(&twin->network, 0);
    twin->sides[0] = twin->network.access;
    twin->sides[1] = model_new(&(struct model_options){.n_tables = 4});
    listener_attach(&twin->plain_listener, twin->sides[1]);

    /* A tail may have the number of the trunk, or of a port that is not ours.
     */
    for (uint32_t port = 1; port <= variant->n_tails + 3; port++) {
        VECTOR_PUSH(&twin->ports, port);
        if (is_uplink(port)) {
            model_add_port(twin->sides[1], port);
        } else if (below(twin, 5)) {
            add_tail(twin, port);
        }
    }
    for (uint32_t i = 0; i < variant->n_ouis; i++) {
        add_oui(twin, 100 + i);
    }

    bool untagged = !twin->sides[0]->capabilities.stacks_vlans;
    twin->meter = 1;
    struct meter meter = {.id = twin->meter, .n_bands = 1};
    meter.bands[0] = (struct band){.type = BAND_DROP, .rate = below(twin, 2)};
    for (int side = 0; side < 2; side++) {
        require_success(
            datapath_set_meter(twin->sides[side], &twin->transaction, &meter));
    }
    twin->generator = (struct generator){
        .random = &twin->random,
        .capabilities = &twin->sides[0]->capabilities,
        .ports = twin->ports.items,
        .n_ports = twin->ports.n,
        .groups = twin->groups,
        .meters = &twin->meter,
        .n_meters = 1,
        .n_tables = 1 + below(twin, 4),
        .max_tags = untagged ? 0 : 2,
        .avoid_fields = untagged ? BIT(FIELD_VLAN_VID) : 0,
    };
}

static void
twin_stop(struct twin *twin)
{
    while (twin->pairs.n) {
        remove_rule(twin);
    }
    for (size_t i = 0; i < twin->cable.n_ouis; i++) {
        oui_withdraw(twin->network.access, twin->cable.ouis[i].vlan);
    }
    cable_free(&twin->cable);
    REQUIRE(!model_count_groups(twin->network.lower), "unused groups are left");
    for (int side = 0; side < 2; side++) {
        for (size_t i = twin->generator.n_groups; i--;) {
            datapath_remove_group(twin->sides[side], &twin->transaction, i);
        }
        datapath_remove_meter(twin->sides[side], &twin->transaction,
                              twin->meter);
    }
    network_free(&twin->network);
    model_free(twin->sides[1]);
    VECTOR_FOR_EACH (origin, &twin->origins) {
        origin_unref(*origin);
    }
    VECTOR_FREE(&twin->origins);
    VECTOR_FREE(&twin->pairs);
    VECTOR_FREE(&twin->ports);
}

static void
run(struct variant variant)
{
    size_t n_frames_out = 0;
    for (unsigned seed = 1; seed <= variant.n_seeds; seed++) {
        struct twin twin = {.seed = seed, .random.state = seed};
        twin_start(&twin, &variant);
        for (int step = 0; step < N_STEPS; step++) {
            change_something(&twin);
            for (int i = 0; i < FRAMES_PER_STEP; i++) {
                try_frame(&twin);
            }
        }
        compare_state(&twin);
        n_frames_out += twin.n_frames_out;
        twin_stop(&twin);
    }
    cr_assert_gt(n_frames_out, (size_t)variant.n_seeds * N_STEPS);
}

Test(access_property, few_tails)
{
    run((struct variant){.n_seeds = 100, .n_tails = 4});
}

Test(access_property, many_tails)
{
    run((struct variant){.n_seeds = 15, .n_tails = 40});
}

Test(access_property, switch_with_one_tag)
{
    run((struct variant){.n_seeds = 30, .n_tails = 4, .single_tag = true});
}

Test(access_property, switch_without_groups)
{
    run((struct variant){.n_seeds = 15, .n_tails = 25, .no_groups = true});
}

Test(access_property, ouis)
{
    run((struct variant){.n_seeds = 40,
                         .n_tails = 2,
                         .n_ouis = 2,
                         .branching = BRANCHING_UNTAGGED});
}

Test(access_property, many_ouis_with_customers_tags)
{
    run((struct variant){.n_seeds = 12,
                         .n_tails = 4,
                         .n_ouis = MAX_OUIS,
                         .branching = BRANCHING_TAGGED});
}
