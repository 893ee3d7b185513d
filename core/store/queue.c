/* The way of changes to the disk and the replica, and those who wait for it. */
#include "core/base/hash.h"
#include "core/base/log.h"
#include "core/store/private.h"

#define RETRY_DELAY MS_PER_SECOND

struct waiter {
    struct list node;
    struct store_account *account;
    uint64_t for_disk, for_replica; /* Serial numbers. */
    const void *owner;
    store_done_function *done;
    void *context;
};

struct store_account *
store_account(struct store *store, const char *backend)
{
    uint32_t hash = hash_bytes(backend, strlen(backend), 0);
    HMAP_SEARCH (account, struct store_account, node, hash, &store->accounts) {
        if (!strcmp(account->backend, backend)) {
            return account;
        }
    }
    struct store_account *account = xzalloc(sizeof *account);
    account->backend = xstrdup(backend);
    hmap_insert(&store->accounts, &account->node, hash);
    return account;
}

/* Waiting. */

bool
store_is_safe(const struct store *store, const struct store_account *account)
{
    return account->last_change <= store->written &&
           account->last_for_replica <= account->confirmed;
}

static bool
has_answer(const struct store *store, const struct waiter *waiter,
           const struct error **error)
{
    bool is_written = waiter->for_disk <= store->written;
    bool is_confirmed = waiter->for_replica <= waiter->account->confirmed;
    *error = is_written ? NULL : store->trouble;
    if (!*error && !is_confirmed) {
        *error = waiter->account->replica_trouble;
    }
    return *error || (is_written && is_confirmed);
}

/* A callback may cancel any waiter, add one, or close the store. */
static void
answer(struct store *store)
{
    struct list *waiters = &store->waiters;
    struct waiter place = {.owner = &place};
    struct waiter end = {.owner = &end};
    list_push_back(waiters, &end.node);
    list_push_back(waiters->next, &place.node);
    store->n_users++;
    while (place.node.next != &end.node) {
        struct waiter *waiter =
            CONTAINER_OF(place.node.next, struct waiter, node);
        list_remove(&waiter->node);
        const struct error *cause;
        if (has_answer(store, waiter, &cause)) {
            struct error *error = cause ? error_clone(cause) : NULL;
            waiter->done(waiter->context, error);
            error_free(error);
            free(waiter);
        } else {
            list_push_back(&place.node, &waiter->node);
        }
    }
    list_remove(&place.node);
    list_remove(&end.node);
    store_close(store, store);
}

static void
on_answer_timer(struct timer *timer)
{
    answer(CONTAINER_OF(timer, struct store, answer_timer));
}

void
store_answer_soon(struct store *store)
{
    if (!timer_is_running(&store->answer_timer)) {
        timer_start(&store->answer_timer, 0, on_answer_timer);
    }
}

void
store_wait(struct store *store, struct store_account *account,
           const void *owner, store_done_function *done, void *context)
{
    struct waiter *waiter = xmalloc(sizeof *waiter);
    *waiter = (struct waiter){
        .account = account,
        .for_disk = account->last_change,
        .for_replica = account->last_for_replica,
        .owner = owner,
        .done = done,
        .context = context,
    };
    list_push_back(&store->waiters, &waiter->node);
    const struct error *error;
    if (has_answer(store, waiter, &error)) {
        store_answer_soon(store);
    }
}

void
store_cancel(struct store *store, const void *owner)
{
    LIST_FOR_EACH (waiter, struct waiter, node, &store->waiters) {
        if (waiter->owner == owner) {
            list_remove(&waiter->node);
            free(waiter);
        }
    }
}

/* Writing. */

static void
start_writing(struct store *store)
{
    if (store->waiting.n && !store->writing.n &&
        !timer_is_running(&store->retry_timer)) {
        store_edits_move(&store->writing, &store->waiting);
        store->started = store->sealed;
        store_writer_write(store->writer, &store->writing);
    }
}

static void
on_retry_timer(struct timer *timer)
{
    start_writing(CONTAINER_OF(timer, struct store, retry_timer));
}

/* What waits meanwhile is no more than one edit for each record. */
static void
put_off(struct store *store)
{
    store_edits_move(&store->writing, &store->waiting);
    store_edits_move(&store->waiting, &store->writing);
    store_edits_squash(&store->waiting);
    timer_start(&store->retry_timer, RETRY_DELAY, on_retry_timer);
}

static void
on_written(void *store_, struct error *error)
{
    struct store *store = store_;
    error = error_prefix(error, "%s", store->path);
    if (error && !store->trouble) {
        LOG_LIMITED(LOG_ERROR,
                    "%s; forwarding goes on, but changes will not outlast a "
                    "restart until the store can be written",
                    error->reason);
    } else if (!error && store->trouble) {
        LOG_LIMITED(LOG_INFO, "%s: can be written again", store->path);
    }
    error_free(store->trouble);
    store->trouble = error;
    if (error) {
        put_off(store);
    } else {
        store_edits_free(&store->writing);
        store->written = store->started;
        start_writing(store);
    }
    answer(store);
}

static void
seal(struct store *store)
{
    VECTOR(struct shelf_change) changes = {0};
    VECTOR_FOR_EACH (edit, &store->fresh) {
        if (store->replica && (*edit)->for_replica) {
            VECTOR_PUSH(&changes, (*edit)->change);
        }
    }
    store->sealed++;
    if (changes.n) {
        store->replica->take(store->replica, changes.items, changes.n,
                             store->sealed);
    }
    VECTOR_FREE(&changes);
    store_edits_move(&store->waiting, &store->fresh);
}

static void
on_seal_timer(struct timer *timer)
{
    struct store *store = CONTAINER_OF(timer, struct store, seal_timer);
    seal(store);
    start_writing(store);
}

struct store_edit *
store_submit(struct store *store, struct store_account *account,
             const struct shelf_change *change)
{
    struct store_edit *edit = store_edit_new(change);
    edit->account = account;
    account->n_unwritten_bytes += edit->size;
    account->last_change = store->sealed + 1;
    if (!store->fresh.n) {
        timer_start(&store->seal_timer, 0, on_seal_timer);
    }
    VECTOR_PUSH(&store->fresh, edit);
    return edit;
}

/* Reading. */

struct error *
store_gather(struct store *store, const char *backend, const char *shelf,
             bool with_values, store_edit_vector *records)
{
    store_edit_vector all = {0};
    struct error *error =
        store_writer_read(store->writer, backend, shelf, with_values, &all);

    /* If the writer has just made some of these, twice does no harm. */
    const store_edit_vector *queues[] = {&store->writing, &store->waiting,
                                         &store->fresh};
    for (size_t i = 0; i < ARRAY_SIZE(queues); i++) {
        VECTOR_FOR_EACH (edit, queues[i]) {
            const struct shelf_change *change = &(*edit)->change;
            if ((!backend || !strcmp(change->backend, backend)) &&
                (!shelf || !strcmp(change->shelf, shelf))) {
                VECTOR_PUSH(&all, store_edit_new(change));
            }
        }
    }
    store_edits_squash(&all);
    VECTOR_FOR_EACH (edit, &all) {
        if (!error && (*edit)->change.operation == SHELF_PUT) {
            VECTOR_PUSH(records, *edit);
        } else {
            store_edit_free(*edit);
        }
    }
    VECTOR_FREE(&all);
    return error_prefix(error, "%s", store->path);
}

/* Starting and stopping. */

void
store_queue_start(struct store *store, sqlite3 *db)
{
    list_init(&store->waiters);
    store->writer = store_writer_new(db, on_written, store);
}

void
store_queue_stop(struct store *store)
{
    seal(store);
    store_edit_vector last = {0};
    VECTOR_FOR_EACH (edit, &store->writing) {
        VECTOR_PUSH(&last, *edit);
    }
    store_edits_move(&last, &store->waiting);
    struct error *error = store_writer_finish(store->writer, &last);
    if (error) {
        log_write(LOG_ERROR, "%s: the last changes are lost: %s", store->path,
                  error->reason);
    }
    error_free(error);
    store_edits_free(&last);
    VECTOR_FREE(&store->writing);

    timer_stop(&store->seal_timer);
    timer_stop(&store->retry_timer);
    timer_stop(&store->answer_timer);
    LIST_FOR_EACH (waiter, struct waiter, node, &store->waiters) {
        free(waiter);
    }
    HMAP_FOR_EACH (account, struct store_account, node, &store->accounts) {
        hmap_remove(&store->accounts, &account->node);
        VECTOR_FREE(&account->tails);
        error_free(account->replica_trouble);
        free(account->backend);
        free(account);
    }
    hmap_free(&store->accounts);
    error_free(store->trouble);
}
