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
