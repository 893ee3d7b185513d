/* Plain mode: shows a datapath that switches light as an ordinary switch.
 *
 * Each wavelength on each port is a port, and a rule that sends all from one
 * such port to another is a circuit, which equalizes itself. */
#pragma once

#include "core/flow/circuit.h"

/* Becomes both kinds of client of 'lower'. */
struct datapath *plain_new(struct datapath *lower);
