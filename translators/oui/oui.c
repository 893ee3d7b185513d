#include "translators/oui/oui.h"

#include <inttypes.h>
#include <stdio.h>

#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/flow/layer.h"
#include "translators/access/access.h"

/* OpenFlow's default, so entries that the OUI boots with are overwritten, and
 * not removed from under its own connection. */
#define PRIORITY 0x8000

/* Each update may rewrite every flood in the network. */
#define UPDATES_PER_SECOND 2
#define UPDATE_BURST 16

struct user_port {
    struct rule *entries;
    bool shown;
};

struct oui {
    const struct oui_config *config;
    struct oui_owner *owner;
    struct datapath *network;
    struct datapath *device;
    struct datapath_client client;
    uint16_t vlan;

    struct rule *local_entries;
    struct transaction transaction;
    bool waiting; /* For that transaction. */
    bool ports_changed;
    struct timer timer;
    struct rate updates;
    struct user_port ports[]; /* By number, up to 'config->spacing'. */
};

/* The OUI's entries. */

/* A 'vlan_vid' that is negative is not matched. */
static struct error *
add_entry(struct oui *oui, uint32_t in_port, int vlan_vid,
          struct actions actions, struct rule **chain)
{
    struct rule_spec spec = {.priority = PRIORITY,
                             .instructions.apply = actions};
    match_set(&spec.match, FIELD_IN_PORT, in_port);
    if (vlan_vid >= 0) {
        match_set(&spec.match, FIELD_VLAN_VID, vlan_vid);
    }
    struct rule *rule = rule_new(&spec);
    struct error *error =
        capabilities_check_rule(&oui->device->capabilities, rule);
    rule_free(rule);
    return error ? error
                 : chain_add(chain, oui->device, &oui->transaction, &spec);
}

/* Its own traffic is all that goes untagged. */
static struct error *
add_local_entries(struct oui *oui)
{
    const struct oui_config *config = oui->config;
    struct action up = action_output(config->modem_port);
    struct action down = action_output(config->local_port);
    RETURN_IF_ERROR(add_entry(oui, config->local_port, -1,
                              (struct actions){&up, 1}, &oui->local_entries));
    return add_entry(oui, config->modem_port, 0, (struct actions){&down, 1},
                     &oui->local_entries);
}

static struct error *
add_user_entries(struct oui *oui, uint32_t port)
{
    const struct oui_config *config = oui->config;
    const struct action up[] = {
        action_push_vlan(ETH_TYPE_VLAN),
        action_set_field(FIELD_VLAN_VID, VLAN_PRESENT | port),
        action_output(config->modem_port),
    };
    const struct action down[] = {{.type = ACTION_POP_VLAN},
                                  action_output(port)};
    bool any_tag =
        config->customer_tags && oui->device->capabilities.stacks_vlans;
    struct rule **chain = &oui->ports[port].entries;
    RETURN_IF_ERROR(add_entry(oui, port, any_tag ? -1 : 0,
                              (struct actions){up, ARRAY_SIZE(up)}, chain));
    return add_entry(oui, config->modem_port, VLAN_PRESENT | (int)port,
                     (struct actions){down, ARRAY_SIZE(down)}, chain);
}

static const struct port *
find_user_port(const struct oui *oui, uint32_t number)
{
    const struct oui_config *config = oui->config;
    bool is_user = number != config->modem_port &&
                   number != config->local_port &&
                   datapath_find_port(oui->device, config->modem_port);
    return is_user ? datapath_find_port(oui->device, number) : NULL;
}

static struct error *
follow_ports(struct oui *oui)
{
    if (!datapath_find_port(oui->device, oui->config->modem_port)) {
        return error_new(0, "it has no port %" PRIu32 " to face its modem",
                         oui->config->modem_port);
    }
    if (!oui->local_entries &&
        datapath_find_port(oui->device, oui->config->local_port)) {
        RETURN_IF_ERROR(add_local_entries(oui));
    }
    for (uint32_t i = 1; i < oui->config->spacing; i++) {
        if (find_user_port(oui, i) && !oui->ports[i].entries) {
            RETURN_IF_ERROR(add_user_entries(oui, i));
        }
    }
    return NULL;
}

/* The network's ports. */

static size_t
list_specs(const struct oui_config *config, uint32_t modem,
           const uint8_t *states, struct tail_spec specs[OUI_MAX_SPACING])
{
    size_t n = 0;
    for (uint32_t i = 1; i < config->spacing; i++) {
        if (states[i] != USER_PORT_HIDDEN && i != config->modem_port &&
            i != config->local_port) {
            /* Its own name and address could be anything. */
            specs[n] = (struct tail_spec){
                .port = modem * config->spacing + i,
                .vlan = i,
                .link_down = states[i] != USER_PORT_UP,
            };
            snprintf(specs[n].name, PORT_NAME_SIZE, "oui%" PRIu32,
                     specs[n].port);
            n++;
        }
    }
    return n;
}

struct error *
oui_restore(const struct oui_config *config, struct datapath *network,
            struct transaction *transaction, uint16_t vlan,
            const uint8_t *states)
{
    struct tail_spec specs[OUI_MAX_SPACING];
    size_t n =
        list_specs(config, access_port_of_vlan(network, vlan), states, specs);
    return access_restore_branches(network, transaction, vlan, specs, n);
}

/* Without 'new_too', only those that are shown already. */
static struct error *
show_ports(struct oui *oui, bool new_too)
{
    uint8_t states[OUI_MAX_SPACING] = {0};
    for (uint32_t i = 1; i < oui->config->spacing; i++) {
        const struct port *port = find_user_port(oui, i);
        if (port && oui->ports[i].entries && (new_too || oui->ports[i].shown)) {
            states[i] = port->state & PORT_LINK_DOWN || port->config & PORT_DOWN
                            ? USER_PORT_DOWN
                            : USER_PORT_UP;
        }
    }
    struct tail_spec specs[OUI_MAX_SPACING];
    size_t n =
        list_specs(oui->config, access_port_of_vlan(oui->network, oui->vlan),
                   states, specs);
    RETURN_IF_ERROR(access_set_branches(oui->network, oui->vlan, specs, n));
    for (uint32_t i = 1; i < oui->config->spacing; i++) {
        oui->ports[i].shown = states[i] != USER_PORT_HIDDEN;
    }
    if (oui->owner) {
        oui->owner->ports_shown(oui->owner, states);
    }
    return NULL;
}

static void
report(const struct oui *oui, struct error *error)
{
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: its new ports are left out: %s",
                    oui->device->name, error->reason);
        error_free(error);
    }
}

/* Follows the OUI's answer. What cannot be shown is undone. */
static void
conclude(struct oui *oui)
{
    struct error *error = oui->transaction.error;
    oui->transaction = (struct transaction){0};
    if (!error) {
        error = show_ports(oui, true);
    }
    if (error) {
        report(oui, error);
        report(oui, show_ports(oui, false));
    }

    struct transaction *transaction =
        transaction_open_detached("clearing an OUI's port");
    for (uint32_t i = 1; i < oui->config->spacing; i++) {
        if (!oui->ports[i].shown) {
            chain_remove(&oui->ports[i].entries, transaction);
        }
    }
    transaction_commit_detached(transaction);
}

static void on_timer(struct timer *);

/* From a timer, since the device may be answering because it is going. */
static void
answered(struct transaction *transaction)
{
    struct oui *oui = CONTAINER_OF(transaction, struct oui, transaction);
    oui->waiting = false;
    timer_start(&oui->timer, 0, on_timer);
}

static void
update(struct oui *oui)
{
    oui->ports_changed = false;
    oui->transaction.done = answered;
    oui->transaction.error = follow_ports(oui);
    oui->waiting = transaction_commit(&oui->transaction);
    if (!oui->waiting) {
        answered(&oui->transaction);
    }
}

static void
on_timer(struct timer *timer)
{
    struct oui *oui = CONTAINER_OF(timer, struct oui, timer);
    if (oui->transaction.done) {
        conclude(oui);
    }
    if (!oui->ports_changed) {
        return;
    }
    if (rate_take(&oui->updates)) {
        update(oui);
    } else {
        timer_start(timer, rate_delay(&oui->updates), on_timer);
    }
}

/* The device's events. */

static void
state_changed(struct datapath_client *client, bool up)
{
    struct oui_owner *owner = CONTAINER_OF(client, struct oui, client)->owner;
    owner->state_changed(owner, up);
}

static void
port_changed(struct datapath_client *client, const struct port *port,
             enum port_change change)
{
    struct oui *oui = CONTAINER_OF(client, struct oui, client);
    oui->ports_changed = true;
    if (!oui->waiting && !timer_is_running(&oui->timer)) {
        timer_start(&oui->timer, 0, on_timer);
    }
}

/* None was asked for, and it could say anything. */
static void
ignore_packet(struct datapath_client *client, const struct packet_in *packet)
{
}

struct oui *
oui_new(const struct oui_config *config, struct datapath *network,
        uint16_t vlan, struct datapath *device, struct oui_owner *owner)
{
    struct oui *oui =
        xzalloc(sizeof *oui + config->spacing * sizeof *oui->ports);
    oui->config = config;
    oui->owner = owner;
    oui->network = network;
    oui->device = device;
    oui->vlan = vlan;
    oui->updates =
        (struct rate){.per_second = UPDATES_PER_SECOND, .burst = UPDATE_BURST};
    oui->client =
        (struct datapath_client){state_changed, port_changed, ignore_packet};
    device->client = &oui->client;
    update(oui);
    return oui;
}

void
oui_withdraw(struct datapath *network, uint16_t vlan)
{
    if (access_port_of_vlan(network, vlan)) {
        struct error *error = access_set_branches(network, vlan, NULL, 0);
        assert(!error); /* It adds nothing. */
    }
}

void
oui_free(struct oui *oui, struct transaction *transaction)
{
    if (!oui) {
        return;
    }
    assert(!oui->waiting);
    error_free(oui->transaction.error);
    timer_stop(&oui->timer);
    for (uint32_t i = 1; i < oui->config->spacing; i++) {
        chain_remove(&oui->ports[i].entries, transaction);
    }
    chain_remove(&oui->local_entries, transaction);
    oui->device->client = NULL;
    free(oui);
}
