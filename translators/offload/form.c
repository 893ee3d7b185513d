#include "translators/offload/form.h"

#include <stdio.h>

#include "translators/pipeline/pipeline.h"

_Static_assert((int)HV_ETH_DST == FIELD_ETH_DST &&
                   (int)HV_PBB_ISID == FIELD_PBB_ISID &&
                   HV_FIELD_SIZE == FIELD_MAX_SIZE,
               "both number their fields as OXM does");

/* By 'enum hv_action_type'. */
static const enum action_type action_types[] = {
    [HV_OUTPUT] = ACTION_OUTPUT,
    [HV_SET_FIELD] = ACTION_SET_FIELD,
    [HV_PUSH_VLAN] = ACTION_PUSH_VLAN,
    [HV_POP_VLAN] = ACTION_POP_VLAN,
    [HV_PUSH_MPLS] = ACTION_PUSH_MPLS,
    [HV_POP_MPLS] = ACTION_POP_MPLS,
    [HV_DEC_IP_TTL] = ACTION_DEC_IP_TTL,
    [HV_DEC_MPLS_TTL] = ACTION_DEC_MPLS_TTL,
};

static enum obstacle
add_output(const struct port *port, hv_action_vector *out)
{
    if (!port || port->config & (PORT_DOWN | PORT_NO_FWD)) {
        return OBSTACLE_NONE;
    }
    VECTOR_PUSH(out, (struct hv_action){HV_OUTPUT, port->number, {0}});
    return port->number <= PORT_MAX ? OBSTACLE_NONE : OBSTACLE_ACTIONS;
}

/* 'in_port' is 0 if the match leaves it open. */
static enum obstacle
add_outputs(uint32_t target, uint32_t in_port, const struct datapath *ports,
            hv_action_vector *out)
{
    if (target == PORT_CONTROLLER) {
        return OBSTACLE_CONTROLLER;
    }
    if (target == PORT_IN_PORT && in_port) {
        return add_output(datapath_find_port(ports, in_port), out);
    }
    if (port_is_real(target)) {
        return target == in_port
                   ? OBSTACLE_NONE
                   : add_output(datapath_find_port(ports, target), out);
    }
    if (target != PORT_FLOOD && target != PORT_ALL) {
        return OBSTACLE_ACTIONS;
    }
    VECTOR_FOR_EACH (port, &ports->ports) {
        bool barred = port->number == in_port ||
                      (target == PORT_FLOOD && port->config & PORT_NO_FLOOD);
        if (!barred && add_output(port, out)) {
            return OBSTACLE_ACTIONS;
        }
    }
    return OBSTACLE_NONE;
}

static enum obstacle
add_rewrite(const struct action *action, hv_action_vector *out)
{
    struct hv_action own = {.number = action->eth_type};
    while (action_types[own.type] != action->type) {
        if (++own.type == ARRAY_SIZE(action_types)) {
            return OBSTACLE_ACTIONS;
        }
    }
    if (action->type == ACTION_SET_FIELD) {
        if (!(BIT(action->field) & DRIVER_FIELDS)) {
            return OBSTACLE_ACTIONS;
        }
        own.number = action->field;
        memcpy(own.value, action->value, sizeof own.value);
    }
    VECTOR_PUSH(out, own);
    return OBSTACLE_NONE;
}

/* A TTL that runs out shows even if no output follows. */
static bool
has_effect(const struct hv_action *action)
{
    return action->type == HV_OUTPUT || action->type == HV_DEC_IP_TTL ||
           action->type == HV_DEC_MPLS_TTL;
}

enum obstacle
form_actions(const struct rule *rule, const struct datapath *ports,
             hv_action_vector *out)
{
    const struct instructions *in = rule->instructions;
    uint32_t in_port = rule_get_field(rule, FIELD_IN_PORT);
    if (rule->mask->fields & BIT(FIELD_IN_PORT) &&
        (in_port > PORT_MAX || !datapath_find_port(ports, in_port))) {
        return OBSTACLE_NO_TRAFFIC;
    }
    if (pipeline_entry_is_software(rule)) {
        return OBSTACLE_PATH;
    }
    if (in->meter) {
        return in->meter == METER_SLOW_PATH ? OBSTACLE_PATHS : OBSTACLE_METER;
    }

    ACTIONS_FOR_EACH (action, &in->apply) {
        enum obstacle obstacle =
            action->type == ACTION_OUTPUT
                ? add_outputs(action->port, in_port, ports, out)
                : add_rewrite(action, out);
        if (obstacle) {
            return obstacle;
        }
    }
    while (out->n && !has_effect(&out->items[out->n - 1])) {
        out->n--;
    }
    return OBSTACLE_NONE;
}

struct action
form_read_action(const struct hv_action *action)
{
    struct action own = {.type = action_types[action->type]};
    if (action->type == HV_OUTPUT) {
        own.port = action->number;
    } else if (action->type == HV_SET_FIELD) {
        own.field = action->number;
        memcpy(own.value, action->value, sizeof own.value);
    } else {
        own.eth_type = action->number;
    }
    return own;
}

void
form_init(struct form *form, const struct match *match,
          const hv_action_vector *actions)
{
    form->entry = (struct hv_entry){
        .terms = form->terms,
        .traps = !actions,
        .actions = actions ? actions->items : NULL,
        .n_actions = actions ? actions->n : 0,
    };
    FIELDS_FOR_EACH (id, match_fields(match)) {
        struct hv_term *term = &form->terms[form->entry.n_terms++];
        *term = (struct hv_term){.field = id, .size = fields[id].size};
        memcpy(term->value, flow_bytes(&match->value, id), term->size);
        memcpy(term->mask, flow_bytes(&match->mask, id), term->size);
    }
}

static bool
match_is_beyond(const struct hv_table *table, const struct match *match,
                struct hv_reason *reason)
{
    FIELDS_FOR_EACH (id, match_fields(match)) {
        bool known = table->match_fields & DRIVER_FIELDS & BIT(id);
        if (!known ||
            !(table->maskable_fields & BIT(id) || match_is_exact(match, id))) {
            reason->fields |= BIT(id);
            snprintf(reason->text, sizeof reason->text, "it cannot match %s%s",
                     fields[id].name, known ? " under a mask" : "");
        }
    }
    return reason->fields;
}

static bool
actions_are_beyond(const struct hv_table *table,
                   const hv_action_vector *actions, struct hv_reason *reason)
{
    VECTOR_FOR_EACH (action, actions) {
        bool sets = action->type == HV_SET_FIELD;
        if (!(table->actions & BIT(action->type)) ||
            (sets && !(table->set_fields & BIT(action->number)))) {
            snprintf(reason->text, sizeof reason->text, "it cannot %s %s",
                     sets ? "set" : "do",
                     sets ? fields[action->number].name
                          : action_type_name(action_types[action->type]));
            return true;
        }
    }
    return false;
}

enum hv_status
form_check(const struct hv_table *table, const struct match *match,
           const hv_action_vector *actions, uint32_t *slots,
           struct hv_reason *reason)
{
    *reason = (struct hv_reason){0};
    if (match_is_beyond(table, match, reason)) {
        return HV_UNFIT_MATCH;
    }
    if (actions && actions_are_beyond(table, actions, reason)) {
        return HV_UNFIT_ACTIONS;
    }

    struct form form;
    form_init(&form, match, actions);
    *slots = 1;
    enum hv_status status = table->check(table, &form.entry, slots, reason);
    reason->text[sizeof reason->text - 1] = '\0';
    return status;
}

bool
form_widen(const struct hv_table *table, struct match *match, uint32_t *slots)
{
    struct hv_reason reason;
    while (form_check(table, match, NULL, slots, &reason) != HV_OK) {
        uint64_t present = match_fields(match);
        if (!present) {
            return false;
        }

        /* The last field is the least likely to be needed by another. */
        uint64_t choice = reason.fields & present;
        match_clear(match, 63 - __builtin_clzll(choice ? choice : present));
        FIELDS_FOR_EACH (id, present) {
            if (!match_implies_field(match, id)) {
                match_clear(match, id);
            }
        }
    }
    return true;
}
