#include "backends/docsis/ouis.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <stdio.h>

#include "backends/docsis/inband.h"
#include "backends/openflow/openflow.h"
#include "backends/openflow/switchboard.h"
#include "core/base/idmap.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "translators/access/access.h"
#include "translators/oui/oui.h"

#define HANDSHAKE_TIME (30 * MS_PER_SECOND)

struct ouis {
    const struct backend_config *config;
    struct switchboard_owner switchboard_owner;
    struct backend_services services;
    struct hmap sites;

    /* NULL while detached. */
    struct datapath *network;
    struct inband *inband;
};

/* What is behind one modem. */
struct site {
    struct id_node node; /* By VLAN. */
    struct ouis *ouis;
    struct backend_config config;
    struct backend *backend;
    struct backend_watcher watcher;
    struct oui *oui; /* NULL until the switch is described. */
    struct oui_owner owner;
    struct timer patience; /* Runs while the switch is not up. */
};

static void
site_free(struct site *site)
{
    if (site->backend) {
        openflow_backend.close(site->backend);
    }
    timer_stop(&site->patience); /* Closing may have started it. */
    inband_lock(site->ouis->inband, site->node.id, false);
    hmap_remove(&site->ouis->sites, &site->node.node);
    free(site->config.name);
    free(site);
}

static void
give_up(struct timer *timer)
{
    struct site *site = CONTAINER_OF(timer, struct site, patience);
    LOG_LIMITED(LOG_WARNING, "%s is gone, and its ports with it",
                site->config.name);
    site_free(site);
}

static void
state_changed(struct oui_owner *owner, bool up)
{
    struct site *site = CONTAINER_OF(owner, struct site, owner);
    inband_lock(site->ouis->inband, site->node.id, up);
    if (up) {
        timer_stop(&site->patience);
    } else {
        timer_start(&site->patience,
                    site->ouis->config->docsis->ouis->keep_time, give_up);
    }
}

static void
described(struct backend_watcher *watcher, struct datapath *device)
{
    struct site *site = CONTAINER_OF(watcher, struct site, watcher);
    site->oui = oui_new(site->ouis->config->docsis->ouis, site->ouis->network,
                        site->node.id, device, &site->owner);
}

/* The OUI's device is in no transaction but its own, so this one is safe even
 * while the network is being taken down in another. */
static void
withdrawn(struct backend_watcher *watcher)
{
    struct site *site = CONTAINER_OF(watcher, struct site, watcher);
    if (site->ouis->network) {
        oui_withdraw(site->oui);
    }
    struct transaction *transaction =
        transaction_open_detached("letting an OUI go");
    oui_free(site->oui, transaction);
    transaction_commit_detached(transaction);
    site->oui = NULL;
}

/* The switchboard's questions. A switch's id there is its modem's VLAN. */

static bool
identify(struct switchboard_owner *owner, const struct connection *connection,
         uint64_t *vlan)
{
    struct ouis *ouis = CONTAINER_OF(owner, struct ouis, switchboard_owner);
    char host[INET_ADDRSTRLEN];
    struct in_addr peer;
    if (!ouis->network ||
        sscanf(connection_name(connection), "tcp:%15[0-9.]:", host) != 1 ||
        inet_pton(AF_INET, host, &peer) != 1) {
        return false;
    }
    *vlan = inband_find_vlan(ouis->inband, ntohl(peer.s_addr));
    return *vlan;
}

static void
add_site(struct switchboard_owner *owner, uint64_t vlan)
{
    struct ouis *ouis = CONTAINER_OF(owner, struct ouis, switchboard_owner);
    uint32_t modem =
        ouis->network ? access_port_of_vlan(ouis->network, vlan) : 0;
    if (!modem) {
        return;
    }

    struct site *site = xzalloc(sizeof *site);
    site->ouis = ouis;
    site->watcher = (struct backend_watcher){described, withdrawn};
    site->owner.state_changed = state_changed;
    site->config = (struct backend_config){
        .name = xasprintf("%s/oui%" PRIu32, ouis->config->name, modem),
        .type = BACKEND_OPENFLOW,
        .openflow = {.dpid = vlan,
                     .max_tables = 1,
                     .versions = OF_ALL_VERSIONS,
                     .stacks_vlans = -1,
                     .untrusted = true},
    };
    idmap_insert(&ouis->sites, &site->node, vlan);
    timer_start(&site->patience, HANDSHAKE_TIME, give_up);

    struct error *error = openflow_backend.open(&site->config, &ouis->services,
                                                &site->watcher, &site->backend);
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: %s", site->config.name, error->reason);
        error_free(error);
        site_free(site);
    }
}

/* The network's events. */

void
ouis_receive(struct ouis *ouis, const struct packet_in *packet, uint16_t vlan)
{
    if (vlan) {
        inband_from_modem(ouis->inband, vlan, packet);
    } else if (packet->in_port == ouis->config->docsis->ouis->proxy_port) {
        inband_from_proxy(ouis->inband, packet);
    }
}

void
ouis_forget_modem(struct ouis *ouis, uint16_t vlan)
{
    struct site *site = IDMAP_FIND(&ouis->sites, vlan, struct site, node);
    if (site) {
        site_free(site);
    }
    inband_forget(ouis->inband, vlan);
}

struct error *
ouis_attach(struct ouis *ouis, struct datapath *network,
            struct transaction *transaction)
{
    RETURN_IF_ERROR(
        inband_new(ouis->config, network, transaction, &ouis->inband));
    ouis->network = network;
    return NULL;
}

void
ouis_detach(struct ouis *ouis, struct transaction *transaction)
{
    ouis->network = NULL;
    HMAP_FOR_EACH (site, struct site, node.node, &ouis->sites) {
        site_free(site);
    }
    inband_free(ouis->inband, transaction);
    ouis->inband = NULL;
}

struct error *
ouis_open(const struct backend_config *config, struct ouis **result)
{
    struct ouis *ouis = xzalloc(sizeof *ouis);
    ouis->config = config;
    ouis->switchboard_owner = (struct switchboard_owner){add_site, identify};
    ouis->services.switchboard =
        switchboard_new(NULL, &ouis->switchboard_owner);

    struct error *error = switchboard_listen(ouis->services.switchboard,
                                             config->docsis->ouis->listen);
    if (error) {
        ouis_close(ouis);
        return error_prefix(error, "ouis.listen");
    }
    *result = ouis;
    return NULL;
}

void
ouis_close(struct ouis *ouis)
{
    if (ouis) {
        assert(!ouis->network);
        switchboard_free(ouis->services.switchboard);
        hmap_free(&ouis->sites);
        free(ouis);
    }
}
