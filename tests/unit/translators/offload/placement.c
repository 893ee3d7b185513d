/* Where rules go, and which stay when a table is full. */
#include "tests/unit/translators/offload/scene.h"

TestSuite(placement, .init = scene_set_up, .fini = scene_tear_down);

Test(placement, each_rule_goes_to_the_cheapest_table_that_can_hold_it)
{
    for (enum hv_table_kind kind = 0; kind <= HV_TABLE_WILDCARD; kind++) {
        chip_add_table(&chip, kind, 8);
    }
    start_twins();
    add_flow("priority=9," MAC(1) ",actions=output:1");
    add_flow(
        "priority=8,in_port=1,ip,nw_dst=10.0.0.1,actions=dec_ttl,output:2");
    add_flow("priority=7,ip,nw_dst=10.1.0.0/16,actions=output:3");
    add_flow("priority=6,ip,nw_dst=10.2.0.0/16,actions=dec_ttl,output:3");
    add_flow("priority=5,ipv6,ipv6_dst=::1,actions=output:3");
    add_flow("priority=4,arp,actions=controller");
    add_flow("priority=3,arp,in_port=2,actions=meter:1,output:1");
    add_flow("priority=2,in_port=9,actions=output:1");
    add_flow("priority=1,in_port=2,actions=set_queue:1,output:1");
    finish_changes();
    expect_places("mac exact acl wildcard match controller meter port actions");
}

Test(placement, a_trap_lasts_only_while_it_shields_something)
{
    chip_add_table(&chip, HV_TABLE_ACL, 8);
    start_twins();
    add_flow("priority=9," MAC(1) ",actions=output:2,output:3");
    finish_changes();
    expect_places("actions");

    add_flow("priority=1,in_port=1,actions=output:4");
    finish_changes();
    expect_places("acl actions/acl");
    cr_assert_not(send_frames(1, 1, 1));
    cr_assert(send_frames(1, 2, 1));

    twins_remove_rule(&twins, 1);
    finish_changes();
    pass_seconds(1);
    cr_assert_eq(chip.tables[0].used, 0);
}

Test(placement, rules_that_cannot_be_matched_share_a_wider_trap)
{
    chip_add_table(&chip, HV_TABLE_ACL, 2);
    start_twins();
    for (int vlan = 1; vlan <= 3; vlan++) {
        add_flow("priority=9," MAC(1) ",dl_vlan=%d,actions=drop", vlan);
    }
    add_flow("priority=1,in_port=1,actions=output:4");
    finish_changes();
    expect_places("acl match/acl match/acl match/acl");
}

Test(placement, a_rule_that_the_trap_would_swallow_stays_out)
{
    chip_add_table(&chip, HV_TABLE_ACL, 8);
    start_twins();
    add_flow("priority=1,in_port=1,actions=output:4");
    add_flow("priority=2,in_port=2,actions=output:4");
    finish_changes();
    add_flow("priority=9,in_port=1,dl_vlan=5,actions=drop");
    finish_changes();
    expect_places("acl match overlap");
    cr_assert_eq(chip.tables[0].used, 1);

    twins_remove_rule(&twins, 2);
    finish_changes();
    pass_seconds(1);
    expect_places("acl acl");
}

Test(placement, a_wide_trap_stays_only_while_it_does_more_good_than_harm)
{
    chip_add_table(&chip, HV_TABLE_ACL, 8)->refuses_arp = true;
    start_twins();
    add_flow("priority=9,in_port=1,arp,actions=controller");
    add_flow("priority=1,actions=drop");
    finish_changes();
    expect_places("acl controller/acl");

    /* The trap takes all of port 1. */
    add_flow("priority=5,in_port=1,eth_type=0x88b5,actions=output:2");
    finish_changes();
    for (int i = 0; i < 8; i++) {
        send_frames(1, 1, 20);
        pass_seconds(1);
    }
    expect_places("acl controller overlap");
    cr_assert(send_frames(1, 1, 1));
}

Test(placement, a_later_table_is_not_used_above_an_earlier_one)
{
    chip_add_table(&chip, HV_TABLE_ACL, 8);
    chip_add_table(&chip, HV_TABLE_MAC, 8);
    start_twins();
    add_flow("priority=9," MAC(1) ",actions=output:2");
    finish_changes();
    expect_places("mac");

    add_flow("priority=1,in_port=1,actions=output:4");
    finish_changes();
    expect_places("acl acl");
}

Test(placement, a_pipeline_is_flattened_and_counts_along_its_paths)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    start_twins();
    add_group_text("group_id=1,type=ff,bucket=watch_port:2,output:2,"
                   "bucket=watch_port:3,output:3");
    add_group_text("group_id=2,type=select,bucket=output:2,bucket=output:3");
    struct tally *first =
        add_flow("in_port=1,actions=write_metadata:1,goto_table:1");
    struct tally *second =
        add_flow("table=1,metadata=1," MAC(1) ",actions=group:1");
    add_flow("table=1,metadata=1," MAC(2) ",actions=group:2");
    finish_changes();
    expect_places("wildcard wildcard path/wildcard");

    cr_assert(send_frames(1, 1, 3));
    cr_assert_not(send_frames(1, 2, 2));
    cr_assert(send_frames(1, 3, 1));
    refresh_all();
    cr_assert_eq(first->offloaded.packets, 6);
    cr_assert_eq(second->offloaded.packets, 3);
    cr_assert_eq(second->offloaded.bytes, 180);
    cr_assert_eq(current_report().cpu_packets, 2);
    cr_assert_eq(current_report().hardware_packets, 4);
}

Test(placement, counters_that_miss_traffic_say_so)
{
    chip_add_table(&chip, HV_TABLE_MAC, 8);
    chip_add_table(&chip, HV_TABLE_ACL, 1);
    start_twins();
    struct tally *uncounted =
        add_flow("priority=9," MAC(1) ",actions=output:2");
    struct tally *timed =
        add_timed_flow(true, "priority=8," MAC(2) ",actions=output:2");
    add_timed_flow(true, "priority=7," MAC(3) ",dl_vlan=1,actions=output:2");
    refresh_all();
    expect_places("mac acl idle_timeout");
    cr_assert_eq(origin_known_packets(&uncounted->offloaded), UINT64_MAX);
    cr_assert_eq(origin_known_bytes(&timed->offloaded), 0);

    cr_assert(send_frames(1, 2, 5));
    refresh_all();
    cr_assert_eq(origin_known_packets(&timed->offloaded), 5);
    cr_assert_eq(origin_known_bytes(&timed->offloaded), UINT64_MAX);
}

/* A full table. */

static void
send_for_seconds(int seconds, const unsigned rates[4])
{
    for (int i = 0; i < seconds; i++) {
        for (size_t j = 0; j < 4; j++) {
            send_frames(1, j + 1, rates[j]);
        }
        pass_seconds(1);
    }
}

Test(placement, a_full_table_keeps_the_busiest_and_does_not_thrash)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 2);
    add_four_rules();
    expect_places("wildcard wildcard full full");

    send_for_seconds(4, (unsigned[]){1, 30, 0, 30});
    cr_assert(send_frames(1, 2, 1) && send_frames(1, 4, 1));

    size_t n_inserts = chip.n_inserts;
    for (int i = 0; i < 5; i++) {
        send_for_seconds(4, (unsigned[]){40, 30, 25, 30});
        send_for_seconds(4, (unsigned[]){25, 30, 40, 30});
    }
    cr_assert_eq(chip.n_inserts, n_inserts);

    send_for_seconds(10, (unsigned[]){0, 30, 200, 10});
    cr_assert(send_frames(1, 2, 1) && send_frames(1, 3, 1));
}

Test(placement, a_table_that_is_smaller_than_it_says_keeps_the_busiest_too)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 100)->room = 2;
    add_four_rules();
    expect_places("wildcard wildcard full full");
    send_for_seconds(12, (unsigned[]){0, 0, 30, 30});
    cr_assert(send_frames(1, 3, 1) && send_frames(1, 4, 1));
}

Test(placement, a_busy_rule_brings_its_guards_or_stays_out)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 2);
    start_twins();
    add_flow("priority=9,in_port=2,actions=output:1");
    add_flow("priority=8,in_port=3,actions=output:1");
    add_flow("priority=7,in_port=1," MAC(1) ",actions=controller");
    add_flow("priority=1,in_port=1,actions=output:2");
    finish_changes();
    send_for_seconds(4, (unsigned[]){0, 30, 0, 0});
    expect_places("wildcard full full controller/wildcard");
}

Test(placement, a_modification_takes_one_insertion_and_one_removal)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 200);
    start_twins();
    add_flow("priority=9,in_port=1,actions=output:2");
    for (int i = 0; i < 100; i++) {
        add_flow("priority=1,ip,nw_dst=10.0.0.%d,actions=output:3", i);
    }
    finish_changes();
    chip.n_inserts = 0;
    add_flow("priority=9,in_port=1,actions=output:4");
    twins_remove_rule(&twins, 0);
    finish_changes();
    cr_assert_eq(chip.n_inserts, 1);
    cr_assert_eq(chip.n_removes, 1);
}

/* The driver's calls and the searches for overlaps stand for the work. */
Test(placement, the_work_of_a_change_does_not_grow_with_the_rules)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 50);
    start_twins();
    add_flow("priority=0,actions=drop");
    size_t work[2];
    for (int round = 0, n = 0; round < 2; round++) {
        for (; n < (round ? 3000 : 300); n++) {
            add_flow("priority=5,ip,nw_dst=10.0.%d.%d,actions=output:3",
                     n / 256, n % 256);
        }
        finish_changes();
        pass_seconds(5);

        chip.n_checks = chip.n_inserts = chip.n_removes = chip.n_reads = 0;
        stepper_effort = 0;
        for (int i = 0; i < 20; i++) {
            add_flow("priority=5,ip,nw_dst=10.9.%d.%d,actions=output:3", round,
                     i);
            finish_changes();
            twins_remove_rule(&twins, twins.rules.n - 1);
            finish_changes();
        }
        work[round] = chip.n_checks + chip.n_inserts + chip.n_removes +
                      chip.n_reads + stepper_effort;
    }
    cr_assert_gt(work[0], 0);
    cr_assert_leq(work[1], work[0]);
}
