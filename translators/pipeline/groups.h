/* The layer's groups. A device that has groups gets them all. A group is
 * expanded into the entries that use it if the device has none, and also if it
 * leads to the controller, whose packets must reach the proxy unchanged. */
#pragma once

#include "translators/pipeline/paths.h"

struct group_facts {
    const struct group *group;
    bool expanded;
    bool decrements;           /* It, or one that it leads to, has a dec-TTL. */
    const struct bucket *live; /* The first such, or NULL. */
};

/* For a group that exists. Valid until a group or a port changes. */
const struct group_facts *held_groups_get_facts(struct pipeline *, uint32_t id);

/* NULL if there is none. */
const struct group *held_groups_find(const struct pipeline *, uint32_t id);

bool held_groups_port_is_live(const struct pipeline *, uint32_t number);

/* These keep track of the groups that a rule names. */
void held_groups_add_user(struct pipeline *, struct source *);
void held_groups_remove_user(struct pipeline *, struct source *);

struct error *held_groups_set(struct pipeline *, struct transaction *,
                              const struct group *) MUST_USE;
void held_groups_remove(struct pipeline *, struct transaction *, uint32_t id);

/* Moves expanded fast-failover groups to the buckets that are now live. To be
 * called when a port has changed below, and before the layer's copy does. */
void held_groups_follow_port(struct pipeline *, struct transaction *,
                             uint32_t number);

/* Calls 'visit' on the nodes whose entries may have an expanded group. */
void held_groups_visit_expansions(struct pipeline *,
                                  void (*visit)(struct pipeline *,
                                                struct node *));
