/* The datapath: anything that forwards by rules.
 *
 * A backend is a datapath made from a device, and a layer is one made from
 * another datapath. Each has exactly one client: a layer or a virtual switch.
 * The client therefore owns all table numbers, group ids and meter ids; sharing
 * is the slice layer's job alone.
 *
 * Three rules keep layers simple:
 *
 *   - A call that fails has changed nothing, and a removal cannot fail. To
 *     replace something, add the new and then remove the old.
 *
 *   - Several rules may have the same table, priority and match. The latest is
 *     in force, and the one before it returns when it is removed.
 *
 *   - A datapath holds what its device should contain, whether the device is up
 *     or not. Its capabilities never change: for a device that comes back
 *     different, the stack is built anew.
 *
 * The client sends only what the capabilities allow and the match implies (see
 * consistency.h), names only groups and meters that exist, and removes one only
 * when nothing uses it. It may name a port that does not exist. One exception:
 * where "any tag" cannot be matched, a rule may work on a tag that its match
 * does not imply, if another rule takes the untagged packets first. */
#pragma once

#include "core/flow/capabilities.h"
#include "core/flow/transaction.h"

struct datapath;

enum packet_in_reason {
    PACKET_IN_MISS, /* By a catch-all rule of priority 0, or by no rule. */
    PACKET_IN_ACTION,
    PACKET_IN_INVALID_TTL,
};

/* A packet for the controller, as it was when it was sent there. */
struct packet_in {
    const uint8_t *frame;
    size_t size;
    size_t total_size; /* More than 'size' if the device cut the frame. */
    uint32_t in_port;
    uint64_t metadata;
    uint64_t tunnel_id;
    uint8_t table;
    enum packet_in_reason reason;
    struct origin *origin; /* Of the rule that sent it; NULL if unknown. */
};

/* A packet to send. The virtual switch has already run the tenant's actions, so
 * these are just ACTION_OUTPUT to a real port or PORT_NORMAL, ACTION_SET_QUEUE,
 * and ACTION_SET_FIELD on the vlan_vid of a tagged frame. */
struct packet_out {
    const uint8_t *frame;
    size_t size;
    uint32_t in_port; /* PORT_CONTROLLER, except with an output to NORMAL. */
    struct actions actions;

    /* The outputs stand for a FLOOD or ALL, so a port where the packet may not
     * go is skipped and not refused. */
    bool flood;
};

/* What datapath_refresh() can bring up to date. */
enum refresh {
    REFRESH_PORT_COUNTERS = 1 << 0,
    REFRESH_QUEUE_COUNTERS = 1 << 1,
    REFRESH_QUEUE_RATES = 1 << 2,
    REFRESH_GROUP_COUNTERS = 1 << 3, /* Into their origins. */
    REFRESH_METER_COUNTERS = 1 << 4, /* Likewise. */
};

/* The calls are described at the functions below. In a layer, all but the first
 * three may be NULL, and then pass to 'lower' unchanged. */
struct datapath_ops {
    struct error *(*add_rule)(struct datapath *, struct transaction *,
                              struct rule *);
    void (*remove_rule)(struct datapath *, struct transaction *, struct rule *);
    void (*destroy)(struct datapath *, struct transaction *);

    /* If NULL, passes to each rule in 'rule->derived'. */
    void (*refresh_rule)(struct datapath *, struct transaction *,
                         struct rule *);

    /* Likewise, unless there is a 'refresh_rule': it then declines. */
    bool (*renew_rule)(struct datapath *, struct transaction *, struct rule *,
                       bool resets_counts);

    struct error *(*set_group)(struct datapath *, struct transaction *,
                               const struct group *);
    void (*remove_group)(struct datapath *, struct transaction *, uint32_t id);
    struct error *(*set_meter)(struct datapath *, struct transaction *,
                               const struct meter *);
    void (*remove_meter)(struct datapath *, struct transaction *, uint32_t id);
    struct error *(*send_packet)(struct datapath *, struct transaction *,
                                 const struct packet_out *);
    struct error *(*configure_port)(struct datapath *, struct transaction *,
                                    const struct port_mod *);
    void (*drop_fragments)(struct datapath *, struct transaction *, bool drop);
    void (*refresh)(struct datapath *, struct transaction *, unsigned what);
    void (*get_port_counters)(struct datapath *, uint32_t port,
                              struct port_counters *);
    void (*get_queues)(struct datapath *, uint32_t port, queue_vector *);

    /* Only on a datapath that switches light: see circuit.h. */
    const struct circuit_ops *circuits;

    /* Optional, for showing the operator what it does: see inspect.h. */
    const struct inspect_ops *inspect;
};

/* Lives in the client. Arguments are borrowed for the call. A client may open a
 * transaction in 'state_changed' and 'packet_in', and in 'port_changed' unless
 * it caused the change itself and is still inside that call. */
struct datapath_client {
    void (*state_changed)(struct datapath_client *, bool up);
    void (*port_changed)(struct datapath_client *, const struct port *,
                         enum port_change);
    void (*packet_in)(struct datapath_client *, const struct packet_in *);
};

/* Lives in the backend or layer. Clients write only the links to themselves. */
struct datapath {
    const struct datapath_ops *ops;
    struct datapath_client *client;        /* May be NULL. */
    struct datapath *lower;                /* Borrowed; NULL in a backend. */
    struct circuit_client *circuit_client; /* May be NULL. */
    char *name;                            /* For the log. */
    struct capabilities capabilities;
    port_vector ports; /* By ascending number. */
    bool up;
};

/* Puts 'rule' in force. The datapath borrows it until it is removed. */
struct error *datapath_add_rule(struct datapath *, struct transaction *,
                                struct rule *) MUST_USE;

/* These two act on the datapath that holds the rule. The second brings the
 * counters of its origin up to date by the time the transaction is done. */
void datapath_remove_rule(struct transaction *, struct rule *);
void datapath_refresh_rule(struct transaction *, struct rule *);

/* Writes a rule to the device again, which restarts its idle timer, and with
 * 'resets_counts' forgets the traffic that its origin has not been told of.
 * Returns false if the holder declines; a successor then does the same. */
bool datapath_renew_rule(struct transaction *, struct rule *,
                         bool resets_counts) MUST_USE;

/* Setting adds, or replaces the one with the same id. */
struct error *datapath_set_group(struct datapath *, struct transaction *,
                                 const struct group *) MUST_USE;
void datapath_remove_group(struct datapath *, struct transaction *,
                           uint32_t id);
struct error *datapath_set_meter(struct datapath *, struct transaction *,
                                 const struct meter *) MUST_USE;
void datapath_remove_meter(struct datapath *, struct transaction *,
                           uint32_t id);

/* Sends the packet after the transaction's changes. Cannot be undone. */
struct error *datapath_send_packet(struct datapath *, struct transaction *,
                                   const struct packet_out *) MUST_USE;

/* For a port that exists. 'port_changed' reports the result, at once or before
 * the transaction is done. */
struct error *datapath_configure_port(struct datapath *, struct transaction *,
                                      const struct port_mod *) MUST_USE;

void datapath_drop_fragments(struct datapath *, struct transaction *, bool);

/* Has 'what', a set of 'enum refresh', up to date by the time the transaction
 * is done. Even with an empty set, that is as soon as the device can manage,
 * and after all earlier transactions: a barrier. Without this call a backend
 * may wait a few milliseconds, to confirm many transactions at once. */
void datapath_refresh(struct datapath *, struct transaction *, unsigned what);

/* As of the last refresh, for a port that exists. The second appends. */
void datapath_get_port_counters(struct datapath *, uint32_t port,
                                struct port_counters *);
void datapath_get_queues(struct datapath *, uint32_t port, queue_vector *);

/* Frees a layer, whose client must have removed all that it added. The layer
 * removes its own state from 'lower', and stops being its client. */
void datapath_destroy(struct datapath *, struct transaction *);

/* Valid until the ports next change; NULL if there is none. */
const struct port *datapath_find_port(const struct datapath *, uint32_t number);

/* For backends and layers. */

/* With a 'lower', starts with its state and capabilities, and no ports. */
void datapath_init(struct datapath *, const struct datapath_ops *,
                   const char *name, struct datapath *lower);
void datapath_uninit(struct datapath *);

/* These tell the client if anything changes. */
void datapath_set_up(struct datapath *, bool up);
void datapath_update_port(struct datapath *, const struct port *);
void datapath_remove_port(struct datapath *, uint32_t number);
void datapath_deliver(struct datapath *, const struct packet_in *);
