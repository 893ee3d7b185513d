/* When the hardware is written to, and who waits for that. */
#include "translators/offload/cache.h"

enum {
    TICK_MS = 1000,
    TICKS_PER_BALANCE = 2,
    RETRIES_PER_TICK = 2048,
    CLEAR_AGAIN_MS = 1000,
};

static void start_round(struct timer *);

void
rounds_request(struct cache *cache)
{
    cache->due = true;
    if (!cache->busy && !cache->stopped && !timer_is_running(&cache->round)) {
        timer_start(&cache->round, 0, start_round);
    }
}

void
rounds_read_all(struct cache *cache)
{
    for (size_t i = 0; i < cache->n_tables; i++) {
        cache->tables[i].wants_all_read = true;
    }
    rounds_request(cache);
}

/* Transactions. */

void
rounds_join(struct cache *cache, struct transaction *transaction)
{
    transaction_join(transaction, &cache->member);
}

static void
commit(struct transaction_member *member, struct transaction *transaction)
{
    struct cache *cache = CONTAINER_OF(member, struct cache, member);
    if (cache->stopped) {
        return;
    }

    /* The client takes the software's word for this, and asks no more. */
    if (transaction->refreshed_all_rules) {
        rounds_read_all(cache);
    }
    if (cache->due || cache->busy) {
        transaction_hold(transaction);
        VECTOR_PUSH(&cache->held, transaction);
        rounds_request(cache);
    }
}

static void
serve_held(struct cache *cache)
{
    VECTOR_FOR_EACH (transaction, &cache->held) {
        VECTOR_PUSH(&cache->serving, *transaction);
    }
    VECTOR_FREE(&cache->held);
}

/* Their clients may do anything, even destroy the layer. */
static void
release_served(struct cache *cache)
{
    transaction_vector served = cache->serving;
    cache->serving = (transaction_vector){0};
    VECTOR_FOR_EACH (transaction, &served) {
        transaction_release(*transaction);
    }
    VECTOR_FREE(&served);
}

void
rounds_release_all(struct cache *cache)
{
    serve_held(cache);
    release_served(cache);
}

/* Orders. */

static void
order_read(struct hw_table *table)
{
    VECTOR(uint64_t) ids = {0};
    LIST_FOR_EACH (entry, struct hw_entry, in_unread, &table->unread) {
        list_remove(&entry->in_unread);
        if (!table->wants_all_read) {
            VECTOR_PUSH(&ids, entry->id);
        }
    }
    if (table->wants_all_read) {
        LIST_FOR_EACH (entry, struct hw_entry, in_table, &table->forwarders) {
            VECTOR_PUSH(&ids, entry->id);
        }
    }
    table->wants_all_read = false;
    if (!ids.n || !table->driver->read) {
        VECTOR_FREE(&ids);
        return;
    }
    VECTOR_PUSH(&table->cache->batch.orders,
                (struct order){
                    .kind = ORDER_READ,
                    .table = table->driver,
                    .subject = table,
                    .ids = ids.items,
                    .counts = xcalloc(ids.n, sizeof(struct hv_counts)),
                    .n_ids = ids.n,
                });
}

/* Clears the broken tables from the last, and saves what counts it can. */
static void
order_clearing(struct cache *cache)
{
    for (size_t i = 0; i < cache->n_tables; i++) {
        if (cache->tables[i].broken) {
            cache->tables[i].wants_all_read = true;
            order_read(&cache->tables[i]);
        }
    }
    for (size_t i = cache->n_tables; i-- && cache->tables[i].broken;) {
        VECTOR_PUSH(&cache->batch.orders, (struct order){
                                              .kind = ORDER_CLEAR,
                                              .table = cache->tables[i].driver,
                                              .subject = &cache->tables[i],
                                          });
    }
}

static void
order_retirements(struct cache *cache)
{
    hw_entry_vector leaving = {0};
    LIST_FOR_EACH (entry, struct hw_entry, in_leaving, &cache->leaving) {
        VECTOR_PUSH(&leaving, entry);
    }
    hw_entries_sort_last_first(&leaving);
    VECTOR_FOR_EACH (entry, &leaving) {
        hw_entry_order(*entry, ORDER_RETIRE, NULL);
    }
    VECTOR_FREE(&leaving);
}

static void
order_improvements(struct cache *cache)
{
    cache->effort = 0;
    if (cache->balance == BALANCE_DUE) {
        cache->balance = BALANCE_NOT_DUE;
        placement_rebalance(cache);
        cache->effort = 0;
    }
    if (cache->sweep_is_due) {
        cache->sweep_is_due = false;
        placement_sweep_traps(cache);
        cache->effort = 0;
    }
    placement_place_ready(cache);
}

/* Rounds. */

static bool
is_broken(const struct cache *cache)
{
    for (size_t i = 0; i < cache->n_tables; i++) {
        if (cache->tables[i].broken) {
            return true;
        }
    }
    return false;
}

static void
finish_round(struct batch *batch)
{
    struct cache *cache = CONTAINER_OF(batch, struct cache, batch);
    bool was_broken = is_broken(cache);
    bool was_cautious = cache->cautious;
    bool due = cache->due;
    bool complete = outcomes_take(cache);
    cache->busy = false;
    cache->cautious = !complete;
    cache->due = due;

    if (was_broken && is_broken(cache)) {
        cache->due = true;
        timer_start(&cache->round, CLEAR_AGAIN_MS, start_round);
    } else if (due || !complete || was_cautious ||
               !list_is_empty(&cache->ready) || cache->balance == BALANCE_DUE) {
        rounds_request(cache);
    }
    if (complete) {
        release_served(cache);
    }
}

static void
start_round(struct timer *timer)
{
    struct cache *cache = CONTAINER_OF(timer, struct cache, round);
    cache->busy = true;
    if (is_broken(cache)) {
        order_clearing(cache);
    } else {
        serve_held(cache);
        for (size_t i = 0; i < cache->n_tables; i++) {
            order_read(&cache->tables[i]);
        }
        placement_settle(cache);
        if (!cache->cautious) {
            order_improvements(cache);
        }
        order_retirements(cache);
        if (cache->balance == BALANCE_READING) {
            cache->balance = BALANCE_DUE;
        }
    }

    cache->due = false;
    if (cache->batch.orders.n) {
        worker_submit(cache->worker, &cache->batch);
    } else {
        finish_round(&cache->batch);
    }
}

/* A pass tries each waiting candidate once, a few in each tick. */
static void
retry_some(struct cache *cache)
{
    if (cache->retry_until) {
        cache->may_retry = true;
        cache->retry_until =
            time_now() < cache->retry_until ? cache->retry_until : 0;
    }
    if (!cache->retry_end && cache->may_retry) {
        cache->may_retry = false;
        cache->retry_end =
            list_is_empty(&cache->waiting) ? NULL : cache->waiting.previous;
    }
    for (size_t i = 0; i < RETRIES_PER_TICK && cache->retry_end; i++) {
        cache_enqueue(
            cache,
            CONTAINER_OF(cache->waiting.next, struct candidate, in_queue),
            &cache->ready);
    }
}

static void
tick(struct timer *timer)
{
    struct cache *cache = CONTAINER_OF(timer, struct cache, tick);
    timer_start(timer, TICK_MS, tick);
    heat_adapt_sampling(cache);
    for (size_t i = 0; i < cache->n_tables; i++) {
        struct hw_table *table = &cache->tables[i];
        if (table->limited_until && time_now() >= table->limited_until) {
            table->limited_until = 0;
            table->limit = table->driver->capacity;
            cache->may_retry = true;
        }
    }

    if (list_is_empty(&cache->ready)) {
        retry_some(cache);
    }
    cache->sweep_is_due = cache->n_to_sweep;
    if (cache->sweep_is_due || !list_is_empty(&cache->ready)) {
        rounds_request(cache);
    }
    if (++cache->n_ticks % TICKS_PER_BALANCE == 0 &&
        !list_is_empty(&cache->warm) && cache->balance == BALANCE_NOT_DUE) {
        cache->balance = BALANCE_READING;
        rounds_read_all(cache);
    }
}

/* Twice as often as the driver asks, to allow for the worker being busy. */
static void
poll_table(struct timer *timer)
{
    struct hw_table *table = CONTAINER_OF(timer, struct hw_table, poll);
    timer_start(timer, table->driver->poll_ms / 2 + 1, poll_table);
    if (!list_is_empty(&table->forwarders)) {
        table->wants_all_read = true;
        rounds_request(table->cache);
    }
}

static void
lose_entry(struct hw_entry *entry)
{
    outcomes_bar(entry);
    hw_entry_abandon(entry, true);
}

void
rounds_entry_lost(struct cache *cache, const struct hv_table *driver,
                  uint64_t id)
{
    struct hw_entry *lost = hw_entry_find(cache, id);
    if (lost) {
        outcomes_note_failure(lost->table, "lost an entry",
                              "the driver reports it");
        lose_entry(lost);
    }
    for (size_t i = 0; !id && i < cache->n_tables; i++) {
        struct hw_table *table = &cache->tables[i];
        if (table->driver == driver) {
            outcomes_note_failure(table, "lost all entries",
                                  "the driver reports it");
            LIST_FOR_EACH (entry, struct hw_entry, in_table, &table->traps) {
                lose_entry(entry);
            }
            LIST_FOR_EACH (entry, struct hw_entry, in_table,
                           &table->forwarders) {
                lose_entry(entry);
            }
        }
    }
}

void
rounds_init(struct cache *cache)
{
    cache->worker = worker_new();
    cache->batch.done = finish_round;
    cache->member.commit = commit;
    timer_start(&cache->tick, TICK_MS, tick);
    for (size_t i = 0; i < cache->n_tables; i++) {
        if (cache->tables[i].driver->poll_ms) {
            poll_table(&cache->tables[i].poll);
        }
    }
}

void
rounds_stop(struct cache *cache)
{
    if (cache->stopped) {
        return;
    }
    cache->stopped = true;
    timer_stop(&cache->round);
    timer_stop(&cache->tick);
    if (cache->busy) {
        worker_wait(cache->worker);
        outcomes_take(cache);
    }

    for (size_t i = 0; i < cache->n_tables; i++) {
        timer_stop(&cache->tables[i].poll);
        cache->tables[i].broken = true;
    }
    order_clearing(cache);
    worker_run(cache->worker, &cache->batch);
    outcomes_take(cache);
    for (size_t i = 0; i < cache->n_tables; i++) {
        outcomes_forget_table(&cache->tables[i]);
    }
}
