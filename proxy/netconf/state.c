#include "proxy/netconf/state.h"

#include <arpa/inet.h>
#include <openssl/pem.h>

#include "core/flow/port.h"
#include "proxy/netconf/ask.h"
#include "proxy/netconf/ofconfig.h"

#define KBPS_PER_MBPS 1000

static const char *
text_of(const json_t *row, const char *key)
{
    const char *text = json_string_value(json_object_get(row, key));
    return text ? text : "";
}

static json_int_t
number_of(const json_t *row, const char *key)
{
    return json_integer_value(json_object_get(row, key));
}

/* Resources. */

static void
add_port(struct lyd_node *resources, const json_t *row)
{
    uint32_t number = json_is_integer(json_object_get(row, "port"))
                          ? number_of(row, "port")
                          : PORT_LOCAL;
    char name[OFCONFIG_PORT_NAME_SIZE];
    struct lyd_node *port =
        tree_entry(resources, "port",
                   ofconfig_port_name(text_of(row, "backend"), number, name));
    tree_put(port, "number", "%u", number);
    json_int_t mbps = number_of(row, "mbps");
    if (mbps) {
        tree_put(port, "current-rate", "%lld", mbps * KBPS_PER_MBPS);
    }
    const char *link = text_of(row, "link");
    struct lyd_node *state = tree_container(port, "state");
    tree_put(state, "oper-state", "%s", strcmp(link, "down") ? "up" : "down");
    tree_put(state, "blocked", "%s",
             strcmp(link, "blocked") ? "false" : "true");
}

static void
add_certificate(struct lyd_node *entry, const X509 *certificate)
{
    uint8_t *der = NULL;
    int size = i2d_X509(certificate, &der);
    if (size > 0) {
        uint8_t *base64 = xmalloc(2 * (size_t)size + 4);
        EVP_EncodeBlock(base64, der, size);
        tree_put(entry, "certificate", "%s", (const char *)base64);
        free(base64);
    }
    OPENSSL_free(der);
}

/* Those in the file under 'key' are "KEY-1" and so on. */
static void
add_certificates(struct lyd_node *resources, const char *list,
                 const struct snapshot *snapshot, const char *key,
                 const char *path)
{
    const char *name = text_of(json_object_get(snapshot->document, "tls"), key);
    const char *slash = *name == '/' ? NULL : strrchr(path, '/');
    char *whole =
        xasprintf("%.*s%s", slash ? (int)(slash + 1 - path) : 0, path, name);
    FILE *file = *name ? fopen(whole, "re") : NULL;
    free(whole);
    if (!file) {
        return;
    }
    X509 *certificate;
    for (int n = 1; (certificate = PEM_read_X509(file, NULL, NULL, "")); n++) {
        char *id = xasprintf("%s-%d", key, n);
        add_certificate(tree_entry(resources, list, id), certificate);
        free(id);
        X509_free(certificate);
    }
    fclose(file);
}

/* Logical switches. */

static char *
name_switch(const char *slice, const char *dpid)
{
    return xasprintf("%s %s", dpid, slice);
}

/* An object that has, under the name of each virtual switch, an array of its
 * rows. Takes 'rows'. */
static json_t *
group_by_switch(json_t *rows)
{
    json_t *groups = json_object();
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        char dpid[DPID_TEXT_SIZE];
        if (mirror_dpid(json_object_get(row, "dpid"), dpid)) {
            char *name = name_switch(text_of(row, "slice"), dpid);
            if (!json_object_get(groups, name)) {
                json_object_set_new(groups, name, json_array());
            }
            json_array_append(json_object_get(groups, name), row);
            free(name);
        }
    }
    json_decref(rows);
    return groups;
}

/* A connection goes by its peer's numeric address. */
static void
add_connection_state(struct lyd_node *controller, const json_t *connections)
{
    const char *host = tree_value(controller, "ip-address", "");
    struct in6_addr bytes;
    if (inet_pton(strchr(host, ':') ? AF_INET6 : AF_INET, host, &bytes) != 1) {
        return;
    }
    bool up = false;
    for (size_t i = 0; i < json_array_size(connections); i++) {
        up |= !strcmp(text_of(json_array_get(connections, i), "address"),
                      tree_key(controller));
    }
    tree_put(tree_container(controller, "state"), "connection-state", "%s",
             up ? "up" : "down");
}

static void
add_capabilities(struct lyd_node *sw, const json_t *row,
                 const json_t *capabilities)
{
    const json_t *runs = json_object_get(capabilities, "tables");
    if (row && json_array_size(runs)) {
        const json_t *last = json_array_get(runs, json_array_size(runs) - 1);
        struct lyd_node *node = tree_container(sw, "capabilities");
        tree_put(node, "max-tables", "%lld", number_of(last, "last") + 1);
        tree_put(node, "max-ports", "%lld", number_of(row, "ports"));
    }
}

/* Lends the rows of a slice's switches, which are asked for once. */
static const json_t *
capabilities_of(const struct snapshot *snapshot, const char *slice,
                json_t *known)
{
    if (!json_object_get(known, slice)) {
        /* This fails for a slice that has just gone, which then has none. */
        json_t *rows;
        error_free(ask_proxy(snapshot->state_dir, "show capabilities",
                             json_pack("{ss}", "slice", slice), &rows));
        json_object_set_new(known, slice, group_by_switch(rows));
    }
    return json_object_get(known, slice);
}

static void
add_uses(struct lyd_node *resources, struct lyd_node *sw)
{
    TREE_FOR_EACH (queue, tree_child(sw, "resources"), "queue") {
        struct lyd_node *entry =
            tree_entry(resources, "queue", tree_key(queue));
        tree_put(entry, "id", "%s", tree_key(queue));
    }
}

static void
add_switches(const struct snapshot *snapshot, const json_t *answers)
{
    struct lyd_node *root = snapshot->views[VIEW_OFCONFIG];
    struct lyd_node *resources = tree_container(root, "resources");
    bool has_certificate = tree_child(resources, "owned-certificate");
    json_t *switches =
        group_by_switch(json_incref(json_object_get(answers, "switches")));
    json_t *connections =
        group_by_switch(json_incref(json_object_get(answers, "controllers")));
    json_t *known = json_object();
    TREE_FOR_EACH (sw, tree_child(root, "logical-switches"), "switch") {
        char *slice;
        if (!ofconfig_split_id(snapshot->document, tree_key(sw), &slice)) {
            continue;
        }
        char *name = name_switch(slice, tree_value(sw, "datapath-id", ""));
        const json_t *capabilities = capabilities_of(snapshot, slice, known);
        add_capabilities(
            sw, json_array_get(json_object_get(switches, name), 0),
            json_array_get(json_object_get(capabilities, name), 0));
        TREE_FOR_EACH (each, tree_child(sw, "controllers"), "controller") {
            add_connection_state(each, json_object_get(connections, name));
        }
        add_uses(resources, sw);
        if (has_certificate) {
            tree_put(tree_container(sw, "resources"), "certificate",
                     "certificate-1");
        }
        free(name);
        free(slice);
    }
    json_decref(known);
    json_decref(connections);
    json_decref(switches);
}

/* Puts each verb's rows in 'answers', under its noun. */
static struct error *
ask_for_rows(const char *state_dir, json_t *answers)
{
    for (const char *const *noun =
             NAMES("backends", "switches", "ports", "controllers");
         *noun; noun++) {
        char *verb = xasprintf("show %s", *noun);
        json_t *rows;
        struct error *error = ask_proxy(state_dir, verb, NULL, &rows);
        free(verb);
        RETURN_IF_ERROR(error);
        json_object_set_new(answers, *noun, rows);
    }
    return NULL;
}

struct error *
state_add(struct snapshot *snapshot, const char *path)
{
    json_t *answers;
    RETURN_IF_ERROR(
        ask_proxy(snapshot->state_dir, "show status", NULL, &answers));
    struct error *error = ask_for_rows(snapshot->state_dir, answers);
    if (!error) {
        mirror_render(tree_container(snapshot->views[VIEW_HALVISOR], "state"),
                      answers);
        struct lyd_node *resources =
            tree_container(snapshot->views[VIEW_OFCONFIG], "resources");
        const json_t *ports = json_object_get(answers, "ports");
        for (size_t i = 0; i < json_array_size(ports); i++) {
            add_port(resources, json_array_get(ports, i));
        }
        add_certificates(resources, "owned-certificate", snapshot,
                         "certificate", path);
        add_certificates(resources, "external-certificate", snapshot,
                         "authority", path);
        add_switches(snapshot, answers);
    }
    for (enum view view = 0; view < N_VIEWS; view++) {
        tree_trim(snapshot->views[view]);
    }
    json_decref(answers);
    return error;
}

/* The server itself. */

static void
add_schema(struct lyd_node *schemas, const struct lys_module *module)
{
    struct lyd_node *entry;
    if (!lyd_new_list(schemas, NULL, "schema", false, &entry, module->name,
                      module->revision ? module->revision : "", "yang")) {
        tree_put(entry, "namespace", "%s", module->ns);
        tree_put(entry, "location", "NETCONF");
    }
}

struct lyd_node *
state_of_server(const struct ly_ctx *context, const json_t *capabilities)
{
    struct lyd_node *tree =
        tree_root(context, "ietf-netconf-monitoring", "netconf-state");
    for (size_t i = 0; i < json_array_size(capabilities); i++) {
        tree_put(tree_container(tree, "capabilities"), "capability", "%s",
                 json_string_value(json_array_get(capabilities, i)));
    }
    const struct lys_module *module;
    for (uint32_t i = 0; (module = ly_ctx_get_module_iter(context, &i));) {
        add_schema(tree_container(tree, "schemas"), module);
    }

    struct lyd_node *library;
    if (!ly_ctx_get_yanglib_data(context, &library, "%u",
                                 ly_ctx_get_change_count(context))) {
        lyd_merge_siblings(&tree, library, 0);
        lyd_free_all(library);
    }
    return tree;
}
