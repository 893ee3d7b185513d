/* The exact table: a hash table in the card's SRAM, with two rows for each key.
 * Failures of the hardware are left in the bus. */
#pragma once

#include "backends/netfpga/bus.h"
#include "backends/netfpga/row.h"

/* A row of ours. It adds what the card counts to '*counts'. */
struct nf_flow {
    struct nf_row row;
    struct hv_counts *counts;
    uint32_t index;
    bool carry; /* Bit 24 of the packet counter, when it was last read. */
};

/* It borrows the bus, and each flow until that is removed or cleared. */
struct nf_exact {
    struct nf_bus *bus;
    struct nf_flow *flows[NF_EXACT_ROWS];

    /* Drops IPv4 packets whose header is too short. Their key has lost their
     * source, so they would pass for frames from the first port. */
    struct nf_flow sentinel;
    struct hv_counts sentinel_counts;
};

/* Empties the rows that we wrote, or with 'all' those of anyone before us. */
void nf_exact_clear(struct nf_exact *, bool all);

/* Whether a reset or the watchdog has emptied the card's tables. */
bool nf_exact_was_wiped(struct nf_exact *);

/* Returns false if there is no room for it. */
bool nf_exact_add(struct nf_exact *, struct nf_flow *);

/* These do nothing for a flow that is not in the table. */
void nf_exact_remove(struct nf_exact *, struct nf_flow *);
void nf_exact_count(struct nf_exact *, struct nf_flow *);
