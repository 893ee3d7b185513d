#include "backends/agent/agent.h"

#include "backends/agent/loader.h"
#include "backends/agent/ports.h"
#include "backends/agent/session.h"
#include "backends/netfpga/netfpga.h"
#include "backends/nxp/nxp.h"
#include "config/node.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "translators/offload/offload.h"

#define RETRY_INTERVAL (5 * MS_PER_SECOND)

struct agent {
    struct backend backend;
    struct backend_watcher *watcher;
    struct agent_config *config;
    struct datapath *software;
    struct agent_ports ports;
    struct interfaces_client interfaces_client;
    struct timer retry;

    /* These are NULL without a driver, and the second until it has opened. */
    struct driver_session *session;
    const struct hv_device *device;
    struct host_client host_client;

    bool is_described;
    struct datapath *offload; /* NULL unless the device has tables. */
};

/* The ports are known, and the device is open if there is one. */
static void
describe(struct agent *agent)
{
    const struct hv_device *device = agent->device;
    if (device && device->n_tables) {
        struct transaction *transaction =
            transaction_open_detached("setting up offload");
        agent->offload = offload_new(agent->software, transaction,
                                     device->tables, device->n_tables);
        transaction_commit_detached(transaction);
    }
    agent->is_described = true;
    agent->watcher->described(agent->watcher, agent->offload ? agent->offload
                                                             : agent->software);
    log_write(LOG_INFO,
              "backend %s is up: %zu of %zu ports, %zu hardware tables",
              agent->software->name, agent->software->ports.n,
              agent->config->ports.n, device ? device->n_tables : 0);
}

static void
receive(struct agent *agent, uint32_t port, const uint8_t *frame, size_t size)
{
    if (agent->offload) {
        offload_note_frame(agent->offload, port, frame, size);
    }
    softswitch_receive(agent->software, port, frame, size);
}

/* From the interfaces. */

static void
surveyed(struct interfaces_client *client)
{
    struct agent *agent = CONTAINER_OF(client, struct agent, interfaces_client);
    agent_ports_update(&agent->ports);
    if (!agent->is_described) {
        describe(agent);
    }
}

static void
received_on_interface(struct interfaces_client *client, uint32_t port,
                      const uint8_t *frame, size_t size)
{
    receive(CONTAINER_OF(client, struct agent, interfaces_client), port, frame,
            size);
}

static void
open_interfaces(struct timer *timer)
{
    struct agent *agent = CONTAINER_OF(timer, struct agent, retry);
    agent->interfaces_client =
        (struct interfaces_client){surveyed, received_on_interface};
    struct error *error =
        interfaces_new(agent->software->name, agent->config,
                       &agent->interfaces_client, &agent->ports.interfaces);
    if (error) {
        LOG_LIMITED(LOG_WARNING, "backend %s: %s", agent->software->name,
                    error->reason);
        error_free(error);
        timer_start(timer, RETRY_INTERVAL, open_interfaces);
    }
}

/* From the driver. */

static struct agent *
hosting(struct host_client *client)
{
    return CONTAINER_OF(client, struct agent, host_client);
}

static void
received_from_driver(struct host_client *client, uint32_t port,
                     const uint8_t *frame, size_t size)
{
    receive(hosting(client), port, frame, size);
}

static void
drained(struct host_client *client)
{
    struct wiring *wiring = &hosting(client)->ports.wiring;
    wiring->flush(wiring);
}

static void
ports_changed(struct host_client *client)
{
    if (hosting(client)->is_described) {
        agent_ports_update(&hosting(client)->ports);
    }
}

static void
entry_deleted(struct host_client *client, const struct hv_table *table,
              uint64_t id)
{
    struct agent *agent = hosting(client);
    for (size_t i = 0; i < agent->device->n_tables && agent->offload; i++) {
        if (!table || table == agent->device->tables[i]) {
            offload_entry_deleted(agent->offload, agent->device->tables[i], id);
        }
    }
}

static void
opened(void *context, const struct hv_device *device, struct host *host)
{
    struct agent *agent = context;
    agent->device = device;
    agent->ports.host = host;
    agent->ports.device = device->device;
    if (device->ports) {
        agent->ports.driver = *device->ports;
    }
    agent->host_client = (struct host_client){received_from_driver, drained,
                                              ports_changed, entry_deleted};
    host_set_client(host, &agent->host_client);

    if (agent->ports.driver.send) {
        agent_ports_update(&agent->ports);
        describe(agent);
    } else {
        open_interfaces(&agent->retry);
    }
}

/* The class. */

/* Yields NULL for the type that has none. */
static struct error *
find_driver(const struct backend_config *config,
            const struct hv_driver **result)
{
    const struct hv_driver *driver = config->type == BACKEND_NXP ? &nxp_driver
                                     : config->type == BACKEND_NETFPGA
                                         ? &netfpga_driver
                                         : NULL;
    if (config->agent->driver) {
        RETURN_IF_ERROR(error_prefix(
            driver_load(config->agent->driver, &driver), "driver"));
    }
    VECTOR_FOR_EACH (option, &config->agent->options) {
        assert(driver);
        if (!driver->options || !driver->options[0]) {
            return error_new(0, "options: driver %s has none", driver->name);
        }
        if (!is_among(option->name, driver->options)) {
            return error_prefix(
                unknown_name("option", option->name, driver->options),
                "options");
        }
    }
    *result = driver;
    return NULL;
}

static struct error *
agent_check(const struct backend_config *config)
{
    const struct hv_driver *driver = NULL;
    return error_make_printable(find_driver(config, &driver));
}

static struct error *
agent_open(const struct backend_config *config,
           const struct backend_services *services,
           struct backend_watcher *watcher, struct backend **result)
{
    const struct hv_driver *driver = NULL;
    RETURN_IF_ERROR(find_driver(config, &driver));

    struct agent *agent = xzalloc(sizeof *agent);
    agent->backend =
        (struct backend){.class = &agent_backend, .config = config};
    agent->watcher = watcher;
    agent->config = agent_config_clone(config->agent);
    agent->software = softswitch_new(config->name, &agent->ports.wiring);
    agent->ports.config = agent->config;
    agent->ports.software = agent->software;
    agent_ports_init(&agent->ports);
    if (driver) {
        agent->session = driver_session_start(config->name, driver,
                                              agent->config, opened, agent);
    } else {
        timer_start(&agent->retry, 0, open_interfaces);
    }
    *result = &agent->backend;
    return NULL;
}

static void
agent_close(struct backend *backend)
{
    struct agent *agent = CONTAINER_OF(backend, struct agent, backend);
    timer_stop(&agent->retry);
    if (agent->ports.interfaces) {
        interfaces_stop(agent->ports.interfaces);
    }
    if (agent->offload) {
        offload_stop(agent->offload);
    }
    if (agent->is_described) {
        agent->watcher->withdrawn(agent->watcher);
    }
    struct transaction *transaction =
        transaction_open_detached("taking down offload");
    datapath_destroy(agent->offload, transaction);
    transaction_commit_detached(transaction);

    driver_session_end(agent->session);
    if (agent->ports.interfaces) {
        interfaces_free(agent->ports.interfaces);
    }
    softswitch_free(agent->software);
    agent_ports_uninit(&agent->ports);
    agent_config_free(agent->config);
    free(agent);
}

const struct backend_class agent_backend = {
    .check = agent_check,
    .open = agent_open,
    .close = agent_close,
};
