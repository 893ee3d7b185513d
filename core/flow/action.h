/* What a rule or a group does to a packet. */
#pragma once

#include "core/flow/match.h"
#include "core/flow/port.h"

/* In the order in which an action set runs. Each names the member of
 * 'struct action' that it uses. */
enum action_type {
    ACTION_COPY_TTL_IN,
    ACTION_POP_VLAN,
    ACTION_POP_PBB,
    ACTION_POP_MPLS,  /* eth_type */
    ACTION_PUSH_MPLS, /* eth_type */
    ACTION_PUSH_PBB,  /* eth_type */
    ACTION_PUSH_VLAN, /* eth_type */
    ACTION_COPY_TTL_OUT,
    ACTION_DEC_MPLS_TTL,
    ACTION_DEC_IP_TTL,
    ACTION_SET_MPLS_TTL, /* ttl */
    ACTION_SET_IP_TTL,   /* ttl */
    ACTION_SET_FIELD,    /* field, value; vlan_vid includes VLAN_PRESENT */
    ACTION_SET_QUEUE,    /* queue */
    ACTION_GROUP,        /* group */
    ACTION_OUTPUT,       /* port, max_len */

    /* OpenFlow 1.0's actions that no later one equals. They act on whatever
     * header the packet turns out to have, and occur in apply lists only. */
    ACTION_LEGACY_SET_VLAN,   /* field, value; first tags an untagged packet */
    ACTION_LEGACY_STRIP_VLAN, /* Leaves an untagged packet alone. */
    ACTION_LEGACY_SET_FIELD,  /* field, value; does nothing to a packet without
                               * it; tcp_src and tcp_dst cover UDP too */
    ACTION_LEGACY_ENQUEUE,    /* port, queue */

    /* The MPLS extension's, also in apply lists only: see labels.h. */
    ACTION_PUSH_LABEL, /* label, exp, ttl, flags */
    ACTION_POP_LABEL,  /* eth_type, flags */
    ACTION_SET_LABEL,  /* label */
    ACTION_SET_EXP,    /* exp */
    ACTION_VPORT,      /* vport */
    N_ACTION_TYPES
};

/* A set of action types is a uint32_t with BIT(type) for each. */
#define STANDARD_ACTIONS ((uint32_t)BIT(ACTION_LEGACY_SET_VLAN) - 1)
#define LEGACY_ACTIONS                                                         \
    ((uint32_t)(BIT(ACTION_PUSH_LABEL) - BIT(ACTION_LEGACY_SET_VLAN)))
#define LABEL_ACTIONS ((uint32_t)(BIT(N_ACTION_TYPES) - BIT(ACTION_PUSH_LABEL)))

/* Has no padding, and unused members are zero, so memcmp() compares. */
struct action {
    uint8_t type; /* enum action_type */
    union {
        uint8_t field; /* enum field_id */
        uint8_t ttl;
    };
    union {
        uint16_t eth_type;
        uint16_t max_len; /* Kept for the tenant; whole packets always come. */
        uint16_t exp;
    };
    union {
        uint32_t port;
        uint32_t group;
        uint32_t label;
        uint32_t vport;
    };
    union {
        uint32_t queue;
        uint32_t flags;
    };
    uint8_t value[FIELD_MAX_SIZE]; /* The first fields[field].size bytes. */
};

/* A borrowed sequence of actions. */
struct actions {
    const struct action *items;
    size_t n;
};

/* An owned one, for building. */
typedef VECTOR(struct action) action_vector;

#define ACTIONS_FOR_EACH(ACTION, ACTIONS) VECTOR_FOR_EACH (ACTION, ACTIONS)

static inline struct actions
actions_of(const action_vector *vector)
{
    return (struct actions){vector->items, vector->n};
}

static inline struct action
action_output(uint32_t port)
{
    return (struct action){.type = ACTION_OUTPUT, .port = port};
}

static inline struct action
action_group(uint32_t group)
{
    return (struct action){.type = ACTION_GROUP, .group = group};
}

static inline struct action
action_push_vlan(uint16_t eth_type)
{
    return (struct action){.type = ACTION_PUSH_VLAN, .eth_type = eth_type};
}

/* These two are for fields of up to 8 bytes. */
static inline struct action
action_set_field(enum field_id id, uint64_t value)
{
    struct action action = {.type = ACTION_SET_FIELD, .field = id};
    store_be(action.value, MIN(fields[id].size, 8), value);
    return action;
}

static inline uint64_t
action_value(const struct action *action)
{
    return load_be(action->value, MIN(fields[action->field].size, 8));
}

/* Whether the action sends to 'action->port'. */
static inline bool
action_is_output(const struct action *action)
{
    return action->type == ACTION_OUTPUT ||
           action->type == ACTION_LEGACY_ENQUEUE;
}

/* Such as "push_vlan". */
const char *action_type_name(enum action_type);

/* The set of types that occur. */
uint32_t actions_types(struct actions);

bool actions_equal(struct actions, struct actions);
bool actions_output_to(struct actions, uint32_t port);
bool actions_use_group(struct actions, uint32_t group);
void actions_append(action_vector *, struct actions);

/* Writes 'actions' into the action set 'set', which stays in running order.
 * Each replaces one of the same type, or for a set-field of the same field. */
void action_set_write(action_vector *set, struct actions actions);

/* The part of an action set that runs: a group silences an output. */
struct actions action_set_effective(const action_vector *set);

/* Turns what is known of a packet before 'action' into what is known after. */
void match_after_action(struct match *, const struct action *);
