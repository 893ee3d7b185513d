/* Groups. One that is passed to a function is borrowed, with all that it points
 * to; group_clone() makes one to keep. */
#pragma once

#include "core/flow/action.h"
#include "core/flow/origin.h"

/* Groups are 0 to GROUP_MAX. */
#define GROUP_MAX UINT32_C(0xffffff00)
#define GROUP_EVERY UINT32_C(0xfffffffc)
#define GROUP_ANY UINT32_C(0xffffffff)

enum group_type {
    GROUP_ALL,
    GROUP_SELECT,
    GROUP_INDIRECT,
    GROUP_FAST_FAILOVER,
    N_GROUP_TYPES
};

struct bucket {
    uint16_t weight;
    uint32_t watch_port;    /* Or PORT_ANY. */
    uint32_t watch_group;   /* Or GROUP_ANY. */
    struct actions actions; /* They run as an action set. */
    struct origin *origin;
};

struct group {
    uint32_t id;
    uint8_t type;         /* enum group_type */
    uint8_t hidden_bytes; /* As for a rule. */
    size_t n_buckets;
    struct bucket *buckets;
    struct origin *origin;
};

/* The clone owns its buckets and actions, and references to its origins. */
struct group *group_clone(const struct group *) NEVER_NULL;
void group_free(struct group *clone);

/* Whether they forward alike, whatever their ids and origins. */
bool group_equal(const struct group *, const struct group *);
