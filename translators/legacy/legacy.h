/* The legacy layer: gives a datapath what OpenFlow 1.0 had and later versions
 * lost, which is actions that adapt to the packet, and NO_FLOOD on a port. A
 * rule that uses neither goes down as it is. */
#pragma once

#include "core/flow/datapath.h"

/* Whether 'lower' lacks anything that this layer would add. */
bool legacy_is_needed(const struct datapath *lower);

/* Becomes the client of 'lower'. */
struct datapath *legacy_new(struct datapath *lower);
