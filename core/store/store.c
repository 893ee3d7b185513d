#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <uv.h>

#include "core/store/private.h"

#define STORE_FILE "store.sqlite"
#define LOCK_FILE "store.lock"

struct store {
    struct list node;
    char *folder; /* Its real path. */
    char *path;
    unsigned n_users;
    int lock;

    /* Guards 'db', and the outcome of each job. */
    uv_mutex_t mutex;
    sqlite3 *db;

    /* While 'busy', the thread pool has 'batch', and the store is not freed. */
    bool busy;
    uv_work_t work;
    struct list batch;
    struct list waiting;
};

static struct list stores = {&stores, &stores};

/* Writing. */

static struct error *
write_together(sqlite3 *db, struct list *jobs)
{
    RETURN_IF_ERROR(store_sql_run(db, "BEGIN IMMEDIATE"));
    LIST_FOR_EACH (job, struct store_job, node, jobs) {
        RETURN_IF_ERROR(job->written ? NULL : job->write(job, db));
    }
    return store_sql_run(db, "COMMIT");
}

static void
write_jobs(struct store *store, struct list *jobs)
{
    uv_mutex_lock(&store->mutex);
    if (!list_is_empty(jobs) &&
        !CONTAINER_OF(jobs->previous, struct store_job, node)->written) {
        struct error *error =
            error_prefix(write_together(store->db, jobs), "%s", store->path);
        if (error) {
            error_free(store_sql_run(store->db, "ROLLBACK"));
        }
        LIST_FOR_EACH (job, struct store_job, node, jobs) {
            if (!job->written) {
                job->written = true;
                job->error = error ? error_clone(error) : NULL;
            }
        }
        error_free(error);
    }
    uv_mutex_unlock(&store->mutex);
}

/* Afterwards the thread pool has nothing to do with the database. */
static void
flush(struct store *store)
{
    write_jobs(store, &store->batch);
    write_jobs(store, &store->waiting);
}

static void
store_free(struct store *store)
{
    uv_mutex_destroy(&store->mutex);
    free(store->folder);
    free(store->path);
    free(store);
}

static void
on_work(uv_work_t *work)
{
    struct store *store = CONTAINER_OF(work, struct store, work);
    write_jobs(store, &store->batch);
}

static void start_batch(struct store *);

static void
on_worked(uv_work_t *work, int status)
{
    struct store *store = CONTAINER_OF(work, struct store, work);
    for (struct list *node; (node = list_pop_front(&store->batch));) {
        struct store_job *job = CONTAINER_OF(node, struct store_job, node);
        if (job->done) {
            job->done(job->context, job->error);
        }
        error_free(job->error);
        free(job);
    }
    store->busy = false;
    if (!list_is_empty(&store->waiting)) {
        start_batch(store);
    } else if (!store->n_users) {
        store_free(store);
    }
}

static void
start_batch(struct store *store)
{
    for (struct list *node; (node = list_pop_front(&store->waiting));) {
        list_push_back(&store->batch, node);
    }
    store->busy = true;
    uv_queue_work(uv_default_loop(), &store->work, on_work, on_worked);
}

void
store_submit(struct store *store, struct store_job *job)
{
    list_push_back(&store->waiting, &job->node);
    if (!store->busy) {
        start_batch(store);
    }
}

struct error *
store_read(struct store *store, struct error *(*read)(sqlite3 *, void *),
           void *context)
{
    flush(store);
    return error_prefix(read(store->db, context), "%s", store->path);
}

/* Opening and closing. */

static struct error *
system_error(const char *path)
{
    return error_new(0, "%s: %s", path, strerror(errno));
}

/* Makes its parents too. What fails here shows when the folder is used. */
static int
make_folder(const char *folder)
{
    char *parent = xstrdup(folder);
    for (char *slash = parent; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(parent, S_IRWXU | S_IRWXG | S_IRWXO);
        *slash = '/';
    }
    free(parent);
    return mkdir(folder, S_IRWXU) && errno != EEXIST ? -1 : 0;
}

/* The lock is not SQLite's own, so that others can still read the store. */
static struct error *
take_lock(struct store *store)
{
    char *path = xasprintf("%s/" LOCK_FILE, store->folder);
    struct error *error = NULL;
    store->lock = open(path, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (store->lock < 0 || flock(store->lock, LOCK_EX | LOCK_NB)) {
        error =
            errno == EWOULDBLOCK
                ? error_new(0,
                            "%s: another halvisor is using this folder; give "
                            "each a \"state_dir\" of its own",
                            store->folder)
                : system_error(path);
    }
    free(path);
    return error;
}

/* Takes 'folder'. */
static struct error *
store_new(char *folder, struct store **result)
{
    struct store *store = xzalloc(sizeof *store);
    store->folder = folder;
    store->path = xasprintf("%s/" STORE_FILE, folder);
    store->n_users = 1;
    uv_mutex_init(&store->mutex);
    list_init(&store->batch);
    list_init(&store->waiting);
    list_push_back(&stores, &store->node);

    struct error *error = take_lock(store);
    if (!error) {
        error = error_prefix(store_format_open(store->path, &store->db), "%s",
                             store->path);
    }
    if (error) {
        store_close(store, NULL);
        return error;
    }
    *result = store;
    return NULL;
}

struct error *
store_open(const char *folder, struct store **result)
{
    char *real = make_folder(folder) ? NULL : realpath(folder, NULL);
    if (!real) {
        return system_error(folder);
    }
    LIST_FOR_EACH (store, struct store, node, &stores) {
        if (!strcmp(store->folder, real)) {
            free(real);
            store->n_users++;
            *result = store;
            return NULL;
        }
    }
    return store_new(real, result);
}

static void
cancel_callbacks(struct list *jobs, const void *context)
{
    LIST_FOR_EACH (job, struct store_job, node, jobs) {
        if (job->context == context) {
            job->done = NULL;
        }
    }
}

void
store_close(struct store *store, const void *context)
{
    if (!store) {
        return;
    }
    flush(store);
    cancel_callbacks(&store->batch, context);
    cancel_callbacks(&store->waiting, context);
    if (--store->n_users) {
        return;
    }
    list_remove(&store->node);
    sqlite3_close(store->db);
    if (store->lock >= 0) {
        close(store->lock);
    }
    if (!store->busy) {
        store_free(store);
    }
}
