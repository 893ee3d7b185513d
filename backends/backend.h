/* The kinds of backend. To add one, give it a folder here and a row in the
 * table of backend.c.
 *
 * A backend either reaches a device by itself, and tells its watcher when it
 * has a datapath, or stands on another backend and is built on a share of that
 * one's datapath. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

/* Lives in whoever stacks things on the backend. */
struct backend_watcher {
    /* The device has said what it can do. What is added to 'datapath' during
     * this call is there when the device is first reconciled. */
    void (*described)(struct backend_watcher *, struct datapath *datapath);

    /* Remove everything from the datapath and stop being its client: the device
     * came back as something else, or the backend is closing. No transaction is
     * outstanding, and none will be held. */
    void (*withdrawn)(struct backend_watcher *);
};

/* What backends share, which outlives them. */
struct backend_services {
    struct switchboard *switchboard;
    struct links *links; /* NULL unless they are to be discovered. */
    const char *state_dir;
    struct store *store; /* NULL if nothing can be stored. */
};

/* Lives in each backend. */
struct backend {
    const struct backend_class *class;
    const struct backend_config *config; /* Borrowed. */
};

struct backend_class {
    /* Optional: what can be found wrong before 'open', without a socket. */
    struct error *(*check)(const struct backend_config *);

    struct error *(*open)(const struct backend_config *,
                          const struct backend_services *,
                          struct backend_watcher *, struct backend **);

    /* Leaves the device forwarding as it is. */
    void (*close)(struct backend *);

    /* The rest are for a backend that stands on another. */

    /* Returns that other, and writes the part of it that this one takes. */
    const struct backend_config *(*footing)(const struct backend_config *,
                                            struct flowspace *);

    /* Makes a layer on 'lower', which has many tables and metadata. */
    struct error *(*build)(struct backend *, struct datapath *lower,
                           struct transaction *, struct datapath **);
};

const struct backend_class *backend_class_of(enum backend_type);
