#include "tests/codec/describe.h"

json_t *
describe_object(const char *key, ...)
{
    json_t *object = json_object();
    va_list args;
    va_start(args, key);
    for (; key; key = va_arg(args, const char *)) {
        json_object_set_new(object, key, va_arg(args, json_t *));
    }
    va_end(args);
    return object;
}

json_t *
describe_merge(json_t *object, json_t *more)
{
    json_object_update_new(object, more);
    return object;
}

json_t *
describe_bytes(const void *data, size_t size)
{
    const uint8_t *bytes = data;
    char *hex = xmalloc(2 * size + 1);
    for (size_t i = 0; i < size; i++) {
        hex[2 * i] = "0123456789abcdef"[bytes[i] >> 4];
        hex[2 * i + 1] = "0123456789abcdef"[bytes[i] & 15];
    }
    json_t *json = json_stringn_nocheck(hex, 2 * size);
    free(hex);
    return json;
}

json_t *
describe_string(const char *string)
{
    return describe_bytes(string, strlen(string));
}

json_t *
describe_pair(const uint32_t numbers[2])
{
    return json_pack("[II]", (json_int_t)numbers[0], (json_int_t)numbers[1]);
}

json_t *
describe_count(struct of_count count)
{
    return OBJECT(NUMBER("packet_count", count.packets),
                  NUMBER("byte_count", count.bytes));
}

json_t *
describe_counts(const struct of_count *counts, size_t n)
{
    json_t *array = json_array();
    for (size_t i = 0; i < n; i++) {
        json_array_append_new(array, describe_count(counts[i]));
    }
    return array;
}

json_t *
describe_action_types(uint32_t types)
{
    json_t *names = json_array();
    for (enum action_type type = 0; type < N_ACTION_TYPES; type++) {
        if (types & BIT(type)) {
            json_array_append_new(names, json_string(action_type_name(type)));
        }
    }
    return names;
}

static json_t *
describe_fields(uint64_t set)
{
    json_t *names = json_array();
    FIELDS_FOR_EACH (id, set) {
        json_array_append_new(names, json_string(fields[id].name));
    }
    return names;
}

json_t *
describe_match(const struct match *match)
{
    json_t *object = json_object();
    FIELDS_FOR_EACH (id, match_fields(match)) {
        size_t size = fields[id].size;
        json_t *value = describe_bytes(flow_bytes(&match->value, id), size);
        json_t *mask = match_is_exact(match, id)
                           ? json_null()
                           : describe_bytes(flow_bytes(&match->mask, id), size);
        json_object_set_new(object, fields[id].name,
                            json_pack("[oo]", value, mask));
    }
    return object;
}

static json_t *
describe_arguments(const struct action *action)
{
    switch (action->type) {
    case ACTION_OUTPUT:
        return OBJECT(NUMBER("port", action->port),
                      NUMBER("max_len", action->max_len));
    case ACTION_LEGACY_ENQUEUE:
        return OBJECT(NUMBER("port", action->port),
                      NUMBER("queue_id", action->queue));
    case ACTION_GROUP:
        return OBJECT(NUMBER("group_id", action->group));
    case ACTION_SET_QUEUE:
        return OBJECT(NUMBER("queue_id", action->queue));
    case ACTION_SET_MPLS_TTL:
        return OBJECT(NUMBER("mpls_ttl", action->ttl));
    case ACTION_SET_IP_TTL:
        return OBJECT(NUMBER("nw_ttl", action->ttl));
    case ACTION_POP_MPLS:
    case ACTION_PUSH_MPLS:
    case ACTION_PUSH_PBB:
    case ACTION_PUSH_VLAN:
        return OBJECT(NUMBER("ethertype", action->eth_type));
    case ACTION_SET_FIELD:
    case ACTION_LEGACY_SET_FIELD:
    case ACTION_LEGACY_SET_VLAN:
        return OBJECT(
            VALUE("field", json_string(fields[action->field].name)),
            VALUE("value",
                  describe_bytes(action->value, fields[action->field].size)));
    default:
        return json_object();
    }
}

json_t *
describe_actions(struct actions actions)
{
    json_t *array = json_array();
    ACTIONS_FOR_EACH (action, &actions) {
        json_t *type = json_string(action_type_name(action->type));
        json_array_append_new(array,
                              describe_merge(OBJECT(VALUE("type", type)),
                                             describe_arguments(action)));
    }
    return array;
}

static json_t *
describe_instructions(const struct instructions *in)
{
    return OBJECT(
        NUMBER("meter", in->meter), VALUE("apply", describe_actions(in->apply)),
        NUMBER("clear", in->clear), VALUE("write", describe_actions(in->write)),
        NUMBER("metadata", in->metadata),
        NUMBER("metadata_mask", in->metadata_mask),
        NUMBER("goto", in->goto_table));
}

json_t *
describe_flow(const struct of_flow *flow)
{
    return OBJECT(
        NUMBER("table_id", flow->spec.table),
        NUMBER("priority", flow->spec.priority), NUMBER("cookie", flow->cookie),
        NUMBER("idle_timeout", flow->idle_timeout),
        NUMBER("hard_timeout", flow->hard_timeout),
        NUMBER("flags", flow->flags),
        VALUE("match", describe_match(&flow->spec.match)),
        VALUE("instructions", describe_instructions(&flow->spec.instructions)));
}

json_t *
describe_flow_counters(const struct of_flow_counters *counters)
{
    return OBJECT(NUMBER("packet_count", counters->packets),
                  NUMBER("byte_count", counters->bytes),
                  NUMBER("age", counters->age));
}

json_t *
describe_filter(const struct of_filter *filter)
{
    return OBJECT(NUMBER("cookie_mask", filter->cookie_mask),
                  NUMBER("out_port", filter->out_port),
                  NUMBER("out_group", filter->out_group));
}

json_t *
describe_group(const struct group *group)
{
    json_t *buckets = json_array();
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        json_array_append_new(
            buckets,
            OBJECT(NUMBER("weight", bucket->weight),
                   NUMBER("watch_port", bucket->watch_port),
                   NUMBER("watch_group", bucket->watch_group),
                   VALUE("actions", describe_actions(bucket->actions))));
    }
    return OBJECT(NUMBER("group_id", group->id), NUMBER("type", group->type),
                  VALUE("buckets", buckets));
}

json_t *
describe_meter(const struct meter *meter)
{
    json_t *bands = json_array();
    for (size_t i = 0; i < meter->n_bands; i++) {
        const struct band *band = &meter->bands[i];
        json_array_append_new(bands,
                              OBJECT(NUMBER("type", band->type),
                                     NUMBER("rate", band->rate),
                                     NUMBER("burst_size", band->burst),
                                     NUMBER("prec_level", band->precedence)));
    }
    return OBJECT(NUMBER("meter_id", meter->id), NUMBER("flags", meter->flags),
                  VALUE("bands", bands));
}

json_t *
describe_port(const struct port *port)
{
    return OBJECT(
        NUMBER("port_no", port->number),
        VALUE("hw_addr", describe_bytes(port->address, ETH_ADDRESS_SIZE)),
        VALUE("name", describe_string(port->name)),
        NUMBER("config", port->config), NUMBER("state", port->state),
        NUMBER("curr", port->current), NUMBER("advertised", port->advertised),
        NUMBER("supported", port->supported), NUMBER("peer", port->peer),
        NUMBER("curr_speed", port->current_kbps),
        NUMBER("max_speed", port->max_kbps));
}

json_t *
describe_port_counters(const struct port_counters *counters)
{
    static const char *const names[N_PORT_COUNTERS] = {
        [RX_PACKETS] = "rx_packets",
        [TX_PACKETS] = "tx_packets",
        [RX_BYTES] = "rx_bytes",
        [TX_BYTES] = "tx_bytes",
        [RX_DROPPED] = "rx_dropped",
        [TX_DROPPED] = "tx_dropped",
        [RX_ERRORS] = "rx_errors",
        [TX_ERRORS] = "tx_errors",
        [RX_FRAME_ERRORS] = "rx_frame_err",
        [RX_OVERRUNS] = "rx_over_err",
        [RX_CRC_ERRORS] = "rx_crc_err",
        [COLLISIONS] = "collisions",
    };
    json_t *object = OBJECT(NUMBER("age", counters->age));
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        json_object_set_new(object, NUMBER(names[i], counters->values[i]));
    }
    return object;
}

json_t *
describe_queue(const struct queue *queue)
{
    return OBJECT(NUMBER("port_no", queue->port), NUMBER("queue_id", queue->id),
                  NUMBER("min_rate", queue->min_rate),
                  NUMBER("max_rate", queue->max_rate),
                  NUMBER("tx_bytes", queue->tx_bytes),
                  NUMBER("tx_packets", queue->tx_packets),
                  NUMBER("tx_errors", queue->tx_errors),
                  NUMBER("age", queue->age));
}

static json_t *
describe_instruction_set(unsigned set)
{
    static const char *const names[] = {"meter", "apply",    "clear",
                                        "write", "metadata", "goto"};
    json_t *array = json_array();
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        if (set & BIT(i)) {
            json_array_append_new(array, json_string(names[i]));
        }
    }
    return array;
}

json_t *
describe_table(const struct of_table *table)
{
    const struct table_capabilities *can = &table->capabilities;
    json_t *next = json_array();
    for (unsigned id = 0; id <= TABLE_MAX; id++) {
        if (table->next_tables[id / 8] & BIT(id % 8)) {
            json_array_append_new(next, json_integer(id));
        }
    }
    return OBJECT(
        NUMBER("table_id", table->id),
        VALUE("name", describe_string(table->name)),
        VALUE("match", describe_fields(can->match_fields)),
        VALUE("maskable", describe_fields(can->maskable_fields)),
        VALUE("wildcards", describe_fields(table->wildcard_fields)),
        VALUE("instructions", describe_instruction_set(can->instructions)),
        VALUE("write_actions", describe_action_types(can->write.types)),
        VALUE("apply_actions", describe_action_types(can->apply.types)),
        VALUE("write_setfields", describe_fields(can->write.set_fields)),
        VALUE("apply_setfields", describe_fields(can->apply.set_fields)),
        VALUE("next_tables", next),
        NUMBER("metadata_match", table->metadata_match),
        NUMBER("metadata_write", table->metadata_write),
        NUMBER("config", table->miss), NUMBER("max_entries", can->max_rules),
        NUMBER("active_count", table->n_rules),
        NUMBER("lookup_count", table->n_lookups),
        NUMBER("matched_count", table->n_matches));
}
