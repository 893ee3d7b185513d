#include "translators/gate/gate.h"

#include <inttypes.h>

#include "core/base/idmap.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/flow/inspect.h"
#include "core/flow/layer.h"

struct gate {
    struct datapath datapath;
    struct datapath_client client;
    struct hmap disabled;
    struct hmap taken_down; /* As on the shelf. */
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
        if (is_out_of_line(gate, port)) {
            VECTOR_PUSH(&numbers, port->number);
        }
    }

    struct transaction *transaction =
        transaction_open_detached("disabling or enabling a port");
    gate->enforcing = true;
    VECTOR_FOR_EACH (number, &numbers) {
        set_down(gate, transaction, *number,
                 idmap_find(&gate->disabled, *number));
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
    if (n || gate->taken_down.n) {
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
    RETURN_IF_ERROR(datapath_configure_port(datapath->lower, transaction, mod));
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
        datapath_remove_port(&gate->datapath, port->number);
    } else if (!gate->enforcing) {
        if (is_out_of_line(gate, port)) {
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
    datapath->lower->client = NULL;
    datapath_uninit(datapath);
    free(gate);
}

static struct error *
read_port(void *context, struct cursor key, struct cursor value)
{
    struct gate *gate = context;
    idset_put(&gate->taken_down, cursor_u32(&key), true);
    return key.overrun ? error_new(0, "the store is damaged: a disabled port "
                                      "has no number")
                       : NULL;
}

struct error *
gate_new(struct datapath *lower, struct shelf *shelf, struct datapath **result)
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
