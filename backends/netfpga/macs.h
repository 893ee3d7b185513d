/* The card's four Ethernet MACs: their switches and counters. Any thread may
 * call. A port is given by its index on the card. */
#pragma once

#include <pthread.h>

#include "backends/netfpga/bus.h"
#include "backends/netfpga/row.h"

#define NF_MAC_COUNTERS 6

struct nf_macs {
    struct nf_bus bus;
    pthread_mutex_t mutex;
    uint32_t last[NF_PORTS][NF_MAC_COUNTERS];
    uint64_t totals[NF_PORTS][NF_MAC_COUNTERS];
};

/* Starts a port, and counts from now on. */
enum hv_status nf_mac_start(struct nf_macs *, int index, struct hv_reason *);

enum hv_status nf_mac_enable(struct nf_macs *, int index, bool enabled,
                             struct hv_reason *);

/* The card's counters have 32 bits, so this is due at least twice a minute. */
enum hv_status nf_mac_count(struct nf_macs *, int index,
                            struct hv_port_counts *, struct hv_reason *);
