/* A ledger of numbered items, each with a version that only grows. An even
 * version stands for an item that is gone. */
#include "core/store/ledger.h"

#include <uv.h>

#include "core/base/timer.h"
#include "core/store/replica.h"
#include "tests/unit/core/store/support.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

TestSuite(ledger, .init = enter_test_folder, .fini = leave_test_folder);

#define N_ITEMS 64
#define PADDING 100

struct items {
    struct ledger_owner owner;
    struct ledger *ledger;
    uint32_t versions[N_ITEMS];
    size_t next, n_read, n_compactions;
};

static struct store *store;
static struct random dice = {1};
static bool replica_is_down;

static struct items *
items_of(struct ledger_owner *owner)
{
    return CONTAINER_OF(owner, struct items, owner);
}

static void
append(struct items *items, uint8_t item)
{
    struct buffer *chunk = ledger_begin(items->ledger);
    if (chunk) {
        buffer_put_u8(chunk, item);
        buffer_put_u32(chunk, items->versions[item]);
        buffer_put_zeros(chunk, PADDING);
        ledger_end(items->ledger);
    }
}

static struct error *
read_item(struct ledger_owner *owner, struct cursor *chunk, bool starts_chunk)
{
    uint8_t item = cursor_u8(chunk);
    items_of(owner)->versions[item] = cursor_u32(chunk);
    items_of(owner)->n_read++;
    cursor_skip(chunk, PADDING);
    REQUIRE(!chunk->overrun, "a record is cut short");
    return NULL;
}

static size_t
count(struct ledger_owner *owner)
{
    return N_ITEMS;
}

static enum restating
restate(struct ledger_owner *owner, bool starts)
{
    struct items *items = items_of(owner);
    items->next = starts ? 0 : items->next;
    items->n_compactions += starts;
    for (size_t i = 0; i < 8; i++, items->next++) {
        if (items->versions[items->next] % 2) {
            append(items, items->next);
        }
    }
    return items->next < N_ITEMS ? RESTATING_GOES_ON : RESTATING_DONE;
}

static void
relieved(struct ledger_owner *owner)
{
}

static struct error *
open_items(struct items *items)
{
    *items = (struct items){.owner = {read_item, count, restate, relieved}};
    return ledger_open(store, "b", "items", &items->owner, &items->ledger);
}

static void
take(struct replica *replica, const struct shelf_change *changes, size_t n,
     uint64_t serial)
{
    if (!replica_is_down) {
        replica_confirm(store, NULL, serial);
    }
}

static bool
is_congested(struct replica *replica, const char *backend)
{
    return replica_is_down;
}

static void
set_replica(bool down)
{
    static struct replica replica = {take, is_congested};
    struct error *error = error_new(0, "down");
    replica_is_down = down;
    if (down) {
        replica_fail(store, NULL, error);
    } else {
        replica_set(store, &replica);
    }
    error_free(error);
}

/* What a process that died now would find is no older than what was 'safe'.
 * Returns how many records it would read. */
static size_t
check_survivors(const struct items *items, const uint32_t *safe)
{
    struct items found;
    REQUIRE(!open_items(&found), "reading");
    for (size_t i = 0; i < N_ITEMS; i++) {
        bool may_be_gone = safe[i] % 2 == 0 || items->versions[i] > safe[i];
        REQUIRE(found.versions[i] % 2 ? found.versions[i] >= safe[i]
                                      : may_be_gone,
                "item %zu is at %u, and was safe at %u", i, found.versions[i],
                safe[i]);
    }
    ledger_close(found.ledger);
    return found.n_read;
}

Test(ledger, never_loses_what_was_flushed)
{
    store = must_open(".");
    set_replica(false);
    struct items items;
    uint32_t safe[N_ITEMS] = {0};
    size_t n_refusals = 0;
    size_t n_flushes = 0;
    cr_assert(!open_items(&items));

    for (size_t turn = 0; turn < 1500; turn++) {
        /* Many items stay as they are through a compaction. */
        for (size_t n = random_below(&dice, 40); n--;) {
            uint8_t item =
                random_below(&dice, random_one_in(&dice, 60) ? N_ITEMS : 4);
            items.versions[item] += 1 + random_below(&dice, 2);
            append(&items, item);
        }
        const struct error *failure;
        if (random_one_in(&dice, 10)) {
            if (ledger_flush(items.ledger, &failure)) {
                memcpy(safe, items.versions, sizeof safe);
                n_flushes++;
            } else {
                n_refusals++;
            }
        }
        if (random_one_in(&dice, replica_is_down ? 30 : 200)) {
            set_replica(!replica_is_down);
        }
        time_warp(random_one_in(&dice, 30) ? 100 : 0);
        uv_run(uv_default_loop(), UV_RUN_NOWAIT);
        REQUIRE(check_survivors(&items, safe) < 5000, "it is not compacted");
    }
    ledger_close(items.ledger);
    store_close(store, NULL);
    cr_assert(n_refusals > 5 && n_flushes > 50 && items.n_compactions > 10,
              "%zu, %zu, %zu", n_refusals, n_flushes, items.n_compactions);
}

Test(ledger, refuses_a_gap)
{
    store = must_open(".");
    struct items items;
    for (size_t chunk = 0; chunk < 3; chunk++) {
        cr_assert(!open_items(&items) && items.n_read == chunk);
        append(&items, 0);
        ledger_close(items.ledger);
    }

    struct shelf *shelf = shelf_open(store, "b", "items");
    shelf_delete(shelf, "\0\0\0\0\0\0\0\1", 8);
    shelf_close(shelf);
    struct error *error = open_items(&items);
    cr_assert(error && strstr(error->reason, "damaged"));
    error_free(error);
    store_close(store, NULL);
}
