/* The card's two tables, as the driver API has them. Any thread may call.
 *
 * After a register access has failed, or the card has been reset, nobody knows
 * what it holds. So it is set up afresh, and the host is told that all entries
 * are lost. */
#pragma once

#include "backends/netfpga/bus.h"
#include "backends/netfpga/row.h"

#define NF_N_TABLES 2

struct nf_tables;

/* Borrows the host and the setup, and empties the card. Returns NULL if it
 * cannot. Yields the tables, in the order in which the card prefers them. */
struct nf_tables *nf_tables_new(const struct hv_host *, const struct nf_setup *,
                                const struct nf_bus *,
                                struct hv_table *tables[NF_N_TABLES],
                                struct hv_reason *);

/* Removes the entries from the card. Accepts NULL. */
void nf_tables_free(struct nf_tables *);

/* Looks whether the card needs to be set up afresh. */
void nf_tables_watch(struct nf_tables *);
