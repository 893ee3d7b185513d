/* The offload layer: every rule goes to a software switch below, and those that
 * a driver's tables can hold go there too. */
#pragma once

#include "core/flow/datapath.h"
#include "include/halvisor/driver.h"

/* Becomes the client of 'software'. Borrows the tables, and calls none of them
 * once datapath_destroy() has returned. */
struct datapath *offload_new(struct datapath *software, struct transaction *,
                             struct hv_table *const *tables, size_t n_tables);

/* The driver's 'entry_deleted', on the loop. */
void offload_entry_deleted(struct datapath *, const struct hv_table *,
                           uint64_t id);
