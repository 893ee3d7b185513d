/* Giving a candidate a forwarder, and the higher ones that it overlaps their
 * guards. These add to a plan, which is of no more use if they fail. */
#pragma once

#include "translators/offload/plan.h"

typedef VECTOR(struct candidate *) candidate_vector;

void candidates_sort_highest_first(candidate_vector *);

/* Whether the hardware, as it is now, could forward for the candidate from the
 * table if no other rule were there. This one needs no plan. */
enum obstacle guards_check_table(const struct candidate *,
                                 const struct hw_table *, uint32_t *slots);

/* Stages a forwarder in 'table', after the guards that are missing. */
enum obstacle guards_stage_forwarder(struct plan *, struct candidate *,
                                     struct hw_table *table, uint32_t slots);

/* Whether a higher entry in 'table' comes before those in 'lower'. The second
 * asks that of an entry, or of NULL. */
bool guards_table_shields(const struct hw_table *table,
                          const struct hw_table *lower);
bool guards_entry_shields(const struct hw_entry *entry,
                          const struct hw_table *lower);

/* Stages an entry for 'higher' that shields a lower forwarder in 'table' with
 * the match of 'lower', and leaves that some packets. */
enum obstacle guards_stage(struct plan *, struct candidate *higher,
                           const struct hw_table *table,
                           const struct rule *lower);
