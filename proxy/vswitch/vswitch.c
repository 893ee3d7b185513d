#include "proxy/vswitch/state.h"

#include <inttypes.h>

#include "proxy/vswitch/doors.h"
#include "proxy/vswitch/expiry.h"
#include "proxy/vswitch/extension.h"
#include "proxy/vswitch/groups.h"
#include "proxy/vswitch/meters.h"
#include "proxy/vswitch/packets.h"
#include "proxy/vswitch/ports.h"
#include "proxy/vswitch/tables.h"

/* Controllers are kept through a short outage of the device, since most wipe
 * the tables when they reconnect. After that they should know. */
#define OUTAGE_PATIENCE (10 * MS_PER_SECOND)

/* A controller that is back by then has not been away. */
#define AWAY_PATIENCE MS_PER_SECOND

uint32_t
vswitch_allowed_actions(const struct vswitch *vswitch)
{
    static const uint32_t needs[N_ACTION_TYPES] = {
        [ACTION_LEGACY_SET_VLAN] =
            BIT(ACTION_PUSH_VLAN) | BIT(ACTION_SET_FIELD),
        [ACTION_LEGACY_STRIP_VLAN] = BIT(ACTION_POP_VLAN),
        [ACTION_LEGACY_SET_FIELD] = BIT(ACTION_SET_FIELD),
        [ACTION_LEGACY_ENQUEUE] = BIT(ACTION_SET_QUEUE),
    };
    uint32_t allowed = vswitch->slice->actions & STANDARD_ACTIONS;
    for (size_t type = ACTION_LEGACY_SET_VLAN; type < N_ACTION_TYPES; type++) {
        allowed |= needs[type] & ~allowed ? 0 : BIT(type);
    }
    return allowed;
}

struct error *
vswitch_check_actions(struct vswitch *vswitch, struct actions actions,
                      bool *unsettled)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type != ACTION_OUTPUT &&
            !(vswitch_allowed_actions(vswitch) & BIT(action->type))) {
            return error_new(E_ACTION_EPERM, "the slice may not use %s",
                             action_type_name(action->type));
        }
        if (action->type == ACTION_GROUP &&
            !tenant_groups_find(vswitch, action->group, unsettled)) {
            return error_new(E_ACTION_BAD_OUT_GROUP,
                             "there is no group %" PRIu32, action->group);
        }
    }
    return NULL;
}

void
vswitch_report_loss(struct vswitch *vswitch, const char *what,
                    struct error *error)
{
    log_limited(&vswitch->refusals, LOG_WARNING,
                "%s: %s could not be put back: %s", vswitch->name, what,
                error->reason);
    error_free(error);
}

static void
clear(struct vswitch *vswitch, struct transaction *transaction)
{
    flows_clear(vswitch, transaction);
    tenant_groups_clear(vswitch, transaction);
    tenant_meters_clear(vswitch, transaction);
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
    }
    change_submit(change, NULL);
}

static void
watch_absence(struct vswitch *vswitch)
{
    /* It is not the controller's fault while the device is down. */
    if (vswitch->n_controllers || !vswitch->datapath->up) {
        timer_stop(&vswitch->away);
    } else if (vswitch->slice->when_away != AWAY_KEEP) {
        timer_start(&vswitch->away, AWAY_PATIENCE, apply_away_policy);
    }
}

void
vswitch_controllers_changed(struct vswitch *vswitch,
                            struct transaction *transaction)
{
    if (vswitch->n_controllers && vswitch->suspended) {
        flows_resume(vswitch, transaction);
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
        LIST_FOR_EACH (controller, struct controller, node,
                       &vswitch->controllers) {
            controller_close(controller);
        }
    }
}

static void
outage_lasts(struct timer *timer)
{
    struct vswitch *vswitch = CONTAINER_OF(timer, struct vswitch, outage);
    if (vswitch->n_controllers) {
        log_write(LOG_WARNING,
                  "%s: dropping its controllers while the device is down",
                  vswitch->name);
    }
    set_reachable(vswitch, false);
}

static void
state_changed(struct datapath_client *client, bool up)
{
    struct vswitch *vswitch = CONTAINER_OF(client, struct vswitch, client);
    if (up) {
        timer_stop(&vswitch->outage);
        set_reachable(vswitch, true);
    } else {
        timer_start(&vswitch->outage, OUTAGE_PATIENCE, outage_lasts);
        expiry_wake(vswitch);
    }
    watch_absence(vswitch);
}

static void
port_changed(struct datapath_client *client, const struct port *port,
             enum port_change change)
{
    tenant_ports_report(CONTAINER_OF(client, struct vswitch, client), port,
                        change);
}

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    tenant_packets_deliver(CONTAINER_OF(client, struct vswitch, client),
                           packet);
}

void
vswitch_attach(struct vswitch *vswitch, struct datapath *datapath,
               struct transaction *transaction)
{
    vswitch->datapath = datapath;
    datapath->client = &vswitch->client;
    VECTOR_FOR_EACH (extension, &vswitch->extensions) {
        if ((*extension)->class->attach) {
            (*extension)->class->attach(*extension, transaction);
        }
    }
    if (datapath->up) {
        state_changed(&vswitch->client, true);
    }
}

void
vswitch_detach(struct vswitch *vswitch, struct transaction *transaction)
{
    if (!vswitch->datapath) {
        return;
    }
    assert(!vswitch->window.used);
    set_reachable(vswitch, false);
    timer_stop(&vswitch->outage);
    timer_stop(&vswitch->away);
    expiry_stop(vswitch);

    clear(vswitch, transaction);
    tables_free(vswitch, transaction);
    VECTOR_FOR_EACH (extension, &vswitch->extensions) {
        if ((*extension)->class->detach) {
            (*extension)->class->detach(*extension, transaction);
        }
    }
    idset_free(&vswitch->muted_ports);
    hmap_free(&vswitch->flow_index);
    vswitch->suspended = false;
    vswitch->drops_fragments = false;
    vswitch->datapath->client = NULL;
    vswitch->datapath = NULL;
}

/* A second's worth may come at once. */
static struct rate
rate_of(uint32_t per_second)
{
    return (struct rate){.per_second = per_second, .burst = per_second};
}

static void
take_options(struct vswitch *vswitch, const struct vswitch_options *options)
{
    vswitch->config = options->config;
    vswitch->slice = options->config->slice;
    vswitch->backend = options->backend;
    vswitch->tls = options->tls;

    const struct limits *limits = &vswitch->slice->limits;
    vswitch->quota.limit = limits->entries;
    if (vswitch->messages.per_second != limits->messages_per_second) {
        vswitch->messages = rate_of(limits->messages_per_second);
    }
    if (vswitch->packet_ins.per_second != limits->packet_ins_per_second) {
        vswitch->packet_ins = rate_of(limits->packet_ins_per_second);
    }
}

void
vswitch_configure(struct vswitch *vswitch,
                  const struct vswitch_options *options)
{
    take_options(vswitch, options);
    doors_narrow(vswitch);
}

struct error *
vswitch_finish_configuring(struct vswitch *vswitch)
{
    if (vswitch->datapath) {
        struct change *change = change_open(vswitch, NULL, NULL, NULL);
        vswitch_controllers_changed(vswitch, &change->transaction);
        change_submit(change, NULL);
        VECTOR_FOR_EACH (extension, &vswitch->extensions) {
            if ((*extension)->class->configured) {
                (*extension)->class->configured(*extension);
            }
        }
    }
    return error_prefix(doors_open(vswitch), "%s", vswitch->config->place);
}

struct error *
vswitch_new(const struct vswitch_options *options, struct vswitch **result)
{
    struct vswitch *vswitch = xmalloc(sizeof *vswitch);
    *vswitch = (struct vswitch){
        .store = options->store,
        .dpid = options->dpid,
        .name = xasprintf("slice %s, switch %#" PRIx64,
                          options->config->slice->name, options->dpid),
        .client = {state_changed, port_changed, packet_in},
    };
    take_options(vswitch, options);
    list_init(&vswitch->controllers);
    window_init(&vswitch->window);
    flows_init(vswitch);
    extensions_create(vswitch, options->extensions);

    struct error *error = vswitch_finish_configuring(vswitch);
    if (error) {
        vswitch_free(vswitch);
        return error;
    }
    *result = vswitch;
    return NULL;
}

void
vswitch_free(struct vswitch *vswitch)
{
    if (vswitch) {
        assert(!vswitch->datapath);
        extensions_destroy(vswitch);
        doors_close(vswitch);
        VECTOR_FREE(&vswitch->scratch);
        free(vswitch->name);
        free(vswitch);
    }
}
