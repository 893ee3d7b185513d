/* The access layer: shows a point-to-multipoint network as one switch, with a
 * port for each tail. Below, a tail is a VLAN on the head-end switch's trunk,
 * and that tag never shows above. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

/* Becomes the client of 'lower', which needs several tables and metadata: put
 * the pipeline layer beneath if it lacks them. Borrows 'config'. */
struct error *access_new(const char *name, const struct access_config *config,
                         struct datapath *lower, struct transaction *,
                         struct datapath **) MUST_USE;

/* One subscriber's line. */
struct tail_spec {
    uint32_t port;
    uint16_t vlan;
    bool link_down; /* Shows in the port's state; frames are still sent. */
    bool disabled;  /* At the head end. Shows in the port's configuration. */

    /* If zeros, each is made from the port number. */
    uint8_t address[ETH_ADDRESS_SIZE];
    char name[PORT_NAME_SIZE];
};

/* These commit their own transaction and then tell the client, so none may be
 * open. A rule that no longer fits below is evicted: no tenant can keep a
 * subscriber out.
 *
 * Adding is all or nothing, and many tails at once cost little more than one.
 * An update changes the link, address and name of a tail that exists. */
struct error *access_add_tails(struct datapath *, const struct tail_spec *,
                               size_t n) MUST_USE;
void access_update_tail(struct datapath *, const struct tail_spec *);
void access_remove_tail(struct datapath *, uint32_t port);
void access_remove_tails(struct datapath *, const uint32_t *ports, size_t n);

/* A tail may lead to a switch. Each user port of that switch is a branch: a
 * port of its own here, whose frames have a second tag beneath the tail's.
 *
 * This makes 'specs' the branches of the tail on 'vlan', with each 'vlan' among
 * them standing for that second tag. A tail with branches is blocked itself,
 * and takes them along when it goes. After an error no branch has been added.
 * As above, no transaction may be open. */
struct error *access_set_branches(struct datapath *, uint16_t vlan,
                                  const struct tail_spec *specs, size_t n)
    MUST_USE;

/* The port of the tail on 'vlan', or 0. */
uint32_t access_port_of_vlan(struct datapath *, uint16_t vlan);

/* Diversions take the network's own traffic before the client sees it. Each
 * adds a rule to '*chain' (see layer.h), which may name any port of the
 * head-end switch. The table in 'spec' is ignored, and its priority is below
 * 256.
 *
 * The first sees frames as they enter that switch. The second, where tails may
 * have branches, sees those from the tail on 'vlan', or from any if that is 0,
 * that have no tag beneath the tail's. That one is gone by then. */
struct error *access_divert(struct datapath *, struct transaction *,
                            const struct rule_spec *, struct rule **chain)
    MUST_USE;
struct error *access_divert_tail(struct datapath *, struct transaction *,
                                 uint16_t vlan, const struct rule_spec *,
                                 struct rule **chain) MUST_USE;

/* Lives in whoever sets the branches and diversions. */
struct access_observer {
    /* A diversion sent a packet to the controller. 'vlan' is its tail's, or 0
     * for the first kind. No transaction is open, here or in the next. */
    void (*diverted)(struct access_observer *, const struct packet_in *,
                     uint16_t vlan);
    void (*tail_removed)(struct access_observer *, uint16_t vlan);

    /* The layer is about to go, so remove the diversions. */
    void (*closing)(struct access_observer *, struct transaction *);
};

void access_observe(struct datapath *, struct access_observer *);

/* Lives in whoever can reach the head end itself, and gets the requests about
 * tails after the layer has done its part. It may hold their transactions. */
struct access_manager {
    void (*set_down)(struct access_manager *, struct transaction *,
                     uint16_t vlan, bool down);
    void (*refresh_counters)(struct access_manager *, struct transaction *);

    /* Overwrites those that it knows. */
    void (*get_counters)(struct access_manager *, uint16_t vlan,
                         struct port_counters *);

    /* The head-end switch is down, and the layer may be destroyed next. So
     * release what is held, and hold nothing until it is up. */
    void (*switch_down)(struct access_manager *);
    void (*closing)(struct access_manager *);
};

void access_manage(struct datapath *, struct access_manager *);

/* Like access_add_tails(), for a layer that has no client yet, and as part of
 * the transaction that made it. A tail of the configuration is just updated. */
struct error *access_restore_tails(struct datapath *, struct transaction *,
                                   const struct tail_spec *, size_t n) MUST_USE;

/* Likewise for access_set_branches(), on a tail that has none yet. */
struct error *access_restore_branches(struct datapath *, struct transaction *,
                                      uint16_t vlan, const struct tail_spec *,
                                      size_t n) MUST_USE;
