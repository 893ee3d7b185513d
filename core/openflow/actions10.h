/* OpenFlow 1.0's twelve actions. Internal to the codec. */
#pragma once

#include "core/flow/capabilities.h"
#include "core/openflow/wire.h"

/* 'in' is over what follows the type and length. 'action' must be zeros. */
struct error *actions10_get(struct cursor in, unsigned number,
                            struct action *action) MUST_USE;

/* Writes the nearest action, or nothing. */
void actions10_put(struct buffer *, const struct action *);

/* Whether actions10_get() can yield an action of this type and field. */
bool actions10_has(const struct action *);

/* Between capabilities and a set of 1.0's action numbers. */
uint32_t actions10_numbers(struct action_capabilities);
struct action_capabilities actions10_capabilities(uint32_t numbers);
