/* Strangers: entries that a switch has and should not. They stay until it has
 * all that it should, since they may be forwarding in place of those. */
#pragma once

#include "core/openflow/flow_messages.h"

struct device;

/* All zeros has none. */
struct strangers {
    VECTOR(struct stranger *) all;
    size_t n_bytes;
    bool sorted;
};

void strangers_free(struct strangers *);

/* 'key' has the entry's table, priority and match. Both are borrowed. */
void strangers_add(struct device *, const struct rule *key,
                   const struct of_flow_stats *);

/* After an audit's dump: a switch may list a match otherwise than it was
 * written, so one with the cookie of an entry that was not seen is that entry.
 */
void strangers_recognize(struct device *);

/* Deletes a batch, and returns true if none is left. */
bool strangers_purge(struct device *);
