#include "core/openflow/mpls_codec.h"

#include <inttypes.h>

#define ERICSSON_VENDOR 0x1ec

#define LABEL_NONE UINT32_C(0xffffffff)
#define LABEL_ANY UINT32_C(0xfffffffe)

static const struct vendor_action {
    uint32_t vendor;
    uint16_t subtype;
    uint8_t type;
    uint8_t padding; /* Between the subtype and the arguments. */
    uint8_t size;
} vendor_actions[] = {
    {ERICSSON_VENDOR, 0, ACTION_POP_LABEL, 6, 24},
    {ERICSSON_VENDOR, 1, ACTION_PUSH_LABEL, 6, 24},
    {HALVISOR_VENDOR, 0, ACTION_VPORT, 2, 16},
    {HALVISOR_VENDOR, 1, ACTION_SET_LABEL, 2, 16},
    {HALVISOR_VENDOR, 2, ACTION_SET_EXP, 2, 16},
};

size_t
mpls_start_message(struct buffer *out, struct of_head head,
                   enum mpls_message_subtype subtype)
{
    size_t start = out->size;
    buffer_put_u8(out, head.version);
    buffer_put_u8(out, WIRE_TYPE_VENDOR);
    buffer_put_u16(out, 0);
    buffer_put_u32(out, head.xid);
    buffer_put_u32(out, HALVISOR_VENDOR);
    buffer_put_u32(out, subtype);
    return start;
}

size_t
mpls_start_stats(struct buffer *out, struct of_head head,
                 enum mpls_stats_subtype subtype)
{
    size_t start = wire_start(out, head, OF_MULTIPART_REPLY);
    buffer_put_u16(out, WIRE_EXPERIMENTER);
    buffer_put_u16(out, 0);
    buffer_put_u32(out, HALVISOR_VENDOR);
    buffer_put_u32(out, subtype);
    buffer_put_u32(out, 0);
    return start;
}

/* Labels in a match. */

static bool
is_label(uint32_t value)
{
    return value <= MPLS_LABEL_MASK;
}

static struct error *
check_labels(uint32_t top, uint32_t second, const struct match *match)
{
    if ((!is_label(top) && top < LABEL_ANY) ||
        (!is_label(second) && second < LABEL_ANY)) {
        return error_new(E_MATCH_BAD_VALUE, "a label has only 20 bits");
    }
    bool labelled = is_label(top) || is_label(second);
    bool is_mpls = flow_get(&match->value, FIELD_ETH_TYPE) == ETH_TYPE_MPLS;
    if (top == LABEL_NONE
            ? labelled || is_mpls
            : labelled && !is_mpls && match_has(match, FIELD_ETH_TYPE)) {
        return error_new(E_MATCH_BAD_PREREQ,
                         "no packet has these labels and this Ethernet type");
    }
    if (top == LABEL_ANY && second == LABEL_NONE &&
        !match_has(match, FIELD_ETH_TYPE)) {
        return error_new(E_MATCH_BAD_PREREQ,
                         "\"no second label\" needs a top label or a type");
    }
    return NULL;
}

struct error *
mpls_get_labels(struct cursor labels, struct match *match, bool *exact)
{
    uint32_t top = cursor_u32(&labels);
    uint32_t second = cursor_u32(&labels);
    RETURN_IF_ERROR(check_labels(top, second, match));
    *exact &= top != LABEL_ANY && second != LABEL_ANY;

    if (is_label(top)) {
        match_set_top_label(match, top);
    } else if (top == LABEL_NONE && !match_has(match, FIELD_ETH_TYPE)) {
        match_set_unlabelled(match);
    }
    if (is_label(second)) {
        match_set_second_label(match, second);
    } else if (second == LABEL_NONE &&
               flow_get(&match->value, FIELD_ETH_TYPE) == ETH_TYPE_MPLS) {
        match_set(match, FIELD_MPLS_BOS, 1);
    }
    return NULL;
}

void
mpls_put_labels(struct buffer *out, const struct match *match)
{
    const struct flow *value = &match->value;
    uint32_t top = LABEL_ANY;
    uint32_t second = LABEL_ANY;
    if (match_is_exact(match, FIELD_MPLS_LABEL)) {
        top = flow_get(value, FIELD_MPLS_LABEL);
    } else if (match_is_unlabelled(match) ||
               (match_has(match, FIELD_ETH_TYPE) &&
                flow_get(value, FIELD_ETH_TYPE) != ETH_TYPE_MPLS)) {
        top = LABEL_NONE;
    }
    if (match_is_exact(match, FIELD_MPLS_STACK)) {
        second = flow_get(value, FIELD_MPLS_STACK) & MPLS_LABEL_MASK;
    } else if (top == LABEL_NONE || flow_get(value, FIELD_MPLS_BOS)) {
        second = LABEL_NONE;
    }
    buffer_put_u32(out, top);
    buffer_put_u32(out, second);
}

/* Actions. */

static struct error *
check_arguments(const struct action *action)
{
    const char *name = action_type_name(action->type);
    bool pops = action->type == ACTION_POP_LABEL;
    if (action->flags & ~(pops ? ALL_POP_FLAGS : ALL_PUSH_FLAGS)) {
        return error_new(E_ACTION_BAD_ARGUMENT, "%s has unknown flags in %#x",
                         name, action->flags);
    }
    if (action->type == ACTION_VPORT) {
        return action->vport >= VPORT_MIN && action->vport <= VPORT_MAX
                   ? NULL
                   : error_new(E_ACTION_BAD_OUT_PORT,
                               "%#" PRIx32 " is no number for a virtual port",
                               action->vport);
    }
    if (!pops && (!is_label(action->label) || action->exp > MPLS_EXP_MAX)) {
        return error_new(E_ACTION_BAD_ARGUMENT,
                         "%s: a label has 20 bits, and EXP has 3", name);
    }
    if (pops && !(action->flags & POP_KEEP) &&
        (action->eth_type <= ETH_TYPE_NONE ||
         action->eth_type == ETH_TYPE_VLAN ||
         action->eth_type == ETH_TYPE_SERVICE_VLAN)) {
        return error_new(E_ACTION_BAD_ARGUMENT, "%s cannot take type 0x%04x",
                         name, action->eth_type);
    }
    return NULL;
}

struct error *
mpls_get_arguments(struct cursor *in, struct action *action)
{
    switch (action->type) {
    case ACTION_POP_LABEL:
        action->eth_type = cursor_u16(in);
        action->flags = cursor_u8(in);
        break;
    case ACTION_PUSH_LABEL:
        action->label = cursor_u32(in);
        action->exp = cursor_u8(in);
        action->ttl = cursor_u8(in);
        action->flags = cursor_u8(in);
        break;
    case ACTION_SET_LABEL:
        action->label = cursor_u32(in);
        break;
    case ACTION_SET_EXP:
        action->exp = cursor_u8(in);
        break;
    default:
        action->vport = cursor_u32(in);
        break;
    }
    return check_arguments(action);
}

void
mpls_put_arguments(struct buffer *out, const struct action *action)
{
    switch (action->type) {
    case ACTION_POP_LABEL:
        buffer_put_u16(out, action->eth_type);
        buffer_put_u8(out, action->flags);
        break;
    case ACTION_PUSH_LABEL:
        buffer_put_u32(out, action->label);
        buffer_put_u8(out, action->exp);
        buffer_put_u8(out, action->ttl);
        buffer_put_u8(out, action->flags);
        break;
    case ACTION_SET_LABEL:
        buffer_put_u32(out, action->label);
        break;
    case ACTION_SET_EXP:
        buffer_put_u8(out, action->exp);
        break;
    default:
        buffer_put_u32(out, action->vport);
        break;
    }
}

struct error *
mpls_get_vendor_action(struct cursor in, enum of_version version,
                       struct action *action)
{
    size_t size = 4 + in.left;
    uint32_t vendor = cursor_u32(&in);
    uint16_t subtype = cursor_u16(&in);
    if (version != OF_10 ||
        (vendor != ERICSSON_VENDOR && vendor != HALVISOR_VENDOR)) {
        return error_new(E_ACTION_BAD_EXPERIMENTER, "an action of vendor %#x",
                         vendor);
    }
    for (size_t i = 0; i < ARRAY_SIZE(vendor_actions); i++) {
        const struct vendor_action *kind = &vendor_actions[i];
        if (kind->vendor == vendor && kind->subtype == subtype) {
            if (size != kind->size) {
                return error_new(E_ACTION_BAD_LEN, "%s has a bad length",
                                 action_type_name(kind->type));
            }
            action->type = kind->type;
            cursor_skip(&in, kind->padding);
            return mpls_get_arguments(&in, action);
        }
    }
    return error_new(E_ACTION_BAD_EXP_TYPE, "vendor %#x has no action %u",
                     vendor, subtype);
}

void
mpls_put_vendor_action(struct buffer *out, const struct action *action)
{
    const struct vendor_action *kind = vendor_actions;
    while (kind->type != action->type) {
        kind++;
    }
    size_t start = wire_start_item(out, WIRE_EXPERIMENTER);
    buffer_put_u32(out, kind->vendor);
    buffer_put_u16(out, kind->subtype);
    buffer_put_zeros(out, kind->padding);
    mpls_put_arguments(out, action);
    wire_pad(out, start);
    wire_set_length(out, start + 2, start);
}
