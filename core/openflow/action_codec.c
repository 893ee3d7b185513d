#include "core/openflow/action_codec.h"

#include "core/openflow/actions10.h"
#include "core/openflow/mpls_codec.h"
#include "core/openflow/oxm.h"

#define ACTION_NUMBERS(X)                                                      \
    X(OUTPUT, 0)                                                               \
    X(COPY_TTL_OUT, 11)                                                        \
    X(COPY_TTL_IN, 12)                                                         \
    X(SET_MPLS_TTL, 15)                                                        \
    X(DEC_MPLS_TTL, 16)                                                        \
    X(PUSH_VLAN, 17)                                                           \
    X(POP_VLAN, 18)                                                            \
    X(PUSH_MPLS, 19)                                                           \
    X(POP_MPLS, 20)                                                            \
    X(SET_QUEUE, 21)                                                           \
    X(GROUP, 22)                                                               \
    X(SET_IP_TTL, 23)                                                          \
    X(DEC_IP_TTL, 24)                                                          \
    X(SET_FIELD, 25)                                                           \
    X(PUSH_PBB, 26)                                                            \
    X(POP_PBB, 27)

static const uint8_t type_numbers[N_ACTION_TYPES] = {
#define X(TYPE, NUMBER) [ACTION_##TYPE] = (NUMBER),
    ACTION_NUMBERS(X)
#undef X
};

static bool
has_type(enum of_version version, enum action_type type)
{
    uint32_t pbb = BIT(ACTION_PUSH_PBB) | BIT(ACTION_POP_PBB);
    return BIT(type) & STANDARD_ACTIONS & ~(version == OF_12 ? pbb : 0);
}

static bool
has_action(enum of_version version, const struct action *action)
{
    return has_type(version, action->type) &&
           (action->type != ACTION_SET_FIELD ||
            oxm_fields(version) & BIT(action->field));
}

static enum action_type
type_of_number(unsigned number)
{
    switch (number) {
#define X(TYPE, NUMBER)                                                        \
    case NUMBER:                                                               \
        return ACTION_##TYPE;
        ACTION_NUMBERS(X)
#undef X
    default:
        return N_ACTION_TYPES;
    }
}

uint32_t
wire_action_numbers(enum of_version version, uint32_t types)
{
    uint32_t numbers = 0;
    for (enum action_type type = 0; type < N_ACTION_TYPES; type++) {
        if (types & BIT(type) && has_type(version, type)) {
            numbers |= BIT(type_numbers[type]);
        }
    }
    return numbers;
}

uint32_t
wire_action_types(enum of_version version, uint32_t numbers)
{
    uint32_t types = 0;
    for (enum action_type type = 0; type < N_ACTION_TYPES; type++) {
        if (numbers & BIT(type_numbers[type]) && has_type(version, type)) {
            types |= BIT(type);
        }
    }
    return types;
}

static struct error *
get_set_field(struct cursor in, enum of_version version, struct action *action)
{
    struct cursor payload;
    uint32_t header = oxm_next(&in, &payload);
    enum field_id id = oxm_field(version, header);
    if (id == N_FIELDS || !(fields[id].flags & FIELD_FLAG_SET)) {
        return error_new(E_ACTION_BAD_SET_TYPE, "field %#x cannot be set",
                         header);
    }
    const struct field *field = &fields[id];
    if (header & OXM_MASKED) {
        return error_new(E_ACTION_BAD_SET_ARGUMENT,
                         "set_field of %s has a mask", field->name);
    }
    if (payload.left != field->size || in.left >= 8) {
        return error_new(E_ACTION_BAD_SET_LEN,
                         "set_field of %s has a bad length", field->name);
    }
    action->field = id;
    cursor_copy(&payload, action->value, field->size);
    if (!oxm_value_fits(id, action->value)) {
        return error_new(E_ACTION_BAD_SET_ARGUMENT, "%s has only %u bits",
                         field->name, field->n_bits);
    }

    /* 1.2 does not say whether the present bit belongs here. */
    if (id == FIELD_VLAN_VID && !(action_value(action) & VLAN_PRESENT)) {
        if (version != OF_12) {
            return error_new(E_ACTION_BAD_SET_ARGUMENT,
                             "set_field of vlan_vid lacks the present bit");
        }
        *action = action_set_field(id, action_value(action) | VLAN_PRESENT);
    }
    return NULL;
}

/* 'in' is over what follows the type and length. */
static struct error *
get_action(struct cursor in, enum of_version version, unsigned number,
           struct action *action)
{
    enum action_type type = type_of_number(number);
    if (!has_type(version, type)) {
        return error_new(E_ACTION_BAD_TYPE, "OpenFlow %s has no action %u",
                         of_version_name(version), number);
    }
    action->type = type;
    if (type == ACTION_SET_FIELD) {
        return get_set_field(in, version, action);
    }
    if (in.left != (type == ACTION_OUTPUT ? 12 : 4)) {
        return error_new(E_ACTION_BAD_LEN, "%s has a bad length",
                         action_type_name(type));
    }

    switch (type) {
    case ACTION_OUTPUT:
        action->port = cursor_u32(&in);
        action->max_len = cursor_u16(&in);
        break;
    case ACTION_GROUP:
        action->group = cursor_u32(&in);
        break;
    case ACTION_SET_QUEUE:
        action->queue = cursor_u32(&in);
        break;
    case ACTION_SET_MPLS_TTL:
    case ACTION_SET_IP_TTL:
        action->ttl = cursor_u8(&in);
        break;
    case ACTION_POP_MPLS:
    case ACTION_PUSH_MPLS:
    case ACTION_PUSH_PBB:
    case ACTION_PUSH_VLAN:
        action->eth_type = cursor_u16(&in);
        break;
    default:
        break;
    }
    return NULL;
}

static bool
can_send_to(const struct action *action, bool in_packet_out)
{
    if (port_is_real(action->port) || action->port == PORT_IN_PORT) {
        return true;
    }
    return action->type == ACTION_OUTPUT &&
           (action->port == PORT_TABLE
                ? in_packet_out
                : action->port >= PORT_NORMAL && action->port != PORT_ANY);
}

static struct error *
check_push(const struct action *action, uint16_t one, uint16_t other)
{
    if (action->eth_type != one && action->eth_type != other) {
        return error_new(E_ACTION_BAD_ARGUMENT, "%s cannot take type %#06x",
                         action_type_name(action->type), action->eth_type);
    }
    return NULL;
}

static struct error *
check_argument(const struct action *action, bool in_packet_out)
{
    switch (action->type) {
    case ACTION_OUTPUT:
    case ACTION_LEGACY_ENQUEUE:
        return can_send_to(action, in_packet_out)
                   ? NULL
                   : error_new(E_ACTION_BAD_OUT_PORT, "cannot %s to port %#x",
                               action_type_name(action->type), action->port);
    case ACTION_GROUP:
        return action->group <= GROUP_MAX
                   ? NULL
                   : error_new(E_ACTION_BAD_OUT_GROUP,
                               "group id %#x is reserved", action->group);
    case ACTION_PUSH_VLAN:
        return check_push(action, ETH_TYPE_VLAN, ETH_TYPE_SERVICE_VLAN);
    case ACTION_PUSH_MPLS:
        return check_push(action, ETH_TYPE_MPLS, ETH_TYPE_MPLS_MULTICAST);
    case ACTION_PUSH_PBB:
        return check_push(action, ETH_TYPE_PBB, ETH_TYPE_PBB);
    default:
        return NULL;
    }
}

struct error *
wire_get_actions(struct cursor in, enum of_version version, bool in_packet_out,
                 action_vector *actions)
{
    while (in.left) {
        struct cursor item = wire_split_item(&in, 2, 8);
        if (item.overrun || item.left % 8) {
            return error_new(E_ACTION_BAD_LEN, "an action has a bad length");
        }
        unsigned number = cursor_u16(&item);
        cursor_skip(&item, 2);

        VECTOR_PUSH(actions, (struct action){0});
        struct action *action = &actions->items[actions->n - 1];
        if (number == WIRE_EXPERIMENTER) {
            RETURN_IF_ERROR(mpls_get_vendor_action(item, version, action));
            continue;
        }
        RETURN_IF_ERROR(version == OF_10
                            ? actions10_get(item, number, action)
                            : get_action(item, version, number, action));
        RETURN_IF_ERROR(check_argument(action, in_packet_out));
    }
    return NULL;
}

static void
put_standard(struct buffer *out, const struct action *action)
{
    size_t start = wire_start_item(out, type_numbers[action->type]);
    switch (action->type) {
    case ACTION_OUTPUT:
        buffer_put_u32(out, action->port);
        buffer_put_u16(out, action->max_len);
        break;
    case ACTION_GROUP:
        buffer_put_u32(out, action->group);
        break;
    case ACTION_SET_QUEUE:
        buffer_put_u32(out, action->queue);
        break;
    case ACTION_SET_MPLS_TTL:
    case ACTION_SET_IP_TTL:
        buffer_put_u8(out, action->ttl);
        break;
    case ACTION_POP_MPLS:
    case ACTION_PUSH_MPLS:
    case ACTION_PUSH_PBB:
    case ACTION_PUSH_VLAN:
        buffer_put_u16(out, action->eth_type);
        break;
    case ACTION_SET_FIELD:
        buffer_put_u32(out, oxm_header(action->field, false));
        buffer_put(out, action->value, fields[action->field].size);
        break;
    default:
        break;
    }
    wire_pad(out, start);
    wire_set_length(out, start + 2, start);
}

/* The field that a legacy action on 'id' writes under that IP protocol. */
static enum field_id
field_for_protocol(enum field_id id, uint8_t ip_proto)
{
    if (id != FIELD_TCP_SRC && id != FIELD_TCP_DST) {
        return id;
    }
    bool source = id == FIELD_TCP_SRC;
    if (ip_proto == IP_PROTO_UDP) {
        return source ? FIELD_UDP_SRC : FIELD_UDP_DST;
    }
    if (ip_proto == IP_PROTO_SCTP) {
        return source ? FIELD_SCTP_SRC : FIELD_SCTP_DST;
    }
    return id;
}

static void
put_legacy_as_standard(struct action_writer *writer, struct action action)
{
    if (action.type == ACTION_LEGACY_ENQUEUE) {
        action.type = ACTION_SET_QUEUE;
        put_standard(writer->out, &action);
        action.type = ACTION_OUTPUT;
    } else if (action.type == ACTION_LEGACY_STRIP_VLAN) {
        action.type = ACTION_POP_VLAN;
        writer->tagged = false;
    } else {
        if (action.type == ACTION_LEGACY_SET_VLAN && !writer->tagged) {
            struct action push = action_push_vlan(ETH_TYPE_VLAN);
            put_standard(writer->out, &push);
            writer->tagged = true;
        }
        action.type = ACTION_SET_FIELD;
        action.field = field_for_protocol(action.field, writer->ip_proto);
    }
    put_standard(writer->out, &action);
}

/* The flags have no counterpart, and nor has a virtual port. */
static void
put_label_as_standard(struct buffer *out, const struct action *action)
{
    struct action standard = {.eth_type = ETH_TYPE_MPLS};
    if (action->type == ACTION_PUSH_LABEL) {
        standard.type = ACTION_PUSH_MPLS;
        put_standard(out, &standard);
    }
    if (action->type == ACTION_POP_LABEL) {
        standard.type = ACTION_POP_MPLS;
        standard.eth_type = action->eth_type;
    } else if (action->type == ACTION_SET_EXP) {
        standard = action_set_field(FIELD_MPLS_TC, action->exp);
    } else {
        standard = action_set_field(FIELD_MPLS_LABEL, action->label);
    }
    bool keeps = action->type == ACTION_POP_LABEL && action->flags & POP_KEEP;
    if (action->type != ACTION_VPORT && !keeps) {
        put_standard(out, &standard);
    }
}

void
wire_put_actions(struct action_writer *writer, struct actions actions)
{
    struct buffer *out = writer->out;
    ACTIONS_FOR_EACH (action, &actions) {
        size_t start = out->size;
        bool is_label = BIT(action->type) & LABEL_ACTIONS;
        if (writer->version == OF_10) {
            (is_label ? mpls_put_vendor_action : actions10_put)(out, action);
        } else if (has_action(writer->version, action)) {
            put_standard(out, action);
        } else if (BIT(action->type) & LEGACY_ACTIONS) {
            put_legacy_as_standard(writer, *action);
        } else if (is_label) {
            put_label_as_standard(out, action);
        }
        if (out->size > writer->limit) {
            out->size = start;
            return;
        }
    }
}

struct error *
wire_check_actions(enum of_version version, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action_is_output(action) &&
            !wire_port_fits(version, action->port)) {
            return error_new(E_ACTION_BAD_OUT_PORT,
                             "OpenFlow 1.0 cannot number port %u",
                             action->port);
        }
        if (version == OF_10 ? actions10_has(action)
                             : has_action(version, action)) {
            continue;
        }
        if (action->type == ACTION_SET_FIELD) {
            return error_new(E_ACTION_BAD_SET_TYPE, "OpenFlow %s cannot set %s",
                             of_version_name(version),
                             fields[action->field].name);
        }
        return error_new(E_ACTION_BAD_TYPE, "OpenFlow %s has no %s action",
                         of_version_name(version),
                         action_type_name(action->type));
    }
    return NULL;
}
