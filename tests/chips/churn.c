/* Entries that nest. That of level N has priority N, and takes the packets from
 * port 1 whose two addresses, as one number, end in N zero bits. */
#include <stdio.h>

#include "tests/chips/jig.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

#define N_LEVELS 64
#define NO_LEVEL N_LEVELS

#define DOTTED "%u.%u.%u.%u"
#define OCTETS(X)                                                              \
    (uint8_t)((X) >> 24), (uint8_t)((X) >> 16), (uint8_t)((X) >> 8),           \
        (uint8_t)(X)

static struct random random_state;
static uint64_t last_id;
static uint64_t ids[N_LEVELS + 1]; /* 0 where there is no entry. */
static uint64_t expected[N_LEVELS + 1];
static unsigned changing = NO_LEVEL;

static unsigned
output_of(unsigned level)
{
    return 2 + level % 3;
}

static enum hv_status
insert(size_t table, unsigned level)
{
    char rule[160];
    uint64_t mask = low_bits(level);
    snprintf(rule, sizeof rule,
             "priority=%u,in_port=1,ip,nw_src=0.0.0.0/" DOTTED
             ",nw_dst=0.0.0.0/" DOTTED ",actions=output:%u",
             level, OCTETS(mask >> 32), OCTETS(mask), output_of(level));
    changing = level;
    enum hv_status status = jig_try_insert(table, ++last_id, rule);
    changing = NO_LEVEL;
    ids[level] = status == HV_OK ? last_id : 0;
    expected[level] = 0;
    return status;
}

static void
probe(unsigned level)
{
    unsigned winner = level;
    while (winner != NO_LEVEL && winner != changing && !ids[winner]) {
        winner = winner ? winner - 1 : NO_LEVEL;
    }
    if (winner == changing && changing != NO_LEVEL) {
        return;
    }
    if (!jig.frame.size) {
        write_frame(&jig.frame, "ip");
    }
    store_be(jig.frame.data + 26, 8, BIT(level));
    char path[] = {'0' + output_of(winner), '\0'};
    const char *taken = jig_resend(1);
    REQUIRE(!strcmp(taken, winner == NO_LEVEL ? "cpu1" : path),
            "a packet for entry %u went to '%s'", winner, taken);
    expected[winner]++;
}

static void
probe_all(void)
{
    for (unsigned level = 0; level < N_LEVELS; level++) {
        probe(level);
    }
}

static void
probe_some(void)
{
    probe(random_below(&random_state, N_LEVELS));
    probe(random_below(&random_state, N_LEVELS));
}

static void
withdraw(size_t table, unsigned level)
{
    changing = level;
    struct hv_counts counts = jig_remove(table, ids[level]);
    changing = NO_LEVEL;
    ids[level] = 0;
    bool has_bytes = jig.device.tables[table]->flags & HV_COUNTS_BYTES;
    REQUIRE(counts.packets == expected[level] &&
                counts.bytes == has_bytes * FRAME_SIZE * expected[level],
            "entry %u counted %lu of %lu packets", level, counts.packets,
            expected[level]);
}

/* Each entry goes into what is left of the gap that the last one went into. */
static unsigned
hardest_level(unsigned i, unsigned n)
{
    return i % 2 ? n - 1 - i / 2 : i / 2;
}

void
jig_churn(size_t table, unsigned n, uint64_t seed)
{
    random_state.state = seed;
    jig.after_change = probe_some;
    for (unsigned i = 0; i < n; i++) {
        REQUIRE(insert(table, hardest_level(i, n)) == HV_OK, "no room");
        probe_all();
    }
    for (unsigned step = 0, n_in = n; step < 200; step++) {
        unsigned level = random_below(&random_state, N_LEVELS);
        if (ids[level]) {
            withdraw(table, level);
            n_in--;
        } else if (n_in < n) {
            REQUIRE(insert(table, level) == HV_OK, "no room");
            n_in++;
        }
    }
    for (unsigned level = 0; level < N_LEVELS; level++) {
        if (ids[level]) {
            withdraw(table, level);
        }
    }
    jig.after_change = NULL;
}

/* Fills the table until an insertion moves other entries. Returns how many were
 * in before it. */
static unsigned
fill_until_a_move(size_t table, unsigned n, unsigned *n_calls)
{
    unsigned plain = 0;
    for (unsigned i = 0; i < n; i++) {
        jig.n_calls = 0;
        REQUIRE(insert(table, hardest_level(i, n)) == HV_OK, "no room");
        *n_calls = jig.n_calls;
        plain = plain ? plain : *n_calls;
        if (*n_calls > plain) {
            return i;
        }
    }
    REQUIRE(false, "nothing moved");
}

static void
refill(size_t index, unsigned n_in, unsigned n)
{
    struct hv_table *table = jig.device.tables[index];
    REQUIRE(table->clear(table, &jig.reason) == HV_OK, "it is not cleared");
    memset(ids, 0, sizeof ids);
    for (unsigned i = 0; i < n_in; i++) {
        REQUIRE(insert(index, hardest_level(i, n)) == HV_OK, "no room");
    }
    jig.n_losses = 0;
}

static void
probe_after_failure(void)
{
    jig_fail(0, 0);
    if (jig.n_losses) {
        memset(ids, 0, sizeof ids);
    }
    probe_all();
}

void
jig_fail_each_step(size_t index)
{
    enum {
        N = 24
    };
    struct hv_table *table = jig.device.tables[index];
    unsigned n_calls, n_in = fill_until_a_move(index, N, &n_calls);
    for (unsigned step = 0; step < n_calls; step++) {
        refill(index, n_in, N);
        jig_fail(step, 1);
        enum hv_status status = insert(index, hardest_level(n_in, N));
        REQUIRE(status == HV_FAILED || jig.n_losses, "step %u", step);
        if (status == HV_OK) {
            memset(ids, 0, sizeof ids); /* They were lost before it went in. */
            ids[hardest_level(n_in, N)] = last_id;
            jig.n_losses = 0;
        }
        probe_after_failure();
    }

    refill(index, 3, N);
    jig.n_calls = 0;
    jig_remove(index, ids[0]);
    n_calls = jig.n_calls;
    for (unsigned step = 0; step < n_calls; step++) {
        refill(index, 3, N);
        struct hv_counts counts;
        jig_fail(step, 1);
        table->remove(table, ids[0], &counts, &jig.reason);
        REQUIRE(jig.n_losses, "a failure at step %u went unnoticed", step);
        probe_after_failure();
    }

    /* While the hardware stays out of reach, nothing may be called done. */
    refill(index, 3, N);
    struct hv_counts counts;
    jig_fail(0, UINT32_MAX);
    cr_expect_eq(table->remove(table, ids[0], &counts, &jig.reason), HV_FAILED);
    cr_expect_eq(table->clear(table, &jig.reason), HV_FAILED);
    jig_fail(0, 0);
    refill(index, 0, N);
    probe_all();
}
