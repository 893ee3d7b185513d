/* Reading actions, rules and groups. */
#include "core/flow/text_names.h"

#define DEFAULT_PRIORITY 0x8000

static enum action_type
type_by_name(const char *name)
{
    if (!strcmp(name, "dec_ttl")) {
        return ACTION_DEC_IP_TTL;
    }
    if (!strcmp(name, "mod_nw_ttl")) {
        return ACTION_SET_IP_TTL;
    }
    enum action_type type = 0;
    while (type < N_ACTION_TYPES && strcmp(name, action_type_name(type)) != 0) {
        type++;
    }
    return BIT(type) & LABEL_ACTIONS ? N_ACTION_TYPES : type;
}

static struct error *
parse_set_value(enum field_id id, const char *text, struct action *action)
{
    uint8_t mask[FIELD_MAX_SIZE];
    action->field = id;
    return strchr(text, '/') ? error_new(0, "takes no mask")
                             : field_parse(id, text, action->value, mask);
}

static struct error *
parse_set_field(char *text, struct action *action)
{
    char *arrow = strstr(text, "->");
    if (!arrow) {
        return error_new(0, "expected VALUE->FIELD");
    }
    *arrow = '\0';
    enum field_id id = field_by_any_name(arrow + 2);
    if (id == N_FIELDS) {
        return error_new(0, "there is no field \"%s\"", arrow + 2);
    }
    RETURN_IF_ERROR(parse_set_value(id, text, action));
    if (id == FIELD_VLAN_VID) {
        *action = action_set_field(id, action_value(action) | VLAN_PRESENT);
    }
    return NULL;
}

/* Reads OpenFlow 1.0's "mod_NAME". */
static struct error *
parse_legacy_set(const char *name, const char *text, struct action *action)
{
    uint64_t number;
    enum field_id id = field_by_any_name(name);
    if (!strcmp(name, "nw_tos")) {
        RETURN_IF_ERROR(text_parse_number(text, UINT8_MAX, &number));
        *action = action_set_field(FIELD_IP_DSCP, number >> 2);
    } else if (id == FIELD_VLAN_VID) {
        RETURN_IF_ERROR(text_parse_number(text, VLAN_ID_MASK, &number));
        *action = action_set_field(id, number | VLAN_PRESENT);
    } else if (id != N_FIELDS) {
        RETURN_IF_ERROR(parse_set_value(id, text, action));
    } else {
        return error_new(0, "there is no such action");
    }

    if (id == FIELD_VLAN_VID || id == FIELD_VLAN_PCP) {
        action->type = ACTION_LEGACY_SET_VLAN;
    } else if (id == FIELD_ETH_SRC || id == FIELD_ETH_DST) {
        action->type = ACTION_SET_FIELD;
    } else {
        action->type = ACTION_LEGACY_SET_FIELD;
    }
    return NULL;
}

static struct error *
parse_output(const char *port, const char *max_len, struct action *action)
{
    action->type = ACTION_OUTPUT;
    RETURN_IF_ERROR(text_parse_port(port, &action->port));
    if (action->port != PORT_CONTROLLER) {
        return *max_len ? error_new(0, "takes no value") : NULL;
    }
    uint64_t number = UINT16_MAX;
    if (*max_len) {
        RETURN_IF_ERROR(text_parse_number(max_len, UINT16_MAX, &number));
    }
    action->max_len = number;
    return NULL;
}

static struct error *
parse_u32(const char *text, uint32_t *value)
{
    uint64_t number;
    RETURN_IF_ERROR(text_parse_number(text, UINT32_MAX, &number));
    *value = number;
    return NULL;
}

static struct error *
parse_enqueue(char *text, struct action *action)
{
    RETURN_IF_ERROR(text_parse_port(strsep(&text, ":,"), &action->port));
    return text ? parse_u32(text, &action->queue)
                : error_new(0, "expected PORT:QUEUE");
}

static struct error *
parse_argument(char *text, struct action *action)
{
    uint64_t number;
    switch (action->type) {
    case ACTION_OUTPUT:
        return parse_output(text, "", action);
    case ACTION_SET_FIELD:
        return parse_set_field(text, action);
    case ACTION_SET_QUEUE:
        return parse_u32(text, &action->queue);
    case ACTION_GROUP:
        return parse_u32(text, &action->group);
    case ACTION_LEGACY_ENQUEUE:
        return parse_enqueue(text, action);
    case ACTION_POP_MPLS:
    case ACTION_PUSH_MPLS:
    case ACTION_PUSH_PBB:
    case ACTION_PUSH_VLAN:
        RETURN_IF_ERROR(text_parse_number(text, UINT16_MAX, &number));
        action->eth_type = number;
        return NULL;
    case ACTION_SET_MPLS_TTL:
    case ACTION_SET_IP_TTL:
        RETURN_IF_ERROR(text_parse_number(text, UINT8_MAX, &number));
        action->ttl = number;
        return NULL;
    case ACTION_LEGACY_SET_VLAN:
    case ACTION_LEGACY_SET_FIELD:
    case N_ACTION_TYPES:
        return error_new(0, "there is no such action");
    default:
        return *text ? error_new(0, "takes no value") : NULL;
    }
}

static struct error *
parse_action(const char *key, char *text, action_vector *actions)
{
    if (!strcmp(key, "drop")) {
        return NULL;
    }
    struct action action = {.type = type_by_name(key)};
    bool named = action.type != N_ACTION_TYPES;
    if (!named && !strncmp(key, "mod_", strlen("mod_"))) {
        RETURN_IF_ERROR(parse_legacy_set(key + strlen("mod_"), text, &action));
    } else if (port_by_reserved_name(key) || (*key >= '0' && *key <= '9')) {
        RETURN_IF_ERROR(parse_output(key, text, &action));
    } else {
        RETURN_IF_ERROR(parse_argument(text, &action));
    }
    VECTOR_PUSH(actions, action);
    return NULL;
}

static struct error *
parse_actions(char *text, action_vector *actions)
{
    char *key;
    char *value;
    while (text_next_pair(&text, &key, &value)) {
        RETURN_IF_ERROR(
            error_prefix(parse_action(key, value, actions), "%s", key));
    }
    return NULL;
}

struct draft {
    struct rule_spec spec;
    action_vector apply;
    action_vector write;
    struct buffer match_text;
};

static struct error *
parse_instruction(const char *key, char *text, struct draft *draft)
{
    struct instructions *in = &draft->spec.instructions;
    if (!strcmp(key, "meter")) {
        return parse_u32(text, &in->meter);
    }
    if (!strcmp(key, "write_actions")) {
        return parse_actions(text, &draft->write);
    }
    if (!strcmp(key, "clear_actions")) {
        in->clear = true;
    } else if (!strcmp(key, "write_metadata")) {
        uint8_t value[8];
        uint8_t mask[8];
        RETURN_IF_ERROR(field_parse(FIELD_METADATA, text, value, mask));
        in->metadata = load_be(value, sizeof value);
        in->metadata_mask = load_be(mask, sizeof mask);
    } else if (!strcmp(key, "goto_table")) {
        uint64_t table;
        RETURN_IF_ERROR(text_parse_number(text, TABLE_MAX, &table));
        in->goto_table = table;
    } else {
        return parse_action(key, text, &draft->apply);
    }
    return NULL;
}

/* What a dump shows beside a rule, and a 'struct rule' does not hold. */
static bool
is_annotation(const char *key)
{
    static const char *const keys[] = {
        "cookie",        "duration",      "n_packets",        "n_bytes",
        "idle_timeout",  "hard_timeout",  "idle_age",         "hard_age",
        "send_flow_rem", "check_overlap", "no_packet_counts", "no_byte_counts",
        "reset_counts",
    };
    for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
        if (!strcmp(keys[i], key)) {
            return true;
        }
    }
    return false;
}

static struct error *
parse_attribute(const char *key, char *text, struct draft *draft)
{
    uint64_t number;
    if (!strcmp(key, "table")) {
        RETURN_IF_ERROR(text_parse_number(text, TABLE_MAX, &number));
        draft->spec.table = number;
    } else if (!strcmp(key, "priority")) {
        RETURN_IF_ERROR(text_parse_number(text, PRIORITY_MAX, &number));
        draft->spec.priority = number;
    } else if (!is_annotation(key)) {
        buffer_printf(&draft->match_text, "%s=%s,", key, text);
    }
    return NULL;
}

/* Ends 'text' at the first 'keyword' and returns what follows that, or NULL. */
static char *
split_at(char *text, const char *keyword)
{
    char *found = strstr(text, keyword);
    if (!found) {
        return NULL;
    }
    *found = '\0';
    return found + strlen(keyword);
}

static struct error *
parse_draft(char *text, struct draft *draft)
{
    char *actions = split_at(text, "actions=");
    char *key;
    char *value;
    while (text_next_pair(&text, &key, &value)) {
        RETURN_IF_ERROR(
            error_prefix(parse_attribute(key, value, draft), "%s", key));
    }
    while (actions && text_next_pair(&actions, &key, &value)) {
        RETURN_IF_ERROR(
            error_prefix(parse_instruction(key, value, draft), "%s", key));
    }
    draft->spec.instructions.apply = actions_of(&draft->apply);
    draft->spec.instructions.write = actions_of(&draft->write);
    return match_parse(buffer_string(&draft->match_text), &draft->spec.match);
}

struct error *
rule_parse(const char *text, struct rule **rule)
{
    struct draft draft = {.spec.priority = DEFAULT_PRIORITY};
    char *copy = xstrdup(text);
    struct error *error = parse_draft(copy, &draft);
    *rule = error ? NULL : rule_new(&draft.spec);
    free(copy);
    VECTOR_FREE(&draft.apply);
    VECTOR_FREE(&draft.write);
    buffer_free(&draft.match_text);
    return error;
}

static struct error *
parse_bucket_pair(const char *key, char *text, struct bucket *bucket,
                  action_vector *actions)
{
    if (!strcmp(key, "weight")) {
        uint64_t weight;
        RETURN_IF_ERROR(text_parse_number(text, UINT16_MAX, &weight));
        bucket->weight = weight;
        return NULL;
    }
    if (!strcmp(key, "watch_port")) {
        return text_parse_port(text, &bucket->watch_port);
    }
    if (!strcmp(key, "watch_group")) {
        return parse_u32(text, &bucket->watch_group);
    }
    return !strcmp(key, "actions") ? parse_actions(text, actions)
                                   : parse_action(key, text, actions);
}

static struct error *
parse_bucket(char *text, struct group *group)
{
    struct bucket bucket = {
        .weight = group->type == GROUP_SELECT,
        .watch_port = PORT_ANY,
        .watch_group = GROUP_ANY,
    };
    action_vector actions = {0};
    struct error *error = NULL;
    char *key;
    char *value;
    while (!error && text_next_pair(&text, &key, &value)) {
        error = error_prefix(parse_bucket_pair(key, value, &bucket, &actions),
                             "%s", key);
    }
    bucket.actions = actions_of(&actions);
    group->buckets =
        xrealloc(group->buckets, (group->n_buckets + 1) * sizeof bucket);
    group->buckets[group->n_buckets++] = bucket;
    return error;
}

static struct error *
parse_group_pair(const char *key, const char *text, struct group *group)
{
    if (!strcmp(key, "group_id")) {
        return parse_u32(text, &group->id);
    }
    if (strcmp(key, "type") != 0) {
        return error_new(0, "a group has no such property");
    }
    const char *name = !strcmp(text, "fast_failover") ? "ff" : text;
    for (group->type = 0; group->type < N_GROUP_TYPES; group->type++) {
        if (!strcmp(name, group_type_name(group->type))) {
            return NULL;
        }
    }
    return error_new(0, "expected all, select, indirect or ff");
}

static struct error *
parse_group(char *text, struct group *group)
{
    char *bucket = split_at(text, "bucket=");
    char *key;
    char *value;
    while (text_next_pair(&text, &key, &value)) {
        RETURN_IF_ERROR(
            error_prefix(parse_group_pair(key, value, group), "%s", key));
    }
    while (bucket) {
        char *next = split_at(bucket, "bucket=");
        RETURN_IF_ERROR(parse_bucket(bucket, group));
        bucket = next;
    }
    return NULL;
}

struct error *
group_parse(const char *text, struct group **group)
{
    *group = xzalloc(sizeof **group);
    char *copy = xstrdup(text);
    struct error *error = parse_group(copy, *group);
    free(copy);
    if (error) {
        group_free(*group);
        *group = NULL;
    }
    return error;
}
