/* Exits: the output and group actions, by which packets leave. Translating one
 * keeps just those of its outputs on which the packet is the share's. */
#pragma once

#include "slicing/quiz.h"

/* Where an exit stands, which says what it may become. */
struct site {
    struct job *job;
    struct quiz *quiz;

    /* In a bucket or an action set, it becomes at most one output or group. */
    bool in_set;
    bool in_bucket;

    /* The tenant's own actions here touch the tag, so that a managed one must
     * be added in a group. */
    bool touches_tag;

    /* Leave out an output that is outside for certain, instead of refusing. */
    bool lenient;

    unsigned depth; /* Of groups. */
};

static inline bool
action_is_exit(const struct action *action)
{
    return action->type == ACTION_OUTPUT || action->type == ACTION_GROUP;
}

bool actions_touch_tag(struct actions, bool count_pops);

/* Appends what 'exit' becomes for a packet that has been through 'effect'. */
struct error *exit_translate(const struct site *, const struct effect *,
                             const struct action *exit, action_vector *)
    MUST_USE;

/* The same for a group. It is in groups.c. */
struct error *group_translate(const struct site *, const struct effect *,
                              uint32_t id, action_vector *) MUST_USE;

/* Whether the exit needs no more than a group's id translated, for any packet.
 */
bool exit_is_plain(const struct tenant *, const struct action *exit);

/* Brings the groups that flood up to date with the ports. */
struct error *floods_follow_ports(struct tenant *, struct transaction *)
    MUST_USE;
