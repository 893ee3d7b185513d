/* The MPLS extension's vendor messages, for OpenFlow 1.0 and the switch's end
 * of a connection. docs/mpls.md has the layouts. */
#pragma once

#include "core/flow/labels.h"
#include "core/openflow/message.h"

enum of_mpls_request {
    OF_MPLS_FEATURES,
    OF_MPLS_FLOW_MOD,
    OF_MPLS_VPORT_MOD,
    OF_MPLS_FLOW_STATS, /* Aggregate ones too: see 'part'. */
    OF_MPLS_PORT_STATS,
    OF_MPLS_VPORT_TABLE_STATS,
    OF_MPLS_VPORT_LIST,
    OF_MPLS_UNKNOWN,
};

/* Whether a message of the type OF_N_TYPES is the extension's, and which. */
bool of_is_mpls(const struct of_message *, enum of_mpls_request *);

/* For such a message: checks its length, and sets 'body' and 'part'. The
 * readers and replies of flow_messages.h then work on those about flows, and
 * of_reply_start() on all statistics. */
struct error *of_open_mpls(struct of_message *, enum of_mpls_request *)
    MUST_USE;

void of_put_mpls_features(struct buffer *, struct of_head, uint32_t max_vports,
                          uint32_t action_types, uint16_t max_depth);

#define VPORT_EVERY UINT32_MAX

struct of_vport {
    uint32_t number;

    /* A virtual port, another port, or PORT_ANY to drop the packet. Only this
     * tells the first two apart: a 1.0 port has 16 bits. */
    uint32_t parent;

    struct actions actions;
};

static inline bool
of_port_is_virtual(uint32_t port)
{
    return port >= VPORT_MIN && port <= VPORT_MAX;
}

struct of_vport_mod {
    bool deletes; /* The number may then be VPORT_EVERY. */
    struct of_vport vport;
};

struct error *of_get_vport_mod(const struct of_message *, struct of_vport_mod *,
                               action_vector *scratch) MUST_USE;

/* A virtual port as it is listed, which is also how it is stored. */
void of_put_vport(struct buffer *, const struct of_vport *);
struct error *of_get_vport(struct cursor, struct of_vport *,
                           action_vector *scratch) MUST_USE;
void of_reply_add_vport(struct of_reply *, const struct of_vport *);

/* Consumes one of the ports that a request for statistics lists. */
uint32_t of_next_mpls_port(struct of_message *);

/* Leaves out a port that 1.0 cannot number, unless it 'is_virtual'. */
void of_reply_add_mpls_port(struct of_reply *, uint32_t port, bool is_virtual,
                            const struct port_counters *, uint64_t ttl_drops);

struct of_vport_table_stats {
    uint32_t max_vports;
    uint32_t n_vports;
    uint64_t n_lookups;
    uint64_t n_chained;
};

void of_reply_add_vport_table(struct of_reply *,
                              const struct of_vport_table_stats *);
