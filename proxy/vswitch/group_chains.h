/* The chains of groups that forward to or watch one another. */
#pragma once

#include "proxy/vswitch/groups.h"
#include "proxy/vswitch/ids.h"

#define MAX_CHAIN_LENGTH 16

/* The groups that 'group', which may be NULL, forwards to or watches. */
id_vector chains_list(const struct group *group);

/* Whether 'id' is among those. */
bool chains_lead_to(const struct group *, uint32_t id);

/* Adds 'step' to the 'n_chained' of each of them. */
void chains_count(struct vswitch *, const struct group *, int step);

/* Refuses a group that would make a loop, or too long a chain. Those that it
 * names must exist. Sets '*unsettled' if that depends on one being changed. */
struct error *chains_check(struct vswitch *, const struct group *,
                           bool *unsettled) MUST_USE;
