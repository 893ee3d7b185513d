/* The OUIs of one cable network. They dial a switchboard of their own, which
 * knows each by its modem and not by the datapath id that it claims, and each
 * gets an OpenFlow backend. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"
#include "core/store/store.h"

struct ouis;

/* Starts listening. Borrows 'config', and the store, which may be NULL. */
struct error *ouis_open(const struct backend_config *config, struct store *,
                        struct ouis **) MUST_USE;

/* It must be detached. Accepts NULL. */
void ouis_close(struct ouis *);

/* OUIs are let in only while there is a 'network', which is an access layer.
 * Detaching leaves their ports to go with that, and attaching shows them again
 * from the store. */
struct error *ouis_attach(struct ouis *, struct datapath *network,
                          struct transaction *) MUST_USE;
void ouis_detach(struct ouis *, struct transaction *);

/* The network's events, as in 'struct access_observer'. */
void ouis_receive(struct ouis *, const struct packet_in *, uint16_t vlan);
void ouis_forget_modem(struct ouis *, uint16_t vlan);
