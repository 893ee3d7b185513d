#include "proxy/mpls/state.h"

#include "core/flow/packet.h"
#include "proxy/vswitch/change.h"
#include "proxy/vswitch/flows.h"
#include "proxy/vswitch/groups.h"
#include "proxy/vswitch/packets.h"

struct ttl_drops {
    struct id_node port;
    uint64_t n;
};

/* For the layer. */

static const struct label_switch *
of_client(const struct mpls_client *client)
{
    return CONTAINER_OF(client, const struct label_switch, client);
}

static const struct group *
client_find_vport(const struct mpls_client *client, uint32_t number)
{
    const struct label_switch *self = of_client(client);
    const struct vport *vport = vports_find(&self->vports, number);
    return vport ? vport->group : routes_find_hops(&self->routes, number);
}

/* In packets a second, or 0 for none. */
static uint32_t
software_rate(const struct vswitch *vswitch)
{
    const struct backend_config *backend = vswitch->backend;
    if (backend->type != BACKEND_OPENFLOW) {
        return DEFAULT_SOFTWARE_RATE;
    }
    const struct pipeline_config *config = &backend->openflow.pipeline;
    if (config->refuses) {
        return 0;
    }
    return config->software_rate ? config->software_rate
                                 : DEFAULT_SOFTWARE_RATE;
}

static bool
has_software(const struct mpls_client *client)
{
    return software_rate(of_client(client)->extension.vswitch);
}

static bool
owns_top_label(const struct mpls_client *client, const struct rule *rule)
{
    const struct route *route = routes_find(&of_client(client)->routes, rule);
    return route && route->rule == rule && route->owns_top_label;
}

/* Packets. */

uint64_t
label_switch_ttl_drops(const struct label_switch *self, uint32_t port)
{
    const struct ttl_drops *drops =
        IDMAP_FIND(&self->ttl_drops, port, struct ttl_drops, port);
    return drops ? drops->n : 0;
}

static void
count_ttl_drop(struct label_switch *self, const struct packet_in *packet)
{
    struct flow flow;
    packet_parse(packet->frame, packet->size, &flow);
    if (!flow_has_field(&flow, FIELD_MPLS_LABEL) ||
        !datapath_find_port(self->extension.vswitch->datapath,
                            packet->in_port)) {
        return;
    }
    struct ttl_drops *drops =
        IDMAP_FIND(&self->ttl_drops, packet->in_port, struct ttl_drops, port);
    if (!drops) {
        drops = xzalloc(sizeof *drops);
        idmap_insert(&self->ttl_drops, &drops->port, packet->in_port);
    }
    drops->n++;
}

static void
forward(struct label_switch *self, const struct packet_in *packet)
{
    struct vswitch *vswitch = self->extension.vswitch;
    self->software_rate.per_second = software_rate(vswitch);
    self->software_rate.burst = self->software_rate.per_second;

    const char *obstacle = NULL;
    if (packet->size < packet->total_size || packet->size > PACKET_MAX_SIZE) {
        obstacle = "the device cut it short";
    } else if (!window_is_open(&vswitch->window)) {
        obstacle = "the device is behind";
    } else if (!rate_take(&self->software_rate)) {
        obstacle = "over software_rate";
    }
    if (obstacle) {
        self->software_drops++;
        log_limited(&vswitch->drops, LOG_WARNING,
                    "%s: dropping a packet that needs software: %s",
                    vswitch->name, obstacle);
        return;
    }
    self->software_packets++;
    tenant_packets_forward(vswitch, packet);
}

static bool
packet_in(struct extension *extension, const struct packet_in *packet)
{
    if (packet->reason == PACKET_IN_INVALID_TTL) {
        count_ttl_drop(label_switch_of(extension), packet);
    }
    if (!mpls_is_punt(packet)) {
        return false;
    }
    forward(label_switch_of(extension), packet);
    return true;
}

static const struct rule *
lookup(struct extension *extension, const struct flow *flow)
{
    return routes_lookup(&label_switch_of(extension)->routes, flow);
}

static const struct group *
find_vport(struct extension *extension, uint32_t number)
{
    return client_find_vport(&label_switch_of(extension)->client, number);
}

/* Life. */

static struct extension *
create(struct vswitch *vswitch)
{
    struct label_switch *self = xmalloc(sizeof *self);
    *self = (struct label_switch){
        .client = {client_find_vport, has_software, owns_top_label},
        .routes.vswitch = vswitch,
    };
    vports_init(&self->vports, vswitch);
    return &self->extension;
}

static void
destroy(struct extension *extension)
{
    struct label_switch *self = label_switch_of(extension);
    routes_free(&self->routes);
    vports_free(&self->vports);
    HMAP_FOR_EACH (drops, struct ttl_drops, port.node, &self->ttl_drops) {
        hmap_remove(&self->ttl_drops, &drops->port.node);
        free(drops);
    }
    hmap_free(&self->ttl_drops);
    free(self);
}

/* The FIB goes in ahead of the tenant's rules, but must not oust them. */
static void
announce_tenant(const struct vswitch *vswitch)
{
    LIST_FOR_EACH (flow, struct flow_entry, node, &vswitch->flows) {
        mpls_expect_rule(vswitch->datapath, flow->item.rule);
    }
    HMAP_FOR_EACH (group, struct group_entry, id.node, &vswitch->groups) {
        mpls_expect_group(vswitch->datapath, group->id.id);
    }
}

static void
attach(struct extension *extension, struct transaction *transaction)
{
    struct label_switch *self = label_switch_of(extension);
    struct vswitch *vswitch = extension->vswitch;
    if (mpls_is_layer(vswitch->datapath)) {
        mpls_set_client(vswitch->datapath, &self->client);
        announce_tenant(vswitch);
    }
    vports_apply_rights(&self->vports);
    routes_update(&self->routes, vswitch->config->fib, transaction);
}

static void
detach(struct extension *extension, struct transaction *transaction)
{
    routes_lift(&label_switch_of(extension)->routes, transaction);
}

static void
configured(struct extension *extension)
{
    struct label_switch *self = label_switch_of(extension);
    struct vswitch *vswitch = extension->vswitch;
    if (mpls_is_layer(vswitch->datapath)) {
        mpls_stop_expecting(vswitch->datapath);
    }
    if (vswitch->config->fib || self->routes.by_match.n) {
        struct change *change = change_open(vswitch, NULL, NULL, NULL);
        change->transaction.restores = true; /* Each entry stands alone. */
        routes_update(&self->routes, vswitch->config->fib,
                      &change->transaction);
        change_submit(change, NULL);
    }
}

static void
flush(struct extension *extension, struct transaction *transaction)
{
    vports_clear(&label_switch_of(extension)->vports);
}

const struct extension_class mpls_extension = {
    .create = create,
    .destroy = destroy,
    .claim = label_switch_claim,
    .handle = label_switch_handle,
    .attach = attach,
    .detach = detach,
    .configured = configured,
    .flush = flush,
    .packet_in = packet_in,
    .lookup = lookup,
    .find_vport = find_vport,
};
