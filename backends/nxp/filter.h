/* Which entries the chip can hold, and the flower filters that they become.
 * Linux accepts many a filter that the chip then gets wrong, so this is the
 * only judge. It needs only the C library. */
#pragma once

#include "backends/kit/kit.h"

#define NXP_MAX_PORTS 10

#define NXP_MASKABLE_FIELDS (KIT_MAC_FIELDS | KIT_IPV4_FIELDS | KIT_PORT_FIELDS)
#define NXP_MATCH_FIELDS                                                       \
    (NXP_MASKABLE_FIELDS | HV_BIT(HV_IN_PORT) | HV_BIT(HV_ETH_TYPE) |          \
     HV_BIT(HV_IP_PROTO))

struct nxp_port {
    uint32_t number;
    const char *name;
    int ifindex;

    /* The chip looks up IP and ARP frames by their MAC header or by their own,
     * but never by both. */
    bool mac_mode;
};

/* Fixed once the driver is open. */
struct nxp_setup {
    struct nxp_port ports[NXP_MAX_PORTS];
    size_t n_ports;
    bool assume_no_fragments;
};

/* NULL if the switch has no such port. */
const struct nxp_port *nxp_find_port(const struct nxp_setup *, uint32_t number);

struct nxp_filter {
    const struct nxp_port *port;
    uint16_t eth_type; /* 0 for any. */
    struct kit_term dst_mac, src_mac;
    struct kit_term protocol, src_ip, dst_ip, src_port, dst_port;

    /* With neither, it drops. */
    bool traps;
    const struct nxp_port *output;
};

struct nxp_plan {
    struct nxp_filter filters[2 * NXP_MAX_PORTS];
    size_t n;
};

enum hv_status nxp_plan_filters(const struct nxp_setup *,
                                const struct hv_entry *, struct nxp_plan *,
                                struct hv_reason *);

/* An entry of the MAC table. */
struct nxp_station {
    uint64_t address;
    const struct nxp_port *port;
};

enum hv_status nxp_plan_station(const struct nxp_setup *,
                                const struct hv_entry *, struct nxp_station *,
                                struct hv_reason *);
