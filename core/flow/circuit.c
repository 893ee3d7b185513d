#include "core/flow/circuit.h"

#include <inttypes.h>

/* A virtual switch may move a tenant's lowest priority up by one. */
#define MAX_MISS_PRIORITY 1

_Static_assert(sizeof(struct circuit_port) == sizeof(struct port) +
                                                  sizeof(uint32_t) +
                                                  4 * sizeof(struct spectrum),
               "circuit ports are compared as bytes");

const char *
equalization_name(enum equalization outcome)
{
    static const char *const names[] = {
        [EQUALIZATION_PASSED] = "passed",
        [EQUALIZATION_NOT_NEEDED] = "not needed",
        [EQUALIZATION_FAILED] = "failed",
        [EQUALIZATION_DENIED] = "denied",
        [EQUALIZATION_TIMED_OUT] = "timed out",
    };
    return names[outcome];
}

const circuit_port_vector *
circuit_ports(struct datapath *datapath)
{
    return datapath->ops->circuits->ports(datapath);
}

const struct circuit_port *
circuit_find_port(struct datapath *datapath, uint32_t number)
{
    const circuit_port_vector *ports = circuit_ports(datapath);
    VECTOR_FOR_EACH (port, ports) {
        if (port->port.number == number) {
            return port;
        }
    }
    return NULL;
}

void
circuit_reach(struct datapath *datapath, uint32_t from, reach_vector *reach)
{
    datapath->ops->circuits->reach(datapath, from, reach);
}

struct error *
circuit_add(struct datapath *datapath, struct transaction *transaction,
            struct circuit *circuit)
{
    circuit->holder = datapath;
    struct error *error =
        datapath->ops->circuits->add(datapath, transaction, circuit);
    if (error) {
        circuit->holder = NULL;
    }
    return error;
}

void
circuit_remove(struct transaction *transaction, struct circuit *circuit)
{
    struct datapath *holder = circuit->holder;
    if (holder) {
        holder->ops->circuits->remove(holder, transaction, circuit);
        circuit->holder = NULL;
    }
}

struct error *
circuit_equalize(struct datapath *datapath, struct transaction *transaction,
                 struct course course, enum equalization *outcome)
{
    return datapath->ops->circuits->equalize(datapath, transaction, course,
                                             outcome);
}

void
circuit_await(struct datapath *datapath, struct transaction *transaction,
              const char *owner)
{
    datapath->ops->circuits->await(datapath, transaction, owner);
}

void
circuit_report(struct datapath *datapath, circuit_report_vector *reports)
{
    datapath->ops->circuits->report(datapath, reports);
}

struct error *
course_blame(struct course course, struct error *error)
{
    return error_prefix(error,
                        "%" PRIu32 " to %" PRIu32 " at " THZ_FORMAT " THz",
                        course.from, course.to, THZ(course.frequency));
}

void
circuit_update_port(struct datapath *datapath, circuit_port_vector *ports,
                    uint32_t number, const struct circuit_port *port)
{
    size_t i = 0;
    while (i < ports->n && ports->items[i].port.number < number) {
        i++;
    }
    bool known = i < ports->n && ports->items[i].port.number == number;
    struct circuit_port old =
        known ? ports->items[i] : (struct circuit_port){0};
    if (known && port) {
        if (!memcmp(&old, port, sizeof old)) {
            return;
        }
        ports->items[i] = *port;
    } else if (known) {
        ports->n--;
        memmove(&ports->items[i], &ports->items[i + 1],
                (ports->n - i) * sizeof old);
    } else if (port) {
        VECTOR_PUSH(ports, *port);
        memmove(&ports->items[i + 1], &ports->items[i],
                (ports->n - 1 - i) * sizeof old);
        ports->items[i] = *port;
    } else {
        return;
    }

    struct circuit_client *client = datapath->circuit_client;
    if (client) {
        client->port_changed(client, known ? &old : NULL, port);
    }
}

struct error *
circuit_take_miss_rule(struct datapath *datapath,
                       struct transaction *transaction, struct rule *rule)
{
    bool is_miss = !rule->mask->fields && rule->priority <= MAX_MISS_PRIORITY;
    ACTIONS_FOR_EACH (action, &rule->instructions->apply) {
        is_miss &= action->port == PORT_CONTROLLER;
    }
    return is_miss ? NULL
                   : error_new(E_MATCH_BAD_WILDCARDS,
                               "light is switched by where it comes in");
}

void
circuit_drop_miss_rule(struct datapath *datapath,
                       struct transaction *transaction, struct rule *rule)
{
}
