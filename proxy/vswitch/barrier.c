#include "proxy/vswitch/barrier.h"

#include "core/store/shelf.h"
#include "proxy/vswitch/requests.h"
#include "proxy/vswitch/saving.h"

#define CATCH_UP_POLL_INTERVAL 50

static void
try_again(struct controller *controller)
{
    controller->wait = WAIT_NONE;
    connection_resume(controller->connection);
}

static void
on_timer(struct timer *timer)
{
    try_again(CONTAINER_OF(timer, struct controller, timer));
}

static void
poll_store(struct controller *controller)
{
    controller->wait = WAIT_TIMER;
    timer_start(&controller->timer, CATCH_UP_POLL_INTERVAL, on_timer);
}

static struct error *
unsaved(const struct error *cause)
{
    return error_new(E_REQUEST_EPERM,
                     "the changes before it are in force, but not stored: %s",
                     cause->reason);
}

static void
on_saved(void *controller_, const struct error *error)
{
    struct controller *controller = controller_;
    controller->has_unsaved = error != NULL;
    controller->save_failure = error ? unsaved(error) : NULL;
    try_again(controller);
}

/* Waits, unless the controller's changes are safe or cannot be made so. */
static struct error *
save(struct controller *controller)
{
    struct vswitch *vswitch = controller->vswitch;
    struct error *error = controller->save_failure;
    controller->save_failure = NULL;
    RETURN_IF_ERROR(error);

    const struct error *failure;
    if (!saving_flush(vswitch, &failure)) {
        if (failure) {
            return unsaved(failure);
        }
        poll_store(controller);
        return NULL;
    }

    /* Any of the backend's shelves will do, as it waits for them all. */
    if (!controller->shelf) {
        controller->shelf =
            shelf_open(vswitch->store, vswitch->backend->name, "");
    }
    controller->has_unsaved =
        shelf_sync(controller->shelf, on_saved, controller);
    if (controller->has_unsaved) {
        controller->wait = WAIT_SAVED;
    }
    return NULL;
}

struct error *
handle_barrier(struct controller *controller, struct of_message *message)
{
    if (controller_is_settled(controller) && controller->has_unsaved) {
        RETURN_IF_ERROR(save(controller));
    }
    if (controller->wait == WAIT_NONE) {
        of_put_empty(controller_output(controller), message->head,
                     OF_BARRIER_REPLY);
    }
    return NULL;
}

struct error *
barrier_await_room(struct controller *controller, const struct shelf *shelf)
{
    if (!shelf_is_congested(shelf)) {
        return NULL;
    }
    const struct error *trouble = store_trouble(controller->vswitch->store);
    if (trouble) {
        return error_new(E_FLOW_TABLE_FULL, "too much waits to be stored: %s",
                         trouble->reason);
    }
    poll_store(controller);
    return NULL;
}

void
barrier_cancel(struct controller *controller)
{
    shelf_close(controller->shelf);
    error_free(controller->save_failure);
}
