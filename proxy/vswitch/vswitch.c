#include "proxy/vswitch/state.h"

#include <inttypes.h>

#include "proxy/vswitch/doors.h"
#include "proxy/vswitch/extension.h"
#include "proxy/vswitch/groups.h"
#include "proxy/vswitch/meters.h"
#include "proxy/vswitch/packets.h"
#include "proxy/vswitch/port_settings.h"
#include "proxy/vswitch/ports.h"
#include "proxy/vswitch/presence.h"
#include "proxy/vswitch/saving.h"
#include "proxy/vswitch/tables.h"

uint32_t
vswitch_allowed_actions(const struct vswitch *vswitch)
{
    static const uint32_t needs[N_ACTION_TYPES] = {
        [ACTION_LEGACY_SET_VLAN] =
            BIT(ACTION_PUSH_VLAN) | BIT(ACTION_SET_FIELD),
        [ACTION_LEGACY_STRIP_VLAN] = BIT(ACTION_POP_VLAN),
        [ACTION_LEGACY_SET_FIELD] = BIT(ACTION_SET_FIELD),
        [ACTION_LEGACY_ENQUEUE] = BIT(ACTION_SET_QUEUE),
        [ACTION_PUSH_LABEL] = BIT(ACTION_PUSH_MPLS) | BIT(ACTION_SET_FIELD),
        [ACTION_POP_LABEL] = BIT(ACTION_POP_MPLS),
        [ACTION_SET_LABEL] = BIT(ACTION_SET_FIELD),
        [ACTION_SET_EXP] = BIT(ACTION_SET_FIELD),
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

struct origin *
vswitch_new_origin(struct vswitch *vswitch, const struct origin_owner *owner)
{
    struct origin *origin = xmalloc(sizeof *origin);
    origin_init(origin, owner);
    vswitch->n_refs++;
    return origin;
}

static void
state_changed(struct datapath_client *client, bool up)
{
    presence_follow_datapath(CONTAINER_OF(client, struct vswitch, client));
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
    extensions_create(vswitch, options->extensions);
}

struct error *
vswitch_finish_configuring(struct vswitch *vswitch)
{
    if (vswitch->datapath) {
        struct change *change = change_open(vswitch, NULL, NULL, NULL);
        extensions_attach(vswitch, &change->transaction);
        vswitch_controllers_changed(vswitch, &change->transaction);
        change_submit(change, NULL);
        extensions_configured(vswitch);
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
        .n_refs = 1,
        .name = xasprintf("slice %s, switch %#" PRIx64,
                          options->config->slice->name, options->dpid),
        .client = {state_changed, port_changed, packet_in},
    };
    take_options(vswitch, options);
    list_init(&vswitch->controllers);
    window_init(&vswitch->window);
    list_init(&vswitch->unowned_changes);
    flows_init(vswitch);
    tenant_groups_init(vswitch);
    tenant_meters_init(vswitch);

    struct error *error = saving_start(vswitch);
    if (!error) {
        extensions_create(vswitch, options->extensions);
        error = vswitch_finish_configuring(vswitch);
    }
    if (error) {
        vswitch_free(vswitch);
        return error;
    }
    *result = vswitch;
    return NULL;
}

void
vswitch_unref(struct vswitch *vswitch)
{
    if (!--vswitch->n_refs) {
        free(vswitch);
    }
}

void
vswitch_free(struct vswitch *vswitch)
{
    if (vswitch) {
        assert(!vswitch->datapath && !vswitch->lifted);
        saving_stop(vswitch);
        doors_close(vswitch);
        flows_free(vswitch);
        tenant_groups_free(vswitch);
        tenant_meters_free(vswitch);
        tables_free(vswitch);
        port_settings_free(vswitch);
        extensions_destroy(vswitch);
        VECTOR_FREE(&vswitch->scratch);
        free(vswitch->name);
        vswitch->freed = true;
        vswitch_unref(vswitch);
    }
}
