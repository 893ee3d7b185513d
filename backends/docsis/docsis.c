#include "backends/docsis/docsis.h"

#include "backends/docsis/cmts.h"
#include "backends/docsis/dhcp.h"
#include "backends/docsis/ouis.h"
#include "backends/headend/plant.h"
#include "core/flow/layer.h"
#include "translators/access/access.h"

struct docsis {
    struct backend backend;
    struct plant *plant;
    struct head_end *cmts; /* The plant's; or NULL. */
    struct ouis *ouis;     /* Or NULL. */

    struct access_observer observer;
    struct rule *provisioning;
};

/* Provisioning. A modem's own traffic is untagged on the trunk. It never goes
 * by way of the proxy, which gets only a copy of each DHCP request. */

static struct error *
pass_untagged(struct docsis *docsis, struct datapath *network,
              struct transaction *transaction, uint32_t from,
              struct rule_spec *spec)
{
    match_set(&spec->match, FIELD_IN_PORT, from);
    match_set(&spec->match, FIELD_VLAN_VID, 0);
    return access_divert(network, transaction, spec, &docsis->provisioning);
}

static struct error *
pass_provisioning(struct docsis *docsis, struct datapath *network,
                  struct transaction *transaction)
{
    const struct docsis_config *config = docsis->backend.config->docsis;
    uint32_t trunk = docsis->backend.config->access.trunk;
    uint32_t server = config->provisioning_port;
    if (!server) {
        return NULL;
    }

    struct action down = action_output(trunk);
    struct rule_spec spec = {.instructions.apply = {&down, 1}};
    RETURN_IF_ERROR(pass_untagged(docsis, network, transaction, server, &spec));

    struct action up[] = {action_output(server),
                          action_output(PORT_CONTROLLER)};
    spec.instructions.apply = (struct actions){up, 1};
    RETURN_IF_ERROR(pass_untagged(docsis, network, transaction, trunk, &spec));
    if (!config->cmts || !config->cmts->heeds_dhcp) {
        return NULL;
    }

    spec.priority++;
    spec.instructions.apply.n++;
    match_set(&spec.match, FIELD_ETH_TYPE, ETH_TYPE_IPV4);
    match_set(&spec.match, FIELD_IP_PROTO, IP_PROTO_UDP);
    match_set(&spec.match, FIELD_UDP_DST, DHCP_SERVER_PORT);
    return pass_untagged(docsis, network, transaction, trunk, &spec);
}

/* The access layer's events. */

static void
diverted(struct access_observer *observer, const struct packet_in *packet,
         uint16_t vlan)
{
    struct docsis *docsis = CONTAINER_OF(observer, struct docsis, observer);
    if (!vlan && packet->in_port == docsis->backend.config->access.trunk) {
        if (docsis->cmts) {
            cmts_overhear(docsis->cmts, packet->frame, packet->size);
        }
    } else if (docsis->ouis) {
        ouis_receive(docsis->ouis, packet, vlan);
    }
}

static void
tail_removed(struct access_observer *observer, uint16_t vlan)
{
    struct docsis *docsis = CONTAINER_OF(observer, struct docsis, observer);
    if (docsis->ouis) {
        ouis_forget_modem(docsis->ouis, vlan);
    }
}

static void
closing(struct access_observer *observer, struct transaction *transaction)
{
    struct docsis *docsis = CONTAINER_OF(observer, struct docsis, observer);
    if (docsis->ouis) {
        ouis_detach(docsis->ouis, transaction);
    }
    chain_remove(&docsis->provisioning, transaction);
}

/* The backend. */

static void
docsis_close(struct backend *backend)
{
    struct docsis *docsis = CONTAINER_OF(backend, struct docsis, backend);
    ouis_close(docsis->ouis);
    plant_close(docsis->plant);
    free(docsis);
}

static struct error *
open_parts(struct docsis *docsis, const struct backend_services *services)
{
    const struct backend_config *config = docsis->backend.config;
    if (config->docsis->ouis) {
        RETURN_IF_ERROR(ouis_open(config, services->store, &docsis->ouis));
    }
    if (config->docsis->cmts) {
        RETURN_IF_ERROR(cmts_open(config, &docsis->cmts));
    }
    return plant_open(config, services->state_dir, docsis->cmts,
                      &docsis->plant);
}

static struct error *
docsis_open(const struct backend_config *config,
            const struct backend_services *services,
            struct backend_watcher *watcher, struct backend **backend)
{
    struct docsis *docsis = xzalloc(sizeof *docsis);
    docsis->backend = (struct backend){&docsis_backend, config};
    docsis->observer =
        (struct access_observer){diverted, tail_removed, closing};

    struct error *error = open_parts(docsis, services);
    if (error) {
        docsis_close(&docsis->backend);
        return error;
    }
    *backend = &docsis->backend;
    return NULL;
}

static const struct backend_config *
docsis_footing(const struct backend_config *config, struct flowspace *flowspace)
{
    const struct docsis_config *docsis = config->docsis;
    number_vector ports = {0};
    VECTOR_PUSH(&ports, config->access.trunk);
    VECTOR_FOR_EACH (uplink, &config->access.uplinks) {
        VECTOR_PUSH(&ports, *uplink);
    }
    if (docsis->provisioning_port) {
        VECTOR_PUSH(&ports, docsis->provisioning_port);
    }
    if (docsis->ouis) {
        VECTOR_PUSH(&ports, docsis->ouis->proxy_port);
    }
    plant_claim_ports(&ports, flowspace);
    VECTOR_FREE(&ports);
    return config->access.head_end;
}

static struct error *
docsis_build(struct backend *backend, struct datapath *lower,
             struct transaction *transaction, struct datapath **datapath)
{
    struct docsis *docsis = CONTAINER_OF(backend, struct docsis, backend);
    struct datapath *network;
    RETURN_IF_ERROR(plant_build(docsis->plant, lower, transaction, &network));
    access_observe(network, &docsis->observer);

    struct error *error = pass_provisioning(docsis, network, transaction);
    if (!error && docsis->ouis) {
        error = ouis_attach(docsis->ouis, network, transaction);
    }
    if (error) {
        datapath_destroy(network, transaction);
        return error;
    }
    *datapath = network;
    return NULL;
}

const struct backend_class docsis_backend = {
    .open = docsis_open,
    .close = docsis_close,
    .footing = docsis_footing,
    .build = docsis_build,
};

const struct plant *
docsis_plant(const struct backend *backend)
{
    return CONTAINER_OF(backend, struct docsis, backend)->plant;
}
