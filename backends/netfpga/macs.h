/* The card's four Ethernet MACs: their switches and counters. Any thread may
 * call. A port is given by its index on the card. */
#pragma once

#include <pthread.h>

#include "backends/netfpga/bus.h"
#include "backends/netfpga/row.h"

#define NF_MAC_COUNTERS 6

struct nf_mac {
    bool stopped;
    uint32_t uptime; /* The card's, at the last reading. */
    uint32_t last[NF_MAC_COUNTERS];
    uint64_t totals[NF_MAC_COUNTERS];
};

struct nf_macs {
    struct nf_bus bus;
    pthread_mutex_t mutex;
    struct nf_mac ports[NF_PORTS];
};

/* Starts a port, and counts from now on. */
enum hv_status nf_mac_start(struct nf_macs *, int index, struct hv_reason *);

enum hv_status nf_mac_enable(struct nf_macs *, int index, bool enabled,
                             struct hv_reason *);

/* This is due every few seconds: the card's counters have 32 bits, and a reset
 * of the card zeros them and starts the port. */
enum hv_status nf_mac_count(struct nf_macs *, int index,
                            struct hv_port_counts *, struct hv_reason *);
