/* A copy of the rules and groups, which the pipeline layer makes into one flat
 * table. Unlike that layer, it refuses nothing.
 *
 * A rule or a group that has too many paths is stood in for by one that leaves
 * its packets to the software. If even that has too many, so are the tenant's
 * rules that lead to it. As a last resort the flattener is suspended: it
 * empties the flat table, so that all goes to the software, and starts afresh a
 * while after something has been removed. */
#pragma once

#include "core/base/hmap.h"
#include "core/base/list.h"
#include "core/base/timer.h"
#include "core/flow/datapath.h"

/* Lives in the caller. */
struct mirror {
    const struct rule *rule; /* Borrowed. */
    struct rule *copy;       /* What the pipeline holds; NULL if suspended. */
    struct list node;
};

struct flattener {
    struct datapath *pipeline;
    struct list mirrors; /* The oldest first. */
    struct hmap groups;
    char *suspension; /* Why; NULL unless it is suspended. */
    struct timer retry;
};

/* Becomes the client of 'flat', which must take any rule. */
void flattener_init(struct flattener *, struct datapath *flat,
                    struct transaction *);
void flattener_uninit(struct flattener *, struct transaction *);

void flattener_add_rule(struct flattener *, struct transaction *,
                        struct mirror *, const struct rule *);
void flattener_remove_rule(struct flattener *, struct transaction *,
                           struct mirror *);
void flattener_set_group(struct flattener *, struct transaction *,
                         const struct group *);
void flattener_remove_group(struct flattener *, struct transaction *,
                            uint32_t id);
