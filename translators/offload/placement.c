/* Which candidates get entries, and where. Settling restores the invariant of
 * cache.h after a change. The rest only improves on the hardware's use, and
 * stops when the round has done enough. */
#include "core/base/log.h"
#include "translators/offload/guards.h"
#include "translators/offload/wide_traps.h"

enum {
    MAX_EFFORT = 1 << 15,
    EFFORT_PER_CHECK = 8, /* An overlap that is looked at is 1. */
    MAX_ORDERS = 256,
};

static bool
has_done_enough(const struct cache *cache)
{
    return cache->effort > MAX_EFFORT || cache->batch.orders.n > MAX_ORDERS;
}

/* The forwarders that need the candidate to have a guard, the last first. */
static hw_entry_vector
find_dependents(struct cache *cache, const struct candidate *candidate)
{
    classifier_items items = {0};
    hw_entry_vector dependents = {0};
    for (size_t i = 0; i < cache->n_tables; i++) {
        cache_find_overlapping(cache, &cache->tables[i].entries,
                               candidate->item.rule, &items);
    }
    VECTOR_FOR_EACH (item, &items) {
        struct hw_entry *entry = CONTAINER_OF(*item, struct hw_entry, item);
        if (!entry->traps && !entry->leaving &&
            hw_entry_rank(entry) < candidate->rank) {
            VECTOR_PUSH(&dependents, entry);
        }
    }
    VECTOR_FREE(&items);
    hw_entries_sort_last_first(&dependents);
    return dependents;
}

static void
evict(struct cache *cache, struct hw_entry *entry)
{
    struct plan plan;
    plan_begin(&plan, cache, FORCE_NONE, 0);
    plan_doom(&plan, entry, UINT64_MAX);
    plan_commit(&plan);
}

static bool
is_exposed(const struct hw_entry *dependent, const struct candidate *candidate)
{
    return dependent->listed && !dependent->leaving &&
           !guards_entry_shields(candidate->entry, dependent->table);
}

static void
try_to_guard(struct cache *cache, struct candidate *candidate,
             const struct hw_entry *dependent)
{
    if (!is_exposed(dependent, candidate)) {
        return;
    }
    struct plan plan;
    uint32_t blocker;
    plan_begin(&plan, cache, FORCE_LEAVING, hw_entry_get_heat(dependent));
    if (!guards_stage(&plan, candidate, dependent->table,
                      dependent->item.rule) &&
        wide_traps_are_worthwhile(&plan, &blocker) &&
        plan_make_room(&plan, NULL)) {
        plan_commit(&plan);
    } else {
        plan_abandon(&plan);
    }
}

/* Each dependent that goes leaves room, so the guard is tried again, though
 * ever less often. One that shields the first dependent shields them all. */
static void
settle(struct cache *cache, struct candidate *candidate)
{
    hw_entry_vector dependents = find_dependents(cache, candidate);
    struct hw_entry *first =
        dependents.n ? dependents.items[dependents.n - 1] : NULL;
    size_t next_attempt = 0;

    for (size_t i = 0; i < dependents.n; i++) {
        struct hw_entry *dependent = dependents.items[i];
        if (i == next_attempt) {
            next_attempt += 1 + i / 2;
            try_to_guard(cache, candidate, first);
            if (dependent != first) {
                try_to_guard(cache, candidate, dependent);
            }
        }
        if (is_exposed(dependent, candidate)) {
            evict(cache, dependent);
        }
    }
    VECTOR_FREE(&dependents);
}

void
placement_settle(struct cache *cache)
{
    candidate_vector unsettled = {0};
    LIST_FOR_EACH (candidate, struct candidate, in_unsettled,
                   &cache->unsettled) {
        list_remove(&candidate->in_unsettled);
        VECTOR_PUSH(&unsettled, candidate);
    }
    candidates_sort_highest_first(&unsettled);
    VECTOR_FOR_EACH (candidate, &unsettled) {
        settle(cache, *candidate);
        if (!candidate_is_offloaded(*candidate)) {
            cache_enqueue(cache, *candidate, &cache->ready);
        }
    }
    VECTOR_FREE(&unsettled);
}

/* Placing. */

static void
note_fullness(struct hw_table *table, bool full)
{
    if (full && !table->was_full) {
        LOG_LIMITED(LOG_INFO,
                    "%s: hardware table %s is full; it keeps the busiest "
                    "rules, and the others work in software",
                    table->cache->datapath.name, table->driver->name);
    }
    table->was_full =
        full || (table->was_full && table->used > table->limit / 2);
}

static enum obstacle
try_table(struct cache *cache, struct candidate *candidate,
          struct hw_table *table, enum force force)
{
    uint32_t slots;
    enum obstacle obstacle = guards_check_table(candidate, table, &slots);
    if (obstacle) {
        return obstacle;
    }

    /* The forwarder takes over from its trap, so it must shield as much. */
    if (candidate->entry) {
        hw_entry_vector dependents = find_dependents(cache, candidate);
        bool shields = !dependents.n ||
                       guards_table_shields(
                           table, dependents.items[dependents.n - 1]->table);
        VECTOR_FREE(&dependents);
        if (!shields) {
            candidate->blocker = candidate->rank;
            return OBSTACLE_OVERLAP;
        }
    }

    struct plan plan;
    plan_begin(&plan, cache, force, candidate_get_heat(candidate));
    obstacle = guards_stage_forwarder(&plan, candidate, table, slots);
    if (!obstacle && !plan_make_room(&plan, candidate)) {
        obstacle = OBSTACLE_FULL;
    }
    if (obstacle) {
        plan_abandon(&plan);
    } else {
        plan_commit(&plan);
    }
    note_fullness(table,
                  obstacle == OBSTACLE_FULL && !plan_has_room(table, slots));
    return obstacle;
}

/* Returns whether it got a forwarder, and otherwise notes what came nearest. */
static bool
place(struct cache *cache, struct candidate *candidate, enum force force)
{
    enum obstacle nearest = OBSTACLE_UNFIT;
    for (size_t i = 0; i < cache->n_tables; i++) {
        enum obstacle obstacle =
            try_table(cache, candidate, cache->preferred[i], force);
        if (!obstacle) {
            return true;
        }
        nearest = MAX(nearest, obstacle);
    }
    candidate->obstacle = nearest;
    cache->effort += EFFORT_PER_CHECK * cache->n_tables;
    return false;
}

void
placement_place_ready(struct cache *cache)
{
    candidate_vector deferred = {0};
    while (!list_is_empty(&cache->ready) && !has_done_enough(cache)) {
        struct candidate *candidate =
            CONTAINER_OF(cache->ready.next, struct candidate, in_queue);
        cache_dequeue(cache, candidate);
        if (place(cache, candidate, FORCE_NONE)) {
            continue;
        }

        /* What is leaving makes room by the next round. */
        candidate->deferred = candidate->obstacle == OBSTACLE_FULL &&
                              !list_is_empty(&cache->leaving) &&
                              !candidate->deferred;
        if (candidate->deferred) {
            VECTOR_PUSH(&deferred, candidate);
        } else if (candidate->obstacle > OBSTACLE_UNCOUNTED) {
            cache_enqueue(cache, candidate, &cache->waiting);
        }
    }
    VECTOR_FOR_EACH (candidate, &deferred) {
        if (!candidate_is_offloaded(*candidate)) {
            cache_enqueue(cache, *candidate, &cache->ready);
        }
    }
    VECTOR_FREE(&deferred);
}

/* For a candidate whose packets have been reaching the software. */
static void
favour(struct cache *cache, struct candidate *candidate)
{
    if (candidate_is_offloaded(candidate)) {
        struct plan plan;
        plan_begin(&plan, cache, FORCE_NONE, 0);
        wide_traps_reconsider(&plan, candidate->entry);
        plan_commit(&plan);
    } else if (!place(cache, candidate, FORCE_NONE) &&
               candidate->obstacle >= OBSTACLE_FULL) {
        place(cache, candidate, FORCE_COLDER);
    }
}

static int
compare_hottest_first(const void *a_, const void *b_)
{
    uint64_t a = candidate_get_heat(*(struct candidate *const *)a_);
    uint64_t b = candidate_get_heat(*(struct candidate *const *)b_);
    return (a < b) - (a > b);
}

void
placement_rebalance(struct cache *cache)
{
    candidate_vector warm = {0};
    LIST_FOR_EACH (candidate, struct candidate, in_warm, &cache->warm) {
        if (heat_outweighs(candidate_get_heat(candidate), 0)) {
            VECTOR_PUSH(&warm, candidate);
        } else {
            list_remove(&candidate->in_warm);
        }
    }
    if (warm.n > 1) {
        qsort(warm.items, warm.n, sizeof(struct candidate *),
              compare_hottest_first);
    }

    /* The hottest may be a wide rule that takes all the effort, and fails. */
    size_t max_effort = 0;
    for (size_t i = 0; i < warm.n && cache->batch.orders.n <= MAX_ORDERS; i++) {
        struct candidate *candidate = warm.items[i];
        list_remove(&candidate->in_warm);
        favour(cache, candidate);
        max_effort = i ? max_effort : cache->effort + MAX_EFFORT;
        if (cache->effort > max_effort) {
            break;
        }
    }
    VECTOR_FREE(&warm);
    plan_forget_victims(cache);
}

/* A trap that shields nothing is needless: a miss goes to the software too. */
void
placement_sweep_traps(struct cache *cache)
{
    hw_entry_vector dependents = {0};
    size_t n_left = cache->n_to_sweep;
    for (size_t i = 0; i < cache->n_tables; i++) {
        struct list *traps = &cache->tables[i].traps;
        hw_entry_vector turn = {0};
        LIST_FOR_EACH (trap, struct hw_entry, in_table, traps) {
            VECTOR_PUSH(&turn, trap);
        }
        VECTOR_FOR_EACH (trap, &turn) {
            if (has_done_enough(cache)) {
                break;
            }
            n_left -= n_left > 0;
            list_remove(&(*trap)->in_table);
            list_push_back(traps, &(*trap)->in_table);
            dependents.n = 0;
            hw_entry_get_dependents(*trap, &dependents);
            if (!dependents.n) {
                evict(cache, *trap);
            }
        }
        VECTOR_FREE(&turn);
    }
    cache->n_to_sweep = has_done_enough(cache) ? n_left : 0;
    VECTOR_FREE(&dependents);
}
