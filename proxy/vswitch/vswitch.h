/* The virtual switch: what a tenant's controllers connect to.
 *
 * It holds the tenant's rules, groups and meters as they were written, answers
 * from those, and keeps the datapath below in step with them. Only counters
 * come from below. What it holds outlasts the datapath, and in the store the
 * process. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

struct extension_class;
struct store;
struct vswitch;

/* The switch borrows all that this points to. */
struct vswitch_options {
    const struct switch_config *config;
    uint64_t dpid;
    const struct backend_config *backend; /* Never NULL, even for "*". */
    struct tls_context *tls;
    struct store *store;                             /* Or NULL. */
    const struct extension_class *const *extensions; /* Up to a NULL. */
};

/* Reads what the store has for the backend, slice and datapath id. Binds its
 * listener at once, but talks to no controller before it has a datapath that is
 * up. */
struct error *vswitch_new(const struct vswitch_options *, struct vswitch **)
    MUST_USE;

/* It must be detached, though the device need not have answered its changes.
 * What it has stored stays. Accepts NULL. */
void vswitch_free(struct vswitch *);

/* The name of one of a switch's shelves, which the caller frees. The switch's
 * own is of the kind VSWITCH_SHELF, and each extension picks another. */
char *vswitch_shelf_name(const char *kind, const char *slice, uint64_t dpid);
#define VSWITCH_SHELF "switch"

/* Becomes the client of 'datapath', and puts all that it holds in force. What
 * the datapath, the device or the slice's rights refuse is deleted, and the
 * controllers are told, as they are of ports that differ since it was lifted.
 */
void vswitch_attach(struct vswitch *, struct datapath *, struct transaction *);

/* Takes all that it holds out of force and leaves the datapath, but keeps its
 * controllers. It must be attached or detached before the transaction is
 * committed. Its changes may be in flight. Harmless if it is not attached. */
void vswitch_lift(struct vswitch *, struct transaction *);

/* The same, but drops the controllers, and may last. Changes in flight count as
 * accepted, and counters start again from what the next datapath reports. */
void vswitch_detach(struct vswitch *, struct transaction *);

/* Drops the controllers of a switch that is about to be detached. */
void vswitch_dismiss(struct vswitch *);

/* Takes on the new configuration of the same slice, backend and datapath id,
 * and closes the connections and listeners that it no longer allows. Narrower
 * rights apply to the rules it has when it is next attached. Creates the
 * extensions that it now has use for. */
void vswitch_configure(struct vswitch *, const struct vswitch_options *);

/* Opens what the configuration has added. It is a step of its own so that a
 * listener can pass from one switch to another. No transaction may be open. */
struct error *vswitch_finish_configuring(struct vswitch *) MUST_USE;
