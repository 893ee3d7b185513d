#include "translators/gate/gate.h"

#include <inttypes.h>

#include "core/base/idmap.h"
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

struct gate {
    struct datapath datapath;
    struct datapath_client client;
    struct hmap disabled;
    struct hmap taken_down; /* As on the shelf. */
    struct hmap flags;      /* Likewise. */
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

static void
note_taken_down(struct gate *gate, uint32_t port, bool down)
{
    uint8_t key[sizeof port];
    store_be(key, sizeof key, port);
    if (!idset_put(&gate->taken_down, port, down)) {
        return;
    }
    if (down) {
        shelf_put(gate->shelf, key, sizeof key, "", 0);
    } else {
        shelf_delete(gate->shelf, key, sizeof key);
    }
}

static uint32_t
flags_of(const struct gate *gate, uint32_t port)
{
    const struct tenant_flags *flags =
        IDMAP_FIND(&gate->flags, port, struct tenant_flags, port);
    return flags ? flags->config : 0;
}

static void
load_flags(struct gate *gate, uint32_t port, uint32_t config)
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
note_flags(struct gate *gate, uint32_t port, uint32_t config)
{
    if (config == flags_of(gate, port)) {
        return;
    }
    load_flags(gate, port, config);

    uint8_t key[FLAGS_KEY_SIZE] = {0};
    uint8_t value[sizeof config];
    store_be(key, sizeof port, port);
    store_be(value, sizeof value, config);
    if (config) {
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
    note_flags(gate, port, 0);
    if (mod.mask & PORT_DOWN && idmap_find(&gate->disabled, port)) {
        mod.mask &= ~PORT_DOWN;
        note_taken_down(gate, port, true);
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
    } else {
        note_taken_down(gate, port, down);
    }
}

static bool
is_out_of_line(const struct gate *gate, const struct port *port)
{
    return idmap_find(&gate->disabled, port->number)
               ? !(port->config & PORT_DOWN)
               : idmap_find(&gate->taken_down, port->number) != NULL;
}

void
gate_enforce(struct datapath *datapath)
{
    struct gate *gate = gate_of(datapath);
    timer_stop(&gate->timer);
    VECTOR(uint32_t) numbers = {0};
    VECTOR_FOR_EACH (port, &datapath->lower->ports) {
        if (is_out_of_line(gate, port) || is_orphaned(gate, port->number)) {
            VECTOR_PUSH(&numbers, port->number);
        }
    }

    struct transaction *transaction =
        transaction_open_detached("disabling or enabling a port");
    gate->enforcing = true;
    VECTOR_FOR_EACH (number, &numbers) {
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
    transaction_commit_detached(transaction);

    VECTOR_FOR_EACH (number, &numbers) {
        const struct port *port = datapath_find_port(datapath->lower, *number);
        if (port) {
            datapath_update_port(datapath, port);
        }
    }
    VECTOR_FREE(&numbers);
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
    note_flags(gate, mod->number,
               (flags_of(gate, mod->number) & ~mod->mask) |
                   (mod->config & mod->mask & ~foreign));
    if (contested) {
        /* It is now the tenant's to bring up. */
        note_taken_down(gate, mod->number, false);
    }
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
        note_flags(gate, port->number, 0);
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
        load_flags(gate, port, cursor_u32(&value));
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
