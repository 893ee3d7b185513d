#include "translators/offload/plan.h"

/* How much a search for victims may look at. */
#define VICTIM_EFFORT 8192

void
plan_begin(struct plan *plan, struct cache *cache, enum force force,
           uint64_t gain)
{
    *plan = (struct plan){
        .cache = cache,
        .id = ++cache->n_plans,
        .force = force,
        .gain = gain,
    };
}

/* Spares all but the first 'n_kept' of the doomed. */
static void
reprieve(struct plan *plan, size_t n_kept)
{
    while (plan->doomed.n > n_kept) {
        struct hw_entry *entry = plan->doomed.items[--plan->doomed.n];
        entry->doomed = false;
        entry->table->doomed -= entry->slots;
        plan->loss -= hw_entry_get_heat(entry);
    }
}

static void
end(struct plan *plan)
{
    VECTOR_FOR_EACH (staging, &plan->stagings) {
        staging->candidate->staged = NULL;
    }
    VECTOR_FREE(&plan->stagings);
    VECTOR_FREE(&plan->staged);
    VECTOR_FREE(&plan->in_the_way);
    VECTOR_FREE(&plan->doomed);
}

void
plan_commit(struct plan *plan)
{
    hw_entries_sort_last_first(&plan->doomed);
    VECTOR_FOR_EACH (doomed, &plan->doomed) {
        struct hw_entry *entry = *doomed;
        entry->doomed = false;
        entry->table->doomed -= entry->slots;
        hw_entry_order(entry, ORDER_EVICT, NULL);
        hw_entry_abandon(entry, false);
        hw_entry_unlist(entry);
    }
    VECTOR_FOR_EACH (staging, &plan->stagings) {
        struct candidate *candidate = staging->candidate;
        struct hw_entry *entry = candidate->staged;
        if (entry->staged) {
            entry->staged = false;
            hw_entry_order(entry, ORDER_INSERT,
                           entry->traps ? NULL : &candidate->actions)
                ->depends = staging->depends;
        }
        hw_entry_assign(plan->cache, candidate, entry);
    }
    end(plan);
}

void
plan_abandon(struct plan *plan)
{
    reprieve(plan, 0);
    VECTOR_FOR_EACH (entry, &plan->staged) {
        hw_entry_unlist(*entry);
        hw_entry_collect(*entry);
    }
    end(plan);
}

void
plan_pin(struct plan *plan, struct hw_entry *entry)
{
    entry->pinned_by = plan->id;
}

bool
plan_has_room(const struct hw_table *table, uint32_t slots)
{
    return table->used - table->doomed + slots <= table->limit;
}

/* Staging. */

static struct hw_entry *
find_shared_trap(const classifier_items *overlapping, const struct rule *rule,
                 uint32_t rank)
{
    VECTOR_FOR_EACH (item, overlapping) {
        struct hw_entry *entry = CONTAINER_OF(*item, struct hw_entry, item);
        if (entry->traps && !entry->leaving && hw_entry_rank(entry) == rank &&
            rule_same_match(entry->item.rule, rule)) {
            return entry;
        }
    }
    return NULL;
}

/* A table without priorities cannot hold two entries for one packet. Those that
 * are lower, or of no more use, give way. */
static bool
clear_the_way(struct plan *plan, const struct candidate *candidate,
              const classifier_items *overlapping)
{
    size_t n_before = plan->in_the_way.n;
    VECTOR_FOR_EACH (item, overlapping) {
        struct hw_entry *entry = CONTAINER_OF(*item, struct hw_entry, item);
        bool is_own = entry == candidate->entry &&
                      entry->candidates.next == entry->candidates.previous;
        if (entry->staged || !(entry->leaving || is_own ||
                               hw_entry_rank(entry) < candidate->rank)) {
            plan->in_the_way.n = n_before;
            return false;
        }
        VECTOR_PUSH(&plan->in_the_way, entry);
    }
    return true;
}

static uint64_t
count_slots(const classifier_items *items)
{
    uint64_t slots = 0;
    VECTOR_FOR_EACH (item, items) {
        slots += CONTAINER_OF(*item, struct hw_entry, item)->slots;
    }
    return slots;
}

/* Takes the rule. */
static enum obstacle
stage_entry(struct plan *plan, struct candidate *candidate,
            struct hw_table *table, struct rule *rule, bool traps,
            uint32_t slots, bool overflows)
{
    classifier_items overlapping = {0};
    if (traps || !table->ordered) {
        cache_find_overlapping(plan->cache, &table->entries, rule,
                               &overlapping);
    }
    uint64_t freed = table->ordered ? 0 : MIN(count_slots(&overlapping), slots);
    enum obstacle obstacle = OBSTACLE_NONE;
    struct hw_entry *entry =
        traps ? find_shared_trap(&overlapping, rule, candidate->rank) : NULL;
    if (entry) {
        rule_free(rule);
    } else if (slots > table->limit ||
               !(overflows || plan_has_room(table, slots - freed))) {
        obstacle = OBSTACLE_FULL;
        rule_free(rule);
    } else if (!table->ordered &&
               !clear_the_way(plan, candidate, &overlapping)) {
        obstacle = OBSTACLE_OVERLAP;
        candidate->blocker = candidate->rank;
        rule_free(rule);
    } else if ((entry =
                    hw_entry_new(table, rule, candidate->rank, traps, slots))) {
        VECTOR_PUSH(&plan->staged, entry);
    } else {
        obstacle = OBSTACLE_FULL;
    }
    candidate->staged = entry;
    VECTOR_FREE(&overlapping);
    return obstacle;
}

enum obstacle
plan_stage(struct plan *plan, struct candidate *candidate,
           struct hw_table *table, const struct match *trap, uint32_t slots,
           bool depends, bool overflows)
{
    struct rule *rule = trap ? rule_new(&(struct rule_spec){.match = *trap})
                             : rule_clone(candidate->item.rule);
    bool wide = !rule_same_match(rule, candidate->item.rule);
    enum obstacle obstacle =
        stage_entry(plan, candidate, table, rule, trap, slots, overflows);
    if (!obstacle) {
        candidate->staged->wide |= wide;
        plan_pin(plan, candidate->staged);
        VECTOR_PUSH(&plan->stagings, (struct staging){candidate, depends});
    }
    return obstacle;
}

/* Evicting. Staged entries are inserted afterwards, so they do not count as
 * dependents; what they need is pinned. */

static void
mark_doomed(struct plan *plan, struct hw_entry *entry)
{
    if (!entry->doomed && !entry->staged) {
        entry->doomed = true;
        entry->table->doomed += entry->slots;
        plan->loss += hw_entry_get_heat(entry);
        VECTOR_PUSH(&plan->doomed, entry);
    }
}

bool
plan_doom(struct plan *plan, struct hw_entry *entry, uint64_t max_loss)
{
    size_t first = plan->doomed.n;
    uint64_t loss_before = plan->loss;
    hw_entry_vector dependents = {0};
    bool allowed = true;

    mark_doomed(plan, entry);
    for (size_t i = first; i < plan->doomed.n && allowed; i++) {
        dependents.n = 0;
        hw_entry_get_dependents(plan->doomed.items[i], &dependents);
        VECTOR_FOR_EACH (dependent, &dependents) {
            mark_doomed(plan, *dependent);
        }
        allowed = plan->doomed.items[i]->pinned_by != plan->id &&
                  plan->loss - loss_before <= max_loss;
    }
    if (!allowed) {
        reprieve(plan, first);
    }
    VECTOR_FREE(&dependents);
    return allowed;
}

static int
compare_coldest_first(const void *a_, const void *b_)
{
    const struct hw_entry *a = *(struct hw_entry *const *)a_;
    const struct hw_entry *b = *(struct hw_entry *const *)b_;
    uint64_t a_heat = hw_entry_get_heat(a);
    uint64_t b_heat = hw_entry_get_heat(b);
    if (a_heat != b_heat) {
        return a_heat < b_heat ? -1 : 1;
    }
    return hw_entry_precedes(a, b) - hw_entry_precedes(b, a);
}

static void
add_victims(struct hw_table *table, struct list *entries)
{
    LIST_FOR_EACH (entry, struct hw_entry, in_table, entries) {
        if (!entry->staged) {
            VECTOR_PUSH(&table->victims, entry);
        }
    }
}

static const hw_entry_vector *
get_victims(struct hw_table *table)
{
    if (!table->has_victims) {
        table->has_victims = true;
        add_victims(table, &table->forwarders);
        add_victims(table, &table->traps);
        if (table->victims.n > 1) {
            qsort(table->victims.items, table->victims.n,
                  sizeof(struct hw_entry *), compare_coldest_first);
        }
    }
    return &table->victims;
}

void
plan_forget_victims(struct cache *cache)
{
    for (size_t i = 0; i < cache->n_tables; i++) {
        VECTOR_FREE(&cache->tables[i].victims);
        cache->tables[i].has_victims = false;
    }
}

/* Dooms the coldest entry whose dependents are no busier than the next. */
static bool
doom_coldest(struct plan *plan, struct hw_table *table, size_t max_effort)
{
    struct hw_entry *best = NULL;
    uint64_t best_loss = plan->gain;
    VECTOR_FOR_EACH (victim, get_victims(table)) {
        if (!(*victim)->listed || (*victim)->doomed) {
            continue;
        }
        if (hw_entry_get_heat(*victim) >= best_loss ||
            plan->cache->effort > max_effort) {
            break;
        }
        size_t n_doomed = plan->doomed.n;
        uint64_t loss = plan->loss;
        if (plan_doom(plan, *victim, best_loss - 1)) {
            best = *victim;
            best_loss = plan->loss - loss;
            reprieve(plan, n_doomed);
        }
    }
    return best && plan_doom(plan, best, UINT64_MAX) &&
           heat_outweighs(plan->gain, plan->loss);
}

static bool
doom_colder(struct plan *plan, struct hw_table *table)
{
    size_t n_doomed = plan->doomed.n;
    size_t max_effort = plan->cache->effort + VICTIM_EFFORT;
    while (!plan_has_room(table, 0)) {
        if (!doom_coldest(plan, table, max_effort)) {
            reprieve(plan, n_doomed);
            return false;
        }
    }
    return true;
}

/* The trap's dependents come back as soon as the forwarder guards them. */
static bool
doom_own_trap(struct plan *plan, struct hw_table *table,
              const struct candidate *upgraded)
{
    struct hw_entry *trap = upgraded ? upgraded->entry : NULL;
    return trap && trap->table == table && !trap->doomed &&
           trap->candidates.next == trap->candidates.previous &&
           table->used - table->doomed - trap->slots <= table->limit &&
           heat_outweighs(plan->gain, 0) && plan_doom(plan, trap, UINT64_MAX);
}

static bool
doom_leaving(struct plan *plan, struct hw_table *table)
{
    LIST_FOR_EACH (entry, struct hw_entry, in_leaving, &plan->cache->leaving) {
        if (entry->table == table && plan_doom(plan, entry, UINT64_MAX) &&
            plan_has_room(table, 0)) {
            return true;
        }
    }
    return false;
}

static bool
make_room_in(struct plan *plan, struct hw_table *table,
             const struct candidate *upgraded)
{
    if (plan_has_room(table, 0)) {
        return true;
    }
    if (plan->force == FORCE_COLDER) {
        return doom_colder(plan, table) || doom_own_trap(plan, table, upgraded);
    }
    return plan->force == FORCE_LEAVING && doom_leaving(plan, table);
}

bool
plan_make_room(struct plan *plan, const struct candidate *upgraded)
{
    VECTOR_FOR_EACH (entry, &plan->in_the_way) {
        if (!plan_doom(plan, *entry, UINT64_MAX)) {
            return false;
        }
    }
    VECTOR_FOR_EACH (entry, &plan->staged) {
        if (!make_room_in(plan, (*entry)->table, upgraded)) {
            return false;
        }
    }
    return true;
}
