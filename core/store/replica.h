/* A second home for the shelves, such as a cluster's database.
 *
 * The replica is given each change, and says when it has made it safe. Until
 * then shelf_sync() waits, as it does for the disk. */
#pragma once

#include "core/store/shelf.h"

enum shelf_operation {
    SHELF_PUT,
    SHELF_DELETE,
    SHELF_CLEAR,
};

struct shelf_change {
    enum shelf_operation operation;
    const char *backend;
    const char *shelf;
    struct cursor key;   /* Empty for SHELF_CLEAR. */
    struct cursor value; /* Empty but for SHELF_PUT. */
};

struct replica {
    /* The changes of one loop turn, in order, lent for the call. 'serial' grows
     * from each call to the next. This may call replica_confirm(), but may not
     * change a shelf. */
    void (*take)(struct replica *, const struct shelf_change *, size_t n,
                 uint64_t serial);

    /* For shelf_is_congested(). While it is true, changes to the backend must
     * be unconfirmed. May be NULL. */
    bool (*is_congested)(struct replica *, const char *backend);
};

/* There is one at most, and NULL takes it away. It is given the changes that
 * are made from now on. */
void replica_set(struct store *, struct replica *);

/* The changes up to 'serial' are safe: those of 'backend' or, if that is NULL,
 * all. */
void replica_confirm(struct store *, const char *backend, uint64_t serial);

/* Until the next confirmation for it, whoever waits for unconfirmed changes to
 * 'backend', or with NULL to any, is given a copy of the error. */
void replica_fail(struct store *, const char *backend, const struct error *);

/* Visits, as puts, all that the shelves of 'backend' hold. Blocks. */
struct error *replica_export(struct store *, const char *backend,
                             void (*visit)(void *, const struct shelf_change *),
                             void *context) MUST_USE;

/* Makes 'records', of which only shelf, key and value count, all that the
 * shelves of 'backend' hold. None of them may be in use. The replica is not
 * given these changes. Blocks, and changes nothing if it fails. */
struct error *replica_import(struct store *, const char *backend,
                             const struct shelf_change *records, size_t n)
    MUST_USE;
