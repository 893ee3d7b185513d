#include "core/store/private.h"

static void
hear(struct store_account *account, uint64_t serial, const struct error *error)
{
    account->confirmed = MAX(account->confirmed, serial);
    error_free(account->replica_trouble);
    account->replica_trouble = error ? error_clone(error) : NULL;
}

static void
report(struct store *store, const char *backend, uint64_t serial,
       const struct error *error)
{
    if (backend) {
        hear(store_account(store, backend), serial, error);
    } else {
        HMAP_FOR_EACH (account, struct store_account, node, &store->accounts) {
            hear(account, serial, error);
        }
    }
    store_answer_soon(store);
}

void
replica_confirm(struct store *store, const char *backend, uint64_t serial)
{
    report(store, backend, serial, NULL);
}

void
replica_fail(struct store *store, const char *backend,
             const struct error *error)
{
    report(store, backend, 0, error);
}

void
replica_set(struct store *store, struct replica *replica)
{
    /* Nobody is left to wait for the one before. */
    HMAP_FOR_EACH (account, struct store_account, node, &store->accounts) {
        hear(account, account->last_for_replica, NULL);
    }
    store_answer_soon(store);
    store->replica = replica;
}

struct error *
replica_export(struct store *store, const char *backend,
               void (*visit)(void *, const struct shelf_change *),
               void *context)
{
    store_edit_vector records = {0};
    RETURN_IF_ERROR(store_gather(store, backend, NULL, true, &records));
    VECTOR_FOR_EACH (record, &records) {
        visit(context, &(*record)->change);
    }
    store_edits_free(&records);
    return NULL;
}

static bool
keep_none(void *context, const char *backend, const char *name)
{
    return false;
}

struct error *
replica_import(struct store *store, const char *backend,
               const struct shelf_change *records, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        if (records[i].key.left + records[i].value.left >
            SHELF_MAX_RECORD_SIZE) {
            return error_new(0, "a record for shelf \"%s\" is too large",
                             records[i].shelf);
        }
    }
    struct replica *replica = store->replica;
    store->replica = NULL;
    struct error *error = shelves_sift(store, backend, keep_none, NULL);
    store->replica = replica;
    RETURN_IF_ERROR(error);

    struct store_account *account = store_account(store, backend);
    for (size_t i = 0; i < n; i++) {
        struct shelf_change put = records[i];
        put.operation = SHELF_PUT;
        put.backend = backend;
        store_submit(store, account, &put);
    }
    return NULL;
}
