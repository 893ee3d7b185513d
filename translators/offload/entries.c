/* The entries that the hardware holds, or will when the batch is through. */
#include "core/base/hash.h"
#include "core/base/pool.h"
#include "translators/offload/cache.h"
#include "translators/pipeline/merge.h"

#define N_TIES (1 << TIE_BITS)

/* A rule's heat settles at the packets of so many milliseconds. */
#define HEAT_MEMORY 4000

static struct hw_entry *
entry_of(struct classifier_item *item)
{
    return CONTAINER_OF(item, struct hw_entry, item);
}

/* The lowest that no overlapping entry of the rank has, or N_TIES. */
static uint32_t
choose_tie(struct hw_table *table, const struct rule *rule, uint32_t rank)
{
    classifier_items items = {0};
    cache_find_overlapping(table->cache, &table->entries, rule, &items);
    bool *taken = xcalloc(items.n + 1, sizeof *taken);
    VECTOR_FOR_EACH (item, &items) {
        const struct hw_entry *other = entry_of(*item);
        if (hw_entry_rank(other) == rank &&
            other->priority % N_TIES < items.n) {
            taken[other->priority % N_TIES] = true;
        }
    }
    uint32_t tie = 0;
    while (taken[tie]) {
        tie++;
    }
    free(taken);
    VECTOR_FREE(&items);
    return tie;
}

struct hw_entry *
hw_entry_new(struct hw_table *table, struct rule *rule, uint32_t rank,
             bool traps, uint32_t slots)
{
    uint32_t tie = choose_tie(table, rule, rank);
    if (tie >= N_TIES) {
        rule_free(rule);
        return NULL;
    }

    struct hw_entry *entry = pool_alloc(sizeof *entry);
    *entry = (struct hw_entry){
        .item.rule = rule,
        .table = table,
        .id = ++table->cache->last_id,
        .priority = rank << TIE_BITS | tie,
        .slots = slots,
        .traps = traps,
        .staged = true,
        .told_at = time_now(),
    };
    list_init(&entry->candidates);
    list_init(&entry->in_leaving);
    list_init(&entry->in_unread);
    hw_entry_list(entry);
    return entry;
}

void
hw_entry_list(struct hw_entry *entry)
{
    struct hw_table *table = entry->table;
    entry->listed = true;
    table->used += entry->slots;
    classifier_insert(&table->entries, &entry->item, entry->item.rule, 0);
    hmap_insert(&table->cache->entries, &entry->by_id, hash_u64(entry->id, 0));
    list_push_back(entry->traps ? &table->traps : &table->forwarders,
                   &entry->in_table);
}

void
hw_entry_unlist(struct hw_entry *entry)
{
    struct hw_table *table = entry->table;
    struct cache *cache = table->cache;
    assert(list_is_empty(&entry->candidates));
    entry->listed = false;
    entry->leaving = false;
    table->used -= entry->slots;
    classifier_remove(&table->entries, &entry->item);
    hmap_remove(&cache->entries, &entry->by_id);
    list_remove(&entry->in_table);
    list_remove(&entry->in_leaving);
    list_remove(&entry->in_unread);
    if (!entry->staged) {
        cache->may_retry = true;
        cache->n_to_sweep = cache->entries.n;
    }
}

void
hw_entry_collect(struct hw_entry *entry)
{
    if (!entry->listed && !entry->n_orders) {
        rule_free(entry->item.rule);
        pool_free(entry);
    }
}

struct hw_entry *
hw_entry_find(const struct cache *cache, uint64_t id)
{
    HMAP_SEARCH (entry, struct hw_entry, by_id, hash_u64(id, 0),
                 &cache->entries) {
        if (entry->id == id) {
            return entry;
        }
    }
    return NULL;
}

bool
hw_entry_precedes(const struct hw_entry *a, const struct hw_entry *b)
{
    return a->table != b->table ? a->table->index < b->table->index
                                : a->priority > b->priority;
}

static int
compare_last_first(const void *a_, const void *b_)
{
    const struct hw_entry *a = *(struct hw_entry *const *)a_;
    const struct hw_entry *b = *(struct hw_entry *const *)b_;
    return hw_entry_precedes(a, b) - hw_entry_precedes(b, a);
}

void
hw_entries_sort_last_first(hw_entry_vector *entries)
{
    if (entries->n > 1) {
        qsort(entries->items, entries->n, sizeof(struct hw_entry *),
              compare_last_first);
    }
}

void
hw_entry_get_dependents(const struct hw_entry *entry, hw_entry_vector *out)
{
    struct cache *cache = entry->table->cache;
    classifier_items items = {0};
    for (size_t i = entry->table->index; i < cache->n_tables; i++) {
        cache_find_overlapping(cache, &cache->tables[i].entries,
                               entry->item.rule, &items);
    }
    VECTOR_FOR_EACH (item, &items) {
        struct hw_entry *other = entry_of(*item);
        if (!other->traps && hw_entry_precedes(entry, other)) {
            VECTOR_PUSH(out, other);
        }
    }
    VECTOR_FREE(&items);
}

static void
start_leaving(struct hw_entry *entry)
{
    if (!entry->leaving) {
        entry->leaving = true;
        list_push_back(&entry->table->cache->leaving, &entry->in_leaving);
        rounds_request(entry->table->cache);
    }
}

void
hw_entry_assign(struct cache *cache, struct candidate *candidate,
                struct hw_entry *entry)
{
    struct hw_entry *old = candidate->entry;
    list_remove(&candidate->in_entry);
    candidate->entry = entry;
    if (entry) {
        list_push_back(&entry->candidates, &candidate->in_entry);
    }
    if (old && list_is_empty(&old->candidates)) {
        start_leaving(old);
    }
    if (candidate_is_offloaded(candidate)) {
        candidate->obstacle = OBSTACLE_NONE;
        candidate->deferred = false;
        cache_dequeue(cache, candidate);
    }
}

void
hw_entry_abandon(struct hw_entry *entry, bool unsettles)
{
    struct cache *cache = entry->table->cache;
    LIST_FOR_EACH (candidate, struct candidate, in_entry, &entry->candidates) {
        hw_entry_assign(cache, candidate, NULL);
        if (!entry->traps) {
            candidate->obstacle = OBSTACLE_PENDING;
            cache_enqueue(cache, candidate, &cache->ready);
        }
        if (unsettles) {
            cache_unsettle(cache, candidate);
        }
    }
    start_leaving(entry);
}

static void *
copy_array(const void *items, size_t n, size_t size)
{
    return n ? xmemdup(items, n * size) : NULL;
}

struct order *
hw_entry_order(struct hw_entry *entry, enum order_kind kind,
               const hv_action_vector *actions)
{
    struct batch *batch = &entry->table->cache->batch;
    struct order order = {
        .kind = kind,
        .table = entry->table->driver,
        .subject = entry,
        .insertion = entry->insertion,
    };
    if (kind == ORDER_INSERT) {
        struct match match;
        struct form form;
        rule_get_match(entry->item.rule, &match);
        form_init(&form, &match, actions);
        order.entry = form.entry;
        order.entry.terms =
            copy_array(form.terms, form.entry.n_terms, sizeof *form.terms);
        order.entry.actions = copy_array(
            form.entry.actions, form.entry.n_actions, sizeof(struct hv_action));
        entry->insertion = batch->orders.n + 1;
    }
    order.entry.id = entry->id;
    order.entry.priority = entry->priority;
    entry->n_orders++;
    VECTOR_PUSH(&batch->orders, order);
    return &batch->orders.items[batch->orders.n - 1];
}

static void
mark_uncounted(struct origin *origin, uint32_t flags)
{
    const struct merged_origin *merged = merged_origin_of(origin);
    for (size_t i = 0; merged && i < merged->n_shares; i++) {
        mark_uncounted(merged->shares[i].origin, flags);
    }
    if (origin) {
        origin->lacks_packets |= !(flags & HV_COUNTS_PACKETS);
        origin->lacks_bytes |= !(flags & HV_COUNTS_BYTES);
    }
}

/* Where packets are counted, no bytes are missed until there is one. */
void
hw_entry_note_inserted(struct hw_entry *entry)
{
    uint32_t flags = entry->table->driver->flags;
    if (!entry->traps && !(flags & HV_COUNTS_PACKETS)) {
        mark_uncounted(entry->item.rule->origin, flags);
    }
}

/* A counter that goes back has been reset, and is not believed. */
static uint64_t
advance(uint64_t *told, uint64_t now, bool is_counted)
{
    uint64_t more = is_counted && now > *told ? now - *told : 0;
    *told += more;
    return more;
}

void
hw_entry_count(struct hw_entry *entry, const struct hv_counts *counts)
{
    if (entry->traps) {
        return;
    }
    uint32_t flags = entry->table->driver->flags;
    uint64_t packets = advance(&entry->told.packets, counts->packets,
                               flags & HV_COUNTS_PACKETS);
    uint64_t bytes =
        advance(&entry->told.bytes, counts->bytes, flags & HV_COUNTS_BYTES);
    int64_t elapsed = time_now() - entry->told_at;
    entry->told_at = time_now();
    entry->table->cache->hardware_packets += packets;

    LIST_FOR_EACH (candidate, struct candidate, in_entry, &entry->candidates) {
        candidate_add_heat(candidate, elapsed > HEAT_MEMORY
                                          ? packets * HEAT_MEMORY / elapsed
                                          : packets);
    }
    const struct rule *rule = entry->item.rule;
    if (packets && !(flags & HV_COUNTS_BYTES)) {
        mark_uncounted(rule->origin, flags);
    }
    origin_count(rule->origin, packets, bytes, rule->hidden_bytes);
}
