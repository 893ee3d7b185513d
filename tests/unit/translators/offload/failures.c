/* Hardware that fails or is slow, and rules that cannot be flattened. */
#include <uv.h>

#include "core/flow/text.h"
#include "tests/unit/translators/offload/scene.h"

TestSuite(failures, .init = scene_set_up, .fini = scene_tear_down);

Test(failures, a_rule_that_fails_works_in_software_and_is_tried_again)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    chip.insert_faults = 1;
    start_twins();
    struct tally *tally = add_flow(MAC(1) ",actions=output:2");
    finish_changes();
    cr_assert_eq(twins.n_pending, 0);
    expect_places("failure");
    cr_assert_str_eq(current_report().tables[0].last_failure,
                     "did not take an entry: the bus timed out");
    cr_assert_not(send_frames(1, 1, 1));
    cr_assert_eq(tally->offloaded.packets, 1);

    pass_seconds(60);
    cr_assert(chip.n_inserts > 2 && chip.n_inserts < 10);
    chip.insert_faults = 0;
    pass_seconds(70);
    expect_places("wildcard");
}

Test(failures, a_barrier_waits_while_a_stale_entry_cannot_be_removed)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    start_twins();
    add_flow(MAC(1) ",actions=output:2");
    add_flow(MAC(2) ",actions=output:2");
    finish_changes();

    chip.remove_faults = chip.clear_faults = 1;
    twins_remove_rule(&twins, 0);
    finish_changes();
    pass_seconds(5);
    cr_assert_eq(twins.n_pending, 1);
    cr_assert(current_report().tables[0].stuck);
    cr_assert_lt(chip.n_clears, 10);

    chip.remove_faults = chip.clear_faults = 0;
    pass_seconds(1);
    cr_assert_eq(twins.n_pending, 0);
    cr_assert_not(send_frames(1, 1, 1));
    pass_seconds(7);
    cr_assert(send_frames(1, 2, 1));
}

Test(failures, lost_entries_come_back)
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
    cr_assert_gt(current_report().tables[0].n_failures, 0);
}

Test(failures, counts_are_read_as_often_as_the_driver_needs)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8)->table.poll_ms = 4000;
    start_twins();
    struct tally *tally = add_flow(MAC(1) ",actions=output:2");
    finish_changes();
    for (uint64_t i = 1; i <= 3; i++) {
        send_frames(1, 1, 1);
        pass_seconds(4);
        cr_assert_eq(tally->offloaded.packets, i);
    }
}

/* What the pipeline layer refuses. */

Test(failures, a_rule_with_too_many_paths_is_left_to_the_software)
{
    static struct quota quota = {.limit = 50};
    static struct origin_owner owner;
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    start_twins();
    add_flow("priority=9,in_port=2,actions=output:3");
    for (int i = 0; i < 4400; i++) {
        add_flow("table=1,ip,nw_dst=10.0.%d.%d,actions=output:3", i / 256,
                 i % 256);
    }

    struct tally *tally = add_flow("priority=0,in_port=4,actions=drop");
    owner = *tally->offloaded.owner;
    owner.quota = &quota;
    struct origin origin;
    origin_init(&origin, &owner);
    struct rule *rule = rule_new(&(struct rule_spec){
        .priority = 5, .instructions.goto_table = 1, .origin = &origin});
    cr_assert_null(datapath_add_rule(twins.layer, twins_open(&twins), rule));
    finish_changes();
    expect_places("wildcard path hidden");

    datapath_remove_rule(twins_open(&twins), rule);
    rule_free(rule);
    finish_changes();
    pass_seconds(1);
    expect_places("wildcard wildcard");
}

/* A tenant with few entries to its name. */
static struct origin_owner tenant_owner;
static struct origin tenant_origin;
static VECTOR(struct rule *) tenant_rules;

/* Its neighbour forwards from port 2. */
static void
start_tenant(void)
{
    static struct quota quota = {.limit = 200};
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    start_twins();
    tenant_owner = *add_flow("in_port=2,actions=output:3")->offloaded.owner;
    tenant_owner.quota = &quota;
    tenant_owner.counted = NULL;
    origin_init(&tenant_origin, &tenant_owner);
}

static void
add_tenant_flow(const char *start, int number, const char *actions)
{
    char *text = xasprintf("in_port=1,ip,%s=10.0.0.%d,actions=%s", start,
                           number, actions);
    struct rule *rule;
    struct rule_spec spec;
    cr_assert_null(rule_parse(text, &rule));
    rule_unpack(rule, &spec);
    spec.origin = &tenant_origin;
    VECTOR_PUSH(&tenant_rules, rule_new(&spec));
    cr_assert_null(datapath_add_rule(twins.layer, twins_open(&twins),
                                     tenant_rules.items[tenant_rules.n - 1]));
    rule_free(rule);
    free(text);
}

static void
expect_neighbour_spared(void)
{
    finish_changes();
    cr_expect_null(current_report().suspension);
    cr_expect(send_frames(2, 1, 1));
    VECTOR_FOR_EACH (rule, &tenant_rules) {
        datapath_remove_rule(twins_open(&twins), *rule);
        rule_free(*rule);
    }
    VECTOR_FREE(&tenant_rules);
}

Test(failures, a_tenant_with_too_many_paths_leaves_others_in_hardware)
{
    start_tenant();
    for (int i = 0; i < 75; i++) {
        add_tenant_flow("nw_src", i, "goto_table:1");
    }
    for (int i = 0; i < 75; i++) {
        add_tenant_flow("table=1,nw_dst", i, "output:4");
    }
    expect_neighbour_spared();
}

Test(failures, a_group_that_grows_too_large_leaves_others_in_hardware)
{
    start_tenant();
    add_group_text("group_id=1,type=all");
    for (int i = 0; i < 150; i++) {
        add_tenant_flow("nw_src", i, "group:1");
    }
    struct buffer text = {0};
    buffer_printf(&text, "group_id=1,type=all");
    for (int i = 0; i < 500; i++) {
        buffer_printf(&text, ",bucket=output:%d", 3 + i % 2);
    }
    add_group_text(buffer_string(&text));
    buffer_free(&text);
    expect_neighbour_spared();
}

Test(failures, what_cannot_be_flattened_at_all_suspends_the_offload)
{
    chip_add_table(&chip, HV_TABLE_WILDCARD, 8);
    start_twins();
    add_group_text("group_id=1,type=all,bucket=output:2");
    add_flow("in_port=1,actions=group:1");
    finish_changes();
    cr_assert(send_frames(1, 1, 1));

    enum {
        TOO_MANY = (1 << 16) + 1
    };
    for (uint32_t id = 2; id <= TOO_MANY; id++) {
        struct error *error = datapath_set_group(
            twins.layer, twins_open(&twins), &(struct group){.id = id});
        REQUIRE(!error, "%s", error->reason);
    }
    finish_changes();
    cr_assert_not_null(current_report().suspension);
    cr_assert_eq(chip.tables[0].used, 0);

    for (uint32_t id = 2; id <= TOO_MANY; id++) {
        datapath_remove_group(twins.layer, twins_open(&twins), id);
    }
    finish_changes();
    pass_seconds(11);
    cr_assert_null(current_report().suspension);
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
    start_twins();
    add_flow(MAC(1) ",actions=output:2");
    twins_commit(&twins);
    for (int i = 0; i < 5; i++) {
        time_warp(0);
        uv_run(uv_default_loop(), UV_RUN_NOWAIT);
    }
    cr_assert_eq(twins.n_pending, 1);
    uv_sem_post(&gate);
}

Test(failures, slow_hardware_holds_up_the_transaction_and_not_the_loop)
{
    start_slow_insertion();
    while (twins.n_pending) {
        uv_run(uv_default_loop(), UV_RUN_ONCE);
    }
    uv_thread_t self = uv_thread_self();
    cr_assert_not(uv_thread_equal(&caller, &self));
    cr_assert(send_frames(1, 1, 1));
}

Test(failures, stopping_waits_for_the_driver_and_empties_the_tables)
{
    start_slow_insertion();
    offload_stop(twins.layer);
    cr_assert_eq(twins.n_pending, 0);
    cr_assert_eq(chip.n_inserts, 1);
    cr_assert_eq(chip.tables[0].used, 0);

    add_flow(MAC(2) ",actions=output:2");
    finish_changes();
    cr_assert_eq(twins.n_pending, 0);
    cr_assert_eq(chip.n_inserts, 1);
}
