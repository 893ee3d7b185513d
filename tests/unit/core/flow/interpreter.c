/* The model datapath lends the interpreter its tables and ports. */
#include "core/flow/interpreter.h"
#include "core/flow/text.h"
#include "tests/unit/support/model.h"
#include "tests/unit/support/require.h"

enum {
    TTL_OFFSET = 22
};

static uint8_t frame[60] = {[12] = 0x08, 0, 0x45, 0, 0, 46, [TTL_OFFSET] = 2};

static struct datapath *model;
static struct transaction transaction;
static rule_set rules;
static VECTOR(uint32_t) group_ids;
static struct buffer text;

static void
note_packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    buffer_printf(&text, "in(table %d, reason %d) ", packet->table,
                  packet->reason);
}

static void
ignore_port(struct datapath_client *client, const struct port *port,
            enum port_change change)
{
}

static void
start(void)
{
    static struct datapath_client client = {NULL, ignore_port, note_packet_in};
    model = model_new(&(struct model_options){.n_ports = 4, .n_tables = 3});
    model->client = &client;
}

static void
stop(void)
{
    VECTOR_FOR_EACH (rule, &rules) {
        datapath_remove_rule(&transaction, *rule);
        rule_free(*rule);
    }
    while (group_ids.n) {
        datapath_remove_group(model, &transaction,
                              group_ids.items[--group_ids.n]);
    }
    model_free(model);
    VECTOR_FREE(&rules);
    VECTOR_FREE(&group_ids);
    buffer_free(&text);
}

TestSuite(interpreter, .init = start, .fini = stop);

static void
require_success(struct error *error)
{
    REQUIRE(!error, "%s", error->reason);
}

static struct rule *
add(const char *source)
{
    struct rule *rule = NULL;
    require_success(rule_parse(source, &rule));
    rule->origin = origin_new();
    require_success(datapath_add_rule(model, &transaction, rule));
    VECTOR_PUSH(&rules, rule);
    return rule;
}

static void
add_group(const char *source)
{
    struct group *group = NULL;
    require_success(group_parse(source, &group));
    require_success(datapath_set_group(model, &transaction, group));
    VECTOR_PUSH(&group_ids, group->id);
    group_free(group);
}

/* Packet-ins, and then each port with the frame's size. */
static const char *
forward(void)
{
    text.size = 0;
    model_receive(model, 1, frame, sizeof frame);
    sent_frames frames = model_take_sent(model);
    VECTOR_FOR_EACH (sent, &frames) {
        buffer_printf(&text, "%u:%zu ", sent->port, sent->size);
    }
    sent_frames_free(&frames);
    return buffer_string(&text);
}

Test(interpreter, only_in_port_goes_back)
{
    add("actions=output:1,output:2,push_vlan:0x8100,IN_PORT");
    cr_assert_str_eq(forward(), "1:64 2:60 ");
}

Test(interpreter, action_set_runs_last_and_in_its_own_order)
{
    add("actions=write_actions(output:2,push_vlan:0x8100),goto_table:1");
    add("table=1,actions=output:4,write_actions(output:3)");
    cr_assert_str_eq(forward(), "3:64 4:60 ");
    add("table=1,actions=clear_actions,write_actions(output:3)");
    cr_assert_str_eq(forward(), "3:60 ");
}

Test(interpreter, miss_drops_the_action_set)
{
    add("actions=output:2,write_actions(output:3),goto_table:1");
    cr_assert_str_eq(forward(), "2:60 ");
}

Test(interpreter, later_table_sees_rewrites_and_counts_the_first_size)
{
    add("actions=push_vlan:0x8100,write_metadata:0xf,goto_table:1");
    add("table=1,actions=write_metadata:0/3,goto_table:2");
    struct rule *last = add("table=2,metadata=0xc,dl_vlan=0,actions=output:2");
    cr_assert_str_eq(forward(), "2:64 ");
    cr_assert_eq(last->origin->bytes, sizeof frame);
}

Test(interpreter, expired_ttl_ends_the_packet)
{
    add("actions=write_actions(output:4),goto_table:1");
    add("table=1,ip,actions=dec_ttl,output:2,dec_ttl,output:3");
    cr_assert_str_eq(forward(), "in(table 1, reason 2) 2:60 ");
}

Test(interpreter, each_bucket_has_its_own_copy)
{
    add_group("group_id=1,type=indirect,bucket=push_vlan:0x8100,output:3");
    add_group("group_id=2,type=all,bucket=output:2,push_vlan:0x8100,"
              "bucket=group:1,output:4");
    add("actions=group:2,output:4");
    cr_assert_str_eq(forward(), "2:64 3:64 4:60 ");
}

Test(interpreter, failover_takes_the_first_live_bucket)
{
    add_group("group_id=1,type=ff,bucket=watch_port:3,output:3");
    add_group("group_id=2,type=ff,bucket=watch_port:2,output:2,"
              "bucket=watch_group:1,output:4");
    add("actions=group:2");
    cr_assert_str_eq(forward(), "2:60 ");
    model_set_link(model, 2, false);
    cr_assert_str_eq(forward(), "4:60 ");
    model_set_link(model, 3, false);
    cr_assert_str_eq(forward(), "");
}

Test(interpreter, select_shares_by_weight_among_the_live)
{
    add_group("group_id=1,type=select,bucket=weight:3,output:2,"
              "bucket=weight:9,watch_port:9,output:4,bucket=weight:1,output:3");
    add("actions=group:1");
    unsigned n_heavy = 0;
    for (int i = 0; i < 1000; i++) {
        store_be(frame + 10, 2, i);
        const char *result = forward();
        REQUIRE(*result == '2' || *result == '3', "%s", result);
        n_heavy += *result == '2';
    }
    cr_assert(n_heavy > 700 && n_heavy < 800, "%u", n_heavy);
}

/* What no datapath would hold. */

static const struct group *only_group;
static const struct rule *only_rule;
static size_t n_departures;

static const struct group *
find_only_group(struct interpreter *interpreter, uint32_t id)
{
    return only_group;
}

static const struct rule *
find_only_rule(struct interpreter *interpreter, uint8_t table,
               const struct flow *flow)
{
    return only_rule;
}

static void
count_departure(struct interpreter *interpreter,
                const struct departure *departure)
{
    n_departures++;
}

static bool
run_alone(struct action action)
{
    struct interpreter interpreter = {.lookup = find_only_rule,
                                      .depart = count_departure,
                                      .find_group = find_only_group};
    struct packet packet;
    packet_init(&packet, frame, sizeof frame, PORT_CONTROLLER);
    bool finished =
        interpret_actions(&interpreter, &packet, (struct actions){&action, 1});
    packet_free(&packet);
    return finished;
}

Test(interpreter, loops_of_groups_end)
{
    const char *loops[] = {
        "group_id=1,type=all,bucket=group:1,bucket=group:1",
        "group_id=1,type=ff,bucket=watch_group:1,bucket=watch_group:1",
    };
    for (size_t i = 0; i < ARRAY_SIZE(loops); i++) {
        struct group *group = NULL;
        require_success(group_parse(loops[i], &group));
        only_group = group;
        cr_assert_not(run_alone(action_group(1)));
        group_free(group);
    }
}

Test(interpreter, only_the_caller_can_output_to_the_tables)
{
    only_rule = add("actions=output:2,TABLE");
    cr_assert(run_alone(action_output(PORT_TABLE)));
    cr_assert_eq(n_departures, 1);
}
