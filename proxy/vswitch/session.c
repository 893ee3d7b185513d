/* The requests that a controller opens with, all answered from here. */
#include "proxy/vswitch/requests.h"

#include <inttypes.h>
#include <stdio.h>

#include "core/openflow/port_messages.h"
#include "core/openflow/switch_messages.h"
#include "proxy/vswitch/change.h"
#include "proxy/vswitch/ports.h"
#include "proxy/vswitch/saving.h"

struct error *
handle_features(struct controller *controller, struct of_message *message)
{
    const struct vswitch *vswitch = controller->vswitch;
    const struct capabilities *capabilities = vswitch_capabilities(vswitch);
    const struct action_capabilities *actions = &capabilities->tables->apply;
    struct of_features features = {
        .dpid = vswitch->dpid,
        .n_tables = capabilities->n_tables,
        .capabilities = OF_CAN_FLOW_STATS | OF_CAN_TABLE_STATS |
                        OF_CAN_PORT_STATS |
                        (capabilities->groups.types ? OF_CAN_GROUP_STATS : 0) |
                        (capabilities->queues ? OF_CAN_QUEUE_STATS : 0),
        .action_types = (actions->types | capabilities->legacy_actions) &
                        vswitch_allowed_actions(vswitch),
        .set_fields = actions->set_fields,
    };
    if (capabilities->tables->match_fields & BIT(FIELD_ARP_TPA)) {
        features.capabilities |= OF_CAN_MATCH_ARP_IP;
    }

    port_vector ports = {0};
    if (controller->version < OF_13) {
        tenant_ports_list(vswitch, controller->version, &ports);
    }
    struct buffer *out = controller_output(controller);
    size_t n_sent = of_put_features(out, message->head, &features, &ports);

    /* One message holds about a thousand; the rest seem just to have come. */
    for (size_t i = n_sent; i < ports.n; i++) {
        of_put_port_status(out, controller_head(controller), &ports.items[i],
                           PORT_ADDED);
    }
    VECTOR_FREE(&ports);
    return NULL;
}

struct error *
handle_get_config(struct controller *controller, struct of_message *message)
{
    struct of_config config = {.miss_send_len = controller->miss_send_len};
    if (controller->vswitch->drops_fragments) {
        config.flags |= OF_FRAGMENTS_DROP;
    }
    if (controller->version < OF_13 &&
        controller->async.packet_in[0] & BIT(PACKET_IN_INVALID_TTL)) {
        config.flags |= OF_INVALID_TTL_TO_CONTROLLER;
    }
    of_put_config(controller_output(controller), message->head,
                  OF_GET_CONFIG_REPLY, &config);
    return NULL;
}

static void
toggle_fragments(struct change *change, struct transaction *transaction)
{
    struct vswitch *vswitch = change->vswitch;
    vswitch->drops_fragments = !vswitch->drops_fragments;
    if (vswitch_capabilities(vswitch)->drops_fragments) {
        datapath_drop_fragments(vswitch->datapath, transaction,
                                vswitch->drops_fragments);
    } else {
        vswitch->drops_fragments = false; /* It has moved since. */
    }
}

struct error *
handle_set_config(struct controller *controller, struct of_message *message)
{
    static const struct change_kind fragments = {.undo = toggle_fragments};
    struct vswitch *vswitch = controller->vswitch;
    struct of_config config;
    RETURN_IF_ERROR(of_get_config(message, &config));

    bool drop = config.flags & OF_FRAGMENTS_DROP;
    if (config.flags & OF_FRAGMENTS_REASSEMBLE ||
        (drop && !vswitch_capabilities(vswitch)->drops_fragments)) {
        return error_new(E_CONFIG_BAD_FLAGS,
                         "this handling of fragments is not supported");
    }
    if (drop != vswitch->drops_fragments && controller->role != OF_ROLE_SLAVE) {
        if (vswitch->n_undoable) {
            controller_wait_for_drain(controller);
            return NULL;
        }
        struct change *change =
            change_open(vswitch, controller, message, &fragments);
        toggle_fragments(change, &change->transaction);
        controller->has_unsaved = true;
        change_submit(change, NULL);
    }

    controller->miss_send_len = config.miss_send_len;
    if (controller->version < OF_13) {
        controller->async.packet_in[0] &= ~BIT(PACKET_IN_INVALID_TTL);
        if (config.flags & OF_INVALID_TTL_TO_CONTROLLER) {
            controller->async.packet_in[0] |= BIT(PACKET_IN_INVALID_TTL);
        }
    }
    return NULL;
}

/* Never the device's own: a controller would pick that device's driver. */
struct error *
handle_description(struct controller *controller, struct of_message *message)
{
    const struct vswitch *vswitch = controller->vswitch;
    struct of_description description = {
        .manufacturer = "halvisor",
        .hardware = "virtual switch",
        .software = "halvisor " HALVISOR_VERSION,
    };
    snprintf(description.serial, sizeof description.serial, "%016" PRIx64,
             vswitch->dpid);
    snprintf(description.datapath, sizeof description.datapath, "%s",
             vswitch->slice->name);

    struct of_reply reply;
    controller_start_reply(controller, message, &reply);
    of_reply_add_description(&reply, &description);
    of_reply_finish(&reply, false);
    return NULL;
}

static struct error *
take_role(struct controller *controller, const struct of_role *request)
{
    struct vswitch *vswitch = controller->vswitch;
    if (request->role != OF_ROLE_EQUAL && !request->nicira) {
        if (vswitch->has_generation &&
            (int64_t)(request->generation - vswitch->generation) < 0) {
            return error_new(E_ROLE_STALE,
                             "generation %" PRIu64 " is behind %" PRIu64,
                             request->generation, vswitch->generation);
        }
        vswitch->has_generation = true;
        vswitch->generation = request->generation;
        save_settings(vswitch);
        controller->has_unsaved = true;
    }
    LIST_FOR_EACH (other, struct controller, node, &vswitch->controllers) {
        if (request->role == OF_ROLE_MASTER && other->role == OF_ROLE_MASTER) {
            other->role = OF_ROLE_SLAVE;
        }
    }
    controller->role = request->role;
    return NULL;
}

struct error *
handle_role(struct controller *controller, struct of_message *message)
{
    const struct vswitch *vswitch = controller->vswitch;
    struct of_role role;
    RETURN_IF_ERROR(of_get_role(message, &role));
    if (role.role != OF_ROLE_NO_CHANGE) {
        RETURN_IF_ERROR(take_role(controller, &role));
    }
    role.role = controller->role;
    role.generation =
        vswitch->has_generation ? vswitch->generation : UINT64_MAX;
    of_put_role(controller_output(controller), message->head, OF_ROLE_REPLY,
                &role);
    return NULL;
}

struct error *
handle_get_async(struct controller *controller, struct of_message *message)
{
    of_put_async(controller_output(controller), message->head,
                 OF_GET_ASYNC_REPLY, &controller->async);
    return NULL;
}

struct error *
handle_set_async(struct controller *controller, struct of_message *message)
{
    struct of_async async;
    RETURN_IF_ERROR(of_get_async(message, &async));
    controller->async = async;
    return NULL;
}
