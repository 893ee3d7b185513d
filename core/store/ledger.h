/* A ledger: state that changes too fast for a row each, kept as a log.
 *
 * The owner appends a record for each change, which says all that there now is
 * to say of one item: what it is, or that it is gone. Records are gathered into
 * numbered chunks on a shelf. When most are out of date, the owner restates its
 * items a few at a time between its other records, and the chunks from before
 * are then deleted. Whenever the process dies, reading the chunks in order
 * gives at least all that was safe.
 *
 * If the store fails for so long that changes pile up, the ledger falls behind:
 * it takes no records, and has everything restated once there is room.
 *
 * Every function accepts a NULL ledger, which keeps nothing. */
#pragma once

#include "core/base/buffer.h"
#include "core/store/shelf.h"

#define LEDGER_MAX_RECORD_SIZE (SHELF_MAX_RECORD_SIZE * 5 / 8)

struct ledger;

enum restating {
    RESTATING_GOES_ON,
    RESTATING_WAITS, /* Ask again in a while. */
    RESTATING_DONE,
};

/* Lives in the owner. */
struct ledger_owner {
    /* Takes one record from the front of what is left of a chunk. */
    struct error *(*read)(struct ledger_owner *, struct cursor *chunk,
                          bool starts_chunk);

    /* About how many items it has. */
    size_t (*count)(struct ledger_owner *);

    /* Appends records for the next few items. By the end, each item that was
     * there at the start must have had one since, from here or otherwise. */
    enum restating (*restate)(struct ledger_owner *, bool starts);

    /* ledger_is_congested() has stopped being true. */
    void (*relieved)(struct ledger_owner *);
};

/* Reads all records, which blocks. With no store, the ledger is NULL. */
struct error *ledger_open(struct store *, const char *backend, const char *name,
                          struct ledger_owner *, struct ledger **) MUST_USE;

/* Its records are still written. */
void ledger_close(struct ledger *);

/* Returns the buffer to append a record to, which is empty if that is the first
 * of its chunk, or NULL if the ledger takes none. Follow with ledger_end(). */
struct buffer *ledger_begin(struct ledger *);
void ledger_end(struct ledger *);

/* Whether the owner should put off the changes that it can. */
bool ledger_is_congested(const struct ledger *);

/* Records reach the shelf within a twentieth of a second, or now, so that
 * shelf_sync() covers them. Returns false if the ledger is behind. '*failure'
 * is then the reason, or NULL if it is catching up. */
bool ledger_flush(struct ledger *, const struct error **failure) MUST_USE;
