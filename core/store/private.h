/* What the files of the store share. */
#pragma once

#include <sqlite3.h>

#include "core/base/list.h"
#include "core/store/store.h"

/* format.c */

/* Makes the file if there is none, checks it, and brings it to today's format.
 */
struct error *store_format_open(const char *path, sqlite3 **) MUST_USE;

struct error *store_damaged(const char *how) NEVER_NULL MUST_USE;

/* Why the last call on 'db' failed. */
struct error *store_sql_error(sqlite3 *db) NEVER_NULL MUST_USE;
struct error *store_sql_run(sqlite3 *db, const char *script) MUST_USE;

/* store.c */

/* The start of one allocation that holds all that is to be written. */
struct store_job {
    /* Runs on another thread, inside a transaction. */
    struct error *(*write)(const struct store_job *, sqlite3 *);
    store_done_function *done;
    void *context;

    struct list node;
    bool written;
    struct error *error;
};

/* Takes the job. */
void store_submit(struct store *, struct store_job *);

/* Makes all writes that are due, and then calls 'read'. This blocks, so it is
 * for setting up. */
struct error *store_read(struct store *,
                         struct error *(*read)(sqlite3 *, void *),
                         void *context) MUST_USE;
