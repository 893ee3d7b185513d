/* Action lists that depend on the packet in ways that one rule cannot express.
 *
 * "Not IP" cannot be matched, and the tenant has all the priorities. So a rule
 * with such actions writes a number into the metadata and goes to the last
 * table, where the routine with that number tells the packets apart. Rules with
 * the same actions share a routine. The last table is the tenant's own whenever
 * no routine needs it. */
#pragma once

#include "core/base/idmap.h"
#include "core/flow/numbering.h"

struct routines {
    struct datapath *lower;
    struct hmap by_actions;
    struct hmap by_number;
    struct number_space numbers; /* Opened for the first routine. */
};

void routines_free(struct routines *);

static inline uint8_t
routines_table(const struct routines *routines)
{
    return routines->lower->capabilities.n_tables - 1;
}

/* Turns the instructions of 'spec' into a call of their routine, which stays
 * until routines_release() has been given each such call. */
struct error *routines_call(struct routines *, struct transaction *,
                            struct rule_spec *spec) MUST_USE;
void routines_release(struct routines *, struct transaction *,
                      const struct instructions *call);
