#include "slicing/inspect.h"

#include <inttypes.h>

#include "slicing/tenant.h"

static void
describe(struct datapath *datapath, struct facts *facts)
{
    const struct tenant *tenant = tenant_of(datapath);
    facts->number(facts, "rules", tenant->rules.n);
    if (tenant->fault) {
        facts->text(facts, "fault", tenant->fault->reason);
    }
}

/* The share's managed tag on the port, or 0. */
static uint16_t
tag_on(const struct tenant *tenant, uint32_t port)
{
    const struct port_class *class = space_class(tenant->space, port);
    return class && class->tagged ? tenant->share.config->tag.vlan : 0;
}

static void
descend(struct datapath *datapath, struct packet *packet)
{
    uint16_t tag = tag_on(tenant_of(datapath), packet->in_port);
    if (tag) {
        struct action push = action_push_vlan(ETH_TYPE_VLAN);
        struct action set =
            action_set_field(FIELD_VLAN_VID, VLAN_PRESENT | tag);
        packet_rewrite(packet, &push);
        packet_rewrite(packet, &set);
    }
}

static bool
ascend(struct datapath *datapath, struct packet *packet, struct buffer *why)
{
    const struct tenant *tenant = tenant_of(datapath);
    uint32_t port = packet->in_port;
    struct flow flow;
    packet_get_flow(packet, &flow);

    if (!space_class(tenant->space, port)) {
        buffer_printf(why, "port %" PRIu32 " is not in its flowspace", port);
    } else if (!space_has_packet(tenant->space, port, &flow)) {
        buffer_printf(why, "these headers are not its own on port %" PRIu32,
                      port);
    } else if (tenant->monitor) {
        buffer_printf(why, "it only watches, and forwards nothing");
    } else if (tenant->withdrawn) {
        buffer_printf(why, "the share is withdrawn");
    } else if (tenant->fault) {
        buffer_printf(why, "%s", tenant->fault->reason);
    } else if (tenant_is_deaf(tenant, port)) {
        buffer_printf(why, "it has turned port %" PRIu32 " off", port);
    } else {
        buffer_printf(why, "the packet is in its flowspace");
        if (tag_on(tenant, port)) {
            buffer_printf(why, ", by the managed tag %d", tag_on(tenant, port));
            packet_rewrite(packet, &(struct action){.type = ACTION_POP_VLAN});
        }
        return true;
    }
    return false;
}

static bool
lets_out(struct datapath *datapath, const struct packet *packet,
         struct buffer *why)
{
    const struct tenant *tenant = tenant_of(datapath);
    struct packet on_wire;
    struct flow flow;
    packet_clone(&on_wire, packet);
    descend(datapath, &on_wire);
    packet_get_flow(&on_wire, &flow);
    packet_free(&on_wire);
    if (space_has_packet(tenant->space, packet->in_port, &flow)) {
        return true;
    }
    buffer_printf(why, "the packet would be outside the flowspace there");
    return false;
}

const struct inspect_ops slice_inspect_ops = {
    .kind = "slice",
    .describe = describe,
    .descend = descend,
    .ascend = ascend,
    .lets_out = lets_out,
};
