/* Where rules go, and what the layer does when the hardware does not keep up.
 */
#include <uv.h>

#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/flow/packet.h"
#include "core/flow/text.h"
#include "tests/unit/support/require.h"
#include "tests/unit/translators/offload/chip.h"
#include "tests/unit/translators/offload/stepper.h"
#include "tests/unit/translators/offload/twins.h"
#include "translators/offload/report.h"

static struct chip chip;
static struct twins twins;
static uint32_t n_groups;

static void
settle(void)
{
    twins_commit(&twins);
    while (stepper_step()) {
    }
}

static void
pass_seconds(int seconds)
{
    for (int i = 0; i < seconds; i++) {
        time_warp(MS_PER_SECOND);
        while (stepper_step()) {
        }
    }
}

static void
set_up(void)
{
    log_set_level(LOG_ERROR);
    chip_init(&chip, 1);
}

static void
start(void)
{
    twins_init(&twins, &chip.hardware, 4);
}

static void
tear_down(void)
{
    while (twins.rules.n) {
        twins_remove_rule(&twins, twins.rules.n - 1);
    }
    while (n_groups) {
        twins_remove_group(&twins, n_groups--);
    }
    settle();
    twins_uninit(&twins);
    chip_uninit(&chip);
    timers_close();
}

TestSuite(offload, .init = set_up, .fini = tear_down);

static struct tally *
add_timed(bool has_idle_timeout, const char *text)
{
    struct rule *rule;
    struct rule_spec spec;
    struct error *error = rule_parse(text, &rule);
    REQUIRE(!error, "%s: %s", text, error->reason);
    rule_unpack(rule, &spec);
    struct tally *tally = twins_add_rule(&twins, &spec, has_idle_timeout);
    rule_free(rule);
    return tally;
}

static struct tally *PRINTF_FORMAT(1, 2) add(const char *format, ...)
{
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&text, format, arguments);
    va_end(arguments);
    struct tally *tally = add_timed(false, buffer_string(&text));
    buffer_free(&text);
    return tally;
}

static void
add_group(const char *text)
{
    struct group *group;
    struct error *error = group_parse(text, &group);
    REQUIRE(!error, "%s: %s", text, error->reason);
    twins_set_group(&twins, group);
    n_groups = MAX(n_groups, group->id);
    group_free(group);
}

static void
print_place(const struct offload_rule_report *report, void *text)
{
    buffer_printf(text, "%s%s%s%s", ((struct buffer *)text)->size ? " " : "",
                  report->table ? report->table : report->cause,
                  report->trap ? "/" : "", report->trap ? report->trap : "");
}

/* The tables of the offloaded rules, from the highest, and then the causes of
 * the others with the tables of their traps. */
static void
expect_places(const char *expected)
{
    struct buffer text = {0};
    offload_report_rules(twins.layer, SIZE_MAX, print_place, &text);
    cr_expect_str_eq(buffer_string(&text), expected);
    buffer_free(&text);
}

static struct offload_report
report(void)
{
    struct offload_report result;
    offload_get_report(twins.layer, &result);
    return result;
}

/* Sends 'n' frames to the MAC address 'destination'. Returns whether the
 * hardware forwards them. */
static bool
send_frames(uint32_t port, uint64_t destination, unsigned n)
{
    struct buffer frame = {0};
    store_be(buffer_extend(&frame, 6), 6, destination);
    buffer_put_zeros(&frame, 6);
    buffer_put_u16(&frame, 0x88b5);
    buffer_put_zeros(&frame, 46);
    bool forwarded = false;
    for (unsigned i = 0; i < n; i++) {
        sent_frames sent = {0};
        uint32_t counted;
        forwarded = chip.hardware.inject(&chip.hardware, port, frame.data,
                                         frame.size, &sent, &counted);
        if (!forwarded) {
            sent = twins_trap(&twins, port, &frame);
        }
        sent_frames_free(&sent);
    }
    buffer_free(&frame);
    return forwarded;
}

static void
refresh_all(void)
{
    VECTOR_FOR_EACH (rule, &twins.rules) {
        datapath_refresh_rule(twins_open(&twins), rule->offloaded);
    }
    settle();
}

#define MAC(N) "eth_dst=00:00:00:00:00:0" #N

/* Placement. */

Test(offload, each_rule_goes_to_the_cheapest_table_that_can_hold_it)
{
    for (enum hv_table_kind kind = 0; kind <= HV_TABLE_WILDCARD; kind++) {
        chip_add_table(&chip, kind, 8);
    }
    start();
    add("priority=9," MAC(1) ",actions=output:1");
    add("priority=8,in_port=1,ip,nw_dst=10.0.0.1,actions=dec_ttl,output:2");
    add("priority=7,ip,nw_dst=10.1.0.0/16,actions=output:3");
    add("priority=6,ip,nw_dst=10.2.0.0/16,actions=dec_ttl,output:3");
    add("priority=5,ipv6,ipv6_dst=::1,actions=output:3");
    add("priority=4,arp,actions=controller");
    add("priority=3,arp,in_port=2,actions=meter:1,output:1");
    add("priority=2,in_port=9,actions=output:1");
    add("priority=1,in_port=2,actions=set_queue:1,output:1");
    settle();
    expect_places("mac exact acl wildcard match controller meter port actions");
}

Test(offload, a_trap_lasts_only_while_it_shields_something)
{
    chip_add_table(&chip, HV_TABLE_ACL, 8);
    start();
    add("priority=9," MAC(1) ",actions=output:2,output:3");
    settle();
    expect_places("actions");

    add("priority=1,in_port=1,actions=output:4");
    settle();
    expect_places("acl actions/acl");
    cr_assert_not(send_frames(1, 1, 1));
    cr_assert(send_frames(1, 2, 1));

    twins_remove_rule(&twins, 1);
    settle();
    pass_seconds(1);
    cr_assert_eq(chip.tables[0].used, 0);
}

Test(offload, rules_that_cannot_be_matched_share_a_wider_trap)
{
    chip_add_table(&chip, HV_TABLE_ACL, 2);
    start();
    for (int vlan = 1; vlan <= 3; vlan++) {
        add("priority=9," MAC(1) ",dl_vlan=%d,actions=drop", vlan);
    }
    add("priority=1,in_port=1,actions=output:4");
    settle();
    expect_places("acl match/acl match/acl match/acl");
}

Test(offload, a_rule_that_the_trap_would_swallow_stays_out)
{
    chip_add_table(&chip, HV_TABLE_ACL, 8);
    start();
    add("priority=1,in_port=1,actions=output:4");
    add("priority=2,in_port=2,actions=output:4");
    settle();
    add("priority=9,in_port=1,dl_vlan=5,actions=drop");
    settle();
    expect_places("acl match overlap");
    cr_assert_eq(chip.tables[0].used, 1);

    twins_remove_rule(&twins, 2);
    settle();
    pass_seconds(1);
    expect_places("acl acl");
}

Test(offload, a_wide_trap_stays_only_while_it_does_more_good_than_harm)
{
    chip_add_table(&chip, HV_TABLE_ACL, 8)->refuses_arp = true;
    start();
    add("priority=9,in_port=1,arp,actions=controller");
    add("priority=1,actions=drop");
    settle();
    expect_places("acl controller/acl");

    /* The trap takes all of port 1. */
    add("priority=5,in_port=1,eth_type=0x88b5,actions=output:2");
    settle();
    for (int i = 0; i < 8; i++) {
        send_frames(1, 1, 20);
        pass_seconds(1);
    }
    expect_places("acl controller overlap");
    cr_assert(send_frames(1, 1, 1));
}

Test(offload, a_later_table_is_not_used_above_an_earlier_one)
{
    chip_add_table(&chip, HV_TABLE_ACL, 8);
    chip_add_table(&chip, HV_TABLE_MAC, 8);
    start();
    add("priority=9," MAC(1) ",actions=output:2");
    settle();
    expect_places("mac");

    add("priority=1,in_port=1,actions=output:4");
    settle();
    expect_places("acl acl");
}

Test(offload, a_pipeline_is_flattened_and_counts_along_its_paths)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    start();
    add_group("group_id=1,type=ff,bucket=watch_port:2,output:2,"
              "bucket=watch_port:3,output:3");
    add_group("group_id=2,type=select,bucket=output:2,bucket=output:3");
    struct tally *first =
        add("in_port=1,actions=write_metadata:1,goto_table:1");
    struct tally *second = add("table=1,metadata=1," MAC(1) ",actions=group:1");
    add("table=1,metadata=1," MAC(2) ",actions=group:2");
    settle();
    expect_places("wildcard wildcard path/wildcard");

    cr_assert(send_frames(1, 1, 3));
    cr_assert_not(send_frames(1, 2, 2));
    cr_assert(send_frames(1, 3, 1));
    refresh_all();
    cr_assert_eq(first->offloaded.packets, 6);
    cr_assert_eq(second->offloaded.packets, 3);
    cr_assert_eq(second->offloaded.bytes, 180);
    cr_assert_eq(report().cpu_packets, 2);
    cr_assert_eq(report().hardware_packets, 4);
}

Test(offload, counters_that_miss_traffic_say_so)
{
    chip_add_table(&chip, HV_TABLE_MAC, 8);
    chip_add_table(&chip, HV_TABLE_ACL, 1);
    start();
    struct tally *uncounted = add("priority=9," MAC(1) ",actions=output:2");
    struct tally *timed =
        add_timed(true, "priority=8," MAC(2) ",actions=output:2");
    add_timed(true, "priority=7," MAC(3) ",dl_vlan=1,actions=output:2");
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

static void
add_four_rules(void)
{
    start();
    for (int i = 1; i <= 4; i++) {
        add("priority=%d,eth_dst=00:00:00:00:00:0%d,actions=output:2", 9 - i,
            i);
    }
    settle();
}

Test(offload, a_full_table_keeps_the_busiest_and_does_not_thrash)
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

Test(offload, a_table_that_is_smaller_than_it_says_keeps_the_busiest_too)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 100)->room = 2;
    add_four_rules();
    expect_places("wildcard wildcard full full");
    send_for_seconds(12, (unsigned[]){0, 0, 30, 30});
    cr_assert(send_frames(1, 3, 1) && send_frames(1, 4, 1));
}

Test(offload, a_busy_rule_brings_its_guards_or_stays_out)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 2);
    start();
    add("priority=9,in_port=2,actions=output:1");
    add("priority=8,in_port=3,actions=output:1");
    add("priority=7,in_port=1," MAC(1) ",actions=controller");
    add("priority=1,in_port=1,actions=output:2");
    settle();
    send_for_seconds(4, (unsigned[]){0, 30, 0, 0});
    expect_places("wildcard full full controller/wildcard");
}

Test(offload, a_modification_takes_one_insertion_and_one_removal)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 200);
    start();
    add("priority=9,in_port=1,actions=output:2");
    for (int i = 0; i < 100; i++) {
        add("priority=1,ip,nw_dst=10.0.0.%d,actions=output:3", i);
    }
    settle();
    chip.n_inserts = 0;
    add("priority=9,in_port=1,actions=output:4");
    twins_remove_rule(&twins, 0);
    settle();
    cr_assert_eq(chip.n_inserts, 1);
    cr_assert_eq(chip.n_removes, 1);
}

/* The questions to the driver stand for the work. */
Test(offload, the_work_of_a_change_does_not_grow_with_the_rules)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 50);
    start();
    add("priority=0,actions=drop");
    size_t work[2];
    for (int round = 0, n = 0; round < 2; round++) {
        for (; n < (round ? 3000 : 300); n++) {
            add("priority=5,ip,nw_dst=10.0.%d.%d,actions=output:3", n / 256,
                n % 256);
        }
        settle();
        pass_seconds(5);

        chip.n_checks = chip.n_inserts = chip.n_removes = chip.n_reads = 0;
        for (int i = 0; i < 20; i++) {
            add("priority=5,ip,nw_dst=10.9.%d.%d,actions=output:3", round, i);
            settle();
            twins_remove_rule(&twins, twins.rules.n - 1);
            settle();
        }
        work[round] =
            chip.n_checks + chip.n_inserts + chip.n_removes + chip.n_reads;
    }
    cr_assert_gt(work[0], 0);
    cr_assert_leq(work[1], work[0]);
}

/* Failures. */

Test(offload, a_rule_that_fails_works_in_software_and_is_tried_again)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    chip.insert_faults = 1;
    start();
    struct tally *tally = add(MAC(1) ",actions=output:2");
    settle();
    cr_assert_eq(twins.n_pending, 0);
    expect_places("failure");
    cr_assert_str_eq(report().tables[0].last_failure,
                     "did not take an entry: the bus timed out");
    cr_assert_not(send_frames(1, 1, 1));
    cr_assert_eq(tally->offloaded.packets, 1);

    pass_seconds(60);
    cr_assert(chip.n_inserts > 2 && chip.n_inserts < 10);
    chip.insert_faults = 0;
    pass_seconds(70);
    expect_places("wildcard");
}

Test(offload, a_barrier_waits_while_a_stale_entry_cannot_be_removed)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    start();
    add(MAC(1) ",actions=output:2");
    add(MAC(2) ",actions=output:2");
    settle();

    chip.remove_faults = chip.clear_faults = 1;
    twins_remove_rule(&twins, 0);
    settle();
    pass_seconds(5);
    cr_assert_eq(twins.n_pending, 1);
    cr_assert(report().tables[0].stuck);
    cr_assert_lt(chip.n_clears, 10);

    chip.remove_faults = chip.clear_faults = 0;
    pass_seconds(1);
    cr_assert_eq(twins.n_pending, 0);
    cr_assert_not(send_frames(1, 1, 1));
    pass_seconds(7);
    cr_assert(send_frames(1, 2, 1));
}

Test(offload, lost_entries_come_back)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    add_four_rules();
    struct hv_table *table;
    uint64_t id;
    do {
        cr_assert(chip.hardware.lose(&chip.hardware, &table, &id));
        offload_entry_deleted(twins.layer, table, id);
    } while (id);
    cr_assert_not(send_frames(1, 1, 1));
    pass_seconds(8);
    expect_places("wildcard wildcard wildcard wildcard");
    cr_assert(send_frames(1, 1, 1));
    cr_assert_gt(report().tables[0].n_failures, 0);
}

Test(offload, counts_are_read_as_often_as_the_driver_needs)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8)->table.poll_ms = 4000;
    start();
    struct tally *tally = add(MAC(1) ",actions=output:2");
    settle();
    for (uint64_t i = 1; i <= 3; i++) {
        send_frames(1, 1, 1);
        pass_seconds(4);
        cr_assert_eq(tally->offloaded.packets, i);
    }
}

/* What the pipeline layer refuses. */

Test(offload, a_rule_with_too_many_paths_is_left_to_the_software)
{
    static struct quota quota = {.limit = 50};
    static struct origin_owner owner;
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    start();
    add("priority=9,in_port=2,actions=output:3");
    for (int i = 0; i < 4400; i++) {
        add("table=1,ip,nw_dst=10.0.%d.%d,actions=output:3", i / 256, i % 256);
    }

    struct tally *tally = add("priority=0,in_port=4,actions=drop");
    owner = *tally->offloaded.owner;
    owner.quota = &quota;
    struct origin origin;
    origin_init(&origin, &owner);
    struct rule *rule = rule_new(&(struct rule_spec){
        .priority = 5, .instructions.goto_table = 1, .origin = &origin});
    cr_assert_null(datapath_add_rule(twins.layer, twins_open(&twins), rule));
    settle();
    expect_places("wildcard path hidden");

    datapath_remove_rule(twins_open(&twins), rule);
    rule_free(rule);
    settle();
    pass_seconds(1);
    expect_places("wildcard wildcard");
}

Test(offload, what_cannot_be_flattened_at_all_suspends_the_offload)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    start();
    add_group("group_id=1,type=all,bucket=output:2");
    add("in_port=1,actions=group:1");
    settle();
    cr_assert(send_frames(1, 1, 1));

    enum {
        TOO_MANY = (1 << 16) + 1
    };
    for (uint32_t id = 2; id <= TOO_MANY; id++) {
        struct error *error = datapath_set_group(
            twins.layer, twins_open(&twins), &(struct group){.id = id});
        REQUIRE(!error, "%s", error->reason);
    }
    settle();
    cr_assert_not_null(report().suspension);
    cr_assert_eq(chip.tables[0].used, 0);

    for (uint32_t id = 2; id <= TOO_MANY; id++) {
        datapath_remove_group(twins.layer, twins_open(&twins), id);
    }
    settle();
    pass_seconds(11);
    cr_assert_null(report().suspension);
    cr_assert(send_frames(1, 1, 1));
}

/* The real worker. */

static uv_sem_t gate;
static uv_thread_t caller;
static enum hv_status (*plain_insert)(struct hv_table *,
                                      const struct hv_entry *,
                                      struct hv_reason *);

static enum hv_status
slow_insert(struct hv_table *table, const struct hv_entry *entry,
            struct hv_reason *reason)
{
    caller = uv_thread_self();
    uv_sem_wait(&gate);
    return plain_insert(table, entry, reason);
}

static void
start_slow_insertion(void)
{
    struct hv_table *table =
        &chip_add_table(&chip, HV_TABLE_WILDCARD, 8)->table;
    plain_insert = table->insert;
    table->insert = slow_insert;
    cr_assert_eq(uv_sem_init(&gate, 0), 0);
    stepper_is_bypassed = true;
    start();
    add(MAC(1) ",actions=output:2");
    twins_commit(&twins);
    for (int i = 0; i < 5; i++) {
        time_warp(0);
        uv_run(uv_default_loop(), UV_RUN_NOWAIT);
    }
    cr_assert_eq(twins.n_pending, 1);
    uv_sem_post(&gate);
}

Test(offload, slow_hardware_holds_up_the_transaction_and_not_the_loop)
{
    start_slow_insertion();
    while (twins.n_pending) {
        uv_run(uv_default_loop(), UV_RUN_ONCE);
    }
    uv_thread_t self = uv_thread_self();
    cr_assert_not(uv_thread_equal(&caller, &self));
    cr_assert(send_frames(1, 1, 1));
}

Test(offload, stopping_waits_for_the_driver_and_empties_the_tables)
{
    start_slow_insertion();
    offload_stop(twins.layer);
    cr_assert_eq(twins.n_pending, 0);
    cr_assert_eq(chip.n_inserts, 1);
    cr_assert_eq(chip.tables[0].used, 0);

    add(MAC(2) ",actions=output:2");
    settle();
    cr_assert_eq(twins.n_pending, 0);
    cr_assert_eq(chip.n_inserts, 1);
}
