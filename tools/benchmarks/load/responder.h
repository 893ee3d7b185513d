/* The controllers, one for each connection to the listener. Each installs a
 * table-miss rule if its version needs one, and answers every packet-in with a
 * rule. Those whose switch has a datapath id below 65,536 are the first
 * tenant's, and also take orders. */
#pragma once

#include "tools/benchmarks/load/flows.h"

void responders_accept(int fd);

/* Shares out 'count' rules to be added, each of the first 'n_distinct' in turn.
 */
void responders_add(uint64_t count, uint64_t n_distinct, struct flow_timeouts);

/* Adds no more of them. */
void responders_stop(void);

/* Adds the rule of one flow, with a barrier behind it. */
void responders_add_one(uint32_t number);

/* Closes every connection. */
void responders_dismiss(void);

/* Each of these is about all of the flows' rules. */
void responders_delete(void);
void responders_ask(enum of_part);

/* Sends a barrier on every connection. */
void responders_fence(void);

/* The caller may clear the second group. */
struct responder_totals {
    size_t n_ready;
    size_t n_awaited; /* Replies. */

    uint64_t n_added;
    uint64_t n_removed;
    uint64_t n_listed;
    uint64_t n_packets; /* Of the rules that were listed or removed. */
};

extern struct responder_totals responder_totals;
