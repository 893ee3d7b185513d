/* A trap that is wider than its rules also takes packets from bystanders:
 * forwarders that none of those rules overlaps. That is never wrong, only slow,
 * so it is weighed against what the trap lets the hardware do. */
#pragma once

#include "translators/offload/plan.h"

/* Whether the plan gains much more than the bystanders of its new wide traps
 * lose, or they have none. If not, sets 'blocker' to the rank of one. */
bool wide_traps_are_worthwhile(struct plan *, uint32_t *blocker);

/* Dooms the wide traps that are not worth keeping once the candidate's staged
 * forwarder is their bystander. Fails if one that stays hides it all. */
enum obstacle wide_traps_make_way(struct plan *, struct candidate *);

/* The same for a forwarder that is there, and has lost packets of late. */
void wide_traps_reconsider(struct plan *, const struct hw_entry *forwarder);
