/* One backend with all that stands on it: layers, virtual switches, and the
 * stacks of other backends.
 *
 * The virtual switches last as long as the configuration has them. The layers
 * between them and the backend are chosen and built when the device has said
 * what it can do. */
#pragma once

#include "proxy/inventory.h"

/* What all stacks share, which outlives them. */
struct ground {
    const struct config *config;
    struct backend_services services;
    struct tls_context *tls;
};

struct stack;

/* For a backend that reaches its device by itself. It opens nothing yet. */
struct stack *stack_new(const struct ground *, const struct backend_config *);

/* Leaves the device forwarding as it is. Accepts NULL. */
void stack_free(struct stack *);

const struct backend_config *stack_config(const struct stack *);

/* Opens whatever the stack should have and does not: backends, virtual switches
 * and their listeners. After an error it may be partly open. */
struct error *stack_open(struct stack *) MUST_USE;

/* Refuses a configuration that asks more of the devices than they can do.
 * 'backend' is the stack's in it, or NULL if it has gone. */
struct error *stack_check(const struct stack *, const struct config *next,
                          const struct backend_config *backend) MUST_USE;

/* Follows the ground to a new configuration, in which the stack's backend is
 * 'backend'. It closes and changes, even after an error, and leaves the rest to
 * stack_open(). The old configuration may go when this returns. */
struct error *stack_rearrange(struct stack *,
                              const struct backend_config *backend) MUST_USE;

/* Adds all that it has to the inventory. */
void stack_list(const struct stack *, struct inventory *);
