/* Keeps priority 0 free for table-miss rules without taking it from the tenant.
 *
 * Before 1.3 a miss is not a rule, so the rule that stands for it must rank
 * below even a tenant's rule of priority 0. Once a controller that old has been
 * seen, or a drop needs a rule, one priority that the tenant does not use
 * is the gap, and all below the gap move up by one. The gap starts at 0, where
 * it moves nothing, and rises when the tenant comes to use it. */
#pragma once

#include "proxy/vswitch/flows.h"

/* The priority that the datapath sees. */
uint16_t priority_below(const struct flow_entry *);

/* Starts to keep priority 0 free, or goes on doing so. */
void priorities_keep_lowest(struct vswitch *, struct transaction *);

/* Moves the gap if a new flow needs its priority. */
struct error *priorities_make_room(struct transaction *,
                                   const struct flow_entry *) MUST_USE;

/* Highest first. */
void flows_sort_by_priority(flow_vector *);
