/* Requests about one port. */
#include "translators/access/private.h"

/* Fails, changing nothing, if what a tail now gets does not fit below. */
static struct error *
set_tail_config(struct access *access, struct transaction *transaction,
                struct tail *tail, uint8_t config)
{
    uint8_t old = tail->config;
    tail->config = config;
    if (!((old ^ config) & (PORT_DOWN | PORT_NO_FWD))) {
        return NULL;
    }
    struct vlan_set touched = {0};
    tail_touch(tail, &touched);
    tail_index(access, tail);

    struct error *error =
        lower_groups_update_blocks(access, transaction, &touched);
    if (!error) {
        rule_vector rules = {0};
        rules_find_touched(access, &touched, &rules);
        error = entries_derive(access, transaction, rules.items, rules.n);
        VECTOR_FREE(&rules);
    }
    if (error) {
        tail->config = old;
        tail_index(access, tail);
        tails_restore_blocks(access, transaction, &touched);
    }
    return error;
}

static bool
may_send(uint8_t config)
{
    return !(config & (PORT_DOWN | PORT_NO_RECV));
}

struct error *
ports_configure(struct datapath *datapath, struct transaction *transaction,
                const struct port_mod *mod)
{
    struct access *access = access_of(datapath);
    struct tail *tail = find_tail(access, mod->number);
    if (!tail) {
        return datapath_configure_port(datapath->lower, transaction, mod);
    }
    if (mod->advertise) {
        return error_new(E_PORT_BAD_ADVERTISE,
                         "a tail has no link features to advertise");
    }

    uint8_t config = (tail->config & ~mod->mask) | (mod->config & mod->mask);
    struct error *error = NULL;
    if (may_send(config) && !tail->admission) {
        error = tail_admit(access, transaction, tail);
    }
    if (!error) {
        error = set_tail_config(access, transaction, tail, config);
    }
    if (!may_send(tail->config)) {
        chain_remove(&tail->admission, transaction);
    }
    if (error) {
        /* The refusal of an entry would make no sense for this request. */
        error->code = E_PORT_BAD_CONFIG;
        return error;
    }
    if (mod->mask & PORT_DOWN && access->manager && !tail->stem) {
        tail->spec.disabled = false; /* From here on, 'config' says. */
        access->manager->set_down(access->manager, transaction, tail->spec.vlan,
                                  config & PORT_DOWN);
    }
    tail_publish(access, tail);
    return NULL;
}

void
ports_refresh(struct datapath *datapath, struct transaction *transaction,
              unsigned what)
{
    struct access *access = access_of(datapath);
    if (what & REFRESH_PORT_COUNTERS) {
        if (access->manager) {
            access->manager->refresh_counters(access->manager, transaction);
        }
        HMAP_FOR_EACH (tail, struct tail, node.node, &access->tails) {
            if (tail->admission) {
                datapath_refresh_rule(transaction, tail->admission);
            }
            what |= tail->stem ? REFRESH_GROUP_COUNTERS : 0;
        }
    }
    datapath_refresh(datapath->lower, transaction, what);
}

/* No counter of the head-end switch tells what went to a plain tail. */
void
ports_get_counters(struct datapath *datapath, uint32_t port,
                   struct port_counters *counters)
{
    const struct access *access = access_of(datapath);
    const struct tail *tail = find_tail(access, port);
    if (!tail) {
        datapath_get_port_counters(datapath->lower, port, counters);
        return;
    }
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        counters->values[i] = COUNTER_UNKNOWN;
    }
    counters->values[RX_PACKETS] = tail->received->packets;
    counters->values[RX_BYTES] = tail->received->bytes;
    if (tail->stem) {
        counters->values[TX_PACKETS] = tail->sent->packets;
        counters->values[TX_BYTES] = tail->sent->bytes;
    } else if (access->manager) {
        access->manager->get_counters(access->manager, tail->spec.vlan,
                                      counters);
    }
    counters->age = time_now() - tail->added_at;
}

/* Tails share the trunk's queues, so the counts are not any one tail's. */
void
ports_get_queues(struct datapath *datapath, uint32_t port, queue_vector *queues)
{
    const struct access *access = access_of(datapath);
    uint32_t trunk = access->config->trunk;
    if (!find_tail(access, port)) {
        datapath_get_queues(datapath->lower, port, queues);
    } else if (datapath_find_port(datapath->lower, trunk)) {
        size_t first = queues->n;
        datapath_get_queues(datapath->lower, trunk, queues);
        for (size_t i = first; i < queues->n; i++) {
            struct queue *queue = &queues->items[i];
            queue->port = port;
            queue->tx_bytes = COUNTER_UNKNOWN;
            queue->tx_packets = COUNTER_UNKNOWN;
            queue->tx_errors = COUNTER_UNKNOWN;
        }
    }
}
