#include "core/openflow/table_messages.h"

#include "core/openflow/instruction_codec.h"
#include "core/openflow/match10.h"
#include "core/openflow/oxm.h"

#define MISS_MASK 3
#define FEATURES_SIZE 64
#define ID_SIZE 4

/* Most have a twin for the table-miss entry, numbered one higher. Leaving that
 * out says that it is the same. */
enum property {
    PROPERTY_INSTRUCTIONS = 0,
    PROPERTY_NEXT_TABLES = 2,
    PROPERTY_WRITE_ACTIONS = 4,
    PROPERTY_APPLY_ACTIONS = 6,
    PROPERTY_MATCH = 8,
    PROPERTY_WILDCARDS = 10,
    PROPERTY_WRITE_SET_FIELD = 12,
    PROPERTY_APPLY_SET_FIELD = 14,
};

struct error *
of_get_table_mod(const struct of_message *message, struct of_table_mod *mod)
{
    struct cursor in = message->body;
    mod->table = cursor_u8(&in);
    cursor_skip(&in, 3);
    uint32_t config = cursor_u32(&in);

    /* 1.3 reserves the bits that 1.2 used, and they mean nothing there. */
    uint32_t miss =
        message->head.version == OF_12 ? config : config & ~MISS_MASK;
    if (miss > OF_MISS_DROP) {
        return error_new(E_TABLE_BAD_CONFIG, "bad table configuration %#x",
                         config);
    }
    mod->miss = miss;
    return NULL;
}

void
of_put_table_mod(struct buffer *out, struct of_head head,
                 const struct of_table_mod *mod)
{
    size_t start = wire_start(out, head, OF_TABLE_MOD);
    buffer_put_u8(out, mod->table);
    buffer_put_zeros(out, 3);
    buffer_put_u32(out, head.version == OF_12 ? mod->miss : 0);
    wire_finish(out, start);
}

static void
get_abilities_12(struct cursor *in, struct of_table *table)
{
    struct table_capabilities *can = &table->capabilities;
    can->match_fields = cursor_u64(in) & oxm_fields(OF_12);
    table->wildcard_fields = cursor_u64(in) & oxm_fields(OF_12);
    can->write.types = wire_action_types(OF_12, cursor_u32(in));
    can->apply.types = wire_action_types(OF_12, cursor_u32(in));
    can->write.set_fields = cursor_u64(in) & oxm_fields(OF_12);
    can->apply.set_fields = cursor_u64(in) & oxm_fields(OF_12);
    table->metadata_match = cursor_u64(in);
    table->metadata_write = cursor_u64(in);
    can->instructions = wire_instruction_set(OF_12, cursor_u32(in));
    uint32_t miss = cursor_u32(in) & MISS_MASK;
    table->miss = miss <= OF_MISS_DROP ? miss : OF_MISS_CONTROLLER;
}

static void
put_abilities_12(struct buffer *out, const struct of_table *table)
{
    const struct table_capabilities *can = &table->capabilities;
    buffer_put_u64(out, can->match_fields & oxm_fields(OF_12));
    buffer_put_u64(out, table->wildcard_fields & oxm_fields(OF_12));
    buffer_put_u32(out, wire_action_numbers(OF_12, can->write.types));
    buffer_put_u32(out, wire_action_numbers(OF_12, can->apply.types));
    buffer_put_u64(out, can->write.set_fields & oxm_fields(OF_12));
    buffer_put_u64(out, can->apply.set_fields & oxm_fields(OF_12));
    buffer_put_u64(out, table->metadata_match);
    buffer_put_u64(out, table->metadata_write);
    buffer_put_u32(out, wire_instruction_numbers(OF_12, can->instructions));
    buffer_put_u32(out, table->miss);
}

struct error *
of_next_table_stats(struct of_message *message, struct of_table *table)
{
    enum of_version version = message->head.version;
    struct cursor *in = &message->body;
    *table = (struct of_table){.id = cursor_u8(in)};
    cursor_skip(in, version == OF_12 ? 7 : 3);
    if (version != OF_13) {
        wire_get_string(in, table->name, sizeof table->name);
        if (version == OF_10) {
            table->wildcard_fields = match10_wildcard_fields(cursor_u32(in));
        } else {
            get_abilities_12(in, table);
        }
        table->capabilities.max_rules = cursor_u32(in);
    }
    table->n_rules = cursor_u32(in);
    table->n_lookups = cursor_u64(in);
    table->n_matches = cursor_u64(in);
    return wire_check_length(in, "a table's statistics");
}

void
of_reply_add_table_stats(struct of_reply *reply, const struct of_table *table)
{
    enum of_version version = reply->head.version;
    struct buffer *out = reply->out;
    size_t entry = out->size;
    buffer_put_u8(out, table->id);
    buffer_put_zeros(out, version == OF_12 ? 7 : 3);
    if (version != OF_13) {
        wire_put_string(out, table->name, sizeof table->name);
        if (version == OF_10) {
            buffer_put_u32(out, match10_wildcards(table->wildcard_fields));
        } else {
            put_abilities_12(out, table);
        }
        buffer_put_u32(out, table->capabilities.max_rules);
    }
    buffer_put_u32(out, table->n_rules);
    buffer_put_u64(out, table->n_lookups);
    buffer_put_u64(out, table->n_matches);
    wire_end_entry(reply, entry);
}

/* Reads the headers of instructions or actions, as a set of their numbers. */
static uint32_t
get_ids(struct cursor *in)
{
    uint32_t numbers = 0;
    while (in->left) {
        struct cursor id = wire_split_item(in, 2, ID_SIZE);
        unsigned number = cursor_u16(&id);
        numbers |= number < 32 ? BIT(number) : 0;
    }
    return numbers;
}

/* Reads OXM headers. Those with a mask are also added to 'masked'. */
static uint64_t
get_field_ids(struct cursor *in, uint64_t *masked)
{
    uint64_t set = 0;
    while (in->left) {
        uint32_t header = cursor_u32(in);
        enum field_id id = oxm_field(OF_13, header);
        if (id != N_FIELDS) {
            set |= BIT(id);
            *masked |= header & OXM_MASKED ? BIT(id) : 0;
        } else if (header >> 16 == OXM_CLASS_EXPERIMENTER) {
            cursor_skip(in, 4);
        }
    }
    return set;
}

static void
get_property(struct cursor *in, struct of_table *table)
{
    struct table_capabilities *can = &table->capabilities;
    uint64_t unused = 0;
    unsigned type = cursor_u16(in);
    cursor_skip(in, 2);
    switch (type) {
    case PROPERTY_INSTRUCTIONS:
        can->instructions = wire_instruction_set(OF_13, get_ids(in));
        break;
    case PROPERTY_NEXT_TABLES:
        while (in->left) {
            uint8_t id = cursor_u8(in);
            table->next_tables[id / 8] |= BIT(id % 8);
        }
        break;
    case PROPERTY_WRITE_ACTIONS:
        can->write.types = wire_action_types(OF_13, get_ids(in));
        break;
    case PROPERTY_APPLY_ACTIONS:
        can->apply.types = wire_action_types(OF_13, get_ids(in));
        break;
    case PROPERTY_MATCH:
        can->match_fields = get_field_ids(in, &can->maskable_fields);
        break;
    case PROPERTY_WILDCARDS:
        table->wildcard_fields = get_field_ids(in, &unused);
        break;
    case PROPERTY_WRITE_SET_FIELD:
        can->write.set_fields = get_field_ids(in, &unused);
        break;
    case PROPERTY_APPLY_SET_FIELD:
        can->apply.set_fields = get_field_ids(in, &unused);
        break;
    default:
        break;
    }
}

struct error *
of_next_table_features(struct of_message *message, struct of_table *table)
{
    struct cursor in = wire_split_item(&message->body, 0, FEATURES_SIZE);
    cursor_skip(&in, 2);
    *table = (struct of_table){.id = cursor_u8(&in)};
    cursor_skip(&in, 5);
    wire_get_string(&in, table->name, sizeof table->name);
    table->metadata_match = cursor_u64(&in);
    table->metadata_write = cursor_u64(&in);
    cursor_skip(&in, 4);
    table->capabilities.max_rules = cursor_u32(&in);

    bool overrun = in.overrun;
    while (in.left && !overrun) {
        struct cursor property = wire_split_item(&in, 2, ID_SIZE);
        cursor_skip(&in, -property.left % 8);
        get_property(&property, table);
        overrun = in.overrun || property.overrun;
    }
    if (overrun) {
        return error_new(E_FEATURES_BAD_LEN,
                         "a table's features have a bad length");
    }
    if (table->id > TABLE_MAX) {
        return error_new(E_FEATURES_BAD_TABLE, "table id %u is reserved",
                         table->id);
    }
    return NULL;
}

static void
finish_property(struct buffer *out, size_t start)
{
    wire_set_length(out, start + 2, start);
    wire_pad(out, start);
}

static void
put_ids(struct buffer *out, enum property type, uint32_t numbers)
{
    size_t start = wire_start_item(out, type);
    for (; numbers; numbers &= numbers - 1) {
        buffer_put_u16(out, __builtin_ctz(numbers));
        buffer_put_u16(out, ID_SIZE);
    }
    finish_property(out, start);
}

static void
put_field_ids(struct buffer *out, enum property type, uint64_t set,
              uint64_t masked)
{
    size_t start = wire_start_item(out, type);
    FIELDS_FOR_EACH (id, set & ALL_FIELDS) {
        buffer_put_u32(out, oxm_header(id, masked & BIT(id)));
    }
    finish_property(out, start);
}

static void
put_next_tables(struct buffer *out, const struct of_table *table)
{
    size_t start = wire_start_item(out, PROPERTY_NEXT_TABLES);
    for (unsigned id = 0; id <= TABLE_MAX; id++) {
        if (table->next_tables[id / 8] & BIT(id % 8)) {
            buffer_put_u8(out, id);
        }
    }
    finish_property(out, start);
}

void
of_reply_add_table_features(struct of_reply *reply,
                            const struct of_table *table)
{
    const struct table_capabilities *can = &table->capabilities;
    struct buffer *out = reply->out;
    size_t entry = out->size;
    buffer_put_u16(out, 0);
    buffer_put_u8(out, table->id);
    buffer_put_zeros(out, 5);
    wire_put_string(out, table->name, sizeof table->name);
    buffer_put_u64(out, table->metadata_match);
    buffer_put_u64(out, table->metadata_write);
    buffer_put_u32(out, 0);
    buffer_put_u32(out, can->max_rules);

    put_ids(out, PROPERTY_INSTRUCTIONS,
            wire_instruction_numbers(OF_13, can->instructions));
    put_next_tables(out, table);
    put_ids(out, PROPERTY_WRITE_ACTIONS,
            wire_action_numbers(OF_13, can->write.types));
    put_ids(out, PROPERTY_APPLY_ACTIONS,
            wire_action_numbers(OF_13, can->apply.types));
    put_field_ids(out, PROPERTY_MATCH, can->match_fields,
                  can->maskable_fields | can->prefix_fields);
    put_field_ids(out, PROPERTY_WILDCARDS, table->wildcard_fields, 0);
    put_field_ids(out, PROPERTY_WRITE_SET_FIELD, can->write.set_fields, 0);
    put_field_ids(out, PROPERTY_APPLY_SET_FIELD, can->apply.set_fields, 0);
    wire_set_length(out, entry, entry);
    wire_end_entry(reply, entry);
}
