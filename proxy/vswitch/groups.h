/* The tenant's groups. A group that another forwards to or watches cannot be
 * deleted, and chains can neither loop nor grow past a fixed depth. */
#pragma once

#include "proxy/vswitch/state.h"

struct group_entry {
    struct id_node id;
    struct group *group; /* A clone, with origins of its own. */
    int64_t created;
    size_t n_chained;         /* The groups that forward to it or watch it. */
    struct change *unsettled; /* The change that could still undo it. */
    bool in_force; /* Until then, nothing finds it or counts its chains. */
    bool restoring;

    /* The longest chain from here, as measured in walk number 'walk'; 0 while
     * that walk is still below this group. */
    uint32_t walk;
    unsigned length;
};

void tenant_groups_init(struct vswitch *);

/* The entry, if it is in force. */
struct group_entry *tenant_groups_entry(const struct vswitch *, uint32_t id);

/* NULL if there is none. Sets '*unsettled' if it is still being changed. */
const struct group *tenant_groups_find(struct vswitch *, uint32_t id,
                                       bool *unsettled);

/* Removes them all. No flow may use any. */
void tenant_groups_clear(struct vswitch *, struct transaction *);

/* These take them all out of force, and put back those that still fit. */
void tenant_groups_lift(struct vswitch *, struct transaction *);
void tenant_groups_restore(struct vswitch *, struct transaction *);

/* For a detached switch: these set a group, or free one or all, and save
 * nothing. */
void tenant_groups_load(struct vswitch *, const struct group *,
                        int64_t created);
void tenant_groups_unload(struct vswitch *, uint32_t id);
void tenant_groups_free(struct vswitch *);
