/* The backends on the machine's own ports. */
#include <ctype.h>
#include <inttypes.h>

#include "config/agent.h"
#include "config/reader.h"
#include "core/flow/port.h"

#define MAX_AGENT_PORTS 1024

/* By the kernel's rules, which also make it fit for a port's name. */
static struct error *
check_interface(const struct node *node, const char *name)
{
    if (strlen(name) >= PORT_NAME_SIZE) {
        return node_error(node, "an interface's name has at most %d bytes",
                          PORT_NAME_SIZE - 1);
    }
    for (const char *at = name; *at; at++) {
        if (isspace((unsigned char)*at) || iscntrl((unsigned char)*at)) {
            return node_error(node, "an interface's name has no blanks");
        }
    }
    return NULL;
}

static struct error *
read_port(struct reader *reader, const struct node *node,
          struct backend_config *backend)
{
    const struct node *port = MEMBER(node, "port");
    const struct node *interface = MEMBER(node, "interface");
    uint32_t number = 0;
    const char *name = "";
    RETURN_IF_ERROR(node_object(node, NAMES("port", "interface")));
    RETURN_IF_ERROR(node_require(port));
    RETURN_IF_ERROR(node_number(port, 1, PORT_MAX, &number));
    RETURN_IF_ERROR(
        claim(reader, port, backend->agent, "port %" PRIu32, number));
    RETURN_IF_ERROR(node_require(interface));
    RETURN_IF_ERROR(node_string(interface, &name));
    RETURN_IF_ERROR(check_interface(interface, name));

    /* A loaded driver may name its ports as it likes, and so alike. */
    const void *scope = backend->type == BACKEND_DRIVER ? backend->agent : NULL;
    RETURN_IF_ERROR(claim(reader, interface, scope, "interface %s", name));
    VECTOR_PUSH(&backend->agent->ports,
                (struct agent_port_config){number, xstrdup(name)});
    return NULL;
}

static int
compare_ports(const void *left, const void *right)
{
    const struct agent_port_config *a = left;
    const struct agent_port_config *b = right;
    return (a->number > b->number) - (a->number < b->number);
}

static struct error *
read_agent_ports(struct reader *reader, const struct node *node,
                 struct backend_config *backend)
{
    RETURN_IF_ERROR(node_require(node));
    RETURN_IF_ERROR(node_array(node));
    size_t n = json_array_size(node->json);
    if (!n || n > MAX_AGENT_PORTS) {
        return node_error(node, "must list 1 to %d ports", MAX_AGENT_PORTS);
    }
    for (size_t i = 0; i < n; i++) {
        RETURN_IF_ERROR(read_port(reader, ELEMENT(node, i), backend));
    }
    qsort(backend->agent->ports.items, n, sizeof(struct agent_port_config),
          compare_ports);
    return NULL;
}

/* NULL if it has no form as text. */
static char *
option_text(const json_t *value)
{
    if (json_is_string(value)) {
        return xstrdup(json_string_value(value));
    }
    if (json_is_boolean(value)) {
        return xstrdup(json_is_true(value) ? "true" : "false");
    }
    if (json_is_integer(value)) {
        return xasprintf("%" JSON_INTEGER_FORMAT, json_integer_value(value));
    }
    return json_is_real(value) ? xasprintf("%.15g", json_real_value(value))
                               : NULL;
}

/* Only the driver knows their names, so the backend checks those. */
static struct error *
read_options(const struct node *node, struct agent_config *agent)
{
    RETURN_IF_ERROR(node_object(node, NULL));
    const char *name;
    json_t *value;
    json_object_foreach (node->json, name, value) {
        char *text = option_text(value);
        if (!text) {
            return node_error(MEMBER(node, name),
                              "must be a string, a number, true or false");
        }
        VECTOR_PUSH(&agent->options,
                    (struct driver_option){xstrdup(name), text});
    }
    return NULL;
}

static struct error *
agent_read(struct reader *reader, const struct node *node,
           struct backend_config *backend)
{
    backend->agent = xzalloc(sizeof *backend->agent);
    RETURN_IF_ERROR(read_agent_ports(reader, MEMBER(node, "ports"), backend));
    if (backend->type == BACKEND_DRIVER) {
        RETURN_IF_ERROR(read_path(reader, MEMBER(node, "driver"), NULL,
                                  &backend->agent->driver));
    }
    return read_options(MEMBER(node, "options"), backend->agent);
}

struct agent_config *
agent_config_clone(const struct agent_config *agent)
{
    struct agent_config *clone = xzalloc(sizeof *clone);
    VECTOR_FOR_EACH (port, &agent->ports) {
        VECTOR_PUSH(&clone->ports, (struct agent_port_config){
                                       port->number, xstrdup(port->interface)});
    }
    VECTOR_FOR_EACH (option, &agent->options) {
        VECTOR_PUSH(&clone->options,
                    (struct driver_option){xstrdup(option->name),
                                           xstrdup(option->value)});
    }
    clone->driver = agent->driver ? xstrdup(agent->driver) : NULL;
    return clone;
}

void
agent_config_free(struct agent_config *agent)
{
    if (!agent) {
        return;
    }
    VECTOR_FOR_EACH (port, &agent->ports) {
        free(port->interface);
    }
    VECTOR_FOR_EACH (option, &agent->options) {
        free(option->name);
        free(option->value);
    }
    VECTOR_FREE(&agent->ports);
    VECTOR_FREE(&agent->options);
    free(agent->driver);
    free(agent);
}

static void
agent_destroy(struct backend_config *backend)
{
    agent_config_free(backend->agent);
}

static bool
agent_has_port(const struct backend_config *backend, uint32_t low,
               uint32_t high)
{
    VECTOR_FOR_EACH (port, &backend->agent->ports) {
        if (port->number >= low && port->number <= high) {
            return true;
        }
    }
    return false;
}

#define AGENT_READER(TYPE, ...)                                                \
    {                                                                          \
        .type = (TYPE), .keys = NAMES("type", __VA_ARGS__),                    \
        .read = agent_read, .destroy = agent_destroy,                          \
        .has_port = agent_has_port,                                            \
    }

const struct backend_reader linux_reader = AGENT_READER("linux", "ports");
const struct backend_reader nxp_reader =
    AGENT_READER("nxp", "ports", "options");
const struct backend_reader netfpga_reader =
    AGENT_READER("netfpga", "ports", "options");
const struct backend_reader driver_reader =
    AGENT_READER("driver", "ports", "driver", "options");
