/* Hardware plus software forward and count as software alone does. For a longer
 * run, set HALVISOR_TEST_SEEDS. */
#include "core/base/log.h"
#include "core/base/timer.h"
#include "tests/unit/support/require.h"
#include "tests/unit/translators/offload/chip.h"
#include "tests/unit/translators/offload/stepper.h"
#include "tests/unit/translators/offload/trial.h"

#define USUAL_FIELDS                                                           \
    (BIT(FIELD_IN_PORT) | BIT(FIELD_METADATA) | BIT(FIELD_ETH_DST) |           \
     BIT(FIELD_ETH_SRC) | BIT(FIELD_ETH_TYPE) | BIT(FIELD_VLAN_VID) |          \
     BIT(FIELD_IP_PROTO) | BIT(FIELD_IPV4_DST) | BIT(FIELD_TCP_DST))

static void
quieten(void)
{
    log_set_level(LOG_ERROR);
}

TestSuite(property, .init = quieten, .fini = timers_close);

static void
add_random_table(struct chip *chip, enum hv_table_kind kind)
{
    struct random *random = &chip->random;
    uint32_t capacity =
        1 + random_below(random, random_one_in(random, 3) ? 60 : 8);
    struct chip_table *table = chip_add_table(chip, kind, capacity);
    table->refuses_arp = random_one_in(random, 2);
    table->has_port_rows = random_one_in(random, 3);
    if (random_one_in(random, 4)) {
        table->room = random_below(random, capacity + 1);
    }
    if (kind != HV_TABLE_MAC && random_one_in(random, 4)) {
        table->table.poll_ms = 1500;
    }
}

static char *
run(uint64_t seed, unsigned n_tables, bool is_faulty, bool is_ordered,
    struct trial_totals *totals)
{
    struct chip chip;
    chip_init(&chip, ~seed);
    size_t n = 1 + random_below(&chip.random, CHIP_MAX_TABLES - 1);
    size_t ordered = random_below(&chip.random, n);
    for (size_t i = 0; i < n; i++) {
        add_random_table(&chip,
                         i == ordered || is_ordered
                             ? HV_TABLE_ACL + random_below(&chip.random, 2)
                             : random_below(&chip.random, 4));
    }
    if (is_faulty) {
        chip.insert_faults = 8;
        chip.remove_faults = 25;
        chip.read_faults = 25;
        chip.clear_faults = 3;
    }

    struct trial_options options = {
        .seed = seed,
        .n_steps = 80,
        .n_tables = n_tables,
        .max_tags = 2,
        .avoid_fields = seed % 3 ? ALL_FIELDS & ~USUAL_FIELDS : 0,
    };
    char *fault = trial_run(&chip.hardware, &options, totals);

    /* The last clearing may have failed, like any. */
    chip.clear_faults = 0;
    for (size_t i = 0; is_faulty && i < n; i++) {
        chip.pointers[i]->clear(chip.pointers[i], &(struct hv_reason){0});
    }
    chip_uninit(&chip);
    return fault;
}

static void
run_seeds(unsigned n_tables, bool is_faulty)
{
    const char *text = getenv("HALVISOR_TEST_SEEDS");
    uint64_t n_seeds = text ? strtoull(text, NULL, 10) : 30;
    struct trial_totals totals = {0};
    for (uint64_t seed = 1; seed <= n_seeds; seed++) {
        char *fault = run(seed, n_tables, is_faulty, false, &totals);
        REQUIRE(!fault, "seed %ju: %s", (uintmax_t)seed, fault);
    }

    cr_log_info(
        "%ju frames in hardware, %ju of them during a change; %ju in "
        "software; %ju exact counts",
        (uintmax_t)totals.hardware_frames, (uintmax_t)totals.midway_frames,
        (uintmax_t)totals.software_frames, (uintmax_t)totals.counts_compared);

    /* An empty chip would pass all the rest. */
    cr_assert_gt(totals.hardware_frames, totals.software_frames / 20);
    cr_assert_gt(totals.midway_frames, totals.hardware_frames / 4);
    cr_assert_gt(totals.counts_compared, 20 * n_seeds);
}

Test(property, one_table)
{
    run_seeds(1, false);
}

Test(property, many_tables)
{
    run_seeds(3, false);
}

Test(property, one_table_and_failing_calls)
{
    run_seeds(1, true);
}

Test(property, many_tables_and_failing_calls)
{
    run_seeds(3, true);
}

Test(property, the_subset_test_is_not_enough)
{
    struct trial_totals totals = {0};
    unsigned n_astray = 0;
    for (uint64_t seed = 1; seed <= 10; seed++) {
        stepper_uses_subset_test = true;
        char *fault = run(seed, 1, false, true, &totals);
        n_astray += fault && strstr(fault, "goes astray");
        free(fault);

        stepper_uses_subset_test = false;
        fault = run(seed, 1, false, true, &totals);
        REQUIRE(!fault, "seed %ju: %s", (uintmax_t)seed, fault);
    }
    cr_log_info("a frame goes astray with %u seeds of 10", n_astray);
    cr_assert_geq(n_astray, 3);
}
