/* Statistics that need the counters of flows. There may be millions, so each
 * stage takes them a batch at a time: gathering, refreshing, and replying. */
#include "proxy/vswitch/requests.h"

#include "proxy/vswitch/selection.h"
#include "proxy/vswitch/tables.h"

#define FLOWS_PER_TURN 512

static void
gather_some(struct controller *controller,
            const struct of_flow_request *request)
{
    struct progress *progress = &controller->progress;
    size_t first = progress->flows.n;
    progress->gathered = selection_next(controller, request, &progress->flows);
    for (size_t i = first; i < progress->flows.n; i++) {
        origin_ref(&progress->flows.items[i]->origin);
    }
    if (!progress->gathered) {
        controller_pause(controller);
    }
}

static void
finish_refreshing(struct change *change)
{
    if (change->controller && change->transaction.refreshed_all_rules) {
        struct progress *progress = &change->controller->progress;
        progress->n_refreshed = progress->flows.n;
    }
}

static void
refresh_some(struct controller *controller)
{
    static const struct change_kind refreshing = {.finish = finish_refreshing};
    struct vswitch *vswitch = controller->vswitch;
    struct progress *progress = &controller->progress;
    struct change *change = change_open(vswitch, controller, NULL, &refreshing);
    change->transaction.n_rules_to_refresh =
        progress->flows.n - progress->n_refreshed;

    size_t end = MIN(progress->n_refreshed + FLOWS_PER_TURN, progress->flows.n);
    while (progress->n_refreshed < end) {
        struct flow_entry *flow =
            progress->flows.items[progress->n_refreshed++];
        if (flow->live && flow->item.rule->holder) {
            datapath_refresh_rule(&change->transaction, flow->item.rule);
        }
    }

    /* A layer may just have replaced a rule's entries. */
    change->transaction.wants_final_counts = true;
    datapath_refresh(vswitch->datapath, &change->transaction, 0);
    change_submit(change, NULL);

    if (!list_is_empty(&controller->changes)) {
        controller->wait = WAIT_OWN_CHANGES;
    } else if (progress->n_refreshed < progress->flows.n) {
        controller_pause(controller);
    }
}

/* Returns true once the request's flows are in 'controller->progress' with
 * their counters up to date, and until then waits. */
static bool
has_fresh_flows(struct controller *controller,
                const struct of_flow_request *request)
{
    struct progress *progress = &controller->progress;
    if (!progress->gathered && controller_is_settled(controller)) {
        gather_some(controller, request);
    }
    if (progress->gathered && progress->n_refreshed < progress->flows.n) {
        refresh_some(controller);
    }
    return controller->wait == WAIT_NONE;
}

/* A sum with an unknown in it is unknown. */
static void
add_count(uint64_t *sum, uint64_t count)
{
    *sum += MIN(count, COUNTER_UNKNOWN - *sum);
}

/* Lets go of the next batch, and lists it in 'reply' unless that is NULL.
 * Returns whether there are more. */
static bool
report_some(struct progress *progress, struct of_reply *reply)
{
    size_t end = MIN(progress->n_reported + FLOWS_PER_TURN, progress->flows.n);
    while (progress->n_reported < end) {
        struct flow_entry *flow = progress->flows.items[progress->n_reported++];
        add_count(&progress->packets, origin_known_packets(&flow->origin));
        add_count(&progress->bytes, origin_known_bytes(&flow->origin));
        if (reply && flow->live) {
            struct of_flow_stats stats;
            stats.counters = flow_counters(flow);
            flow_describe(flow, &stats.flow);
            of_reply_add_flow_stats(reply, &stats);
        }
        origin_unref(&flow->origin);
    }
    return end < progress->flows.n;
}

static bool
has_summed_flows(struct controller *controller,
                 const struct of_flow_request *request)
{
    if (has_fresh_flows(controller, request) &&
        report_some(&controller->progress, NULL)) {
        controller_pause(controller);
    }
    return controller->wait == WAIT_NONE;
}

bool
controller_has_refreshed_flows(struct controller *controller)
{
    static const struct of_flow_request all = {
        .table = TABLE_ALL,
        .filter = {0, PORT_ANY, GROUP_ANY},
    };
    return has_summed_flows(controller, &all);
}

struct error *
handle_flow_stats(struct controller *controller, struct of_message *message)
{
    struct progress *progress = &controller->progress;
    struct of_flow_request request;
    RETURN_IF_ERROR(of_get_flow_request(message, &request));
    if (!progress->gathered && request.table != TABLE_ALL &&
        !table_exists(controller->vswitch, request.table)) {
        return error_new(E_REQUEST_BAD_TABLE_ID, "there is no table %d",
                         request.table);
    }

    struct of_reply reply;
    if (message->part == OF_PART_AGGREGATE) {
        if (has_summed_flows(controller, &request)) {
            controller_start_reply(controller, message, &reply);
            of_reply_add_aggregate(&reply, progress->packets, progress->bytes,
                                   progress->flows.n);
            of_reply_finish(&reply, false);
        }
    } else if (has_fresh_flows(controller, &request)) {
        controller_start_reply(controller, message, &reply);
        bool more = report_some(progress, &reply);
        of_reply_finish(&reply, more);
        if (more) {
            controller_pause(controller);
        }
    }
    return NULL;
}
