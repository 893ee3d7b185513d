/* Packets to and from the controllers. */
#include <inttypes.h>

#include "core/flow/packet.h"
#include "core/flow/text.h"
#include "slicing/probes.h"

/* Packet-outs. */

enum wrapping {
    WRAP_NOTHING,
    WRAP_TAG,
    WRAP_TRAILER,
    N_WRAPPINGS
};

/* One packet-out, which becomes one for each wrapping that its ports need. */
struct sending {
    struct tenant *tenant;
    const struct packet_out *packet;
    struct flow flow; /* As it is now. Parsed only for a checked share. */

    action_vector actions[N_WRAPPINGS];
    bool used[N_WRAPPINGS];
    bool sets_vlan;
};

static struct error *
refuse_packet(const struct sending *sending, uint32_t port)
{
    const struct tenant *tenant = sending->tenant;
    struct match match = {0};
    FIELDS_FOR_EACH (id, space_class(tenant->space, port)->fields) {
        if (flow_has_field(&sending->flow, id)) {
            match_set_bytes(&match, id, flow_bytes(&sending->flow, id), NULL);
        }
    }
    struct buffer text = {0};
    match_print(&match, &text);
    struct error *error = error_new(
        E_ACTION_EPERM, "a packet with %s is outside %s on port %" PRIu32,
        buffer_string(&text), tenant->share.name, port);
    buffer_free(&text);
    return error;
}

/* N_WRAPPINGS if the packet may not leave by the port. */
static enum wrapping
choose_wrapping(struct sending *sending, uint32_t port)
{
    struct tenant *tenant = sending->tenant;
    const struct packet_out *packet = sending->packet;
    const struct port_class *class = space_class(tenant->space, port);
    if (!class || !class->fields) {
        return WRAP_NOTHING;
    }

    struct flow flow = sending->flow;
    if (class->tagged) {
        flow_set(&flow, FIELD_VLAN_VID,
                 VLAN_PRESENT | tenant->share.config->tag.vlan);
        flow_set(&flow, FIELD_VLAN_PCP, 0);
    }
    if (space_has_packet(tenant->space, port, &flow)) {
        return class->tagged ? WRAP_TAG : WRAP_NOTHING;
    }
    return !class->tagged && frame_is_probe(packet->frame, packet->size) &&
                   rate_take(&tenant->probe_rate)
               ? WRAP_TRAILER
               : N_WRAPPINGS;
}

static struct error *
plan_output(struct sending *sending, const struct action *output)
{
    enum wrapping wrapping = choose_wrapping(sending, output->port);
    if (wrapping == N_WRAPPINGS) {
        return sending->packet->flood ? NULL
                                      : refuse_packet(sending, output->port);
    }
    if (wrapping == WRAP_TAG && sending->sets_vlan) {
        return error_new(
            E_ACTION_UNSUPPORTED_ORDER,
            "a packet-out cannot set a VLAN beneath the slice's tag");
    }
    if (!tenant_is_muted(sending->tenant, output->port)) {
        VECTOR_PUSH(&sending->actions[wrapping], *output);
        sending->used[wrapping] = true;
    }
    return NULL;
}

static void
plan_queue(struct sending *sending, uint32_t queue)
{
    for (enum wrapping wrapping = 0; wrapping < N_WRAPPINGS; wrapping++) {
        VECTOR_PUSH(&sending->actions[wrapping],
                    (struct action){.type = ACTION_SET_QUEUE, .queue = queue});
    }
}

static struct error *
plan(struct sending *sending)
{
    const struct tenant *tenant = sending->tenant;
    const struct packet_out *packet = sending->packet;
    if (tenant_is_checked(tenant)) {
        if (packet->size < ETH_HEADER_SIZE) {
            return error_new(E_REQUEST_BAD_PACKET, "the frame has no header");
        }
        packet_parse(packet->frame, packet->size, &sending->flow);
    }
    if (tenant_forces_queue(tenant)) {
        plan_queue(sending, tenant->slice->forced_queue);
    }
    ACTIONS_FOR_EACH (action, &packet->actions) {
        if (action->type == ACTION_OUTPUT) {
            RETURN_IF_ERROR(plan_output(sending, action));
        } else if (action->type == ACTION_SET_QUEUE) {
            plan_queue(sending, action->queue);
        } else {
            VECTOR_PUSH(&sending->actions[WRAP_NOTHING], *action);
            flow_set(&sending->flow, FIELD_VLAN_VID, action_value(action));
            sending->sets_vlan = true;
        }
    }
    return NULL;
}

static struct error *
send_wrapped(const struct sending *sending, struct transaction *transaction,
             enum wrapping wrapping)
{
    const struct tenant *tenant = sending->tenant;
    struct packet_out packet = *sending->packet;
    struct buffer frame = {0};
    if (wrapping == WRAP_TAG) {
        size_t addresses = ETH_ADDRESS_SIZE + ETH_ADDRESS_SIZE;
        buffer_put(&frame, packet.frame, addresses);
        buffer_put_u16(&frame, ETH_TYPE_VLAN);
        buffer_put_u16(&frame, tenant->share.config->tag.vlan);
        buffer_put(&frame, packet.frame + addresses, packet.size - addresses);
    } else if (wrapping == WRAP_TRAILER) {
        probe_sign(tenant->sender_id, packet.frame, packet.size, &frame);
    }
    if (frame.size) {
        packet.frame = frame.data;
        packet.size = frame.size;
    }
    packet.actions = actions_of(&sending->actions[wrapping]);
    struct error *error =
        datapath_send_packet(tenant_lower(tenant), transaction, &packet);
    buffer_free(&frame);
    return error;
}

struct error *
tenant_send_packet(struct datapath *datapath, struct transaction *transaction,
                   const struct packet_out *packet)
{
    struct tenant *tenant = tenant_of(datapath);
    RETURN_IF_ERROR(admit_change(tenant, E_REQUEST_EPERM));
    RETURN_IF_ERROR(admit_actions(tenant, packet->actions));
    if (!tenant_is_checked(tenant) && !tenant_forces_queue(tenant)) {
        return datapath_send_packet(datapath->lower, transaction, packet);
    }

    struct sending sending = {.tenant = tenant, .packet = packet};
    struct error *error = plan(&sending);
    for (enum wrapping wrapping = 0; wrapping < N_WRAPPINGS; wrapping++) {
        if (!error && sending.used[wrapping]) {
            error = send_wrapped(&sending, transaction, wrapping);
        }
        VECTOR_FREE(&sending.actions[wrapping]);
    }
    return error;
}

/* Packet-ins. */

static bool
can_receive(const struct tenant *tenant, uint32_t port)
{
    return space_class(tenant->space, port) && !tenant_is_deaf(tenant, port);
}

/* For a packet that none of the tenant's own rules sent. */
static void
deliver_copy(struct tenant *tenant, const struct packet_in *packet)
{
    struct packet_in copy = *packet;
    copy.metadata = 0;
    copy.table = 0;
    copy.origin = NULL;
    datapath_deliver(&tenant->datapath, &copy);
}

/* Returns whether the packet is some slice's probe. */
static bool
return_probe(struct slicer *slicer, const struct packet_in *packet)
{
    uint64_t sender = 0;
    struct packet_in probe = *packet;
    probe.size = probe.total_size =
        probe_verify(packet->frame, packet->size, &sender);
    for (size_t i = 0; i < slicer->tenants.n && probe.size; i++) {
        struct tenant *tenant = slicer->tenants.items[i];
        if (tenant->sender_id == sender && can_receive(tenant, probe.in_port)) {
            deliver_copy(tenant, &probe);
        }
    }
    return probe.size != 0;
}

static void
parse(const struct packet_in *packet, struct flow *flow)
{
    packet_parse(packet->frame, packet->size, flow);
    flow_set(flow, FIELD_TUNNEL_ID, packet->tunnel_id);
}

/* A trap took the packet from under its owner's rules. */
static void
deliver_trapped(struct slicer *slicer, const struct packet_in *packet)
{
    struct flow flow;
    parse(packet, &flow);
    VECTOR_FOR_EACH (each, &slicer->tenants) {
        struct tenant *tenant = *each;
        if (can_receive(tenant, packet->in_port) &&
            space_has_packet(tenant->space, packet->in_port, &flow)) {
            deliver_copy(tenant, packet);
        }
    }
}

static void
deliver_own(struct tenant *tenant, struct packet_in *packet)
{
    const struct layout *layout = &tenant->layout;
    packet->metadata &=
        low_bits(tenant->defers ? layout->tenant_bits_beside_slots
                                : layout->tenant_bits);
    packet->table = layout_tenant_table(layout, packet->table);
    packet->origin = part_unwrap_origin(packet->origin);

    /* Below, no rule of a share is a catch-all. */
    if (packet->reason != PACKET_IN_INVALID_TTL) {
        packet->reason = PACKET_IN_ACTION;
        VECTOR_FOR_EACH (rule, &tenant->miss_rules) {
            if (packet->origin
                    ? (*rule)->origin == packet->origin
                    : !(*rule)->origin && (*rule)->table == packet->table) {
                packet->reason = PACKET_IN_MISS;
                packet->table = (*rule)->table;
            }
        }
    }
    datapath_deliver(&tenant->datapath, packet);
}

void
slicer_packet_in(struct datapath_client *client, const struct packet_in *lower)
{
    struct slicer *slicer = CONTAINER_OF(client, struct slicer, client);
    struct tenant *tenant = slicer_tenant_of_metadata(slicer, lower->metadata);
    if (frame_has_probe_type(lower->frame, lower->size)) {
        if (return_probe(slicer, lower)) {
            return;
        }
        if (!tenant && idmap_find(&slicer->traps, lower->in_port)) {
            deliver_trapped(slicer, lower);
        }
    }
    if (!tenant || !can_receive(tenant, lower->in_port)) {
        return;
    }

    struct packet_in packet = *lower;
    deliver_own(tenant, &packet);
    if (slicer->monitors.n) {
        struct flow flow;
        parse(&packet, &flow);
        VECTOR_FOR_EACH (monitor, &slicer->monitors) {
            if (space_has_packet((*monitor)->space, packet.in_port, &flow)) {
                deliver_copy(*monitor, &packet);
            }
        }
    }
}
