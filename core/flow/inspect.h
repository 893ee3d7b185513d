/* What a layer or a backend tells the operator about itself, for "show" and
 * "trace". Nothing here changes a datapath or a counter, or waits for a device.
 *
 * Only 'kind' is required. A layer that chains what it derives (layer.h) and
 * leaves ports and frames alone needs nothing else. */
#pragma once

#include "core/base/hmap.h"
#include "core/flow/datapath.h"
#include "core/flow/packet.h"

/* Takes named values, which are shown as they are. A key is a constant such as
 * "software_packets", and is part of the JSON that users rely on. */
struct facts {
    void (*text)(struct facts *, const char *key, const char *value);
    void (*number)(struct facts *, const char *key, uint64_t value);
};

/* Borrows each rule for the call. */
struct rule_visitor {
    void (*visit)(struct rule_visitor *, const struct rule *);
};

/* Each 'why' takes a clause for the operator, such as "port 101 is VLAN 11 on
 * port 1", or is left empty. */
struct inspect_ops {
    const char *kind; /* Such as "pipeline". */

    /* For a layer that is a backend, with ports of its own. */
    bool is_backend;

    void (*describe)(struct datapath *, struct facts *);

    /* For a backend that is down: whether its device has connected, and is
     * being brought into line. */
    bool (*is_catching_up)(struct datapath *);

    /* Visits the rules that a layer made from one that it holds. Each is in
     * force in its 'holder', which need not be 'lower'. If NULL, they are those
     * of 'rule->derived', or none if the layer has a 'refresh_rule'. */
    void (*derived)(struct datapath *, const struct rule *,
                    struct rule_visitor *);

    /* Two ways to the rules that it holds in force; a backend needs one of them
     * for a packet to be traced through it. The first returns the rule that
     * 'flow' hits, or NULL. The second visits a thousand or so, goes on where
     * it left off even if they change in between, and returns true at the end.
     * It also lets a backend's entries be listed. */
    const struct rule *(*lookup)(struct datapath *, uint8_t table,
                                 const struct flow *flow);
    bool (*scan)(struct datapath *, struct hmap_scan *, struct rule_visitor *);

    /* For whoever forwards. Returns NULL if there is no such group. */
    const struct group *(*find_group)(struct datapath *, uint32_t id);

    /* Turns a packet that arrives at a port of the layer into the one that then
     * arrives at 'lower'. */
    void (*descend)(struct datapath *, struct packet *);

    /* The other way. Returns false if the layer's client never sees it. */
    bool (*ascend)(struct datapath *, struct packet *, struct buffer *why);

    /* Whether it lets its client send the packet out at 'packet->in_port'. */
    bool (*lets_out)(struct datapath *, const struct packet *,
                     struct buffer *why);

    /* Whether the layer takes back the packets that the device's 'entry' sends
     * to the controller, and forwards them by its own rules. */
    bool (*forwards_in_software)(struct datapath *, const struct rule *entry);
};

/* Has one function hear of each datapath that goes up or down, with a NULL
 * 'port', and of each port that changes. NULL stops that. It may be called in
 * the middle of any change, so it must look no further than its arguments. */
typedef void datapath_observer(const struct datapath *, const struct port *port,
                               enum port_change);
void datapaths_observe(datapath_observer *);

/* Never NULL: a datapath that says nothing is a "layer" or a "device". */
const struct inspect_ops *inspect_ops_of(const struct datapath *);

/* Visits what the holder of 'rule' made from it. */
void inspect_derived(const struct rule *, struct rule_visitor *);

/* A 'scan' for rules that are kept in a set. */
bool inspect_scan_set(const rule_set *, struct hmap_scan *,
                      struct rule_visitor *);
