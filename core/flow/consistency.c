#include "core/flow/consistency.h"

bool
action_is_consistent(const struct action *action, const struct match *known)
{
    switch (action->type) {
    case ACTION_SET_FIELD:
        return action->field == FIELD_VLAN_VID
                   ? match_tagging(known) == TAGGING_TAGGED
                   : match_implies_field(known, action->field);
    case ACTION_POP_VLAN:
        return match_tagging(known) == TAGGING_TAGGED;
    case ACTION_POP_MPLS:
    case ACTION_SET_MPLS_TTL:
    case ACTION_DEC_MPLS_TTL:
        return match_implies_field(known, FIELD_MPLS_LABEL);
    case ACTION_SET_IP_TTL:
    case ACTION_DEC_IP_TTL:
        return match_implies_field(known, FIELD_IP_PROTO);
    case ACTION_POP_PBB:
        return match_implies_field(known, FIELD_PBB_ISID);
    default:
        return true;
    }
}

static struct error *
check_actions(struct actions actions, struct match *known)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (!action_is_consistent(action, known)) {
            return error_new(E_ACTION_MATCH_INCONSISTENT,
                             "the match does not imply the header for %s",
                             action->type == ACTION_SET_FIELD
                                 ? fields[action->field].name
                                 : action_type_name(action->type));
        }
        match_after_action(known, action);
    }
    return NULL;
}

struct error *
instructions_check_consistency(const struct instructions *in,
                               const struct match *match)
{
    uint32_t types = actions_types(in->apply) | actions_types(in->write);
    if (!(types & ~BIT(ACTION_OUTPUT))) {
        return NULL;
    }
    struct match known = *match;
    RETURN_IF_ERROR(check_actions(in->apply, &known));
    return check_actions(in->write, &known);
}
