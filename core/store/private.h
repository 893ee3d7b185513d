/* What the files of the store share. */
#pragma once

#include <sqlite3.h>

#include "core/base/hmap.h"
#include "core/base/list.h"
#include "core/base/timer.h"
#include "core/store/replica.h"
#include "core/store/tails.h"

/* How far the changes to one backend's shelves have got. */
struct store_account {
    struct hmap_node node;
    char *backend;
    size_t n_unwritten_bytes;

    /* Serial numbers. */
    uint64_t last_change;
    uint64_t last_for_replica;
    uint64_t confirmed;

    struct error *replica_trouble;
    stored_tail_vector tails; /* What its shelf of tails holds. */
};

/* A change on its way to the disk, in one allocation with its bytes. */
struct store_edit {
    struct shelf_change change;
    struct store_account *account; /* NULL in a copy. */
    size_t size;
    size_t rank; /* For sorting. */
    bool relaxed;
    bool for_replica;
};

typedef VECTOR(struct store_edit *) store_edit_vector;

struct store {
    struct list node;
    char *folder; /* Its real path. */
    char *path;
    unsigned n_users;
    int lock;

    struct store_writer *writer;
    struct replica *replica;
    struct hmap accounts;
    struct list waiters;

    /* An edit passes through these in turn. The writer reads the last. */
    store_edit_vector fresh;
    store_edit_vector waiting;
    store_edit_vector writing;

    /* Each turn's edits share a serial number. These are the last to have left
     * 'fresh', to have entered 'writing', and to have been written. */
    uint64_t sealed, started, written;

    struct error *trouble;
    struct timer seal_timer, retry_timer, answer_timer;
};

/* format.c */

/* Makes the file if there is none, checks it, and brings it to today's format.
 */
struct error *store_format_open(const char *path, sqlite3 **) MUST_USE;

/* Why the last call on 'db' failed. */
struct error *store_sql_error(sqlite3 *db) NEVER_NULL MUST_USE;
struct error *store_sql_run(sqlite3 *db, const char *script) MUST_USE;

/* edits.c */

struct store_edit *store_edit_new(const struct shelf_change *);
void store_edit_free(struct store_edit *);
void store_edits_free(store_edit_vector *);

/* Appends those of 'from', and leaves that empty. */
void store_edits_move(store_edit_vector *to, store_edit_vector *from);

/* Frees the edits that later ones undo, and sorts the rest by backend, shelf
 * and key. Made together, they have the same effect as before. */
void store_edits_squash(store_edit_vector *);

/* writer.c: the thread, and all use of the open database. */

/* Takes 'db'. Calls 'done' from the loop after each store_writer_write(), with
 * an error that it then owns. */
struct store_writer *store_writer_new(sqlite3 *db,
                                      void (*done)(void *, struct error *),
                                      void *context);

/* Writes the edits in one transaction. They must not change meanwhile. */
void store_writer_write(struct store_writer *, const store_edit_vector *);

/* Ends the thread, writes 'last' and frees the writer, without a callback. */
struct error *store_writer_finish(struct store_writer *,
                                  const store_edit_vector *last) MUST_USE;

/* Appends a put for each record on the disk, as store_gather() selects them. */
struct error *store_writer_read(struct store_writer *, const char *backend,
                                const char *shelf, bool with_values,
                                store_edit_vector *) MUST_USE;

/* queue.c */

void store_queue_start(struct store *, sqlite3 *);
void store_queue_stop(struct store *);

struct store_account *store_account(struct store *, const char *backend);

/* Copies the change. The result is there to set its flags. */
struct store_edit *store_submit(struct store *, struct store_account *,
                                const struct shelf_change *);

bool store_is_safe(const struct store *, const struct store_account *);

/* Calls 'done' about the changes so far, unless 'owner' cancels it. */
void store_wait(struct store *, struct store_account *, const void *owner,
                store_done_function *done, void *context);
void store_cancel(struct store *, const void *owner);

/* Looks, in the next turn, for those who need wait no longer. */
void store_answer_soon(struct store *);

/* Fills in a sorted put for each record, as the changes so far leave them. A
 * name that is NULL stands for all. Blocks. */
struct error *store_gather(struct store *, const char *backend,
                           const char *shelf, bool with_values,
                           store_edit_vector *) MUST_USE;
