/* A packet part of the way through its actions, in terms of what it was when it
 * arrived. This tells what a later table's match asks of the arriving packet,
 * and which actions lead from one state of the packet to another. */
#pragma once

#include "core/flow/action.h"

/* Switches refuse to push a third. */
#define VIEW_MAX_TAGS 2

/* A tag's fields are numbers, or one of these. */
enum {
    AS_ARRIVED = -1, /* That of the outer tag that the packet came with. */
    AS_BENEATH = -2, /* Copied from what the view does not see. */
};

struct tag {
    int32_t type; /* Or AS_ARRIVED. */
    int32_t vid;  /* With VLAN_PRESENT. */
    int32_t pcp;

    /* The set of its fields that a push has copied. Open vSwitch makes those
     * zero, so an action that sets one is never taken to change nothing. */
    uint32_t copied;
};

/* What lies under the tags that a view follows. */
enum beneath {
    BENEATH_NOTHING,
    BENEATH_ARRIVAL, /* The packet as it came, tagged or not. */
    BENEATH_UNKNOWN,
};

struct view {
    const struct match *arrival; /* Borrowed. */
    bool stacks_vlans;

    uint8_t beneath; /* enum beneath */
    uint8_t n_tags;
    struct tag tags[VIEW_MAX_TAGS]; /* Innermost first. */

    bool has_queue;
    uint32_t queue;

    /* Sets of fields, without those of a tag. */
    uint64_t lost; /* No longer what arrived, in ways that we cannot follow. */
    uint64_t set;  /* They have 'values', of which the rest is undefined. */
    struct flow values;
};

void view_init(struct view *, const struct match *arrival, bool stacks_vlans);

static inline bool
action_sets_tag(const struct action *action)
{
    return action->type == ACTION_SET_FIELD &&
           (action->field == FIELD_VLAN_VID || action->field == FIELD_VLAN_PCP);
}

enum effect {
    EFFECT_NONE,      /* The packet lacks the header. */
    EFFECT_FOLLOWED,  /* view_transition() can reproduce it. */
    EFFECT_BARRIER,   /* It must be run as it is, and cannot be undone. */
    EFFECT_UNCERTAIN, /* No device can be asked to run it on this packet. */
};

/* For an action that is not an output or a group. The second may follow if the
 * effect is neither none nor uncertain. */
enum effect view_effect(const struct view *, const struct action *);
void view_apply(struct view *, const struct action *);

/* Sets 'known' to what is known of the packet now. Returns the fields that are
 * no longer those that arrived. */
uint64_t view_get_known(const struct view *, struct match *known);

/* The rest are for views that have passed the same barriers. */

bool view_equal(const struct view *, const struct view *);

/* Appends the actions that turn 'from' into 'to', or returns false if something
 * that 'to' needs is gone. */
bool view_transition(const struct view *from, const struct view *to,
                     action_vector *);

/* Of two views, the one with the lower distance is best reached first. */
unsigned view_distance(const struct view *);
