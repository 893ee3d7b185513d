#include "core/openflow/actions10.h"

#define NO_FIELD N_FIELDS

/* An action's number on the wire is its place here. */
static const struct kind {
    uint8_t type;
    uint8_t field;
    uint8_t size;
} kinds[] = {
    {ACTION_OUTPUT, NO_FIELD, 8},
    {ACTION_LEGACY_SET_VLAN, FIELD_VLAN_VID, 8},
    {ACTION_LEGACY_SET_VLAN, FIELD_VLAN_PCP, 8},
    {ACTION_LEGACY_STRIP_VLAN, NO_FIELD, 8},
    {ACTION_SET_FIELD, FIELD_ETH_SRC, 16},
    {ACTION_SET_FIELD, FIELD_ETH_DST, 16},
    {ACTION_LEGACY_SET_FIELD, FIELD_IPV4_SRC, 8},
    {ACTION_LEGACY_SET_FIELD, FIELD_IPV4_DST, 8},
    {ACTION_LEGACY_SET_FIELD, FIELD_IP_DSCP, 8},
    {ACTION_LEGACY_SET_FIELD, FIELD_TCP_SRC, 8},
    {ACTION_LEGACY_SET_FIELD, FIELD_TCP_DST, 8},
    {ACTION_LEGACY_ENQUEUE, NO_FIELD, 16},
};

static uint64_t
value_to_wire(enum field_id id, uint64_t value)
{
    if (id == FIELD_VLAN_VID) {
        return value & VLAN_ID_MASK;
    }
    return id == FIELD_IP_DSCP ? value << 2 : value;
}

static struct error *
get_value(struct cursor in, enum field_id id, struct action *action)
{
    uint64_t wire = cursor_be(&in, fields[id].size);
    uint64_t value = id == FIELD_VLAN_VID  ? wire | VLAN_PRESENT
                     : id == FIELD_IP_DSCP ? wire >> 2
                                           : wire;
    value &= low_bits(fields[id].n_bits);
    if (value_to_wire(id, value) != wire) {
        return error_new(E_ACTION_BAD_ARGUMENT, "%#x is no value for %s",
                         (unsigned)wire, fields[id].name);
    }
    action->field = id;
    store_be(action->value, fields[id].size, value);
    return NULL;
}

struct error *
actions10_get(struct cursor in, unsigned number, struct action *action)
{
    if (number >= ARRAY_SIZE(kinds)) {
        return error_new(E_ACTION_BAD_TYPE, "OpenFlow 1.0 has no action %u",
                         number);
    }
    const struct kind *kind = &kinds[number];
    if (4 + in.left != kind->size) {
        return error_new(E_ACTION_BAD_LEN, "%s has a bad length",
                         action_type_name(kind->type));
    }

    action->type = kind->type;
    if (kind->type == ACTION_OUTPUT) {
        action->port = wire_get_port(&in, OF_10);
        action->max_len = cursor_u16(&in);
    } else if (kind->type == ACTION_LEGACY_ENQUEUE) {
        action->port = wire_get_port(&in, OF_10);
        cursor_skip(&in, 6);
        action->queue = cursor_u32(&in);
    } else if (kind->field != NO_FIELD) {
        return get_value(in, kind->field, action);
    }
    return NULL;
}

/* The fields that an action writes in one packet or another. */
static uint64_t
kind_fields(const struct kind *kind)
{
    switch (kind->field) {
    case NO_FIELD:
        return 0;
    case FIELD_TCP_SRC:
        return BIT(FIELD_TCP_SRC) | BIT(FIELD_UDP_SRC);
    case FIELD_TCP_DST:
        return BIT(FIELD_TCP_DST) | BIT(FIELD_UDP_DST);
    default:
        return BIT(kind->field);
    }
}

static const struct kind *
nearest_kind(const struct action *action)
{
    enum action_type type = action->type == ACTION_POP_VLAN
                                ? ACTION_LEGACY_STRIP_VLAN
                                : action->type;
    bool sets = type == ACTION_SET_FIELD || type == ACTION_LEGACY_SET_FIELD ||
                type == ACTION_LEGACY_SET_VLAN;
    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
        if (sets ? kind_fields(&kinds[i]) & BIT(action->field)
                 : kinds[i].type == type) {
            return &kinds[i];
        }
    }
    return NULL;
}

void
actions10_put(struct buffer *out, const struct action *action)
{
    const struct kind *kind = nearest_kind(action);
    if (!kind ||
        (action_is_output(action) && !wire_port_fits(OF_10, action->port))) {
        return;
    }
    size_t start = wire_start_item(out, kind - kinds);
    if (kind->type == ACTION_OUTPUT) {
        buffer_put_u16(out, action->port);
        buffer_put_u16(out, action->max_len);
    } else if (kind->type == ACTION_LEGACY_ENQUEUE) {
        buffer_put_u16(out, action->port);
        buffer_put_zeros(out, 6);
        buffer_put_u32(out, action->queue);
    } else if (kind->field != NO_FIELD) {
        size_t size = fields[kind->field].size;
        store_be(buffer_extend(out, size), size,
                 value_to_wire(kind->field, action_value(action)));
    }
    wire_pad(out, start);
    wire_set_length(out, start + 2, start);
}

bool
actions10_has(const struct action *action)
{
    const struct kind *kind = nearest_kind(action);
    return kind && kind->type == action->type &&
           (kind->field == NO_FIELD || kind->field == action->field);
}

uint32_t
actions10_numbers(struct action_capabilities can)
{
    uint32_t numbers = 0;
    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
        const struct kind *kind = &kinds[i];
        bool by_field = kind->type == ACTION_SET_FIELD ||
                        kind->type == ACTION_LEGACY_SET_FIELD;
        if (can.types & BIT(kind->type) &&
            (!by_field || can.set_fields & BIT(kind->field))) {
            numbers |= BIT(i);
        }
    }
    return numbers;
}

struct action_capabilities
actions10_capabilities(uint32_t numbers)
{
    struct action_capabilities can = {0};
    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
        if (numbers & BIT(i)) {
            can.types |= BIT(kinds[i].type);
            can.set_fields |= kind_fields(&kinds[i]);
        }
    }
    return can;
}
