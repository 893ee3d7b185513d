/* The discovery layer: sends a probe out of each port of a device, traps those
 * that come in, and is otherwise not there. */
#pragma once

#include "core/flow/datapath.h"
#include "topology/links.h"

/* Becomes the client of 'lower'. Borrows 'links'. */
struct error *discovery_new(struct links *, struct datapath *lower,
                            struct transaction *, struct datapath **) MUST_USE;
