#include "translators/offload/guards.h"

#include "translators/offload/wide_traps.h"
#include "translators/pipeline/merge.h"

static int
compare_highest_first(const void *a_, const void *b_)
{
    const struct candidate *a = *(struct candidate *const *)a_;
    const struct candidate *b = *(struct candidate *const *)b_;
    return (a->rank < b->rank) - (a->rank > b->rank);
}

void
candidates_sort_highest_first(candidate_vector *candidates)
{
    if (candidates->n > 1) {
        qsort(candidates->items, candidates->n, sizeof(struct candidate *),
              compare_highest_first);
    }
}

/* Of overlapping rules with one priority, OpenFlow lets either win. */
static candidate_vector
find_higher(struct cache *cache, const struct candidate *candidate)
{
    classifier_items items = {0};
    candidate_vector higher = {0};
    cache_find_overlapping(cache, &cache->candidates, candidate->item.rule,
                           &items);
    VECTOR_FOR_EACH (item, &items) {
        struct candidate *other = CONTAINER_OF(*item, struct candidate, item);
        if (other->rank > candidate->rank) {
            VECTOR_PUSH(&higher, other);
        }
    }
    VECTOR_FREE(&items);
    return higher;
}

static bool
rule_covers(const struct rule *outer, const struct rule *inner)
{
    struct match match;
    rule_get_match(outer, &match);
    return rule_is_within(inner, &match);
}

static bool
is_open_to(const struct hw_table *table, const struct candidate *candidate)
{
    return time_now() >= table->resting_until &&
           !(candidate->barred_tables & BIT(table->index) &&
             time_now() < candidate->barred_until);
}

static bool
has_idle_timeout(struct origin *origin)
{
    const struct merged_origin *merged = merged_origin_of(origin);
    for (size_t i = 0; merged && i < merged->n_shares; i++) {
        if (has_idle_timeout(merged->shares[i].origin)) {
            return true;
        }
    }
    return origin && origin->idle_timeout;
}

enum obstacle
guards_check_table(const struct candidate *candidate,
                   const struct hw_table *table, uint32_t *slots)
{
    struct match match;
    struct hv_reason reason;
    rule_get_match(candidate->item.rule, &match);
    if (candidate->nature ||
        form_check(table->driver, &match, &candidate->actions, slots,
                   &reason) != HV_OK) {
        return OBSTACLE_UNFIT;
    }
    if (!(table->driver->flags & HV_COUNTS_PACKETS) &&
        has_idle_timeout(candidate->item.rule->origin)) {
        return OBSTACLE_UNCOUNTED;
    }
    return is_open_to(table, candidate) ? OBSTACLE_NONE : OBSTACLE_FAILED;
}

bool
guards_table_shields(const struct hw_table *table, const struct hw_table *lower)
{
    return table == lower ? table->ordered : table->index < lower->index;
}

bool
guards_entry_shields(const struct hw_entry *entry, const struct hw_table *lower)
{
    return entry && guards_table_shields(entry->table, lower);
}

static struct hw_entry *
planned_entry(const struct candidate *candidate)
{
    return candidate->staged ? candidate->staged : candidate->entry;
}

/* Guards. */

/* A forwarder is the better guard, but is tried only if it needs no new ones.
 */
static enum obstacle
stage_ready_forwarder(struct plan *plan, struct candidate *candidate,
                      struct hw_table *table, bool overflows)
{
    uint32_t slots;
    if (guards_check_table(candidate, table, &slots)) {
        return OBSTACLE_OVERLAP;
    }

    candidate_vector higher = find_higher(plan->cache, candidate);
    enum obstacle obstacle = OBSTACLE_NONE;
    VECTOR_FOR_EACH (other, &higher) {
        if (!guards_entry_shields(planned_entry(*other), table)) {
            obstacle = OBSTACLE_OVERLAP;
        }
    }
    if (!obstacle) {
        obstacle = plan_stage(plan, candidate, table, NULL, slots, higher.n,
                              overflows);
    }
    for (size_t i = 0; !obstacle && i < higher.n; i++) {
        plan_pin(plan, planned_entry(higher.items[i]));
    }
    VECTOR_FREE(&higher);
    return obstacle;
}

static enum obstacle
stage_trap(struct plan *plan, struct candidate *candidate,
           struct hw_table *table, const struct rule *lower, bool wide,
           bool overflows)
{
    struct match match;
    struct hv_reason reason;
    uint32_t slots;
    rule_get_match(candidate->item.rule, &match);
    bool fits =
        form_check(table->driver, &match, NULL, &slots, &reason) == HV_OK;
    if (wide) {
        fits = !fits && table->ordered &&
               form_widen(table->driver, &match, &slots) &&
               !rule_is_within(lower, &match);
    }
    return fits && is_open_to(table, candidate)
               ? plan_stage(plan, candidate, table, &match, slots, false,
                            overflows)
               : OBSTACLE_OVERLAP;
}

enum guard_kind {
    GUARD_FORWARDER,
    GUARD_TRAP,
    GUARD_WIDE_TRAP,
};

static enum obstacle
stage_guard(struct plan *plan, struct candidate *higher,
            const struct hw_table *shielded, const struct rule *lower,
            bool overflows)
{
    /* One rule is not taken out of the hardware to let another in. */
    enum guard_kind last =
        candidate_is_offloaded(higher) ? GUARD_FORWARDER : GUARD_WIDE_TRAP;
    enum obstacle nearest = OBSTACLE_OVERLAP;

    for (enum guard_kind kind = GUARD_FORWARDER; kind <= last; kind++) {
        for (size_t i = 0; i < plan->cache->n_tables; i++) {
            struct hw_table *table = plan->cache->preferred[i];
            if (!guards_table_shields(table, shielded)) {
                continue;
            }
            enum obstacle obstacle =
                kind == GUARD_FORWARDER
                    ? stage_ready_forwarder(plan, higher, table, overflows)
                    : stage_trap(plan, higher, table, lower,
                                 kind == GUARD_WIDE_TRAP, overflows);
            if (!obstacle) {
                return OBSTACLE_NONE;
            }
            nearest = MAX(nearest, obstacle);
        }
    }
    return nearest;
}

enum obstacle
guards_stage(struct plan *plan, struct candidate *higher,
             const struct hw_table *table, const struct rule *lower)
{
    enum obstacle obstacle = stage_guard(plan, higher, table, lower, false);
    return obstacle == OBSTACLE_FULL && plan->force != FORCE_NONE
               ? stage_guard(plan, higher, table, lower, true)
               : obstacle;
}

/* Forwarders. */

static enum obstacle
stage_all_guards(struct plan *plan, struct candidate *candidate,
                 const struct hw_table *table, candidate_vector *higher)
{
    const struct rule *rule = candidate->item.rule;
    VECTOR_FOR_EACH (other, higher) {
        if (rule_covers((*other)->item.rule, rule)) {
            candidate->blocker = (*other)->rank;
            return OBSTACLE_HIDDEN;
        }
    }

    uint64_t room = 0;
    for (size_t i = 0; i <= table->index; i++) {
        room += plan->cache->tables[i].limit;
    }
    candidates_sort_highest_first(higher);
    VECTOR_FOR_EACH (other, higher) {
        struct hw_entry *guard = (*other)->entry;
        enum obstacle obstacle = OBSTACLE_NONE;
        if (!guards_entry_shields(guard, table)) {
            obstacle = plan->staged.n < room
                           ? guards_stage(plan, *other, table, rule)
                           : OBSTACLE_FULL;
        } else if (rule_covers(guard->item.rule, rule)) {
            obstacle = OBSTACLE_OVERLAP;
        } else {
            plan_pin(plan, guard);
        }
        if (obstacle) {
            candidate->blocker = (*other)->rank;
            return obstacle;
        }
    }
    return OBSTACLE_NONE;
}

enum obstacle
guards_stage_forwarder(struct plan *plan, struct candidate *candidate,
                       struct hw_table *table, uint32_t slots)
{
    bool overflows = plan->force != FORCE_NONE;
    if (!overflows && table->ordered && !plan_has_room(table, slots)) {
        return OBSTACLE_FULL;
    }

    candidate_vector higher = find_higher(plan->cache, candidate);
    enum obstacle obstacle = stage_all_guards(plan, candidate, table, &higher);
    if (!obstacle) {
        obstacle = plan_stage(plan, candidate, table, NULL, slots, higher.n,
                              overflows);
    }
    VECTOR_FREE(&higher);
    if (!obstacle && !wide_traps_are_worthwhile(plan, &candidate->blocker)) {
        obstacle = OBSTACLE_OVERLAP;
    }
    return obstacle ? obstacle : wide_traps_make_way(plan, candidate);
}
