#include <uv.h>

#include "core/store/private.h"

/* How long a relaxed change may stay off the disk, in nanoseconds. */
#define RELAXED_TIME UINT64_C(1000000000)

/* The parameters of statements. */
enum {
    BACKEND = 1,
    SHELF,
    KEY,
    VALUE
};

/* The statements that follow those for changes. */
enum {
    BEGIN = SHELF_CLEAR + 1,
    COMMIT
};

/* A row is updated in place, which spares the index a write. */
static const char *const scripts[] = {
    [SHELF_PUT] =
        ("INSERT INTO record VALUES (?1, ?2, ?3, checksum_of(?3, ?4), ?4)"
         " ON CONFLICT DO UPDATE SET checksum = excluded.checksum, value = ?4"),
    [SHELF_DELETE] =
        "DELETE FROM record WHERE backend = ? AND shelf = ? AND key = ?",
    [SHELF_CLEAR] = "DELETE FROM record WHERE backend = ? AND shelf = ?",
    [BEGIN] = "BEGIN IMMEDIATE",
    [COMMIT] = "COMMIT",
};

struct store_writer {
    uv_thread_t thread;
    uv_async_t finished; /* Keeps the loop alive only during a write. */
    void (*done)(void *, struct error *);
    void *context;
    char *path;

    uv_mutex_t db_mutex; /* For the members up to the next mutex. */
    sqlite3 *db;
    sqlite3_stmt *statements[ARRAY_SIZE(scripts)];
    bool relaxed;

    uv_mutex_t mutex; /* For the rest. It is never held for long. */
    uv_cond_t wake;
    const store_edit_vector *job;
    struct error *outcome;
    bool stopping;
};

static struct error *
prepare(struct store_writer *writer, size_t index)
{
    sqlite3_stmt **slot = &writer->statements[index];
    return !*slot && sqlite3_prepare_v2(writer->db, scripts[index], -1, slot,
                                        NULL)
               ? store_sql_error(writer->db)
               : NULL;
}

static struct error *
execute(struct store_writer *writer, size_t index)
{
    RETURN_IF_ERROR(prepare(writer, index));
    sqlite3_stmt *statement = writer->statements[index];
    struct error *error = sqlite3_step(statement) == SQLITE_DONE
                              ? NULL
                              : store_sql_error(writer->db);
    sqlite3_reset(statement);
    return error;
}

static struct error *
write_change(struct store_writer *writer, const struct shelf_change *change)
{
    RETURN_IF_ERROR(prepare(writer, change->operation));
    sqlite3_stmt *statement = writer->statements[change->operation];
    sqlite3_bind_text(statement, BACKEND, change->backend, -1, SQLITE_STATIC);
    sqlite3_bind_text(statement, SHELF, change->shelf, -1, SQLITE_STATIC);
    if (change->operation != SHELF_CLEAR) {
        sqlite3_bind_blob64(statement, KEY, change->key.data, change->key.left,
                            SQLITE_STATIC);
    }
    if (change->operation == SHELF_PUT) {
        sqlite3_bind_blob64(statement, VALUE, change->value.data,
                            change->value.left, SQLITE_STATIC);
    }
    return execute(writer, change->operation);
}

static struct error *
write_together(struct store_writer *writer, const store_edit_vector *edits)
{
    bool relaxed = true;
    VECTOR_FOR_EACH (edit, edits) {
        relaxed &= (*edit)->relaxed;
    }
    if (relaxed != writer->relaxed) {
        RETURN_IF_ERROR(
            store_sql_run(writer->db, relaxed ? "PRAGMA synchronous = NORMAL"
                                              : "PRAGMA synchronous = EXTRA"));
        writer->relaxed = relaxed;
    }
    RETURN_IF_ERROR(execute(writer, BEGIN));
    VECTOR_FOR_EACH (edit, edits) {
        RETURN_IF_ERROR(write_change(writer, &(*edit)->change));
    }
    return execute(writer, COMMIT);
}

/* Moves the log into the file. That puts both on the disk, and lets the log use
 * its room again. A failure shows in the next write. */
static void
checkpoint(struct store_writer *writer)
{
    uv_mutex_lock(&writer->db_mutex);
    sqlite3_wal_checkpoint(writer->db, NULL);
    uv_mutex_unlock(&writer->db_mutex);
}

static struct error *
write_or_undo(struct store_writer *writer, const store_edit_vector *edits)
{
    uv_mutex_lock(&writer->db_mutex);
    struct error *error = write_together(writer, edits);
    if (error) {
        error_free(store_sql_run(writer->db, "ROLLBACK"));
    }
    uv_mutex_unlock(&writer->db_mutex);
    return error;
}

static void
run(void *writer_)
{
    struct store_writer *writer = writer_;
    uint64_t checkpoint_due = 0;
    uv_mutex_lock(&writer->mutex);
    while (!writer->stopping) {
        uint64_t now = uv_hrtime();
        const store_edit_vector *job = writer->job;
        if (checkpoint_due && now >= checkpoint_due) {
            uv_mutex_unlock(&writer->mutex);
            checkpoint(writer);
            checkpoint_due = 0;
            uv_mutex_lock(&writer->mutex);
        } else if (job) {
            uv_mutex_unlock(&writer->mutex);
            struct error *error = write_or_undo(writer, job);
            if (!checkpoint_due) {
                checkpoint_due = now + RELAXED_TIME;
            }
            uv_mutex_lock(&writer->mutex);
            writer->job = NULL;
            writer->outcome = error;
            uv_async_send(&writer->finished);
        } else if (checkpoint_due) {
            uv_cond_timedwait(&writer->wake, &writer->mutex,
                              checkpoint_due - now);
        } else {
            uv_cond_wait(&writer->wake, &writer->mutex);
        }
    }
    uv_mutex_unlock(&writer->mutex);
}

static void
on_finished(uv_async_t *handle)
{
    struct store_writer *writer = handle->data;
    uv_mutex_lock(&writer->mutex);
    struct error *error = writer->outcome;
    writer->outcome = NULL;
    uv_mutex_unlock(&writer->mutex);
    uv_unref((uv_handle_t *)handle);
    writer->done(writer->context, error);
}

struct store_writer *
store_writer_new(sqlite3 *db, void (*done)(void *, struct error *),
                 void *context)
{
    struct store_writer *writer = xmalloc(sizeof *writer);
    *writer = (struct store_writer){
        .db = db,
        .done = done,
        .context = context,
        .path = xstrdup(sqlite3_db_filename(db, "main")),
    };
    if (uv_mutex_init(&writer->db_mutex) || uv_mutex_init(&writer->mutex) ||
        uv_cond_init(&writer->wake) ||
        uv_async_init(uv_default_loop(), &writer->finished, on_finished) ||
        uv_thread_create(&writer->thread, run, writer)) {
        out_of_memory();
    }
    writer->finished.data = writer;
    uv_unref((uv_handle_t *)&writer->finished);
    return writer;
}

void
store_writer_write(struct store_writer *writer, const store_edit_vector *edits)
{
    uv_ref((uv_handle_t *)&writer->finished);
    uv_mutex_lock(&writer->mutex);
    writer->job = edits;
    uv_mutex_unlock(&writer->mutex);
    uv_cond_signal(&writer->wake);
}

static void
on_closed(uv_handle_t *handle)
{
    free(handle->data);
}

struct error *
store_writer_finish(struct store_writer *writer, const store_edit_vector *last)
{
    uv_mutex_lock(&writer->mutex);
    writer->stopping = true;
    uv_mutex_unlock(&writer->mutex);
    uv_cond_signal(&writer->wake);
    uv_thread_join(&writer->thread);

    struct error *error = last->n ? write_or_undo(writer, last) : NULL;
    for (size_t i = 0; i < ARRAY_SIZE(scripts); i++) {
        sqlite3_finalize(writer->statements[i]);
    }
    sqlite3_close(writer->db);
    free(writer->path);
    error_free(writer->outcome);
    uv_cond_destroy(&writer->wake);
    uv_mutex_destroy(&writer->mutex);
    uv_mutex_destroy(&writer->db_mutex);
    uv_close((uv_handle_t *)&writer->finished, on_closed);
    return error;
}

static struct cursor
blob_at(sqlite3_stmt *row, int column)
{
    const void *data = sqlite3_column_blob(row, column);
    return cursor_over(data, sqlite3_column_bytes(row, column));
}

static const char *
text_at(sqlite3_stmt *row, int column)
{
    const char *text = (const char *)sqlite3_column_text(row, column);
    return text ? text : "";
}

static struct error *
read_records(sqlite3 *db, const char *backend, const char *shelf,
             bool with_values, store_edit_vector *edits)
{
    char *script = xasprintf(
        "SELECT 0, backend, shelf, key, %s FROM record WHERE %s AND %s",
        with_values ? "value" : "NULL", backend ? "backend = ?1" : "?1 IS NULL",
        shelf ? "shelf = ?2" : "?2 IS NULL");
    sqlite3_stmt *query;
    int status = sqlite3_prepare_v2(db, script, -1, &query, NULL);
    if (!status) {
        sqlite3_bind_text(query, BACKEND, backend, -1, SQLITE_STATIC);
        sqlite3_bind_text(query, SHELF, shelf, -1, SQLITE_STATIC);
        while ((status = sqlite3_step(query)) == SQLITE_ROW) {
            struct shelf_change put = {
                SHELF_PUT, text_at(query, BACKEND), text_at(query, SHELF),
                blob_at(query, KEY), blob_at(query, VALUE)};
            VECTOR_PUSH(edits, store_edit_new(&put));
        }
    }
    struct error *error = status == SQLITE_DONE ? NULL : store_sql_error(db);
    sqlite3_finalize(query);
    free(script);
    return error;
}

/* The thread may be waiting for the disk, which the loop should not. Returns
 * false, with nothing read, if a second connection is not to be had. */
static bool
read_beside(const char *path, const char *backend, const char *shelf,
            bool with_values, store_edit_vector *edits)
{
    sqlite3 *db;
    store_edit_vector found = {0};
    struct error *error =
        sqlite3_open_v2(path, &db, SQLITE_OPEN_READONLY, NULL)
            ? store_sql_error(db)
            : read_records(db, backend, shelf, with_values, &found);
    sqlite3_close(db);
    if (error) {
        error_free(error);
        store_edits_free(&found);
        return false;
    }
    store_edits_move(edits, &found);
    return true;
}

struct error *
store_writer_read(struct store_writer *writer, const char *backend,
                  const char *shelf, bool with_values, store_edit_vector *edits)
{
    if (uv_mutex_trylock(&writer->db_mutex)) {
        if (read_beside(writer->path, backend, shelf, with_values, edits)) {
            return NULL;
        }
        uv_mutex_lock(&writer->db_mutex);
    }
    struct error *error =
        read_records(writer->db, backend, shelf, with_values, edits);
    uv_mutex_unlock(&writer->db_mutex);
    return error;
}
