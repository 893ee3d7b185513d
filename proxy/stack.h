/* One backend with all that stands on it: layers, virtual switches, and the
 * stacks of other backends.
 *
 * The virtual switches last as long as the stack. The layers between them and
 * the backend are chosen and built when the device has said what it can do. */
#pragma once

#include "proxy/inventory.h"

struct stack;

/* Opens a backend that reaches its device by itself. Borrows its arguments. */
struct error *stack_new(const struct config *, const struct backend_config *,
                        const struct backend_services *, struct tls_context *,
                        struct stack **) MUST_USE;

/* Leaves the device forwarding as it is. Accepts NULL. */
void stack_free(struct stack *);

/* Adds all that it has to the inventory. */
void stack_list(const struct stack *, struct inventory *);
