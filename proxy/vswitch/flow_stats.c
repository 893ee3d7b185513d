#include "proxy/vswitch/requests.h"

#include "proxy/vswitch/flows.h"
#include "proxy/vswitch/tables.h"

#define FLOWS_PER_TURN 1024

/* Fills 'controller->dump', and asks for its counters. */
static struct error *
start_dump(struct controller *controller, const struct of_message *message)
{
    struct vswitch *vswitch = controller->vswitch;
    struct of_flow_request request;
    RETURN_IF_ERROR(of_get_flow_request(message, &request));
    if (request.table != TABLE_ALL && !table_exists(vswitch, request.table)) {
        return error_new(E_REQUEST_BAD_TABLE_ID, "there is no table %d",
                         request.table);
    }
    if (controller_is_settled(controller)) {
        flows_collect(vswitch, &request, &controller->dump);
        flows_retain(&controller->dump);

        rule_set rules = {0};
        flows_list_rules(&controller->dump, &rules);
        controller_refresh(controller, 0, &rules);
        VECTOR_FREE(&rules);
    }
    return NULL;
}

static void
reply_aggregate(const struct controller *controller, struct of_reply *reply)
{
    uint64_t packets = 0;
    uint64_t bytes = 0;
    VECTOR_FOR_EACH (flow, &controller->dump) {
        packets += (*flow)->origin.packets;
        bytes += (*flow)->origin.bytes;
    }
    of_reply_add_aggregate(reply, packets, bytes, controller->dump.n);
    of_reply_finish(reply, false);
}

static void
reply_some_flows(struct controller *controller, struct of_reply *reply)
{
    size_t end = MIN(controller->n_dumped + FLOWS_PER_TURN, controller->dump.n);
    for (size_t i = controller->n_dumped; i < end; i++) {
        const struct flow_entry *flow = controller->dump.items[i];
        if (flow->live) {
            struct of_flow_stats stats = {.counters = flow_counters(flow)};
            flow_describe(flow, &stats.flow);
            of_reply_add_flow_stats(reply, &stats);
        }
    }
    controller->n_dumped = end;

    bool more = end < controller->dump.n;
    of_reply_finish(reply, more);
    if (more) {
        controller_yield(controller);
    }
}

struct error *
handle_flow_stats(struct controller *controller, struct of_message *message)
{
    if (!controller->refreshed) {
        RETURN_IF_ERROR(start_dump(controller, message));
    }
    if (controller->wait == WAIT_NONE) {
        struct of_reply reply;
        controller_start_reply(controller, message, &reply);
        if (message->part == OF_PART_AGGREGATE) {
            reply_aggregate(controller, &reply);
        } else {
            reply_some_flows(controller, &reply);
        }
    }
    return NULL;
}
