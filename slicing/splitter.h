/* The splitter: shares a datapath that switches light among several clients.
 * Each gets a datapath with its own ports and wavelengths, and sees no others.
 * It keeps nothing on the device, so shares come and go on their own. */
#pragma once

#include "core/base/list.h"
#include "core/flow/circuit.h"
#include "slicing/slicer.h"

/* Refuses two shares that may both use a wavelength on a port, naming both and
 * an example. A read-only slice is in nobody's way. */
struct error *splitter_check(const struct share *, size_t n) MUST_USE;

/* Lives in its owner. */
struct splitter {
    struct datapath *lower;
    struct datapath_client client;
    struct circuit_client circuit_client;
    struct list branches;
};

/* Becomes both kinds of client of 'lower'. */
void splitter_init(struct splitter *, struct datapath *lower);

/* Its shares must have been destroyed. */
void splitter_uninit(struct splitter *);

/* Copies what it needs of the configuration. The share has circuit ports only,
 * and datapath_destroy() removes it. Its circuits must have its name, which is
 * "slice NAME", for their owner. */
struct datapath *splitter_add(struct splitter *, const struct switch_config *);
