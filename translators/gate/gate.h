/* The gate: holds down the ports that the operator has disabled, whatever the
 * tenants above ask, and undoes a tenant's settings of a port that nobody has
 * to itself any more, since nobody else could. Rules pass through untouched. */
#pragma once

#include "core/flow/datapath.h"
#include "core/store/shelf.h"

/* Whether one tenant has all of the port. */
typedef bool owned_function(void *aux, uint32_t port);

/* Becomes the client of 'lower'. Takes the shelf, on which it notes what it and
 * the tenants have done to ports, so that it undoes nothing else. */
struct error *gate_new(struct datapath *lower, struct shelf *, owned_function *,
                       void *aux, struct datapath **) MUST_USE;

/* Takes effect in the next loop turn, or with gate_enforce(). */
void gate_disable(struct datapath *, const uint32_t *ports, size_t n);

/* No transaction may be open. */
void gate_enforce(struct datapath *);
