/* Which entries the card can hold, and the rows that they become. The files
 * behind this header need only the C library. */
#pragma once

#include "backends/kit/kit.h"

#define NF_PORTS 4
#define NF_KEY_WORDS 8
#define NF_ACTION_WORDS 10
#define NF_EXACT_ROWS 32768

#define NF_MASKABLE_FIELDS                                                     \
    (KIT_MAC_FIELDS | KIT_VLAN_FIELDS | KIT_IPV4_FIELDS | KIT_PORT_FIELDS |    \
     KIT_ICMP_FIELDS | HV_BIT(HV_IP_DSCP) | HV_BIT(HV_ARP_SPA) |               \
     HV_BIT(HV_ARP_TPA))
#define NF_MATCH_FIELDS                                                        \
    (NF_MASKABLE_FIELDS | HV_BIT(HV_IN_PORT) | HV_BIT(HV_ETH_TYPE) |           \
     HV_BIT(HV_IP_PROTO))
#define NF_ACTIONS                                                             \
    (HV_BIT(HV_OUTPUT) | HV_BIT(HV_SET_FIELD) | HV_BIT(HV_PUSH_VLAN) |         \
     HV_BIT(HV_POP_VLAN))
#define NF_SET_FIELDS                                                          \
    (KIT_MAC_FIELDS | KIT_VLAN_FIELDS | KIT_IPV4_FIELDS | KIT_PORT_FIELDS |    \
     HV_BIT(HV_IP_DSCP))

/* Each of the card's ports has two queues, which number a frame's source and
 * the bits of its outputs. */
#define NF_WIRE(INDEX) (2 * (INDEX))
#define NF_HOST(INDEX) (2 * (INDEX) + 1)

/* Fixed once the driver is open. */
struct nf_setup {
    uint32_t numbers[NF_PORTS]; /* OpenFlow's; 0 for a port that is not used. */
    bool assume_no_fragments;
    bool assume_udp_checksums;
};

/* The index of a port on the card, or -1. */
int nf_find_port(const struct nf_setup *, uint32_t number);

/* As the registers hold it. A bit that is set in 'ignored' is not compared. */
struct nf_row {
    uint32_t key[NF_KEY_WORDS];
    uint32_t ignored[NF_KEY_WORDS];
    uint32_t action[NF_ACTION_WORDS];
};

struct nf_plan {
    struct nf_row rows[NF_PORTS]; /* An earlier one must win over a later. */
    size_t n;
    unsigned ports; /* A bit for the index of each whose frames it takes. */
};

/* row.c */
enum hv_status nf_plan(const struct nf_setup *, const struct hv_entry *,
                       bool exact, struct nf_plan *, struct hv_reason *);

/* Sends all frames from one queue to another. */
struct nf_row nf_row_between(unsigned source, unsigned output);

/* Sets bits of a long little-endian number. */
void nf_deposit(uint32_t *words, unsigned bit, unsigned width, uint64_t value);

/* key.c. The source is left for nf_match_source(). */
enum hv_status nf_encode_match(const struct hv_entry *, bool exact,
                               struct nf_row *, struct hv_reason *);
void nf_match_anything(struct nf_row *);
void nf_match_source(struct nf_row *, struct kit_term);
void nf_match_eth_type(struct nf_row *, struct kit_term);

/* The key of any IPv4 packet whose header is too short, from any source. */
void nf_match_short_header(struct nf_row *);

/* action.c. It yields the outputs apart, for nf_set_outputs(). */
enum hv_status nf_encode_actions(const struct nf_setup *,
                                 const struct hv_entry *, struct nf_row *,
                                 unsigned *outputs, struct hv_reason *);
void nf_set_outputs(struct nf_row *, unsigned outputs);

/* hash.c. One of the two rows of the exact table in which a key may be. */
uint32_t nf_hash(const uint32_t key[NF_KEY_WORDS], unsigned which);
