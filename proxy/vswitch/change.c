#include "proxy/vswitch/change.h"

#include "core/base/pool.h"
#include "proxy/vswitch/expiry.h"
#include "proxy/vswitch/saving.h"

/* How much of a request is kept for an error that comes later. */
#define MAX_QUOTE 1024

static bool
is_undoable(const struct change *change)
{
    return change->kind && change->kind->undo;
}

static void
refuse(const struct change *change, struct error *error)
{
    if (change->request_size) {
        struct of_message request = {
            .head = change->head,
            .type = change->type,
            .data = change->request,
            .size = change->request_size,
        };
        controller_refuse(change->vswitch, change->controller, &request, error);
    } else if (change->vswitch->datapath->up) {
        log_limited(&change->vswitch->refusals, LOG_WARNING, "%s: %s",
                    change->vswitch->name, error->reason);
    }
    error_free(error);
}

static void
finish(struct change *change)
{
    save_settings(change->vswitch);
    if (change->kind && change->kind->finish) {
        change->kind->finish(change);
    }
    saving_note_end(change);
    list_remove(&change->node);
    if (change->steps.n > 1) {
        VECTOR_FREE(&change->steps);
    }
}

static void
done(struct transaction *transaction)
{
    struct change *change =
        CONTAINER_OF(transaction, struct change, transaction);
    struct vswitch *vswitch = change->vswitch;
    if (!vswitch) {
        error_free(transaction->error);
        pool_free(change);
        return;
    }

    if (transaction->error && change->refused) {
        error_free(transaction->error);
    } else if (transaction->error) {
        refuse(change, transaction->error);
        if (is_undoable(change)) {
            /* A change too, so that the sender's barrier waits for it. */
            struct change *undoing =
                change_open(vswitch, change->controller, NULL, NULL);
            change->kind->undo(change, &undoing->transaction);
            change_submit(undoing, NULL);
        }
    }
    finish(change);

    if (change->weight) {
        window_return(&vswitch->window, change->weight, change->started,
                      vswitch_capabilities(vswitch)->shared);
    }
    if (is_undoable(change) && !--vswitch->n_undoable) {
        vswitch->draining = false;
    }
    pool_free(change);
    controllers_wake(vswitch);
    expiry_wake(vswitch);
}

struct change *
change_open(struct vswitch *vswitch, struct controller *controller,
            const struct of_message *request, const struct change_kind *kind)
{
    size_t quote = request ? MIN(request->size, MAX_QUOTE) : 0;
    struct change *change = pool_alloc(sizeof *change + quote);
    *change = (struct change){
        .transaction.done = done,
        .kind = kind,
        .vswitch = vswitch,
        .controller = controller,
        .entries_before = vswitch->quota.used,
        .started = time_now(),
        .request_size = quote,
    };
    if (request) {
        change->head = request->head;
        change->type = request->type;
        memcpy(change->request, request->data, quote);
    }

    list_push_back(controller ? &controller->changes
                              : &vswitch->unowned_changes,
                   &change->node);
    vswitch->n_undoable += is_undoable(change);
    return change;
}

struct change *
change_open_eviction(struct vswitch *vswitch, struct change *unsettled)
{
    if (unsettled) {
        transaction_fail(&unsettled->transaction,
                         error_new(E_FLOW_UNKNOWN, "the device refused it"));
    }
    return vswitch->datapath && !unsettled
               ? change_open(vswitch, NULL, NULL, &flow_deletion)
               : NULL;
}

/* Most changes have one step, which then needs no memory of its own. */
void
change_add_step(struct change *change, struct flow_step step)
{
    if (!change->steps.n) {
        change->only_step = step;
        change->steps.items = &change->only_step;
        change->steps.n = 1;
        return;
    }
    if (change->steps.n == 1) {
        change->steps.items = xmemdup(&change->only_step, sizeof step);
        change->steps.capacity = 1;
    }
    VECTOR_PUSH(&change->steps, step);
}

void
change_submit(struct change *change, struct error *error)
{
    struct vswitch *vswitch = change->vswitch;
    const struct quota *quota = &vswitch->quota;

    if (!error && is_undoable(change) && quota->used > quota->limit &&
        quota->used > change->entries_before) {
        error = error_new(E_FLOW_TABLE_FULL,
                          "it would take %zu device entries, and the limit is "
                          "%zu",
                          quota->used, quota->limit);
    }
    if (error) {
        change->refused = true;
        if (is_undoable(change)) {
            change->kind->undo(change, &change->transaction);
        }
        refuse(change, error);
    } else if (change->transaction.adds_shared_rule && is_undoable(change)) {
        vswitch->draining = true;
        datapath_refresh(vswitch->datapath, &change->transaction, 0);
    }

    if (transaction_commit(&change->transaction)) {
        change->weight = change->transaction.n_bytes + 1;
        window_take(&vswitch->window, change->weight);
    } else {
        done(&change->transaction);
    }
}

void
changes_orphan(struct controller *controller)
{
    for (struct list *node; (node = list_pop_front(&controller->changes));) {
        CONTAINER_OF(node, struct change, node)->controller = NULL;
        list_push_back(&controller->vswitch->unowned_changes, node);
    }
}

void
changes_abandon(struct vswitch *vswitch)
{
    LIST_FOR_EACH (change, struct change, node, &vswitch->unowned_changes) {
        finish(change);
        change->vswitch = NULL;
    }
    vswitch->n_undoable = 0;
    vswitch->draining = false;
    window_init(&vswitch->window);
}
