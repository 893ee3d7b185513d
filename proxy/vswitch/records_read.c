#include "proxy/vswitch/records.h"

#include "core/store/store.h"

/* What is impossible counts as an overrun, so that one test finds it all. */
static void
require(struct cursor *in, bool condition)
{
    if (!condition) {
        *in = (struct cursor){.overrun = true};
    }
}

/* Our own number for one of the chunk's. */
static unsigned
look_up(const uint8_t *names, uint8_t number, struct cursor *in)
{
    require(in, names[number]);
    return names[number] ? names[number] - 1 : 0;
}

static uint64_t
get_set(const uint8_t *names, struct cursor *in)
{
    uint64_t ours = 0;
    for (uint64_t theirs = cursor_u64(in); theirs; theirs &= theirs - 1) {
        ours |= BIT(look_up(names, __builtin_ctzll(theirs), in));
    }
    return ours;
}

static struct error *
get_name(struct record_reader *reader, struct cursor *in, bool is_field)
{
    char name[UINT8_MAX + 1] = "";
    uint8_t number = cursor_u8(in);
    cursor_copy(in, name, cursor_u8(in));

    size_t n = is_field ? (size_t)N_FIELDS : (size_t)N_ACTION_TYPES;
    for (size_t i = 0; i < n; i++) {
        if (!strcmp(name, is_field ? fields[i].name : action_type_name(i))) {
            (is_field ? reader->fields : reader->actions)[number] = i + 1;
            return NULL;
        }
    }
    return in->overrun
               ? NULL
               : error_new(0,
                           "a newer halvisor wrote this store: this one "
                           "does not know the %s \"%s\"",
                           is_field ? "field" : "action", name);
}

/* Appends to the scratch space, and returns how many. */
static size_t
get_actions(struct record_reader *reader, struct cursor *in)
{
    size_t n = cursor_u16(in);
    for (size_t i = 0; i < n && !in->overrun; i++) {
        struct action action = {
            .type = look_up(reader->actions, cursor_u8(in), in)};
        unsigned members = cursor_u8(in);
        bool has_field = record_action_has_field(action.type);
        require(in, members < 2 * HAS_QUEUE &&
                        !(members & (has_field ? HAS_TTL : HAS_FIELD)));
        if (has_field) {
            action.field = look_up(reader->fields, cursor_u8(in), in);
            cursor_copy(in, action.value, fields[action.field].size);
        } else if (members & HAS_TTL) {
            action.ttl = cursor_u8(in);
        }
        action.eth_type = members & HAS_ETH_TYPE ? cursor_u16(in) : 0;
        action.port = members & HAS_PORT ? cursor_u32(in) : 0;
        action.queue = members & HAS_QUEUE ? cursor_u32(in) : 0;
        VECTOR_PUSH(&reader->scratch, action);
    }
    return n;
}

/* Only once the scratch space has stopped growing. */
static void
locate_actions(const struct record_reader *reader, struct actions *actions,
               size_t *n_before)
{
    if (actions->n && *n_before + actions->n <= reader->scratch.n) {
        actions->items = reader->scratch.items + *n_before;
        *n_before += actions->n;
    }
}

static void
get_instructions(struct record_reader *reader, struct cursor *in,
                 struct instructions *out)
{
    unsigned present = cursor_u8(in);
    out->meter = present & INSTRUCTION_METER ? cursor_u32(in) : 0;
    out->apply.n = present & INSTRUCTION_APPLY ? get_actions(reader, in) : 0;
    out->clear = present & INSTRUCTION_CLEAR;
    out->write.n = present & INSTRUCTION_WRITE ? get_actions(reader, in) : 0;
    if (present & INSTRUCTION_METADATA) {
        out->metadata = cursor_u64(in);
        out->metadata_mask = cursor_u64(in);
    }
    out->goto_table = present & INSTRUCTION_GOTO ? cursor_u8(in) : 0;
    require(in, present == instructions_present(out) &&
                    !(out->metadata & ~out->metadata_mask));

    size_t n_before = 0;
    locate_actions(reader, &out->apply, &n_before);
    locate_actions(reader, &out->write, &n_before);
}

static void
get_flow_key(const struct record_reader *reader, struct cursor *in,
             struct rule_spec *spec)
{
    spec->table = cursor_u8(in);
    spec->priority = cursor_u16(in);
    require(in, spec->table <= TABLE_MAX);
    for (size_t n = cursor_u8(in); n--;) {
        uint8_t number = cursor_u8(in);
        enum field_id id = look_up(reader->fields, number & ~RECORD_MASKED, in);
        const uint8_t *value = cursor_take(in, fields[id].size);
        const uint8_t *mask =
            number & RECORD_MASKED ? cursor_take(in, fields[id].size) : NULL;
        if (!in->overrun) {
            match_set_bytes(&spec->match, id, value, mask);
        }
    }
}

static int64_t
get_time(struct cursor *in)
{
    return (int64_t)cursor_be(in, RECORD_TIME_SIZE);
}

static void
get_flow(struct record_reader *reader, struct cursor *in, struct record *record)
{
    struct of_flow *flow = &record->flow;
    get_flow_key(reader, in, &flow->spec);
    record->created = get_time(in);
    flow->cookie = cursor_u64(in);
    flow->idle_timeout = cursor_u16(in);
    flow->hard_timeout = cursor_u16(in);
    flow->flags = cursor_u8(in);
    get_instructions(reader, in, &flow->spec.instructions);
}

static void
get_group(struct record_reader *reader, struct cursor *in,
          struct record *record)
{
    struct group *group = &record->group;
    group->id = cursor_u32(in);
    record->created = get_time(in);
    group->type = cursor_u8(in);
    require(in, group->id <= GROUP_MAX && group->type < N_GROUP_TYPES);

    reader->buckets.n = 0;
    for (size_t n = cursor_u16(in); n-- && !in->overrun;) {
        struct bucket bucket = {.weight = cursor_u16(in)};
        bucket.watch_port = cursor_u32(in);
        bucket.watch_group = cursor_u32(in);
        bucket.actions.n = get_actions(reader, in);
        VECTOR_PUSH(&reader->buckets, bucket);
    }
    size_t n_before = 0;
    VECTOR_FOR_EACH (bucket, &reader->buckets) {
        locate_actions(reader, &bucket->actions, &n_before);
    }
    group->buckets = reader->buckets.items;
    group->n_buckets = reader->buckets.n;
    require(in, group->type != GROUP_INDIRECT || group->n_buckets <= 1);
}

static void
get_meter(struct cursor *in, struct record *record)
{
    struct meter *meter = &record->meter;
    meter->id = cursor_u32(in);
    record->created = get_time(in);
    meter->flags = cursor_u16(in);
    meter->n_bands = cursor_u8(in);
    require(in, meter->id && meter->n_bands <= METER_MAX_BANDS);
    for (size_t i = 0; i < meter->n_bands && !in->overrun; i++) {
        struct band *band = &meter->bands[i];
        band->type = cursor_u8(in);
        band->precedence = cursor_u8(in);
        band->rate = cursor_u32(in);
        band->burst = cursor_u32(in);
        require(in, band->type == BAND_DROP || band->type == BAND_DSCP_REMARK);
    }
}

static void
get_port(struct cursor *in, struct port_mod *mod)
{
    mod->number = cursor_u32(in);
    mod->config = cursor_u32(in);
    mod->mask = cursor_u32(in);
    mod->advertise = cursor_u32(in);
    require(in, port_is_real(mod->number) && !(mod->config & ~mod->mask));
}

static void
get_features(const struct record_reader *reader, struct cursor *in,
             struct of_table *features)
{
    struct table_capabilities *can = &features->capabilities;
    cursor_copy(in, features->name, sizeof features->name);
    features->name[sizeof features->name - 1] = '\0';
    cursor_copy(in, features->next_tables, sizeof features->next_tables);
    features->metadata_match = cursor_u64(in);
    features->metadata_write = cursor_u64(in);
    can->max_rules = cursor_u32(in);
    can->instructions = cursor_u8(in);
    can->match_fields = get_set(reader->fields, in);
    can->maskable_fields = get_set(reader->fields, in);
    can->prefix_fields = get_set(reader->fields, in);
    features->wildcard_fields = get_set(reader->fields, in);
    can->apply.types = get_set(reader->actions, in);
    can->apply.set_fields = get_set(reader->fields, in);
    can->write.types = get_set(reader->actions, in);
    can->write.set_fields = get_set(reader->fields, in);
}

static void
get_table(const struct record_reader *reader, struct cursor *in,
          struct record *record)
{
    struct of_table *table = &record->table;
    table->id = cursor_u8(in);
    table->miss = cursor_u8(in);
    record->has_features = cursor_u8(in);
    require(in, table->id <= TABLE_MAX && table->miss <= OF_MISS_DROP);
    if (record->has_features) {
        get_features(reader, in, table);
    }
}

static void
get_settings(struct cursor *in, struct switch_settings *settings)
{
    settings->flags = cursor_u8(in);
    settings->priority_gap = cursor_u16(in);
    settings->generation = cursor_u64(in);
}

struct error *
record_get(struct record_reader *reader, struct cursor *in, bool starts_chunk,
           struct record *record)
{
    if (starts_chunk) {
        memset(reader->fields, 0, sizeof reader->fields);
        memset(reader->actions, 0, sizeof reader->actions);
    }
    reader->scratch.n = 0;
    memset(record, 0, sizeof *record);
    record->type = cursor_u8(in);
    switch (record->type) {
    case RECORD_FIELD_NAME:
    case RECORD_ACTION_NAME:
        RETURN_IF_ERROR(
            get_name(reader, in, record->type == RECORD_FIELD_NAME));
        break;
    case RECORD_SETTINGS:
        get_settings(in, &record->settings);
        break;
    case RECORD_TABLE:
        get_table(reader, in, record);
        break;
    case RECORD_PORT:
        get_port(in, &record->port);
        break;
    case RECORD_METER:
        get_meter(in, record);
        break;
    case RECORD_GROUP:
        get_group(reader, in, record);
        break;
    case RECORD_METER_GONE:
    case RECORD_GROUP_GONE:
        record->gone = cursor_u32(in);
        break;
    case RECORD_FLOW:
        get_flow(reader, in, record);
        break;
    case RECORD_FLOW_GONE:
        get_flow_key(reader, in, &record->flow.spec);
        break;
    default:
        require(in, false);
    }
    return in->overrun ? store_damaged("a virtual switch's record is cut short "
                                       "or impossible")
                       : NULL;
}

void
record_reader_free(struct record_reader *reader)
{
    VECTOR_FREE(&reader->scratch);
    VECTOR_FREE(&reader->buckets);
}
