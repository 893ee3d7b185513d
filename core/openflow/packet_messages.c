#include "core/openflow/packet_messages.h"

#include "core/openflow/action_codec.h"
#include "core/openflow/oxm.h"

static struct error *
get_pipeline_fields(struct cursor *in, struct packet_in *packet)
{
    struct cursor entries;
    RETURN_IF_ERROR(oxm_open_match(in, &entries));
    while (entries.left) {
        struct cursor value;
        uint32_t header = oxm_next(&entries, &value);
        if (header == oxm_header(FIELD_IN_PORT, false)) {
            packet->in_port = cursor_u32(&value);
        } else if (header == oxm_header(FIELD_METADATA, false)) {
            packet->metadata = cursor_u64(&value);
        } else if (header == oxm_header(FIELD_TUNNEL_ID, false)) {
            packet->tunnel_id = cursor_u64(&value);
        }
    }
    return entries.overrun
               ? error_new(E_MATCH_BAD_LEN, "a field passes the match's end")
               : NULL;
}

struct error *
of_get_packet_in(const struct of_message *message, struct of_packet_in *result)
{
    enum of_version version = message->head.version;
    struct cursor in = message->body;
    struct packet_in *packet = &result->packet;
    *result = (struct of_packet_in){.cookie = OF_NO_COOKIE};
    result->buffer_id = cursor_u32(&in);
    size_t total_size = cursor_u16(&in);
    uint8_t reason;
    if (version == OF_10) {
        packet->in_port = wire_get_port(&in, version);
        reason = cursor_u8(&in);
        cursor_skip(&in, 1);
    } else {
        reason = cursor_u8(&in);
        packet->table = cursor_u8(&in);
        if (version == OF_13) {
            result->cookie = cursor_u64(&in);
        }
        RETURN_IF_ERROR(get_pipeline_fields(&in, packet));
        cursor_skip(&in, 2);
    }

    /* The reasons that later versions add are all kinds of action. */
    packet->reason =
        reason <= PACKET_IN_INVALID_TTL ? reason : PACKET_IN_ACTION;
    packet->frame = in.data;
    packet->size = in.left;
    packet->total_size = MAX(total_size, in.left);
    return wire_check_length(&in, "the packet-in");
}

static void
put_pipeline_fields(struct buffer *out, enum of_version version,
                    const struct packet_in *packet)
{
    size_t start = oxm_start_match(out);
    buffer_put_u32(out, oxm_header(FIELD_IN_PORT, false));
    buffer_put_u32(out, packet->in_port);
    if (packet->metadata) {
        buffer_put_u32(out, oxm_header(FIELD_METADATA, false));
        buffer_put_u64(out, packet->metadata);
    }
    if (packet->tunnel_id && oxm_fields(version) & BIT(FIELD_TUNNEL_ID)) {
        buffer_put_u32(out, oxm_header(FIELD_TUNNEL_ID, false));
        buffer_put_u64(out, packet->tunnel_id);
    }
    oxm_finish_match(out, start);
}

void
of_put_packet_in(struct buffer *out, struct of_head head,
                 const struct of_packet_in *message)
{
    const struct packet_in *packet = &message->packet;
    size_t total_size = MAX(packet->total_size, packet->size);
    size_t start = wire_start(out, head, OF_PACKET_IN);
    buffer_put_u32(out, message->buffer_id);
    buffer_put_u16(out, MIN(total_size, UINT16_MAX));
    if (head.version == OF_10) {
        wire_put_port(out, head.version, packet->in_port);
        buffer_put_u8(out, MIN(packet->reason, PACKET_IN_ACTION));
        buffer_put_u8(out, 0);
    } else {
        buffer_put_u8(out, packet->reason);
        buffer_put_u8(out, packet->table);
        if (head.version == OF_13) {
            buffer_put_u64(out, message->cookie);
        }
        put_pipeline_fields(out, head.version, packet);
        buffer_put_u16(out, 0);
    }
    size_t room = OF_MAX_SIZE - (out->size - start);
    buffer_put(out, packet->frame, MIN(packet->size, room));
    wire_finish(out, start);
}

/* Controllers that never set the port send zero, and Open vSwitch lets them. */
static struct error *
get_in_port(struct cursor *in, enum of_version version, uint32_t *port)
{
    *port = wire_get_port(in, version);
    if (*port == PORT_ANY || !*port) {
        *port = PORT_CONTROLLER;
    }
    if (!port_is_real(*port) && *port != PORT_CONTROLLER) {
        return error_new(E_REQUEST_BAD_PORT, "no packet comes from port %#x",
                         *port);
    }
    return NULL;
}

struct error *
of_get_packet_out(const struct of_message *message,
                  struct of_packet_out *result, action_vector *scratch)
{
    enum of_version version = message->head.version;
    struct cursor in = message->body;
    struct packet_out *packet = &result->packet;
    *result = (struct of_packet_out){.buffer_id = cursor_u32(&in)};
    RETURN_IF_ERROR(get_in_port(&in, version, &packet->in_port));
    size_t actions_size = cursor_u16(&in);
    cursor_skip(&in, version == OF_10 ? 0 : 6);
    struct cursor actions = cursor_split(&in, actions_size);
    if (in.overrun || actions_size % 8) {
        return error_new(E_REQUEST_BAD_LEN,
                         "the packet-out cannot have %zu bytes of actions",
                         actions_size);
    }

    scratch->n = 0;
    RETURN_IF_ERROR(wire_get_actions(actions, version, true, scratch));
    packet->actions = actions_of(scratch);
    if (result->buffer_id == OF_NO_BUFFER) {
        if (in.left < ETH_HEADER_SIZE) {
            return error_new(E_REQUEST_BAD_PACKET,
                             "%zu bytes are too few for a frame", in.left);
        }
        packet->frame = in.data;
        packet->size = in.left;
    }
    return NULL;
}

bool
of_put_packet_out(struct buffer *out, struct of_head head,
                  const struct of_packet_out *message)
{
    const struct packet_out *packet = &message->packet;
    bool old = head.version == OF_10;
    size_t start = wire_start(out, head, OF_PACKET_OUT);
    buffer_put_u32(out, message->buffer_id);
    wire_put_port(out, head.version,
                  old && packet->in_port == PORT_CONTROLLER ? PORT_ANY
                                                            : packet->in_port);
    size_t length_at = out->size;
    buffer_put_zeros(out, old ? 2 : 8);

    size_t actions_start = out->size;
    struct action_writer writer = {
        .out = out, .version = head.version, .limit = SIZE_MAX};
    wire_put_actions(&writer, packet->actions);
    wire_set_length(out, length_at, actions_start);
    if (message->buffer_id == OF_NO_BUFFER) {
        buffer_put(out, packet->frame, packet->size);
    }

    bool fits = wire_keep_if_fits(out, start, start);
    if (fits) {
        wire_finish(out, start);
    }
    return fits;
}
