/* Rules and groups, case by case. */
#include "core/base/log.h"
#include "core/base/timer.h"
#include "tests/unit/slicing/bench.h"

static const char by_port[] =
    SLICE("red", 1, "'flowspace': [{'ports': '1-3,7'}]")
        SLICE("blue", 2, "'flowspace': [{'ports': '4-5'}]");

/* Red has all of port 1, the untagged frames of 3, and VLANs on 2 and 4. */
static const char by_vlan[] =
    SLICE("red", 1,
          "'flowspace': [{'ports': '1'}, {'ports': '3', 'vlan': 'none'},"
          "{'ports': '2,4', 'vlan': '100-199,300'}]")
        SLICE("blue", 2, "'flowspace': [{'ports': '2-5', 'vlan': '200'}]");

static struct bench bench;
static struct user *red;
static struct user *blue;

static void
start_on(const char *slices, struct datapath *model)
{
    bench_start_on(&bench, slices, model);
    red = &bench.users[0];
    blue = &bench.users[1];
}

static void
start(const char *slices)
{
    start_on(slices, bench_model(false));
}

static void
stop(void)
{
    bench_stop(&bench);
}

TestSuite(forwarding, .fini = stop);

Test(forwarding, a_port_slice_names_only_its_own_ports)
{
    start(by_port);
    EXPECT_CODE(user_rule(red, "actions=output:4"), E_ACTION_BAD_OUT_PORT);
    cr_assert_str_eq(last_reason, "port 4 is not in red");
    EXPECT_CODE(user_rule(red, "actions=write_actions(output:9)"),
                E_ACTION_BAD_OUT_PORT);
    EXPECT_CODE(user_rule(red, "in_port=4,actions=drop"), E_MATCH_EPERM);
    EXPECT_CODE(user_group(red, "group_id=1,type=all,bucket=output:4"),
                E_ACTION_BAD_OUT_PORT);
    EXPECT_CODE(
        user_group(red, "group_id=1,type=ff,bucket=watch_port:4,output:1"),
        E_GROUP_BAD_WATCH);
    EXPECT_CODE(user_send(red, frame_after(""), "NORMAL", false),
                E_ACTION_BAD_OUT_PORT);
    EXPECT_OK(user_rule(red, "actions=output:7"));
    cr_assert_eq(red->datapath->ports.n, 3);
}

Test(forwarding, flood_follows_the_ports_of_the_slice)
{
    for (int groups = 0; groups < 2; groups++) {
        struct datapath *model = bench_model(false);
        model->capabilities.groups.types *= groups;
        start_on(by_port, model);
        EXPECT_OK(user_rule(red, "actions=FLOOD"));
        EXPECT_FORWARD(&bench, 1, "", "2 3");
        EXPECT_FORWARD(&bench, 4, "", "");

        model_add_port(model, 6);
        model_add_port(model, 7);
        model_remove_port(model, 2);
        EXPECT_FORWARD(&bench, 1, "", "3 7");
        EXPECT_FORWARD(&bench, 7, "", "1 3");
        cr_assert_eq(red->n_port_changes, 2);
        cr_assert_eq(blue->n_port_changes, 0);
        if (!groups) {
            stop();
        }
    }
}

Test(forwarding, a_flood_of_thousands_of_ports_is_a_tree)
{
    start(SLICE("red", 1, "'flowspace': [{'ports': '2-4000'}]"));
    EXPECT_OK(user_rule(red, "actions=ALL"));
    for (uint32_t port = BENCH_PORTS + 1; port <= 2500; port++) {
        model_add_port(bench.model, port);
        if (port % 500 == 0) {
            time_warp(1);
        }
    }
    model_receive(bench.model, 2, frame_after("")->data, ETH_HEADER_SIZE);
    sent_frames sent = model_take_sent(bench.model);
    cr_assert_eq(sent.n, 2498);
    cr_assert_leq(model_most_actions(bench.model), 1024);
    sent_frames_free(&sent);
}

Test(forwarding, a_later_output_replaces_a_written_flood)
{
    start(by_port);
    EXPECT_OK(user_rule(red, "table=1,priority=1,actions=drop"));
    EXPECT_OK(
        user_rule(red, "table=1,in_port=2,actions=write_actions(output:3)"));
    EXPECT_OK(user_rule(red, "actions=write_actions(FLOOD),goto_table:1"));
    EXPECT_FORWARD(&bench, 1, "", "2 3");
    EXPECT_FORWARD(&bench, 2, "", "3");
}

Test(forwarding, a_learning_switch_just_works)
{
    for (int legacy = 0; legacy < 2; legacy++) {
        start_on(by_vlan, bench_model(legacy));
        EXPECT_OK(user_rule(red, "priority=1,actions=FLOOD"));
        EXPECT_FORWARD(&bench, 1, "", "3");
        EXPECT_FORWARD(&bench, 1, TAG(150), "2/150 4/150");
        EXPECT_FORWARD(&bench, 1, TAG(200), "");
        EXPECT_FORWARD(&bench, 2, TAG(300), "1/300 4/300");
        EXPECT_FORWARD(&bench, 2, TAG(200), "");

        EXPECT_OK(user_rule(red, "dl_dst=02:00:00:00:00:02,actions=output:2"));
        EXPECT_FORWARD(&bench, 1, TAG(199), "2/199");
        EXPECT_FORWARD(&bench, 1, TAG(200), "");
        EXPECT_FORWARD(&bench, 3, "", "");
        if (!legacy) {
            stop();
        }
    }
}

Test(forwarding, rules_are_not_multiplied_by_the_flowspace)
{
    start(by_vlan);
    EXPECT_OK(user_rule(red, "dl_dst=00:00:00:00:01:00,actions=output:2"));
    size_t before = model_count_rules(bench.model);
    for (int i = 0; i < 100; i++) {
        char *text =
            xasprintf("dl_dst=00:00:00:00:00:%02x,actions=output:2", i);
        EXPECT_OK(user_rule(red, text));
        free(text);
    }
    cr_assert_eq(model_count_rules(bench.model), before + 100);
}

Test(forwarding, what_is_outside_for_certain_is_refused)
{
    start(by_vlan);
    EXPECT_CODE(user_rule(red, "in_port=2,dl_vlan=200,actions=drop"),
                E_MATCH_EPERM);
    EXPECT_CODE(
        user_rule(red, "dl_vlan=100,actions=set_field:200->vlan_vid,output:2"),
        E_ACTION_EPERM);
    cr_assert_str_eq(last_reason,
                     "a packet with dl_vlan=200 is outside red on port 2");
    EXPECT_CODE(user_rule(red, "table=1,actions=" TAG(200) "output:2"),
                E_ACTION_EPERM);
    EXPECT_CODE(user_rule(blue, "actions=" TAG(100) "FLOOD"), E_ACTION_EPERM);
    EXPECT_CODE(
        user_group(red, "group_id=1,type=all,bucket=" TAG(200) "output:2"),
        E_ACTION_EPERM);
    EXPECT_CODE(user_rule(red, "mpls,actions=pop_mpls:0x8100,output:3"),
                E_ACTION_BAD_ARGUMENT);
}

Test(forwarding, a_pop_may_uncover_a_neighbours_tag)
{
    start(by_vlan);
    EXPECT_OK(user_rule(red, "dl_vlan=100,actions=output:4,pop_vlan,output:3"));
    EXPECT_FORWARD(&bench, 2, TAG(100), "3 4/100");
    EXPECT_FORWARD(&bench, 2, TAG(200) TAG(100), "4/100/200");
    EXPECT_CODE(user_group(red, "group_id=1,type=all,bucket=pop_vlan,output:3"),
                E_GROUP_EPERM);
    EXPECT_OK(user_group(red, "group_id=1,type=all,bucket=pop_vlan,output:1"));
}

Test(forwarding, rewrites_are_followed_through_tables_and_the_action_set)
{
    start(by_vlan);
    EXPECT_OK(user_rule(
        red, "dl_vlan=100,actions=set_field:200->vlan_vid,goto_table:1"));
    EXPECT_OK(user_rule(red, "dl_vlan=101,actions=write_actions(set_field:200->"
                             "vlan_vid),goto_table:1"));
    EXPECT_OK(user_rule(red, "dl_vlan=102,actions=write_actions(set_field:300->"
                             "vlan_vid),goto_table:1"));
    EXPECT_OK(
        user_rule(red, "table=1,actions=output:1,write_actions(output:4)"));
    EXPECT_FORWARD(&bench, 2, TAG(100), "1/200");
    EXPECT_FORWARD(&bench, 2, TAG(101), "1/101");
    EXPECT_FORWARD(&bench, 2, TAG(102), "1/102 4/300");
}

Test(forwarding, a_group_is_checked_again_when_it_changes)
{
    start(by_vlan);
    EXPECT_OK(user_group(red, "group_id=1,type=indirect,bucket=output:1"));
    EXPECT_OK(user_group(red, "group_id=2,type=all,bucket=group:1"));
    EXPECT_OK(
        user_rule(red, "dl_vlan=100,actions=set_field:200->vlan_vid,group:2"));
    EXPECT_OK(user_rule(red, "priority=1,actions=group:2"));
    EXPECT_FORWARD(&bench, 2, TAG(100), "1/200");

    EXPECT_OK(user_group(red, "group_id=1,type=indirect,bucket=output:4"));
    EXPECT_FORWARD(&bench, 2, TAG(100), "");
    EXPECT_FORWARD(&bench, 2, TAG(101), "4/101");
    EXPECT_FORWARD(&bench, 1, TAG(200), "");
}

Test(forwarding, ids_are_each_tenants_own_and_shared_out_evenly)
{
    struct datapath *model = bench_model(false);
    model->capabilities.groups.max_groups = 8;
    model->capabilities.meters.max_meters = 10;
    start_on(by_port, model);
    cr_assert_eq(red->datapath->capabilities.meters.max_meters, 5);
    cr_assert_eq(red->datapath->capabilities.groups.max_groups, 3);

    EXPECT_OK(user_group(red, "group_id=1,type=all,bucket=output:2"));
    EXPECT_OK(user_group(red, "group_id=2,type=all"));
    EXPECT_OK(user_group(red, "group_id=3,type=all"));
    EXPECT_CODE(user_group(red, "group_id=4,type=all"), E_GROUP_OUT_OF_GROUPS);
    EXPECT_OK(user_group(blue, "group_id=1,type=all,bucket=output:5"));

    struct transaction *transaction = transaction_open_detached("a test");
    struct meter meter = {
        .id = 1, .n_bands = 1, .bands = {{.type = BAND_DROP}}};
    cr_assert_null(datapath_set_meter(blue->datapath, transaction, &meter));
    meter.bands[0].rate = 1;
    cr_assert_null(datapath_set_meter(red->datapath, transaction, &meter));
    transaction_commit_detached(transaction);
    EXPECT_OK(user_rule(red, "actions=meter:1,group:1"));
    EXPECT_OK(user_rule(blue, "actions=meter:1,group:1"));
    EXPECT_FORWARD(&bench, 1, "", "2");
    EXPECT_FORWARD(&bench, 4, "", "");

    user_remove(red, 0);
    user_remove(blue, 0);
    transaction = transaction_open_detached("a test");
    datapath_remove_meter(red->datapath, transaction, 1);
    datapath_remove_meter(blue->datapath, transaction, 1);
    transaction_commit_detached(transaction);
}

Test(forwarding, a_managed_tag_is_never_seen)
{
    start(SLICE(
        "red", 1,
        "'flowspace': [{'ports': '1'}], 'tag': {'vlan': 10, 'ports': '4-5'}")
              SLICE("blue", 2,
                    "'flowspace': [{'ports': '2'}], 'tag': {'vlan': 20, "
                    "'ports': '4-5'}"));
    EXPECT_OK(user_rule(red, "actions=FLOOD,CONTROLLER"));
    EXPECT_FORWARD(&bench, 1, TAG(20), "4/10/20 5/10/20");
    EXPECT_FORWARD(&bench, 4, TAG(10), "1 5/10");
    cr_assert_eq(red->last.size, frame_after("")->size);
    EXPECT_FORWARD(&bench, 4, TAG(20), "");
    EXPECT_OK(user_send(blue, frame_after(""), "2,4", false));
    cr_assert_str_eq(bench_sent(&bench), "2 4/20");
}

Test(forwarding, a_lower_rank_neither_starves_nor_reaches_a_higher)
{
    start("'red': {'rank': 2, 'switches': [{'backend': 's', 'dpid': 1,"
          "  'flowspace': [{'ports': '1-2,6', 'ipv4_dst': '10.9.0.0/16'}]}]},"
          "'blue': {'rank': 1, 'switches': [{'backend': 's', 'dpid': 2}]}");
    EXPECT_OK(user_rule(red, "priority=0,actions=CONTROLLER"));
    EXPECT_OK(user_rule(blue, "priority=65535,actions=output:2,output:3"));
    EXPECT_FORWARD(&bench, 1, "set_field:10.9.0.1->ip_dst", "");
    cr_assert_eq(red->heard.n, 1);
    EXPECT_FORWARD(&bench, 1, "", "2 3");
    EXPECT_FORWARD(&bench, 4, "set_field:10.9.0.1->ip_dst", "3");

    user_remove(red, 0);
    struct transaction *transaction = transaction_open_detached("a test");
    datapath_destroy(red->datapath, transaction);
    transaction_commit_detached(transaction);
    model_add_port(bench.model, 6);
    EXPECT_FORWARD(&bench, 1, "set_field:10.9.0.1->ip_dst", "");
    EXPECT_FORWARD(&bench, 6, "set_field:10.9.0.1->ip_dst", "");
}

Test(forwarding, queues_and_bandwidth_are_forced)
{
    start("'red': {'forced_queue': 3, 'limits': {'bandwidth_kbps': 500}, "
          "'switches':"
          "  [{'backend': 's', 'dpid': 1, 'flowspace': [{'ports': '1-2'}]}]},"
          "'blue': {'queues': [1], 'switches':"
          "  [{'backend': 's', 'dpid': 2, 'flowspace': [{'ports': '4-5'}]}]}");
    EXPECT_CODE(user_rule(red, "actions=set_queue:0,output:2"),
                E_ACTION_BAD_QUEUE);
    EXPECT_CODE(user_rule(blue, "actions=set_queue:3,output:5"),
                E_ACTION_BAD_QUEUE);
    EXPECT_OK(user_rule(red, "actions=output:2"));
    EXPECT_OK(user_rule(blue, "actions=set_queue:1,output:5"));
    EXPECT_FORWARD(&bench, 1, "", "2q3");
    EXPECT_FORWARD(&bench, 4, "", "5q1");
    EXPECT_OK(user_send(red, frame_after(""), "1", false));
    cr_assert_str_eq(bench_sent(&bench), "1q3");

    size_t n_metered = 0;
    VECTOR_FOR_EACH (rule, model_rules(bench.model)) {
        n_metered += (*rule)->instructions->meter != 0;
    }
    cr_assert_eq(n_metered, 2);
}

Test(forwarding, a_limit_that_cannot_be_enforced_stops_only_its_slice)
{
    log_set_level(LOG_ERROR + 1);
    start_on("'red': {'limits': {'bandwidth_kbps': 500}, 'switches':"
             "  [{'backend': 's', 'dpid': 1, 'flowspace': [{'ports': "
             "'1-2'}]}]}," SLICE("blue", 2, "'flowspace': [{'ports': '4-5'}]"),
             bench_model(true));
    EXPECT_CODE(user_rule(red, "actions=output:2"), E_FLOW_EPERM);
    cr_assert_not_null(strstr(last_reason, "bandwidth_kbps"));
    EXPECT_OK(user_rule(blue, "actions=output:5"));
    EXPECT_FORWARD(&bench, 4, "", "5");
}

Test(forwarding, checks_count_against_the_quota_but_not_as_traffic)
{
    static struct quota quota = {.limit = 1000};
    static struct origin_owner owner;
    struct rule *rule;
    cr_assert_null(rule_parse("ip,actions=output:2,dec_ttl,CONTROLLER", &rule));
    struct origin *origin = rule->origin = origin_new();
    owner = (struct origin_owner){origin->owner->release, .quota = &quota};
    origin->owner = &owner;

    start(by_vlan);
    size_t before = model_count_rules(bench.model);
    EXPECT_OK(user_add(red, rule));
    cr_assert_gt(quota.used, 1);
    cr_assert_eq(quota.used, model_count_rules(bench.model) - before);
    EXPECT_FORWARD(&bench, 1, TAG(100), "2/100");
    cr_assert_eq(origin->packets, 1);
    cr_assert_eq(red->last.origin, origin);
    user_remove(red, 0);
    cr_assert_eq(quota.used, 0);
}

Test(forwarding, an_idle_slice_takes_no_room_in_a_single_table)
{
    start_on(SLICE("red", 1, "'flowspace': [{'ports': '1-2', 'vlan': '1-100'}]")
                 SLICE("blue", 2,
                       "'flowspace': [{'ipv6_dst': 'fd00::/8', 'ports': '3'}]"),
             bench_model(true));
    size_t idle = model_count_rules(bench.model);
    cr_assert_lt(idle, 10);
    EXPECT_CODE(
        user_rule(red, "dl_vlan=1,actions=set_field:200->vlan_vid,output:2"),
        E_ACTION_EPERM);
    cr_assert_eq(model_count_rules(bench.model), idle);
    EXPECT_CODE(user_rule(blue, "actions=drop"), E_MATCH_BAD_FIELD);
    cr_assert_str_eq(last_reason,
                     "the flowspace of blue: the device cannot match ipv6_dst");
    EXPECT_OK(user_rule(red, "actions=FLOOD"));
    EXPECT_FORWARD(&bench, 1, TAG(100), "2/100");
}

Test(forwarding, few_tables_still_check_a_last_output)
{
    start_on(by_vlan, model_new(&(struct model_options){.n_ports = BENCH_PORTS,
                                                        .n_tables = 8}));
    cr_assert_eq(red->datapath->capabilities.n_tables, 5);
    EXPECT_CODE(user_rule(red, "actions=output:2,goto_table:1"),
                E_ACTION_EPERM);
    EXPECT_CODE(user_rule(red, "actions=write_actions(output:2),goto_table:1"),
                E_INSTRUCTION_UNSUPPORTED);
    EXPECT_OK(user_rule(red, "actions=goto_table:4"));
    EXPECT_OK(user_rule(red, "table=4,actions=output:2"));
    EXPECT_FORWARD(&bench, 1, TAG(100), "2/100");
    EXPECT_FORWARD(&bench, 1, TAG(200), "");
}

Test(forwarding, a_number_is_not_soon_given_another_meaning)
{
    start(by_vlan);
    EXPECT_OK(user_rule(red, "actions=output:2"));
    struct rule *old = red->rules.items[0];
    uint64_t numbers = old->derived->instructions->metadata;

    struct rule *new;
    cr_assert_null(rule_parse("actions=output:3", &new));
    struct transaction *transaction = transaction_open_detached("a test");
    datapath_remove_rule(transaction, old);
    cr_assert_null(datapath_add_rule(red->datapath, transaction, new));
    transaction_commit_detached(transaction);
    rule_free(old);
    red->rules.items[0] = new;
    cr_assert_neq(new->derived->instructions->metadata, numbers);

    EXPECT_OK(user_rule(red, "priority=1,actions=output:1"));
    cr_assert_neq(red->rules.items[1]->derived->instructions->metadata,
                  numbers);
}
