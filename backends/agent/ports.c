#include "backends/agent/ports.h"

#include <inttypes.h>
#include <stdio.h>

#include "backends/agent/loader.h"
#include "backends/linux/netdev.h"
#include "core/base/log.h"
#include "core/base/timer.h"

struct port_record {
    int64_t since;
    bool is_off;       /* By the driver. */
    uint64_t tx_drops; /* What the driver would not send. */
};

static struct agent_ports *
ports_of(struct wiring *wiring)
{
    return CONTAINER_OF(wiring, struct agent_ports, wiring);
}

/* For a port that the configuration has. */
static size_t
index_of(const struct agent_ports *ports, uint32_t number)
{
    size_t low = 0;
    for (size_t n = ports->config->ports.n; n > 1; n -= n / 2) {
        low += ports->config->ports.items[low + n / 2].number <= number ? n / 2
                                                                        : 0;
    }
    return low;
}

static void
complain(const struct agent_ports *ports, uint32_t number,
         enum hv_status status, const struct hv_reason *reason)
{
    struct error *error = driver_error(0, status, reason);
    LOG_LIMITED(LOG_WARNING, "backend %s: port %" PRIu32 ": %s",
                ports->software->name, number, error->reason);
    error_free(error);
}

/* A port that the driver cannot tell of has no link. */
static void
ask_driver_for_state(const struct agent_ports *ports, struct port *port)
{
    struct hv_port_state state = {0};
    struct hv_reason reason = {0};
    enum hv_status status =
        ports->driver.get_state(ports->device, port->number, &state, &reason);
    if (status != HV_OK) {
        complain(ports, port->number, status, &reason);
        port->state = PORT_LINK_DOWN;
        return;
    }
    memcpy(port->address, state.address, sizeof port->address);
    port->config = state.enabled ? 0 : PORT_DOWN;
    port->state = state.link_up ? 0 : PORT_LINK_DOWN;
    port->current = port_speed_feature(state.speed_kbps / 1000, true);
    port->current_kbps = state.speed_kbps;
    port->max_kbps = MAX(port->max_kbps, state.speed_kbps);
}

static void
update_port(struct agent_ports *ports, size_t index)
{
    const struct agent_port_config *config = &ports->config->ports.items[index];
    const struct port *known =
        datapath_find_port(ports->software, config->number);
    struct port port = {.number = config->number};
    snprintf(port.name, sizeof port.name, "%s", config->interface);

    if (ports->interfaces) {
        const struct port *found =
            interfaces_get_port(ports->interfaces, index);
        if (!found) {
            datapath_remove_port(ports->software, config->number);
            return;
        }
        port = *found;
    }
    if (ports->driver.get_state) {
        ask_driver_for_state(ports, &port);
    } else if (ports->driver.enable) {
        /* The driver turns it off, and the interface knows nothing of that. */
        port.state |= port.config ? PORT_LINK_DOWN : 0;
        port.config = ports->records[index].is_off ? PORT_DOWN : 0;
    }
    if (!known) {
        ports->records[index].since = time_now();
    }
    softswitch_set_port(ports->software, &port);
}

void
agent_ports_update(struct agent_ports *ports)
{
    for (size_t i = 0; i < ports->config->ports.n; i++) {
        update_port(ports, i);
    }
}

static void
transmit(struct wiring *wiring, uint32_t number, const struct packet *packet)
{
    struct agent_ports *ports = ports_of(wiring);
    size_t index = index_of(ports, number);
    if (ports->interfaces) {
        interfaces_transmit(ports->interfaces, index, packet);
    } else if (ports->driver.send(ports->device, number, packet->frame.data,
                                  packet->frame.size) != HV_OK) {
        ports->records[index].tx_drops++;
    }
}

static void
flush(struct wiring *wiring)
{
    if (ports_of(wiring)->interfaces) {
        interfaces_flush(ports_of(wiring)->interfaces);
    }
}

static struct error *
enable(struct wiring *wiring, struct transaction *transaction, uint32_t number,
       bool enabled)
{
    struct agent_ports *ports = ports_of(wiring);
    size_t index = index_of(ports, number);
    if (!ports->driver.enable) {
        interfaces_enable(ports->interfaces, transaction, index, enabled);
        return NULL;
    }
    struct hv_reason reason = {0};
    enum hv_status status =
        ports->driver.enable(ports->device, number, enabled, &reason);
    if (status != HV_OK) {
        return driver_error(E_PORT_EPERM, status, &reason);
    }
    ports->records[index].is_off = !enabled;
    update_port(ports, index);
    return NULL;
}

static void
refresh(struct wiring *wiring, struct transaction *transaction, unsigned what)
{
    if (ports_of(wiring)->interfaces) {
        interfaces_refresh(ports_of(wiring)->interfaces, transaction, what);
    }
}

static void
add_drops(uint64_t *counter, uint64_t drops)
{
    if (drops) {
        *counter = (*counter == COUNTER_UNKNOWN ? 0 : *counter) + drops;
    }
}

/* The interface saw only the CPU's share, but what it dropped is lost too. */
static void
ask_driver_for_counters(const struct agent_ports *ports, uint32_t number,
                        uint64_t *values)
{
    uint64_t rx_drops = ports->interfaces ? values[RX_DROPPED] : 0;
    uint64_t tx_drops = ports->interfaces ? values[TX_DROPPED] : 0;
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        values[i] = COUNTER_UNKNOWN;
    }

    struct hv_port_counts counts = {0};
    struct hv_reason reason = {0};
    enum hv_status status =
        ports->driver.read(ports->device, number, &counts, &reason);
    if (status != HV_OK) {
        complain(ports, number, status, &reason);
        return;
    }
    values[RX_PACKETS] = counts.rx_packets;
    values[RX_BYTES] = counts.rx_bytes;
    values[RX_DROPPED] = counts.rx_dropped;
    values[RX_ERRORS] = counts.rx_errors;
    values[TX_PACKETS] = counts.tx_packets;
    values[TX_BYTES] = counts.tx_bytes;
    values[TX_DROPPED] = counts.tx_dropped;
    values[TX_ERRORS] = counts.tx_errors;
    add_drops(&values[RX_DROPPED], rx_drops);
    add_drops(&values[TX_DROPPED], tx_drops);
}

static void
get_counters(struct wiring *wiring, uint32_t number,
             struct port_counters *counters)
{
    struct agent_ports *ports = ports_of(wiring);
    size_t index = index_of(ports, number);
    counters->age = time_now() - ports->records[index].since;
    if (ports->interfaces) {
        interfaces_get_counters(ports->interfaces, index, counters);
    }
    if (ports->driver.read) {
        ask_driver_for_counters(ports, number, counters->values);
    }
    if (ports->host) {
        add_drops(&counters->values[RX_DROPPED],
                  host_count_drops(ports->host, index));
    }
    add_drops(&counters->values[TX_DROPPED], ports->records[index].tx_drops);
}

void
agent_ports_init(struct agent_ports *ports)
{
    ports->wiring =
        (struct wiring){transmit, flush, enable, refresh, get_counters};
    ports->records = xcalloc(ports->config->ports.n, sizeof *ports->records);
}

void
agent_ports_uninit(struct agent_ports *ports)
{
    free(ports->records);
}
