/* Random tenants under random flowspaces. Each also has a plain switch to
 * itself with the same rules. The shared switch must do what the owner's plain
 * one does, less the frames that would leave its flowspace. */
#include <stdio.h>

#include "core/base/log.h"
#include "tests/unit/slicing/bench.h"
#include "tests/unit/support/generate.h"

#define N_SLICES 3
#define MAX_GROUPS 3

struct world {
    struct random random;
    unsigned seed;
    bool legacy;
    struct bench bench;
    struct {
        struct datapath *model;
        struct datapath *pipeline;
        struct user user;
        struct generator generator;
    } plain[N_SLICES];
    bool diverged[N_SLICES]; /* From then on, only isolation is checked. */
    bool writes_several[N_SLICES];
    bool hides_headers[N_SLICES];
    struct buffer history;
};

static struct {
    unsigned long rules, groups, delivered, withheld;
} totals;

/* The naive reading of a configuration. */

static bool
term_has(const struct flowspace_term *term, const uint8_t *value)
{
    size_t size = fields[term->field].size;
    VECTOR_FOR_EACH (range, &term->ranges) {
        uint8_t masked[FIELD_MAX_SIZE];
        for (size_t i = 0; i < size; i++) {
            masked[i] = value[i] & range->mask[i];
        }
        if (memcmp(range->low, masked, size) <= 0 &&
            memcmp(masked, range->high, size) <= 0) {
            return true;
        }
    }
    return false;
}

static bool
entry_has(const struct flowspace_entry *entry, const struct flow *flow)
{
    bool arp = flow_get(flow, FIELD_ETH_TYPE) == ETH_TYPE_ARP;
    VECTOR_FOR_EACH (term, &entry->terms) {
        arp &= term->field != FIELD_ETH_TYPE;
    }
    VECTOR_FOR_EACH (term, &entry->terms) {
        enum field_id id = term->field;
        if (arp && (id == FIELD_IPV4_SRC || id == FIELD_IPV4_DST)) {
            id = id == FIELD_IPV4_SRC ? FIELD_ARP_SPA : FIELD_ARP_TPA;
        }
        if (!flow_has_field(flow, id) ||
            !term_has(term, flow_bytes(flow, id))) {
            return false;
        }
    }
    return true;
}

/* 0 unless the slice has a managed tag there. */
static uint16_t
tag_on(const struct share *share, uint32_t port)
{
    VECTOR_FOR_EACH (each, &share->config->tag.ports) {
        if (*each == port) {
            return share->config->tag.vlan;
        }
    }
    return 0;
}

/* Slices come by falling rank. -1 for nobody. */
static int
owner_of(const struct world *world, uint32_t port, const uint8_t *frame,
         size_t size)
{
    struct flow flow;
    packet_parse(frame, size, &flow);
    flow_set(&flow, FIELD_IN_PORT, port);
    for (int i = 0; i < N_SLICES; i++) {
        const struct share *share = &world->bench.shares.items[i];
        uint16_t tag = tag_on(share, port);
        if (tag && flow_get(&flow, FIELD_VLAN_VID) == (VLAN_PRESENT | tag)) {
            return i;
        }
        VECTOR_FOR_EACH (entry, &share->flowspace->entries) {
            if (!tag && entry_has(entry, &flow)) {
                return i;
            }
        }
    }
    return -1;
}

/* Making a world. */

#define PICK(WORLD, ARRAY)                                                     \
    (ARRAY)[random_below(&(WORLD)->random, ARRAY_SIZE(ARRAY))]

static void
write_entry(struct world *world, struct buffer *text)
{
    static const char *const ports[] = {"1",   "2",   "3",  "1-2",
                                        "2-4", "4,5", "1-5"};
    static const char *const vlans[] = {"1", "2", "3", "none", "1-2", "none,3"};
    static const char *const others[] = {
        "'ipv4_dst': '10.0.0.2/31'",
        "'ipv4_src': '10.0.0.1'",
        "'tcp_dst': '1-2'",
        "'eth_src': '00:00:00:00:00:01'",
        "'eth_type': '0x0800'",
        "'vlan_pcp': '1,3'",
        "'ip_dscp': '2'",
        "'ipv4_dst': '10.0.0.1', 'udp_src': '2-3'",
    };
    const char *other =
        random_one_in(&world->random, 3) ? PICK(world, others) : "";
    if (world->legacy && (strstr(other, "pcp") || strstr(other, "p_"))) {
        other = ""; /* They would need IPv6, or every VLAN. */
    }
    buffer_printf(text, "{");
    if (!random_one_in(&world->random, 5)) {
        buffer_printf(text, "'ports': '%s',", PICK(world, ports));
    }
    if (!random_one_in(&world->random, 3) && !strstr(other, "pcp")) {
        buffer_printf(text, "'vlan': '%s',", PICK(world, vlans));
    }
    buffer_printf(text, "%s},", other);
}

static void
write_slices(struct world *world, struct buffer *text)
{
    for (int i = 0; i < N_SLICES; i++) {
        buffer_printf(
            text,
            "'s%d': {'rank': %d, 'switches': [{'backend': 's', 'dpid': %d,", i,
            N_SLICES - i, i + 1);
        if (random_one_in(&world->random, 4)) {
            buffer_printf(text, "'tag': {'vlan': %d, 'ports': '4-5'},", i + 1);
        }
        buffer_printf(text, "'flowspace': [");
        for (int n = 1 + random_below(&world->random, 3); n; n--) {
            write_entry(world, text);
        }
        buffer_printf(text, "]}]},\n");
    }
}

static void
world_start(struct world *world, unsigned seed, bool legacy)
{
    static const uint32_t ports[] = {1, 2, 3, 4, 5};
    *world = (struct world){.random = {seed}, .seed = seed, .legacy = legacy};
    write_slices(world, &world->history);
    bench_start_on(&world->bench, buffer_string(&world->history),
                   bench_model(legacy));

    for (int i = 0; i < N_SLICES; i++) {
        struct datapath *shared = world->bench.users[i].datapath;
        struct datapath *model = world->plain[i].model = bench_model(legacy);
        model->capabilities.port_config |= PORT_NO_FLOOD;
        for (uint32_t port = 1; port <= BENCH_PORTS; port++) {
            if (!datapath_find_port(shared, port)) {
                model_remove_port(model, port);
            }
        }
        world->plain[i].pipeline = legacy ? flatten(model) : NULL;
        user_init(&world->plain[i].user,
                  legacy ? world->plain[i].pipeline : model);
        world->plain[i].generator = (struct generator){
            .random = &world->random,
            .capabilities = &shared->capabilities,
            .ports = ports,
            .n_ports = ARRAY_SIZE(ports),
            .n_tables = 1 + random_below(&world->random, 3),
            .max_tags = legacy ? 1 : 2,
            .avoid_fields = BIT(FIELD_TUNNEL_ID) | BIT(FIELD_IN_PHY_PORT),
        };
    }
}

static void
world_stop(struct world *world)
{
    for (int i = 0; i < N_SLICES; i++) {
        user_uninit(&world->plain[i].user);
        unflatten(world->plain[i].pipeline);
        model_free(world->plain[i].model);
    }
    bench_stop(&world->bench);
    buffer_free(&world->history);
}

/* What tenants do. Whatever the slicer refuses must leave no trace. */

/* OpenFlow does not say what an action set does once a later table has taken
 * away a header that it works on. We may skip its other rewrites too. */
static void
note_undefined(struct world *world, int i, const struct rule *rule)
{
    const uint32_t hiding =
        BIT(ACTION_POP_VLAN) | BIT(ACTION_PUSH_MPLS) | BIT(ACTION_POP_MPLS);
    const struct instructions *in = rule->instructions;
    world->writes_several[i] |= in->goto_table && in->write.n > 1;
    world->hides_headers[i] |= rule->table && actions_types(in->apply) & hiding;
    world->diverged[i] |= world->writes_several[i] && world->hides_headers[i];
}

static void
add_rule(struct world *world, int i)
{
    struct user *user = &world->bench.users[i];
    struct rule *rule = generate_rule(&world->plain[i].generator, NULL);
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    VECTOR_FOR_EACH (old, &user->rules) {
        if (!spec.priority && !(*old)->priority &&
            (*old)->table == spec.table) {
            rule_free(rule);
            return;
        }
    }

    if (!user_add(user, rule_new(&spec))) {
        if (user_add(&world->plain[i].user, rule_new(&spec))) {
            user_remove(user, user->rules.n - 1);
        } else {
            buffer_printf(&world->history, "s%d adds ", i);
            rule_print(&spec, &world->history);
            buffer_printf(&world->history, "\n");
            note_undefined(world, i, rule);
            totals.rules++;
        }
    }
    rule_free(rule);
}

static void
remove_rule(struct world *world, int i)
{
    struct user *user = &world->bench.users[i];
    if (user->rules.n) {
        size_t index = random_below(&world->random, user->rules.n);
        buffer_printf(&world->history, "s%d removes priority=%d\n", i,
                      user->rules.items[index]->priority);
        user_remove(user, index);
        user_remove(&world->plain[i].user, index);
    }
}

static void
set_group(struct world *world, int i)
{
    struct user *user = &world->bench.users[i];
    struct generator *generator = &world->plain[i].generator;
    struct group *group = generate_group(
        generator,
        random_below(&world->random, MIN(user->groups.n + 1, MAX_GROUPS)));
    if (!user_set_group(user, group)) {
        buffer_printf(&world->history, "s%d sets ", i);
        group_print(group, &world->history);
        buffer_printf(&world->history, "\n");
        /* Flattening may refuse what only frames that we withhold would need.
         */
        world->diverged[i] |= user_set_group(&world->plain[i].user, group) != 0;
        totals.groups++;
    }
    generator->groups = user->groups.items;
    generator->n_groups = world->diverged[i] ? 0 : user->groups.n;
    group_free(group);
}

static void
configure_port(struct world *world, int i)
{
    static const unsigned bits[] = {PORT_NO_FWD, PORT_NO_RECV, PORT_NO_FLOOD};
    struct user *user = &world->bench.users[i];
    uint32_t port = 1 + random_below(&world->random, BENCH_PORTS);
    unsigned mask =
        PICK(world, bits) & user->datapath->capabilities.port_config;
    unsigned config = random_one_in(&world->random, 2) ? mask : 0;
    if (datapath_find_port(user->datapath, port) &&
        !user_configure(user, port, config, mask)) {
        buffer_printf(&world->history, "s%d configures port %u: %#x/%#x\n", i,
                      port, config, mask);
        REQUIRE(!user_configure(&world->plain[i].user, port, config, mask),
                "%s", last_reason);
    }
}

/* Comparing. */

static void
rewrite(struct packet *packet, struct action action)
{
    packet_rewrite(packet, &action);
}

/* What the plain switch has sent, as it should be on the shared one. */
static sent_frames
expected_frames(struct world *world, int i)
{
    sent_frames sent = model_take_sent(world->plain[i].model);
    sent_frames expected = {0};
    VECTOR_FOR_EACH (frame, &sent) {
        struct packet packet;
        struct flow flow;
        packet_init(&packet, frame->data, frame->size, 0);
        packet_get_flow(&packet, &flow);
        uint16_t tag = tag_on(&world->bench.shares.items[i], frame->port);
        if (tag) {
            rewrite(&packet, action_push_vlan(ETH_TYPE_VLAN));
            rewrite(&packet,
                    action_set_field(FIELD_VLAN_VID, VLAN_PRESENT | tag));
        }
        bool fits = !(tag && world->legacy && flow_get(&flow, FIELD_VLAN_VID));
        if (fits && owner_of(world, frame->port, packet.frame.data,
                             packet.frame.size) == i) {
            struct sent_frame copy = *frame;
            copy.data = xmemdup(packet.frame.data, packet.frame.size);
            copy.size = packet.frame.size;
            VECTOR_PUSH(&expected, copy);
            totals.delivered++;
        } else {
            totals.withheld++;
        }
        packet_free(&packet);
    }
    sent_frames_free(&sent);
    sent_frames_sort(&expected);
    return expected;
}

static void
describe(struct buffer *text, const char *title, const sent_frames *frames)
{
    VECTOR_FOR_EACH (frame, frames) {
        buffer_printf(text, "%s port %u queue %u: ", title, frame->port,
                      frame->queue);
        for (size_t i = 0; i < MIN(frame->size, 48); i++) {
            buffer_printf(text, "%02x", frame->data[i]);
        }
        buffer_printf(text, "\n");
    }
}

static void
require_same(struct world *world, int i, const struct sent_frame *cause,
             sent_frames *actual, sent_frames *expected)
{
    sent_frames_sort(actual);
    sent_frames_sort(expected);
    if ((i < 0 || !world->diverged[i]) &&
        !sent_frames_equal(actual, expected)) {
        describe(&world->history, "after", &(sent_frames){(void *)cause, 1, 1});
        describe(&world->history, "expected", expected);
        describe(&world->history, "got", actual);
        fputs(buffer_string(&world->history), stderr);
        REQUIRE(false, "seed %u: a frame of s%d went wrong", world->seed, i);
    }
    sent_frames_free(actual);
    sent_frames_free(expected);
}

static void
compare(struct world *world, int owner, const struct sent_frame *cause)
{
    sent_frames actual = model_take_sent(world->bench.model);
    VECTOR_FOR_EACH (frame, &actual) {
        REQUIRE(owner >= 0 && owner_of(world, frame->port, frame->data,
                                       frame->size) == owner,
                "seed %u: a frame left s%d on port %u\n%s", world->seed, owner,
                frame->port, buffer_string(&world->history));
    }
    sent_frames expected =
        owner < 0 ? (sent_frames){0} : expected_frames(world, owner);
    require_same(world, owner, cause, &actual, &expected);
    for (int i = 0; i < N_SLICES; i++) {
        require_same(world, i, cause, &world->bench.users[i].heard,
                     &world->plain[i].user.heard);
    }
}

static void
receive_frame(struct world *world)
{
    struct packet packet = {0};
    generate_frame(&world->plain[0].generator, &packet.frame);
    uint32_t port = 1 + random_below(&world->random, BENCH_PORTS);
    struct sent_frame cause = {
        .port = port,
        .data = xmemdup(packet.frame.data, packet.frame.size),
        .size = packet.frame.size};
    int owner = owner_of(world, port, cause.data, cause.size);
    model_receive(world->bench.model, port, cause.data, cause.size);
    if (owner >= 0) {
        if (tag_on(&world->bench.shares.items[owner], port)) {
            rewrite(&packet, (struct action){.type = ACTION_POP_VLAN});
        }
        model_receive(world->plain[owner].model, port, packet.frame.data,
                      packet.frame.size);
    }
    compare(world, owner, &cause);
    free(cause.data);
    packet_free(&packet);
}

static void
send_frame(struct world *world, int i)
{
    struct buffer frame = {0};
    struct generator generator = world->plain[i].generator;
    generator.max_tags =
        !world->legacy && !world->bench.shares.items[i].config->tag.vlan;
    generate_frame(&generator, &frame);
    uint32_t port = 1 + random_below(&world->random, BENCH_PORTS);
    char *actions = xasprintf("output:%u", port);
    user_send(&world->bench.users[i], &frame, actions, false);
    user_send(&world->plain[i].user, &frame, actions, false);
    compare(world, i,
            &(struct sent_frame){.port = PORT_CONTROLLER,
                                 .data = frame.data,
                                 .size = frame.size});
    free(actions);
    buffer_free(&frame);
}

static void
take_step(struct world *world)
{
    int i = random_below(&world->random, N_SLICES);
    unsigned kind = random_below(&world->random, 16);
    if (kind < 12 && random_one_in(&world->random, 8)) {
        model_refuse_after(world->bench.model, random_below(&world->random, 8));
    }
    if (kind < 9) {
        add_rule(world, i);
    } else if (kind < 12) {
        set_group(world, i);
    } else if (kind < 13) {
        configure_port(world, i);
    } else if (kind < 14) {
        remove_rule(world, i);
    } else {
        send_frame(world, i);
    }
    model_refuse_after(world->bench.model, SIZE_MAX);
}

static void
run(bool legacy, unsigned n_seeds)
{
    log_set_level(LOG_WARNING);
    const char *more = getenv("HALVISOR_TEST_SEEDS");
    n_seeds = more ? strtoul(more, NULL, 10) : n_seeds;
    for (unsigned seed = 1; seed <= n_seeds; seed++) {
        struct world world;
        world_start(&world, seed, legacy);
        for (int step = 0; step < 100; step++) {
            take_step(&world);
            for (int n = 0; n < 6; n++) {
                receive_frame(&world);
            }
        }
        world_stop(&world);
    }

    /* The test must have had something to get wrong. */
    cr_log_info("%lu rules, %lu groups, %lu frames delivered and %lu withheld",
                totals.rules, totals.groups, totals.delivered, totals.withheld);
    cr_assert_gt(totals.rules, 10UL * n_seeds);
    cr_assert_gt(totals.groups, n_seeds);
    cr_assert_gt(totals.delivered, 10UL * n_seeds);
    cr_assert_gt(totals.withheld, 10UL * n_seeds);
}

Test(property, tenants_see_a_plain_switch_cut_to_their_flowspace)
{
    run(false, 150);
}

Test(property, so_they_do_on_one_table)
{
    run(true, 40);
}
