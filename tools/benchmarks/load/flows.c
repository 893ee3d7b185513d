#include "tools/benchmarks/load/flows.h"

#include "core/flow/field.h"

#define SOURCE_PREFIX 0x02
#define DESTINATION UINT64_C(0x060000000001)
#define PRIORITY 100

enum {
    WIRE_PACKET_IN = 10,
    WIRE_FLOW_MOD = 14,

    FRAME_SOURCE = 6,
    FRAME_TYPE = 12,
    IP_DESTINATION = 16,

    PACKET_IN_PORT_10 = 14,
    PACKET_IN_FRAME_10 = 18,
    PACKET_IN_MATCH = 24,

    RULE_SOURCE_10 = 14,
    RULE_COMMAND_10 = 57,
    RULE_ACTIONS_10 = 72,
    RULE_SIZE_10 = 80,
    RULE_COMMAND = 25,
    RULE_MATCH = 48,
    RULE_SIZE = 128,

    /* All but in_port, dl_vlan, dl_src, dl_dst, dl_type and nw_dst. */
    WILDCARDS_10 = 0x3020e0,
};

static uint64_t
source_of(const struct flow_key *key)
{
    return (uint64_t)SOURCE_PREFIX << 40 | (uint64_t)key->stream << 24 |
           key->number;
}

static bool
read_source(const uint8_t *source, struct flow_key *key)
{
    key->stream = load_be(source + 1, 2);
    key->number = load_be(source + 3, 3);
    return source[0] == SOURCE_PREFIX;
}

static inline uint8_t *
put(uint8_t *at, size_t size, uint64_t value)
{
    store_be(at, size, value);
    return at + size;
}

void
flow_write_frame(const struct flow_key *key, uint8_t frame[FLOW_FRAME_SIZE])
{
    memset(frame, 0, FLOW_FRAME_SIZE);
    uint8_t *at = put(frame, 6, DESTINATION);
    at = put(at, 6, source_of(key));
    at = put(at, 2, ETH_TYPE_VLAN);
    at = put(at, 2, key->vlan);
    at = put(at, 2, ETH_TYPE_IPV4);
    at = put(at, 2, 0x4500); /* Version and header length. */
    at = put(at, 2, FLOW_FRAME_SIZE - ETH_HEADER_SIZE - VLAN_TAG_SIZE);
    at = put(at + 4, 1, 64); /* TTL. */
    at = put(at, 1, IP_PROTO_UDP);
    at = put(at + 2, 4, 0xc0000201); /* From 192.0.2.1. */
    put(at, 4, key->ipv4_dst);
}

static uint8_t *
start_rule(struct buffer *out, size_t size)
{
    uint8_t *at = memset(buffer_extend(out, size), 0, size);
    at = put(at, 1, load_options.version);
    at = put(at, 1, WIRE_FLOW_MOD);
    return put(at, 2, size) + 4;
}

static inline uint8_t *
put_terms(uint8_t *at, struct flow_timeouts timeouts)
{
    at = put(at, 2, timeouts.idle);
    at = put(at, 2, timeouts.hard);
    at = put(at, 2, PRIORITY);
    return put(at, 4, OF_NO_BUFFER);
}

static void
put_rule_10(struct buffer *out, const struct flow_key *key,
            struct flow_timeouts timeouts)
{
    uint8_t *at = put(start_rule(out, RULE_SIZE_10), 4, WILDCARDS_10);
    at = put(at, 2, key->in_port);
    at = put(at, 6, source_of(key));
    at = put(at, 6, DESTINATION);
    at = put(at, 2, key->vlan ? key->vlan : UINT16_MAX);
    at = put(at + 2, 2, ETH_TYPE_IPV4);
    at = put(at + 8, 4, key->ipv4_dst);
    at = put_terms(at + 14, timeouts);
    at = put(at, 2, UINT16_MAX); /* Any output port. */
    at = put(at, 2, timeouts.idle || timeouts.hard);
    at = put(at + 2, 2, 8); /* An output. */
    put(at, 2, FLOW_OUT_PORT);
}

static inline uint32_t
oxm_header(enum field_id id)
{
    return 0x80000000 | id << 9 | fields[id].size;
}

static inline uint8_t *
put_oxm(uint8_t *at, enum field_id id, uint64_t value)
{
    return put(put(at, 4, oxm_header(id)), fields[id].size, value);
}

static void
put_rule_13(struct buffer *out, const struct flow_key *key,
            struct flow_timeouts timeouts)
{
    uint8_t *at = put_terms(start_rule(out, RULE_SIZE) + 18, timeouts);
    at = put(at, 8, UINT64_MAX); /* Any output port and group. */
    at = put(at, 2, timeouts.idle || timeouts.hard);
    at = put(at + 2, 4, 1 << 16 | 52); /* An OXM match. */
    at = put_oxm(at, FIELD_IN_PORT, key->in_port);
    at = put_oxm(at, FIELD_ETH_DST, DESTINATION);
    at = put_oxm(at, FIELD_ETH_SRC, source_of(key));
    at = put_oxm(at, FIELD_ETH_TYPE, ETH_TYPE_IPV4);
    at = put_oxm(at, FIELD_VLAN_VID, key->vlan ? VLAN_PRESENT | key->vlan : 0);
    at = put_oxm(at, FIELD_IPV4_DST, key->ipv4_dst);
    at = put(at + 4, 4, 4 << 16 | 24); /* Apply-actions. */
    at = put(at + 4, 4, 16);           /* An output. */
    put(at, 4, FLOW_OUT_PORT);
}

void
flow_put_rule(struct buffer *out, const struct flow_key *key,
              struct flow_timeouts timeouts)
{
    if (load_options.version == OF_10) {
        put_rule_10(out, key, timeouts);
    } else {
        put_rule_13(out, key, timeouts);
    }
}

/* The offset of what follows the match at 'match'. */
static size_t
skip_match(const uint8_t *data, size_t match)
{
    return match + ROUND_UP(load_be(data + match + 2, 2), 8);
}

static inline const uint8_t *
find_oxm(const uint8_t *match, enum field_id id)
{
    const uint8_t *end = match + load_be(match + 2, 2);
    for (const uint8_t *at = match + 4; at + 4 <= end; at += 4 + at[3]) {
        if (load_be(at, 4) == oxm_header(id)) {
            return at + 4;
        }
    }
    return NULL;
}

bool
flow_get_packet_in(const uint8_t *data, size_t size, struct flow_key *key)
{
    if (data[1] != WIRE_PACKET_IN || size < FLOW_FRAME_SIZE) {
        return false;
    }
    bool old = load_options.version == OF_10;
    size_t offset =
        old ? PACKET_IN_FRAME_10 : skip_match(data, PACKET_IN_MATCH) + 2;
    if (offset + FLOW_FRAME_SIZE - VLAN_TAG_SIZE > size) {
        return false;
    }
    const uint8_t *port = old ? data + PACKET_IN_PORT_10
                              : find_oxm(data + PACKET_IN_MATCH, FIELD_IN_PORT);
    if (!port) {
        return false;
    }
    key->in_port = old ? load_be(port, 2) : load_be(port, 4);

    const uint8_t *frame = data + offset;
    bool tagged = load_be(frame + FRAME_TYPE, 2) == ETH_TYPE_VLAN;
    const uint8_t *ip = frame + ETH_HEADER_SIZE + (tagged ? VLAN_TAG_SIZE : 0);
    key->vlan = tagged ? load_be(frame + ETH_HEADER_SIZE, 2) : 0;
    key->ipv4_dst = load_be(ip + IP_DESTINATION, 4);
    return read_source(frame + FRAME_SOURCE, key);
}

bool
flow_get_rule(const uint8_t *data, size_t size, struct flow_key *key)
{
    if (data[1] != WIRE_FLOW_MOD || size <= RULE_ACTIONS_10) {
        return false;
    }
    if (load_options.version == OF_10) {
        return !data[RULE_COMMAND_10] &&
               read_source(data + RULE_SOURCE_10, key);
    }
    if (data[RULE_COMMAND] || skip_match(data, RULE_MATCH) >= size) {
        return false;
    }
    const uint8_t *source = find_oxm(data + RULE_MATCH, FIELD_ETH_SRC);
    return source && read_source(source, key);
}
