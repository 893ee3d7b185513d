/* Random rules and virtual ports must do on a device what they do when they are
 * simply interpreted, and count alike. */
#include "core/base/log.h"
#include "core/flow/interpreter.h"
#include "core/flow/labels.h"
#include "core/flow/text.h"
#include "tests/unit/support/model.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"
#include "translators/legacy/legacy.h"
#include "translators/mpls/mpls.h"
#include "translators/pipeline/pipeline.h"

#define N_PORTS 4
#define N_VPORTS 4
#define N_RULES 4
#define N_FRAMES 24
#define MAX_LIST 4
#define FIRST_LABEL 16

struct device_kind {
    unsigned n_tables;
    bool copies_ttl;
    bool flattened;
    bool fails; /* It runs out of room now and then. */
    unsigned n_rounds;
};

struct rig {
    struct random random;
    struct datapath *device, *pipeline, *legacy, *layer;
    struct mpls_client mpls_client;
    struct datapath_client client;

    struct group *vports[N_VPORTS];
    size_t n_vports;
    struct rule *rules[N_RULES]; /* By falling priority; NULL if refused. */

    /* Both for the reference and for punts. */
    struct interpreter interpreter;
    sent_frames interpreted;
    size_t n_frames, n_punts;
};

static const struct group *
client_vport(const struct mpls_client *client, uint32_t number)
{
    return CONTAINER_OF(client, const struct rig, mpls_client)
        ->vports[number - VPORT_MIN];
}

static bool
has_software(const struct mpls_client *client)
{
    return true;
}

static struct rig *
rig_of(struct interpreter *interpreter)
{
    return CONTAINER_OF(interpreter, struct rig, interpreter);
}

static const struct group *
find_vport(struct interpreter *interpreter, uint32_t number)
{
    return client_vport(&rig_of(interpreter)->mpls_client, number);
}

static const struct rule *
lookup(struct interpreter *interpreter, uint8_t table, const struct flow *flow)
{
    for (size_t i = 0; i < N_RULES; i++) {
        const struct rule *rule = rig_of(interpreter)->rules[i];
        if (rule && rule_accepts(rule, flow)) {
            return rule;
        }
    }
    return NULL;
}

static void
depart(struct interpreter *interpreter, const struct departure *departure)
{
    const struct buffer *frame = &departure->packet->frame;
    if (!departure->invalid_ttl) {
        VECTOR_PUSH(&rig_of(interpreter)->interpreted,
                    (struct sent_frame){
                        .port = departure->port,
                        .data = xmemdup(frame->data, frame->size),
                        .size = frame->size,
                    });
    }
}

static void
interpret(struct rig *rig, const uint8_t *frame, size_t size, bool counts)
{
    struct packet packet;
    packet_init(&packet, frame, size, 1);
    rig->interpreter.counts = counts;
    REQUIRE(interpret_tables(&rig->interpreter, &packet), "too much work");
    packet_free(&packet);
}

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    struct rig *rig = CONTAINER_OF(client, struct rig, client);
    if (mpls_is_punt(packet)) {
        rig->n_punts++;
        interpret(rig, packet->frame, packet->size, true);
    } else {
        REQUIRE(packet->reason == PACKET_IN_INVALID_TTL, "a stray packet-in");
    }
}

/* Making things up. */

static uint32_t
below(struct rig *rig, uint32_t n)
{
    return random_below(&rig->random, n);
}

static struct action
random_pop(struct rig *rig)
{
    return (struct action){
        .type = ACTION_POP_LABEL,
        .eth_type = ETH_TYPE_IPV4,
        .flags = below(rig, 3) ? below(rig, ALL_POP_FLAGS + 1) : 0,
    };
}

static struct action
random_action(struct rig *rig)
{
    struct action action = {0};
    switch (below(rig, 12)) {
    case 0 ... 2:
        return random_pop(rig);
    case 3 ... 5:
        action.type = ACTION_PUSH_LABEL;
        action.label = FIRST_LABEL + below(rig, 2);
        action.exp = below(rig, MPLS_EXP_MAX + 1);
        action.ttl = 1 + below(rig, 3);
        action.flags = below(rig, ALL_PUSH_FLAGS + 1);
        return action;
    case 6:
        return (struct action){.type = ACTION_SET_LABEL, .label = 99};
    case 7:
        return (struct action){.type = ACTION_SET_EXP, .exp = 6};
    case 8:
        action = action_set_field(below(rig, 2) ? FIELD_IP_DSCP : FIELD_TCP_DST,
                                  below(rig, 4));
        action.type = ACTION_LEGACY_SET_FIELD;
        return action;
    case 9:
        action = action_set_field(FIELD_VLAN_VID, VLAN_PRESENT | 5);
        action.type = ACTION_LEGACY_SET_VLAN;
        return below(rig, 2) ? action : action_set_field(FIELD_ETH_SRC, 2);
    default:
        return rig->n_vports && below(rig, 2)
                   ? action_vport(VPORT_MIN + below(rig, rig->n_vports))
                   : action_output(2 + below(rig, N_PORTS - 1));
    }
}

static struct actions
random_list(struct rig *rig, struct action items[MAX_LIST])
{
    size_t n = below(rig, MAX_LIST);
    for (size_t i = 0; i < n; i++) {
        items[i] = random_action(rig);
    }
    items[n] = rig->n_vports && !below(rig, 3)
                   ? action_vport(VPORT_MIN + below(rig, rig->n_vports))
                   : action_output(2 + below(rig, N_PORTS - 1));
    return (struct actions){items, n + 1};
}

static void
add_vport(struct rig *rig)
{
    struct action items[2][MAX_LIST];
    struct bucket buckets[2];
    struct group vport = {.n_buckets = below(rig, 6) ? 1 : 2,
                          .buckets = buckets};
    vport.type = vport.n_buckets == 1 ? GROUP_INDIRECT : GROUP_ALL;
    for (size_t i = 0; i < vport.n_buckets; i++) {
        buckets[i] = (struct bucket){0, PORT_ANY, GROUP_ANY,
                                     random_list(rig, items[i]), NULL};
    }
    rig->vports[rig->n_vports++] = group_clone(&vport);
}

static void
random_match(struct rig *rig, struct match *match)
{
    unsigned kind = below(rig, 10);
    if (kind < 4) {
        match_set_top_label(match, FIRST_LABEL + below(rig, 2));
    }
    if (kind == 0) {
        match_set(match, FIELD_MPLS_BOS, 1);
    } else if (kind == 1 && !below(rig, 3)) {
        match_set_second_label(match, FIRST_LABEL);
    } else if (kind == 4 || kind == 5) {
        match_set(match, FIELD_ETH_TYPE, ETH_TYPE_IPV4);
        if (kind == 5) {
            match_set(match, FIELD_IP_PROTO, IP_PROTO_UDP);
            match_set(match, FIELD_IP_DSCP, below(rig, 2));
        }
    } else if (kind == 6 && !below(rig, 3)) {
        match_set_unlabelled(match);
    }
}

static void
random_frame(struct rig *rig, struct buffer *frame)
{
    unsigned n_labels = below(rig, 4);
    bool is_ip = n_labels || below(rig, 4);
    buffer_put_zeros(frame, 2 * (size_t)ETH_ADDRESS_SIZE);
    if (!below(rig, 4)) {
        buffer_put_u32(frame, (uint32_t)ETH_TYPE_VLAN << 16 | 7);
    }
    buffer_put_u16(frame, n_labels ? ETH_TYPE_MPLS
                          : is_ip  ? ETH_TYPE_IPV4
                                   : ETH_TYPE_LLDP);
    for (unsigned left = n_labels; left--;) {
        uint32_t entry = (FIRST_LABEL + below(rig, 2)) << 12 | !left << 8;
        entry |= below(rig, 8) << 9;
        buffer_put_u32(frame, entry | (1 + below(rig, 12)));
    }
    buffer_put_u8(frame, 0x45);
    buffer_put_u8(frame, below(rig, 16));
    buffer_put_u16(frame, 48);
    buffer_put_u32(frame, 0);
    buffer_put_u8(frame, 1 + below(rig, 12));
    buffer_put_u8(frame, IP_PROTO_UDP);
    buffer_put_u16(frame, 0x1234);
    buffer_put_zeros(frame, 36);
}

/* Running. */

static const char *
describe(const struct rig *rig)
{
    static struct buffer text;
    for (size_t i = 0; i < N_RULES; i++) {
        struct rule_spec spec;
        if (rig->rules[i]) {
            rule_unpack(rig->rules[i], &spec);
            rule_print(&spec, &text);
            buffer_put_u8(&text, '\n');
        }
    }
    for (size_t i = 0; i < rig->n_vports; i++) {
        group_print(rig->vports[i], &text);
        buffer_put_u8(&text, '\n');
    }
    return buffer_string(&text);
}

static sent_frames
take_interpreted(struct rig *rig)
{
    sent_frames frames = rig->interpreted;
    rig->interpreted = (sent_frames){0};
    return frames;
}

static void
check_frame(struct rig *rig)
{
    struct buffer frame = {0};
    random_frame(rig, &frame);
    interpret(rig, frame.data, frame.size, true);
    sent_frames expected = take_interpreted(rig);
    uint64_t counts[N_RULES] = {0};
    for (size_t i = 0; i < N_RULES; i++) {
        if (rig->rules[i]) {
            counts[i] = rig->rules[i]->origin->packets;
            rig->rules[i]->origin->packets = 0;
        }
    }

    rig->n_frames++;
    model_receive(rig->device, 1, frame.data, frame.size);
    sent_frames sent = model_take_sent(rig->device);
    sent_frames punted = take_interpreted(rig);
    VECTOR_FOR_EACH (each, &punted) {
        VECTOR_PUSH(&sent, *each);
    }
    sent_frames_sort(&sent);
    sent_frames_sort(&expected);
    REQUIRE(sent_frames_equal(&sent, &expected), "frame %zu differs under\n%s",
            rig->n_frames, describe(rig));
    for (size_t i = 0; i < N_RULES; i++) {
        if (rig->rules[i]) {
            REQUIRE(rig->rules[i]->origin->packets == counts[i],
                    "rule %zu miscounts under\n%s", i, describe(rig));
            rig->rules[i]->origin->packets = 0;
        }
    }
    VECTOR_FREE(&punted);
    sent_frames_free(&sent);
    sent_frames_free(&expected);
    buffer_free(&frame);
}

static void
add_rule(struct rig *rig, const struct device_kind *kind, size_t index)
{
    struct action items[MAX_LIST];
    struct rule_spec spec = {
        .instructions.apply = random_list(rig, items),
        .origin = origin_new(),
        .priority = 10 * (N_RULES - index),
    };
    random_match(rig, &spec.match);
    struct rule *rule = rule_new(&spec);
    origin_unref(spec.origin);

    size_t n_before = model_count_rules(rig->device);
    struct transaction transaction = {0};
    model_refuse_after(rig->device, kind->fails ? below(rig, 20) : SIZE_MAX);
    struct error *error = datapath_add_rule(rig->layer, &transaction, rule);
    REQUIRE(!transaction_commit(&transaction), "the model does not wait");
    if (error) {
        /* Without tables, the legacy layer refuses some rules of its own. */
        REQUIRE(kind->fails ||
                    !(actions_types(spec.instructions.apply) & LABEL_ACTIONS),
                "%s", error->reason);
        REQUIRE(model_count_rules(rig->device) == n_before, "something stays");
        error_free(error);
        rule_free(rule);
        rule = NULL;
    }
    rig->rules[index] = rule;
}

static void
remove_rule(struct rig *rig, size_t index)
{
    if (rig->rules[index]) {
        struct transaction transaction = {0};
        datapath_remove_rule(&transaction, rig->rules[index]);
        REQUIRE(!transaction_commit(&transaction), "the model does not wait");
        rule_free(rig->rules[index]);
        rig->rules[index] = NULL;
    }
}

static void
play_round(struct rig *rig, const struct device_kind *kind)
{
    for (size_t i = 0; i < N_VPORTS; i++) {
        add_vport(rig);
    }
    for (size_t i = 0; i < N_RULES; i++) {
        add_rule(rig, kind, i);
    }
    for (size_t i = 0; i < N_RULES; i++) {
        for (size_t j = 0; j < N_FRAMES / N_RULES; j++) {
            check_frame(rig);
        }
        remove_rule(rig, i);
    }
    REQUIRE(!model_count_rules(rig->device) && !model_count_groups(rig->device),
            "something stays");
    while (rig->n_vports) {
        REQUIRE(!mpls_uses_vport(rig->layer, VPORT_MIN + rig->n_vports - 1),
                "a virtual port is still in use");
        group_free(rig->vports[--rig->n_vports]);
    }
}

/* Returns the percentage of frames that were punted. */
static size_t
play(struct device_kind kind)
{
    struct rig rig = {
        .random = {kind.n_tables},
        .device = model_new(&(struct model_options){.n_ports = N_PORTS,
                                                    .n_tables = kind.n_tables}),
        .mpls_client = {client_vport, has_software, NULL},
        .client.packet_in = packet_in,
        .interpreter = {.lookup = lookup,
                        .depart = depart,
                        .find_vport = find_vport},
    };
    for (unsigned i = 0; i < kind.n_tables && !kind.copies_ttl; i++) {
        model_tables(rig.device)[i].apply.types &= ~BIT(ACTION_COPY_TTL_IN);
    }
    struct transaction transaction = {0};
    if (kind.flattened) {
        cr_assert_null(pipeline_new(rig.device, &transaction, &rig.pipeline));
    }
    cr_assert_not(transaction_commit(&transaction));
    rig.legacy = legacy_new(kind.flattened ? rig.pipeline : rig.device);
    rig.layer = mpls_new(rig.legacy);
    rig.layer->client = &rig.client;
    mpls_set_client(rig.layer, &rig.mpls_client);

    const char *seeds = getenv("HALVISOR_TEST_SEEDS");
    unsigned long factor = seeds ? strtoul(seeds, NULL, 10) : 1;
    for (unsigned long i = 0; i < kind.n_rounds * factor; i++) {
        play_round(&rig, &kind);
    }

    transaction = (struct transaction){0};
    datapath_destroy(rig.layer, &transaction);
    datapath_destroy(rig.legacy, &transaction);
    datapath_destroy(rig.pipeline, &transaction);
    cr_assert_not(transaction_commit(&transaction));
    model_free(rig.device);
    return 100 * rig.n_punts / MAX(rig.n_frames, 1);
}

static void
quieten(void)
{
    log_set_level(LOG_ERROR);
}

TestSuite(mpls_property, .init = quieten);

Test(mpls_property, a_complete_device_does_most_itself)
{
    cr_assert_lt(play((struct device_kind){8, true, false, false, 300}), 25);
}

Test(mpls_property, without_copying_of_ttls)
{
    play((struct device_kind){10, false, false, false, 100});
}

Test(mpls_property, with_one_stage)
{
    play((struct device_kind){4, true, false, false, 100});
}

Test(mpls_property, with_one_table)
{
    play((struct device_kind){1, true, false, false, 100});
}

Test(mpls_property, on_a_flattened_device)
{
    play((struct device_kind){1, true, true, false, 20});
}

Test(mpls_property, a_refusal_leaves_nothing_behind)
{
    play((struct device_kind){9, true, false, true, 100});
}
