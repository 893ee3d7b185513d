/* The gate: holds down the ports that the operator has disabled, whatever the
 * tenants above ask. Rules pass through it untouched. */
#pragma once

#include "core/flow/datapath.h"
#include "core/store/shelf.h"

/* Becomes the client of 'lower'. Takes the shelf, on which it notes the ports
 * that it took down, so that it brings up only those. */
struct error *gate_new(struct datapath *lower, struct shelf *,
                       struct datapath **) MUST_USE;

/* Takes effect in the next loop turn, or with gate_enforce(). */
void gate_disable(struct datapath *, const uint32_t *ports, size_t n);

/* No transaction may be open. */
void gate_enforce(struct datapath *);
