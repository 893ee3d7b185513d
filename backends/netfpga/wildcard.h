/* The wildcard table, in which the first row that matches wins:
 *
 *     a row for each port, which lets the host's frames out
 *     guards, which trap what the card's parser would misread
 *     the entries, by falling priority
 *     a row for each port, which sends the host what nothing else took
 *
 * Failures of the hardware are left in the bus. */
#pragma once

#include "backends/netfpga/bus.h"
#include "backends/netfpga/row.h"

#define NF_WILDCARD_ROWS 32

struct nf_slot {
    /* Also says whose the row is. NULL if it is free. */
    struct hv_counts *counts;

    struct nf_row row;
    uint64_t rank;
    unsigned guarded_ports;  /* Those on which its entry needs guards. */
    uint32_t packets, bytes; /* The card's counters when they were last read. */
};

/* It borrows the bus and the setup. */
struct nf_wildcard {
    struct nf_bus *bus;
    const struct nf_setup *setup;
    struct nf_slot slots[NF_WILDCARD_ROWS];
    struct hv_counts guards[NF_PORTS]; /* As the owners of their rows. */
    unsigned guarded_ports;
};

/* The rows that guards and entries share. */
unsigned nf_wildcard_capacity(const struct nf_setup *);

/* Leaves only the rows to and from the host. */
void nf_wildcard_clear(struct nf_wildcard *);

/* Returns false if there is no room. An entry is known by its 'counts', which
 * are borrowed until it is removed or cleared. */
bool nf_wildcard_add(struct nf_wildcard *, const struct hv_entry *,
                     const struct nf_plan *, struct hv_counts *counts);
void nf_wildcard_remove(struct nf_wildcard *, const struct hv_counts *);
void nf_wildcard_count(struct nf_wildcard *, const struct hv_counts *);
