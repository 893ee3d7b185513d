/* The device's entries, one for each node that no higher entry covers.
 *
 * A change adds entries from the highest down, and then removes from the lowest
 * up. An entry that a packet hits is then always the best that it has in the
 * old tables or in the new: all that outranks a new entry is there before it,
 * and all that an old one outranked is gone before it. That holds for entries
 * that only move, too. */
#pragma once

#include "translators/pipeline/paths.h"

/* The entries that the device holds at most. */
size_t placement_room(const struct pipeline *);

/* Has the change in hand make the node's entry anew. */
void placement_touch(struct pipeline *, struct node *);

/* datapath_renew_rule() for the entry of a node that is no junction. */
bool placement_renew(struct pipeline *, struct transaction *, struct node *,
                     bool resets_counts);

/* For the functions of the same names in paths.h. */
struct error *placement_prepare(struct pipeline *) MUST_USE;
void placement_commit(struct pipeline *);
void placement_abort(struct pipeline *);
