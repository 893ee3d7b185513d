#include "backends/nxp/bridge.h"

#include <errno.h>

#include "core/base/hash.h"
#include "core/base/hmap.h"

/* An address that finds its hash row full is lost without a word. Its frames
 * then go to the CPU, which forwards them by the same rule. */
#define MAC_TABLE_SIZE 8192

struct entry {
    struct hmap_node node;
    uint64_t id;
    struct nxp_station station;
};

struct bridge {
    struct hv_table table;
    const struct hv_host *host;
    const struct nxp_setup *setup;
    struct nxp_channel *channel;
    char *name;
    int ifindex; /* 0 while there is none. */
    struct hmap entries;
};

static struct bridge *
bridge_of(const struct hv_table *table)
{
    return CONTAINER_OF(table, struct bridge, table);
}

static enum hv_status
tell(struct bridge *bridge, union nxp_request *request, const char *name,
     const char *task, struct hv_reason *reason)
{
    int error = nxp_channel_tell(bridge->channel, request);
    return nxp_channel_status(bridge->channel, error, name, task, reason);
}

static enum hv_status
delete_link(struct nxp_channel *channel, const char *name, int ifindex,
            struct hv_reason *reason)
{
    union nxp_request request;
    nxp_request_delete_link(&request, ifindex);
    int error = nxp_channel_tell(channel, &request);
    return nxp_channel_status(channel, error == ENODEV ? 0 : error, name,
                              "delete the bridge", reason);
}

enum hv_status
nxp_bridge_release_name(struct nxp_channel *channel, const char *name,
                        struct hv_reason *reason)
{
    struct nxp_link link;
    int error = nxp_channel_get_link(channel, name, &link);
    if (error) {
        return nxp_channel_status(channel, error == ENODEV ? 0 : error, name,
                                  "look for the bridge", reason);
    }
    if (!link.is_our_bridge) {
        return kit_refuse(reason, HV_FAILED,
                          "%s exists, and halvisor did not make it; the option "
                          "bridge needs a name that is free",
                          name);
    }
    return delete_link(channel, name, link.ifindex, reason);
}

/* It stays down until no port would flood. */
static enum hv_status
build(struct bridge *bridge, struct hv_reason *reason)
{
    const char *name = bridge->name;
    union nxp_request request;
    nxp_request_add_bridge(&request, name);
    RETURN_UNLESS_OK(tell(bridge, &request, name, "make the bridge", reason));
    struct nxp_link link;
    int error = nxp_channel_get_link(bridge->channel, name, &link);
    RETURN_UNLESS_OK(nxp_channel_status(bridge->channel, error, name,
                                        "find the bridge", reason));
    bridge->ifindex = link.ifindex;
    nxp_request_mark_bridge(&request, link.ifindex);
    RETURN_UNLESS_OK(tell(bridge, &request, name, "set an alias", reason));

    /* A kernel without IPv6 refuses this, and has no need of it. */
    nxp_request_no_ipv6(&request, link.ifindex);
    nxp_channel_tell(bridge->channel, &request);

    for (size_t i = 0; i < bridge->setup->n_ports; i++) {
        const struct nxp_port *port = &bridge->setup->ports[i];
        nxp_request_join_bridge(&request, port, link.ifindex);
        RETURN_UNLESS_OK(
            tell(bridge, &request, port->name, "join the bridge", reason));
        nxp_request_tame_port(&request, port);
        RETURN_UNLESS_OK(tell(bridge, &request, port->name,
                              "stop learning and flooding", reason));
    }
    nxp_request_raise_bridge(&request, link.ifindex);
    return tell(bridge, &request, name, "bring the bridge up", reason);
}

static void
free_entries(struct bridge *bridge)
{
    HMAP_FOR_EACH (entry, struct entry, node, &bridge->entries) {
        hmap_remove(&bridge->entries, &entry->node);
        free(entry);
    }
    hmap_free(&bridge->entries);
}

static enum hv_status
demolish(struct bridge *bridge, struct hv_reason *reason)
{
    if (bridge->ifindex) {
        RETURN_UNLESS_OK(delete_link(bridge->channel, bridge->name,
                                     bridge->ifindex, reason));
    }
    bridge->ifindex = 0;
    return HV_OK;
}

static enum hv_status
bridge_check(const struct hv_table *table, const struct hv_entry *given,
             uint32_t *slots, struct hv_reason *reason)
{
    struct nxp_station station;
    *slots = 1;
    return nxp_plan_station(bridge_of(table)->setup, given, &station, reason);
}

static enum hv_status
bridge_insert(struct hv_table *table, const struct hv_entry *given,
              struct hv_reason *reason)
{
    struct bridge *bridge = bridge_of(table);
    struct entry entry = {.id = given->id};
    RETURN_UNLESS_OK(
        nxp_plan_station(bridge->setup, given, &entry.station, reason));
    if (bridge->entries.n >= table->capacity) {
        return kit_refuse(reason, HV_FULL, "the MAC table is full");
    }

    union nxp_request request;
    nxp_request_add_station(&request, &entry.station);
    int error = nxp_channel_tell(bridge->channel, &request);
    if (error == EEXIST) {
        return kit_refuse(reason, HV_FULL,
                          "the bridge has the address already, perhaps as one "
                          "of its own");
    }
    RETURN_UNLESS_OK(nxp_channel_status(bridge->channel, error,
                                        entry.station.port->name,
                                        "add an address", reason));
    struct entry *kept = xmemdup(&entry, sizeof entry);
    hmap_insert(&bridge->entries, &kept->node, hash_u64(kept->id, 0));
    return HV_OK;
}

static enum hv_status
bridge_remove(struct hv_table *table, uint64_t id, struct hv_counts *counts,
              struct hv_reason *reason)
{
    struct bridge *bridge = bridge_of(table);
    *counts = (struct hv_counts){0};
    HMAP_SEARCH (entry, struct entry, node, hash_u64(id, 0), &bridge->entries) {
        if (entry->id == id) {
            union nxp_request request;
            nxp_request_delete_station(&request, &entry->station);
            int error = nxp_channel_tell(bridge->channel, &request);
            RETURN_UNLESS_OK(nxp_channel_status(
                bridge->channel, error == ENOENT ? 0 : error,
                entry->station.port->name, "delete an address", reason));
            hmap_remove(&bridge->entries, &entry->node);
            free(entry);
            return HV_OK;
        }
    }
    return HV_OK;
}

static enum hv_status
bridge_clear(struct hv_table *table, struct hv_reason *reason)
{
    struct bridge *bridge = bridge_of(table);
    RETURN_UNLESS_OK(demolish(bridge, reason));
    free_entries(bridge);
    return build(bridge, reason);
}

struct hv_table *
nxp_bridge_new(const struct hv_host *host, const struct nxp_setup *setup,
               struct nxp_channel *channel, const char *name)
{
    struct bridge *bridge = xzalloc(sizeof *bridge);
    bridge->table = (struct hv_table){
        .name = "mac",
        .kind = HV_TABLE_MAC,
        .capacity = MAC_TABLE_SIZE,
        .match_fields = HV_BIT(HV_ETH_DST),
        .actions = HV_BIT(HV_OUTPUT),
        .check = bridge_check,
        .insert = bridge_insert,
        .remove = bridge_remove,
        .clear = bridge_clear,
    };
    bridge->host = host;
    bridge->setup = setup;
    bridge->channel = channel;
    bridge->name = xstrdup(name);
    return &bridge->table;
}

void
nxp_bridge_free(struct hv_table *table)
{
    if (!table) {
        return;
    }
    struct bridge *bridge = bridge_of(table);
    struct hv_reason reason = {0};
    if (demolish(bridge, &reason) != HV_OK) {
        bridge->host->log(bridge->host, HV_LOG_WARNING, reason.text);
    }
    free_entries(bridge);
    free(bridge->name);
    free(bridge);
}
