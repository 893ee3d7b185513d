#include "tests/chips/written.h"

#include <err.h>
#include <stdio.h>

#include "core/flow/rule.h"
#include "core/flow/text.h"

static struct hv_action
convert_action(const struct action *action)
{
    struct hv_action result = {.type = HV_SET_FIELD, .number = action->field};
    switch (action->type) {
    case ACTION_OUTPUT:
        return (struct hv_action){.type = HV_OUTPUT, .number = action->port};
    case ACTION_PUSH_VLAN:
        return (struct hv_action){.type = HV_PUSH_VLAN,
                                  .number = action->eth_type};
    case ACTION_POP_VLAN:
        return (struct hv_action){.type = HV_POP_VLAN};
    case ACTION_DEC_IP_TTL:
        return (struct hv_action){.type = HV_DEC_IP_TTL};
    case ACTION_SET_FIELD:
        memcpy(result.value, action->value, sizeof result.value);
        return result;
    default:
        errx(2, "no entry has the action %s", action_type_name(action->type));
    }
}

const struct hv_entry *
write_entry(struct written_entry *written, uint64_t id, const char *text)
{
    struct rule *rule;
    struct error *error = rule_parse(text, &rule);
    if (error) {
        errx(2, "%s: %s", text, error->reason);
    }
    struct rule_spec spec;
    rule_unpack(rule, &spec);

    struct hv_entry *entry = &written->entry;
    *entry = (struct hv_entry){.id = id,
                               .priority = spec.priority,
                               .terms = written->terms,
                               .actions = written->actions};
    FIELDS_FOR_EACH (field, match_fields(&spec.match)) {
        struct hv_term *term = &written->terms[entry->n_terms++];
        *term = (struct hv_term){.field = field, .size = fields[field].size};
        memcpy(term->value, flow_bytes(&spec.match.value, field), term->size);
        memcpy(term->mask, flow_bytes(&spec.match.mask, field), term->size);
    }
    ACTIONS_FOR_EACH (action, &spec.instructions.apply) {
        if (action->type == ACTION_OUTPUT && action->port == PORT_CONTROLLER) {
            entry->traps = true;
        } else {
            written->actions[entry->n_actions++] = convert_action(action);
        }
    }
    rule_free(rule);
    return entry;
}

const char *
written_option(const char *options, const char *name)
{
    static char value[64];
    size_t length = strlen(name);
    while (*options) {
        size_t end = strcspn(options, " ");
        if (!strncmp(options, name, length) && options[length] == '=') {
            snprintf(value, sizeof value, "%.*s", (int)(end - length - 1),
                     options + length + 1);
            return value;
        }
        options += end + (options[end] == ' ');
    }
    return NULL;
}
