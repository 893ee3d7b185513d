#include "proxy/vswitch/requests.h"

#include "proxy/vswitch/extension.h"

static struct error *
handle_error(struct controller *controller, struct of_message *message)
{
    struct error *error = of_get_error(message);
    LOG_LIMITED(LOG_INFO, "%s: controller at %s sent an error: %s",
                controller->vswitch->name,
                connection_name(controller->connection), error->reason);
    error_free(error);
    return NULL;
}

static struct error *
handle_multipart(struct controller *controller, struct of_message *message)
{
    static request_handler *const handlers[OF_N_PARTS] = {
        [OF_PART_DESCRIPTION] = handle_description,
        [OF_PART_FLOWS] = handle_flow_stats,
        [OF_PART_AGGREGATE] = handle_flow_stats,
        [OF_PART_TABLES] = handle_table_stats,
        [OF_PART_PORT_COUNTERS] = handle_port_counters,
        [OF_PART_QUEUES] = handle_queue_counters,
        [OF_PART_GROUP_COUNTERS] = handle_group_counters,
        [OF_PART_GROUPS] = handle_group_list,
        [OF_PART_GROUP_FEATURES] = handle_group_features,
        [OF_PART_METER_COUNTERS] = handle_meter_stats,
        [OF_PART_METERS] = handle_meter_stats,
        [OF_PART_METER_FEATURES] = handle_meter_features,
        [OF_PART_TABLE_FEATURES] = handle_table_features,
        [OF_PART_PORTS] = handle_port_list,
    };
    if (message->more && message->part != OF_PART_TABLE_FEATURES) {
        return error_new(E_REQUEST_MULTIPART_OVERFLOW,
                         "this request has only one part");
    }
    return handlers[message->part](controller, message);
}

bool
request_changes_switch(const struct vswitch *vswitch,
                       const struct of_message *message)
{
    struct extension *taker;
    switch (message->type) {
    case OF_PACKET_OUT:
    case OF_FLOW_MOD:
    case OF_GROUP_MOD:
    case OF_METER_MOD:
    case OF_PORT_MOD:
    case OF_TABLE_MOD:
        return true;
    case OF_MULTIPART_REQUEST:
        return message->part == OF_PART_TABLE_FEATURES && message->body.left;
    case OF_N_TYPES:
        return extensions_claim(vswitch, message, &taker) == CLAIM_CHANGES;
    default:
        return false;
    }
}

struct error *
request_handle(struct controller *controller, struct of_message *message)
{
    static request_handler *const handlers[OF_N_TYPES] = {
        [OF_ERROR] = handle_error,
        [OF_FEATURES_REQUEST] = handle_features,
        [OF_GET_CONFIG_REQUEST] = handle_get_config,
        [OF_SET_CONFIG] = handle_set_config,
        [OF_PACKET_OUT] = handle_packet_out,
        [OF_FLOW_MOD] = handle_flow_mod,
        [OF_GROUP_MOD] = handle_group_mod,
        [OF_PORT_MOD] = handle_port_mod,
        [OF_TABLE_MOD] = handle_table_mod,
        [OF_MULTIPART_REQUEST] = handle_multipart,
        [OF_BARRIER_REQUEST] = handle_barrier,
        [OF_QUEUE_CONFIG_REQUEST] = handle_queue_config,
        [OF_ROLE_REQUEST] = handle_role,
        [OF_GET_ASYNC_REQUEST] = handle_get_async,
        [OF_SET_ASYNC] = handle_set_async,
        [OF_METER_MOD] = handle_meter_mod,
    };
    if (request_changes_switch(controller->vswitch, message)) {
        if (controller->role == OF_ROLE_SLAVE) {
            return error_new(E_REQUEST_IS_SLAVE, "the controller is a slave");
        }
        controller->has_unsaved |= message->type != OF_PACKET_OUT;
    }
    struct extension *taker;
    if (extensions_claim(controller->vswitch, message, &taker) != CLAIM_NONE) {
        return taker->class->handle(taker, controller, message);
    }
    if (message->type == OF_N_TYPES) {
        return of_open(message, controller->version, message->data,
                       message->size);
    }
    if (!handlers[message->type]) {
        return error_new(E_REQUEST_BAD_TYPE, "only a switch sends this");
    }
    return handlers[message->type](controller, message);
}
