#include "core/store/private.h"

#define MAX_UNWRITTEN_BYTES ((size_t)4 << 20) /* For each backend. */

struct shelf {
    struct store *store;
    struct store_account *account;
    char *name;
    bool relaxed;
};

struct shelf *
shelf_open(struct store *store, const char *backend, const char *name)
{
    if (!store) {
        return NULL;
    }
    struct shelf *shelf = xzalloc(sizeof *shelf);
    shelf->store = store;
    shelf->account = store_account(store, backend);
    shelf->name = xstrdup(name);
    return shelf;
}

void
shelf_close(struct shelf *shelf)
{
    if (shelf) {
        store_cancel(shelf->store, shelf);
        free(shelf->name);
        free(shelf);
    }
}

void
shelf_relax(struct shelf *shelf)
{
    if (shelf) {
        shelf->relaxed = true;
    }
}

static void
submit(struct shelf *shelf, enum shelf_operation operation, struct cursor key,
       struct cursor value)
{
    if (!shelf) {
        return;
    }
    assert(key.left + value.left <= SHELF_MAX_RECORD_SIZE);
    struct store_account *account = shelf->account;
    struct shelf_change change = {operation, account->backend, shelf->name, key,
                                  value};
    struct store_edit *edit = store_submit(shelf->store, account, &change);
    edit->relaxed = shelf->relaxed;
    if (shelf->store->replica) {
        edit->for_replica = true;
        account->last_for_replica = account->last_change;
    }
}

void
shelf_put(struct shelf *shelf, const void *key, size_t key_size,
          const void *value, size_t value_size)
{
    submit(shelf, SHELF_PUT, cursor_over(key, key_size),
           cursor_over(value, value_size));
}

void
shelf_delete(struct shelf *shelf, const void *key, size_t key_size)
{
    submit(shelf, SHELF_DELETE, cursor_over(key, key_size), (struct cursor){0});
}

void
shelf_clear(struct shelf *shelf)
{
    submit(shelf, SHELF_CLEAR, (struct cursor){0}, (struct cursor){0});
}

bool
shelf_sync(struct shelf *shelf, store_done_function *done, void *context)
{
    if (!shelf || store_is_safe(shelf->store, shelf->account)) {
        return false;
    }
    store_wait(shelf->store, shelf->account, shelf, done, context);
    return true;
}

bool
shelf_is_congested(const struct shelf *shelf)
{
    if (!shelf) {
        return false;
    }
    struct replica *replica = shelf->store->replica;
    return shelf->account->n_unwritten_bytes > MAX_UNWRITTEN_BYTES ||
           (replica && replica->is_congested &&
            replica->is_congested(replica, shelf->account->backend));
}

struct error *
shelf_read(struct shelf *shelf, shelf_visitor *visit, void *context)
{
    if (!shelf) {
        return NULL;
    }
    const char *backend = shelf->account->backend;
    store_edit_vector records = {0};
    struct error *error =
        store_gather(shelf->store, backend, shelf->name, true, &records);
    for (size_t i = 0; i < records.n && !error; i++) {
        const struct shelf_change *record = &records.items[i]->change;
        error = error_prefix(visit(context, record->key, record->value),
                             "%s: shelf \"%s\" of \"%s\"", shelf->store->path,
                             shelf->name, backend);
    }
    store_edits_free(&records);
    return error;
}

struct error *
shelves_sift(struct store *store, const char *backend,
             bool (*visit)(void *, const char *backend, const char *name),
             void *context)
{
    store_edit_vector records = {0};
    RETURN_IF_ERROR(store ? store_gather(store, backend, NULL, false, &records)
                          : NULL);
    const struct shelf_change *previous = NULL;
    VECTOR_FOR_EACH (edit, &records) {
        const struct shelf_change *record = &(*edit)->change;
        bool is_first = !previous ||
                        strcmp(previous->backend, record->backend) != 0 ||
                        strcmp(previous->shelf, record->shelf) != 0;
        if (is_first && !visit(context, record->backend, record->shelf)) {
            struct shelf *shelf =
                shelf_open(store, record->backend, record->shelf);
            shelf_clear(shelf);
            shelf_close(shelf);
        }
        previous = record;
    }
    store_edits_free(&records);
    return NULL;
}
