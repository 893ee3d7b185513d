#include "proxy/vswitch/ports.h"

#include <inttypes.h>

#include "core/openflow/port_messages.h"
#include "proxy/vswitch/change.h"
#include "proxy/vswitch/port_settings.h"
#include "proxy/vswitch/requests.h"
#include "proxy/vswitch/saving.h"

static struct port
as_seen(const struct vswitch *vswitch, struct port port)
{
    if (vswitch->muted_ports.n &&
        idmap_find(&vswitch->muted_ports, port.number)) {
        port.config |= PORT_NO_PACKET_IN;
    }
    return port;
}

bool
tenant_ports_is_muted(const struct vswitch *vswitch, uint32_t number)
{
    const struct port *port = datapath_find_port(vswitch->datapath, number);
    return port && as_seen(vswitch, *port).config & PORT_NO_PACKET_IN;
}

void
tenant_ports_list(const struct vswitch *vswitch, enum of_version version,
                  port_vector *ports)
{
    VECTOR_FOR_EACH (port, &vswitch->datapath->ports) {
        if (of_can_number_port(version, port->number)) {
            VECTOR_PUSH(ports, as_seen(vswitch, *port));
        }
    }
}

/* The subject of a port-mod's change. */
struct configuring {
    struct port port; /* As it was last seen. */
    unsigned mask;
    uint32_t advertise;
    struct port_mod old_settings;
};

static struct port_mod
overlay(struct port_mod settings, const struct port_mod *top, unsigned mask,
        bool advertise)
{
    settings.config = (settings.config & ~mask) | (top->config & mask);
    settings.mask = (settings.mask & ~mask) | (top->mask & mask);
    settings.advertise = advertise ? top->advertise : settings.advertise;
    return settings;
}

static void
finish_configuring(struct change *change)
{
    struct configuring *asked = change->subject;
    struct port_mod settings =
        port_settings_get(change->vswitch, asked->port.number);
    if (change->refused || change->transaction.error) {
        settings = overlay(settings, &asked->old_settings, asked->mask,
                           asked->advertise);
        port_settings_load(change->vswitch, &settings);
    }
    save_port(change->vswitch, &settings);
    free(asked);
}

static const struct change_kind port_configuring = {
    .finish = finish_configuring,
};

/* Whether all that is new about 'port' is what the controller has asked for.
 * Until 1.5, a switch does not report that back to it. */
static bool
is_own_doing(struct controller *controller, const struct port *port)
{
    bool own = false;
    LIST_FOR_EACH (change, struct change, node, &controller->changes) {
        struct configuring *asked = change->subject;
        if (change->kind == &port_configuring &&
            asked->port.number == port->number) {
            asked->port.config = (asked->port.config & ~asked->mask) |
                                 (port->config & asked->mask);
            own |= !memcmp(&asked->port, port, sizeof *port);
            asked->port = *port;
        }
    }
    return own;
}

void
tenant_ports_report(struct vswitch *vswitch, const struct port *port,
                    enum port_change change)
{
    struct port seen = as_seen(vswitch, *port);
    LIST_FOR_EACH (controller, struct controller, node, &vswitch->controllers) {
        if (!(change == PORT_MODIFIED && is_own_doing(controller, &seen)) &&
            controller_wants(controller, controller->async.port_status,
                             change) &&
            of_can_number_port(controller->version, port->number)) {
            of_put_port_status(controller_output(controller),
                               controller_head(controller), &seen, change);
        }
    }
    port_settings_follow(vswitch, port->number, change);
}

void
tenant_ports_remember(struct vswitch *vswitch)
{
    VECTOR_FOR_EACH (port, &vswitch->datapath->ports) {
        VECTOR_PUSH(&vswitch->former_ports, as_seen(vswitch, *port));
    }
}

void
tenant_ports_report_differences(struct vswitch *vswitch)
{
    const port_vector *former = &vswitch->former_ports;
    VECTOR_FOR_EACH (old, former) {
        if (!datapath_find_port(vswitch->datapath, old->number)) {
            tenant_ports_report(vswitch, old, PORT_REMOVED);
        }
    }
    size_t i = 0;
    VECTOR_FOR_EACH (port, &vswitch->datapath->ports) {
        while (i < former->n && former->items[i].number < port->number) {
            i++;
        }
        struct port seen = as_seen(vswitch, *port);
        if (i == former->n || former->items[i].number != port->number) {
            tenant_ports_report(vswitch, port, PORT_ADDED);
        } else if (memcmp(&former->items[i], &seen, sizeof seen) != 0) {
            tenant_ports_report(vswitch, port, PORT_MODIFIED);
        }
    }
    VECTOR_FREE(&vswitch->former_ports);
}

static struct error *
no_such_port(enum refusal refusal, uint32_t number)
{
    return error_new(refusal, "there is no port %" PRIu32, number);
}

struct error *
handle_port_mod(struct controller *controller, struct of_message *message)
{
    struct vswitch *vswitch = controller->vswitch;
    struct of_port_mod request;
    RETURN_IF_ERROR(of_get_port_mod(message, &request));

    struct port_mod mod = request.mod;
    const struct port *port = datapath_find_port(vswitch->datapath, mod.number);
    if (!port) {
        return no_such_port(E_PORT_BAD_PORT, mod.number);
    }
    if (memcmp(port->address, request.address, sizeof port->address) != 0) {
        return error_new(E_PORT_BAD_HW_ADDR,
                         "port %" PRIu32 " has another address", mod.number);
    }

    unsigned supported = vswitch_capabilities(vswitch)->port_config;
    unsigned changed_here =
        (mod.config ^ as_seen(vswitch, *port).config) & mod.mask & ~supported;
    if (changed_here & ~PORT_NO_PACKET_IN) {
        return error_new(E_PORT_BAD_CONFIG,
                         "port configuration %#x is not supported",
                         changed_here & ~PORT_NO_PACKET_IN);
    }

    struct change *change =
        change_open(vswitch, controller, message, &port_configuring);
    struct configuring asked = {as_seen(vswitch, *port), mod.mask,
                                mod.advertise,
                                port_settings_get(vswitch, mod.number)};
    change->subject = xmemdup(&asked, sizeof asked);

    struct port_mod settings =
        overlay(asked.old_settings, &mod, mod.mask, mod.advertise);
    port_settings_load(vswitch, &settings);
    change_submit(change,
                  port_settings_apply(vswitch, &change->transaction, &mod));
    return NULL;
}

struct error *
handle_port_list(struct controller *controller, struct of_message *message)
{
    if (controller_is_settled(controller)) {
        struct of_reply reply;
        controller_start_reply(controller, message, &reply);
        VECTOR_FOR_EACH (port, &controller->vswitch->datapath->ports) {
            struct port seen = as_seen(controller->vswitch, *port);
            of_reply_add_port(&reply, &seen);
        }
        of_reply_finish(&reply, false);
    }
    return NULL;
}

struct error *
handle_port_counters(struct controller *controller, struct of_message *message)
{
    struct datapath *datapath = controller->vswitch->datapath;
    uint32_t number;
    RETURN_IF_ERROR(of_get_port_counters_request(message, &number));
    if (!controller_has_refreshed(controller, REFRESH_PORT_COUNTERS)) {
        return NULL;
    }

    struct of_reply reply;
    controller_start_reply(controller, message, &reply);
    VECTOR_FOR_EACH (port, &datapath->ports) {
        if (number == PORT_ANY || number == port->number) {
            struct port_counters counters;
            datapath_get_port_counters(datapath, port->number, &counters);
            of_reply_add_port_counters(&reply, port->number, &counters);
        }
    }
    of_reply_finish(&reply, false);
    return NULL;
}

/* Leaves 'queues' empty while it waits. */
static struct error *
collect_queues(struct controller *controller, uint32_t number, unsigned what,
               queue_vector *queues)
{
    struct datapath *datapath = controller->vswitch->datapath;
    if (number != PORT_ANY && !datapath_find_port(datapath, number)) {
        return no_such_port(E_QUEUE_BAD_PORT, number);
    }
    if (datapath->capabilities.queues &&
        controller_has_refreshed(controller, what)) {
        VECTOR_FOR_EACH (port, &datapath->ports) {
            if (number == PORT_ANY || number == port->number) {
                datapath_get_queues(datapath, port->number, queues);
            }
        }
    }
    return NULL;
}

struct error *
handle_queue_counters(struct controller *controller, struct of_message *message)
{
    uint32_t number;
    uint32_t id;
    queue_vector queues = {0};
    RETURN_IF_ERROR(of_get_queue_request(message, &number, &id));
    RETURN_IF_ERROR(
        collect_queues(controller, number, REFRESH_QUEUE_COUNTERS, &queues));
    if (controller->wait != WAIT_NONE) {
        return NULL;
    }

    size_t n_kept = 0;
    VECTOR_FOR_EACH (queue, &queues) {
        if (id == QUEUE_ALL || id == queue->id) {
            queues.items[n_kept++] = *queue;
        }
    }
    queues.n = n_kept;
    if (!n_kept && id != QUEUE_ALL) {
        VECTOR_FREE(&queues);
        return error_new(E_QUEUE_BAD_QUEUE, "there is no queue %" PRIu32, id);
    }

    struct of_reply reply;
    controller_start_reply(controller, message, &reply);
    VECTOR_FOR_EACH (queue, &queues) {
        of_reply_add_queue(&reply, queue);
    }
    of_reply_finish(&reply, false);
    VECTOR_FREE(&queues);
    return NULL;
}

struct error *
handle_queue_config(struct controller *controller, struct of_message *message)
{
    uint32_t number;
    queue_vector queues = {0};
    RETURN_IF_ERROR(of_get_queue_config_request(message, &number));
    RETURN_IF_ERROR(
        collect_queues(controller, number, REFRESH_QUEUE_RATES, &queues));
    if (controller->wait == WAIT_NONE) {
        of_put_queue_config(controller_output(controller), message->head,
                            number, &queues);
    }
    VECTOR_FREE(&queues);
    return NULL;
}
