/* Matches, rules and actions, against what they mean for real frames. */
#include <criterion/criterion.h>

#include "core/flow/consistency.h"
#include "core/flow/packet.h"
#include "core/flow/text.h"
#include "tests/unit/support/generate.h"
#include "tests/unit/support/model.h"
#include "tests/unit/support/require.h"

static struct random random_source = {3};
static struct datapath *model;
static struct generator generator;

static void
set_up(void)
{
    static const uint32_t ports[] = {1, 2};
    model = model_new(&(struct model_options){.n_ports = 2, .n_tables = 4});
    generator = (struct generator){
        .random = &random_source,
        .capabilities = &model->capabilities,
        .ports = ports,
        .n_ports = ARRAY_SIZE(ports),
        .max_tags = 2,
    };
}

static void
tear_down(void)
{
    model_free(model);
}

TestSuite(model, .init = set_up, .fini = tear_down);

static void
random_packet(struct packet *packet, struct flow *flow)
{
    struct buffer frame = {0};
    generate_frame(&generator, &frame);
    packet_init(packet, frame.data, frame.size,
                1 + random_below(&random_source, 2));
    packet_get_flow(packet, flow);
    buffer_free(&frame);
}

Test(model, relations_between_matches_hold_for_packets)
{
    size_t n_in_both = 0;
    for (int i = 0; i < 20000; i++) {
        struct rule_spec spec = {0};
        struct match other;
        struct packet packet;
        struct flow flow;
        generate_match(&generator, 0, &spec.match);
        generate_match(&generator, 0, &other);
        random_packet(&packet, &flow);
        packet_free(&packet);

        struct rule *rule = rule_new(&spec);
        struct match both;
        rule_get_match(rule, &both);
        REQUIRE(match_equal(&both, &spec.match), "packing lost something");
        bool in_first = match_accepts(&spec.match, &flow);
        bool in_other = match_accepts(&other, &flow);
        REQUIRE(rule_accepts(rule, &flow) == in_first, "packed rule differs");
        rule_free(rule);

        bool overlap = match_intersect(&both, &other);
        REQUIRE((overlap && match_accepts(&both, &flow)) ==
                    (in_first && in_other),
                "wrong intersection");
        REQUIRE(match_covers(&other, &spec.match) ==
                    (overlap && match_equal(&both, &spec.match)),
                "wrong cover");
        n_in_both += in_first && in_other;
    }
    cr_assert_gt(n_in_both, 500);
}

Test(model, what_is_known_after_an_action_is_true)
{
    size_t n_checked = 0;
    for (int i = 0; i < 30000; i++) {
        struct match known;
        struct packet packet;
        struct flow flow;
        generate_match(&generator, 0, &known);
        random_packet(&packet, &flow);

        action_vector actions = {0};
        if (match_accepts(&known, &flow)) {
            struct match scratch = known;
            generate_actions(&generator, &model->capabilities.tables->apply,
                             &scratch, &actions);
        }
        VECTOR_FOR_EACH (action, &actions) {
            if (action->type < ACTION_GROUP &&
                packet_rewrite(&packet, action) == REWRITE_DONE) {
                match_after_action(&known, action);
                packet_get_flow(&packet, &flow);
                REQUIRE(match_accepts(&known, &flow), "wrong after %s",
                        action_type_name(action->type));
                n_checked++;
            }
        }
        VECTOR_FREE(&actions);
        packet_free(&packet);
    }
    cr_assert_gt(n_checked, 2000);
}

static struct rule *
parse(const char *text)
{
    struct rule *rule;
    cr_assert_null(rule_parse(text, &rule), "%s", text);
    return rule;
}

Test(model, equal_masks_and_instructions_are_shared)
{
    struct rule *a = parse("in_port=1,actions=output:2");
    struct rule *b = parse("in_port=2,actions=output:2");
    struct rule *c = parse("in_port=1,ip,actions=write_actions(output:2)");
    cr_assert(a->mask == b->mask && a->instructions == b->instructions);
    cr_assert(a->mask != c->mask && a->instructions != c->instructions);
    cr_assert_not(rule_same_match(a, b));
    rule_free(a);
    rule_free(b);
    rule_free(c);
}

Test(model, an_action_set_keeps_one_of_each_in_running_order)
{
    struct action written[] = {
        action_output(1),
        action_set_field(FIELD_VLAN_PCP, 1),
        action_group(7),
        action_set_field(FIELD_VLAN_VID, 0x1002),
        action_push_vlan(ETH_TYPE_VLAN),
        action_set_field(FIELD_VLAN_PCP, 3),
    };
    struct action run[] = {written[4], written[3], written[5], written[2]};
    action_vector set = {0};
    action_set_write(&set, (struct actions){written, ARRAY_SIZE(written)});
    cr_assert(actions_equal(action_set_effective(&set),
                            (struct actions){run, ARRAY_SIZE(run)}));
    VECTOR_FREE(&set);
}

Test(model, rules_beyond_a_datapath_get_their_refusal)
{
    static const struct {
        const char *rule;
        int refusal;
    } cases[] = {
        {"ip,nw_dst=10.0.0.0/9,actions=output:1", 0},
        {"ip,nw_dst=10.0.0.1/255.0.0.255,actions=", E_MATCH_BAD_NW_ADDR_MASK},
        {"dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,actions=",
         E_MATCH_BAD_DL_ADDR_MASK},
        {"metadata=1,actions=", E_MATCH_BAD_FIELD},
        {"table=1,actions=", E_FLOW_BAD_TABLE_ID},
        {"actions=goto_table:1", E_INSTRUCTION_BAD_TABLE_ID},
        {"actions=clear_actions", E_INSTRUCTION_UNSUPPORTED},
        {"ip,actions=dec_ttl", E_ACTION_BAD_TYPE},
        {"ip,actions=set_field:1->ip_ecn", E_ACTION_BAD_SET_TYPE},
    };
    struct datapath *legacy =
        model_new(&(struct model_options){.n_ports = 1, .legacy = true});
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rule *rule = parse(cases[i].rule);
        struct error *error =
            capabilities_check_rule(&legacy->capabilities, rule);
        cr_expect_eq(error ? error->code : 0, cases[i].refusal, "%s",
                     cases[i].rule);
        error_free(error);
        rule_free(rule);
    }
    model_free(legacy);
}
