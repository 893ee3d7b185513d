/* Most is written and read again, so that the readers' checks are not said
 * twice. */
#include "core/openflow/recheck.h"

#include "core/flow/labels.h"
#include "core/openflow/action_codec.h"
#include "core/openflow/meter_messages.h"

static const struct of_head head = {.version = OF_13};

static bool
succeeds(struct error *error)
{
    bool success = !error;
    error_free(error);
    return success;
}

static bool
recheck_action(const struct action *action)
{
    if (action->type == ACTION_OUTPUT && port_is_real(action->port)) {
        return true; /* Most are, and there may be millions. */
    }
    struct buffer out = {0};
    action_vector again = {0};
    struct action_writer writer = {
        .out = &out,
        .version = BIT(action->type) & STANDARD_ACTIONS ? OF_13 : OF_10,
        .limit = SIZE_MAX,
    };
    wire_put_actions(&writer, (struct actions){action, 1});
    bool same = succeeds(wire_get_actions(cursor_over(out.data, out.size),
                                          writer.version, false, &again)) &&
                actions_equal(actions_of(&again), (struct actions){action, 1});
    VECTOR_FREE(&again);
    buffer_free(&out);
    return same;
}

static bool
recheck_actions(struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (!recheck_action(action)) {
            return false;
        }
    }
    return true;
}

static bool
recheck_match(const struct match *match)
{
    FIELDS_FOR_EACH (id, match_fields(match)) {
        if (!match_implies_field(match, id) ||
            !(fields[id].flags & FIELD_FLAG_MASK || match_is_exact(match, id) ||
              (id == FIELD_MPLS_STACK && match_is_unlabelled(match)))) {
            return false;
        }
    }
    return true;
}

bool
of_recheck_rule(const struct rule_spec *spec)
{
    const struct instructions *in = &spec->instructions;
    return recheck_match(&spec->match) && recheck_actions(in->apply) &&
           recheck_actions(in->write) &&
           !(actions_types(in->write) & ~STANDARD_ACTIONS);
}

bool
of_recheck_group(const struct group *group)
{
    struct buffer out = {0};
    struct of_message message;
    enum of_group_command command;
    struct group *again = NULL;
    of_put_group_mod(&out, head, OF_GROUP_ADD, group);
    bool same = succeeds(of_open(&message, head.version, out.data, out.size)) &&
                succeeds(of_get_group_mod(&message, &command, &again)) &&
                group_equal(group, again);
    group_free(again);
    buffer_free(&out);
    return same;
}

bool
of_recheck_meter(const struct meter *meter)
{
    struct buffer out = {0};
    struct of_message message;
    enum of_meter_command command;
    of_put_meter_mod(&out, head, OF_METER_ADD, meter);
    bool valid =
        succeeds(of_open(&message, head.version, out.data, out.size)) &&
        succeeds(of_get_meter_mod(&message, &command, &(struct meter){0}));
    buffer_free(&out);
    return valid;
}
