#include "backends/docsis/ouis.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <stdio.h>

#include "backends/docsis/inband.h"
#include "backends/openflow/openflow.h"
#include "backends/openflow/switchboard.h"
#include "core/base/buffer.h"
#include "core/base/idmap.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/store/shelf.h"
#include "translators/access/access.h"
#include "translators/oui/oui.h"

#define HANDSHAKE_TIME (30 * MS_PER_SECOND)

struct ouis {
    const struct backend_config *config;
    struct switchboard_owner switchboard_owner;
    struct backend_services services;
    struct hmap sites;

    /* By VLAN: the modem's port number, the OUI's path, and the states of its
     * user ports. */
    struct shelf *shelf;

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

/* With no 'states', erases what is stored. */
static void
store_site(const struct site *site, const uint8_t *states)
{
    struct ouis *ouis = site->ouis;
    uint8_t key[sizeof(uint16_t)];
    store_be(key, sizeof key, site->node.id);
    if (!states) {
        shelf_delete(ouis->shelf, key, sizeof key);
        return;
    }
    struct buffer value = {0};
    buffer_put_u32(&value, access_port_of_vlan(ouis->network, site->node.id));
    inband_save_path(ouis->inband, site->node.id, &value);
    buffer_put(&value, states, ouis->config->docsis->ouis->spacing);
    shelf_put(ouis->shelf, key, sizeof key, value.data, value.size);
    buffer_free(&value);
}

static void
hide_ports(const struct site *site)
{
    if (site->ouis->network) {
        oui_withdraw(site->ouis->network, site->node.id);
        store_site(site, NULL);
    }
}

static void
site_free(struct site *site)
{
    if (!site->oui) {
        hide_ports(site); /* Those that were restored. */
    }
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
ports_shown(struct oui_owner *owner, const uint8_t *states)
{
    store_site(CONTAINER_OF(owner, struct site, owner), states);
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
    hide_ports(site);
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

/* NULL if it cannot be had. */
static struct site *
site_new(struct ouis *ouis, uint16_t vlan, int64_t patience)
{
    uint32_t modem = access_port_of_vlan(ouis->network, vlan);
    struct site *site = xzalloc(sizeof *site);
    site->ouis = ouis;
    site->watcher = (struct backend_watcher){described, withdrawn};
    site->owner = (struct oui_owner){state_changed, ports_shown};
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
    timer_start(&site->patience, patience, give_up);

    struct error *error = openflow_backend.open(&site->config, &ouis->services,
                                                &site->watcher, &site->backend);
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: %s", site->config.name, error->reason);
        error_free(error);
        site_free(site);
        return NULL;
    }
    return site;
}

static void
add_site(struct switchboard_owner *owner, uint64_t vlan)
{
    struct ouis *ouis = CONTAINER_OF(owner, struct ouis, switchboard_owner);
    if (ouis->network && access_port_of_vlan(ouis->network, vlan)) {
        site_new(ouis, vlan, HANDSHAKE_TIME);
    }
}

/* The stored sites. */

struct restoration {
    struct ouis *ouis;
    struct transaction *transaction;
    number_vector stale; /* VLANs. */
};

static struct error *
restore_site(void *context, struct cursor key, struct cursor value)
{
    struct restoration *restoration = context;
    struct ouis *ouis = restoration->ouis;
    const struct oui_config *config = ouis->config->docsis->ouis;
    uint16_t vlan = cursor_u16(&key);
    uint32_t modem = cursor_u32(&value);
    struct cursor path = cursor_split(&value, INBAND_RECORD_SIZE);
    if (key.overrun || key.left || vlan > VLAN_ID_MASK || !modem ||
        modem != access_port_of_vlan(ouis->network, vlan) ||
        value.left != config->spacing) {
        VECTOR_PUSH(&restoration->stale, vlan);
        return NULL;
    }

    inband_restore_path(ouis->inband, restoration->transaction, vlan, path);

    /* It may take as long to notice that we were away as to call. */
    struct site *site =
        site_new(ouis, vlan, MAX(config->keep_time, 2 * HANDSHAKE_TIME));
    struct error *error =
        site ? oui_restore(config, ouis->network, restoration->transaction,
                           vlan, value.data)
             : NULL;
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: its ports are left out: %s",
                    site->config.name, error->reason);
        error_free(error);
    }
    return NULL;
}

static struct error *
restore_sites(struct ouis *ouis, struct transaction *transaction)
{
    struct restoration restoration = {.ouis = ouis, .transaction = transaction};
    struct error *error = shelf_read(ouis->shelf, restore_site, &restoration);
    VECTOR_FOR_EACH (vlan, &restoration.stale) {
        store_site(&(struct site){.node.id = *vlan, .ouis = ouis}, NULL);
    }
    VECTOR_FREE(&restoration.stale);
    return error;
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
    return restore_sites(ouis, transaction);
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
ouis_open(const struct backend_config *config, struct store *store,
          struct ouis **result)
{
    struct ouis *ouis = xzalloc(sizeof *ouis);
    ouis->config = config;
    ouis->shelf = shelf_open(store, config->name, "ouis");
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
        shelf_close(ouis->shelf);
        hmap_free(&ouis->sites);
        free(ouis);
    }
}
