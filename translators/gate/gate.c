#include "translators/gate/gate.h"

#include <inttypes.h>

#include "core/base/idmap.h"
#include "core/base/list.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/flow/inspect.h"
#include "core/flow/layer.h"

/* On the shelf, a port's number is a key with no value if the gate has taken it
 * down. With one more byte, it has the flags that tenants have set. */
#define FLAGS_KEY_SIZE (sizeof(uint32_t) + 1)

struct tenant_flags {
    struct id_node port;
    uint32_t config; /* Never 0. */
};

/* What the gate undoes stays on the shelf until the device has confirmed that,
 * so that the next gate can do it if this one goes first. */
struct enforcement {
    struct transaction transaction;
    struct list node;
    struct gate *gate; /* NULL if it has gone. */
    VECTOR(uint32_t) ports;
};

struct gate {
    struct datapath datapath;
    struct datapath_client client;
    struct hmap disabled;
    struct hmap taken_down;
    struct hmap flags;
    struct list enforcements;
    owned_function *is_owned;
    void *aux;
    struct shelf *shelf;
    struct timer timer;

    /* Its transaction is open, so the client hears of ports afterwards. */
    bool enforcing;
};

static struct gate *
gate_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct gate, datapath);
}

static uint32_t
flags_of(const struct gate *gate, uint32_t port)
{
    const struct tenant_flags *flags =
        IDMAP_FIND(&gate->flags, port, struct tenant_flags, port);
    return flags ? flags->config : 0;
}

static void
set_flags(struct gate *gate, uint32_t port, uint32_t config)
{
    struct tenant_flags *flags =
        IDMAP_FIND(&gate->flags, port, struct tenant_flags, port);
    if (flags) {
        hmap_remove(&gate->flags, &flags->port.node);
        free(flags);
    }
    if (config) {
        flags = xmalloc(sizeof *flags);
        flags->config = config;
        idmap_insert(&gate->flags, &flags->port, port);
    }
}

static void
store_port(const struct gate *gate, uint32_t port)
{
    uint8_t key[FLAGS_KEY_SIZE] = {0};
    store_be(key, sizeof port, port);
    if (idmap_find(&gate->taken_down, port)) {
        shelf_put(gate->shelf, key, sizeof port, "", 0);
    } else {
        shelf_delete(gate->shelf, key, sizeof port);
    }

    uint8_t value[sizeof(uint32_t)];
    store_be(value, sizeof value, flags_of(gate, port));
    if (flags_of(gate, port)) {
        shelf_put(gate->shelf, key, sizeof key, value, sizeof value);
    } else {
        shelf_delete(gate->shelf, key, sizeof key);
    }
}

static bool
is_orphaned(const struct gate *gate, uint32_t port)
{
    return flags_of(gate, port) && !gate->is_owned(gate->aux, port);
}

static void
clear_flags(struct gate *gate, struct transaction *transaction, uint32_t port)
{
    struct port_mod mod = {.number = port, .mask = flags_of(gate, port)};
    set_flags(gate, port, 0);
    if (mod.mask & PORT_DOWN && idmap_find(&gate->disabled, port)) {
        mod.mask &= ~PORT_DOWN;
        idset_put(&gate->taken_down, port, true);
    }

    struct datapath *lower = gate->datapath.lower;
    mod.mask &= lower->capabilities.port_config;
    struct error *error =
        mod.mask ? datapath_configure_port(lower, transaction, &mod) : NULL;
    if (error) {
        LOG_LIMITED(LOG_WARNING,
                    "backend %s: port %" PRIu32 " keeps the settings of its "
                    "former tenant: %s",
                    lower->name, port, error->reason);
        error_free(error);
    }
}

static void
set_down(struct gate *gate, struct transaction *transaction, uint32_t port,
         bool down)
{
    struct datapath *lower = gate->datapath.lower;
    struct port_mod mod = {port, down ? PORT_DOWN : 0, PORT_DOWN, 0};
    struct error *error =
        lower->capabilities.port_config & PORT_DOWN
            ? datapath_configure_port(lower, transaction, &mod)
            : error_new(0, "the device cannot take a port down");
    if (error) {
        LOG_LIMITED(LOG_ERROR, "backend %s: cannot %s port %" PRIu32 ": %s",
                    lower->name, down ? "disable" : "enable", port,
                    error->reason);
        error_free(error);
    } else if (idset_put(&gate->taken_down, port, down) && down) {
        store_port(gate, port);
    }
}

static bool
is_out_of_line(const struct gate *gate, const struct port *port)
{
    return idmap_find(&gate->disabled, port->number)
               ? !(port->config & PORT_DOWN)
               : idmap_find(&gate->taken_down, port->number) != NULL;
}

static void
enforced(struct transaction *transaction)
{
    struct enforcement *enforcement =
        CONTAINER_OF(transaction, struct enforcement, transaction);
    const struct gate *gate = enforcement->gate;
    if (gate && transaction->error) {
        LOG_LIMITED(LOG_WARNING, "disabling or enabling a port failed: %s",
                    transaction->error->reason);
    } else if (gate) {
        VECTOR_FOR_EACH (port, &enforcement->ports) {
            store_port(gate, *port);
        }
    }
    error_free(transaction->error);
    list_remove(&enforcement->node);
    VECTOR_FREE(&enforcement->ports);
    free(enforcement);
}

void
gate_enforce(struct datapath *datapath)
{
    struct gate *gate = gate_of(datapath);
    timer_stop(&gate->timer);
    struct enforcement *enforcement = xmalloc(sizeof *enforcement);
    *enforcement =
        (struct enforcement){.transaction.done = enforced, .gate = gate};
    list_push_back(&gate->enforcements, &enforcement->node);
    VECTOR_FOR_EACH (port, &datapath->lower->ports) {
        if (is_out_of_line(gate, port) || is_orphaned(gate, port->number)) {
            VECTOR_PUSH(&enforcement->ports, port->number);
        }
    }

    struct transaction *transaction = &enforcement->transaction;
    gate->enforcing = true;
    VECTOR_FOR_EACH (number, &enforcement->ports) {
        if (is_orphaned(gate, *number)) {
            clear_flags(gate, transaction, *number);
        }
        if (is_out_of_line(gate,
                           datapath_find_port(datapath->lower, *number))) {
            set_down(gate, transaction, *number,
                     idmap_find(&gate->disabled, *number));
        }
    }
    gate->enforcing = false;
    bool is_pending = transaction_commit(transaction);

    VECTOR_FOR_EACH (number, &enforcement->ports) {
        const struct port *port = datapath_find_port(datapath->lower, *number);
        if (port) {
            datapath_update_port(datapath, port);
        }
    }
    if (!is_pending) {
        enforced(transaction);
    }
}

static void
enforce_now(struct timer *timer)
{
    gate_enforce(&CONTAINER_OF(timer, struct gate, timer)->datapath);
}

void
gate_disable(struct datapath *datapath, const uint32_t *ports, size_t n)
{
    struct gate *gate = gate_of(datapath);
    idset_free(&gate->disabled);
    for (size_t i = 0; i < n; i++) {
        idset_put(&gate->disabled, ports[i], true);
    }
    if (n || gate->taken_down.n || gate->flags.n) {
        timer_start(&gate->timer, 0, enforce_now);
    }
}

static struct error *
configure_port(struct datapath *datapath, struct transaction *transaction,
               const struct port_mod *mod)
{
    struct gate *gate = gate_of(datapath);
    bool contested =
        mod->mask & PORT_DOWN && idmap_find(&gate->disabled, mod->number);
    if (contested && !(mod->config & PORT_DOWN)) {
        return error_new(E_PORT_EPERM,
                         "the operator has disabled port %" PRIu32,
                         mod->number);
    }
    /* What somebody else has set already does not become the tenant's. */
    uint32_t foreign =
        datapath_find_port(datapath->lower, mod->number)->config &
        ~flags_of(gate, mod->number);
    if (idmap_find(&gate->taken_down, mod->number)) {
        foreign &= ~PORT_DOWN;
    }
    RETURN_IF_ERROR(datapath_configure_port(datapath->lower, transaction, mod));
    set_flags(gate, mod->number,
              (flags_of(gate, mod->number) & ~mod->mask) |
                  (mod->config & mod->mask & ~foreign));
    if (contested) {
        /* It is now the tenant's to bring up. */
        idset_put(&gate->taken_down, mod->number, false);
    }
    store_port(gate, mod->number);
    return NULL;
}

static void
state_changed(struct datapath_client *client, bool up)
{
    datapath_set_up(&CONTAINER_OF(client, struct gate, client)->datapath, up);
}

static void
port_changed(struct datapath_client *client, const struct port *port,
             enum port_change change)
{
    struct gate *gate = CONTAINER_OF(client, struct gate, client);
    if (change == PORT_REMOVED) {
        if (flags_of(gate, port->number)) {
            set_flags(gate, port->number, 0);
            store_port(gate, port->number);
        }
        datapath_remove_port(&gate->datapath, port->number);
    } else if (!gate->enforcing) {
        if (is_out_of_line(gate, port) || is_orphaned(gate, port->number)) {
            timer_start(&gate->timer, 0, enforce_now);
        }
        datapath_update_port(&gate->datapath, port);
    }
}

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    datapath_deliver(&CONTAINER_OF(client, struct gate, client)->datapath,
                     packet);
}

static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    struct gate *gate = gate_of(datapath);
    timer_stop(&gate->timer);
    LIST_FOR_EACH (enforcement, struct enforcement, node, &gate->enforcements) {
        list_remove(&enforcement->node);
        enforcement->gate = NULL;
    }
    shelf_close(gate->shelf);
    idset_free(&gate->disabled);
    idset_free(&gate->taken_down);
    HMAP_FOR_EACH (flags, struct tenant_flags, port.node, &gate->flags) {
        free(flags);
    }
    hmap_free(&gate->flags);
    datapath->lower->client = NULL;
    datapath_uninit(datapath);
    free(gate);
}

static struct error *
read_port(void *context, struct cursor key, struct cursor value)
{
    struct gate *gate = context;
    uint32_t port = cursor_u32(&key);
    if (key.left) {
        set_flags(gate, port, cursor_u32(&value));
    } else {
        idset_put(&gate->taken_down, port, true);
    }
    return key.overrun || value.overrun
               ? store_damaged("the record of a port is too short")
               : NULL;
}

struct error *
gate_new(struct datapath *lower, struct shelf *shelf, owned_function *is_owned,
         void *aux, struct datapath **result)
{
    static const struct inspect_ops inspect = {.kind = "gate"};
    static const struct datapath_ops ops = {
        .add_rule = layer_pass_rule,
        .destroy = destroy,
        .configure_port = configure_port,
        .inspect = &inspect,
    };
    struct gate *gate = xzalloc(sizeof *gate);
    datapath_init(&gate->datapath, &ops, lower->name, lower);
    gate->shelf = shelf;
    gate->is_owned = is_owned;
    gate->aux = aux;
    list_init(&gate->enforcements);
    gate->client =
        (struct datapath_client){state_changed, port_changed, packet_in};
    lower->client = &gate->client;
    VECTOR_FOR_EACH (port, &lower->ports) {
        datapath_update_port(&gate->datapath, port);
    }
    struct error *error = shelf_read(shelf, read_port, gate);
    if (error) {
        destroy(&gate->datapath, NULL);
        return error;
    }
    *result = &gate->datapath;
    return NULL;
}
