#include "proxy/vswitch/controller.h"

#include "proxy/vswitch/barrier.h"
#include "proxy/vswitch/change.h"
#include "proxy/vswitch/flows.h"
#include "proxy/vswitch/refusals.h"
#include "proxy/vswitch/requests.h"
#include "proxy/vswitch/saving.h"

#define MAX_CONTROLLERS 64
#define DEFAULT_MISS_SEND_LEN 128

/* Events that may not be dropped, such as flow-removed, can pile up this far,
 * for one controller and for all of a slice's together. */
#define MAX_BACKLOG ((size_t)256 << 20)

void
controller_start_reply(struct controller *controller,
                       const struct of_message *request, struct of_reply *reply)
{
    of_reply_start(reply, controller_output(controller), request->head,
                   request->part);
}

void
controller_refuse(struct vswitch *vswitch, struct controller *controller,
                  const struct of_message *request, const struct error *error)
{
    log_limited(&vswitch->refusals, LOG_INFO, "%s: %s refused: %s",
                vswitch->name, of_type_name(request->type), error->reason);
    refusals_record(vswitch,
                    controller ? connection_name(controller->connection) : NULL,
                    request, error);
    if (controller) {
        controller->was_refused = true;
        of_put_error(controller_output(controller), request->head,
                     error->code ? error->code : E_REQUEST_EPERM, request->data,
                     request->size);
    }
}

static bool
wait_is_over(const struct controller *controller)
{
    const struct vswitch *vswitch = controller->vswitch;
    switch (controller->wait) {
    case WAIT_OWN_CHANGES:
        return list_is_empty(&controller->changes);
    case WAIT_DRAINED:
        return !vswitch->draining;
    case WAIT_WINDOW:
        return window_is_open(&vswitch->window);
    case WAIT_OUTPUT:
        return !connection_is_congested(controller->connection);
    case WAIT_STORE:
        return !saving_is_congested(vswitch);
    default:
        return false;
    }
}

static void
resume(struct controller *controller)
{
    controller->wait = WAIT_NONE;
    connection_resume(controller->connection);
}

void
controllers_wake(struct vswitch *vswitch)
{
    LIST_FOR_EACH (controller, struct controller, node, &vswitch->controllers) {
        if (wait_is_over(controller)) {
            resume(controller);
        }
    }
}

static void
on_timer(struct timer *timer)
{
    resume(CONTAINER_OF(timer, struct controller, timer));
}

static void
wait_for_time(struct controller *controller, int64_t delay)
{
    controller->wait = WAIT_TIMER;
    timer_start(&controller->timer, delay, on_timer);
}

void
controller_pause(struct controller *controller)
{
    wait_for_time(controller, 0);
}

/* Asks the device for its answers now, and not when it suits the backend. */
static void
hurry(struct vswitch *vswitch)
{
    struct transaction *transaction = transaction_open_detached("a barrier");
    datapath_refresh(vswitch->datapath, transaction, 0);
    transaction_commit_detached(transaction);
}

bool
controller_is_settled(struct controller *controller)
{
    if (list_is_empty(&controller->changes)) {
        return true;
    }
    hurry(controller->vswitch);
    controller->wait = WAIT_OWN_CHANGES;
    return false;
}

void
controller_refresh(struct controller *controller, unsigned what,
                   const rule_set *rules)
{
    struct vswitch *vswitch = controller->vswitch;
    struct change *change = change_open(vswitch, controller, NULL, NULL);
    VECTOR_FOR_EACH (rule, rules) {
        if (*rule && (*rule)->holder) {
            datapath_refresh_rule(&change->transaction, *rule);
        }
    }
    datapath_refresh(vswitch->datapath, &change->transaction, what);
    change_submit(change, NULL);

    controller->progress.refreshed = true;
    if (!list_is_empty(&controller->changes)) {
        controller->wait = WAIT_OWN_CHANGES;
    }
}

bool
controller_has_refreshed(struct controller *controller, unsigned what)
{
    if (!controller->progress.refreshed) {
        controller_refresh(controller, what, &(rule_set){0});
    }
    return controller->wait == WAIT_NONE;
}

void
controller_wait_for_drain(struct controller *controller)
{
    struct vswitch *vswitch = controller->vswitch;
    assert(vswitch->n_undoable);
    vswitch->draining = true;
    controller->wait = WAIT_DRAINED;
    hurry(vswitch);
}

/* Returns false, having started a wait, if the request has to hold back. */
static bool
admit(struct controller *controller, bool changes_switch)
{
    struct vswitch *vswitch = controller->vswitch;

    /* A change gets no reply unless it fails, and a controller that is busy
     * writing changes may not read until it has finished. */
    bool may_reply = !changes_switch || controller->was_refused;
    controller->was_refused &= connection_is_congested(controller->connection);

    if (may_reply && connection_is_congested(controller->connection)) {
        controller->wait = WAIT_OUTPUT;
    } else if (changes_switch && vswitch->draining) {
        controller->wait = WAIT_DRAINED;
    } else if (changes_switch && saving_is_congested(vswitch)) {
        controller->wait = WAIT_STORE;
    } else if (changes_switch && !window_is_open(&vswitch->window)) {
        controller->wait = WAIT_WINDOW;
        hurry(vswitch);
    } else if (!controller->progress.charged &&
               !rate_take(&vswitch->messages)) {
        wait_for_time(controller, rate_delay(&vswitch->messages));
    } else {
        controller->progress.charged = true;
        return true;
    }
    return false;
}

static void
finish_message(struct controller *controller)
{
    struct progress *progress = &controller->progress;
    for (size_t i = progress->n_reported; i < progress->flows.n; i++) {
        origin_unref(&progress->flows.items[i]->origin);
    }
    if (progress->flows.items) {
        VECTOR_FREE(&progress->flows);
    }
    *progress = (struct progress){0};
}

static enum message_outcome
received(struct connection_handler *handler, struct of_message *message)
{
    struct controller *controller =
        CONTAINER_OF(handler, struct controller, handler);

    /* What it first asks may depend on what its arrival set off. */
    if (!controller->started) {
        if (!controller_is_settled(controller)) {
            return MESSAGE_LATER;
        }
        controller->started = true;
    }
    if (admit(controller,
              request_changes_switch(controller->vswitch, message))) {
        struct error *error = request_handle(controller, message);
        if (error) {
            controller_refuse(controller->vswitch, controller, message, error);
            error_free(error);
        }
    }
    if (controller->wait != WAIT_NONE) {
        return MESSAGE_LATER;
    }
    finish_message(controller);
    return MESSAGE_DONE;
}

static void
drained(struct connection_handler *handler)
{
    controllers_wake(
        CONTAINER_OF(handler, struct controller, handler)->vswitch);
}

static void
controller_free(struct controller *controller)
{
    struct vswitch *vswitch = controller->vswitch;
    list_remove(&controller->node);
    vswitch->n_controllers--;
    vswitch->n_legacy_controllers -= controller->version < OF_13;

    changes_orphan(controller);
    barrier_cancel(controller);
    timer_stop(&controller->timer);
    finish_message(controller);
    VECTOR_FREE(&controller->features);
    free(controller);
}

/* 'arrived' is the controller, or NULL if it left. */
static void
announce(struct vswitch *vswitch, struct controller *arrived)
{
    struct change *change = change_open(vswitch, arrived, NULL, NULL);
    vswitch_controllers_changed(vswitch, &change->transaction);
    change_submit(change, NULL);
}

static void
closed(struct connection_handler *handler, const char *why)
{
    struct controller *controller =
        CONTAINER_OF(handler, struct controller, handler);
    struct vswitch *vswitch = controller->vswitch;
    LOG_LIMITED(LOG_INFO, "%s: controller at %s left: %s", vswitch->name,
                connection_name(controller->connection), why);
    controller_free(controller);
    announce(vswitch, NULL);
}

void
controller_close(struct controller *controller)
{
    connection_close(controller->connection);
    controller_free(controller);
}

static struct error *
check_newcomer(const struct vswitch *vswitch,
               const struct connection *connection)
{
    const char *name = vswitch->slice->certificate_name;
    if (name && !connection_peer_is(connection, name)) {
        return error_new(0, "it has no certificate for \"%s\"", name);
    }
    if (vswitch->n_controllers >= MAX_CONTROLLERS) {
        return error_new(0, "there are %d already", MAX_CONTROLLERS);
    }
    return NULL;
}

void
controller_accept(struct vswitch *vswitch, const struct door *door,
                  struct connection *connection)
{
    struct error *error = check_newcomer(vswitch, connection);
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: controller at %s turned away: %s",
                    vswitch->name, connection_name(connection), error->reason);
        error_free(error);
        connection_close(connection);
        return;
    }

    uint32_t all_port_changes = low_bits(PORT_MODIFIED + 1);
    struct controller *controller = xmalloc(sizeof *controller);
    *controller = (struct controller){
        .vswitch = vswitch,
        .door = door,
        .connection = connection,
        .handler = {received, closed, drained, .max_backlog = MAX_BACKLOG,
                    .takes_unknown = true},
        .version = connection_version(connection),
        .role = OF_ROLE_EQUAL,
        .async.packet_in = {BIT(PACKET_IN_MISS) | BIT(PACKET_IN_ACTION)},
        .async.port_status = {all_port_changes, all_port_changes},
        .async.flow_removed = {low_bits(OF_REMOVED_GROUP + 1)},
        .miss_send_len = DEFAULT_MISS_SEND_LEN,
    };
    list_init(&controller->changes);
    list_push_back(&vswitch->controllers, &controller->node);
    vswitch->n_controllers++;
    vswitch->n_legacy_controllers += controller->version < OF_13;
    connection_set_handler(connection, &controller->handler);
    connection_share_backlog(connection, vswitch->slice->name, MAX_BACKLOG);

    LOG_LIMITED(LOG_INFO, "%s: controller at %s connected with OpenFlow %s",
                vswitch->name, connection_name(connection),
                of_version_name(controller->version));
    announce(vswitch, controller);
}
