#include "proxy/vswitch/presence.h"

#include "core/flow/inspect.h"
#include "proxy/vswitch/doors.h"
#include "proxy/vswitch/expiry.h"
#include "proxy/vswitch/extension.h"
#include "proxy/vswitch/groups.h"
#include "proxy/vswitch/meters.h"
#include "proxy/vswitch/tables.h"

/* Controllers are kept through a short outage of the device, since most wipe
 * the tables when they reconnect. After that they should know. */
#define OUTAGE_PATIENCE (10 * MS_PER_SECOND)

/* A device that is back may need far longer to be brought into line, and
 * controllers that start over would only add to that. */
#define CATCH_UP_PATIENCE (300 * MS_PER_SECOND)
#define CATCH_UP_INTERVAL MS_PER_SECOND

/* A controller that is back by then has not been away. */
#define AWAY_PATIENCE MS_PER_SECOND

/* After a restart it is not their fault, and they may have backed off. */
#define RETURN_PATIENCE (15 * MS_PER_SECOND)

static void
clear(struct vswitch *vswitch, struct transaction *transaction)
{
    flows_clear(vswitch, transaction);
    tenant_groups_clear(vswitch, transaction);
    tenant_meters_clear(vswitch, transaction);
    extensions_flush(vswitch, transaction);
}

static void
apply_away_policy(struct timer *timer)
{
    struct vswitch *vswitch = CONTAINER_OF(timer, struct vswitch, away);
    if (vswitch->n_undoable) {
        timer_start(timer, AWAY_PATIENCE, apply_away_policy);
        return;
    }

    bool flush = vswitch->slice->when_away == AWAY_FLUSH;
    if (vswitch->n_flows) {
        LOG_LIMITED(LOG_INFO, "%s: no controller, so %s", vswitch->name,
                    flush ? "its rules are deleted"
                          : "its packets are dropped");
    }
    struct change *change = change_open(vswitch, NULL, NULL, NULL);
    if (flush) {
        clear(vswitch, &change->transaction);
    } else {
        flows_suspend(vswitch, &change->transaction);
        extensions_follow_suspension(vswitch, &change->transaction);
    }
    change_submit(change, NULL);
}

static void
watch_absence(struct vswitch *vswitch)
{
    /* It is not the controller's fault while the device is down. */
    if (vswitch->n_controllers || !vswitch->datapath->up ||
        vswitch->awaits_controllers || vswitch->slice->when_away == AWAY_KEEP) {
        timer_stop(&vswitch->away);
    } else {
        timer_start(&vswitch->away, AWAY_PATIENCE, apply_away_policy);
    }
}

void
vswitch_controllers_changed(struct vswitch *vswitch,
                            struct transaction *transaction)
{
    /* One that needs no miss rules says nothing of those that do. */
    bool awaits_legacy =
        vswitch->serves_legacy && (vswitch->awaits_controllers ||
                                   timer_is_running(&vswitch->return_time));
    vswitch->serves_legacy = vswitch->n_legacy_controllers || awaits_legacy;
    vswitch->awaits_controllers &= !vswitch->n_controllers;
    if (vswitch->n_legacy_controllers) {
        timer_stop(&vswitch->return_time);
    }

    if (vswitch->suspended &&
        (vswitch->n_controllers || vswitch->slice->when_away != AWAY_DROP)) {
        flows_resume(vswitch, transaction);
        extensions_follow_suspension(vswitch, transaction);
    }
    tables_update_misses(vswitch, transaction);
    watch_absence(vswitch);
}

static void
set_reachable(struct vswitch *vswitch, bool reachable)
{
    doors_enable(vswitch, reachable);
    vswitch->reachable = reachable;
    if (!reachable) {
        vswitch->awaits_controllers |= vswitch->n_controllers > 0;
        timer_stop(&vswitch->return_time);
        LIST_FOR_EACH (controller, struct controller, node,
                       &vswitch->controllers) {
            controller_close(controller);
        }
    }
}

static bool
device_is_catching_up(struct datapath *datapath)
{
    while (datapath->lower) {
        datapath = datapath->lower;
    }
    const struct inspect_ops *ops = inspect_ops_of(datapath);
    return ops->is_catching_up && ops->is_catching_up(datapath);
}

static void
outage_lasts(struct timer *timer)
{
    struct vswitch *vswitch = CONTAINER_OF(timer, struct vswitch, outage);
    if (vswitch->n_controllers && vswitch->datapath &&
        device_is_catching_up(vswitch->datapath) &&
        time_now() - vswitch->outage_start < CATCH_UP_PATIENCE) {
        timer_start(timer, CATCH_UP_INTERVAL, outage_lasts);
        return;
    }
    if (vswitch->n_controllers) {
        log_write(LOG_WARNING,
                  "%s: dropping its controllers while the device is down",
                  vswitch->name);
    }
    set_reachable(vswitch, false);
}

static void
stop_awaiting(struct timer *timer)
{
    struct vswitch *vswitch = CONTAINER_OF(timer, struct vswitch, return_time);
    vswitch->awaits_controllers = false;
    struct change *change = change_open(vswitch, NULL, NULL, NULL);
    vswitch_controllers_changed(vswitch, &change->transaction);
    change_submit(change, NULL);
}

void
presence_follow_datapath(struct vswitch *vswitch)
{
    if (vswitch->datapath->up) {
        timer_stop(&vswitch->outage);
        if (!vswitch->reachable) {
            set_reachable(vswitch, true);
            if (vswitch->awaits_controllers) {
                timer_start(&vswitch->return_time, RETURN_PATIENCE,
                            stop_awaiting);
            }
        }
    } else if (vswitch->reachable && !timer_is_running(&vswitch->outage)) {
        vswitch->outage_start = time_now();
        timer_start(&vswitch->outage, OUTAGE_PATIENCE, outage_lasts);
    }
    expiry_wake(vswitch);
    watch_absence(vswitch);
}

void
presence_stop(struct vswitch *vswitch)
{
    set_reachable(vswitch, false);
    timer_stop(&vswitch->outage);
    timer_stop(&vswitch->away);
}

void
vswitch_dismiss(struct vswitch *vswitch)
{
    set_reachable(vswitch, false);
}
