#include "proxy/vswitch/packets.h"

#include <inttypes.h>

#include "core/flow/interpreter.h"
#include "core/openflow/packet_messages.h"
#include "core/openflow/port_messages.h"
#include "proxy/vswitch/extension.h"
#include "proxy/vswitch/flows.h"
#include "proxy/vswitch/groups.h"
#include "proxy/vswitch/meters.h"
#include "proxy/vswitch/ports.h"
#include "proxy/vswitch/requests.h"
#include "proxy/vswitch/tables.h"

/* What is left of a message for outputs when the frame is a jumbo one. */
#define MAX_OUTPUTS 1024

/* Whether our own miss rule sent it, which 1.3 has no counterpart of. */
static bool
is_legacy_miss(const struct vswitch *vswitch, const struct packet_in *packet)
{
    const struct table *table = table_find(vswitch, packet->table);
    if (!table || packet->reason == PACKET_IN_INVALID_TTL) {
        return false;
    }
    return packet->origin
               ? packet->origin == table->miss_origin
               : packet->reason == PACKET_IN_MISS && table->miss_rule;
}

/* Whether a table-miss entry sent it. A device may also put that entry's cookie
 * on a packet that only passed it, and was sent by a group or the action set.
 */
static bool
is_table_miss(const struct flow_entry *flow, const struct packet_in *packet)
{
    const struct rule *rule = flow->item.rule;
    if (!flow->is_table_miss || !rule) {
        return flow->is_table_miss;
    }
    /* What a layer makes of the entry need not be a table miss below. */
    return packet->reason == PACKET_IN_MISS ||
           (rule->holder && rule->holder->lower &&
            actions_output_to(rule->instructions->apply, PORT_CONTROLLER));
}

static bool
admit(struct vswitch *vswitch, const struct packet_in *packet)
{
    if (tenant_ports_is_muted(vswitch, packet->in_port) ||
        !tenant_meters_admit_packet_in(vswitch, packet->total_size)) {
        return false;
    }
    if (!rate_take(&vswitch->packet_ins)) {
        log_limited(&vswitch->drops, LOG_INFO,
                    "%s: packet-in dropped: over packet_ins_per_second",
                    vswitch->name);
        return false;
    }
    return true;
}

static bool
is_kept_by_extension(const struct vswitch *vswitch,
                     const struct packet_in *packet)
{
    VECTOR_FOR_EACH (each, &vswitch->extensions) {
        struct extension *extension = *each;
        if (extension->class->packet_in &&
            extension->class->packet_in(extension, packet)) {
            return true;
        }
    }
    return false;
}

void
tenant_packets_deliver(struct vswitch *vswitch, const struct packet_in *packet)
{
    if (is_kept_by_extension(vswitch, packet) || !vswitch->n_controllers ||
        !admit(vswitch, packet)) {
        return;
    }
    const struct flow_entry *flow = flow_of_origin(vswitch, packet->origin);
    bool legacy_miss = is_legacy_miss(vswitch, packet);
    struct of_packet_in in = {
        .packet = *packet,
        .cookie = flow ? flow->cookie : OF_NO_COOKIE,
        .buffer_id = OF_NO_BUFFER,
    };

    LIST_FOR_EACH (controller, struct controller, node, &vswitch->controllers) {
        bool is_legacy = controller->version < OF_13;
        if (legacy_miss) {
            in.packet.reason = PACKET_IN_MISS;
        } else if (flow && packet->reason != PACKET_IN_INVALID_TTL) {
            in.packet.reason = is_table_miss(flow, packet) && !is_legacy
                                   ? PACKET_IN_MISS
                                   : PACKET_IN_ACTION;
        }
        if ((legacy_miss && !is_legacy) ||
            !controller_wants(controller, controller->async.packet_in,
                              in.packet.reason) ||
            !of_can_number_port(controller->version, packet->in_port)) {
            continue;
        }
        if (connection_is_congested(controller->connection)) {
            log_limited(&vswitch->drops, LOG_INFO,
                        "%s: packet-in dropped: the controller at %s is behind",
                        vswitch->name, connection_name(controller->connection));
        } else {
            of_put_packet_in(controller_output(controller),
                             controller_head(controller), &in);
        }
    }
}

/* A packet-out runs here, against the tenant's own groups and tables, and the
 * datapath gets finished frames. Layers therefore check and translate plain
 * outputs only. */
struct sender {
    struct interpreter interpreter;
    struct vswitch *vswitch;
    struct transaction *transaction;
    struct error *error; /* The first. */
    bool persists;       /* A refused output does not stop the others. */
};

static struct sender *
sender_of(struct interpreter *interpreter)
{
    return CONTAINER_OF(interpreter, struct sender, interpreter);
}

const struct rule *
tenant_packets_best_rule(struct vswitch *vswitch, const struct flow *flow,
                         const struct rule *own)
{
    const struct rule *best = own;
    VECTOR_FOR_EACH (each, &vswitch->extensions) {
        struct extension *extension = *each;
        const struct rule *rule =
            extension->class->lookup ? extension->class->lookup(extension, flow)
                                     : NULL;
        if (rule && (!best || rule->priority > best->priority)) {
            best = rule;
        }
    }
    return best;
}

const struct group *
tenant_packets_find_vport(struct vswitch *vswitch, uint32_t number)
{
    const struct group *vport = NULL;
    VECTOR_FOR_EACH (each, &vswitch->extensions) {
        if (!vport && (*each)->class->find_vport) {
            vport = (*each)->class->find_vport(*each, number);
        }
    }
    return vport;
}

static const struct rule *
lookup(struct interpreter *interpreter, uint8_t id, const struct flow *flow)
{
    struct vswitch *vswitch = sender_of(interpreter)->vswitch;
    struct table *table = table_find(vswitch, id);
    struct classifier_item *item = table && !vswitch->suspended
                                       ? classifier_lookup(&table->flows, flow)
                                       : NULL;
    const struct rule *rule = item    ? item->rule
                              : table ? table->miss_rule
                                      : NULL;
    if (!id) {
        rule = tenant_packets_best_rule(vswitch, flow, rule);
    }
    if (item && rule == item->rule) {
        CONTAINER_OF(item, struct flow_entry, item)->active = time_now();
    }
    return rule;
}

static const struct group *
find_vport(struct interpreter *interpreter, uint32_t number)
{
    return tenant_packets_find_vport(sender_of(interpreter)->vswitch, number);
}

static const struct group *
find_group(struct interpreter *interpreter, uint32_t id)
{
    bool unsettled;
    return tenant_groups_find(sender_of(interpreter)->vswitch, id, &unsettled);
}

static bool
port_is_live(struct interpreter *interpreter, uint32_t number)
{
    const struct port *port =
        datapath_find_port(sender_of(interpreter)->vswitch->datapath, number);
    return port && !(port->config & PORT_DOWN) &&
           !(port->state & (PORT_LINK_DOWN | PORT_BLOCKED));
}

static bool
meter_admits(struct interpreter *interpreter, uint32_t id,
             struct packet *packet)
{
    return tenant_meters_admit(sender_of(interpreter)->vswitch, id,
                               packet->frame.size);
}

static void
send_to_controller(struct vswitch *vswitch, const struct departure *departure)
{
    const struct packet *packet = departure->packet;
    const struct rule *rule = departure->rule;
    struct packet_in in = {
        .frame = packet->frame.data,
        .size = packet->frame.size,
        .total_size = packet->frame.size,
        .in_port = packet->in_port,
        .metadata = packet->metadata,
        .tunnel_id = packet->tunnel_id,
        .table = rule ? rule->table : 0,
        .reason = PACKET_IN_ACTION,
        .origin = rule && !departure->from_group ? rule->origin : NULL,
    };
    if (departure->invalid_ttl) {
        in.reason = PACKET_IN_INVALID_TTL;
    } else if (in.origin && !rule->priority && !rule->mask->n_words) {
        in.reason = PACKET_IN_MISS;
    }
    tenant_packets_deliver(vswitch, &in);
}

/* 'outputs' has room for one action in front of the 'n' that it points to. */
static void
send_outputs(struct sender *sender, const struct departure *departure,
             struct action *outputs, size_t n)
{
    const struct packet *packet = departure->packet;
    struct packet_out out = {
        .frame = packet->frame.data,
        .size = packet->frame.size,
        .in_port =
            departure->port == PORT_NORMAL ? packet->in_port : PORT_CONTROLLER,
        .actions = {outputs, n},
        .flood = departure->port == PORT_FLOOD || departure->port == PORT_ALL,
    };
    if (packet->has_queue) {
        outputs[-1] =
            (struct action){.type = ACTION_SET_QUEUE, .queue = packet->queue};
        out.actions = (struct actions){outputs - 1, n + 1};
    }
    if (n && (!sender->error || sender->persists)) {
        sender->error = error_first(
            sender->error, datapath_send_packet(sender->vswitch->datapath,
                                                sender->transaction, &out));
    }
}

static void
flood(struct sender *sender, const struct departure *departure)
{
    struct action actions[1 + MAX_OUTPUTS];
    struct action *outputs = &actions[1];
    size_t n = 0;

    VECTOR_FOR_EACH (port, &sender->vswitch->datapath->ports) {
        bool skipped =
            port->number == departure->packet->in_port ||
            port->config & (PORT_DOWN | PORT_NO_FWD) ||
            (departure->port == PORT_FLOOD &&
             (port->config & PORT_NO_FLOOD || port->state & PORT_BLOCKED));
        if (!skipped) {
            outputs[n++] = action_output(port->number);
        }
        if (n == MAX_OUTPUTS) {
            send_outputs(sender, departure, outputs, n);
            n = 0;
        }
    }
    send_outputs(sender, departure, outputs, n);
}

static void
depart(struct interpreter *interpreter, const struct departure *departure)
{
    struct sender *sender = sender_of(interpreter);
    if (departure->port == PORT_CONTROLLER) {
        send_to_controller(sender->vswitch, departure);
    } else if (departure->port == PORT_FLOOD || departure->port == PORT_ALL) {
        flood(sender, departure);
    } else {
        struct action actions[2] = {[1] = action_output(departure->port)};
        send_outputs(sender, departure, &actions[1], 1);
    }
}

static struct sender
make_sender(struct change *change)
{
    return (struct sender){
        .interpreter = {.lookup = lookup,
                        .depart = depart,
                        .find_group = find_group,
                        .port_is_live = port_is_live,
                        .meter_admits = meter_admits,
                        .counts = true,
                        .find_vport = find_vport},
        .vswitch = change->vswitch,
        .transaction = &change->transaction,
    };
}

/* Returns what went wrong, given whether the interpreter 'finished'. */
static struct error *
outcome(const struct sender *sender, bool finished)
{
    return sender->error || finished
               ? sender->error
               : error_new(E_ACTION_TOO_MANY, "the packet takes too much work");
}

void
tenant_packets_forward(struct vswitch *vswitch, const struct packet_in *in)
{
    struct change *change = change_open(vswitch, NULL, NULL, NULL);
    struct sender sender = make_sender(change);
    sender.persists = true;
    struct packet packet;
    packet_init(&packet, in->frame, in->size, in->in_port);
    packet.tunnel_id = in->tunnel_id;
    bool finished = interpret_tables(&sender.interpreter, &packet);
    packet_free(&packet);
    change_submit(change, outcome(&sender, finished));
}

static struct error *
check_packet_out(struct vswitch *vswitch, const struct of_packet_out *out,
                 bool *unsettled)
{
    const struct capabilities *capabilities = vswitch_capabilities(vswitch);
    RETURN_IF_ERROR(capabilities_check_actions(
        capabilities, &capabilities->tables->apply, out->packet.actions));
    RETURN_IF_ERROR(
        vswitch_check_actions(vswitch, out->packet.actions, unsettled));
    ACTIONS_FOR_EACH (action, &out->packet.actions) {
        if (action->type == ACTION_VPORT &&
            !tenant_packets_find_vport(vswitch, action->vport)) {
            return error_new(E_ACTION_BAD_OUT_PORT,
                             "there is no virtual port %#" PRIx32,
                             action->vport);
        }
    }
    if (out->buffer_id != OF_NO_BUFFER) {
        return error_new(E_REQUEST_BUFFER_UNKNOWN, "there are no buffers");
    }
    if (out->packet.size < ETH_HEADER_SIZE ||
        out->packet.size > PACKET_MAX_SIZE) {
        return error_new(E_REQUEST_BAD_PACKET, "%zu bytes are not a frame",
                         out->packet.size);
    }
    return NULL;
}

struct error *
handle_packet_out(struct controller *controller, struct of_message *message)
{
    struct vswitch *vswitch = controller->vswitch;
    struct of_packet_out out;
    bool unsettled = false;
    RETURN_IF_ERROR(of_get_packet_out(message, &out, &vswitch->scratch));
    RETURN_IF_ERROR(check_packet_out(vswitch, &out, &unsettled));
    if (unsettled) {
        controller_wait_for_drain(controller);
        return NULL;
    }

    struct change *change = change_open(vswitch, controller, message, NULL);
    struct sender sender = make_sender(change);
    struct packet packet;
    packet_init(&packet, out.packet.frame, out.packet.size, out.packet.in_port);
    bool finished =
        interpret_actions(&sender.interpreter, &packet, out.packet.actions);
    packet_free(&packet);
    change_submit(change, outcome(&sender, finished));
    return NULL;
}
