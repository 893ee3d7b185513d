#include "core/flow/capabilities.h"

#include <inttypes.h>

static bool
is_prefix(const uint8_t *mask, size_t size)
{
    size_t i = 0;
    while (i < size && mask[i] == 0xff) {
        i++;
    }
    if (i < size) {
        uint8_t host_bits = ~mask[i++];
        if (host_bits & (host_bits + 1)) {
            return false;
        }
    }
    while (i < size && !mask[i]) {
        i++;
    }
    return i == size;
}

static enum refusal
bad_mask_refusal(enum field_id id)
{
    switch (fields[id].notation) {
    case NOTATION_MAC:
        return E_MATCH_BAD_DL_ADDR_MASK;
    case NOTATION_IPV4:
    case NOTATION_IPV6:
        return E_MATCH_BAD_NW_ADDR_MASK;
    default:
        return E_MATCH_BAD_MASK;
    }
}

/* The "any tag" that a match on the tag's priority implies takes no mask. */
static uint64_t
masked_fields(const struct mask *mask)
{
    bool implied = mask->fields & BIT(FIELD_VLAN_PCP) &&
                   flow_get(&mask->bits, FIELD_VLAN_VID) == VLAN_PRESENT;
    return mask->partial_fields & ~(implied ? BIT(FIELD_VLAN_VID) : 0);
}

static struct error *
check_match(const struct capabilities *capabilities, const struct rule *rule)
{
    const struct table_capabilities *table = &capabilities->tables[rule->table];
    const struct mask *mask = rule->mask;
    uint64_t extra =
        capabilities->legacy_actions & LABEL_ACTIONS && !rule->table
            ? BIT(FIELD_MPLS_STACK)
            : 0;

    FIELDS_FOR_EACH (id, mask->fields & ~table->match_fields & ~extra) {
        return error_new(E_MATCH_BAD_FIELD, "table %d cannot match %s",
                         rule->table, fields[id].name);
    }
    FIELDS_FOR_EACH (id,
                     masked_fields(mask) & ~table->maskable_fields & ~extra) {
        if (!(table->prefix_fields & BIT(id)) ||
            !is_prefix(flow_bytes(&mask->bits, id), fields[id].size)) {
            return error_new(bad_mask_refusal(id),
                             "table %d cannot match %s under this mask",
                             rule->table, fields[id].name);
        }
    }
    if (mask->fields & BIT(FIELD_METADATA) &&
        rule_get_field(rule, FIELD_METADATA) &
            ~low_bits(capabilities->metadata_bits)) {
        return error_new(E_MATCH_BAD_VALUE, "metadata has only %u bits",
                         capabilities->metadata_bits);
    }
    return NULL;
}

struct error *
capabilities_check_actions(const struct capabilities *capabilities,
                           const struct action_capabilities *allowed,
                           struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (!((allowed->types | capabilities->legacy_actions) &
              BIT(action->type))) {
            return error_new(E_ACTION_BAD_TYPE, "%s is not supported here",
                             action_type_name(action->type));
        }
        if (action->type == ACTION_SET_FIELD &&
            !(allowed->set_fields & BIT(action->field))) {
            return error_new(E_ACTION_BAD_SET_TYPE, "%s cannot be set here",
                             fields[action->field].name);
        }
        if (action_is_output(action) && action->port == PORT_NORMAL &&
            !capabilities->normal) {
            return error_new(E_ACTION_BAD_OUT_PORT,
                             "there is no NORMAL processing here");
        }
    }
    return NULL;
}

struct error *
capabilities_check_rule(const struct capabilities *capabilities,
                        const struct rule *rule)
{
    if (rule->table >= capabilities->n_tables) {
        return error_new(E_FLOW_BAD_TABLE_ID, "there is no table %d",
                         rule->table);
    }
    RETURN_IF_ERROR(check_match(capabilities, rule));

    const struct table_capabilities *table = &capabilities->tables[rule->table];
    const struct instructions *in = rule->instructions;
    if (in->goto_table && (in->goto_table <= rule->table ||
                           in->goto_table >= capabilities->n_tables)) {
        return error_new(E_INSTRUCTION_BAD_TABLE_ID,
                         "table %d cannot go to table %d", rule->table,
                         in->goto_table);
    }
    if (instructions_present(in) & ~table->instructions) {
        return error_new(E_INSTRUCTION_UNSUPPORTED,
                         "table %d lacks one of the instructions", rule->table);
    }
    if (in->metadata & ~low_bits(capabilities->metadata_bits)) {
        return error_new(E_INSTRUCTION_BAD_METADATA,
                         "metadata has only %u bits",
                         capabilities->metadata_bits);
    }
    RETURN_IF_ERROR(
        capabilities_check_actions(capabilities, &table->apply, in->apply));
    return capabilities_check_actions(capabilities, &table->write, in->write);
}

struct error *
capabilities_check_group(const struct capabilities *capabilities,
                         const struct group *group)
{
    const struct group_capabilities *groups = &capabilities->groups;
    if (!groups->types) {
        return error_new(E_GROUP_OUT_OF_GROUPS, "there are no groups here");
    }
    if (!(groups->types & BIT(group->type))) {
        return error_new(E_GROUP_BAD_TYPE, "group type %d is not supported",
                         group->type);
    }
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        if (bucket->weight != group->buckets[0].weight &&
            !(groups->features & GROUP_WEIGHTS)) {
            return error_new(E_GROUP_WEIGHT_UNSUPPORTED,
                             "buckets must have equal weights");
        }
        if (actions_types(bucket->actions) & BIT(ACTION_GROUP) &&
            !(groups->features & GROUP_CHAINING)) {
            return error_new(E_GROUP_CHAINING_UNSUPPORTED,
                             "groups cannot be chained");
        }
        RETURN_IF_ERROR(capabilities_check_actions(
            capabilities, &groups->actions, bucket->actions));
    }
    return NULL;
}

struct error *
capabilities_check_meter(const struct capabilities *capabilities,
                         const struct meter *meter)
{
    const struct meter_capabilities *meters = &capabilities->meters;
    if (!meters->max_meters) {
        return error_new(E_METER_OUT_OF_METERS, "there are no meters here");
    }
    if (meter->id > meters->max_meters) {
        return error_new(E_METER_INVALID, "the highest meter id is %" PRIu32,
                         meters->max_meters);
    }
    if (meter->flags & ~meters->flags) {
        return error_new(E_METER_BAD_FLAGS, "meter flags %#x are not supported",
                         meter->flags & ~meters->flags);
    }
    if (meter->n_bands > meters->max_bands) {
        return error_new(E_METER_OUT_OF_BANDS, "a meter has at most %d bands",
                         meters->max_bands);
    }
    for (size_t i = 0; i < meter->n_bands; i++) {
        if (!(meters->band_types & BIT(meter->bands[i].type))) {
            return error_new(E_METER_BAD_BAND, "band type %d is not supported",
                             meter->bands[i].type);
        }
    }
    return NULL;
}

static bool
same_actions(const struct action_capabilities *a,
             const struct action_capabilities *b)
{
    return a->types == b->types && a->set_fields == b->set_fields;
}

/* Room is left out: it changes with a device's load and settings, and the
 * device says itself when it is full. */
static bool
same_table(const struct table_capabilities *a,
           const struct table_capabilities *b)
{
    return a->match_fields == b->match_fields &&
           a->maskable_fields == b->maskable_fields &&
           a->prefix_fields == b->prefix_fields &&
           a->instructions == b->instructions &&
           same_actions(&a->apply, &b->apply) &&
           same_actions(&a->write, &b->write);
}

bool
capabilities_equal(const struct capabilities *a, const struct capabilities *b)
{
    bool equal = a->n_tables == b->n_tables &&
                 a->metadata_bits == b->metadata_bits &&
                 a->groups.types == b->groups.types &&
                 a->groups.features == b->groups.features &&
                 same_actions(&a->groups.actions, &b->groups.actions) &&
                 a->meters.max_meters == b->meters.max_meters &&
                 a->meters.band_types == b->meters.band_types &&
                 a->port_config == b->port_config && a->normal == b->normal &&
                 a->queues == b->queues && a->stacks_vlans == b->stacks_vlans;
    for (size_t i = 0; equal && i < a->n_tables; i++) {
        equal = same_table(&a->tables[i], &b->tables[i]);
    }
    return equal;
}
