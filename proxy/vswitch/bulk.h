/* A bound on long lists of actions.
 *
 * A rule or group can be a thousand times the size of an ordinary one, so the
 * limits on their numbers would say little of memory or of the store. Its bulk
 * is what it has beyond the ordinary, and a switch may have only so much. */
#pragma once

#include "proxy/vswitch/state.h"

#define ORDINARY_ACTIONS 32

/* Beside one for each device entry that the slice may have. */
#define SPARE_BULK 100000

static inline size_t
bulk_of_instructions(const struct instructions *in)
{
    return MAX(in->apply.n + in->write.n, ORDINARY_ACTIONS) - ORDINARY_ACTIONS;
}

/* A bucket counts as one more action. Accepts NULL. */
static inline size_t
bulk_of_group(const struct group *group)
{
    size_t n = 0;
    for (size_t i = 0; group && i < group->n_buckets; i++) {
        n += 1 + group->buckets[i].actions.n;
    }
    return MAX(n, ORDINARY_ACTIONS) - ORDINARY_ACTIONS;
}

/* Fails with 'refusal' if there is no room for 'wanted' in place of 'old'. */
static inline MUST_USE struct error *
bulk_check(const struct vswitch *vswitch, size_t wanted, size_t old,
           enum refusal refusal)
{
    uint64_t limit = (uint64_t)vswitch->slice->limits.entries + SPARE_BULK;
    return wanted > old && vswitch->bulk + wanted - old > limit
               ? error_new(refusal,
                           "there is no room for another list of over %d "
                           "actions",
                           ORDINARY_ACTIONS)
               : NULL;
}
