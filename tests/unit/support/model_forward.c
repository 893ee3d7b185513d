#include "tests/unit/support/model_private.h"
#include "tests/unit/support/require.h"

static struct model *
model_of_interpreter(struct interpreter *interpreter)
{
    return CONTAINER_OF(interpreter, struct model, interpreter);
}

static bool
outranks(const struct rule *a, const struct rule *b)
{
    return a->priority != b->priority
               ? a->priority > b->priority
               : *(uint64_t *)a->state > *(uint64_t *)b->state;
}

static const struct rule *
lookup(struct interpreter *interpreter, uint8_t table, const struct flow *flow)
{
    const struct rule *best = NULL;
    VECTOR_FOR_EACH (rule, &model_of_interpreter(interpreter)->rules) {
        if ((*rule)->table == table && rule_accepts(*rule, flow) &&
            (!best || outranks(*rule, best))) {
            best = *rule;
        }
    }
    return best;
}

static const struct group *
find_group(struct interpreter *interpreter, uint32_t id)
{
    return model_find_group(&model_of_interpreter(interpreter)->datapath, id);
}

static bool
port_is_live(struct interpreter *interpreter, uint32_t number)
{
    const struct port *port = datapath_find_port(
        &model_of_interpreter(interpreter)->datapath, number);
    return port && port->state & PORT_LIVE;
}

/* There is no clock: a band of rate 0 drops everything, and others nothing. */
static bool
meter_admits(struct interpreter *interpreter, uint32_t id,
             struct packet *packet)
{
    const struct meter *meter =
        model_object(&model_of_interpreter(interpreter)->meters, id)->meter;
    origin_count(meter->origin, 1, packet->frame.size, 0);
    for (size_t i = 0; i < meter->n_bands; i++) {
        if (!meter->bands[i].rate) {
            origin_count(meter->bands[i].origin, 1, packet->frame.size, 0);
            return false;
        }
    }
    return true;
}

static void
transmit(struct model *model, const struct port *port,
         const struct packet *packet)
{
    if (port && port->state & PORT_LIVE && !(port->config & PORT_NO_FWD)) {
        const struct buffer *frame = &packet->frame;
        uint64_t *counters = model_port(model, port->number)->counters.values;
        counters[TX_PACKETS]++;
        counters[TX_BYTES] += frame->size;
        VECTOR_PUSH(&model->sent, (struct sent_frame){
                                      .port = port->number,
                                      .has_queue = packet->has_queue,
                                      .queue = packet->queue,
                                      .data = xmemdup(frame->data, frame->size),
                                      .size = frame->size,
                                  });
    }
}

static enum packet_in_reason
reason_for(const struct departure *departure)
{
    const struct rule *rule = departure->rule;
    if (departure->invalid_ttl) {
        return PACKET_IN_INVALID_TTL;
    }
    return !rule->priority && !rule->mask->fields && !departure->from_group
               ? PACKET_IN_MISS
               : PACKET_IN_ACTION;
}

/* Held until the packet is through, since the client may change the tables. */
static void
hold_packet_in(struct model *model, const struct departure *departure)
{
    const struct packet *packet = departure->packet;
    const struct port *port =
        datapath_find_port(&model->datapath, packet->in_port);
    if (!(port->config & PORT_NO_PACKET_IN)) {
        VECTOR_PUSH(
            &model->packet_ins,
            (struct packet_in){
                .frame = xmemdup(packet->frame.data, packet->frame.size),
                .size = packet->frame.size,
                .total_size = packet->frame.size,
                .in_port = packet->in_port,
                .metadata = packet->metadata,
                .tunnel_id = packet->tunnel_id,
                .table = departure->rule->table,
                .reason = reason_for(departure),
                .origin = origin_ref(departure->rule->origin),
            });
    }
}

static void
depart(struct interpreter *interpreter, const struct departure *departure)
{
    struct model *model = model_of_interpreter(interpreter);
    const struct packet *packet = departure->packet;

    if (departure->port == PORT_CONTROLLER) {
        hold_packet_in(model, departure);
    } else if (port_is_real(departure->port)) {
        transmit(model, datapath_find_port(&model->datapath, departure->port),
                 packet);
    } else {
        unsigned barred = departure->port == PORT_ALL ? 0 : PORT_NO_FLOOD;
        VECTOR_FOR_EACH (port, &model->datapath.ports) {
            if (port->number != packet->in_port && !(port->config & barred)) {
                transmit(model, port, packet);
            }
        }
    }
}

void
model_init_forwarding(struct model *model)
{
    model->interpreter = (struct interpreter){
        .lookup = lookup,
        .depart = depart,
        .find_group = find_group,
        .port_is_live = port_is_live,
        .meter_admits = meter_admits,
        .counts = true,
    };
}

static void
deliver_packet_ins(struct model *model)
{
    __typeof__(model->packet_ins) held = model->packet_ins;
    memset(&model->packet_ins, 0, sizeof model->packet_ins);
    VECTOR_FOR_EACH (packet_in, &held) {
        datapath_deliver(&model->datapath, packet_in);
        origin_unref(packet_in->origin);
        free((void *)packet_in->frame);
    }
    VECTOR_FREE(&held);
}

void
model_receive(struct datapath *datapath, uint32_t number, const uint8_t *frame,
              size_t size)
{
    struct model *model = model_of(datapath);
    const struct port *port = datapath_find_port(datapath, number);
    REQUIRE(port, "there is no port %u", number);
    if (!(port->state & PORT_LIVE) || port->config & PORT_NO_RECV) {
        return;
    }
    uint64_t *counters = model_port(model, number)->counters.values;
    counters[RX_PACKETS]++;
    counters[RX_BYTES] += size;
    if (model->drops_fragments && packet_is_fragment(frame, size)) {
        return;
    }

    struct packet packet;
    packet_init(&packet, frame, size, number);
    REQUIRE(interpret_tables(&model->interpreter, &packet),
            "a packet took too much work");
    packet_free(&packet);
    deliver_packet_ins(model);
}

static bool
suits_packet_out(const struct action *action, const struct flow *flow,
                 const struct capabilities *capabilities)
{
    switch (action->type) {
    case ACTION_OUTPUT:
        return port_is_real(action->port) ||
               (action->port == PORT_NORMAL && capabilities->normal);
    case ACTION_SET_FIELD:
        return action->field == FIELD_VLAN_VID &&
               flow_get(flow, FIELD_VLAN_VID);
    default:
        return action->type == ACTION_SET_QUEUE;
    }
}

struct error *
model_send_packet(struct datapath *datapath, struct transaction *transaction,
                  const struct packet_out *out)
{
    struct flow flow;
    packet_parse(out->frame, out->size, &flow);
    REQUIRE(out->size <= PACKET_MAX_SIZE, "the packet-out is too big");
    REQUIRE(out->in_port == PORT_CONTROLLER ||
                actions_output_to(out->actions, PORT_NORMAL),
            "the packet-out has in_port %u", out->in_port);
    ACTIONS_FOR_EACH (action, &out->actions) {
        REQUIRE(suits_packet_out(action, &flow, &datapath->capabilities),
                "this %s has no place in a packet-out",
                action_type_name(action->type));
    }

    struct packet packet;
    packet_init(&packet, out->frame, out->size, out->in_port);
    REQUIRE(interpret_actions(&model_of(datapath)->interpreter, &packet,
                              out->actions),
            "a packet-out took too much work");
    packet_free(&packet);
    return NULL;
}

static int
compare_sent(const void *left, const void *right)
{
    const struct sent_frame *a = left;
    const struct sent_frame *b = right;
    if (a->port != b->port) {
        return a->port < b->port ? -1 : 1;
    }
    if (a->size != b->size) {
        return a->size < b->size ? -1 : 1;
    }
    int order = memcmp(a->data, b->data, a->size);
    if (order) {
        return order;
    }
    int64_t a_queue = a->has_queue ? (int64_t)a->queue : -1;
    int64_t b_queue = b->has_queue ? (int64_t)b->queue : -1;
    return (a_queue > b_queue) - (a_queue < b_queue);
}

void
sent_frames_sort(sent_frames *frames)
{
    if (frames->n) {
        qsort(frames->items, frames->n, sizeof *frames->items, compare_sent);
    }
}

sent_frames
model_take_sent(struct datapath *datapath)
{
    struct model *model = model_of(datapath);
    sent_frames frames = model->sent;
    model->sent = (sent_frames){0};
    sent_frames_sort(&frames);
    return frames;
}

bool
sent_frames_equal(const sent_frames *a, const sent_frames *b)
{
    bool equal = a->n == b->n;
    for (size_t i = 0; equal && i < a->n; i++) {
        equal = !compare_sent(&a->items[i], &b->items[i]);
    }
    return equal;
}

void
sent_frames_free(sent_frames *frames)
{
    VECTOR_FOR_EACH (frame, frames) {
        free(frame->data);
    }
    VECTOR_FREE(frames);
}
