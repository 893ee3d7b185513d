/* The counts of a group or meter, from one writing of it to the next: a total,
 * and then one for each bucket or band. Counted references, since a reading may
 * still be on its way when the group or meter changes. */
#pragma once

#include "core/openflow/meter_messages.h"

struct tally;

/* These return NULL if no part has an origin, and NULL is fine below. */
struct tally *tally_of_group(const struct group *);
struct tally *tally_of_meter(const struct meter *);

struct tally *tally_ref(struct tally *);
void tally_unref(struct tally *);

bool tally_same_origins(const struct tally *, const struct tally *);

/* Takes a reading, and with 'passes_on' adds the gain to the origins. */
void tally_read(struct tally *, struct of_count total,
                const struct of_count *parts, size_t n_parts, bool passes_on);

/* Returns how far one of the switch's counters has moved from '*last', and sets
 * that to 'now'. */
uint64_t counter_gain(uint64_t *last, uint64_t now);
