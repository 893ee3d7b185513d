/* The actions of the OpenFlow-MPLS extension; docs/mpls.md has what they do.
 *
 * Only ETH_TYPE_MPLS counts as labelled, and an action that needs a label does
 * nothing to a packet without one.
 *
 * ACTION_VPORT sends a copy of the packet through a virtual port. That is
 * described by a 'struct group' whose buckets run as lists, not as sets. A
 * controller's is indirect, and ends with the output to its parent. */
#pragma once

#include "core/flow/action.h"

/* The numbers that controllers may give to virtual ports. */
#define VPORT_MIN UINT32_C(0x00010000)
#define VPORT_MAX UINT32_C(0x40000000)

#define MPLS_EXP_MAX 7

/* Both have the bits of the wire. */
enum pop_flags {
    POP_KEEP = 1 << 0,
    POP_DEC_TTL = 1 << 1,
    POP_COPY_TTL = 1 << 2,
    POP_COPY_EXP = 1 << 3,
};

enum push_flags {
    PUSH_DEC_TTL = 1 << 0,
    PUSH_TTL_NEXT = 1 << 1,
    PUSH_EXP_NEXT = 1 << 2,
    PUSH_TTL_POPPED = 1 << 3,
    PUSH_EXP_POPPED = 1 << 4,
};

#define ALL_POP_FLAGS (2 * POP_COPY_EXP - 1)
#define ALL_PUSH_FLAGS (2 * PUSH_EXP_POPPED - 1)

/* For a push or a pop, by bit, up to a NULL. */
static inline const char *const *
label_flag_names(enum action_type type)
{
    static const char *const pop[] = {"keep", "dec_ttl", "copy_ttl", "copy_exp",
                                      NULL};
    static const char *const push[] = {"dec_ttl",    "ttl_next",   "exp_next",
                                       "ttl_popped", "exp_popped", NULL};
    return type == ACTION_POP_LABEL ? pop : push;
}

static inline struct action
action_vport(uint32_t number)
{
    return (struct action){.type = ACTION_VPORT, .vport = number};
}

/* Each narrows a match: to the packets without a label, and to those that have
 * this top label, or a second one. */
static inline void
match_set_unlabelled(struct match *match)
{
    match_set_masked(match, FIELD_MPLS_STACK, 0, MPLS_LABELLED);
}

static inline void
match_set_top_label(struct match *match, uint32_t label)
{
    match_set(match, FIELD_ETH_TYPE, ETH_TYPE_MPLS);
    match_set(match, FIELD_MPLS_LABEL, label);
}

static inline void
match_set_second_label(struct match *match, uint32_t label)
{
    match_set(match, FIELD_ETH_TYPE, ETH_TYPE_MPLS);
    match_set(match, FIELD_MPLS_BOS, 0);
    match_set(match, FIELD_MPLS_STACK, MPLS_LABELLED | label);
}

static inline bool
match_is_unlabelled(const struct match *match)
{
    return flow_get(&match->mask, FIELD_MPLS_STACK) == MPLS_LABELLED;
}
