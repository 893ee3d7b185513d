/* The link from derived state back to its source.
 *
 * Whoever wants to hear of a rule, group, bucket, meter or band gives it an
 * origin. A layer copies the pointer into all that it derives, so the backend
 * reports straight to the top, and one rule that became many entries is counted
 * as one. A layer that merges rules gives the result an origin of its own,
 * which passes each report on to theirs.
 *
 * Origins are counted references, since final counts arrive after a rule is
 * gone. Every function here accepts a NULL origin, which stands for nobody. */
#pragma once

#include "core/base/util.h"

struct origin;

/* The device entries that are charged to one tenant.
 *
 * A change makes the new entries before it removes the old, so a backend
 * refuses only at twice the limit, to cut a runaway expansion short. The tenant
 * holds the finished change against the limit itself. */
struct quota {
    size_t used;
    size_t limit;
};

enum expiry {
    EXPIRY_IDLE,    /* The device's idle timer ran out. */
    EXPIRY_EVICTED, /* The device will not take an entry back. */
};

/* What many origins share. It must outlive them all. */
struct origin_owner {
    /* The last reference is gone. */
    void (*release)(struct origin *);

    /* The rest are optional. */

    /* Follows an addition to the origin's counters. */
    void (*counted)(struct origin *, uint64_t packets, uint64_t bytes);

    /* The rule is no longer in force, and its owner should remove it. Never
     * called while a transaction is open. */
    void (*expired)(struct origin *, enum expiry);

    struct quota *quota;
};

struct origin {
    const struct origin_owner *owner;
    uint64_t packets;
    uint64_t bytes;
    uint32_t n_refs;
    uint32_t n_entries; /* The rules in backends that have this origin. */

    /* Seconds, or 0. A backend may leave the timing to the device when there is
     * just one entry, and then sets 'timed_by_device'. */
    uint16_t idle_timeout;
    bool timed_by_device;

    /* Set by an owner who will not read the counters again, which spares the
     * device a last reading. */
    bool abandoned;

    /* Some of its traffic went where this was not counted, so the counter is
     * too low, and controllers are told that it is unknown. */
    bool lacks_packets;
    bool lacks_bytes;
};

/* Starts with one reference. */
void origin_init(struct origin *, const struct origin_owner *);

/* An origin that only counts. */
struct origin *origin_new(void);

static inline struct origin *
origin_ref(struct origin *origin)
{
    if (origin) {
        origin->n_refs++;
    }
    return origin;
}

static inline void
origin_unref(struct origin *origin)
{
    if (origin && !--origin->n_refs) {
        origin->owner->release(origin);
    }
}

/* The counters as OpenFlow reports them, where all ones is unknown. */
static inline uint64_t
origin_known_packets(const struct origin *origin)
{
    return origin->lacks_packets ? UINT64_MAX : origin->packets;
}

static inline uint64_t
origin_known_bytes(const struct origin *origin)
{
    return origin->lacks_bytes ? UINT64_MAX : origin->bytes;
}

/* Adds traffic that a device counted, less 'hidden_bytes' of each packet. */
void origin_count(struct origin *, uint64_t packets, uint64_t bytes,
                  unsigned hidden_bytes);

void origin_expire(struct origin *, enum expiry);

/* For backends: accounts for one more entry, if the quota allows, or one less.
 */
bool origin_add_entry(struct origin *) MUST_USE;
void origin_remove_entry(struct origin *);
