/* Keeps the shelves of the backends that this node owns in etcd, as pieces.h
 * describes, under "log/BACKEND/NUMBER". Nothing is acknowledged to a tenant
 * before etcd has it, and etcd takes it only from the owner. */
#pragma once

#include "core/store/replica.h"
#include "proxy/cluster/etcd.h"

struct mirror;
struct mirrors;

/* Becomes the store's replica. Borrows both. */
struct mirrors *mirrors_new(struct etcd *, struct store *);

/* All must be closed. */
void mirrors_free(struct mirrors *);

/* Lives in the owner of some backends. */
struct mirror_owner {
    /* The array of conditions under which it may write. */
    json_t *(*conditions)(struct mirror_owner *);

    /* A mirror has loaded, or cannot. Borrows the error. */
    void (*loaded)(struct mirror_owner *, const struct error *);
};

/* Replaces the backend's shelves with what etcd has. If that has nothing, it
 * gets those of this node. The shelves may not be used before it has loaded. */
struct mirror *mirror_open(struct mirrors *, const char *backend,
                           struct mirror_owner *);

/* For a backend that etcd is known to have nothing of. It is ready at once. */
struct mirror *mirror_open_fresh(struct mirrors *, const char *backend,
                                 struct mirror_owner *);

/* Drops what is still to be written, so the shelves must be closed first. */
void mirror_close(struct mirror *);

const char *mirror_backend(const struct mirror *);
bool mirror_is_loaded(const struct mirror *);
bool mirror_is_up_to_date(const struct mirror *);

/* Has it write all that the shelves hold once more. */
void mirror_rewrite(struct mirror *);

/* The operation that erases all that etcd has of a backend. */
json_t *mirror_erasure(const struct etcd *, const char *backend);
