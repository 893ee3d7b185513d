#include <inttypes.h>
#include <stdio.h>

#include "backends/adva/private.h"

static bool
has_lost_signal(const struct terminal *terminal)
{
    VECTOR_FOR_EACH (hop, &terminal->approach) {
        if ((*hop)->now.has_no_signal) {
            return true;
        }
    }
    return false;
}

static void
add_channels(struct circuit_port *port, const struct entity *hop)
{
    if (hop->now.crossed_by_others) {
        spectrum_add(&port->used,
                     hop->now.tuned ? hop->now.tuned : hop->at.frequency);
    }
    VECTOR_FOR_EACH (each, &hop->at.children) {
        const struct entity *channel = *each;
        if (channel->now.crossed_by_others) {
            spectrum_add(&port->used, channel->at.frequency);
        }
        if (channel->now.has_no_signal) {
            spectrum_add(&port->dark, channel->at.frequency);
        }
    }
}

static struct circuit_port
port_of(struct adva *adva, const struct terminal *terminal)
{
    uint32_t number = terminal->number;
    bool is_down = has_lost_signal(terminal);
    struct circuit_port port = {
        .port = {.number = number,
                 .state = is_down ? PORT_LINK_DOWN : PORT_LIVE,
                 .current = PORT_FIBER},
        .supported = terminal->supported,
    };
    if (is_down) {
        port.dark = WHOLE_SPECTRUM;
    }
    store_be(port.port.address, ETH_ADDRESS_SIZE, (uint64_t)2 << 40 | number);
    snprintf(port.port.name, sizeof port.port.name, "%s",
             terminal->entity->aid);

    VECTOR_FOR_EACH (hop, &terminal->approach) {
        add_channels(&port, *hop);
    }
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        struct course course = path->course;
        if (!path->built || !lightpath_is_kept(path)) {
            continue;
        }
        if (course.from == number || course.to == number) {
            spectrum_add(&port.used, course.frequency);
        }
        if (course.to == number && (!path->equalized || path->disabled)) {
            spectrum_add(&port.blocked, course.frequency);
        }
    }
    port.used = spectrum_and(port.used, port.supported);
    port.dark = spectrum_and(port.dark, port.supported);
    port.blocked = spectrum_and(port.blocked, port.supported);
    return port;
}

void
adva_status_publish(struct adva *adva)
{
    struct datapath *datapath = &adva->datapath;
    for (size_t i = adva->ports.n; i--;) {
        uint32_t number = adva->ports.items[i].port.number;
        if (!adva_layout_terminal(&adva->layout, number)) {
            datapath_remove_port(datapath, number);
            circuit_update_port(datapath, &adva->ports, number, NULL);
        }
    }
    VECTOR_FOR_EACH (terminal, &adva->layout.terminals) {
        struct circuit_port port = port_of(adva, terminal);
        const struct port *old = datapath_find_port(datapath, terminal->number);
        if (old && old->state != port.port.state) {
            bool is_down = port.port.state & PORT_LINK_DOWN;
            log_limited(&adva->troubles, is_down ? LOG_WARNING : LOG_INFO,
                        "%s: port %" PRIu32 " (%s) %s", datapath->name,
                        terminal->number, terminal->entity->aid,
                        is_down ? "has no signal" : "no longer lacks a signal");
        }
        datapath_update_port(datapath, &port.port);
        circuit_update_port(datapath, &adva->ports, terminal->number, &port);
    }
}

static bool
is_dark(struct adva *adva, uint32_t number, uint32_t frequency)
{
    const struct terminal *terminal =
        adva_layout_terminal(&adva->layout, number);
    return terminal && spectrum_has(port_of(adva, terminal).dark, frequency);
}

bool
adva_status_is_starved(struct adva *adva, const struct lightpath *path)
{
    return path->course.from < FIRST_CLIENT_PORT &&
           is_dark(adva, path->course.from, path->course.frequency);
}

static const char *
state_of(struct adva *adva, const struct lightpath *path)
{
    struct course course = path->course;
    if (!path->circuit) {
        return path->red_lined ? "red-lined" : "removing";
    }
    if (!path->built) {
        return "setting up";
    }
    if (path->disabled) {
        return "disabled";
    }
    if (adva_status_is_starved(adva, path) ||
        (course.to >= FIRST_CLIENT_PORT &&
         is_dark(adva, course.to, course.frequency))) {
        return "no signal";
    }
    return path->equalized ? "in service" : "not equalized";
}

static struct circuit_report
report_crossing(const struct crossing *crossing)
{
    const struct entity *from = crossing->part.entity;
    const struct entity *to = crossing->part.sink;
    const struct entity *known = from && from->at.frequency ? from : to;
    return (struct circuit_report){
        .course.frequency = known ? known->at.frequency : 0,
        .from_name = from ? from->aid : NULL,
        .to_name = to ? to->aid : NULL,
        .state = crossing->active && crossing->in_service ? "in service"
                                                          : "disabled",
    };
}

void
adva_status_report(struct adva *adva, circuit_report_vector *reports)
{
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        if (!path->failed) {
            VECTOR_PUSH(
                reports,
                (struct circuit_report){
                    .course = path->course,
                    .from_name = path->hops.items[0]->aid,
                    .to_name = path->hops.items[path->hops.n - 1]->aid,
                    .owner = path->circuit ? path->circuit->owner : "nobody",
                    .state = state_of(adva, path),
                });
        }
    }
    VECTOR_FOR_EACH (crossing, &adva->crossings) {
        if (!crossing->ours) {
            VECTOR_PUSH(reports, report_crossing(crossing));
        }
    }
}
