/* A share's ports, and the rules in table 0 that take its packets in.
 *
 * On a port that is wholly a share's own, configuration and counters are the
 * device's. On a shared one they are the share's, and kept here. */
#include <inttypes.h>

#include "slicing/exits.h"
#include "slicing/probes.h"

#define OWN_CONFIG (PORT_DOWN | PORT_NO_RECV | PORT_NO_FWD | PORT_NO_FLOOD)
#define MUTING (PORT_DOWN | PORT_NO_FWD)
#define DEAFENING (PORT_DOWN | PORT_NO_RECV)

/* Beyond this many ports, changes in one turn of the loop are taken together.
 */
#define MANY_PORTS 256

/* A flowspace that names no port gets rules for each, so that they count, only
 * on a small switch and if it is small itself. */
#define MAX_COUNTED_PORTS 64
#define MAX_COUNTED_BOXES 2

struct tenant_port {
    struct id_node node;
    struct rule *ingress;
    struct origin *received; /* NULL unless 'ingress' sees all it receives. */
    uint8_t config;
    bool pinned; /* It keeps its rules while it does not exist. */
};

static struct tenant_port *
find_port(const struct tenant *tenant, uint32_t number)
{
    return IDMAP_FIND(&tenant->ports, number, struct tenant_port, node);
}

unsigned
tenant_port_config(const struct tenant *tenant, uint32_t number)
{
    const struct tenant_port *port = find_port(tenant, number);
    return port ? port->config : 0;
}

bool
tenant_is_muted(const struct tenant *tenant, uint32_t port)
{
    return tenant->n_muted && tenant_port_config(tenant, port) & MUTING;
}

bool
tenant_is_deaf(const struct tenant *tenant, uint32_t port)
{
    return tenant->n_deaf && tenant_port_config(tenant, port) & DEAFENING;
}

/* Table 0. */

struct ingress {
    struct tenant *tenant;
    struct transaction *transaction;
    struct rule_spec spec;
    struct rule *chain;
};

static struct error *
add_ingress_rule(const struct match *match, void *aux)
{
    struct ingress *ingress = aux;
    if (!tenant_can_meet(ingress->tenant, match)) {
        return NULL;
    }
    ingress->spec.match = *match;
    return lower_add_checked(ingress->tenant, ingress->transaction,
                             &ingress->spec, &ingress->chain);
}

/* For one port, or for all if that is NULL. A share that takes no packets still
 * needs its rules, to keep them from the lower ranks. */
static struct error *
add_ingress_box(struct ingress *ingress, const struct box *box,
                const struct tenant_port *port)
{
    const struct tenant *tenant = ingress->tenant;
    struct rule_spec *spec = &ingress->spec;
    *spec = (struct rule_spec){
        .priority = ingress_priority(tenant->space->level, port != NULL)};

    struct action actions[2];
    struct instructions *in = &spec->instructions;
    in->apply.items = actions;
    if (!tenant->fault && !tenant->withdrawn &&
        !(port && port->config & DEAFENING)) {
        if (box->tagged) {
            actions[in->apply.n++] = (struct action){.type = ACTION_POP_VLAN};
            spec->hidden_bytes = VLAN_TAG_SIZE;
        }
        if (tenant_forces_queue(tenant)) {
            actions[in->apply.n++] = (struct action){
                .type = ACTION_SET_QUEUE, .queue = tenant->slice->forced_queue};
        }
        in->meter = tenant->forced_meter;
        in->goto_table = layout_lower_table(&tenant->layout, 0);
        bits_write(tenant->layout.share, tenant->number, in);
        spec->origin = port ? port->received : NULL;
    }

    struct match base = {0};
    if (port) {
        match_set(&base, FIELD_IN_PORT, port->node.id);
    }
    struct error *error = box_expand(box, box_headers(box), &base,
                                     tenant_lower(tenant)->capabilities.tables,
                                     add_ingress_rule, ingress);
    in->apply.items = NULL;
    return error;
}

/* Replaces the rules of a port, or those that name none if that is NULL. */
static struct error *
set_ingress(struct tenant *tenant, struct transaction *transaction,
            struct tenant_port *port)
{
    box_vector boxes = {0};
    struct query query;
    query_init(&query, port ? port->node.id : 0, NULL, 0);
    if (!tenant->asleep) {
        box_index_collect(&tenant->space->own, &query.box, &boxes);
    }

    bool all = port && (port->received || port->config & DEAFENING);
    struct ingress ingress = {.tenant = tenant, .transaction = transaction};
    struct error *error = NULL;
    for (size_t i = 0; i < boxes.n && !error; i++) {
        bool names_ports = box_term(boxes.items[i], FIELD_IN_PORT);
        if (all || names_ports == (port != NULL)) {
            error = add_ingress_box(&ingress, boxes.items[i], port);
        }
    }
    VECTOR_FREE(&boxes);

    struct rule **chain = port ? &port->ingress : &tenant->ingress;
    chain_remove(error ? &ingress.chain : chain, transaction);
    if (!error) {
        *chain = ingress.chain;
    }
    return error;
}

static struct tenant_port *
find_or_add_port(struct tenant *tenant, uint32_t number)
{
    struct tenant_port *port = find_port(tenant, number);
    if (!port) {
        port = xzalloc(sizeof *port);
        idmap_insert(&tenant->ports, &port->node, number);
    }
    return port;
}

static void
set_config(struct tenant *tenant, struct tenant_port *port, unsigned config)
{
    tenant->n_muted += !!(config & MUTING) - !!(port->config & MUTING);
    tenant->n_deaf += !!(config & DEAFENING) - !!(port->config & DEAFENING);
    tenant->ports_epoch++;
    port->config = config;
}

static void
drop_port(struct tenant *tenant, struct transaction *transaction,
          struct tenant_port *port)
{
    chain_remove(&port->ingress, transaction);
    origin_unref(port->received);
    hmap_remove(&tenant->ports, &port->node.node);
    free(port);
}

static struct error *
start_port(struct tenant *tenant, struct transaction *transaction,
           uint32_t number)
{
    const struct port_class *class = space_class(tenant->space, number);
    bool counted = class->fields && tenant->counts_ports;
    if (tenant->monitor || find_port(tenant, number) ||
        (!counted && !tenant->names_ports)) {
        return NULL;
    }
    struct tenant_port *port = find_or_add_port(tenant, number);
    port->received = counted ? origin_new() : NULL;
    return set_ingress(tenant, transaction, port);
}

/* Until its rules were there, a new port's packets would go to a lower rank. */
static struct error *
pin_ports(struct tenant *tenant, struct transaction *transaction)
{
    const struct port_run *runs = tenant->space->runs.items;
    for (size_t i = 0; i + 1 < tenant->space->runs.n; i++) {
        if (runs[i].class < 0 ||
            runs[i + 1].first - runs[i].first > MANY_PORTS) {
            continue;
        }
        for (uint32_t port = runs[i].first; port < runs[i + 1].first; port++) {
            RETURN_IF_ERROR(start_port(tenant, transaction, port));
            find_or_add_port(tenant, port)->pinned = true;
        }
    }
    return NULL;
}

static void
show_port(struct tenant *tenant, const struct port *lower)
{
    struct port port = *lower;
    unsigned config = tenant_port_config(tenant, port.number);
    port.config |= config;
    if (config & PORT_DOWN) {
        port.state = (port.state | PORT_LINK_DOWN) & ~PORT_LIVE;
    }
    datapath_update_port(&tenant->datapath, &port);
}

struct error *
tenant_start_ports(struct tenant *tenant, struct transaction *transaction)
{
    const struct datapath *lower = tenant_lower(tenant);
    size_t n_portless = 0;
    VECTOR_FOR_EACH (box, &tenant->space->boxes) {
        n_portless += !box_term(*box, FIELD_IN_PORT);
    }
    tenant->names_ports = n_portless < tenant->space->boxes.n;
    tenant->counts_ports =
        !n_portless ||
        (n_portless <= MAX_COUNTED_BOXES &&
         lower->ports.n <= MAX_COUNTED_PORTS && !lower->capabilities.flattened);

    tenant->asleep = lower->capabilities.flattened && !tenant->space->level;

    if (!tenant->monitor) {
        RETURN_IF_ERROR(set_ingress(tenant, transaction, NULL));
    }
    if (tenant->space->level && tenant->names_ports) {
        RETURN_IF_ERROR(pin_ports(tenant, transaction));
    }
    VECTOR_FOR_EACH (port, &lower->ports) {
        if (space_class(tenant->space, port->number)) {
            RETURN_IF_ERROR(start_port(tenant, transaction, port->number));
            show_port(tenant, port);
        }
    }
    return NULL;
}

static struct error *
set_all_ingress(struct tenant *tenant, struct transaction *transaction)
{
    RETURN_IF_ERROR(set_ingress(tenant, transaction, NULL));
    HMAP_FOR_EACH (port, struct tenant_port, node.node, &tenant->ports) {
        RETURN_IF_ERROR(set_ingress(tenant, transaction, port));
    }
    return NULL;
}

struct error *
tenant_wake(struct tenant *tenant, struct transaction *transaction)
{
    tenant->asleep = false;
    return error_prefix(set_all_ingress(tenant, transaction),
                        "the flowspace of %s", tenant->share.name);
}

void
tenant_sleep(struct tenant *tenant, struct transaction *transaction)
{
    tenant->asleep = true;
    chain_remove(&tenant->ingress, transaction);
    HMAP_FOR_EACH (port, struct tenant_port, node.node, &tenant->ports) {
        chain_remove(&port->ingress, transaction);
    }
}

void
tenant_stop_ports(struct tenant *tenant, struct transaction *transaction)
{
    chain_remove(&tenant->ingress, transaction);
    HMAP_FOR_EACH (port, struct tenant_port, node.node, &tenant->ports) {
        drop_port(tenant, transaction, port);
    }
    hmap_free(&tenant->ports);
    tenant->n_muted = tenant->n_deaf = 0;
}

/* For what nobody asked for, and so nobody can be refused. Frees 'error'. */
static void
log_failure(const char *name, struct error *error)
{
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: cannot follow a change of ports: %s",
                    name, error->reason);
        error_free(error);
    }
}

void
tenant_withdraw_ports(struct tenant *tenant, struct transaction *transaction)
{
    if (tenant->space->level) {
        log_failure(tenant->datapath.name,
                    set_all_ingress(tenant, transaction));
    } else {
        tenant_sleep(tenant, transaction);
    }
}

/* Changes from below. */

static void
follow_ports(struct tenant *tenant, struct transaction *transaction)
{
    const char *name = tenant->datapath.name;
    log_failure(name, floods_follow_ports(tenant, transaction));
    log_failure(name, rules_follow_ports(tenant, transaction));
}

static void
catch_up(struct timer *timer)
{
    struct slicer *slicer = CONTAINER_OF(timer, struct slicer, catch_up);
    struct transaction *transaction =
        transaction_open_detached("a port change");
    VECTOR_FOR_EACH (tenant, &slicer->tenants) {
        if ((*tenant)->stale) {
            (*tenant)->stale = false;
            follow_ports(*tenant, transaction);
        }
    }
    transaction_commit_detached(transaction);

    VECTOR_FOR_EACH (monitor, &slicer->monitors) {
        VECTOR_FOR_EACH (port, &slicer->lower->ports) {
            if (space_class((*monitor)->space, port->number)) {
                show_port(*monitor, port);
            }
        }
    }
}

static bool
floods_alike(const struct port *a, const struct port *b)
{
    return !((a->config ^ b->config) & PORT_NO_FLOOD) &&
           !((a->state ^ b->state) & PORT_BLOCKED);
}

/* A share's own configuration of a port outlasts the port. */
static void
change_port(struct tenant *tenant, struct transaction *transaction,
            const struct port *port, enum port_change change)
{
    struct tenant_port *state = find_port(tenant, port->number);
    const struct port *old =
        datapath_find_port(&tenant->datapath, port->number);
    if (change == PORT_ADDED) {
        log_failure(tenant->datapath.name,
                    start_port(tenant, transaction, port->number));
    } else if (change == PORT_REMOVED && state && !state->pinned &&
               !state->config) {
        drop_port(tenant, transaction, state);
    } else if (change == PORT_MODIFIED && old && floods_alike(old, port)) {
        return;
    }

    tenant->ports_epoch++;
    if (tenant_lower(tenant)->ports.n > MANY_PORTS) {
        tenant->stale = true;
        timer_start(&tenant->slicer->catch_up, 0, catch_up);
    } else {
        follow_ports(tenant, transaction);
    }
}

void
slicer_port_changed(struct datapath_client *client, const struct port *port,
                    enum port_change change)
{
    struct slicer *slicer = CONTAINER_OF(client, struct slicer, client);
    struct transaction *transaction =
        slicer->configuring ? slicer->configuring
                            : transaction_open_detached("a port change");
    if (change == PORT_ADDED) {
        log_failure(slicer->lower->name,
                    trap_add(slicer, transaction, port->number));
    } else if (change == PORT_REMOVED) {
        trap_remove(slicer, transaction, port->number);
    }
    VECTOR_FOR_EACH (tenant, &slicer->by_level) {
        if (space_class((*tenant)->space, port->number)) {
            change_port(*tenant, transaction, port, change);
        }
    }
    if (!slicer->configuring) {
        transaction_commit_detached(transaction);
    }

    /* Clients may open transactions now, unless one is open already. Only a
     * port's sole owner configures it below, so the others are monitors. */
    VECTOR_FOR_EACH (each, &slicer->tenants) {
        struct tenant *tenant = *each;
        if (!space_class(tenant->space, port->number)) {
            continue;
        }
        if (slicer->configuring && tenant->monitor) {
            timer_start(&slicer->catch_up, 0, catch_up);
        } else if (change == PORT_REMOVED) {
            datapath_remove_port(&tenant->datapath, port->number);
        } else {
            show_port(tenant, port);
        }
    }
}

/* The datapath's calls. */

static struct error *
apply_config(struct tenant *tenant, struct transaction *transaction,
             struct tenant_port *port, unsigned config)
{
    unsigned old = port->config;
    set_config(tenant, port, config);
    if (!(old & DEAFENING) != !(config & DEAFENING)) {
        RETURN_IF_ERROR(set_ingress(tenant, transaction, port));
    }
    bool muting = !(old & MUTING) != !(config & MUTING);
    if (muting || (old ^ config) & PORT_NO_FLOOD) {
        RETURN_IF_ERROR(floods_follow_ports(tenant, transaction));
    }
    if (muting) {
        RETURN_IF_ERROR(groups_follow_muting(tenant, transaction));
        return rules_follow_muting(tenant, transaction, port->node.id);
    }
    return (old ^ config) & PORT_NO_FLOOD
               ? rules_follow_ports(tenant, transaction)
               : NULL;
}

static struct error *
configure_lower(struct tenant *tenant, struct transaction *transaction,
                const struct port_mod *mod)
{
    const struct port *port =
        datapath_find_port(tenant_lower(tenant), mod->number);
    if (!space_class(tenant->space, mod->number)->fields) {
        tenant->slicer->configuring = transaction;
        struct error *error =
            datapath_configure_port(tenant_lower(tenant), transaction, mod);
        tenant->slicer->configuring = NULL;
        return error;
    }
    if ((mod->config ^ port->config) & mod->mask ||
        (mod->advertise && mod->advertise != port->advertised)) {
        return error_new(E_PORT_EPERM,
                         "port %" PRIu32 " is shared, so %s can only turn its "
                         "own traffic on and off",
                         mod->number, tenant->share.name);
    }
    return NULL;
}

struct error *
tenant_configure_port(struct datapath *datapath,
                      struct transaction *transaction,
                      const struct port_mod *request)
{
    struct tenant *tenant = tenant_of(datapath);
    RETURN_IF_ERROR(admit_change(tenant, E_PORT_EPERM));
    bool shared = space_class(tenant->space, request->number)->fields;
    unsigned own = request->mask & (shared ? OWN_CONFIG : PORT_NO_FLOOD);
    struct port_mod rest = *request;
    rest.mask &= ~own;
    rest.config &= rest.mask;
    if (!own) {
        return configure_lower(tenant, transaction, &rest);
    }

    struct tenant_port *port = find_or_add_port(tenant, request->number);
    unsigned old = port->config;
    struct error *error = apply_config(tenant, transaction, port,
                                       (old & ~own) | (request->config & own));
    if (!error && (rest.mask || rest.advertise)) {
        error = configure_lower(tenant, transaction, &rest);
    }
    if (error) {
        log_failure(datapath->name,
                    apply_config(tenant, transaction, port, old));
    }
    show_port(tenant, datapath_find_port(datapath->lower, request->number));
    return error;
}

void
tenant_refresh(struct datapath *datapath, struct transaction *transaction,
               unsigned what)
{
    struct tenant *tenant = tenant_of(datapath);
    if (what & REFRESH_PORT_COUNTERS) {
        HMAP_FOR_EACH (port, struct tenant_port, node.node, &tenant->ports) {
            for (struct rule *rule = port->ingress; rule && rule->origin;
                 rule = rule->sibling) {
                datapath_refresh_rule(transaction, rule);
            }
        }
    }
    datapath_refresh(datapath->lower, transaction, what);
}

void
tenant_get_port_counters(struct datapath *datapath, uint32_t number,
                         struct port_counters *counters)
{
    struct tenant *tenant = tenant_of(datapath);
    datapath_get_port_counters(datapath->lower, number, counters);
    if (!space_class(tenant->space, number)->fields) {
        return;
    }
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        counters->values[i] = COUNTER_UNKNOWN;
    }
    const struct tenant_port *port = find_port(tenant, number);
    if (port && port->received) {
        counters->values[RX_PACKETS] = port->received->packets;
        counters->values[RX_BYTES] = port->received->bytes;
    }
}

void
tenant_get_queues(struct datapath *datapath, uint32_t port,
                  queue_vector *queues)
{
    struct tenant *tenant = tenant_of(datapath);
    size_t n = queues->n;
    size_t first = n;
    datapath_get_queues(datapath->lower, port, queues);
    for (size_t i = first; i < queues->n; i++) {
        struct queue queue = queues->items[i];
        if (space_class(tenant->space, port)->fields) {
            queue.tx_bytes = queue.tx_packets = queue.tx_errors =
                COUNTER_UNKNOWN;
        }
        if (tenant_may_use_queue(tenant, queue.id)) {
            queues->items[n++] = queue;
        }
    }
    queues->n = n;
}
