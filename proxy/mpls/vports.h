/* The virtual port table of one switch, which the store keeps.
 *
 * A virtual port never changes. It can name only those that exist, and cannot
 * go while it is named, so no chain can loop or break. */
#pragma once

#include "core/base/idmap.h"
#include "core/openflow/mpls_messages.h"
#include "proxy/vswitch/state.h"

#define VPORT_MAX_DEPTH 8

/* In one virtual port and all that its packets pass. */
#define VPORT_MAX_ACTIONS 128

struct vport {
    struct id_node number;
    uint32_t parent;
    struct group *group; /* As labels.h describes, with an origin. */
    unsigned depth;      /* Of the longest chain from here. */
    size_t n_actions;
    size_t n_users; /* The times that other virtual ports name it. */
};

struct vports {
    struct vswitch *vswitch;
    struct hmap by_number;
    struct shelf *shelf;

    /* What those that are gone had counted. */
    uint64_t past_entries;
    uint64_t past_chained;
};

/* Reads what the store has. */
void vports_init(struct vports *, struct vswitch *);
void vports_free(struct vports *);

struct vport *vports_find(const struct vports *, uint32_t number);

/* By ascending depth and number. The caller frees the vector. */
typedef VECTOR(struct vport *) vport_vector;
vport_vector vports_list(const struct vports *);

/* 'out' borrows from the virtual port. */
void vport_describe(const struct vport *, struct of_vport *out);

/* These need the switch to be attached to the MPLS layer. */
struct error *vports_add(struct vports *, const struct of_vport *) MUST_USE;
struct error *vports_delete(struct vports *, uint32_t number) MUST_USE;

/* These delete all, and those that the slice may no longer have. No rule that
 * names one may be in force. */
void vports_clear(struct vports *);
void vports_apply_rights(struct vports *);

struct of_vport_table_stats vports_get_stats(const struct vports *);
