/* What the files of a stack share.
 *
 *     stack.c          its parts, and opening and closing them
 *     stack_layers.c   choosing the layers, building them and taking them down
 *     stack_update.c   following a new configuration */
#pragma once

#include "proxy/plan.h"
#include "proxy/stack.h"
#include "proxy/vswitch/vswitch.h"

/* What stands in the place of one user of the plan: a virtual switch, or
 * another backend's stack, or nothing for a slice that is disabled. */
struct tenancy {
    struct vswitch *vswitch;
    struct stack *stack;

    struct datapath *layer; /* Its own, on top of its share; or NULL. */
    struct datapath *mpls;  /* On top of that; or NULL. */
    struct datapath *light; /* Its share of the exchange; or NULL. */
    bool standing;          /* It is built on its share. */
    bool failed;            /* The last try at that did not work. */
    bool reconfigured;      /* Its virtual switch has yet to finish that. */
};

struct stack {
    const struct ground *ground;
    const struct backend_config *config;
    struct backend *backend; /* NULL until it is opened. */
    struct backend_watcher watcher;
    struct seating *seating;
    struct plan plan;
    struct tenancy *tenancies;

    struct datapath *datapath; /* The backend's own; NULL until described. */

    /* Each is NULL if it is not needed, or not built. */
    struct datapath *pipeline;
    struct datapath *discovery;
    struct datapath *top; /* The gate. */
    struct slicer *slicer;
    struct exchange *exchange; /* For light, in place of all of these. */
    bool failed;               /* The last try at building them did not work. */
};

/* stack.c */

struct error *stack_open_backend(struct stack *) MUST_USE;
void stack_close_backend(struct stack *);
struct vswitch_options stack_switch_options(const struct stack *,
                                            const struct user *);

/* It must not be standing. */
void tenancy_close(struct tenancy *);

/* stack_layers.c */

extern const struct backend_watcher stack_watcher;

/* Builds what is missing on a described backend, and detaches the virtual
 * switches that are left with nothing to stand on. It logs each failure, and
 * returns the first that is new. */
struct error *stack_raise(struct stack *, struct transaction *) MUST_USE;

/* Whether the layers that it has would also do for another plan. The first asks
 * only if 'top' would have the same tables. */
bool stack_tables_suit(const struct stack *, const struct plan *);
bool stack_layers_suit(const struct stack *, const struct plan *);

/* These lift the virtual switches, and stack_raise() must follow. */
void stack_lower(struct stack *, struct transaction *);
void tenancy_lower(struct tenancy *, struct transaction *);

/* The same, but it detaches them. */
void tenancy_detach(struct tenancy *, struct transaction *);
