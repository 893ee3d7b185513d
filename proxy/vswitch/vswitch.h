/* The virtual switch: what a tenant's controllers connect to.
 *
 * It holds the tenant's rules, groups and meters as they were written, answers
 * from those, and keeps the datapath below in step with them. Only counters
 * come from below. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

struct vswitch;

/* Binds its listener at once, but talks to no controller before it has a
 * datapath that is up. Borrows 'config' and 'tls'. */
struct error *vswitch_new(const struct switch_config *config, uint64_t dpid,
                          struct tls_context *tls, struct vswitch **) MUST_USE;

/* It must be detached. Accepts NULL. */
void vswitch_free(struct vswitch *);

/* Becomes the client of 'datapath'. */
void vswitch_attach(struct vswitch *, struct datapath *);

/* Drops the controllers and removes all that the tenant added. None of the
 * switch's transactions may be outstanding. Harmless if it is not attached. */
void vswitch_detach(struct vswitch *, struct transaction *);
