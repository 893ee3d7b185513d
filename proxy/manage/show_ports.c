#include <stdio.h>

#include "core/base/ethernet.h"
#include "core/flow/circuit.h"
#include "proxy/manage/inspection.h"

static json_t *
describe_config(unsigned config)
{
    static const char *const names[] = {"down",        "no_stp",   "no_recv",
                                        "no_recv_stp", "no_flood", "no_fwd",
                                        "no_packet_in"};
    json_t *flags = json_array();
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        if (config & BIT(i)) {
            json_array_append_new(flags, json_string(names[i]));
        }
    }
    return flags;
}

json_t *
port_describe(const struct port *port)
{
    char name[PORT_NAME_SIZE + 1];
    snprintf(name, sizeof name, "%.*s", PORT_NAME_SIZE, port->name);
    const char *link = port->state & PORT_LINK_DOWN ? "down"
                       : port->state & PORT_BLOCKED ? "blocked"
                                                    : "up";
    return json_pack(
        "{so so ss ss so so}", "port", value_port(port->number), "name",
        value_text(name), "address", ETH_ADDRESS_TEXT(port->address), "link",
        link, "config", describe_config(port->config), "mbps",
        port->current_kbps ? json_integer(port->current_kbps / 1000)
                           : json_null());
}

/* A switch in circuit mode has circuit ports and no others. */
size_t
subject_count_ports(const struct subject *subject)
{
    struct datapath *datapath = subject->datapath;
    if (!datapath) {
        return 0;
    }
    return datapath->ops->circuits ? circuit_ports(datapath)->n
                                   : datapath->ports.n;
}

static const struct port *
port_at(const struct subject *subject, size_t index)
{
    struct datapath *datapath = subject->datapath;
    return datapath->ops->circuits ? &circuit_ports(datapath)->items[index].port
                                   : &datapath->ports.items[index];
}

static void
add_ports(const struct scope *scope, const struct subject *subject,
          json_t *rows)
{
    for (size_t i = 0; i < subject_count_ports(subject); i++) {
        json_t *more = port_describe(port_at(subject, i));
        json_array_append_new(rows, subject_row(subject, more));
    }
}

struct error *
show_ports(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    static const struct listing listing = {OF_EITHER, 0, add_ports};
    return scope_list(call, proxy, arguments, &listing);
}

static json_t *
describe_traffic(struct datapath *datapath, uint32_t port)
{
    static const char *const names[] = {
        [RX_PACKETS] = "rx_packets", [TX_PACKETS] = "tx_packets",
        [RX_BYTES] = "rx_bytes",     [TX_BYTES] = "tx_bytes",
        [RX_DROPPED] = "rx_dropped", [TX_DROPPED] = "tx_dropped",
        [RX_ERRORS] = "rx_errors",   [TX_ERRORS] = "tx_errors",
    };
    struct port_counters counters;
    datapath_get_port_counters(datapath, port, &counters);
    json_t *row = json_pack("{so}", "port", value_port(port));
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        uint64_t value = counters.values[i];
        json_object_set_new(
            row, names[i],
            value > INT64_MAX ? json_null() : json_integer((json_int_t)value));
    }
    return row;
}

static void
add_traffic(const struct scope *scope, const struct subject *subject,
            json_t *rows)
{
    for (size_t i = 0; i < subject_count_ports(subject); i++) {
        json_t *more =
            describe_traffic(subject->datapath, port_at(subject, i)->number);
        json_array_append_new(rows, subject_row(subject, more));
    }
}

struct error *
show_traffic(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    static const struct listing listing = {OF_EITHER, REFRESH_PORT_COUNTERS,
                                           add_traffic};
    return scope_list(call, proxy, arguments, &listing);
}
