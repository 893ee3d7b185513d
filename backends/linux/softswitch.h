/* The software switch: a datapath that forwards frames itself, by core/flow's
 * classifier and interpreter. It knows nothing of sockets: frames come in by a
 * call, and leave by a callback.
 *
 * A change is in force when its call returns, and origins count each frame as
 * it passes, so only the wiring ever holds a transaction. */
#pragma once

#include "core/flow/datapath.h"
#include "core/flow/packet.h"

/* What the ports are made of. Lives in the switch's owner. */
struct wiring {
    /* For a live port. May not call the switch. */
    void (*transmit)(struct wiring *, uint32_t port, const struct packet *);

    /* The rest are optional. */

    /* Follows the packet-outs of a transaction. Whoever feeds frames in knows
     * when their own batch ends. */
    void (*flush)(struct wiring *);

    /* Turns a port on or off. The switch changes PORT_DOWN at once, so after a
     * later failure the wiring must put that right. */
    struct error *(*enable)(struct wiring *, struct transaction *,
                            uint32_t port, bool enabled);

    /* As in datapath.h. The counters start out unknown. */
    void (*refresh)(struct wiring *, struct transaction *, unsigned what);
    void (*get_counters)(struct wiring *, uint32_t port,
                         struct port_counters *);
};

/* It is up, and has no ports. */
struct datapath *softswitch_new(const char *name, struct wiring *);

/* Accepts NULL. Its client must have removed all that it added. */
void softswitch_free(struct datapath *);

/* Adds or updates a port; datapath_remove_port() takes it away. Of 'config'
 * only PORT_DOWN counts, and of 'state' only PORT_LINK_DOWN. */
void softswitch_set_port(struct datapath *, const struct port *);

/* Forwards a frame that arrived on 'port', and then delivers its packet-ins.
 * No transaction may be open. */
void softswitch_receive(struct datapath *, uint32_t port, const uint8_t *frame,
                        size_t size);
