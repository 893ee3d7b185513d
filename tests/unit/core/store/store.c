#include <criterion/criterion.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>
#include <uv.h>

#include "core/base/buffer.h"
#include "core/base/timer.h"
#include "core/store/tails.h"
#include "tests/unit/core/store/support.h"

#define PATH "store.sqlite"

static struct buffer fixture;
static stored_tail_vector tails;

static struct buffer
read_file(const char *path)
{
    struct buffer content = {0};
    FILE *file = fopen(path, "rb");
    cr_assert(file, "%s", path);
    for (int c; (c = getc(file)) != EOF;) {
        buffer_put_u8(&content, c);
    }
    fclose(file);
    return content;
}

static void
set_up(void)
{
    char *path = xasprintf("%.*sformat-1.sql",
                           (int)(sizeof __FILE__ - sizeof "store.c"), __FILE__);
    fixture = read_file(path);
    free(path);
    enter_test_folder();
}

static void
tear_down(void)
{
    leave_test_folder();
    buffer_free(&fixture);
    VECTOR_FREE(&tails);
}

TestSuite(store, .init = set_up, .fini = tear_down);

static int
append_row(void *text, int n, char **values, char **names)
{
    for (int i = 0; i < n; i++) {
        buffer_printf(text, "%s|", values[i] ? values[i] : "NULL");
    }
    return 0;
}

/* Leaves any log unmerged, as a process that was killed would. */
static char *
query(const char *path, const char *script)
{
    struct buffer text = {0};
    sqlite3 *db;
    cr_assert(!sqlite3_open(path, &db));
    sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    cr_assert(!sqlite3_exec(db, script, append_row, &text, NULL), "%s",
              sqlite3_errmsg(db));
    sqlite3_close(db);
    return buffer_steal_string(&text);
}

static void
install_fixture(const char *change)
{
    unlink(PATH);
    free(query(PATH, buffer_string(&fixture)));
    free(query(PATH, change));
}

static size_t
read_back(struct store *store, const char *backend)
{
    tails.n = 0;
    cr_assert(!store_read_tails(store, backend, &tails));
    return tails.n;
}

static void
expect_refusal(const char *cause)
{
    struct buffer before = read_file(PATH);
    struct store *store = NULL;
    struct error *error = store_open(".", &store);
    if (!error) {
        error = store_read_tails(store, "pon", &tails);
    }
    store_close(store, NULL);
    cr_assert(error && error->code != STORE_UNAVAILABLE, "%s", cause);
    cr_assert(strstr(error->reason, test_folder) &&
                  strstr(error->reason, cause),
              "%s", error->reason);
    error_free(error);

    struct buffer after = read_file(PATH);
    cr_assert(before.size == after.size &&
              (!after.size || !memcmp(before.data, after.data, after.size)));
    buffer_free(&before);
    buffer_free(&after);
}

static void
put(struct store *store, uint8_t id, uint32_t port, uint16_t vlan,
    struct buffer *outcomes)
{
    struct stored_tail tail = {
        .address = {2, [5] = id}, .port = port, .vlan = vlan};
    store_write_tails(store, "pon", &tail, 1, note_outcome, outcomes);
}

Test(store, opens_format_1_whole)
{
    install_fixture("");
    struct store *store = must_open(".");
    cr_assert_eq(read_back(store, "pon"), 2);
    const struct stored_tail *first = &tails.items[0];
    const struct stored_tail *last = &tails.items[1];
    cr_assert(first->port == 1 && first->vlan == 1 && !first->absent_since);
    cr_assert_eq(load_be(first->address, 6), 0x0a0000000001);
    cr_assert_str_eq(first->name, "EPON0/1:1");
    cr_assert(last->port == PORT_MAX && last->vlan == 4094 && !last->name[0]);
    cr_assert_eq(load_be(last->address, 6), 0xfeffffffffff);
    cr_assert_eq(last->absent_since, 4102444800);
    cr_assert_eq(read_back(store, "câble"), 1);
    cr_assert_str_eq(tails.items[0].name, "it's \"15\" bytes");
    store_close(store, NULL);
}

Test(store, a_new_store_is_like_an_old_one_that_was_opened)
{
    static const char everything[] =
        "PRAGMA application_id; PRAGMA user_version; SELECT name, sql FROM "
        "sqlite_schema;"
        "SELECT * FROM tail WHERE backend = 'pon' ORDER BY port";
    install_fixture("");
    struct store *old = must_open(".");
    struct store *new = must_open("a/b");
    struct buffer outcomes = {0};
    size_t n = read_back(old, "pon");
    store_write_tails(new, "pon", tails.items, n, note_outcome, &outcomes);
    store_close(new, &outcomes);
    store_close(old, NULL);

    char *expected = query(PATH, everything);
    char *found = query("a/b/" PATH, everything);
    cr_assert_str_eq(found, expected);
    free(expected);
    free(found);
}

Test(store, tails_can_be_edited_by_hand)
{
    install_fixture("");
    store_close(must_open("."), NULL);
    free(query(PATH, "DELETE FROM tail WHERE port > 1;"
                     "UPDATE tail SET vlan = 7 WHERE backend = 'pon'"));
    struct store *store = must_open(".");
    cr_assert(read_back(store, "pon") == 1 && tails.items[0].vlan == 7);
    cr_assert_str_eq(tails.items[0].name, "EPON0/1:1");
    store_close(store, NULL);

    free(query(PATH, "INSERT INTO tail VALUES"
                     " ('pon', '02:00:00:00:00:01', 2, 7, '', NULL)"));
    expect_refusal("the same port or VLAN");
}

Test(store, tells_a_folder_that_cannot_be_used_from_a_fault)
{
    struct store *store;
    close(open("file", O_CREAT | O_WRONLY, S_IRUSR));
    fill_disk(true);
    struct error *full = store_open(".", &store);
    fill_disk(false);
    struct error *blocked = store_open("file/state", &store);
    cr_assert(full && full->code == STORE_UNAVAILABLE);
    cr_assert(blocked && blocked->code == STORE_UNAVAILABLE);
    error_free(full);
    error_free(blocked);
    store_close(must_open("."), NULL);
}

Test(store, writes_in_order_and_is_shared)
{
    struct store *store = must_open(".");
    struct store *other = must_open(test_folder);
    struct buffer outcomes = {0};
    struct buffer cancelled = {0};
    put(store, 1, 101, 11, &outcomes);
    put(store, 2, 102, 12, &outcomes);
    put(store, 3, 103, 13, &outcomes);
    put(other, 4, 104, 11, &cancelled); /* Takes the VLAN of the first. */
    put(store, 2, 0, 0, &outcomes);
    store_close(other, &cancelled);
    cr_assert_eq(outcomes.size, 0);

    cr_assert_eq(read_back(store, "pon"), 2);
    cr_assert(tails.items[0].port == 103 && tails.items[1].port == 104);
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    cr_assert_str_eq(buffer_string(&outcomes), "++++");
    cr_assert_eq(cancelled.size, 0);
    store_close(store, &outcomes);
    buffer_free(&outcomes);
}

Test(store, reports_a_full_disk_and_recovers)
{
    struct store *store = must_open(".");
    struct buffer outcomes = {0};
    fill_disk(true);
    put(store, 1, 101, 11, &outcomes);
    while (!outcomes.size) {
        uv_run(uv_default_loop(), UV_RUN_ONCE);
    }
    fill_disk(false);
    while (store_trouble(store)) {
        time_warp(MS_PER_SECOND);
        uv_run(uv_default_loop(), UV_RUN_ONCE);
    }
    put(store, 2, 102, 12, &outcomes);
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);

    cr_assert_str_eq(buffer_string(&outcomes), "-+");
    char *ports = query(PATH, "SELECT port FROM tail ORDER BY port");
    cr_assert_str_eq(ports, "101|102|");
    free(ports);
    store_close(store, &outcomes);
    buffer_free(&outcomes);
}

Test(store, refuses_a_newer_one)
{
    install_fixture("PRAGMA journal_mode = WAL; PRAGMA user_version = 1000");
    expect_refusal("format 1000");
}

Test(store, refuses_a_damaged_one)
{
    static const char *const changes[] = {
        "PRAGMA application_id = 1",
        "DROP TABLE tail",
        "UPDATE tail SET address = upper(address)",
        "PRAGMA ignore_check_constraints = 1; UPDATE tail SET vlan = vlan + 1",
    };
    for (size_t i = 0; i < ARRAY_SIZE(changes); i++) {
        install_fixture(changes[i]);
        expect_refusal("damaged");
    }

    static const off_t sizes[] = {0, 1, 100, 4096, 10000};
    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        install_fixture("");
        cr_assert(!truncate(PATH, sizes[i]));
        expect_refusal("damaged");
    }
}

Test(store, refuses_one_that_is_in_use)
{
    store_close(must_open("."), NULL);
    int lock = open("store.lock", O_RDWR);
    cr_assert(!flock(lock, LOCK_EX | LOCK_NB));
    expect_refusal("another halvisor");
    close(lock);
}
