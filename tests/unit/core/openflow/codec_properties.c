/* Seeded round trips, and the limits of a message's size. */
#include "core/openflow/meter_messages.h"
#include "core/openflow/packet_messages.h"
#include "core/openflow/port_messages.h"
#include "core/openflow/switch_messages.h"
#include "tests/unit/core/openflow/codec_support.h"
#include "tests/unit/support/random.h"

#define PICK(RANDOM, ARRAY) (ARRAY)[random_below(RANDOM, ARRAY_SIZE(ARRAY))]

static const uint32_t ports[] = {1, 2, 0xff00, 0xff01, PORT_MAX, PORT_LOCAL};

static void
random_value(struct random *random, enum field_id id, uint8_t *value)
{
    for (size_t i = 0; i < fields[id].size; i++) {
        value[i] = random_next(random) & field_full_mask(id)[i];
    }
}

/* Gives the fields that others depend on the values that matter. */
static void
set_random_field(struct random *random, enum field_id id, struct match *match)
{
    static const uint16_t types[] = {
        ETH_TYPE_IPV4, ETH_TYPE_IPV4, ETH_TYPE_IPV6, ETH_TYPE_IPV6,
        ETH_TYPE_ARP,  ETH_TYPE_MPLS, ETH_TYPE_PBB,  ETH_TYPE_LLDP};
    static const uint8_t protocols[] = {IP_PROTO_TCP, IP_PROTO_UDP,
                                        IP_PROTO_SCTP, IP_PROTO_ICMPV4,
                                        IP_PROTO_ICMPV6};
    static const uint16_t vids[][2] = {
        {0, 0x1fff}, {0x1000, 0x1000}, {0x1000, 0x1fff}, {0x1234, 0x1fff}};
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];
    random_value(random, id, value);
    random_value(random, id, mask);
    bool masked =
        fields[id].flags & FIELD_FLAG_MASK && random_one_in(random, 4);

    if (id == FIELD_IN_PORT) {
        match_set(match, id, PICK(random, ports));
    } else if (id == FIELD_ETH_TYPE) {
        match_set(match, id, PICK(random, types));
    } else if (id == FIELD_IP_PROTO) {
        match_set(match, id, PICK(random, protocols));
    } else if (id == FIELD_ICMPV6_TYPE) {
        match_set(match, id, ICMPV6_ND_SOLICIT + random_below(random, 2));
    } else if (id == FIELD_VLAN_VID && masked) {
        match_set_masked(match, id, VLAN_PRESENT | random_next(random),
                         VLAN_PRESENT | random_next(random));
    } else if (id == FIELD_VLAN_VID) {
        const uint16_t *vid = PICK(random, vids);
        match_set_masked(match, id, vid[0], vid[1]);
    } else if (fields[id].notation == NOTATION_IPV4 && !masked) {
        match_set_masked(match, id, random_next(random),
                         ~low_bits(random_below(random, 32)));
    } else {
        match_set_bytes(match, id, value, masked ? mask : NULL);
    }
}

static void
random_match(struct random *random, struct match *match)
{
    uint64_t decisive =
        BIT(FIELD_ETH_TYPE) | BIT(FIELD_IP_PROTO) | BIT(FIELD_ICMPV6_TYPE);
    unsigned rarity = 1 + random_below(random, 8);
    FIELDS_FOR_EACH (id, ALL_FIELDS) {
        if (match_implies_field(match, id) &&
            (decisive & BIT(id) ? !random_one_in(random, 5)
                                : random_one_in(random, rarity))) {
            set_random_field(random, id, match);
        }
    }
}

static void
set_random_target(struct random *random, struct action *action)
{
    static const uint8_t legacy[] = {FIELD_IPV4_SRC, FIELD_IPV4_DST,
                                     FIELD_IP_DSCP, FIELD_TCP_SRC,
                                     FIELD_TCP_DST};
    if (action->type == ACTION_LEGACY_SET_FIELD) {
        action->field = PICK(random, legacy);
    } else if (action->type == ACTION_LEGACY_SET_VLAN) {
        action->field = FIELD_VLAN_VID + random_below(random, 2);
    } else {
        do {
            action->field = random_below(random, N_FIELDS);
        } while (!(fields[action->field].flags & FIELD_FLAG_SET));
    }
    random_value(random, action->field, action->value);
    action->value[0] |= action->field == FIELD_VLAN_VID ? VLAN_PRESENT >> 8 : 0;
}

static struct action
random_action(struct random *random, uint32_t types)
{
    struct action action = {0};
    do {
        action.type = random_below(random, N_ACTION_TYPES);
    } while (!(types & BIT(action.type)));

    switch (action.type) {
    case ACTION_OUTPUT:
        action.port = PICK(random, ports);
        action.max_len = random_next(random);
        break;
    case ACTION_LEGACY_ENQUEUE:
        action.port = PICK(random, ports);
        /* Fall through. */
    case ACTION_SET_QUEUE:
        action.queue = random_next(random);
        break;
    case ACTION_GROUP:
        action.group = random_below(random, GROUP_MAX);
        break;
    case ACTION_SET_MPLS_TTL:
    case ACTION_SET_IP_TTL:
        action.ttl = random_next(random);
        break;
    case ACTION_POP_MPLS:
    case ACTION_PUSH_MPLS:
        action.eth_type = ETH_TYPE_MPLS;
        break;
    case ACTION_PUSH_VLAN:
        action.eth_type = ETH_TYPE_SERVICE_VLAN;
        break;
    case ACTION_PUSH_PBB:
        action.eth_type = ETH_TYPE_PBB;
        break;
    case ACTION_SET_FIELD:
    case ACTION_LEGACY_SET_FIELD:
    case ACTION_LEGACY_SET_VLAN:
        set_random_target(random, &action);
        break;
    default:
        break;
    }
    return action;
}

static void
random_rule(struct random *random, struct rule_spec *spec,
            struct action actions[6])
{
    bool old = random_one_in(random, 2);
    uint32_t types =
        old ? LEGACY_ACTIONS | BIT(ACTION_OUTPUT) | BIT(ACTION_SET_FIELD)
            : STANDARD_ACTIONS;
    for (int i = 0; i < 6; i++) {
        actions[i] = random_action(random, types);
    }
    *spec = (struct rule_spec){.priority = random_next(random)};
    random_match(random, &spec->match);

    struct instructions *in = &spec->instructions;
    in->apply = (struct actions){actions, random_below(random, 4)};
    if (!old) {
        spec->table = random_below(random, 3);
        in->write = (struct actions){actions + 3, random_below(random, 4)};
        in->meter = random_below(random, 2);
        in->clear = random_one_in(random, 2);
        in->metadata_mask = random_one_in(random, 2) ? random_next(random) : 0;
        in->metadata = random_next(random) & in->metadata_mask;
        in->goto_table = random_one_in(random, 2) ? TABLE_MAX : 0;
    }
}

static bool
same_rule(const struct rule_spec *a, const struct rule_spec *b)
{
    return a->table == b->table && a->priority == b->priority &&
           match_equal(&a->match, &b->match) &&
           instructions_equal(&a->instructions, &b->instructions);
}

/* The check is neither laxer nor stricter than the wire. */
static void
check_round_trips(enum of_version version)
{
    enum {
        ROUNDS = 20000
    };
    struct random random = {version};
    struct buffer out = {0};
    struct buffer text = {0};
    action_vector scratch = {0};
    unsigned n_exact = 0;
    for (int round = 0; round < ROUNDS; round++) {
        struct action actions[6];
        struct of_flow_mod mod = {0};
        struct of_flow_mod read;
        random_rule(&random, &mod.flow.spec, actions);
        out.size = 0;
        of_put_flow_mod(&out, HEAD(version), &mod);
        struct of_message message = open_only(&out);
        require_success(of_get_flow_mod(&message, &read, &scratch));

        bool exact = same_rule(&mod.flow.spec, &read.flow.spec);
        if (exact != !code_of(of_check_rule(version, &mod.flow.spec))) {
            rule_print(&mod.flow.spec, &text);
            cr_assert_fail("exact is %d for %s", exact, buffer_string(&text));
        }
        REQUIRE(match_covers(&read.flow.spec.match, &mod.flow.spec.match),
                "the match became narrower in round %d", round);
        n_exact += exact;
    }
    cr_expect_gt(n_exact, ROUNDS / 20);
    cr_expect_lt(n_exact, ROUNDS - ROUNDS / 20);
    VECTOR_FREE(&scratch);
    buffer_free(&out);
}

Test(codec_properties, a_rule_survives_10_just_if_it_passes_the_check)
{
    check_round_trips(OF_10);
}

Test(codec_properties, a_rule_survives_12_just_if_it_passes_the_check)
{
    check_round_trips(OF_12);
}

Test(codec_properties, a_rule_survives_13_just_if_it_passes_the_check)
{
    check_round_trips(OF_13);
}

static void
next_exact_rule(struct random *random, enum of_version version,
                struct rule_spec *spec, struct action actions[6])
{
    do {
        random_rule(random, spec, actions);
    } while (code_of(of_check_rule(version, spec)));
}

static void
check_long_reply(enum of_version version)
{
    enum {
        N_RULES = 2000
    };
    struct action actions[6];
    struct random random = {version};
    struct buffer out = {0};
    struct of_reply reply;
    of_reply_start(&reply, &out, HEAD(version), OF_PART_FLOWS);
    for (int i = 0; i < N_RULES; i++) {
        struct of_flow_stats stats = {.flow.cookie = i, .counters.age = i};
        next_exact_rule(&random, version, &stats.flow.spec, actions);
        of_reply_add_flow_stats(&reply, &stats);
    }
    of_reply_finish(&reply, false);
    cr_assert_gt(out.size, 2 * OF_MAX_SIZE);

    random = (struct random){version};
    action_vector scratch = {0};
    int n = 0;
    for (struct cursor stream = cursor_over(out.data, out.size); stream.left;) {
        struct of_message message;
        require_success(open_next(&stream, &message));
        cr_assert(message.more == (stream.left > 0) && message.head.xid == XID);
        for (; message.body.left; n++) {
            struct of_flow_stats stats;
            struct rule_spec wanted;
            next_exact_rule(&random, version, &wanted, actions);
            require_success(of_next_flow_stats(&message, &stats, &scratch));
            REQUIRE(same_rule(&stats.flow.spec, &wanted) &&
                        stats.flow.cookie == (uint64_t)n &&
                        stats.counters.age == n && !stats.foreign_match &&
                        !stats.foreign_instructions,
                    "entry %d changed", n);
        }
    }
    cr_assert_eq(n, N_RULES);
    VECTOR_FREE(&scratch);
    buffer_free(&out);
}

Test(codec_properties, a_long_reply_is_split_between_entries)
{
    for (size_t i = 0; i < ARRAY_SIZE(all_versions); i++) {
        check_long_reply(all_versions[i]);
    }
}

static struct instructions
instructions_reported(enum of_version version, const struct rule_spec *spec,
                      action_vector *scratch)
{
    struct buffer out = {0};
    struct of_reply reply;
    struct of_flow_stats stats = {.flow.spec = *spec};
    of_reply_start(&reply, &out, HEAD(version), OF_PART_FLOWS);
    of_reply_add_flow_stats(&reply, &stats);
    of_reply_finish(&reply, false);
    struct of_message message = open_only(&out);
    require_success(of_next_flow_stats(&message, &stats, scratch));
    buffer_free(&out);
    return stats.flow.spec.instructions;
}

Test(codec_properties, a_rule_too_large_fails_the_check_and_is_cut)
{
    static struct action outputs[9000];
    for (size_t i = 0; i < ARRAY_SIZE(outputs); i++) {
        outputs[i] = action_output(1);
    }
    action_vector scratch = {0};

    /* Headers take 16 + 48 + 8 + 8 + 8 bytes, and each output 16. */
    struct rule_spec spec = {
        .instructions = {.apply = {outputs, 4090}, .goto_table = 1}};
    cr_expect_null(of_check_rule(OF_13, &spec));
    cr_expect_eq(instructions_reported(OF_13, &spec, &scratch).apply.n, 4090);
    spec.instructions.apply.n++;
    cr_expect_eq(code_of(of_check_rule(OF_13, &spec)), E_ACTION_TOO_MANY);

    spec.instructions.write = (struct actions){outputs, ARRAY_SIZE(outputs)};
    spec.instructions.metadata_mask = 1;
    struct instructions cut = instructions_reported(OF_13, &spec, &scratch);
    cr_expect(cut.apply.n == 4088 && cut.goto_table && cut.metadata_mask);

    spec.instructions = (struct instructions){.apply = {outputs, 8178}};
    cr_expect_null(of_check_rule(OF_10, &spec));
    cr_expect_eq(instructions_reported(OF_10, &spec, &scratch).apply.n, 8178);
    spec.instructions.apply.n++;
    cr_expect_eq(code_of(of_check_rule(OF_10, &spec)), E_ACTION_TOO_MANY);
    VECTOR_FREE(&scratch);
}

Test(codec_properties, a_group_must_fit_its_statistics_too)
{
    static struct bucket buckets[4093];
    struct group group = {.buckets = buckets, .n_buckets = 4092};
    cr_expect_null(of_check_group(OF_13, &group));
    group.n_buckets++;
    cr_expect_eq(code_of(of_check_group(OF_13, &group)),
                 E_GROUP_OUT_OF_BUCKETS);

    struct action output = action_output(1);
    group.n_buckets = 2048;
    for (size_t i = 0; i < group.n_buckets; i++) {
        buckets[i].actions = (struct actions){&output, 1};
    }
    cr_expect_eq(code_of(of_check_group(OF_13, &group)),
                 E_GROUP_OUT_OF_BUCKETS);
    struct buffer cut = {0};
    of_put_group_mod(&cut, HEAD(OF_13), OF_GROUP_ADD, &group);
    cr_expect_eq(open_only(&cut).size, 16 + 2047 * 32);
    buffer_free(&cut);

    group.n_buckets--;
    cr_expect_null(of_check_group(OF_13, &group));
    cr_expect_eq(code_of(of_check_group(OF_10, &group)), E_GROUP_BAD_TYPE);
    output.type = ACTION_LEGACY_ENQUEUE;
    cr_expect_eq(code_of(of_check_group(OF_13, &group)), E_ACTION_BAD_TYPE);
}

Test(codec_properties, a_frame_too_large_is_cut_or_not_sent)
{
    static const uint8_t frame[70000];
    struct buffer out = {0};
    struct of_packet_out packet = {
        .packet = {.frame = frame, .size = OF_MAX_SIZE - 23},
        .buffer_id = OF_NO_BUFFER,
    };
    cr_expect_not(of_put_packet_out(&out, HEAD(OF_13), &packet));
    cr_expect_eq(out.size, 0);
    packet.packet.size--;
    cr_expect(of_put_packet_out(&out, HEAD(OF_13), &packet));

    out.size = 0;
    struct of_packet_in in = {.packet = {.frame = frame, .size = sizeof frame}};
    of_put_packet_in(&out, HEAD(OF_10), &in);
    struct of_message message = open_only(&out);
    require_success(of_get_packet_in(&message, &in));
    cr_expect_eq(in.packet.size, OF_MAX_SIZE - 18);
    cr_expect_eq(in.packet.total_size, UINT16_MAX);
    buffer_free(&out);
}

Test(codec_properties, lists_stop_at_the_end_of_a_message)
{
    port_vector all = {0};
    queue_vector queues = {0};
    VECTOR_PUSH(&all, (struct port){.number = 0x10000});
    for (uint32_t i = 1; i < 2000; i++) {
        VECTOR_PUSH(&all, (struct port){.number = i});
        VECTOR_PUSH(&queues, (struct queue){.port = 1, .id = i});
    }
    struct buffer out = {0};
    struct of_features features = {0};
    cr_expect_eq(of_put_features(&out, HEAD(OF_10), &features, &all), 1 + 1364);
    struct of_message message = open_only(&out);
    all.n = 0;
    require_success(of_get_features(&message, &features, &all));
    cr_expect(all.n == 1364 && all.items[0].number == 1);

    out.size = 0;
    of_put_queue_config(&out, HEAD(OF_13), 1, &queues);
    message = open_only(&out);
    queues.n = 0;
    require_success(of_get_queue_config(&message, &queues));
    cr_expect_eq(queues.n, (OF_MAX_SIZE - 16) / 48);
    VECTOR_FREE(&all);
    VECTOR_FREE(&queues);
    buffer_free(&out);
}
