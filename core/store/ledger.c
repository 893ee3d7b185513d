#include "core/store/ledger.h"

#include "core/base/timer.h"

/* A chunk ends when it is full, or when it is written and is not small. A small
 * one is written again as it grows, or each barrier would make a row. */
#define FULL_CHUNK_SIZE ((size_t)64 * 1024)
#define SMALL_CHUNK_SIZE 2048

#define FLUSH_DELAY 50
#define WAIT_DELAY 20
#define RETRY_DELAY (MS_PER_SECOND / 2)
#define DELETIONS_PER_TURN 16

/* When to compact: by the number of records, or, as a few may be very large, by
 * the growth since the last time. */
#define RECORDS_PER_ITEM 3
#define SPARE_RECORDS 1024
#define MAX_GROWTH 8
#define SPARE_BYTES ((size_t)64 << 20)

enum phase {
    PHASE_APPENDING,
    PHASE_STARTING,
    PHASE_RESTATING,
    PHASE_DELETING,
};

struct ledger {
    struct shelf *shelf;
    struct ledger_owner *owner;

    uint64_t first; /* The number of the oldest chunk. */
    uint64_t last;  /* And of 'chunk'. */
    struct buffer chunk;
    bool has_news; /* That the shelf lacks. */
    struct timer flush_timer;

    size_t n_records, n_bytes; /* Since the last compaction began. */
    size_t n_compact_bytes;    /* When it ended. */

    enum phase phase;
    uint64_t first_needed; /* When this compaction is over. */
    struct timer step_timer;

    bool congested;        /* It waits for shelf_sync(). */
    bool behind;           /* Records are missing until a compaction is over. */
    struct error *failure; /* While there is one, it takes no records. */
};

static void step(struct timer *);

static void
start_compacting(struct ledger *ledger, int64_t delay)
{
    ledger->phase = PHASE_STARTING;
    timer_start(&ledger->step_timer, delay, step);
}

static void
on_synced(void *ledger_, const struct error *error)
{
    struct ledger *ledger = ledger_;
    ledger->congested = false;
    if (error && !ledger->failure) {
        ledger->behind = true;
        ledger->failure = error_clone(error);
        start_compacting(ledger, RETRY_DELAY);
    }
    ledger->owner->relieved(ledger->owner);
}

static void
write_chunk(struct ledger *ledger, size_t size_that_ends)
{
    struct buffer *chunk = &ledger->chunk;
    if (ledger->has_news) {
        ledger->has_news = false;
        uint8_t key[sizeof ledger->last];
        store_be(key, sizeof key, ledger->last);
        shelf_put(ledger->shelf, key, sizeof key, chunk->data, chunk->size);
        if (!ledger->congested && shelf_is_congested(ledger->shelf)) {
            ledger->congested = shelf_sync(ledger->shelf, on_synced, ledger);
        }
    }
    if (chunk->size >= size_that_ends) {
        ledger->last++;
        ledger->n_bytes += chunk->size;
        chunk->size = 0;
    }
}

static void
delete_some(struct ledger *ledger)
{
    /* Oldest first, or an item would outlast the record of its end. */
    uint64_t end =
        MIN(ledger->first + DELETIONS_PER_TURN, ledger->first_needed);
    for (; ledger->first < end; ledger->first++) {
        uint8_t key[sizeof ledger->first];
        store_be(key, sizeof key, ledger->first);
        shelf_delete(ledger->shelf, key, sizeof key);
    }
}

/* Returns the time until the next step. */
static int64_t
restate_some(struct ledger *ledger)
{
    if (shelf_is_congested(ledger->shelf)) {
        return ledger->failure ? RETRY_DELAY : WAIT_DELAY;
    }
    bool starts = ledger->phase == PHASE_STARTING;
    if (starts) {
        error_free(ledger->failure);
        ledger->failure = NULL;
        write_chunk(ledger, 1);
        ledger->first_needed = ledger->last;
        ledger->n_records = ledger->n_bytes = 0;
        ledger->phase = PHASE_RESTATING;
    }
    enum restating outcome = ledger->owner->restate(ledger->owner, starts);
    if (outcome == RESTATING_DONE) {
        write_chunk(ledger, SMALL_CHUNK_SIZE);
        ledger->n_compact_bytes = ledger->n_bytes;
        ledger->phase = PHASE_DELETING;
    }
    return outcome == RESTATING_WAITS ? WAIT_DELAY : 0;
}

static void
step(struct timer *timer)
{
    struct ledger *ledger = CONTAINER_OF(timer, struct ledger, step_timer);
    if (ledger->phase != PHASE_DELETING) {
        timer_start(timer, restate_some(ledger), step);
    } else if (ledger->first < ledger->first_needed) {
        delete_some(ledger);
        timer_start(timer, 0, step);
    } else {
        ledger->phase = PHASE_APPENDING;
        ledger->behind = false;
    }
}

static void
write_and_review(struct ledger *ledger)
{
    write_chunk(ledger, SMALL_CHUNK_SIZE);
    size_t n_items = ledger->owner->count(ledger->owner);
    if (ledger->phase == PHASE_APPENDING &&
        (ledger->n_records > RECORDS_PER_ITEM * n_items + SPARE_RECORDS ||
         ledger->n_bytes >
             MAX_GROWTH * ledger->n_compact_bytes + SPARE_BYTES)) {
        start_compacting(ledger, 0);
    }
}

static void
on_flush_timer(struct timer *timer)
{
    struct ledger *ledger = CONTAINER_OF(timer, struct ledger, flush_timer);
    write_and_review(ledger);
    if (!ledger->chunk.size) {
        buffer_free(&ledger->chunk);
    }
}

struct buffer *
ledger_begin(struct ledger *ledger)
{
    return ledger && !ledger->failure ? &ledger->chunk : NULL;
}

void
ledger_end(struct ledger *ledger)
{
    ledger->n_records++;
    if (!ledger->has_news) {
        ledger->has_news = true;
        timer_start(&ledger->flush_timer, FLUSH_DELAY, on_flush_timer);
    }
    if (ledger->chunk.size >= FULL_CHUNK_SIZE) {
        write_and_review(ledger);
    }
}

bool
ledger_is_congested(const struct ledger *ledger)
{
    return ledger && ledger->congested;
}

bool
ledger_flush(struct ledger *ledger, const struct error **failure)
{
    if (!ledger) {
        return true;
    }
    write_and_review(ledger);
    *failure = ledger->failure;
    return !ledger->behind;
}

static struct error *
read_chunk(void *ledger_, struct cursor key, struct cursor chunk)
{
    struct ledger *ledger = ledger_;
    uint64_t number = cursor_u64(&key);
    if (!ledger->last) {
        ledger->first = ledger->last = number;
    }
    if (key.overrun || key.left || number != ledger->last ||
        number > INT64_MAX) {
        return store_damaged("a part of a ledger is missing");
    }
    ledger->last++;
    ledger->n_bytes += chunk.left;
    for (bool starts = true; chunk.left; starts = false) {
        RETURN_IF_ERROR(ledger->owner->read(ledger->owner, &chunk, starts));
        ledger->n_records++;
    }
    return NULL;
}

static void
ledger_free(struct ledger *ledger)
{
    timer_stop(&ledger->flush_timer);
    timer_stop(&ledger->step_timer);
    shelf_close(ledger->shelf);
    buffer_free(&ledger->chunk);
    error_free(ledger->failure);
    free(ledger);
}

struct error *
ledger_open(struct store *store, const char *backend, const char *name,
            struct ledger_owner *owner, struct ledger **result)
{
    *result = NULL;
    if (!store) {
        return NULL;
    }
    struct ledger *ledger = xzalloc(sizeof *ledger);
    ledger->shelf = shelf_open(store, backend, name);
    ledger->owner = owner;
    shelf_relax(ledger->shelf);
    struct error *error = shelf_read(ledger->shelf, read_chunk, ledger);
    if (error) {
        ledger_free(ledger);
        return error;
    }
    ledger->n_compact_bytes = ledger->n_bytes;
    *result = ledger;
    return NULL;
}

void
ledger_close(struct ledger *ledger)
{
    if (ledger) {
        write_chunk(ledger, 1);
        ledger_free(ledger);
    }
}
