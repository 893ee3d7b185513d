#include <arpa/inet.h>
#include <inttypes.h>

#include "core/flow/labels.h"
#include "core/flow/text_names.h"

void
port_print(uint32_t port, struct buffer *out)
{
    const char *name = port_reserved_name(port);
    if (name) {
        buffer_printf(out, "%s", name);
    } else {
        buffer_printf(out, "%" PRIu32, port);
    }
}

static void
print_value(enum notation notation, const uint8_t *value, size_t size,
            struct buffer *out)
{
    char address[INET6_ADDRSTRLEN];
    uint64_t number = load_be(value, MIN(size, 8));
    switch (notation) {
    case NOTATION_DECIMAL:
        buffer_printf(out, "%" PRIu64, number);
        break;
    case NOTATION_HEX:
        buffer_printf(out, "0x%0*" PRIx64, size == 2 ? 4 : 1, number);
        break;
    case NOTATION_PORT:
        port_print(number, out);
        break;
    case NOTATION_MAC:
        for (size_t i = 0; i < size; i++) {
            buffer_printf(out, "%s%02x", i ? ":" : "", value[i]);
        }
        break;
    case NOTATION_IPV4:
    case NOTATION_IPV6:
        inet_ntop(notation == NOTATION_IPV4 ? AF_INET : AF_INET6, value,
                  address, sizeof address);
        buffer_printf(out, "%s", address);
        break;
    }
}

/* Negative if the mask is not a prefix. */
static int
prefix_length(const uint8_t *mask, size_t size)
{
    int length = 0;
    for (int bit = 0; bit < (int)size * 8; bit++) {
        if (mask[bit / 8] & (0x80 >> bit % 8) && length++ != bit) {
            return -1;
        }
    }
    return length;
}

static void
print_masked(enum field_id id, const uint8_t *value, const uint8_t *mask,
             struct buffer *out)
{
    size_t size = fields[id].size;
    enum notation notation = fields[id].notation;
    if (!memcmp(mask, field_full_mask(id), size)) {
        print_value(notation, value, size, out);
        return;
    }

    if (notation == NOTATION_DECIMAL || notation == NOTATION_PORT) {
        notation = NOTATION_HEX;
    }
    print_value(notation, value, size, out);
    buffer_put_u8(out, '/');
    bool ip = notation == NOTATION_IPV4 || notation == NOTATION_IPV6;
    if (ip && prefix_length(mask, size) >= 0) {
        buffer_printf(out, "%d", prefix_length(mask, size));
    } else {
        print_value(notation, mask, size, out);
    }
}

void
field_print(enum field_id id, const uint8_t *value, const uint8_t *mask,
            struct buffer *out)
{
    print_masked(id, value, mask ? mask : field_full_mask(id), out);
}

/* Puts a comma if the list that began at 'start' has an item already. */
static void
separate(struct buffer *out, size_t start)
{
    if (out->size > start) {
        buffer_put_u8(out, ',');
    }
}

static void
print_match_field(const struct match *match, enum field_id id,
                  struct buffer *out)
{
    const uint8_t *value = flow_bytes(&match->value, id);
    const uint8_t *mask = flow_bytes(&match->mask, id);
    if (id == FIELD_VLAN_VID) {
        unsigned vid = load_be(value, 2);
        if (match_is_exact(match, id) && vid & VLAN_PRESENT) {
            buffer_printf(out, "dl_vlan=%u", vid & VLAN_ID_MASK);
        } else {
            buffer_printf(out, "vlan_tci=0x%04x/0x%04x", vid,
                          (unsigned)load_be(mask, 2));
        }
    } else if (id == FIELD_MPLS_STACK && match_is_exact(match, id)) {
        buffer_printf(out, "mpls_label2=%" PRIu64,
                      load_be(value, fields[id].size) & MPLS_LABEL_MASK);
    } else if (id == FIELD_MPLS_STACK) {
        buffer_printf(out, "unlabelled");
    } else if (id == FIELD_IP_DSCP && match_is_exact(match, id)) {
        buffer_printf(out, "nw_tos=%d", *value << 2);
    } else {
        buffer_printf(out, "%s=", field_match_name(id));
        print_masked(id, value, mask, out);
    }
}

static void
print_match_from(const struct match *match, size_t start, struct buffer *out)
{
    uint64_t left = match_fields(match);
    const struct shorthand *shorthand = shorthand_for_match(match);
    if (shorthand) {
        separate(out, start);
        buffer_printf(out, "%s", shorthand->name);
        left &= ~BIT(FIELD_ETH_TYPE);
        left &= ~(shorthand->ip_proto ? BIT(FIELD_IP_PROTO) : 0);
    }
    FIELDS_FOR_EACH (id, left) {
        separate(out, start);
        print_match_field(match, id, out);
    }
}

void
match_print(const struct match *match, struct buffer *out)
{
    print_match_from(match, out->size, out);
}

static void
print_output(const struct action *action, struct buffer *out)
{
    if (!port_reserved_name(action->port)) {
        buffer_printf(out, "output:");
    }
    port_print(action->port, out);
    if (action->port == PORT_CONTROLLER) {
        buffer_printf(out, ":%d", action->max_len);
    }
}

static void
print_legacy_set(const struct action *action, struct buffer *out)
{
    if (action->field == FIELD_VLAN_VID) {
        buffer_printf(out, "mod_vlan_vid:%" PRIu64,
                      action_value(action) & VLAN_ID_MASK);
    } else if (action->field == FIELD_VLAN_PCP) {
        buffer_printf(out, "mod_vlan_pcp:%" PRIu64, action_value(action));
    } else if (action->field == FIELD_IP_DSCP) {
        buffer_printf(out, "mod_nw_tos:%" PRIu64, action_value(action) << 2);
    } else {
        buffer_printf(out, "mod_%s:", field_match_name(action->field));
        field_print(action->field, action->value, NULL, out);
    }
}

static void
print_set_field(const struct action *action, struct buffer *out)
{
    buffer_printf(out, "set_field:");
    if (action->field == FIELD_VLAN_VID) {
        buffer_printf(out, "%" PRIu64, action_value(action));
    } else {
        field_print(action->field, action->value, NULL, out);
    }
    buffer_printf(out, "->%s", field_set_name(action->field));
}

static void
print_label_flags(const struct action *action, struct buffer *out)
{
    const char *const *names = label_flag_names(action->type);
    for (size_t i = 0; names[i]; i++) {
        if (action->flags & BIT(i)) {
            buffer_printf(out, ",%s", names[i]);
        }
    }
    buffer_put_u8(out, ')');
}

static void
print_action(const struct action *action, struct buffer *out)
{
    const char *name = action_type_name(action->type);
    switch (action->type) {
    case ACTION_OUTPUT:
        print_output(action, out);
        break;
    case ACTION_SET_FIELD:
        print_set_field(action, out);
        break;
    case ACTION_LEGACY_SET_VLAN:
    case ACTION_LEGACY_SET_FIELD:
        print_legacy_set(action, out);
        break;
    case ACTION_POP_MPLS:
    case ACTION_PUSH_MPLS:
    case ACTION_PUSH_PBB:
    case ACTION_PUSH_VLAN:
        buffer_printf(out, "%s:0x%04x", name, action->eth_type);
        break;
    case ACTION_DEC_IP_TTL:
        buffer_printf(out, "dec_ttl");
        break;
    case ACTION_SET_MPLS_TTL:
        buffer_printf(out, "%s(%d)", name, action->ttl);
        break;
    case ACTION_SET_IP_TTL:
        buffer_printf(out, "mod_nw_ttl:%d", action->ttl);
        break;
    case ACTION_SET_QUEUE:
        buffer_printf(out, "%s:%" PRIu32, name, action->queue);
        break;
    case ACTION_GROUP:
        buffer_printf(out, "%s:%" PRIu32, name, action->group);
        break;
    case ACTION_LEGACY_ENQUEUE:
        buffer_printf(out, "%s:", name);
        port_print(action->port, out);
        buffer_printf(out, ":%" PRIu32, action->queue);
        break;
    case ACTION_PUSH_LABEL:
        buffer_printf(out, "%s(label=%" PRIu32 ",exp=%d,ttl=%d", name,
                      action->label, action->exp, action->ttl);
        print_label_flags(action, out);
        break;
    case ACTION_POP_LABEL:
        buffer_printf(out, "%s(type=0x%04x", name, action->eth_type);
        print_label_flags(action, out);
        break;
    case ACTION_SET_LABEL:
        buffer_printf(out, "%s:%" PRIu32, name, action->label);
        break;
    case ACTION_SET_EXP:
        buffer_printf(out, "%s:%d", name, action->exp);
        break;
    case ACTION_VPORT:
        buffer_printf(out, "%s:%#" PRIx32, name, action->vport);
        break;
    default:
        buffer_printf(out, "%s", name);
        break;
    }
}

static void
print_actions_from(struct actions actions, size_t start, struct buffer *out)
{
    ACTIONS_FOR_EACH (action, &actions) {
        separate(out, start);
        print_action(action, out);
    }
}

void
actions_print(struct actions actions, struct buffer *out)
{
    instructions_print(&(struct instructions){.apply = actions}, out);
}

void
instructions_print(const struct instructions *in, struct buffer *out)
{
    size_t start = out->size;
    if (in->meter) {
        buffer_printf(out, "meter:%" PRIu32, in->meter);
    }
    print_actions_from(in->apply, start, out);
    if (in->clear) {
        separate(out, start);
        buffer_printf(out, "clear_actions");
    }
    if (in->write.n) {
        separate(out, start);
        buffer_printf(out, "write_actions(");
        print_actions_from(in->write, out->size, out);
        buffer_put_u8(out, ')');
    }
    if (in->metadata_mask) {
        separate(out, start);
        buffer_printf(out, "write_metadata:0x%" PRIx64, in->metadata);
        if (in->metadata_mask != UINT64_MAX) {
            buffer_printf(out, "/0x%" PRIx64, in->metadata_mask);
        }
    }
    if (in->goto_table) {
        separate(out, start);
        buffer_printf(out, "goto_table:%d", in->goto_table);
    }
    if (out->size == start) {
        buffer_printf(out, "drop");
    }
}

void
rule_print(const struct rule_spec *spec, struct buffer *out)
{
    size_t start = out->size;
    buffer_printf(out, "table=%d,priority=%d", spec->table, spec->priority);
    print_match_from(&spec->match, start, out);
    buffer_printf(out, " actions=");
    instructions_print(&spec->instructions, out);
}

void
group_print(const struct group *group, struct buffer *out)
{
    buffer_printf(out, "group_id=%" PRIu32 ",type=%s", group->id,
                  group_type_name(group->type));
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        buffer_printf(out, ",bucket=");
        if (bucket->weight != (group->type == GROUP_SELECT)) {
            buffer_printf(out, "weight:%d,", bucket->weight);
        }
        if (bucket->watch_port != PORT_ANY) {
            buffer_printf(out, "watch_port:");
            port_print(bucket->watch_port, out);
            buffer_put_u8(out, ',');
        }
        if (bucket->watch_group != GROUP_ANY) {
            buffer_printf(out, "watch_group:%" PRIu32 ",", bucket->watch_group);
        }
        buffer_printf(out, "actions=");
        actions_print(bucket->actions, out);
    }
}
