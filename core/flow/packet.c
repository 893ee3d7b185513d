#include "core/flow/packet.h"

void
packet_init(struct packet *packet, const uint8_t *frame, size_t size,
            uint32_t in_port)
{
    *packet = (struct packet){.in_port = in_port};
    buffer_put(&packet->frame, frame, size);
}

void
packet_clone(struct packet *clone, const struct packet *packet)
{
    *clone = *packet;
    clone->frame = (struct buffer){0};
    buffer_put(&clone->frame, packet->frame.data, packet->frame.size);
}

void
packet_free(struct packet *packet)
{
    buffer_free(&packet->frame);
}

void
packet_get_flow(const struct packet *packet, struct flow *flow)
{
    packet_parse(packet->frame.data, packet->frame.size, flow);
    flow_set(flow, FIELD_IN_PORT, packet->in_port);
    flow_set(flow, FIELD_IN_PHY_PORT, packet->in_port);
    flow_set(flow, FIELD_METADATA, packet->metadata);
    flow_set(flow, FIELD_TUNNEL_ID, packet->tunnel_id);
}
