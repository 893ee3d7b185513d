/* Labels depend on the order in which rules came and went. So they are
 * remembered (numbering.h), and rules that return in any order get the entries
 * that the device has already. */
#pragma once

#include "translators/pipeline/paths.h"

/* Finds or adds a level of the junction's ladder, as part of the change in
 * hand. NULL if the labels have run out. */
struct level *labels_take_level(struct pipeline *, struct junction *,
                                uint32_t rank, bool nests);
void labels_free_level(struct pipeline *, struct level *);

/* Remembers what the change in hand has chosen. */
void labels_commit(struct pipeline *);
