/* What the hardware's answers mean for the cache. The plan took success for
 * granted, so an entry that failed to go in is now taken from its candidates,
 * and one that failed to go is listed again. */
#include "core/base/log.h"
#include "translators/offload/cache.h"

enum {
    /* A rule that failed is tried again after a second, then two, and so on. */
    MAX_DOUBLINGS = 6,

    /* After so many failures in a row, the fault is taken to be the table's. */
    PATIENCE = 4,
    REST_MS = 5000,
    LIMIT_MS = 30000,
};

void
outcomes_note_failure(struct hw_table *table, const char *what,
                      const char *reason)
{
    table->n_failures++;
    free(table->last_failure);
    table->last_failure = xasprintf("%s: %s", what, reason);
    LOG_LIMITED(LOG_WARNING, "%s: hardware table %s %s; %s",
                table->cache->datapath.name, table->driver->name,
                table->last_failure,
                table->broken ? "changes wait until it is cleared"
                              : "the rules work in software");
    if (++table->n_faults >= PATIENCE) {
        table->resting_until = time_now() + REST_MS;
        table->cache->retry_until =
            MAX(table->cache->retry_until, table->resting_until);
    }
}

void
outcomes_bar(struct hw_entry *entry)
{
    struct cache *cache = entry->table->cache;
    LIST_FOR_EACH (candidate, struct candidate, in_entry, &entry->candidates) {
        if (time_now() >= candidate->barred_until) {
            candidate->barred_tables = 0;
            candidate->barred_until =
                time_now() + (MS_PER_SECOND << candidate->n_failures);
            candidate->n_failures += candidate->n_failures < MAX_DOUBLINGS;
        }
        candidate->barred_tables |= BIT(entry->table->index);
        candidate->was_refused = false;
        cache->retry_until = MAX(cache->retry_until, candidate->barred_until);
    }
}

static void
drop_entry(struct hw_entry *entry)
{
    hw_entry_abandon(entry, true);
    hw_entry_unlist(entry);
}

void
outcomes_forget_table(struct hw_table *table)
{
    struct list *lists[] = {&table->forwarders, &table->traps};
    for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
        LIST_FOR_EACH (entry, struct hw_entry, in_table, lists[i]) {
            drop_entry(entry);
            hw_entry_collect(entry);
        }
    }
    table->broken = false;
}

/* An entry that cannot be read would time out while it is in use. */
static bool
take_read(struct cache *cache, const struct order *order)
{
    struct hw_table *table = order->subject;
    if (!order_succeeded(order) && !table->broken) {
        outcomes_note_failure(table, "could not be read", order->reason);
    }
    for (size_t i = 0; i < order->n_ids; i++) {
        struct hw_entry *entry = hw_entry_find(cache, order->ids[i]);
        if (entry && order_succeeded(order)) {
            hw_entry_count(entry, &order->counts[i]);
        } else if (entry) {
            outcomes_bar(entry);
            hw_entry_abandon(entry, true);
        }
    }
    return order_succeeded(order);
}

static void
take_insertion(struct hw_entry *entry, const struct order *order)
{
    struct hw_table *table = entry->table;
    entry->insertion = 0;
    if (order_succeeded(order)) {
        hw_entry_note_inserted(entry);
        table->n_refusals = 0;
        table->n_faults = 0;
        return;
    }

    if (order->called) {
        outcomes_bar(entry);
        if (order->status == HV_FULL) {
            table->n_refusals++;
            LIST_FOR_EACH (each, struct candidate, in_entry,
                           &entry->candidates) {
                each->was_refused = true;
            }
            LOG_LIMITED(LOG_INFO,
                        "%s: hardware table %s has no room for an entry: %s",
                        table->cache->datapath.name, table->driver->name,
                        order->reason);
        } else {
            outcomes_note_failure(table, "did not take an entry",
                                  order->reason);
        }
    }
    if (entry->listed) {
        drop_entry(entry);
    }
}

/* Later tables hold what its entries shield, so they are cleared too. */
static void
break_table(struct hw_table *table, const char *what, const char *reason)
{
    for (size_t i = table->index; i < table->cache->n_tables; i++) {
        table->cache->tables[i].broken = true;
    }
    outcomes_note_failure(table, what, reason);
}

static void
take_removal(const struct batch *batch, struct hw_entry *entry,
             const struct order *order)
{
    if (order_succeeded(order)) {
        hw_entry_count(entry, &order->final);
        if (entry->listed) {
            drop_entry(entry);
        }
        return;
    }
    if (order->called) {
        break_table(entry->table, "did not give up an entry", order->reason);
    }
    bool is_there = !order->insertion ||
                    order_succeeded(&batch->orders.items[order->insertion - 1]);
    if (is_there && !entry->listed) {
        hw_entry_list(entry);
        hw_entry_abandon(entry, true);
    }
}

static void
take_clearing(struct hw_table *table, const struct order *order)
{
    if (order_succeeded(order)) {
        outcomes_forget_table(table);
    } else if (order->called) {
        break_table(table, "could not be cleared", order->reason);
    }
}

static void
learn_limit(struct hw_table *table)
{
    if (table->n_refusals >= PATIENCE) {
        table->n_refusals = 0;
        table->limit = table->used;
        table->limited_until = time_now() + LIMIT_MS;
    }
}

bool
outcomes_take(struct cache *cache)
{
    struct batch *batch = &cache->batch;
    bool complete = !batch->insertion_failed && !batch->removal_failed;
    VECTOR_FOR_EACH (order, &batch->orders) {
        if (order->kind == ORDER_READ) {
            complete &= take_read(cache, order);
        } else if (order->kind == ORDER_CLEAR) {
            take_clearing(order->subject, order);
            complete = false;
        } else {
            struct hw_entry *entry = order->subject;
            if (order->kind == ORDER_INSERT) {
                take_insertion(entry, order);
            } else {
                take_removal(batch, entry, order);
            }
            entry->n_orders--;
            hw_entry_collect(entry);
        }
    }
    for (size_t i = 0; i < cache->n_tables; i++) {
        learn_limit(&cache->tables[i]);
    }
    batch_reset(batch);
    return complete;
}
