#include "translators/pipeline/ladder.h"

#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

enum {
    N_LABELS = 1 << 16,
    N_LADDERS = 40,
};

/* Requires the labels to rise from above 'floor', and returns the highest. */
static int32_t
check_order(const struct ladder *ladder, int32_t floor)
{
    VECTOR_FOR_EACH (each, &ladder->levels) {
        const struct level *level = *each;
        REQUIRE(level->label > floor && level->top < N_LABELS, "out of order");
        LIST_FOR_EACH (child, struct ladder, sibling, &level->ladders) {
            REQUIRE(check_order(child, level->label) <= level->top,
                    "a ladder reaches above its level's top");
        }
        floor = MAX(level->top, level->label);
    }
    return floor;
}

/* The longest chain of levels that are ordered against each other. */
static int32_t
count_needed(const struct ladder *ladder)
{
    int32_t needed = 0;
    VECTOR_FOR_EACH (level, &ladder->levels) {
        int32_t widest = 0;
        LIST_FOR_EACH (child, struct ladder, sibling, &(*level)->ladders) {
            int32_t own = count_needed(child);
            widest = MAX(widest, own);
        }
        needed += 1 + widest;
    }
    return needed;
}

/* Each ladder must come after the one that it hangs on. */
static void
free_ladders(struct ladder *ladders, size_t n)
{
    while (n--) {
        while (ladders[n].levels.n) {
            level_free(ladders[n].levels.items[ladders[n].levels.n - 1]);
        }
        ladder_uninit(&ladders[n]);
    }
}

static struct level *
take(struct ladder *ladder, uint16_t priority, bool nests, relabelings *journal)
{
    journal->n = 0;
    struct level *level = ladder_find_level(ladder, rank_of(priority, false));
    if (!level) {
        level = ladder_add_level(ladder, rank_of(priority, false), nests,
                                 NO_LABEL, journal);
    }
    if (level) {
        level->n_nodes = 1;
    }
    return level;
}

Test(ladder, keeps_order_until_the_labels_are_all_used)
{
    struct random random = {1};
    struct ladder ladders[N_LADDERS];
    relabelings journal = {0};

    /* Most labels are gone from the start, so that the rest are fought over. */
    ladder_init(&ladders[0], NULL);
    for (int priority = 0; priority < N_LABELS - 3000; priority++) {
        REQUIRE(take(&ladders[0], priority, false, &journal), "refused");
    }
    for (size_t i = 1; i < N_LADDERS; i++) {
        struct ladder *parent = &ladders[random_below(&random, i)];
        uint16_t priority = UINT16_MAX - random_below(&random, 3);
        ladder_init(&ladders[i], take(parent, priority, true, &journal));
    }

    for (size_t n = 0;; n++) {
        struct ladder *ladder =
            &ladders[1 + random_below(&random, N_LADDERS - 1)];
        size_t n_levels = ladder->levels.n;
        struct level *level =
            take(ladder, random_next(&random), false, &journal);
        if (!level) {
            break;
        }
        if (ladder->levels.n > n_levels && random_one_in(&random, 8)) {
            relabelings_undo(&journal);
            level_free(level);
        }
        if (n % 200 == 0) {
            check_order(&ladders[0], -1);
        }
    }
    cr_assert_eq(check_order(&ladders[0], -1), N_LABELS - 1);
    cr_assert_eq(count_needed(&ladders[0]), N_LABELS);
    free_ladders(ladders, N_LADDERS);
    VECTOR_FREE(&journal);
}

Test(ladder, moves_light_levels_around_a_heavy_one)
{
    struct ladder ladders[2];
    relabelings journal = {0};
    ladder_init(&ladders[0], NULL);
    ladder_init(&ladders[1], take(&ladders[0], 1, true, &journal));
    struct level *heavy = take(&ladders[1], 30000, false, &journal);
    heavy->n_nodes = 1000000;

    int32_t label = heavy->label;
    size_t n_moves = 0;
    for (uint16_t i = 1; i < 10000; i++) {
        take(&ladders[1], 30001 + i * 7919 % 10000, false, &journal);
        n_moves += journal.n;
    }
    cr_assert(n_moves > 0 && heavy->label == label);
    free_ladders(ladders, ARRAY_SIZE(ladders));
    VECTOR_FREE(&journal);
}
