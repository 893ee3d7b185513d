#include <sqlite3.h>
#include <uv.h>

#include "core/base/buffer.h"
#include "core/base/timer.h"
#include "core/store/replica.h"
#include "tests/unit/core/store/support.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

TestSuite(shelves, .init = enter_test_folder, .fini = leave_test_folder);

#define N_SHELVES 4
static const char *const backends[N_SHELVES] = {"", "", "a", "b"};
static const char *const names[N_SHELVES] = {"x", "xy", "x", "x"};

/* In ascending order. */
static const struct {
    const char *bytes;
    size_t size;
} keys[] = {{"", 0}, {"\0", 1}, {"\0\0", 2}, {"a", 1}, {"a\0", 2}, {"\xff", 1}};
#define N_KEYS ARRAY_SIZE(keys)

/* For each record, one more than the size of its value, or 0. */
typedef uint8_t content[N_SHELVES][N_KEYS];
static const uint8_t filling[UINT8_MAX];

static struct store *store;
static struct shelf *shelves[N_SHELVES];
static content mirror;
static uint64_t last_serial;
static bool confirms_at_once;

static size_t
key_index(struct cursor key)
{
    size_t i = 0;
    while (keys[i].size != key.left ||
           memcmp(keys[i].bytes, key.data, key.left) != 0) {
        REQUIRE(++i < N_KEYS, "a key that was never put");
    }
    return i;
}

static void
mirror_change(void *unused, const struct shelf_change *change)
{
    size_t i = 0;
    while (strcmp(backends[i], change->backend) != 0 ||
           strcmp(names[i], change->shelf) != 0) {
        REQUIRE(++i < N_SHELVES, "an unknown shelf");
    }
    if (change->operation == SHELF_CLEAR) {
        memset(mirror[i], 0, sizeof mirror[i]);
    } else {
        mirror[i][key_index(change->key)] =
            change->operation == SHELF_PUT ? change->value.left + 1 : 0;
    }
}

static void
take(struct replica *replica, const struct shelf_change *changes, size_t n,
     uint64_t serial)
{
    REQUIRE(serial > last_serial, "serial numbers must grow");
    last_serial = serial;
    for (size_t i = 0; i < n; i++) {
        mirror_change(NULL, &changes[i]);
    }
    if (confirms_at_once) {
        replica_confirm(store, NULL, serial);
    }
}

static void
open_all(void)
{
    static struct replica replica = {.take = take};
    store = must_open(".");
    replica_set(store, &replica);
    last_serial = 0;
    for (size_t i = 0; i < N_SHELVES; i++) {
        shelves[i] = shelf_open(store, backends[i], names[i]);
        shelf_relax(shelves[i]);
    }
}

static void
close_all(void)
{
    for (size_t i = 0; i < N_SHELVES; i++) {
        shelf_close(shelves[i]);
    }
    store_close(store, NULL);
}

static struct error *
note_record(void *found_, struct cursor key, struct cursor value)
{
    uint8_t *found = found_;
    size_t index = key_index(key);
    for (size_t later = index; later < N_KEYS; later++) {
        REQUIRE(!found[later], "keys must ascend");
    }
    found[index] = value.left + 1;
    return NULL;
}

static void
expect(content expected)
{
    content found = {0};
    for (size_t i = 0; i < N_SHELVES; i++) {
        REQUIRE(!shelf_read(shelves[i], note_record, found[i]), "reading");
    }
    REQUIRE(!memcmp(found, expected, sizeof found), "the shelves differ");
}

/* Returns whether the shelf's backend has become safe. */
static bool
sync_now(struct shelf *shelf)
{
    struct buffer outcome = {0};
    if (!shelf_sync(shelf, note_outcome, &outcome)) {
        return true;
    }
    REQUIRE(!outcome.size, "called back from inside");
    while (!outcome.size) {
        uv_run(uv_default_loop(), UV_RUN_ONCE);
    }
    bool safe = outcome.data[0] == '+';
    buffer_free(&outcome);
    return safe;
}

static void
recover(void)
{
    fill_disk(false);
    for (size_t i = 0; i < N_SHELVES; i++) {
        while (!sync_now(shelves[i])) {
            time_warp(MS_PER_SECOND);
        }
    }
}

Test(shelves, follow_a_naive_model)
{
    struct random random = {1};
    content model = {0};
    size_t n_failures = 0;
    confirms_at_once = true;
    open_all();
    for (size_t step = 0; step < 4000; step++) {
        size_t i = random_below(&random, N_SHELVES);
        size_t key = random_below(&random, N_KEYS);
        uint32_t dice = random_below(&random, 400);
        if (dice < 200) {
            model[i][key] = 1 + random_below(&random, 200);
            shelf_put(shelves[i], keys[key].bytes, keys[key].size, filling,
                      model[i][key] - 1);
        } else if (dice < 270) {
            model[i][key] = 0;
            shelf_delete(shelves[i], keys[key].bytes, keys[key].size);
        } else if (dice < 280) {
            memset(model[i], 0, sizeof model[i]);
            shelf_clear(shelves[i]);
        } else if (dice < 330) {
            expect(model);
        } else if (dice < 360) {
            time_warp(MS_PER_SECOND / 2);
            uv_run(uv_default_loop(), UV_RUN_NOWAIT);
        } else if (dice < 385) {
            n_failures += !sync_now(shelves[i]);
        } else if (dice < 392) {
            fill_disk(true);
        } else if (dice < 398) {
            recover();
        } else {
            fill_disk(false);
            close_all();
            REQUIRE(!memcmp(mirror, model, sizeof model),
                    "the replica differs");
            open_all();
            expect(model);
        }
    }
    fill_disk(false);
    close_all();
    cr_assert_gt(n_failures, 10);
}

Test(shelves, wait_for_the_replica_of_their_own_backend)
{
    open_all();
    struct buffer outcomes = {0};
    shelf_put(shelves[2], "a", 1, "", 0);
    cr_assert(!shelf_sync(shelves[3], note_outcome, &outcomes));
    cr_assert(shelf_sync(shelves[2], note_outcome, &outcomes));
    replica_confirm(store, "b", 1);
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    cr_assert(last_serial && !outcomes.size);

    struct error *error = error_new(0, "no quorum");
    replica_fail(store, "a", error);
    error_free(error);
    cr_assert(!sync_now(shelves[2]));

    replica_confirm(store, "a", last_serial);
    cr_assert(sync_now(shelves[2]));
    cr_assert_str_eq(buffer_string(&outcomes), "-");
    buffer_free(&outcomes);
    close_all();
}

Test(shelves, are_replaced_without_the_replica_hearing_of_it)
{
    open_all();
    for (size_t i = 0; i < N_SHELVES; i++) {
        shelf_put(shelves[i], "a", 1, "", 0);
    }
    struct shelf_change record = {.shelf = "xy", .value = cursor_over("12", 2)};
    cr_assert(!replica_import(store, "", &record, 1));
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    expect((content){[1][0] = 3, [2][3] = 1, [3][3] = 1});
    cr_assert(mirror[0][3] && !mirror[1][0]);

    memset(mirror, 0, sizeof mirror);
    cr_assert(!replica_export(store, "", mirror_change, NULL));
    cr_assert(!memcmp(mirror, (content){[1][0] = 3}, sizeof mirror));
    close_all();
}

static bool
keep_but_a(void *seen, const char *backend, const char *name)
{
    buffer_printf(seen, "%s/%s ", backend, name);
    return strcmp(backend, "a") != 0;
}

Test(shelves, are_listed_and_dropped)
{
    open_all();
    for (size_t i = 1; i < N_SHELVES; i++) {
        shelf_put(shelves[i], "a", 1, "", 0);
        shelf_put(shelves[i], "", 0, "", 0);
    }
    struct buffer seen = {0};
    cr_assert(!shelves_sift(store, "b", keep_but_a, &seen));
    cr_assert(!shelves_sift(store, NULL, keep_but_a, &seen));
    cr_assert_str_eq(buffer_string(&seen), "b/x /xy a/x b/x ");
    expect((content){[1] = {1, [3] = 1}, [3] = {1, [3] = 1}});
    buffer_free(&seen);
    close_all();
}

Test(shelves, hold_back_only_the_backend_that_floods)
{
    static const uint8_t large[SHELF_MAX_RECORD_SIZE];
    confirms_at_once = true;
    open_all();
    for (size_t i = 0; !shelf_is_congested(shelves[2]); i++) {
        REQUIRE(i < 100, "the queue has no bound");
        shelf_put(shelves[2], "", 0, large, sizeof large);
    }
    cr_assert(!shelf_is_congested(shelves[3]));
    cr_assert(sync_now(shelves[2]) && !shelf_is_congested(shelves[2]));
    close_all();
}

static void
block(uv_work_t *work)
{
    uv_sem_wait(work->data);
}

Test(shelves, do_not_wait_for_the_thread_pool)
{
    static uv_work_t works[8];
    uv_sem_t gate;
    uv_sem_init(&gate, 0);
    for (size_t i = 0; i < ARRAY_SIZE(works); i++) {
        works[i].data = &gate;
        uv_queue_work(uv_default_loop(), &works[i], block, NULL);
    }
    confirms_at_once = true;
    open_all();
    shelf_put(shelves[0], "", 0, "", 0);
    cr_assert(sync_now(shelves[0]));
    close_all();
    for (size_t i = 0; i < ARRAY_SIZE(works); i++) {
        uv_sem_post(&gate);
    }
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
}

Test(shelves, are_read_while_a_write_is_held_up)
{
    confirms_at_once = true;
    open_all();
    shelf_put(shelves[0], "a", 1, "", 0);
    cr_assert(sync_now(shelves[0]));

    sqlite3 *other;
    cr_assert(!sqlite3_open("store.sqlite", &other));
    cr_assert(!sqlite3_exec(other, "BEGIN IMMEDIATE", NULL, NULL, NULL));
    shelf_put(shelves[1], "a", 1, "", 0);
    uv_run(uv_default_loop(), UV_RUN_NOWAIT);

    /* A read that waited for the write would return when that had failed. */
    for (int i = 0; i < 50; i++) {
        expect((content){[0][3] = 1, [1][3] = 1});
    }
    sqlite3_close(other);
    cr_assert(sync_now(shelves[1]));
    close_all();
}
