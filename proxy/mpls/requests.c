/* The extension's vendor messages. */
#include "proxy/vswitch/requests.h"

#include "proxy/mpls/state.h"
#include "proxy/vswitch/barrier.h"

static void
reply_features(struct controller *controller, const struct of_message *message)
{
    const struct vswitch *vswitch = controller->vswitch;
    of_put_mpls_features(controller_output(controller), message->head,
                         vswitch->slice->limits.groups,
                         vswitch_allowed_actions(vswitch), VPORT_MAX_DEPTH);
}

static struct error *
handle_vport_mod(struct label_switch *self, struct controller *controller,
                 const struct of_message *message)
{
    struct vswitch *vswitch = controller->vswitch;
    struct of_vport_mod mod;
    RETURN_IF_ERROR(of_get_vport_mod(message, &mod, &vswitch->scratch));
    if (!mod.deletes) {
        RETURN_IF_ERROR(barrier_await_room(controller, self->vports.shelf));
        return controller->wait == WAIT_NONE
                   ? vports_add(&self->vports, &mod.vport)
                   : NULL;
    }

    /* An undo could still take away, or bring back, a rule that uses it. */
    if (vswitch->n_undoable) {
        controller_wait_for_drain(controller);
        return NULL;
    }
    return vports_delete(&self->vports, mod.vport.number);
}

/* Statistics. */

/* A virtual port counts what the rules that lead to it do. */
static bool
has_refreshed_vports(const struct label_switch *self,
                     struct controller *controller)
{
    return !self->vports.by_number.n ||
           controller_has_refreshed_flows(controller);
}

static void
add_vport_counters(struct of_reply *reply, const struct vport *vport)
{
    struct port_counters counters;
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        counters.values[i] = COUNTER_UNKNOWN;
    }
    counters.values[TX_PACKETS] = vport->group->origin->packets;
    counters.values[TX_BYTES] = vport->group->origin->bytes;
    of_reply_add_mpls_port(reply, vport->number.id, true, &counters,
                           COUNTER_UNKNOWN);
}

static void
add_port_counters(const struct label_switch *self, struct of_reply *reply,
                  uint32_t number)
{
    struct port_counters counters;
    datapath_get_port_counters(self->extension.vswitch->datapath, number,
                               &counters);
    of_reply_add_mpls_port(reply, number, false, &counters,
                           label_switch_ttl_drops(self, number));
}

static void
add_every_port(const struct label_switch *self, struct of_reply *reply)
{
    VECTOR_FOR_EACH (port, &self->extension.vswitch->datapath->ports) {
        add_port_counters(self, reply, port->number);
    }
    vport_vector vports = vports_list(&self->vports);
    VECTOR_FOR_EACH (vport, &vports) {
        add_vport_counters(reply, *vport);
    }
    VECTOR_FREE(&vports);
}

static void
reply_port_stats(const struct label_switch *self, struct controller *controller,
                 struct of_message *message)
{
    if (!controller_has_refreshed(controller, REFRESH_PORT_COUNTERS) ||
        !has_refreshed_vports(self, controller)) {
        return;
    }
    struct of_reply reply;
    controller_start_reply(controller, message, &reply);
    if (!message->body.left) {
        add_every_port(self, &reply);
    }
    while (message->body.left) {
        uint32_t number = of_next_mpls_port(message);
        const struct vport *vport = vports_find(&self->vports, number);
        if (vport) {
            add_vport_counters(&reply, vport);
        } else if (datapath_find_port(controller->vswitch->datapath, number)) {
            add_port_counters(self, &reply, number);
        }
    }
    of_reply_finish(&reply, false);
}

static void
reply_table_stats(const struct label_switch *self,
                  struct controller *controller,
                  const struct of_message *message)
{
    if (has_refreshed_vports(self, controller)) {
        struct of_vport_table_stats stats = vports_get_stats(&self->vports);
        struct of_reply reply;
        controller_start_reply(controller, message, &reply);
        of_reply_add_vport_table(&reply, &stats);
        of_reply_finish(&reply, false);
    }
}

static void
reply_vport_list(const struct label_switch *self, struct controller *controller,
                 const struct of_message *message)
{
    struct of_reply reply;
    controller_start_reply(controller, message, &reply);
    vport_vector vports = vports_list(&self->vports);
    VECTOR_FOR_EACH (vport, &vports) {
        struct of_vport described;
        vport_describe(*vport, &described);
        of_reply_add_vport(&reply, &described);
    }
    VECTOR_FREE(&vports);
    of_reply_finish(&reply, false);
}

/* The choice among them. */

enum claim
label_switch_claim(struct extension *extension,
                   const struct of_message *message)
{
    enum of_mpls_request request;
    if (message->type != OF_N_TYPES || !of_is_mpls(message, &request) ||
        !mpls_is_layer(extension->vswitch->datapath)) {
        return CLAIM_NONE;
    }
    return request == OF_MPLS_FLOW_MOD || request == OF_MPLS_VPORT_MOD
               ? CLAIM_CHANGES
               : CLAIM_READS;
}

struct error *
label_switch_handle(struct extension *extension, struct controller *controller,
                    struct of_message *message)
{
    struct label_switch *self = label_switch_of(extension);
    enum of_mpls_request request;
    RETURN_IF_ERROR(of_open_mpls(message, &request));
    switch (request) {
    case OF_MPLS_FLOW_MOD:
        return handle_flow_mod(controller, message);
    case OF_MPLS_FLOW_STATS:
        return handle_flow_stats(controller, message);
    case OF_MPLS_VPORT_MOD:
        return handle_vport_mod(self, controller, message);
    case OF_MPLS_FEATURES:
        reply_features(controller, message);
        break;
    case OF_MPLS_PORT_STATS:
        reply_port_stats(self, controller, message);
        break;
    case OF_MPLS_VPORT_TABLE_STATS:
        reply_table_stats(self, controller, message);
        break;
    default:
        reply_vport_list(self, controller, message);
        break;
    }
    return NULL;
}
