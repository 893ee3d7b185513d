/* The tenant's groups. A group that another forwards to or watches cannot be
 * deleted, and chains can neither loop nor grow past a fixed depth. */
#pragma once

#include "proxy/vswitch/state.h"

/* NULL if there is none. Sets '*unsettled' if it is still being changed. */
const struct group *tenant_groups_find(struct vswitch *, uint32_t id,
                                       bool *unsettled);

/* Removes them all. No flow may use any. */
void tenant_groups_clear(struct vswitch *, struct transaction *);
