#include "backends/docsis/inband.h"

#include "core/base/log.h"
#include "core/flow/layer.h"
#include "core/flow/packet.h"
#include "translators/access/access.h"

#define ETH_BROADCAST UINT64_C(0xffffffffffff)
#define ETH_GROUP_BIT BIT(40)
#define ALIAS_PREFIX (UINT64_C(0x0e00) << 32) /* Locally administered. */

enum {
    ARP_ETHERNET = 1,
    ARP_REQUEST = 1,
    ARP_REPLY = 2,
    MIN_FRAME_SIZE = 60,

    PACKETS_PER_SECOND = 10, /* Heeded from one modem. */
    PRIORITY_PATH = 1,       /* Above the traps. */
};

struct station {
    uint64_t mac;
    uint32_t ip;
};

/* The entries for one modem's OUI. */
struct path {
    struct station oui;
    struct rule *entries;
    struct rate packets;
    bool locked;
};

struct inband {
    const struct oui_config *config;
    uint32_t trunk;
    struct datapath *network;
    struct rule *traps;
    struct path *paths[VLAN_ID_MASK + 1];
};

static struct station
alias_of(const struct inband *inband, uint16_t vlan)
{
    uint32_t ip = inband->config->aliases + vlan;
    return (struct station){ALIAS_PREFIX | ip, ip};
}

uint16_t
inband_find_vlan(const struct inband *inband, uint32_t alias)
{
    uint32_t vlan = alias - inband->config->aliases;
    bool known = vlan < ARRAY_SIZE(inband->paths) && inband->paths[vlan] &&
                 inband->paths[vlan]->entries;
    return known ? vlan : 0;
}

/* Entries. */

static struct rule_spec
openflow_spec(const struct inband *inband, bool toward_proxy)
{
    struct rule_spec spec = {0};
    match_set(&spec.match, FIELD_ETH_TYPE, ETH_TYPE_IPV4);
    match_set(&spec.match, FIELD_IP_PROTO, IP_PROTO_TCP);
    match_set(&spec.match, toward_proxy ? FIELD_IPV4_DST : FIELD_IPV4_SRC,
              inband->config->proxy_address);
    match_set(&spec.match, toward_proxy ? FIELD_TCP_DST : FIELD_TCP_SRC,
              inband->config->listen->port);
    return spec;
}

static struct error *
divert_from_proxy(struct inband *inband, struct transaction *transaction,
                  struct rule_spec *spec, struct rule **chain)
{
    match_set(&spec->match, FIELD_IN_PORT, inband->config->proxy_port);
    match_set(&spec->match, FIELD_VLAN_VID, 0);
    return access_divert(inband->network, transaction, spec, chain);
}

/* TCP too, since an OUI that outlives a run of the proxy has no need of ARP. */
static struct error *
set_traps(struct inband *inband, struct transaction *transaction)
{
    struct action up = action_output(PORT_CONTROLLER);
    struct rule_spec tcp = openflow_spec(inband, true);
    struct rule_spec arp = {.instructions.apply = {&up, 1}};
    tcp.instructions = arp.instructions;
    match_set(&arp.match, FIELD_ETH_TYPE, ETH_TYPE_ARP);

    struct rule_spec asking = arp;
    match_set(&asking.match, FIELD_ARP_TPA, inband->config->proxy_address);
    RETURN_IF_ERROR(access_divert_tail(inband->network, transaction, 0, &asking,
                                       &inband->traps));
    RETURN_IF_ERROR(access_divert_tail(inband->network, transaction, 0, &tcp,
                                       &inband->traps));
    return divert_from_proxy(inband, transaction, &arp, &inband->traps);
}

static struct error *
add_path_entries(struct inband *inband, struct transaction *transaction,
                 uint16_t vlan, struct station oui, struct rule **chain)
{
    struct station alias = alias_of(inband, vlan);
    const struct action to_proxy[] = {
        action_set_field(FIELD_ETH_SRC, alias.mac),
        action_set_field(FIELD_IPV4_SRC, alias.ip),
        action_output(inband->config->proxy_port),
    };
    struct rule_spec up = openflow_spec(inband, true);
    up.priority = PRIORITY_PATH;
    up.instructions.apply = (struct actions){to_proxy, ARRAY_SIZE(to_proxy)};
    match_set(&up.match, FIELD_ETH_SRC, oui.mac);
    match_set(&up.match, FIELD_IPV4_SRC, oui.ip);
    RETURN_IF_ERROR(
        access_divert_tail(inband->network, transaction, vlan, &up, chain));

    const struct action to_oui[] = {
        action_set_field(FIELD_ETH_DST, oui.mac),
        action_set_field(FIELD_IPV4_DST, oui.ip),
        action_push_vlan(ETH_TYPE_VLAN),
        action_set_field(FIELD_VLAN_VID, VLAN_PRESENT | vlan),
        action_output(inband->trunk),
    };
    struct rule_spec down = openflow_spec(inband, false);
    down.instructions.apply = (struct actions){to_oui, ARRAY_SIZE(to_oui)};
    match_set(&down.match, FIELD_IPV4_DST, alias.ip);
    return divert_from_proxy(inband, transaction, &down, chain);
}

static struct path *
obtain_path(struct inband *inband, uint16_t vlan)
{
    if (!inband->paths[vlan]) {
        inband->paths[vlan] = xzalloc(sizeof(struct path));
        inband->paths[vlan]->packets = (struct rate){
            .per_second = PACKETS_PER_SECOND, .burst = PACKETS_PER_SECOND};
    }
    return inband->paths[vlan];
}

/* Returns whether the path now leads to 'oui'. */
static bool
lay_path(struct inband *inband, struct transaction *transaction, uint16_t vlan,
         struct station oui)
{
    struct path *path = inband->paths[vlan];
    if (path->entries && path->oui.mac == oui.mac && path->oui.ip == oui.ip) {
        return true;
    }
    if (path->locked) {
        return false;
    }

    chain_remove(&path->entries, transaction);
    path->oui = oui;
    struct error *error =
        add_path_entries(inband, transaction, vlan, oui, &path->entries);
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: no path for the OUI on VLAN %d: %s",
                    inband->network->name, vlan, error->reason);
        error_free(error);
        chain_remove(&path->entries, transaction);
    }
    return path->entries;
}

static void
remove_path(struct inband *inband, struct transaction *transaction, size_t vlan)
{
    if (inband->paths[vlan]) {
        chain_remove(&inband->paths[vlan]->entries, transaction);
        free(inband->paths[vlan]);
        inband->paths[vlan] = NULL;
    }
}

/* ARP. */

static void
put_mac(struct buffer *frame, uint64_t mac)
{
    store_be(buffer_extend(frame, ETH_ADDRESS_SIZE), ETH_ADDRESS_SIZE, mac);
}

/* To the modem on 'vlan', or to the proxy if that is 0. A 'target' without a
 * MAC address makes it a request. */
static void
send_arp(struct inband *inband, struct transaction *transaction, uint16_t vlan,
         struct station sender, struct station target)
{
    struct buffer frame = {0};
    put_mac(&frame, target.mac ? target.mac : ETH_BROADCAST);
    put_mac(&frame, sender.mac);
    if (vlan) {
        buffer_put_u16(&frame, ETH_TYPE_VLAN);
        buffer_put_u16(&frame, vlan);
    }
    buffer_put_u16(&frame, ETH_TYPE_ARP);
    buffer_put_u16(&frame, ARP_ETHERNET);
    buffer_put_u16(&frame, ETH_TYPE_IPV4);
    buffer_put_u8(&frame, ETH_ADDRESS_SIZE);
    buffer_put_u8(&frame, sizeof sender.ip);
    buffer_put_u16(&frame, target.mac ? ARP_REPLY : ARP_REQUEST);
    put_mac(&frame, sender.mac);
    buffer_put_u32(&frame, sender.ip);
    put_mac(&frame, target.mac);
    buffer_put_u32(&frame, target.ip);
    buffer_put_zeros(&frame,
                     MIN_FRAME_SIZE + (vlan ? VLAN_TAG_SIZE : 0) - frame.size);

    struct action output =
        action_output(vlan ? inband->trunk : inband->config->proxy_port);
    struct packet_out out = {
        .frame = frame.data,
        .size = frame.size,
        .in_port = PORT_CONTROLLER,
        .actions = {&output, 1},
    };
    /* If it is refused it is lost, and ARP tries again. */
    error_free(datapath_send_packet(inband->network->lower, transaction, &out));
    buffer_free(&frame);
}

/* Returns false if no host could have the addresses. */
static bool
read_sender(const struct flow *flow, struct station *sender)
{
    bool is_arp = flow_get(flow, FIELD_ETH_TYPE) == ETH_TYPE_ARP;
    sender->mac = flow_get(flow, is_arp ? FIELD_ARP_SHA : FIELD_ETH_SRC);
    sender->ip = flow_get(flow, is_arp ? FIELD_ARP_SPA : FIELD_IPV4_SRC);
    return sender->ip && sender->mac && !(sender->mac & ETH_GROUP_BIT);
}

void
inband_from_modem(struct inband *inband, uint16_t vlan,
                  const struct packet_in *packet)
{
    if (!access_port_of_vlan(inband->network, vlan)) {
        return;
    }
    struct path *path = obtain_path(inband, vlan);
    struct flow flow;
    struct station oui;
    packet_parse(packet->frame, packet->size, &flow);
    if (!read_sender(&flow, &oui) || !rate_take(&path->packets)) {
        return;
    }

    struct transaction *transaction =
        transaction_open_detached("making way for an OUI");
    if (lay_path(inband, transaction, vlan, oui) &&
        flow_get(&flow, FIELD_ARP_OP) == ARP_REQUEST) {
        send_arp(inband, transaction, 0, alias_of(inband, vlan),
                 (struct station){0, inband->config->proxy_address});
    }
    transaction_commit_detached(transaction);
}

void
inband_from_proxy(struct inband *inband, const struct packet_in *packet)
{
    struct flow flow;
    struct station host;
    packet_parse(packet->frame, packet->size, &flow);
    uint16_t vlan = inband_find_vlan(inband, flow_get(&flow, FIELD_ARP_TPA));
    if (!vlan || !read_sender(&flow, &host)) {
        return;
    }

    struct transaction *transaction =
        transaction_open_detached("answering ARP");
    if (flow_get(&flow, FIELD_ARP_OP) == ARP_REQUEST) {
        send_arp(inband, transaction, 0, alias_of(inband, vlan), host);
    } else if (host.ip == inband->config->proxy_address) {
        send_arp(inband, transaction, vlan, host, inband->paths[vlan]->oui);
    }
    transaction_commit_detached(transaction);
}

void
inband_lock(struct inband *inband, uint16_t vlan, bool locked)
{
    if (inband->paths[vlan]) {
        inband->paths[vlan]->locked = locked;
    }
}

void
inband_save_path(const struct inband *inband, uint16_t vlan, struct buffer *out)
{
    const struct path *path = inband->paths[vlan];
    struct station oui = path ? path->oui : (struct station){0};
    put_mac(out, oui.mac);
    buffer_put_u32(out, oui.ip);
}

void
inband_restore_path(struct inband *inband, struct transaction *transaction,
                    uint16_t vlan, struct cursor record)
{
    struct station oui;
    oui.mac = cursor_be(&record, ETH_ADDRESS_SIZE);
    oui.ip = cursor_u32(&record);
    if (oui.mac && oui.ip) {
        obtain_path(inband, vlan);
        lay_path(inband, transaction, vlan, oui);
    }
}

void
inband_forget(struct inband *inband, uint16_t vlan)
{
    struct transaction *transaction =
        transaction_open_detached("removing an OUI's path");
    remove_path(inband, transaction, vlan);
    transaction_commit_detached(transaction);
}

struct error *
inband_new(const struct backend_config *config, struct datapath *network,
           struct transaction *transaction, struct inband **result)
{
    struct inband *inband = xzalloc(sizeof *inband);
    inband->config = config->docsis->ouis;
    inband->trunk = config->access.trunk;
    inband->network = network;

    /* A path that is undone at once tells if the switch can do them at all. */
    struct rule *trial = NULL;
    struct error *error =
        add_path_entries(inband, transaction, 1, alias_of(inband, 1), &trial);
    chain_remove(&trial, transaction);
    if (!error) {
        error = set_traps(inband, transaction);
    }
    if (error) {
        inband_free(inband, transaction);
        return error_prefix(error, "%s cannot carry OUIs' connections",
                            network->lower->name);
    }
    *result = inband;
    return NULL;
}

void
inband_free(struct inband *inband, struct transaction *transaction)
{
    if (inband) {
        for (size_t vlan = 0; vlan < ARRAY_SIZE(inband->paths); vlan++) {
            remove_path(inband, transaction, vlan);
        }
        chain_remove(&inband->traps, transaction);
        free(inband);
    }
}
