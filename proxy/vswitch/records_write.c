#include "proxy/vswitch/records.h"

/* These are stored as they are, so they must keep their numbers. */
_Static_assert(GROUP_ALL == 0 && GROUP_SELECT == 1 && GROUP_INDIRECT == 2 &&
                   GROUP_FAST_FAILOVER == 3,
               "stored");
_Static_assert(METER_KBPS == 1 && METER_PACKETS == 2 && METER_BURST == 4 &&
                   METER_STATS == 8 && BAND_DROP == 1 && BAND_DSCP_REMARK == 2,
               "stored");
_Static_assert(OF_SEND_FLOW_REMOVED == 1 && OF_CHECK_OVERLAP == 2 &&
                   OF_RESET_COUNTS == 4 && OF_NO_PACKET_COUNTS == 8 &&
                   OF_NO_BYTE_COUNTS == 16,
               "stored");
_Static_assert(INSTRUCTION_METER == 1 && INSTRUCTION_APPLY == 2 &&
                   INSTRUCTION_CLEAR == 4 && INSTRUCTION_WRITE == 8 &&
                   INSTRUCTION_METADATA == 16 && INSTRUCTION_GOTO == 32,
               "stored");
_Static_assert(PORT_DOWN == 1 && PORT_NO_STP == 2 && PORT_NO_RECV == 4 &&
                   PORT_NO_RECV_STP == 8 && PORT_NO_FLOOD == 16 &&
                   PORT_NO_FWD == 32 && PORT_NO_PACKET_IN == 64,
               "stored");
_Static_assert(OF_MISS_CONTROLLER == 0 && OF_MISS_CONTINUE == 1 &&
                   OF_MISS_DROP == 2,
               "stored");
_Static_assert(sizeof(struct action) == 28, "a new member must be stored");

/* Names. They go before the record that uses them. */

static void
put_name(struct buffer *out, enum record_type type, uint8_t number,
         const char *name)
{
    buffer_put_u8(out, type);
    buffer_put_u8(out, number);
    buffer_put_u8(out, strlen(name));
    buffer_put(out, name, strlen(name));
}

static void
name_fields(struct record_writer *writer, uint64_t set)
{
    FIELDS_FOR_EACH (id, set & ~writer->named_fields) {
        put_name(writer->chunk, RECORD_FIELD_NAME, id, fields[id].name);
    }
    writer->named_fields |= set;
}

static void
name_action_types(struct record_writer *writer, uint32_t set)
{
    for (uint32_t new = set & ~writer->named_actions; new; new &= new - 1) {
        enum action_type type = __builtin_ctz(new);
        put_name(writer->chunk, RECORD_ACTION_NAME, type,
                 action_type_name(type));
    }
    writer->named_actions |= set;
}

static void
name_actions(struct record_writer *writer, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        name_action_types(writer, BIT(action->type));
        if (record_action_has_field(action->type)) {
            name_fields(writer, BIT(action->field));
        }
    }
}

/* Flows are the hot path, so room is made once for many numbers. */

static uint8_t *
make_room(struct buffer *out, size_t most)
{
    return buffer_extend(out, most);
}

static void
end_at(struct buffer *out, const uint8_t *end)
{
    out->size = end - out->data;
}

static inline ALWAYS_INLINE uint8_t *
put(uint8_t *at, size_t size, uint64_t value)
{
    store_be(at, size, value);
    return at + size;
}

static void
put_actions(struct buffer *out, struct actions actions)
{
    uint8_t *at = make_room(out, 2 + actions.n * (1 + sizeof(struct action)));
    at = put(at, 2, actions.n);
    ACTIONS_FOR_EACH (action, &actions) {
        unsigned members = (action->eth_type ? HAS_ETH_TYPE : 0) |
                           (action->port ? HAS_PORT : 0) |
                           (action->queue ? HAS_QUEUE : 0);
        if (record_action_has_field(action->type)) {
            members |= HAS_FIELD;
        } else if (action->ttl) {
            members |= HAS_TTL;
        }
        at = put(at, 1, action->type);
        at = put(at, 1, members);
        if (members & HAS_FIELD) {
            at = put(at, 1, action->field);
            at = mempcpy(at, action->value, fields[action->field].size);
        }
        at = members & HAS_TTL ? put(at, 1, action->ttl) : at;
        at = members & HAS_ETH_TYPE ? put(at, 2, action->eth_type) : at;
        at = members & HAS_PORT ? put(at, 4, action->port) : at;
        at = members & HAS_QUEUE ? put(at, 4, action->queue) : at;
    }
    end_at(out, at);
}

static void
put_instructions(struct buffer *out, const struct instructions *in)
{
    buffer_put_u8(out, instructions_present(in));
    if (in->meter) {
        buffer_put_u32(out, in->meter);
    }
    if (in->apply.n) {
        put_actions(out, in->apply);
    }
    if (in->write.n) {
        put_actions(out, in->write);
    }
    if (in->metadata_mask) {
        buffer_put_u64(out, in->metadata);
        buffer_put_u64(out, in->metadata_mask);
    }
    if (in->goto_table) {
        buffer_put_u8(out, in->goto_table);
    }
}

static void
put_flow_key(struct buffer *out, enum record_type type, const struct rule *rule,
             uint16_t priority)
{
    /* With room to copy as much of each field as of the longest. */
    const struct mask *mask = rule->mask;
    uint64_t words[FLOW_WORDS + FIELD_MAX_SIZE / sizeof(uint64_t)] = {0};
    for (size_t i = 0; i < mask->n_words; i++) {
        words[mask->words[i]] = rule->values[i];
    }

    uint8_t *at = make_room(out, 5 + N_FIELDS * (1 + 2 * FIELD_MAX_SIZE));
    at = put(at, 1, type);
    at = put(at, 1, rule->table);
    at = put(at, 2, priority);
    uint8_t *n_fields = at;
    at = put(at, 1, 0);
    FIELDS_FOR_EACH (id, mask->fields) {
        bool masked = mask->partial_fields & BIT(id);
        ++*n_fields;
        at = put(at, 1, id | (masked ? RECORD_MASKED : 0));
        memcpy(at, (uint8_t *)words + fields[id].offset, FIELD_MAX_SIZE);
        at += fields[id].size;
        if (masked) {
            at = mempcpy(at, flow_bytes(&mask->bits, id), fields[id].size);
        }
    }
    end_at(out, at);
}

void
record_put_flow(struct record_writer *writer, const struct rule *rule,
                const struct flow_facts *facts)
{
    struct buffer *out = writer->chunk;
    name_fields(writer, rule->mask->fields);
    name_actions(writer, rule->instructions->apply);
    name_actions(writer, rule->instructions->write);

    put_flow_key(out, RECORD_FLOW, rule, facts->priority);
    uint8_t *at = make_room(out, sizeof *facts);
    at = put(at, RECORD_TIME_SIZE, facts->created);
    at = put(at, 8, facts->cookie);
    at = put(at, 2, facts->idle_timeout);
    at = put(at, 2, facts->hard_timeout);
    end_at(out, put(at, 1, facts->flags));
    put_instructions(out, rule->instructions);
}

void
record_put_flow_gone(struct record_writer *writer, const struct rule *rule,
                     uint16_t priority)
{
    name_fields(writer, rule->mask->fields);
    put_flow_key(writer->chunk, RECORD_FLOW_GONE, rule, priority);
}

/* The rest. */

void
record_put_gone(struct record_writer *writer, enum record_type type,
                uint32_t id)
{
    buffer_put_u8(writer->chunk, type);
    buffer_put_u32(writer->chunk, id);
}

static void
put_object_head(struct buffer *out, enum record_type type, uint32_t id,
                int64_t created)
{
    buffer_put_u8(out, type);
    buffer_put_u32(out, id);
    put(make_room(out, RECORD_TIME_SIZE), RECORD_TIME_SIZE, created);
}

void
record_put_group(struct record_writer *writer, const struct group *group,
                 int64_t created)
{
    struct buffer *out = writer->chunk;
    for (size_t i = 0; i < group->n_buckets; i++) {
        name_actions(writer, group->buckets[i].actions);
    }
    put_object_head(out, RECORD_GROUP, group->id, created);
    buffer_put_u8(out, group->type);
    buffer_put_u16(out, group->n_buckets);
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        buffer_put_u16(out, bucket->weight);
        buffer_put_u32(out, bucket->watch_port);
        buffer_put_u32(out, bucket->watch_group);
        put_actions(out, bucket->actions);
    }
}

void
record_put_meter(struct record_writer *writer, const struct meter *meter,
                 int64_t created)
{
    struct buffer *out = writer->chunk;
    put_object_head(out, RECORD_METER, meter->id, created);
    buffer_put_u16(out, meter->flags);
    buffer_put_u8(out, meter->n_bands);
    for (size_t i = 0; i < meter->n_bands; i++) {
        const struct band *band = &meter->bands[i];
        buffer_put_u8(out, band->type);
        buffer_put_u8(out, band->precedence);
        buffer_put_u32(out, band->rate);
        buffer_put_u32(out, band->burst);
    }
}

void
record_put_port(struct record_writer *writer, const struct port_mod *mod)
{
    struct buffer *out = writer->chunk;
    buffer_put_u8(out, RECORD_PORT);
    buffer_put_u32(out, mod->number);
    buffer_put_u32(out, mod->config);
    buffer_put_u32(out, mod->mask);
    buffer_put_u32(out, mod->advertise);
}

static void
put_features(struct buffer *out, const struct of_table *features)
{
    const struct table_capabilities *can = &features->capabilities;
    buffer_put(out, features->name, sizeof features->name);
    buffer_put(out, features->next_tables, sizeof features->next_tables);
    buffer_put_u64(out, features->metadata_match);
    buffer_put_u64(out, features->metadata_write);
    buffer_put_u32(out, can->max_rules);
    buffer_put_u8(out, can->instructions);
    buffer_put_u64(out, can->match_fields);
    buffer_put_u64(out, can->maskable_fields);
    buffer_put_u64(out, can->prefix_fields);
    buffer_put_u64(out, features->wildcard_fields);
    buffer_put_u64(out, can->apply.types);
    buffer_put_u64(out, can->apply.set_fields);
    buffer_put_u64(out, can->write.types);
    buffer_put_u64(out, can->write.set_fields);
}

void
record_put_table(struct record_writer *writer, uint8_t id, enum of_miss miss,
                 const struct of_table *features)
{
    if (features) {
        const struct table_capabilities *can = &features->capabilities;
        name_fields(writer, can->match_fields | can->maskable_fields |
                                can->prefix_fields | features->wildcard_fields |
                                can->apply.set_fields | can->write.set_fields);
        name_action_types(writer, can->apply.types | can->write.types);
    }
    buffer_put_u8(writer->chunk, RECORD_TABLE);
    buffer_put_u8(writer->chunk, id);
    buffer_put_u8(writer->chunk, miss);
    buffer_put_u8(writer->chunk, features != NULL);
    if (features) {
        put_features(writer->chunk, features);
    }
}

void
record_put_settings(struct record_writer *writer,
                    const struct switch_settings *settings)
{
    buffer_put_u8(writer->chunk, RECORD_SETTINGS);
    buffer_put_u8(writer->chunk, settings->flags);
    buffer_put_u16(writer->chunk, settings->priority_gap);
    buffer_put_u64(writer->chunk, settings->generation);
}
