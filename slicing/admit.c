/* The refusals that need no look at what becomes of a packet. */
#include <inttypes.h>

#include "slicing/effect.h"
#include "slicing/probes.h"

/* Where packets go without a set_queue. */
#define DEFAULT_QUEUE 0

struct error *
admit_change(const struct tenant *tenant, enum refusal refusal)
{
    if (tenant->monitor) {
        return error_new(refusal, "%s is read-only", tenant->share.name);
    }
    return tenant->fault ? error_new(refusal, "%s", tenant->fault->reason)
                         : NULL;
}

bool
tenant_may_use_queue(const struct tenant *tenant, uint32_t queue)
{
    const struct slice_config *slice = tenant->slice;
    if (tenant_forces_queue(tenant)) {
        return queue == slice->forced_queue;
    }
    if (!slice || slice->any_queue || queue == DEFAULT_QUEUE) {
        return true;
    }
    VECTOR_FOR_EACH (allowed, &slice->queues) {
        if (*allowed == queue) {
            return true;
        }
    }
    return false;
}

static struct error *
admit_output(const struct tenant *tenant, uint32_t port)
{
    if (port == PORT_CONTROLLER || port == PORT_IN_PORT ||
        port_is_flood(port) || space_class(tenant->space, port)) {
        return NULL;
    }
    if (port == PORT_NORMAL) {
        return tenant->space->everything
                   ? NULL
                   : error_new(E_ACTION_BAD_OUT_PORT,
                               "NORMAL could send the packet out of %s",
                               tenant->share.name);
    }
    return error_new(E_ACTION_BAD_OUT_PORT, "port %" PRIu32 " is not in %s",
                     port, tenant->share.name);
}

/* With another type, the next switch would read the frame differently. */
static bool
has_honest_type(const struct action *action)
{
    switch (action->type) {
    case ACTION_PUSH_VLAN:
        return eth_type_is_tag(action->eth_type);
    case ACTION_POP_MPLS:
        return !eth_type_is_tag(action->eth_type);
    case ACTION_PUSH_MPLS:
        return action->eth_type == ETH_TYPE_MPLS ||
               action->eth_type == ETH_TYPE_MPLS_MULTICAST;
    default:
        return true;
    }
}

struct error *
admit_actions(const struct tenant *tenant, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_OUTPUT) {
            RETURN_IF_ERROR(admit_output(tenant, action->port));
        } else if (action->type == ACTION_SET_QUEUE &&
                   !tenant_may_use_queue(tenant, action->queue)) {
            return error_new(E_ACTION_BAD_QUEUE,
                             "%s may not use queue %" PRIu32,
                             tenant->share.name, action->queue);
        } else if (tenant_is_checked(tenant) && !has_honest_type(action)) {
            return error_new(E_ACTION_BAD_ARGUMENT,
                             "%s with type 0x%04x would disguise the frame",
                             action_type_name(action->type), action->eth_type);
        }
    }
    return NULL;
}

struct error *
admit_match(const struct tenant *tenant, const struct rule *rule,
            const struct match *match)
{
    const struct space *space = tenant->space;
    uint32_t port = match_in_port(match);
    if (port == PORT_CONTROLLER) {
        return NULL; /* For packet-outs to TABLE. */
    }
    const struct port_class *class = port ? space_class(space, port) : NULL;
    if (port && !class) {
        return error_new(E_MATCH_EPERM, "port %" PRIu32 " is not in %s", port,
                         tenant->share.name);
    }

    /* Later tables see rewritten packets, and beneath a managed tag there may
     * be anything. Probes come back although they are outside. */
    uint64_t headers =
        rule->mask->fields & (class ? class->fields : space->fields);
    if (!headers || rule->table || (class ? class->tagged : tenant->has_tag) ||
        eth_type_is_probe(flow_get(&match->value, FIELD_ETH_TYPE)) ||
        space_judge(space, port, match, headers) != VERDICT_OUTSIDE) {
        return NULL;
    }
    return error_new(E_MATCH_EPERM, "the rule matches no packet of %s",
                     tenant->share.name);
}
