#include "proxy/vswitch/expiry.h"

#define MIN_POLL_INTERVAL 500
#define POLLS_PER_TIMEOUT 8
#define MAX_BATCH 256

/* A device may count whole seconds. */
#define DEVICE_TOLERANCE MS_PER_SECOND

static int64_t
idle_time(const struct flow_entry *flow)
{
    return flow->origin.idle_timeout * MS_PER_SECOND;
}

static int64_t
hard_deadline(const struct flow_entry *flow)
{
    return flow->hard_timeout
               ? flow->created + flow->hard_timeout * MS_PER_SECOND
               : INT64_MAX;
}

bool
expiry_is_overdue(const struct flow_entry *flow)
{
    return time_now() >= hard_deadline(flow);
}

static void
finish_poll(struct change *change)
{
    struct vswitch *vswitch = change->vswitch;
    if (!vswitch->datapath) {
        VECTOR_FOR_EACH (step, &change->steps) {
            origin_unref(&step->flow->origin);
        }
        return;
    }
    bool trusted = vswitch->datapath->up && !change->transaction.error;
    struct change *deletion = change_open(vswitch, NULL, NULL, &flow_deletion);

    VECTOR_FOR_EACH (step, &change->steps) {
        struct flow_entry *flow = step->flow;
        if (flow->live) {
            if (trusted && change->started - flow->active >= idle_time(flow)) {
                flow_delete(deletion, flow, OF_REMOVED_IDLE);
            } else {
                expiry_schedule(flow);
            }
        }
        origin_unref(&flow->origin);
    }
    change_submit(deletion, NULL);
}

static bool
needs_poll(struct flow_entry *flow)
{
    if (!flow_vswitch(flow)->datapath->up) {
        return false;
    }
    if (flow->was_timed_by_device && !flow->origin.timed_by_device) {
        /* We cannot tell how long it had been idle before we took over. */
        flow->active = time_now();
    }
    flow->was_timed_by_device = flow->origin.timed_by_device;
    return flow->origin.idle_timeout && !flow->origin.timed_by_device;
}

static void
remove_overdue(struct vswitch *vswitch, const flow_vector *flows)
{
    struct change *deletion = change_open(vswitch, NULL, NULL, &flow_deletion);
    VECTOR_FOR_EACH (flow, flows) {
        if ((*flow)->live && expiry_is_overdue(*flow)) {
            flow_delete(deletion, *flow, OF_REMOVED_HARD);
        }
    }
    change_submit(deletion, NULL);
}

static void
poll_idle(struct vswitch *vswitch, const flow_vector *flows)
{
    static const struct change_kind poll = {.finish = finish_poll};
    struct change *change = NULL;

    VECTOR_FOR_EACH (each, flows) {
        struct flow_entry *flow = *each;
        if (!flow->live) {
            continue;
        }
        if (!needs_poll(flow)) {
            expiry_schedule(flow);
            continue;
        }
        change = change ? change : change_open(vswitch, NULL, NULL, &poll);
        origin_ref(&flow->origin);
        change_add_step(change, (struct flow_step){.flow = flow});
        if (flow->item.rule->holder) {
            datapath_refresh_rule(&change->transaction, flow->item.rule);
        }
    }
    if (change) {
        change_submit(change, NULL);
    }
}

static flow_vector
take_due_flows(struct vswitch *vswitch)
{
    flow_vector *due = &vswitch->due_flows;
    flow_vector batch = {0};
    while (batch.n < MAX_BATCH && vswitch->n_due_taken < due->n) {
        VECTOR_PUSH(&batch, due->items[vswitch->n_due_taken++]);
    }

    size_t n_left = due->n - vswitch->n_due_taken;
    if (!n_left) {
        VECTOR_FREE(due);
        vswitch->n_due_taken = 0;
    } else if (n_left < vswitch->n_due_taken) {
        memcpy(due->items, due->items + vswitch->n_due_taken,
               n_left * sizeof(struct flow_entry *));
        due->n = n_left;
        vswitch->n_due_taken = 0;
    }
    return batch;
}

static void
handle_due_flows(struct timer *timer)
{
    struct vswitch *vswitch = CONTAINER_OF(timer, struct vswitch, expiry);
    flow_vector flows = take_due_flows(vswitch);
    remove_overdue(vswitch, &flows);
    poll_idle(vswitch, &flows);
    flows_release(&flows);
    expiry_wake(vswitch);
}

void
expiry_wake(struct vswitch *vswitch)
{
    /* While the device is down, nothing goes to it, and no window opens. */
    if (vswitch->due_flows.n && !timer_is_running(&vswitch->expiry) &&
        (window_is_open(&vswitch->window) || !vswitch->datapath->up)) {
        timer_start(&vswitch->expiry, 0, handle_due_flows);
    }
}

static void
fall_due(struct timer *timer)
{
    struct flow_entry *flow = CONTAINER_OF(timer, struct flow_entry, timer);
    struct vswitch *vswitch = flow_vswitch(flow);

    origin_ref(&flow->origin);
    VECTOR_PUSH(&vswitch->due_flows, flow);
    expiry_wake(vswitch);
}

void
expiry_schedule(struct flow_entry *flow)
{
    int64_t now = time_now();
    int64_t deadline = hard_deadline(flow);
    if (flow->origin.idle_timeout) {
        int64_t interval =
            MAX(idle_time(flow) / POLLS_PER_TIMEOUT, MIN_POLL_INTERVAL);
        int64_t earliest_expiry = flow->active + idle_time(flow);

        if (flow->origin.timed_by_device) {
            /* Just to notice if it stops. */
            interval = idle_time(flow);
        } else if (earliest_expiry > now) {
            interval = MIN(interval, earliest_expiry - now);
        }
        deadline = MIN(deadline, now + interval);
    }
    if (deadline != INT64_MAX) {
        timer_start(&flow->timer, MAX(deadline - now, 0), fall_due);
    }
}

void
expiry_resume(struct flow_entry *flow)
{
    flow->was_timed_by_device = true;
    expiry_schedule(flow);
}

void
expiry_note_traffic(struct flow_entry *flow)
{
    if (flow->origin.timed_by_device) {
        flow->was_timed_by_device = true;
    } else {
        flow->active = time_now();
    }
}

void
expiry_from_below(struct origin *origin, enum expiry why)
{
    struct flow_entry *flow = CONTAINER_OF(origin, struct flow_entry, origin);
    struct vswitch *vswitch = flow_vswitch(flow);

    /* The device has not seen the packets that went through our own tables. */
    if (!flow->live ||
        (why == EXPIRY_IDLE &&
         time_now() - flow->active < idle_time(flow) - DEVICE_TOLERANCE)) {
        return;
    }
    struct change *deletion = change_open_eviction(
        vswitch, why == EXPIRY_EVICTED ? flow->unsettled : NULL);
    if (deletion) {
        flow_delete(deletion, flow,
                    why == EXPIRY_IDLE ? OF_REMOVED_IDLE : OF_REMOVED_DELETE);
        change_submit(deletion, NULL);
    }
}

void
expiry_stop(struct vswitch *vswitch)
{
    LIST_FOR_EACH (flow, struct flow_entry, node, &vswitch->flows) {
        timer_stop(&flow->timer);
    }
    timer_stop(&vswitch->expiry);
    while (vswitch->due_flows.n) {
        flow_vector flows = take_due_flows(vswitch);
        flows_release(&flows);
    }
}
