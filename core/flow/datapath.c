#include "core/flow/datapath.h"

#include "core/flow/inspect.h"

/* Moves 'DATAPATH' down to the first one that implements 'OP'. */
#define DESCEND(DATAPATH, OP)                                                  \
    while (!(DATAPATH)->ops->OP) {                                             \
        (DATAPATH) = (DATAPATH)->lower;                                        \
    }

struct error *
datapath_add_rule(struct datapath *datapath, struct transaction *transaction,
                  struct rule *rule)
{
    assert(!rule->holder);
    rule->holder = datapath;
    rule->derived = NULL;
    struct error *error = datapath->ops->add_rule(datapath, transaction, rule);
    if (error) {
        rule->holder = NULL;
    }
    return error;
}

void
datapath_remove_rule(struct transaction *transaction, struct rule *rule)
{
    rule->holder->ops->remove_rule(rule->holder, transaction, rule);
    rule->holder = NULL;
}

void
datapath_refresh_rule(struct transaction *transaction, struct rule *rule)
{
    struct datapath *holder = rule->holder;
    if (holder->ops->refresh_rule) {
        holder->ops->refresh_rule(holder, transaction, rule);
        return;
    }
    for (struct rule *lower = rule->derived; lower; lower = lower->sibling) {
        datapath_refresh_rule(transaction, lower);
    }
}

bool
datapath_renew_rule(struct transaction *transaction, struct rule *rule,
                    bool resets_counts)
{
    struct datapath *holder = rule->holder;
    if (holder->ops->renew_rule) {
        return holder->ops->renew_rule(holder, transaction, rule,
                                       resets_counts);
    }
    if (holder->ops->refresh_rule) {
        return false;
    }
    for (struct rule *lower = rule->derived; lower; lower = lower->sibling) {
        if (!datapath_renew_rule(transaction, lower, resets_counts)) {
            return false;
        }
    }
    return true;
}

struct error *
datapath_set_group(struct datapath *datapath, struct transaction *transaction,
                   const struct group *group)
{
    DESCEND(datapath, set_group);
    return datapath->ops->set_group(datapath, transaction, group);
}

void
datapath_remove_group(struct datapath *datapath,
                      struct transaction *transaction, uint32_t id)
{
    DESCEND(datapath, remove_group);
    datapath->ops->remove_group(datapath, transaction, id);
}

struct error *
datapath_set_meter(struct datapath *datapath, struct transaction *transaction,
                   const struct meter *meter)
{
    DESCEND(datapath, set_meter);
    return datapath->ops->set_meter(datapath, transaction, meter);
}

void
datapath_remove_meter(struct datapath *datapath,
                      struct transaction *transaction, uint32_t id)
{
    DESCEND(datapath, remove_meter);
    datapath->ops->remove_meter(datapath, transaction, id);
}

struct error *
datapath_send_packet(struct datapath *datapath, struct transaction *transaction,
                     const struct packet_out *packet)
{
    DESCEND(datapath, send_packet);
    return datapath->ops->send_packet(datapath, transaction, packet);
}

struct error *
datapath_configure_port(struct datapath *datapath,
                        struct transaction *transaction,
                        const struct port_mod *mod)
{
    DESCEND(datapath, configure_port);
    return datapath->ops->configure_port(datapath, transaction, mod);
}

void
datapath_drop_fragments(struct datapath *datapath,
                        struct transaction *transaction, bool drop)
{
    DESCEND(datapath, drop_fragments);
    datapath->ops->drop_fragments(datapath, transaction, drop);
}

void
datapath_refresh(struct datapath *datapath, struct transaction *transaction,
                 unsigned what)
{
    DESCEND(datapath, refresh);
    datapath->ops->refresh(datapath, transaction, what);
}

void
datapath_get_port_counters(struct datapath *datapath, uint32_t port,
                           struct port_counters *counters)
{
    DESCEND(datapath, get_port_counters);
    datapath->ops->get_port_counters(datapath, port, counters);
}

void
datapath_get_queues(struct datapath *datapath, uint32_t port,
                    queue_vector *queues)
{
    DESCEND(datapath, get_queues);
    datapath->ops->get_queues(datapath, port, queues);
}

void
datapath_destroy(struct datapath *datapath, struct transaction *transaction)
{
    if (datapath) {
        datapath->ops->destroy(datapath, transaction);
    }
}

void
datapath_init(struct datapath *datapath, const struct datapath_ops *ops,
              const char *name, struct datapath *lower)
{
    *datapath = (struct datapath){
        .ops = ops,
        .lower = lower,
        .name = xstrdup(name),
    };
    if (lower) {
        datapath->capabilities = lower->capabilities;
        datapath->up = lower->up;
    }
}

void
datapath_uninit(struct datapath *datapath)
{
    free(datapath->name);
    VECTOR_FREE(&datapath->ports);
}

static datapath_observer *observe;

void
datapaths_observe(datapath_observer *observer)
{
    observe = observer;
}

void
datapath_set_up(struct datapath *datapath, bool up)
{
    if (datapath->up != up) {
        datapath->up = up;
        if (observe) {
            observe(datapath, NULL, PORT_MODIFIED);
        }
        if (datapath->client) {
            datapath->client->state_changed(datapath->client, up);
        }
    }
}

void
datapath_deliver(struct datapath *datapath, const struct packet_in *packet)
{
    if (datapath->client) {
        datapath->client->packet_in(datapath->client, packet);
    }
}

/* The index of the first port whose number is at least 'number'. */
static size_t
port_index(const port_vector *ports, uint32_t number)
{
    size_t low = 0;
    size_t high = ports->n;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (ports->items[middle].number < number) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

const struct port *
datapath_find_port(const struct datapath *datapath, uint32_t number)
{
    const port_vector *ports = &datapath->ports;
    size_t i = port_index(ports, number);
    return i < ports->n && ports->items[i].number == number ? &ports->items[i]
                                                            : NULL;
}

static void
report_port(struct datapath *datapath, const struct port *port,
            enum port_change change)
{
    if (observe) {
        observe(datapath, port, change);
    }
    if (datapath->client) {
        datapath->client->port_changed(datapath->client, port, change);
    }
}

void
datapath_update_port(struct datapath *datapath, const struct port *port)
{
    port_vector *ports = &datapath->ports;
    size_t i = port_index(ports, port->number);
    bool known = i < ports->n && ports->items[i].number == port->number;
    if (known && !memcmp(&ports->items[i], port, sizeof *port)) {
        return;
    }
    if (!known) {
        VECTOR_PUSH(ports, *port);
        memmove(&ports->items[i + 1], &ports->items[i],
                (ports->n - 1 - i) * sizeof *port);
    }
    ports->items[i] = *port;
    report_port(datapath, port, known ? PORT_MODIFIED : PORT_ADDED);
}

void
datapath_remove_port(struct datapath *datapath, uint32_t number)
{
    port_vector *ports = &datapath->ports;
    size_t i = port_index(ports, number);
    if (i < ports->n && ports->items[i].number == number) {
        struct port removed = ports->items[i];
        ports->n--;
        memmove(&ports->items[i], &ports->items[i + 1],
                (ports->n - i) * sizeof removed);
        report_port(datapath, &removed, PORT_REMOVED);
    }
}
