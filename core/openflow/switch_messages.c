#include "core/openflow/switch_messages.h"

#include "core/openflow/actions10.h"
#include "core/openflow/port_codec.h"

#define FRAGMENT_FLAGS (OF_FRAGMENTS_DROP | OF_FRAGMENTS_REASSEMBLE)

static uint32_t
known_capabilities(enum of_version version)
{
    return OF_CAN_FLOW_STATS | OF_CAN_TABLE_STATS | OF_CAN_PORT_STATS |
           OF_CAN_QUEUE_STATS |
           (version == OF_10 ? OF_CAN_MATCH_ARP_IP : OF_CAN_GROUP_STATS);
}

struct error *
of_get_features(const struct of_message *message, struct of_features *features,
                port_vector *ports)
{
    enum of_version version = message->head.version;
    struct cursor in = message->body;
    *features = (struct of_features){.dpid = cursor_u64(&in)};
    features->n_buffers = cursor_u32(&in);
    features->n_tables = cursor_u8(&in);
    uint8_t auxiliary_id = cursor_u8(&in);
    cursor_skip(&in, 2);
    features->capabilities = cursor_u32(&in) & known_capabilities(version);
    uint32_t actions = cursor_u32(&in);

    if (version == OF_13) {
        features->auxiliary_id = auxiliary_id;
        return NULL;
    }
    if (version == OF_10) {
        struct action_capabilities can = actions10_capabilities(actions);
        features->action_types = can.types;
        features->set_fields = can.set_fields;
    }
    while (in.left) {
        struct port port;
        wire_get_port_description(&in, version, &port);
        VECTOR_PUSH(ports, port);
    }
    return NULL;
}

/* Returns how many it got through. */
static size_t
put_ports(struct buffer *out, size_t start, enum of_version version,
          const port_vector *ports)
{
    for (size_t i = 0; i < ports->n; i++) {
        size_t item = out->size;
        if (wire_port_fits(version, ports->items[i].number)) {
            wire_put_port_description(out, version, &ports->items[i]);
        }
        if (!wire_keep_if_fits(out, start, item)) {
            return i;
        }
    }
    return ports->n;
}

size_t
of_put_features(struct buffer *out, struct of_head head,
                const struct of_features *features, const port_vector *ports)
{
    enum of_version version = head.version;
    struct action_capabilities can = {features->action_types,
                                      features->set_fields};
    size_t start = wire_start(out, head, OF_FEATURES_REPLY);
    buffer_put_u64(out, features->dpid);
    buffer_put_u32(out, features->n_buffers);
    buffer_put_u8(out, features->n_tables);
    buffer_put_u8(out, version == OF_13 ? features->auxiliary_id : 0);
    buffer_put_zeros(out, 2);
    buffer_put_u32(out, features->capabilities & known_capabilities(version));
    buffer_put_u32(out, version == OF_10 ? actions10_numbers(can) : 0);
    size_t n_ports =
        version == OF_13 ? ports->n : put_ports(out, start, version, ports);
    wire_finish(out, start);
    return n_ports;
}

static unsigned
known_flags(enum of_version version)
{
    return FRAGMENT_FLAGS |
           (version == OF_12 ? OF_INVALID_TTL_TO_CONTROLLER : 0);
}

struct error *
of_get_config(const struct of_message *message, struct of_config *config)
{
    struct cursor in = message->body;
    uint16_t flags = cursor_u16(&in);
    config->flags = flags & known_flags(message->head.version);
    config->miss_send_len = cursor_u16(&in);
    if (message->type == OF_SET_CONFIG &&
        (flags != config->flags ||
         (flags & FRAGMENT_FLAGS) == FRAGMENT_FLAGS)) {
        return error_new(E_CONFIG_BAD_FLAGS, "bad configuration flags %#x",
                         flags);
    }
    return NULL;
}

void
of_put_config(struct buffer *out, struct of_head head, enum of_type type,
              const struct of_config *config)
{
    size_t start = wire_start(out, head, type);
    buffer_put_u16(out, config->flags & known_flags(head.version));
    buffer_put_u16(out, config->miss_send_len);
    wire_finish(out, start);
}

struct error *
of_get_description(const struct of_message *message, struct of_description *d)
{
    struct cursor in = message->body;
    wire_get_string(&in, d->manufacturer, sizeof d->manufacturer);
    wire_get_string(&in, d->hardware, sizeof d->hardware);
    wire_get_string(&in, d->software, sizeof d->software);
    wire_get_string(&in, d->serial, sizeof d->serial);
    wire_get_string(&in, d->datapath, sizeof d->datapath);
    return wire_check_length(&in, "the description");
}

void
of_reply_add_description(struct of_reply *reply, const struct of_description *d)
{
    wire_put_string(reply->out, d->manufacturer, sizeof d->manufacturer);
    wire_put_string(reply->out, d->hardware, sizeof d->hardware);
    wire_put_string(reply->out, d->software, sizeof d->software);
    wire_put_string(reply->out, d->serial, sizeof d->serial);
    wire_put_string(reply->out, d->datapath, sizeof d->datapath);
}
