#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/store/private.h"

#define STORE_FILE "store.sqlite"
#define LOCK_FILE "store.lock"

static struct list stores = {&stores, &stores};

static struct error *
system_error(const char *path)
{
    return error_new(STORE_UNAVAILABLE, "%s: %s", path, strerror(errno));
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

static void
store_free(struct store *store)
{
    if (store->lock >= 0) {
        close(store->lock);
    }
    free(store->folder);
    free(store->path);
    free(store);
}

/* Takes 'folder'. */
static struct error *
store_new(char *folder, struct store **result)
{
    struct store *store = xzalloc(sizeof *store);
    store->folder = folder;
    store->path = xasprintf("%s/" STORE_FILE, folder);
    store->n_users = 1;

    /* A limit on the size of files is one more kind of full disk. */
    (void)signal(SIGXFSZ, SIG_IGN);

    sqlite3 *db = NULL;
    struct error *error = take_lock(store);
    if (!error) {
        error = error_prefix(store_format_open(store->path, &db), "%s",
                             store->path);
    }
    if (error) {
        store_free(store);
        return error;
    }
    store_queue_start(store, db);
    list_push_back(&stores, &store->node);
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

void
store_close(struct store *store, const void *context)
{
    if (!store) {
        return;
    }
    store_cancel(store, context);
    if (!--store->n_users) {
        list_remove(&store->node);
        store_queue_stop(store);
        store_free(store);
    }
}

const struct error *
store_trouble(const struct store *store)
{
    return store ? store->trouble : NULL;
}
