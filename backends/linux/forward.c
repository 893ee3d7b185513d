/* The way of a frame through the software switch. */
#include <inttypes.h>

#include "backends/linux/softswitch_private.h"
#include "core/base/log.h"

#define MAX_PACKET_INS_PER_FRAME 256

static struct softswitch *
interpreting(struct interpreter *interpreter)
{
    return CONTAINER_OF(interpreter, struct softswitch, interpreter);
}

static const struct rule *
lookup(struct interpreter *interpreter, uint8_t table, const struct flow *flow)
{
    return soft_tables_lookup(&interpreting(interpreter)->tables, table, flow);
}

static const struct group *
find_group(struct interpreter *interpreter, uint32_t id)
{
    return softswitch_find_group(&interpreting(interpreter)->datapath, id);
}

static bool
port_is_live(struct interpreter *interpreter, uint32_t number)
{
    const struct port *port =
        datapath_find_port(&interpreting(interpreter)->datapath, number);
    return port && port->state & PORT_LIVE;
}

static bool
meter_admits(struct interpreter *interpreter, uint32_t id,
             struct packet *packet)
{
    struct soft_meter *entry = IDMAP_FIND(&interpreting(interpreter)->meters,
                                          id, struct soft_meter, id);
    return !entry || policer_admits(&entry->policer, packet);
}

static void
hold_packet_in(struct softswitch *softswitch, const struct departure *departure)
{
    const struct packet *packet = departure->packet;
    const struct rule *rule = departure->rule;
    const struct port *ingress =
        datapath_find_port(&softswitch->datapath, packet->in_port);
    if (!ingress || ingress->config & PORT_NO_PACKET_IN) {
        return;
    }
    if (softswitch->packet_ins.n >= MAX_PACKET_INS_PER_FRAME) {
        LOG_LIMITED(LOG_WARNING,
                    "backend %s: a frame causes more than %d packet-ins",
                    softswitch->datapath.name, MAX_PACKET_INS_PER_FRAME);
        return;
    }

    bool missed =
        !rule->priority && !rule->mask->fields && !departure->from_group;
    VECTOR_PUSH(&softswitch->packet_ins,
                (struct packet_in){
                    .frame = xmemdup(packet->frame.data, packet->frame.size),
                    .size = packet->frame.size,
                    .total_size = packet->frame.size,
                    .in_port = packet->in_port,
                    .metadata = packet->metadata,
                    .tunnel_id = packet->tunnel_id,
                    .table = rule->table,
                    .reason = departure->invalid_ttl ? PACKET_IN_INVALID_TTL
                              : missed               ? PACKET_IN_MISS
                                                     : PACKET_IN_ACTION,
                    .origin = origin_ref(rule->origin),
                });
}

static void
transmit(struct softswitch *softswitch, const struct port *port,
         const struct packet *packet)
{
    if (port && port->state & PORT_LIVE && !(port->config & PORT_NO_FWD)) {
        softswitch->wiring->transmit(softswitch->wiring, port->number, packet);
    }
}

static void
depart(struct interpreter *interpreter, const struct departure *departure)
{
    struct softswitch *softswitch = interpreting(interpreter);
    const struct packet *packet = departure->packet;
    if (port_is_real(departure->port)) {
        transmit(softswitch,
                 datapath_find_port(&softswitch->datapath, departure->port),
                 packet);
    } else if (departure->port == PORT_CONTROLLER) {
        hold_packet_in(softswitch, departure);
    } else {
        unsigned barred = departure->port == PORT_FLOOD ? PORT_NO_FLOOD : 0;
        VECTOR_FOR_EACH (port, &softswitch->datapath.ports) {
            if (port->number != packet->in_port && !(port->config & barred)) {
                transmit(softswitch, port, packet);
            }
        }
    }
}

static struct packet *
load_packet(struct softswitch *softswitch, const uint8_t *frame, size_t size,
            uint32_t in_port)
{
    struct packet *packet = &softswitch->packet;
    *packet = (struct packet){
        .frame = {packet->frame.data, 0, packet->frame.capacity},
        .in_port = in_port,
    };
    buffer_put(&packet->frame, frame, size);
    return packet;
}

static bool
port_takes(const struct port *port, const uint8_t *frame)
{
    static const uint8_t bridges[ETH_ADDRESS_SIZE] = {0x01, 0x80, 0xc2};
    unsigned barred = memcmp(frame, bridges, sizeof bridges) != 0
                          ? PORT_NO_RECV
                          : PORT_NO_RECV_STP;
    return port && !(port->config & (PORT_DOWN | barred));
}

void
softswitch_receive(struct datapath *datapath, uint32_t port,
                   const uint8_t *frame, size_t size)
{
    struct softswitch *softswitch = softswitch_of(datapath);
    if (size < ETH_HEADER_SIZE || size > PACKET_MAX_SIZE ||
        !port_takes(datapath_find_port(datapath, port), frame) ||
        (softswitch->drops_fragments && packet_is_fragment(frame, size))) {
        return;
    }
    softswitch->n_frames++;
    if (!interpret_tables(&softswitch->interpreter,
                          load_packet(softswitch, frame, size, port))) {
        LOG_LIMITED(LOG_WARNING,
                    "backend %s: a frame from port %" PRIu32
                    " takes too much work, and is forwarded only in part",
                    datapath->name, port);
    }

    VECTOR_FOR_EACH (packet_in, &softswitch->packet_ins) {
        datapath_deliver(datapath, packet_in);
        origin_unref(packet_in->origin);
        free((void *)packet_in->frame);
    }
    softswitch->packet_ins.n = 0;
}

struct error *
softswitch_send_packet(struct datapath *datapath,
                       struct transaction *transaction,
                       const struct packet_out *out)
{
    struct softswitch *softswitch = softswitch_of(datapath);
    if (softswitch->wiring->flush) {
        transaction_join(transaction, &softswitch->flusher);
    }
    struct packet *packet =
        load_packet(softswitch, out->frame, out->size, out->in_port);
    return interpret_actions(&softswitch->interpreter, packet, out->actions)
               ? NULL
               : error_new(E_ACTION_TOO_MANY, "the packet takes too much work");
}

static void
flush(struct transaction_member *member, struct transaction *transaction)
{
    struct wiring *wiring =
        CONTAINER_OF(member, struct softswitch, flusher)->wiring;
    wiring->flush(wiring);
}

void
softswitch_init_forwarding(struct softswitch *softswitch)
{
    softswitch->flusher.commit = flush;
    softswitch->interpreter = (struct interpreter){
        lookup, depart, find_group, port_is_live, meter_admits, .counts = true,
    };
}
