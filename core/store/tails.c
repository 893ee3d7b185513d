#include "core/store/tails.h"

#include <stdio.h>

#include "core/base/ethernet.h"
#include "core/flow/text.h"
#include "core/store/private.h"

/* The columns of a query, and the parameters of a statement. */
enum {
    BACKEND = 1,
    ADDRESS,
    PORT,
    VLAN,
    NAME,
    ABSENT_SINCE
};
#define COLUMNS "backend, address, port, vlan, name, absent_since"

struct reading {
    const char *backend;
    stored_tail_vector *tails;
};

struct writing {
    struct store_job job;
    const char *backend; /* After 'tails'. */
    size_t n;
    struct stored_tail tails[];
};

static const char *
text_at(sqlite3_stmt *row, int column)
{
    const char *text = (const char *)sqlite3_column_text(row, column);
    return text ? text : "";
}

/* Any other spelling would make two keys for one tail. */
static bool
parse_address(const char *text, uint8_t address[ETH_ADDRESS_SIZE])
{
    uint8_t value[FIELD_MAX_SIZE] = {0};
    uint8_t mask[FIELD_MAX_SIZE];
    error_free(field_parse(FIELD_ETH_SRC, text, value, mask));
    memcpy(address, value, ETH_ADDRESS_SIZE);
    return !strcmp(text, ETH_ADDRESS_TEXT(address));
}

static struct error *
read_row(sqlite3_stmt *row, stored_tail_vector *tails)
{
    struct stored_tail tail = {
        .port = sqlite3_column_int64(row, PORT),
        .vlan = sqlite3_column_int(row, VLAN),
        .absent_since = sqlite3_column_int64(row, ABSENT_SINCE),
    };
    snprintf(tail.name, sizeof tail.name, "%s", text_at(row, NAME));
    if (!parse_address(text_at(row, ADDRESS), tail.address)) {
        return store_damaged("a tail's address is not like 0a:00:00:00:00:01");
    }
    VECTOR_PUSH(tails, tail);
    return NULL;
}

static struct error *
read_tails(sqlite3 *db, void *context)
{
    const struct reading *reading = context;
    sqlite3_stmt *query;
    if (sqlite3_prepare_v2(db,
                           "SELECT rowid, " COLUMNS " FROM tail"
                           " WHERE backend = ? ORDER BY port",
                           -1, &query, NULL)) {
        return store_sql_error(db);
    }
    sqlite3_bind_text(query, BACKEND, reading->backend, -1, SQLITE_STATIC);
    struct error *error = NULL;
    for (int status; !error && (status = sqlite3_step(query)) != SQLITE_DONE;) {
        error = status == SQLITE_ROW ? read_row(query, reading->tails)
                                     : store_sql_error(db);
    }
    sqlite3_finalize(query);
    return error;
}

struct error *
store_read_tails(struct store *store, const char *backend,
                 stored_tail_vector *tails)
{
    return store_read(store, read_tails, &(struct reading){backend, tails});
}

static bool
write_row(sqlite3_stmt *statement, const char *backend,
          const struct stored_tail *tail)
{
    const char *address = ETH_ADDRESS_TEXT(tail->address);
    sqlite3_reset(statement);
    sqlite3_bind_text(statement, BACKEND, backend, -1, SQLITE_STATIC);
    sqlite3_bind_text(statement, ADDRESS, address, -1, SQLITE_STATIC);
    if (tail->port) {
        sqlite3_bind_int64(statement, PORT, tail->port);
        sqlite3_bind_int(statement, VLAN, tail->vlan);
        sqlite3_bind_text(statement, NAME, tail->name, -1, SQLITE_STATIC);
        sqlite3_bind_int64(statement, ABSENT_SINCE, tail->absent_since);
    }
    return sqlite3_step(statement) == SQLITE_DONE;
}

static struct error *
write_tails(const struct store_job *job, sqlite3 *db)
{
    const struct writing *writing = CONTAINER_OF(job, struct writing, job);
    sqlite3_stmt *put = NULL;
    sqlite3_stmt *forget = NULL;
    bool ok = !sqlite3_prepare_v2(db,
                                  "INSERT OR REPLACE INTO tail (" COLUMNS ")"
                                  " VALUES (?, ?, ?, ?, ?, nullif(?, 0))",
                                  -1, &put, NULL) &&
              !sqlite3_prepare_v2(
                  db, "DELETE FROM tail WHERE backend = ? AND address = ?", -1,
                  &forget, NULL);
    for (size_t i = 0; ok && i < writing->n; i++) {
        const struct stored_tail *tail = &writing->tails[i];
        ok = write_row(tail->port ? put : forget, writing->backend, tail);
    }
    struct error *error = ok ? NULL : store_sql_error(db);
    sqlite3_finalize(put);
    sqlite3_finalize(forget);
    return error;
}

void
store_write_tails(struct store *store, const char *backend,
                  const struct stored_tail *tails, size_t n,
                  store_done_function *done, void *context)
{
    size_t name_size = strlen(backend) + 1;
    struct writing *writing =
        xmalloc(sizeof *writing + n * sizeof *tails + name_size);
    writing->job = (struct store_job){
        .write = write_tails, .done = done, .context = context};
    writing->backend = memcpy(&writing->tails[n], backend, name_size);
    writing->n = n;
    memcpy(writing->tails, tails, n * sizeof *tails);
    store_submit(store, &writing->job);
}
