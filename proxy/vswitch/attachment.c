/* Moving a virtual switch, and all that it holds, on and off a datapath. */
#include "proxy/vswitch/expiry.h"
#include "proxy/vswitch/extension.h"
#include "proxy/vswitch/groups.h"
#include "proxy/vswitch/meters.h"
#include "proxy/vswitch/port_settings.h"
#include "proxy/vswitch/ports.h"
#include "proxy/vswitch/presence.h"
#include "proxy/vswitch/saving.h"
#include "proxy/vswitch/tables.h"

static void
restore_fragments(struct vswitch *vswitch, struct transaction *transaction)
{
    if (!vswitch->drops_fragments) {
        return;
    }
    if (vswitch_capabilities(vswitch)->drops_fragments) {
        datapath_drop_fragments(vswitch->datapath, transaction, true);
    } else {
        vswitch_report_loss(vswitch, "the dropping of fragments",
                            error_new(0, "it is not supported here"));
        vswitch->drops_fragments = false;
    }
}

static void
restore_flow(struct flow_entry *flow, struct transaction *transaction,
             bool has_room)
{
    struct vswitch *vswitch = flow_vswitch(flow);
    if (expiry_is_overdue(flow)) {
        flow_drop(transaction, flow, OF_REMOVED_HARD);
        return;
    }
    struct error *error = has_room
                              ? flow_check_again(vswitch, flow->item.rule)
                              : error_new(0, "the limit on rules is reached");
    if (!error) {
        error = flow_install(transaction, flow);
    }
    if (!error && vswitch->quota.used > vswitch->quota.limit) {
        error = error_new(0, "the limit on device entries is reached");
    }
    if (error) {
        flow_drop(transaction, flow,
                  error->code == E_ACTION_BAD_OUT_GROUP ? OF_REMOVED_GROUP
                                                        : OF_REMOVED_DELETE);
        vswitch_report_loss(vswitch, "a rule", error);
    }
}

/* In order of arrival, so that it is the newest that no longer fit. */
static void
restore_flows(struct vswitch *vswitch, struct transaction *transaction)
{
    size_t n_before = vswitch->n_flows;
    size_t n_kept = 0;
    LIST_FOR_EACH (flow, struct flow_entry, node, &vswitch->flows) {
        if (!vswitch->lifted) {
            flow->origin.packets = flow->origin.bytes = 0;
            expiry_resume(flow);
        }
        size_t n = vswitch->n_flows;
        restore_flow(flow, transaction, n_kept < vswitch->slice->limits.rules);
        n_kept += vswitch->n_flows == n;
    }
    if (n_kept < n_before) {
        LOG_LIMITED(LOG_WARNING,
                    "%s: %zu of its %zu rules have timed out or no longer fit, "
                    "and are deleted",
                    vswitch->name, n_before - n_kept, n_before);
    }
}

/* What could not be done inside the caller's transaction. */
static void
finish_attaching(struct timer *timer)
{
    struct vswitch *vswitch = CONTAINER_OF(timer, struct vswitch, attached);
    flows_report_dropped(vswitch);
    extensions_configured(vswitch);
}

void
vswitch_attach(struct vswitch *vswitch, struct datapath *datapath,
               struct transaction *transaction)
{
    assert(!vswitch->datapath);
    vswitch->datapath = datapath;
    transaction->restores = true;

    /* Not yet as its client: controllers hear only of the net difference. */
    port_settings_restore(vswitch, transaction);
    datapath->client = &vswitch->client;
    tenant_ports_report_differences(vswitch);

    extensions_attach(vswitch, transaction);
    restore_fragments(vswitch, transaction);
    tenant_meters_restore(vswitch, transaction);
    tenant_groups_restore(vswitch, transaction);
    tables_restore(vswitch, transaction);
    restore_flows(vswitch, transaction);
    save_settings(vswitch);

    vswitch->lifted = false;
    timer_start(&vswitch->attached, 0, finish_attaching);
    presence_follow_datapath(vswitch);
}

void
vswitch_lift(struct vswitch *vswitch, struct transaction *transaction)
{
    struct datapath *datapath = vswitch->datapath;
    if (!datapath) {
        return;
    }
    tenant_ports_remember(vswitch);
    datapath->client = NULL;

    flows_lift(vswitch, transaction);
    tables_lift(vswitch, transaction);
    tenant_groups_lift(vswitch, transaction);
    tenant_meters_lift(vswitch, transaction);
    if (vswitch->drops_fragments) {
        datapath_drop_fragments(datapath, transaction, false);
    }
    extensions_detach(vswitch, transaction);

    vswitch->datapath = NULL;
    vswitch->lifted = true;
}

void
vswitch_detach(struct vswitch *vswitch, struct transaction *transaction)
{
    vswitch_lift(vswitch, transaction);
    if (!vswitch->lifted) {
        return;
    }
    vswitch->lifted = false;
    presence_stop(vswitch);
    changes_abandon(vswitch);
    expiry_stop(vswitch);
    flows_report_dropped(vswitch);
    timer_stop(&vswitch->attached);
    timer_stop(&vswitch->ports_added);
    VECTOR_FREE(&vswitch->former_ports);
}
