/* The offload layer: every rule goes to a software switch below, and what a
 * driver's tables can do of them goes there too. docs/offload.md is the manual.
 *
 * The pipeline layer flattens a copy of the rules into one table (flattener.h).
 * The hardware is a cache of that table (cache.h), and whatever it misses or
 * traps takes the software's whole pipeline. */
#pragma once

#include "core/flow/datapath.h"
#include "include/halvisor/driver.h"

#define OFFLOAD_MAX_TABLES 16

/* Becomes the client of 'software', which must leave idle time-outs to the
 * origins' owners. Borrows the tables, which must be empty.
 *
 * datapath_destroy() implies offload_stop(). The loop must run once more after
 * it. */
struct datapath *offload_new(struct datapath *software, struct transaction *,
                             struct hv_table *const *tables, size_t n_tables);

/* Waits for the driver's calls that are under way, clears the tables and calls
 * them no more. Transactions that the layer holds are released, and it holds no
 * others. None may be open. */
void offload_stop(struct datapath *);

/* The driver's 'entry_deleted', on the loop. */
void offload_entry_deleted(struct datapath *, const struct hv_table *,
                           uint64_t id);

/* To be told of each frame that reaches the software from a port, as it came.
 * A sample of them shows which rules are busy. */
void offload_note_frame(struct datapath *, uint32_t port, const uint8_t *frame,
                        size_t size);
