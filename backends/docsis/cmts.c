#include "backends/docsis/cmts.h"

#include "backends/docsis/dhcp.h"
#include "backends/docsis/flows.h"
#include "backends/docsis/modems.h"
#include "backends/docsis/vlan_maps.h"
#include "core/base/bytes.h"
#include "core/base/ethernet.h"
#include "core/base/log.h"

/* cdxCmCpeResetNow, by MAC address. */
#define CISCO_RESET 1, 3, 6, 1, 4, 1, 9, 9, 116, 1, 3, 1, 1, 8
#define SNMP_TRUE 1

/* Whoever is left out is found by the next poll. */
#define REQUESTS_PER_SECOND 20
#define REQUEST_BURST 200

struct cmts {
    struct head_end head_end;
    const struct backend_config *config;
    struct snmp_client *snmp;
    struct vlan_maps *maps; /* NULL without a command line. */
    struct modem_table table;
    struct service_flows flows;
    struct rate requests;

    /* The call in progress: a discovery, or else a change to this modem. */
    bool discovering;
    uint8_t changed[ETH_ADDRESS_SIZE];
    bool needs_reset;
};

static struct cmts *
cmts_of(struct head_end *head_end)
{
    return CONTAINER_OF(head_end, struct cmts, head_end);
}

/* Discovery. */

static bool
is_fixed(const struct cmts *cmts, const struct vlan_map *map)
{
    VECTOR_FOR_EACH (tail, &cmts->config->access.tails) {
        if (tail->has_address && tail->vlan == map->vlan &&
            load_be(tail->address, ETH_ADDRESS_SIZE) == map->modem) {
            return true;
        }
    }
    return false;
}

/* A map of ours shows its modem even if no MIB does, so that the plant can take
 * a stale one away. A modem with any other map is somebody else's. */
static void
merge_maps(struct cmts *cmts)
{
    VECTOR_FOR_EACH (map, vlan_maps_all(cmts->maps)) {
        struct modem *modem = modem_table_get(&cmts->table, map->modem);
        modem->vlan = map->vlan;
        modem->foreign = !map->ours && !is_fixed(cmts, map);
    }
}

static void
report_modems(struct cmts *cmts)
{
    HMAP_FOR_EACH (modem, struct modem, node, &cmts->table.modems) {
        struct tail_sighting sighting = {.online = modem->online,
                                         .vlan = modem->vlan};
        store_be(sighting.place.address, ETH_ADDRESS_SIZE, modem->mac);
        if (!modem->foreign && modem_mac_is_valid(modem->mac)) {
            head_end_saw(&cmts->head_end, &sighting);
        }
    }
    head_end_done(&cmts->head_end, NULL);
}

static void
modems_read(void *context, const struct error *error)
{
    struct cmts *cmts = context;
    if (error) {
        head_end_done(&cmts->head_end, error_clone(error));
    } else if (cmts->maps) {
        vlan_maps_read(cmts->maps);
    } else {
        report_modems(cmts);
    }
}

static void
discover(struct head_end *head_end)
{
    struct cmts *cmts = cmts_of(head_end);
    cmts->discovering = true;
    modem_table_read(&cmts->table, cmts->snmp, !cmts->maps, modems_read, cmts);
}

/* Changes. */

/* The map stands, whatever becomes of this. */
static void
reset_done(void *context, const struct error *error)
{
    struct cmts *cmts = context;
    if (error) {
        LOG_LIMITED(LOG_WARNING, "backend %s: cannot reset modem %s: %s",
                    cmts->config->name, ETH_ADDRESS_TEXT(cmts->changed),
                    error->reason);
    }
    head_end_done(&cmts->head_end, NULL);
}

static void
reset_modem(struct cmts *cmts)
{
    struct snmp_oid name = SNMP_OID(CISCO_RESET);
    for (size_t i = 0; i < ETH_ADDRESS_SIZE; i++) {
        name.ids[name.n++] = cmts->changed[i];
    }
    struct snmp_value now = {
        .name = &name, .type = SNMP_INTEGER, .integer = SNMP_TRUE};
    snmp_client_set(cmts->snmp, &now, 1, reset_done, cmts);
}

static void
maps_done(void *context, struct error *error)
{
    struct cmts *cmts = context;
    if (!error && cmts->discovering) {
        merge_maps(cmts);
        report_modems(cmts);
    } else if (!error && cmts->needs_reset) {
        reset_modem(cmts);
    } else {
        head_end_done(&cmts->head_end, error);
    }
}

static void
set_vlan(struct head_end *head_end, const struct tail_place *place,
         uint16_t old_vlan, uint16_t vlan)
{
    struct cmts *cmts = cmts_of(head_end);
    uint64_t mac = load_be(place->address, ETH_ADDRESS_SIZE);
    const struct modem *modem = modem_table_find(&cmts->table, mac);
    cmts->discovering = false;
    cmts->needs_reset =
        cmts->config->docsis->cmts->resets_modems && modem && modem->online;
    memcpy(cmts->changed, place->address, ETH_ADDRESS_SIZE);
    vlan_maps_set(cmts->maps, mac, vlan);
}

static void
read_counters(struct head_end *head_end)
{
    struct cmts *cmts = cmts_of(head_end);
    service_flows_read(&cmts->flows, cmts->snmp, head_end);
}

/* Hints. */

static void
notified(void *context, const struct snmp_oid *trap,
         const struct snmp_value *values, size_t n)
{
    head_end_hint(context);
}

void
cmts_overhear(struct head_end *head_end, const uint8_t *frame, size_t size)
{
    struct cmts *cmts = cmts_of(head_end);
    struct dhcp_request request;
    struct error *error = dhcp_parse(frame, size, &request);
    if (error) {
        LOG_LIMITED(LOG_DEBUG, "backend %s: a DHCP packet is ignored: %s",
                    cmts->config->name, error->reason);
        error_free(error);
        return;
    }

    const struct modem *modem = modem_table_find(
        &cmts->table, load_be(request.client, ETH_ADDRESS_SIZE));
    if (request.from_modem && request.joining && !(modem && modem->foreign) &&
        rate_take(&cmts->requests)) {
        head_end_expect(head_end, request.client);
    }
}

static void
cmts_close(struct head_end *head_end)
{
    struct cmts *cmts = cmts_of(head_end);
    snmp_client_close(cmts->snmp);
    vlan_maps_close(cmts->maps);
    modem_table_clear(&cmts->table);
    service_flows_free(&cmts->flows);
    free(cmts);
}

struct error *
cmts_open(const struct backend_config *config, struct head_end **head_end)
{
    static const struct head_end_ops with_cli = {
        .discover = discover,
        .set_vlan = set_vlan,
        .read_counters = read_counters,
        .close = cmts_close,
    };
    static const struct head_end_ops without_cli = {
        .discover = discover,
        .read_counters = read_counters,
        .close = cmts_close,
    };

    const struct cmts_config *own = config->docsis->cmts;
    struct cmts *cmts = xzalloc(sizeof *cmts);
    cmts->head_end.ops = own->cli ? &with_cli : &without_cli;
    cmts->config = config;
    cmts->requests = (struct rate){.per_second = REQUESTS_PER_SECOND,
                                   .burst = REQUEST_BURST};
    if (own->cli) {
        cmts->maps = vlan_maps_open(own->cli, &config->access.discovery->vlans,
                                    maps_done, cmts);
    }

    struct error *error =
        snmp_client_open(config->name, &own->snmp, &cmts->snmp);
    if (!error) {
        error = snmp_client_listen(cmts->snmp, notified, &cmts->head_end);
    }
    if (error) {
        cmts_close(&cmts->head_end);
        return error_prefix(error, "cmts.snmp");
    }
    *head_end = &cmts->head_end;
    return NULL;
}
