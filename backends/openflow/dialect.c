#include "backends/openflow/dialect.h"

#include "core/flow/refusal.h"

#define WHOLE_PACKET UINT16_MAX

static struct action
with_whole_packet(struct action action)
{
    if (action.type == ACTION_OUTPUT) {
        action.max_len = action.port == PORT_CONTROLLER ? WHOLE_PACKET : 0;
    }
    return action;
}

static bool
are_plain_outputs(struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type != ACTION_OUTPUT || action->max_len ||
            action->port == PORT_CONTROLLER) {
            return false;
        }
    }
    return true;
}

static struct action
set_field_10(struct action action)
{
    switch (action.field) {
    case FIELD_ETH_SRC:
    case FIELD_ETH_DST:
        return action;
    case FIELD_VLAN_VID:
    case FIELD_VLAN_PCP:
        action.type = ACTION_LEGACY_SET_VLAN;
        return action;
    case FIELD_UDP_SRC:
        action.field = FIELD_TCP_SRC;
        break;
    case FIELD_UDP_DST:
        action.field = FIELD_TCP_DST;
        break;
    default:
        break;
    }
    action.type = ACTION_LEGACY_SET_FIELD;
    return action;
}

/* 1.0 tags a packet by setting the id of a tag that it lacks. */
static struct error *
push_vlan_10(const struct action *push, const struct action *next,
             enum tagging tagging, action_vector *out)
{
    if (push->eth_type != ETH_TYPE_VLAN) {
        return error_new(E_ACTION_BAD_ARGUMENT,
                         "an OpenFlow 1.0 switch pushes 802.1Q tags only");
    }
    if (tagging != TAGGING_UNTAGGED) {
        return error_new(E_ACTION_UNSUPPORTED_ORDER,
                         "an OpenFlow 1.0 switch cannot push a tag onto a "
                         "packet that may have one");
    }
    if (!next || next->type != ACTION_SET_FIELD ||
        next->field != FIELD_VLAN_VID) {
        VECTOR_PUSH(
            out, set_field_10(action_set_field(FIELD_VLAN_VID, VLAN_PRESENT)));
    }
    return NULL;
}

static struct error *
actions_10(struct actions actions, enum tagging tagging, action_vector *out)
{
    const struct action *set_queue = NULL;
    for (size_t i = 0; i < actions.n; i++) {
        struct action action = with_whole_packet(actions.items[i]);
        switch (action.type) {
        case ACTION_SET_QUEUE:
            set_queue = &actions.items[i];
            continue;
        case ACTION_PUSH_VLAN:
            RETURN_IF_ERROR(push_vlan_10(
                &action, i + 1 < actions.n ? &actions.items[i + 1] : NULL,
                tagging, out));
            tagging = TAGGING_TAGGED;
            continue;
        case ACTION_POP_VLAN:
        case ACTION_LEGACY_STRIP_VLAN:
            action.type = ACTION_LEGACY_STRIP_VLAN;
            tagging = TAGGING_UNTAGGED;
            break;
        case ACTION_LEGACY_SET_VLAN:
            tagging = TAGGING_TAGGED;
            break;
        case ACTION_SET_FIELD:
            action = set_field_10(action);
            break;
        case ACTION_OUTPUT:
            if (set_queue &&
                (port_is_real(action.port) || action.port == PORT_IN_PORT)) {
                action.type = ACTION_LEGACY_ENQUEUE;
                action.queue = set_queue->queue;
            } else if (set_queue && action.port != PORT_CONTROLLER) {
                return error_new(E_ACTION_BAD_QUEUE,
                                 "an OpenFlow 1.0 switch queues for single "
                                 "ports only");
            }
            break;
        default:
            break;
        }
        VECTOR_PUSH(out, action);
    }
    return NULL;
}

struct error *
dialect_rule(enum of_version version, struct rule_spec *spec,
             action_vector *scratch)
{
    struct instructions *in = &spec->instructions;
    if (are_plain_outputs(in->apply) && are_plain_outputs(in->write)) {
        return NULL;
    }

    scratch->n = 0;
    if (version == OF_10) {
        RETURN_IF_ERROR(
            actions_10(in->apply, match_tagging(&spec->match), scratch));
        in->apply = actions_of(scratch);
        return NULL;
    }
    actions_append(scratch, in->apply);
    actions_append(scratch, in->write);
    VECTOR_FOR_EACH (action, scratch) {
        *action = with_whole_packet(*action);
    }
    in->apply.items = scratch->items;
    in->write.items = scratch->items + in->apply.n;
    return NULL;
}

struct error *
dialect_packet_out(enum of_version version, struct actions *actions,
                   action_vector *scratch)
{
    if (version == OF_10 && !are_plain_outputs(*actions)) {
        scratch->n = 0;
        RETURN_IF_ERROR(actions_10(*actions, TAGGING_UNKNOWN, scratch));
        *actions = actions_of(scratch);
    }
    return NULL;
}

struct group *
dialect_group(const struct group *group)
{
    struct group *clone = group_clone(group);
    for (size_t i = 0; i < clone->n_buckets; i++) {
        ACTIONS_FOR_EACH (action, &clone->buckets[i].actions) {
            *(struct action *)action = with_whole_packet(*action);
        }
    }
    return clone;
}
