#include "translators/access/inspect.h"

#include <inttypes.h>

#include "translators/access/private.h"

static void
describe(struct datapath *datapath, struct facts *facts)
{
    const struct access *access = access_of(datapath);
    facts->number(facts, "trunk", access->config->trunk);
    facts->number(facts, "tails", access->tails.n);
    facts->number(facts, "rules", access->rules.n);
}

static bool
scan(struct datapath *datapath, struct hmap_scan *position,
     struct rule_visitor *visitor)
{
    return inspect_scan_set(&access_of(datapath)->rules, position, visitor);
}

static void
push_tag(struct packet *packet, uint16_t vlan)
{
    struct action push = action_push_vlan(ETH_TYPE_VLAN);
    struct action set = set_transport_vlan(vlan);
    packet_rewrite(packet, &push);
    packet_rewrite(packet, &set);
}

/* Returns 0 if there is none. */
static uint16_t
pop_tag(struct packet *packet)
{
    struct flow flow;
    packet_get_flow(packet, &flow);
    packet_rewrite(packet, &(struct action){.type = ACTION_POP_VLAN});
    return flow_get(&flow, FIELD_VLAN_VID) & VLAN_ID_MASK;
}

static void
descend(struct datapath *datapath, struct packet *packet)
{
    const struct access *access = access_of(datapath);
    const struct tail *tail = find_tail(access, packet->in_port);
    if (!tail) {
        return;
    }
    if (tail->stem) {
        push_tag(packet, tail->tag);
        tail = tail->stem;
    }
    push_tag(packet, tail->spec.vlan);
    packet->in_port = access->config->trunk;
}

static const struct tail *
find_sender(const struct access *access, struct packet *packet,
            struct buffer *why)
{
    uint16_t vlan = pop_tag(packet);
    if (!vlan) {
        buffer_printf(why, "an untagged frame on the trunk");
        return NULL;
    }
    buffer_printf(why, "VLAN %d on the trunk", vlan);
    const struct tail *tail = access->tail_by_vlan[vlan];
    if (!tail || tail->stem) {
        return NULL;
    }
    if (!tail->branches.n) {
        return tail;
    }
    uint16_t tag = pop_tag(packet);
    buffer_printf(why, " with the second tag %d", tag);
    VECTOR_FOR_EACH (branch, &tail->branches) {
        if ((*branch)->tag == tag) {
            return *branch;
        }
    }
    return NULL;
}

static bool
ascend(struct datapath *datapath, struct packet *packet, struct buffer *why)
{
    const struct access *access = access_of(datapath);
    if (packet->in_port != access->config->trunk) {
        bool is_taken = is_uplink(access, packet->in_port);
        buffer_printf(why, "port %" PRIu32 " is %s uplink", packet->in_port,
                      is_taken ? "an" : "neither the trunk nor an");
        return is_taken;
    }
    const struct tail *tail = find_sender(access, packet, why);
    if (!tail) {
        buffer_printf(why, " is no subscriber's");
        return false;
    }
    buffer_printf(why, " is port %" PRIu32 "%s", tail->spec.port,
                  tail->admission ? "" : ", which is turned off");
    packet->in_port = tail->spec.port;
    return tail->admission;
}

const struct inspect_ops access_inspect_ops = {
    .kind = "access",
    .is_backend = true,
    .describe = describe,
    .scan = scan,
    .descend = descend,
    .ascend = ascend,
};
