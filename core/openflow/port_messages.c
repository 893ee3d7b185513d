#include "core/openflow/port_messages.h"

#include "core/openflow/port_codec.h"

/* 1.0 has the first seven speeds, and the bits from PORT_COPPER on follow them
 * directly. */
#define ALL_FEATURES 0xffff
#define SPEEDS_10 0x7f
#define N_LATER_SPEEDS 4

#define ALL_STATES (2 * PORT_LIVE - 1)
#define STP_BLOCKED_10 (3 << 8)

enum queue_property {
    PROPERTY_MIN_RATE = 1,
    PROPERTY_MAX_RATE = 2, /* From 1.2. */
};

#define PROPERTY_HEADER_SIZE 8
#define RATE_PROPERTY_SIZE 16
#define FULL_RATE 1000

bool
of_can_number_port(enum of_version version, uint32_t port)
{
    return wire_port_fits(version, port);
}

unsigned
of_port_config_bits(enum of_version version)
{
    unsigned bits = PORT_DOWN | PORT_NO_RECV | PORT_NO_FWD | PORT_NO_PACKET_IN;
    unsigned dropped = PORT_NO_STP | PORT_NO_RECV_STP | PORT_NO_FLOOD;
    return version == OF_10 ? bits | dropped : bits;
}

static uint32_t
get_features(struct cursor *in, enum of_version version)
{
    uint32_t bits = cursor_u32(in);
    if (version == OF_10) {
        bits = (bits & SPEEDS_10) | (bits & ~SPEEDS_10) << N_LATER_SPEEDS;
    }
    return bits & ALL_FEATURES;
}

static void
put_features(struct buffer *out, enum of_version version, uint32_t bits)
{
    if (version == OF_10) {
        bits = (bits & SPEEDS_10) | (bits >> N_LATER_SPEEDS & ~SPEEDS_10);
    }
    buffer_put_u32(out, bits);
}

static uint32_t
fastest_kbps_10(uint32_t features)
{
    static const uint32_t mbps[] = {10, 10, 100, 100, 1000, 1000, 10000};
    features &= SPEEDS_10;
    return features ? 1000 * mbps[31 - __builtin_clz(features)] : 0;
}

static uint8_t
state_from_10(uint32_t bits, uint8_t config)
{
    uint8_t state = bits & PORT_LINK_DOWN;
    if ((bits & STP_BLOCKED_10) == STP_BLOCKED_10) {
        state |= PORT_BLOCKED;
    }
    return state || config & PORT_DOWN ? state : PORT_LIVE;
}

static uint32_t
state_to_10(uint8_t state)
{
    return (state & PORT_LINK_DOWN) |
           (state & PORT_BLOCKED ? STP_BLOCKED_10 : 0);
}

/* How both a description and a port-mod start. */
static uint32_t
get_identity(struct cursor *in, enum of_version version, uint8_t *address)
{
    uint32_t number = wire_get_port(in, version);
    cursor_skip(in, version == OF_10 ? 0 : 4);
    cursor_copy(in, address, ETH_ADDRESS_SIZE);
    cursor_skip(in, version == OF_10 ? 0 : 2);
    return number;
}

static void
put_identity(struct buffer *out, enum of_version version, uint32_t number,
             const uint8_t *address)
{
    wire_put_port(out, version, number);
    buffer_put_zeros(out, version == OF_10 ? 0 : 4);
    buffer_put(out, address, ETH_ADDRESS_SIZE);
    buffer_put_zeros(out, version == OF_10 ? 0 : 2);
}

void
wire_get_port_description(struct cursor *in, enum of_version version,
                          struct port *port)
{
    port->number = get_identity(in, version, port->address);
    wire_get_string(in, port->name, sizeof port->name);
    port->config = cursor_u32(in) & of_port_config_bits(version);
    uint32_t state = cursor_u32(in);
    port->current = get_features(in, version);
    port->advertised = get_features(in, version);
    port->supported = get_features(in, version);
    port->peer = get_features(in, version);
    if (version == OF_10) {
        port->state = state_from_10(state, port->config);
        port->current_kbps = fastest_kbps_10(port->current);
        port->max_kbps = fastest_kbps_10(port->supported);
    } else {
        port->state = state & ALL_STATES;
        port->current_kbps = cursor_u32(in);
        port->max_kbps = cursor_u32(in);
    }
}

void
wire_put_port_description(struct buffer *out, enum of_version version,
                          const struct port *port)
{
    put_identity(out, version, port->number, port->address);
    wire_put_string(out, port->name, sizeof port->name);
    buffer_put_u32(out, port->config & of_port_config_bits(version));
    buffer_put_u32(out,
                   version == OF_10 ? state_to_10(port->state) : port->state);
    put_features(out, version, port->current);
    put_features(out, version, port->advertised);
    put_features(out, version, port->supported);
    put_features(out, version, port->peer);
    if (version != OF_10) {
        buffer_put_u32(out, port->current_kbps);
        buffer_put_u32(out, port->max_kbps);
    }
}

struct error *
of_next_port(struct of_message *message, struct port *port)
{
    wire_get_port_description(&message->body, message->head.version, port);
    return wire_check_length(&message->body, "a port's description");
}

void
of_reply_add_port(struct of_reply *reply, const struct port *port)
{
    if (wire_port_fits(reply->head.version, port->number)) {
        size_t entry = reply->out->size;
        wire_put_port_description(reply->out, reply->head.version, port);
        wire_end_entry(reply, entry);
    }
}

struct error *
of_get_port_status(const struct of_message *message, struct port *port,
                   enum port_change *change)
{
    struct cursor in = message->body;
    uint8_t reason = cursor_u8(&in);
    if (reason > PORT_MODIFIED) {
        return error_new(E_REQUEST_BAD_TYPE, "unknown port-status reason %u",
                         reason);
    }
    *change = reason;
    cursor_skip(&in, 7);
    wire_get_port_description(&in, message->head.version, port);
    return NULL;
}

void
of_put_port_status(struct buffer *out, struct of_head head,
                   const struct port *port, enum port_change change)
{
    if (wire_port_fits(head.version, port->number)) {
        size_t start = wire_start(out, head, OF_PORT_STATUS);
        buffer_put_u8(out, change);
        buffer_put_zeros(out, 7);
        wire_put_port_description(out, head.version, port);
        wire_finish(out, start);
    }
}

struct error *
of_get_port_mod(const struct of_message *message, struct of_port_mod *result)
{
    enum of_version version = message->head.version;
    struct cursor in = message->body;
    struct port_mod *mod = &result->mod;
    mod->number = get_identity(&in, version, result->address);
    mod->config = cursor_u32(&in);
    mod->mask = cursor_u32(&in);
    mod->advertise = get_features(&in, version);
    if (!port_is_real(mod->number)) {
        return error_new(E_PORT_BAD_PORT, "port %#x cannot be configured",
                         mod->number);
    }

    /* Clearing a bit that does not exist asks for nothing. */
    mod->config &= mod->mask;
    mod->mask &= of_port_config_bits(version);
    if (mod->config & ~mod->mask) {
        return error_new(E_PORT_BAD_CONFIG, "unknown port configuration %#x",
                         mod->config & ~mod->mask);
    }
    return NULL;
}

void
of_put_port_mod(struct buffer *out, struct of_head head,
                const struct of_port_mod *request)
{
    const struct port_mod *mod = &request->mod;
    uint32_t mask = mod->mask & of_port_config_bits(head.version);
    size_t start = wire_start(out, head, OF_PORT_MOD);
    put_identity(out, head.version, mod->number, request->address);
    buffer_put_u32(out, mod->config & mask);
    buffer_put_u32(out, mask);
    put_features(out, head.version, mod->advertise);
    buffer_put_zeros(out, 4);
    wire_finish(out, start);
}

/* A port number that is padded to 'size' bytes. */
static uint32_t
get_padded_port(struct cursor *in, enum of_version version, size_t size)
{
    struct cursor field = cursor_split(in, size);
    return wire_get_port(&field, version);
}

static void
put_padded_port(struct buffer *out, enum of_version version, uint32_t port,
                size_t size)
{
    size_t end = out->size + size;
    wire_put_port(out, version, port);
    buffer_put_zeros(out, end - out->size);
}

struct error *
of_get_port_counters_request(const struct of_message *message, uint32_t *port)
{
    struct cursor in = message->body;
    *port = get_padded_port(&in, message->head.version, 8);
    return wire_check_length(&in, "the request");
}

void
of_put_port_counters_request(struct buffer *out, struct of_head head,
                             uint32_t port)
{
    size_t start = wire_start_request(out, head, OF_PART_PORT_COUNTERS);
    put_padded_port(out, head.version, port, 8);
    wire_finish(out, start);
}

struct error *
of_next_port_counters(struct of_message *message, uint32_t *port,
                      struct port_counters *counters)
{
    enum of_version version = message->head.version;
    struct cursor *in = &message->body;
    *port = get_padded_port(in, version, 8);
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        counters->values[i] = cursor_u64(in);
    }
    counters->age = version == OF_13 ? wire_get_age(in) : -1;
    return wire_check_length(in, "a port's statistics");
}

void
of_reply_add_port_counters(struct of_reply *reply, uint32_t port,
                           const struct port_counters *counters)
{
    enum of_version version = reply->head.version;
    if (!wire_port_fits(version, port)) {
        return;
    }
    size_t entry = reply->out->size;
    put_padded_port(reply->out, version, port, 8);
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        buffer_put_u64(reply->out, counters->values[i]);
    }
    if (version == OF_13) {
        wire_put_age(reply->out, counters->age);
    }
    wire_end_entry(reply, entry);
}

static const struct queue unknown_queue = {
    .min_rate = QUEUE_RATE_UNSET,
    .max_rate = QUEUE_RATE_UNSET,
    .tx_bytes = COUNTER_UNKNOWN,
    .tx_packets = COUNTER_UNKNOWN,
    .tx_errors = COUNTER_UNKNOWN,
    .age = -1,
};

/* In a request about queues, 1.0 says PORT_ALL for every port. */
static struct error *
get_queue_port(struct cursor *in, enum of_version version, uint32_t *port)
{
    *port = get_padded_port(in, version, 4);
    if (version == OF_10 && *port == PORT_ALL) {
        *port = PORT_ANY;
    }
    if (!port_is_real(*port) && *port != PORT_ANY) {
        return error_new(E_QUEUE_BAD_PORT, "port %#x has no queues", *port);
    }
    return NULL;
}

struct error *
of_get_queue_request(const struct of_message *message, uint32_t *port,
                     uint32_t *queue)
{
    struct cursor in = message->body;
    RETURN_IF_ERROR(get_queue_port(&in, message->head.version, port));
    *queue = cursor_u32(&in);
    return NULL;
}

void
of_put_queue_request(struct buffer *out, struct of_head head, uint32_t port,
                     uint32_t queue)
{
    bool all = head.version == OF_10 && port == PORT_ANY;
    size_t start = wire_start_request(out, head, OF_PART_QUEUES);
    put_padded_port(out, head.version, all ? PORT_ALL : port, 4);
    buffer_put_u32(out, queue);
    wire_finish(out, start);
}

struct error *
of_next_queue(struct of_message *message, struct queue *queue)
{
    enum of_version version = message->head.version;
    struct cursor *in = &message->body;
    *queue = unknown_queue;
    queue->port = get_padded_port(in, version, 4);
    queue->id = cursor_u32(in);
    queue->tx_bytes = cursor_u64(in);
    queue->tx_packets = cursor_u64(in);
    queue->tx_errors = cursor_u64(in);
    if (version == OF_13) {
        queue->age = wire_get_age(in);
    }
    return wire_check_length(in, "a queue's statistics");
}

void
of_reply_add_queue(struct of_reply *reply, const struct queue *queue)
{
    enum of_version version = reply->head.version;
    struct buffer *out = reply->out;
    if (!wire_port_fits(version, queue->port)) {
        return;
    }
    size_t entry = out->size;
    put_padded_port(out, version, queue->port, 4);
    buffer_put_u32(out, queue->id);
    buffer_put_u64(out, queue->tx_bytes);
    buffer_put_u64(out, queue->tx_packets);
    buffer_put_u64(out, queue->tx_errors);
    if (version == OF_13) {
        wire_put_age(out, queue->age);
    }
    wire_end_entry(reply, entry);
}

struct error *
of_get_queue_config_request(const struct of_message *message, uint32_t *port)
{
    struct cursor in = message->body;
    RETURN_IF_ERROR(get_queue_port(&in, message->head.version, port));
    if (message->head.version == OF_10 && *port == PORT_ANY) {
        return error_new(E_QUEUE_BAD_PORT,
                         "OpenFlow 1.0 asks for one port's queues at a time");
    }
    return NULL;
}

void
of_put_queue_config_request(struct buffer *out, struct of_head head,
                            uint32_t port)
{
    size_t start = wire_start(out, head, OF_QUEUE_CONFIG_REQUEST);
    put_padded_port(out, head.version, port, head.version == OF_10 ? 4 : 8);
    wire_finish(out, start);
}

static struct error *
get_queue_properties(struct cursor in, struct queue *queue)
{
    while (in.left) {
        struct cursor property = wire_split_item(&in, 2, PROPERTY_HEADER_SIZE);
        unsigned type = cursor_u16(&property);
        if (type == PROPERTY_MIN_RATE || type == PROPERTY_MAX_RATE) {
            cursor_skip(&property, 6);
            uint16_t rate = cursor_u16(&property);
            *(type == PROPERTY_MIN_RATE ? &queue->min_rate : &queue->max_rate) =
                rate <= FULL_RATE ? rate : QUEUE_RATE_UNSET;
        }
        RETURN_IF_ERROR(wire_check_length(&property, "a queue's property"));
    }
    return wire_check_length(&in, "a queue");
}

struct error *
of_get_queue_config(const struct of_message *message, queue_vector *queues)
{
    bool old = message->head.version == OF_10;
    struct cursor in = message->body;
    uint32_t port = get_padded_port(&in, message->head.version, 8);
    while (in.left) {
        struct cursor item = wire_split_item(&in, old ? 4 : 8, old ? 8 : 16);
        struct queue queue = unknown_queue;
        queue.id = cursor_u32(&item);
        queue.port = old ? port : cursor_u32(&item);
        cursor_skip(&item, old ? 4 : 8);
        RETURN_IF_ERROR(get_queue_properties(item, &queue));
        VECTOR_PUSH(queues, queue);
    }
    return NULL;
}

static void
put_rate(struct buffer *out, enum queue_property type, uint16_t rate)
{
    if (rate != QUEUE_RATE_UNSET) {
        buffer_put_u16(out, type);
        buffer_put_u16(out, RATE_PROPERTY_SIZE);
        buffer_put_zeros(out, 4);
        buffer_put_u16(out, rate);
        buffer_put_zeros(out, 6);
    }
}

static void
put_queue(struct buffer *out, enum of_version version,
          const struct queue *queue)
{
    size_t start = out->size;
    buffer_put_u32(out, queue->id);
    if (version != OF_10) {
        buffer_put_u32(out, queue->port);
    }
    size_t length_at = out->size;
    buffer_put_zeros(out, version == OF_10 ? 4 : 8);
    put_rate(out, PROPERTY_MIN_RATE, queue->min_rate);
    if (version != OF_10) {
        put_rate(out, PROPERTY_MAX_RATE, queue->max_rate);
    }
    wire_set_length(out, length_at, start);
}

void
of_put_queue_config(struct buffer *out, struct of_head head, uint32_t port,
                    const queue_vector *queues)
{
    size_t start = wire_start(out, head, OF_QUEUE_CONFIG_REPLY);
    put_padded_port(out, head.version, port, 8);
    VECTOR_FOR_EACH (queue, queues) {
        size_t item = out->size;
        if (wire_port_fits(head.version, queue->port)) {
            put_queue(out, head.version, queue);
        }
        if (!wire_keep_if_fits(out, start, item)) {
            break;
        }
    }
    wire_finish(out, start);
}
