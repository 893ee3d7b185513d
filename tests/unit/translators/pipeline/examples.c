/* What particular pipelines become, and what happens at the limits. */
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/flow/text.h"
#include "tests/unit/support/require.h"
#include "tests/unit/translators/pipeline/rig.h"

static struct rig rig;

static void
quiet(void)
{
    log_set_level(LOG_ERROR);
}

static void
tear_down(void)
{
    rig_uninit(&rig);
}

TestSuite(pipeline, .init = quiet, .fini = tear_down);

static void
expect_entries(const char *expected)
{
    char *entries = rig_dump(&rig, false);
    cr_assert_str_eq(entries, expected);
    free(entries);
}

static size_t
send_plain(uint32_t port, uint8_t source, uint8_t destination)
{
    return rig_send_spec(&rig, port,
                         (struct frame_spec){source, destination, {0}});
}

static struct origin *
origin_of(size_t twin)
{
    return rig.twins.items[twin].rules[SUBJECT]->origin;
}

Test(pipeline, passes_a_single_table_through)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig_add(&rig, "priority=65535,in_port=1,actions=output:2");
    rig_add(&rig, "priority=0,actions=controller");
    rig_add(&rig, "priority=8,in_port=1,ip,actions=mod_nw_tos:4,output:3");
    rig_add(&rig, "priority=7,actions=mod_vlan_vid:5,output:3,strip_vlan");

    const rule_set *entries = model_rules(rig.sides[SUBJECT].device);
    cr_assert_eq(entries->n, rig.twins.n);
    for (size_t i = 0; i < entries->n; i++) {
        const struct rule *rule = rig.twins.items[i].rules[SUBJECT];
        const struct rule *entry = entries->items[i];
        cr_assert(rule_same_match(rule, entry) &&
                  rule->priority == entry->priority &&
                  rule->instructions == entry->instructions &&
                  rule->origin == entry->origin);
    }
}

Test(pipeline, passes_tables_through_until_a_rule_does_not_fit)
{
    rig_init(
        &rig,
        model_new(&(struct model_options){.n_ports = RIG_PORTS, .n_tables = 2}),
        &(struct pipeline_config){.refuses = true});
    for (int round = 0; round < 2; round++) {
        rig_add(&rig, "in_port=1,dl_vlan=5,actions=pop_vlan,goto_table:1");
        rig_add(&rig, "table=1,ip,actions=output:2");
        cr_assert_eq(rig_try(&rig, "table=1,dl_vlan=6,actions=goto_table:2"),
                     E_MATCH_BAD_FIELD);
        expect_entries("in_port=1,dl_vlan=5 -> pop_vlan,goto_table:1\n"
                       "ip -> output:2\n");

        rig_add(&rig, "table=2,actions=output:3");
        expect_entries("ip,in_port=1,dl_vlan=5 -> pop_vlan,output:2\n"
                       "in_port=1,dl_vlan=5 -> drop\n");
        while (rig.twins.n) {
            rig_remove(&rig, 0);
        }
    }
}

static void
check_still_forwarding(struct tap *tap)
{
    cr_assert_eq(send_plain(1, 1, 2) + send_plain(1, 1, 3), 2);
}

Test(pipeline, keeps_forwarding_while_it_flattens_the_tables)
{
    rig_init(
        &rig,
        model_new(&(struct model_options){.n_ports = RIG_PORTS, .n_tables = 2}),
        NULL);
    rig_add(&rig, "priority=65000,in_port=1,actions=goto_table:1");
    rig_add(&rig, "priority=64000,actions=output:4");
    rig_add(&rig, "table=1,priority=1,actions=output:2");
    rig_add(&rig, "table=1,priority=2,nw_dst=10.0.0.3,ip,actions=output:3");
    rig.tap.changed = check_still_forwarding;
    rig_add(&rig, "table=2,actions=drop");
    cr_assert_eq(rig_stats(&rig).n_entries, 3);
}

Test(pipeline, keeps_earlier_outputs_on_a_miss_but_not_the_action_set)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig_add(&rig, "priority=1,actions=output:4");
    rig_add(&rig, "priority=2,in_port=1,actions=output:2,"
                  "write_actions(output:3),goto_table:1");
    rig_add(&rig, "table=1,dl_dst=02:00:00:00:00:09,actions=");
    expect_entries("in_port=1,dl_dst=02:00:00:00:00:09 -> output:2,output:3\n"
                   "in_port=1 -> output:2\n"
                   " -> output:4\n");
    cr_assert_eq(send_plain(1, 1, 9), 2);
    cr_assert_eq(send_plain(1, 1, 8), 1);
}

Test(pipeline, leaves_out_what_is_shadowed_or_unreachable)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig_add(&rig, "priority=1,actions=write_metadata:1,goto_table:1");
    rig_add(&rig, "table=1,priority=1,in_port=1,ip,actions=output:2");
    rig_add(&rig, "table=1,priority=0,actions=output:3");
    rig_add(&rig, "table=1,metadata=2,actions=output:4");
    rig_add(&rig, "table=2,actions=output:4");
    cr_assert_eq(rig_stats(&rig).n_entries, 2);

    rig_add(&rig, "priority=2,in_port=1,actions=drop");
    expect_entries("in_port=1 -> drop\n"
                   " -> output:3\n");
    rig_remove(&rig, 5);
    cr_assert_eq(rig_stats(&rig).n_entries, 2);
    cr_assert_eq(send_plain(1, 1, 2), 1);
}

Test(pipeline, turns_a_pop_and_a_push_into_a_set)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig_add(&rig, "in_port=1,dl_vlan=11,actions=pop_vlan,goto_table:1");
    rig_add(&rig, "table=1,vlan_vid=0,actions=output:2,push_vlan:0x8100,"
                  "set_field:4108->vlan_vid,in_port");
    expect_entries("in_port=1,dl_vlan=11 -> set_field:4108->vlan_vid,"
                   "set_field:0->vlan_pcp,IN_PORT,pop_vlan,output:2\n");
    cr_assert_eq(rig_send_spec(&rig, 1, (struct frame_spec){1, 2, {11}}), 2);
}

Test(pipeline, does_not_rely_on_a_push_to_copy_a_tag)
{
    rig_init(&rig, rig_one_table_device(), NULL);
    rig_add(&rig, "dl_vlan=5,actions=push_vlan:0x8100,set_field:4101->vlan_vid,"
                  "write_actions(output:2)");
    expect_entries("dl_vlan=5 -> push_vlan:0x8100,set_field:4101->vlan_vid,"
                   "output:2\n");
}

Test(pipeline, pushes_in_hardware_onto_untagged_packets_only)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig_add(&rig, "actions=push_vlan:0x8100,set_field:4101->vlan_vid,output:2");
    cr_assert_eq(send_plain(1, 1, 2), 1);
    cr_assert_eq(rig_stats(&rig).software_packets, 0);
    cr_assert_eq(rig_send_spec(&rig, 1, (struct frame_spec){1, 2, {7}}), 1);
    cr_assert_eq(rig_stats(&rig).software_packets, 1);
}

/* The legacy layer writes this below a rule for untagged packets. */
Test(pipeline, rewrites_a_tag_that_the_device_cannot_test_for)
{
    rig_init(&rig, rig_legacy_device(0),
             &(struct pipeline_config){.refuses = true});
    struct action actions[] = {action_set_field(FIELD_VLAN_PCP, 6),
                               action_output(2),
                               {.type = ACTION_POP_VLAN},
                               action_output(3)};
    struct rule *rule = rule_new(&(struct rule_spec){
        .instructions.apply = {actions, ARRAY_SIZE(actions)}});
    cr_assert_null(
        datapath_add_rule(rig.sides[SUBJECT].top, &rig.transaction, rule));
    expect_entries("vlan_tci=0x0000/0x1fff -> output:2,output:3\n"
                   " -> mod_vlan_pcp:6,output:2,strip_vlan,output:3\n");
    datapath_remove_rule(&rig.transaction, rule);
    rule_free(rule);
}

Test(pipeline, orders_buckets_whose_rewrites_cannot_be_undone)
{
    rig_init(&rig, rig_legacy_device(0),
             &(struct pipeline_config){.refuses = true});
    rig_set_group(&rig, "group_id=1,type=all,bucket=set_field:02:00:00:00:00:07"
                        "->eth_src,output:2,bucket=output:3");
    rig_add(&rig, "in_port=1,actions=group:1");
    expect_entries("in_port=1 -> output:3,"
                   "set_field:02:00:00:00:00:07->eth_src,output:2\n");

    struct group *group;
    cr_assert_null(group_parse(
        "group_id=1,type=all,bucket=set_field:02:00:00:00:00:07->eth_src,"
        "output:2,bucket=set_field:02:00:00:00:00:07->eth_dst,output:3",
        &group));
    cr_assert_eq(rig_try_group(&rig, group), E_ACTION_UNSUPPORTED_ORDER);
    cr_assert_eq(send_plain(1, 1, 2), 2);

    /* With the address in the match, it can be put back. */
    rig_remove(&rig, 0);
    rig_add(&rig, "dl_src=02:00:00:00:00:01,actions=group:1");
    cr_assert_eq(rig_try_group(&rig, group), 0);
    cr_assert_eq(send_plain(1, 1, 2), 2);
    rig_check_counters(&rig);
    group_free(group);
}

Test(pipeline, fails_over_when_a_port_is_configured_down)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig_set_group(&rig, "group_id=1,type=ff,bucket=watch_port:2,output:2,"
                        "bucket=watch_port:3,output:3");
    rig_add(&rig, "in_port=1,actions=group:1");
    cr_assert_null(datapath_configure_port(
        rig.sides[SUBJECT].top, &rig.transaction,
        &(struct port_mod){2, PORT_DOWN, PORT_DOWN, 0}));
    expect_entries("in_port=1 -> output:3\n");
}

Test(pipeline, matches_an_inner_tag_in_software_at_a_limited_rate)
{
    rig_init(&rig, rig_one_table_device(),
             &(struct pipeline_config){.software_rate = 3});
    rig_add(&rig, "dl_vlan=1,actions=pop_vlan,goto_table:1");
    rig_add(&rig, "table=1,dl_vlan=2,actions=output:2");

    struct buffer frame = {0};
    rig_make_frame((struct frame_spec){1, 2, {1, 2}}, &frame);
    for (int i = 0; i < 3; i++) {
        cr_assert_eq(rig_send(&rig, 1, &frame), 1);
    }
    rig_check_counters(&rig);
    model_receive(rig.sides[SUBJECT].device, 1, frame.data, frame.size);
    cr_assert_eq(rig_stats(&rig).software_packets, 3);
    cr_assert_eq(rig_stats(&rig).software_drops, 1);
    time_warp(MS_PER_SECOND);
    cr_assert_eq(rig_send(&rig, 1, &frame), 1);
    buffer_free(&frame);
}

Test(pipeline, refuses_an_inner_tag_if_told_to)
{
    rig_init(&rig, rig_one_table_device(),
             &(struct pipeline_config){.refuses = true});
    rig_add(&rig, "dl_vlan=1,actions=pop_vlan,goto_table:1");
    cr_assert_eq(rig_try(&rig, "table=1,dl_vlan=2,actions=output:2"),
                 E_MATCH_BAD_FIELD);
    cr_assert_eq(rig_stats(&rig).n_paths, 1);
}

Test(pipeline, meters_on_the_device_and_in_software)
{
    rig_init(&rig, rig_one_table_device(), NULL);
    struct meter meter = {.flags = METER_PACKETS, .n_bands = 1};
    for (meter.id = 1; meter.id <= 2; meter.id++) {
        meter.bands[0] =
            (struct band){BAND_DROP, .rate = meter.id == 1 ? 9 : 0};
        for (enum side_id side = 0; side < N_SIDES; side++) {
            cr_assert_null(datapath_set_meter(rig.sides[side].top,
                                              &rig.transaction, &meter));
        }
    }
    rig_add(&rig, "actions=meter:1,goto_table:1");
    rig_add(&rig, "table=1,in_port=1,actions=output:4");
    rig_add(&rig, "table=1,in_port=2,actions=meter:2,output:4");
    rig_add(&rig, "table=1,in_port=3,actions=meter:1,output:4");
    cr_assert_eq(send_plain(1, 1, 2), 1);
    cr_assert_eq(rig_stats(&rig).software_packets, 0);
    cr_assert_eq(send_plain(2, 1, 2), 0);
    cr_assert_eq(send_plain(3, 1, 2), 1);
    cr_assert_eq(rig_stats(&rig).software_packets, 2);

    while (rig.twins.n) {
        rig_remove(&rig, 0);
    }
    for (enum side_id side = 0; side < N_SIDES; side++) {
        datapath_remove_meter(rig.sides[side].top, &rig.transaction, 1);
        datapath_remove_meter(rig.sides[side].top, &rig.transaction, 2);
    }
}

Test(pipeline, reports_a_spent_ttl_from_its_table)
{
    rig_init(&rig, rig_one_table_device(), NULL);
    rig_add(&rig, "dl_vlan=1,actions=pop_vlan,write_metadata:5,goto_table:3");
    rig_add(&rig, "table=3,ip,actions=controller,dec_ttl,output:2");
    cr_assert_eq(rig_send_spec(&rig, 1, (struct frame_spec){1, 2, {1}}), 2);
}

Test(pipeline, hands_down_a_lone_origin_and_merges_several)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    struct rule *rule;
    cr_assert_null(rule_parse("in_port=1,actions=goto_table:1", &rule));
    cr_assert_eq(rig_try_rule(&rig, rule, false), 0);
    rig_add(&rig, "table=1,actions=output:3");
    const rule_set *entries = model_rules(rig.sides[SUBJECT].device);
    cr_assert(entries->n == 1 && entries->items[0]->origin == origin_of(1));

    /* The device must no longer take the first entry for the only one. */
    rig_add(&rig, "in_port=2,actions=goto_table:1");
    cr_assert_eq(origin_of(1)->n_entries, 2);
    cr_assert_eq(rig.quota.used, 2);
}

Test(pipeline, takes_idle_timing_from_a_device_that_misses_packets)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig_add(&rig, "priority=1,in_port=1,actions=output:2");
    rig_add(&rig, "priority=2,ip,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,"
                  "actions=drop");
    origin_of(0)->timed_by_device = true;
    cr_assert_eq(send_plain(1, 1, 2), 1);
    VECTOR_FOR_EACH (entry, model_rules(rig.sides[SUBJECT].device)) {
        cr_assert_neq((*entry)->origin, origin_of(0));
    }
}

/* Delivers a packet-in as if it had left the device before the last change. */
static const char *
late_packet_in(void)
{
    struct buffer frame = {0};
    rig_make_frame((struct frame_spec){1, 2, {0}}, &frame);
    datapath_deliver(rig.sides[SUBJECT].device,
                     &(struct packet_in){.frame = frame.data,
                                         .size = frame.size,
                                         .total_size = frame.size,
                                         .in_port = 1});
    buffer_free(&frame);
    struct side *side = &rig.sides[SUBJECT];
    cr_assert_gt(side->packet_ins.n, 0);
    return side->packet_ins.items[side->packet_ins.n - 1];
}

static bool
starts_with(const char *text, const char *start)
{
    return !strncmp(text, start, strlen(start));
}

Test(pipeline, delivers_a_packet_in_that_raced_with_a_change)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig_add(&rig, "priority=2,in_port=1,actions=write_metadata:7,goto_table:1");
    rig_add(&rig, "priority=1,actions=controller");
    rig_add(&rig, "table=1,priority=0,actions=controller");
    rig_add(&rig, "table=1,priority=5,in_port=1,actions=output:2");
    cr_assert(starts_with(late_packet_in(),
                          "reason=0 table=1 origin=3 metadata=0x7 "));

    /* With its rule gone, it still goes to no other tenant's. */
    rig_remove(&rig, 2);
    cr_assert(starts_with(late_packet_in(),
                          "reason=0 table=1 origin=0 metadata=0x7 "));
    cr_assert_eq(rig.sides[SUBJECT].packet_ins.n, 2);
}

/* Each of 'n' sources in table 1 with each of 'n' destinations in table 2. */
static void
add_cross_product(int n)
{
    for (int i = 0; i < n; i++) {
        rig_add(&rig,
                "table=1,dl_src=02:00:00:00:%02x:%02x,actions=goto_table:2",
                i >> 8, i & 0xff);
        rig_add(&rig, "table=2,dl_dst=02:00:00:00:%02x:%02x,actions=output:2",
                i >> 8, i & 0xff);
    }
}

Test(pipeline, refuses_an_expansion_past_the_room_or_the_quota)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    add_cross_product(10);

    rig.quota.limit = 50;
    cr_assert_eq(rig_try(&rig, "actions=goto_table:1"), E_FLOW_TABLE_FULL);
    rig.quota.limit = 1000;
    model_tables(rig.sides[SUBJECT].device)->max_rules = 110;
    cr_assert_eq(rig_try(&rig, "actions=goto_table:1"), E_FLOW_TABLE_FULL);
    cr_assert_eq(model_count_rules(rig.sides[SUBJECT].device), 0);
    cr_assert_eq(rig_stats(&rig).n_paths, 0);

    model_tables(rig.sides[SUBJECT].device)->max_rules = 111;
    rig_add(&rig, "actions=goto_table:1");
    cr_assert_eq(send_plain(1, 3, 4), 1);
}

Test(pipeline, stops_a_runaway_before_the_device_sees_it)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    add_cross_product(2000);
    cr_assert_eq(rig_try(&rig, "actions=goto_table:1"), E_FLOW_TABLE_FULL);
    cr_assert_eq(rig_stats(&rig).n_written, 0);
}

/* 'start' and then 'n' times 'item', for the caller to free. */
static char *
repeat(const char *start, const char *item, int n)
{
    struct buffer text = {0};
    buffer_printf(&text, "%s", start);
    for (int i = 0; i < n; i++) {
        buffer_printf(&text, "%s", item);
    }
    return buffer_steal_string(&text);
}

Test(pipeline, bounds_the_actions_that_groups_multiply)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig.quota.limit = 1000;
    char *group = repeat("group_id=1,type=all", ",bucket=output:2", 1000);
    rig_set_group(&rig, group);
    free(group);
    for (int i = 0; i < 100; i++) {
        rig_add(&rig, "dl_type=%d,actions=goto_table:1", 0x1000 + i);
    }
    cr_assert_eq(rig_try(&rig, "table=1,actions=group:1"), E_FLOW_TABLE_FULL);
    rig_add(&rig, "table=1,dl_type=0x1000,actions=group:1");
}

Test(pipeline, bounds_the_work_of_one_change)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    for (int i = 0; i < 3000; i++) {
        rig_add(&rig, "table=1,dl_type=%d,actions=goto_table:2", 0x1000 + i);
    }
    char *rule = repeat("actions=", "output:2,", 4000);
    cr_assert_eq(rig_try(&rig, "%sgoto_table:1", rule), E_FLOW_TABLE_FULL);
    cr_assert_eq(rig_stats(&rig).n_written, 0);
    free(rule);
}

Test(pipeline, bounds_the_paths_that_a_shadow_hides)
{
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig.quota.limit = 10;
    rig_add(&rig, "priority=9,actions=drop");
    add_cross_product(100);
    cr_assert_eq(rig_try(&rig, "priority=1,actions=goto_table:1"),
                 E_FLOW_TABLE_FULL);
}

Test(pipeline, forwards_in_software_what_a_removal_has_no_room_for)
{
    rig_init(&rig, rig_legacy_device(8), NULL);
    rig_add(&rig, "priority=9,actions=drop");
    rig_add(&rig, "priority=1,actions=goto_table:1");
    add_cross_product(3);
    rig_remove(&rig, 0);
    cr_assert_eq(rig_stats(&rig).n_software_entries, 1);
    cr_assert_eq(send_plain(1, 0, 1), 1);

    time_warp(MS_PER_SECOND);
    cr_assert_eq(rig_stats(&rig).n_software_entries, 1);
    for (int i = 0; i < 4; i++) {
        rig_remove(&rig, rig.twins.n - 1);
    }
    time_warp(MS_PER_SECOND);
    cr_assert_eq(rig_stats(&rig).n_software_entries, 0);
    cr_assert_eq(send_plain(1, 0, 0), 1);
    cr_assert_eq(rig_stats(&rig).software_packets, 1);
    rig_check_counters(&rig);
}

static int
try_priority(uint64_t tenant, uint16_t priority)
{
    struct action output = action_output(4);
    struct rule_spec spec = {
        .table = 1, .priority = priority, .instructions.apply = {&output, 1}};
    match_set(&spec.match, FIELD_METADATA, tenant);
    match_set(&spec.match, FIELD_ETH_DST, priority);
    return rig_try_rule(&rig, rule_new(&spec), true);
}

Test(pipeline, gives_each_tenant_all_the_priorities_that_are_left)
{
    enum {
        N_LEFT = 5
    };
    rig_init(&rig, rig_legacy_device(0), NULL);
    struct rule_spec spec = {0};
    match_set(&spec.match, FIELD_IN_PORT, 3);
    for (; spec.priority < PRIORITY_MAX - N_LEFT; spec.priority++) {
        REQUIRE(!rig_try_rule(&rig, rule_new(&spec), false), "refused");
    }
    for (int tenant = 1; tenant <= 2; tenant++) {
        rig_add(&rig,
                "priority=65535,in_port=%d,actions=write_metadata:%d,"
                "goto_table:1",
                tenant, tenant);
        for (int i = 0; i < N_LEFT; i++) {
            cr_assert_eq(try_priority(tenant, 100 * tenant + i), 0);
        }
        cr_assert_eq(try_priority(tenant, 0), E_FLOW_TABLE_FULL);
    }
}

Test(pipeline, rarely_moves_entries)
{
    enum {
        N_RULES = 3000
    };
    rig_init(&rig, rig_legacy_device(0), NULL);
    rig_add(&rig, "in_port=1,actions=write_metadata:1,goto_table:1");
    rig_add(&rig, "in_port=2,actions=write_metadata:2,goto_table:1");
    rig_add(&rig, "in_port=3,actions=write_metadata:3,goto_table:1");
    for (uint32_t i = 0; i < N_RULES; i++) {
        REQUIRE(!try_priority(1, 10 * i) && !try_priority(2, 40000 - i) &&
                    !try_priority(3, i * 40507),
                "a rule was refused");
    }
    cr_assert_lt(rig_stats(&rig).n_written, 3 * N_RULES * 5 / 4);
}

Test(pipeline, goes_by_the_tables_in_the_file)
{
    struct table_config tables[] = {
        {BIT(FIELD_ETH_SRC), ALL_FIELDS, 3},
        {BIT(FIELD_ETH_DST) | BIT(FIELD_ETH_TYPE), 0, 100},
    };
    rig_init(
        &rig,
        model_new(&(struct model_options){.n_ports = RIG_PORTS, .n_tables = 9}),
        &(struct pipeline_config){.tables = {tables, 2, 2}});
    cr_assert_eq(rig.sides[SUBJECT].top->capabilities.tables[0].match_fields,
                 BIT(FIELD_METADATA) | BIT(FIELD_ETH_SRC) | BIT(FIELD_ETH_DST) |
                     BIT(FIELD_ETH_TYPE));

    /* A packet of both patterns can have its best rule behind either. */
    rig_add(&rig, "priority=3,dl_src=00:00:00:00:00:01/00:00:00:00:00:01,"
                  "dl_dst=02:00:00:00:00:01,actions=output:2");
    rig_add(&rig, "priority=2,dl_src=00:00:00:00:00:02/00:00:00:00:00:02,"
                  "actions=output:3");
    cr_assert_eq(send_plain(1, 3, 1) + send_plain(1, 3, 2), 2);
    cr_assert_eq(send_plain(1, 1, 2), 0);

    cr_assert_eq(rig_try(&rig, "priority=1,actions=output:4"),
                 E_FLOW_TABLE_FULL);
    cr_assert_eq(model_count_rules(rig.sides[SUBJECT].device), 3 + 4);
}
