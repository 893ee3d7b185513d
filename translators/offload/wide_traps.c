#include "translators/offload/wide_traps.h"

/* The heat of the forwarders behind a trap. */
struct weights {
    uint64_t needing;
    uint64_t bystanding;
    bool has_bystanders;
};

static bool
is_needed_by(const struct plan *plan, const struct hw_entry *trap,
             const struct hw_entry *forwarder)
{
    struct match match;
    struct match other;
    rule_get_match(forwarder->item.rule, &match);
    LIST_FOR_EACH (candidate, struct candidate, in_entry, &trap->candidates) {
        rule_get_match(candidate->item.rule, &other);
        plan->cache->effort++;
        if (match_overlaps(&match, &other)) {
            return true;
        }
    }
    VECTOR_FOR_EACH (staging, &plan->stagings) {
        if (staging->candidate->staged == trap) {
            rule_get_match(staging->candidate->item.rule, &other);
            if (match_overlaps(&match, &other)) {
                return true;
            }
        }
    }
    return false;
}

static uint64_t
heat_in_plan(const struct plan *plan, const struct hw_entry *forwarder)
{
    for (size_t i = 0; forwarder->staged && i < plan->stagings.n; i++) {
        if (plan->stagings.items[i].candidate->staged == forwarder) {
            return candidate_get_heat(plan->stagings.items[i].candidate);
        }
    }
    return hw_entry_get_heat(forwarder);
}

static struct weights
weigh(const struct plan *plan, const struct hw_entry *trap)
{
    struct weights weights = {0};
    hw_entry_vector behind = {0};
    hw_entry_get_dependents(trap, &behind);
    VECTOR_FOR_EACH (forwarder, &behind) {
        if ((*forwarder)->leaving) {
            continue;
        }
        if (is_needed_by(plan, trap, *forwarder)) {
            weights.needing += heat_in_plan(plan, *forwarder);
        } else {
            weights.bystanding += heat_in_plan(plan, *forwarder);
            weights.has_bystanders = true;
        }
    }
    VECTOR_FREE(&behind);
    return weights;
}

bool
wide_traps_are_worthwhile(struct plan *plan, uint32_t *blocker)
{
    VECTOR_FOR_EACH (entry, &plan->staged) {
        struct weights weights =
            (*entry)->wide ? weigh(plan, *entry) : (struct weights){0};
        if (weights.has_bystanders &&
            !heat_outweighs(weights.needing, weights.bystanding)) {
            *blocker = hw_entry_rank(*entry);
            return false;
        }
    }
    return true;
}

/* Returns a trap that stays and covers the forwarder, or NULL. */
static const struct hw_entry *
doom_nuisances(struct plan *plan, const struct hw_entry *forwarder)
{
    struct cache *cache = plan->cache;
    classifier_items items = {0};
    for (size_t i = 0; i <= forwarder->table->index; i++) {
        if (!list_is_empty(&cache->tables[i].traps)) {
            cache_find_overlapping(cache, &cache->tables[i].entries,
                                   forwarder->item.rule, &items);
        }
    }

    const struct hw_entry *hider = NULL;
    VECTOR_FOR_EACH (item, &items) {
        struct hw_entry *trap = CONTAINER_OF(*item, struct hw_entry, item);
        if (!trap->wide || trap->leaving || trap->staged ||
            !hw_entry_precedes(trap, forwarder) ||
            is_needed_by(plan, trap, forwarder)) {
            continue;
        }
        struct weights weights = weigh(plan, trap);
        struct match match;
        rule_get_match(trap->item.rule, &match);
        if ((weights.needing > weights.bystanding ||
             !plan_doom(plan, trap, UINT64_MAX)) &&
            rule_is_within(forwarder->item.rule, &match)) {
            hider = trap;
        }
    }
    VECTOR_FREE(&items);
    return hider;
}

enum obstacle
wide_traps_make_way(struct plan *plan, struct candidate *candidate)
{
    const struct hw_entry *hider = doom_nuisances(plan, candidate->staged);
    if (hider) {
        candidate->blocker = hw_entry_rank(hider);
    }
    return hider ? OBSTACLE_HIDDEN : OBSTACLE_NONE;
}

void
wide_traps_reconsider(struct plan *plan, const struct hw_entry *forwarder)
{
    doom_nuisances(plan, forwarder);
}
