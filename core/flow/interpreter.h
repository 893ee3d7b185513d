/* The software pipeline: runs a packet through actions, groups and tables as an
 * OpenFlow 1.3 switch does. The tables are the caller's, who lends them through
 * callbacks. Work is bounded, whatever the rules and groups are. */
#pragma once

#include "core/flow/datapath.h"
#include "core/flow/packet.h"

/* A packet on its way out. */
struct departure {
    const struct packet *packet;

    /* A real port, PORT_FLOOD, PORT_ALL, PORT_NORMAL or PORT_CONTROLLER.
     * PORT_IN_PORT is resolved, and a plain output to the ingress left out. */
    uint32_t port;

    /* What sent it: NULL for the caller's own actions. */
    const struct rule *rule;
    bool from_group;
    bool invalid_ttl; /* With PORT_CONTROLLER. */
};

/* Lives in the caller. */
struct interpreter {
    /* The rule that 'flow' hits in 'table', or NULL to drop the packet. */
    const struct rule *(*lookup)(struct interpreter *, uint8_t table,
                                 const struct flow *flow);
    void (*depart)(struct interpreter *, const struct departure *);

    /* These are optional: no groups, all ports live, and no metering. */
    const struct group *(*find_group)(struct interpreter *, uint32_t id);
    bool (*port_is_live)(struct interpreter *, uint32_t port);
    bool (*meter_admits)(struct interpreter *, uint32_t id, struct packet *);

    /* Count the packet at the origins of rules, groups and buckets, at the
     * size that it had on entry, as devices do. */
    bool counts;

    /* Optional: a virtual port of the MPLS extension (see labels.h). With it,
     * the flow for table 0 has mpls_stack. */
    const struct group *(*find_vport)(struct interpreter *, uint32_t number);
};

/* These rewrite 'packet' as they go, and return false if they gave up because
 * there was too much work. In the second, an output to PORT_TABLE sends a copy
 * through the tables. */
bool interpret_tables(struct interpreter *, struct packet *packet);
bool interpret_actions(struct interpreter *, struct packet *packet,
                       struct actions);
