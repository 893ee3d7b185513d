/* An access layer on a model switch, with the OLT's tagging done here, so that
 * tests speak of virtual ports and of frames as subscribers see them. */
#pragma once

#include "core/flow/packet.h"
#include "tests/unit/support/model.h"
#include "translators/access/access.h"

/* The model's ports. */
enum {
    TRUNK = 1,
    UPLINK = 2,
    OTHER_UPLINK = 3,
    FOREIGN_PORT = 4,
};

/* A client that keeps what it is told. */
struct listener {
    struct datapath_client client;
    VECTOR(struct packet_in) packet_ins; /* Their frames are owned. */
    size_t n_port_changes[PORT_MODIFIED + 1];
};

void listener_attach(struct listener *, struct datapath *);
void listener_forget_packets(struct listener *);

struct network {
    struct datapath *lower;
    struct datapath *access;
    struct access_config config;
    struct listener listener;
    struct transaction transaction; /* The model needs no commit. */
    uint32_t port_of_vlan[VLAN_ID_MASK + 1];
    rule_set rules;
};

/* A test may trim 'lower' between these two. The tails are the ports from 101
 * up, on the VLANs from 11 up. */
void network_init(struct network *);
void network_start(struct network *, unsigned n_tails);

/* Removes the rules of network_add(). Fails the test if anything is left. */
void network_free(struct network *);

void network_add_tail(struct network *, uint32_t port, uint16_t vlan);
void network_remove_tail(struct network *, uint32_t port);

/* These take the text form. The first returns the refusal, or 0. */
int network_try(struct network *, const char *text, struct origin *);
void network_add(struct network *, const char *rule);
void network_set_group(struct network *, const char *text);
void network_clear(struct network *);

void network_receive(struct network *, uint32_t port, const uint8_t *frame,
                     size_t size);

/* Fails the test if a frame left for anywhere but a tail or an uplink. */
sent_frames network_take_sent(struct network *);
