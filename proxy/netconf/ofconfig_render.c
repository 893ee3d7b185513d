#include "proxy/netconf/ofconfig.h"

#include <stdio.h>

#include "core/flow/port.h"

const char *
ofconfig_port_name(const char *backend, uint32_t port,
                   char name[OFCONFIG_PORT_NAME_SIZE])
{
    if (port == PORT_LOCAL) {
        snprintf(name, OFCONFIG_PORT_NAME_SIZE, "%s/local", backend);
    } else {
        snprintf(name, OFCONFIG_PORT_NAME_SIZE, "%s/%u", backend, port);
    }
    return name;
}

void
ofconfig_numbers(number_reader *read, json_t *list, number_vector *numbers)
{
    number_vector found = {0};
    struct error *error = read(&(struct node){.json = list}, &found);
    for (size_t i = 0; i < found.n && !error; i++) {
        VECTOR_PUSH(numbers, found.items[i]);
    }
    error_free(error);
    VECTOR_FREE(&found);
}

const char *
ofconfig_ports_key(const json_t *entry)
{
    const char *key = json_object_get(entry, "ports") ? "ports" : "in_port";
    return json_object_size(entry) == 1 && json_object_get(entry, key) ? key
                                                                       : NULL;
}

/* Either name may have a slash in it. */
const char *
ofconfig_split_id(const json_t *document, const char *id, char **slice)
{
    const json_t *backends = json_object_get(document, "backends");
    for (const char *key = id; (key = strchr(key, '/'));) {
        const char *mark = strrchr(++key, '#');
        if (json_object_get(backends, key) ||
            (mark && json_object_getn(backends, key, mark - key))) {
            *slice = xasprintf("%.*s", (int)(key - 1 - id), id);
            return key;
        }
    }
    return NULL;
}

static void
render_disabled_ports(struct lyd_node *resources, const char *backend,
                      json_t *list)
{
    number_vector ports = {0};
    ofconfig_numbers(read_ports, list, &ports);
    VECTOR_FOR_EACH (port, &ports) {
        char name[OFCONFIG_PORT_NAME_SIZE];
        struct lyd_node *entry = tree_entry(
            resources, "port", ofconfig_port_name(backend, *port, name));
        tree_put(tree_container(entry, "configuration"), "admin-state", "down");
    }
    VECTOR_FREE(&ports);
}

static void
render_controllers(struct lyd_node *parent, json_t *slice)
{
    json_t *list = mirror_controllers(json_object_get(slice, "controllers"));
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct address address;
        struct error *error =
            address_parse(json_string_value(json_array_get(list, i)), &address);
        if (!error) {
            struct lyd_node *entry =
                tree_entry(parent, "controller", address.text);
            tree_put(entry, "ip-address", "%s", address.host);
            tree_put(entry, "port", "%u", address.port);
            tree_put(entry, "protocol", "%s", address.tls ? "tls" : "tcp");
        }
        error_free(error);
    }
    json_decref(list);
}

static void
render_resources(struct lyd_node *resources, json_t *slice, json_t *sw,
                 const char *backend)
{
    number_vector numbers = {0};
    json_t *flowspace = json_object_get(sw, "flowspace");
    for (size_t i = 0; i < json_array_size(flowspace); i++) {
        json_t *entry = json_array_get(flowspace, i);
        const char *key = ofconfig_ports_key(entry);
        if (key) {
            ofconfig_numbers(read_ports, json_object_get(entry, key), &numbers);
        }
    }
    VECTOR_FOR_EACH (port, &numbers) {
        char name[OFCONFIG_PORT_NAME_SIZE];
        tree_put(resources, "port", "%s",
                 ofconfig_port_name(backend, *port, name));
    }
    numbers.n = 0;
    ofconfig_numbers(read_queues, json_object_get(slice, "queues"), &numbers);
    VECTOR_FOR_EACH (queue, &numbers) {
        tree_put(resources, "queue", "%u", *queue);
    }
    VECTOR_FREE(&numbers);
}

static bool
keeps_rules(json_t *slice)
{
    const char *policy = json_string_value(json_object_get(slice, "when_away"));
    return !policy || strcasestr(policy, "keep");
}

static void
render_switch(struct lyd_node *parent, json_t *document, const char *id,
              json_t *slice, json_t *sw)
{
    const char *backend = json_string_value(json_object_get(sw, "backend"));
    json_t *device =
        json_object_get(json_object_get(document, "backends"), backend);
    char dpid[DPID_TEXT_SIZE];
    if (!mirror_dpid(json_object_get(sw, "dpid"), dpid) &&
        !mirror_dpid(json_object_get(device, "dpid"), dpid)) {
        return;
    }
    struct lyd_node *entry = tree_entry(parent, "switch", id);
    tree_put(entry, "datapath-id", "%s", dpid);
    if (keeps_rules(slice)) {
        tree_put(entry, "lost-connection-behavior", "failSecureMode");
    }
    render_controllers(tree_container(entry, "controllers"), slice);
    render_resources(tree_container(entry, "resources"), slice, sw, backend);
}

/* Leaves out a switch whose id would not lead back to it, as with "*". */
static void
render_slice(struct lyd_node *parent, json_t *document, const char *name,
             json_t *slice)
{
    json_t *named = mirror_name_switches(json_object_get(slice, "switches"));
    const char *key;
    json_t *sw;
    json_object_foreach (named, key, sw) {
        char *id = xasprintf("%s/%s", name, key);
        char *owner = NULL;
        if (ofconfig_split_id(document, id, &owner) && !strcmp(owner, name)) {
            render_switch(parent, document, id, slice, sw);
        }
        free(owner);
        free(id);
    }
    json_decref(named);
}

void
ofconfig_render(struct lyd_node *root, json_t *document)
{
    tree_put(root, "id", "halvisor");
    const char *name;
    json_t *value;
    json_object_foreach (json_object_get(document, "backends"), name, value) {
        render_disabled_ports(tree_container(root, "resources"), name,
                              json_object_get(value, "disabled_ports"));
    }
    json_object_foreach (json_object_get(document, "slices"), name, value) {
        render_slice(tree_container(root, "logical-switches"), document, name,
                     value);
    }
}
