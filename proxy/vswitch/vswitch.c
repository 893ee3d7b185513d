#include "proxy/vswitch/state.h"

#include <inttypes.h>

#include "proxy/vswitch/expiry.h"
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
    VECTOR_FOR_EACH (endpoint, &vswitch->endpoints) {
        endpoint_enable(*endpoint, reachable);
    }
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
vswitch_attach(struct vswitch *vswitch, struct datapath *datapath)
{
    vswitch->datapath = datapath;
    datapath->client = &vswitch->client;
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
    idset_free(&vswitch->muted_ports);
    hmap_free(&vswitch->flow_index);
    vswitch->suspended = false;
    vswitch->drops_fragments = false;
    vswitch->datapath->client = NULL;
    vswitch->datapath = NULL;
}

static void
connected(void *owner, struct connection *connection)
{
    struct vswitch *vswitch = owner;
    if (vswitch->reachable) {
        controller_accept(vswitch, connection);
    } else {
        connection_close(connection);
    }
}

static struct error *
add_endpoint(struct vswitch *vswitch, const struct address *address,
             struct tls_context *tls)
{
    struct endpoint_options options = {
        .address = address,
        .tls = tls,
        .versions = vswitch->slice->versions,
        .name = vswitch->name,
        .connected = connected,
        .owner = vswitch,
    };
    struct endpoint *endpoint;
    RETURN_IF_ERROR(endpoint_open(&options, &endpoint));
    VECTOR_PUSH(&vswitch->endpoints, endpoint);
    return NULL;
}

/* A second's worth may come at once. */
static struct rate
rate_of(uint32_t per_second)
{
    return (struct rate){.per_second = per_second, .burst = per_second};
}

struct error *
vswitch_new(const struct switch_config *config, uint64_t dpid,
            struct tls_context *tls, struct vswitch **result)
{
    const struct slice_config *slice = config->slice;
    struct vswitch *vswitch = xmalloc(sizeof *vswitch);
    *vswitch = (struct vswitch){
        .slice = slice,
        .dpid = dpid,
        .name = xasprintf("slice %s, switch %#" PRIx64, slice->name, dpid),
        .client = {state_changed, port_changed, packet_in},
        .messages = rate_of(slice->limits.messages_per_second),
        .packet_ins = rate_of(slice->limits.packet_ins_per_second),
    };
    list_init(&vswitch->controllers);
    window_init(&vswitch->window);
    flows_init(vswitch);

    struct error *error =
        config->listen ? add_endpoint(vswitch, config->listen, tls) : NULL;
    for (size_t i = 0; i < slice->controllers.n && !error; i++) {
        error = add_endpoint(vswitch, &slice->controllers.items[i], tls);
    }
    if (error) {
        vswitch_free(vswitch);
        return error_prefix(error, "%s", config->place);
    }
    *result = vswitch;
    return NULL;
}

void
vswitch_free(struct vswitch *vswitch)
{
    if (vswitch) {
        assert(!vswitch->datapath);
        VECTOR_FOR_EACH (endpoint, &vswitch->endpoints) {
            endpoint_close(*endpoint);
        }
        VECTOR_FREE(&vswitch->endpoints);
        VECTOR_FREE(&vswitch->scratch);
        free(vswitch->name);
        free(vswitch);
    }
}
