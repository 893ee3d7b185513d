#include "core/flow/action.h"

_Static_assert(sizeof(struct action) == 12 + FIELD_MAX_SIZE, "no padding");

const char *
action_type_name(enum action_type type)
{
    static const char *const names[N_ACTION_TYPES] = {
        [ACTION_COPY_TTL_IN] = "copy_ttl_in",
        [ACTION_POP_VLAN] = "pop_vlan",
        [ACTION_POP_PBB] = "pop_pbb",
        [ACTION_POP_MPLS] = "pop_mpls",
        [ACTION_PUSH_MPLS] = "push_mpls",
        [ACTION_PUSH_PBB] = "push_pbb",
        [ACTION_PUSH_VLAN] = "push_vlan",
        [ACTION_COPY_TTL_OUT] = "copy_ttl_out",
        [ACTION_DEC_MPLS_TTL] = "dec_mpls_ttl",
        [ACTION_DEC_IP_TTL] = "dec_nw_ttl",
        [ACTION_SET_MPLS_TTL] = "set_mpls_ttl",
        [ACTION_SET_IP_TTL] = "set_nw_ttl",
        [ACTION_SET_FIELD] = "set_field",
        [ACTION_SET_QUEUE] = "set_queue",
        [ACTION_GROUP] = "group",
        [ACTION_OUTPUT] = "output",
        [ACTION_LEGACY_SET_VLAN] = "mod_vlan",
        [ACTION_LEGACY_STRIP_VLAN] = "strip_vlan",
        [ACTION_LEGACY_SET_FIELD] = "mod_field",
        [ACTION_LEGACY_ENQUEUE] = "enqueue",
        [ACTION_PUSH_LABEL] = "push_label",
        [ACTION_POP_LABEL] = "pop_label",
        [ACTION_SET_LABEL] = "set_label",
        [ACTION_SET_EXP] = "set_exp",
        [ACTION_VPORT] = "vport",
    };
    return names[type];
}

uint32_t
actions_types(struct actions actions)
{
    uint32_t types = 0;
    ACTIONS_FOR_EACH (action, &actions) {
        types |= BIT(action->type);
    }
    return types;
}

bool
actions_equal(struct actions a, struct actions b)
{
    return a.n == b.n &&
           (!a.n || !memcmp((const void *)a.items, (const void *)b.items,
                            a.n * sizeof *a.items));
}

bool
actions_output_to(struct actions actions, uint32_t port)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action_is_output(action) && action->port == port) {
            return true;
        }
    }
    return false;
}

bool
actions_use_group(struct actions actions, uint32_t group)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_GROUP && action->group == group) {
            return true;
        }
    }
    return false;
}

void
actions_append(action_vector *vector, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        VECTOR_PUSH(vector, *action);
    }
}

static int
set_rank(const struct action *action)
{
    return action->type << 8 |
           (action->type == ACTION_SET_FIELD ? action->field : 0);
}

void
action_set_write(action_vector *set, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        size_t i = 0;
        while (i < set->n && set_rank(&set->items[i]) < set_rank(action)) {
            i++;
        }
        if (i == set->n || set_rank(&set->items[i]) != set_rank(action)) {
            VECTOR_PUSH(set, *action);
            memmove(&set->items[i + 1], &set->items[i],
                    (set->n - 1 - i) * sizeof *action);
        }
        set->items[i] = *action;
    }
}

struct actions
action_set_effective(const action_vector *set)
{
    struct actions actions = actions_of(set);
    if (set->n >= 2 && set->items[set->n - 2].type == ACTION_GROUP) {
        actions.n--;
    }
    return actions;
}

/* Forgets the fields that exist only because of 'eth_type'. */
static void
forget_payload(struct match *match)
{
    FIELDS_FOR_EACH (id, match_fields(match)) {
        if (fields[id].prerequisite >= NEEDS_IP) {
            match_clear(match, id);
        }
    }
}

static void
forget_vlan(struct match *match)
{
    match_clear(match, FIELD_VLAN_VID);
    match_clear(match, FIELD_VLAN_PCP);
}

/* A new tag starts as a copy of the one that it covers, or as zero. */
static void
learn_tagged(struct match *match)
{
    enum tagging before = match_tagging(match);
    if (before == TAGGING_UNTAGGED) {
        match_set(match, FIELD_VLAN_VID, VLAN_PRESENT);
        match_set(match, FIELD_VLAN_PCP, 0);
    } else if (before == TAGGING_UNKNOWN) {
        match_set_masked(match, FIELD_VLAN_VID, VLAN_PRESENT, VLAN_PRESENT);
    }
}

static void
learn_field(struct match *match, enum field_id id, const uint8_t *value)
{
    bool present = id == FIELD_VLAN_VID ? match_tagging(match) == TAGGING_TAGGED
                                        : match_implies_field(match, id);
    if (!present) {
        /* The packet may lack the header, and then nothing is written. */
        if (id != FIELD_VLAN_VID || match_tagging(match) == TAGGING_UNKNOWN) {
            match_clear(match, id);
        }
        return;
    }
    if (id == FIELD_ETH_TYPE) {
        forget_payload(match);
    }
    match_set_bytes(match, id, value, NULL);
    if (id == FIELD_IP_PROTO || id == FIELD_ICMPV6_TYPE) {
        FIELDS_FOR_EACH (other, match_fields(match)) {
            if (!match_implies_field(match, other)) {
                match_clear(match, other);
            }
        }
    }
}

void
match_after_action(struct match *match, const struct action *action)
{
    switch ((enum action_type)action->type) {
    case ACTION_POP_VLAN:
    case ACTION_LEGACY_STRIP_VLAN:
        /* Another tag may lie beneath. */
        if (match_tagging(match) != TAGGING_UNTAGGED) {
            forget_vlan(match);
        }
        break;
    case ACTION_PUSH_VLAN:
        learn_tagged(match);
        break;
    case ACTION_LEGACY_SET_VLAN:
        learn_tagged(match);
        learn_field(match, action->field, action->value);
        break;
    case ACTION_POP_PBB:
        forget_payload(match);
        forget_vlan(match);
        match_clear(match, FIELD_ETH_DST);
        match_clear(match, FIELD_ETH_SRC);
        match_clear(match, FIELD_ETH_TYPE);
        break;
    case ACTION_PUSH_PBB:
        forget_vlan(match);
        match_set(match, FIELD_VLAN_VID, 0);
        /* Fall through. */
    case ACTION_PUSH_MPLS:
    case ACTION_POP_MPLS:
        forget_payload(match);
        match_set(match, FIELD_ETH_TYPE, action->eth_type);
        break;
    case ACTION_LEGACY_SET_FIELD:
        if (action->field == FIELD_TCP_SRC) {
            learn_field(match, FIELD_UDP_SRC, action->value);
        } else if (action->field == FIELD_TCP_DST) {
            learn_field(match, FIELD_UDP_DST, action->value);
        }
        /* Fall through. */
    case ACTION_SET_FIELD:
        learn_field(match, action->field, action->value);
        break;
    default:
        break;
    }
}
