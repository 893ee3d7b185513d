#include "proxy/netconf/ofconfig.h"

#include "core/base/buffer.h"
#include "core/flow/port.h"

#define DEFAULT_CONTROLLER_PORT "6633"

/* A logical switch in the document. */
struct place {
    json_t *document;
    json_t *slice;
    json_t *sw;
};

/* Lists of numbers. */

static int
compare_numbers(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

/* Such as "1-4,7". */
static json_t *
spell(number_vector *numbers)
{
    if (!numbers->n) {
        return json_array();
    }
    uint32_t *items = numbers->items;
    qsort(items, numbers->n, sizeof *items, compare_numbers);
    struct buffer text = {0};
    for (size_t first = 0, last = 0; first < numbers->n; first = ++last) {
        while (last + 1 < numbers->n && items[last + 1] == items[last] + 1) {
            last++;
        }
        buffer_printf(&text, "%s", first ? "," : "");
        if (items[first] == PORT_LOCAL) {
            buffer_printf(&text, "local");
        } else if (first == last) {
            buffer_printf(&text, "%u", items[first]);
        } else {
            buffer_printf(&text, "%u-%u", items[first], items[last]);
        }
    }
    json_t *json = json_string(buffer_string(&text));
    buffer_free(&text);
    return json;
}

/* Adds a number to the list under 'key', or removes it. Returns true if that
 * leaves it empty. A list that is too long to read is left alone. */
static bool
set_number(json_t *object, const char *key, number_reader *read,
           uint32_t number, bool present)
{
    number_vector numbers = {0};
    ofconfig_numbers(read, json_object_get(object, key), &numbers);
    size_t place = 0;
    while (place < numbers.n && numbers.items[place] != number) {
        place++;
    }
    bool changes = present != (place < numbers.n);
    if (changes && present) {
        VECTOR_PUSH(&numbers, number);
    } else if (changes) {
        numbers.items[place] = numbers.items[--numbers.n];
    }
    if (changes) {
        json_object_set_new(object, key, spell(&numbers));
    }
    bool emptied = changes && !numbers.n;
    VECTOR_FREE(&numbers);
    return emptied;
}

/* Ports. */

/* Lends the backend that has the port of an entry's name. */
static struct error *
find_port(json_t *document, const struct lyd_node *entry, json_t **backend,
          uint32_t *port)
{
    const char *name = tree_key(entry);
    const char *slash = strrchr(name, '/');
    char *owner = xasprintf("%.*s", slash ? (int)(slash - name) : 0, name);
    *backend = json_object_get(json_object_get(document, "backends"), owner);

    number_vector ports = {0};
    json_t *text = json_string(slash ? slash + 1 : "");
    ofconfig_numbers(read_ports, text, &ports);
    *port = ports.n ? ports.items[0] : 0;
    char usual[OFCONFIG_PORT_NAME_SIZE];
    bool valid = *backend && ports.n == 1 &&
                 !strcmp(name, ofconfig_port_name(owner, *port, usual));
    json_decref(text);
    VECTOR_FREE(&ports);
    free(owner);
    return valid ? NULL
                 : tree_blame(entry, error_new(FAULT_INVALID_VALUE,
                                               "a port's name is a backend's "
                                               "and a number, as in edge/3"));
}

static struct error *
set_port_down(json_t *document, const struct lyd_node *entry, bool down)
{
    json_t *backend;
    uint32_t port;
    RETURN_IF_ERROR(find_port(document, entry, &backend, &port));
    if (set_number(backend, "disabled_ports", read_ports, port, down)) {
        json_object_del(backend, "disabled_ports");
    }
    return NULL;
}

static struct error *
apply_ports(const struct lyd_node *old, const struct lyd_node *new,
            json_t *document)
{
    TREE_FOR_EACH (port, old, "port") {
        if (!tree_twin(lyd_child(new), port)) {
            RETURN_IF_ERROR(set_port_down(document, port, false));
        }
    }
    TREE_FOR_EACH (port, new, "port") {
        const char *state =
            tree_value(tree_child(port, "configuration"), "admin-state", "up");
        if (!tree_equal(port, tree_twin(lyd_child(old), port))) {
            RETURN_IF_ERROR(
                set_port_down(document, port, !strcmp(state, "down")));
        }
    }
    return NULL;
}

/* The parts of a logical switch. */

/* The object or array under 'key', which takes 'initial' if there is none. */
static json_t *
member_or(json_t *object, const char *key, json_t *initial)
{
    if (!json_object_get(object, key)) {
        json_object_set(object, key, initial);
    }
    json_decref(initial);
    return json_object_get(object, key);
}

static void
give_port(json_t *flowspace, uint32_t port)
{
    for (size_t i = 0; i < json_array_size(flowspace); i++) {
        json_t *entry = json_array_get(flowspace, i);
        const char *key = ofconfig_ports_key(entry);
        number_vector ports = {0};
        if (key) {
            ofconfig_numbers(read_ports, json_object_get(entry, key), &ports);
        }
        bool is_readable = ports.n;
        VECTOR_FREE(&ports);
        if (is_readable) {
            set_number(entry, key, read_ports, port, true);
            return;
        }
    }
    json_t *entry = json_object();
    set_number(entry, "ports", read_ports, port, true);
    json_array_append_new(flowspace, entry);
}

static void
take_port(json_t *flowspace, uint32_t port)
{
    for (size_t i = json_array_size(flowspace); i--;) {
        json_t *entry = json_array_get(flowspace, i);
        const char *key = ofconfig_ports_key(entry);
        if (key && set_number(entry, key, read_ports, port, false)) {
            json_array_remove(flowspace, i);
        }
    }
}

static struct error *
set_resource(const struct place *place, const struct lyd_node *resource,
             bool present)
{
    if (!strcmp(resource->schema->name, "queue")) {
        set_number(place->slice, "queues", read_queues,
                   strtoul(tree_key(resource), NULL, 10), present);
        return NULL;
    }
    json_t *backend;
    uint32_t port;
    RETURN_IF_ERROR(find_port(place->document, resource, &backend, &port));
    const char *own = json_string_value(json_object_get(place->sw, "backend"));
    if (backend !=
        json_object_get(json_object_get(place->document, "backends"), own)) {
        return tree_blame(resource, error_new(FAULT_INVALID_VALUE,
                                              "the switch is on %s", own));
    }
    json_t *flowspace = member_or(place->sw, "flowspace", json_array());
    (present ? give_port : take_port)(flowspace, port);
    return NULL;
}

/* For each resource that 'these' has and 'others' lacks. */
static struct error *
set_resources(const struct place *place, const struct lyd_node *these,
              const struct lyd_node *others, bool present)
{
    const struct lyd_node *first = lyd_child(tree_child(these, "resources"));
    const struct lyd_node *rest = lyd_child(tree_child(others, "resources"));
    for (const struct lyd_node *each = first; each; each = each->next) {
        if (!tree_twin(rest, each)) {
            RETURN_IF_ERROR(set_resource(place, each, present));
        }
    }
    return NULL;
}

/* The document has no place for any id but the address. */
static struct error *
check_controller(const struct lyd_node *entry)
{
    const char *host = tree_value(entry, "ip-address", "");
    bool is_ipv6 = strchr(host, ':');
    char *text = xasprintf(
        "%s:%s%s%s:%s",
        strcmp(tree_value(entry, "protocol", "tls"), "tcp") ? "ssl" : "tcp",
        is_ipv6 ? "[" : "", host, is_ipv6 ? "]" : "",
        tree_value(entry, "port", DEFAULT_CONTROLLER_PORT));
    struct address address;
    struct error *error = address_parse(text, &address);
    free(text);
    if (!error && strcmp(address.text, tree_key(entry)) != 0) {
        error = error_new(FAULT_INVALID_VALUE,
                          "a controller's id is its address, so this one's "
                          "must be %s",
                          address.text);
    }
    return tree_blame(entry, error);
}

static struct error *
apply_controllers(const struct lyd_node *old, const struct lyd_node *new,
                  json_t *slice)
{
    TREE_FOR_EACH (each, old, "controller") {
        if (!tree_twin(lyd_child(new), each)) {
            mirror_set_controller(slice, tree_key(each), false);
        }
    }
    TREE_FOR_EACH (each, new, "controller") {
        if (!tree_equal(each, tree_twin(lyd_child(old), each))) {
            RETURN_IF_ERROR(check_controller(each));
            mirror_set_controller(slice, tree_key(each), true);
        }
    }
    return NULL;
}

static struct error *
apply_switch(const struct place *place, const struct lyd_node *old,
             const struct lyd_node *new)
{
    const char *dpid = tree_value(new, "datapath-id", "");
    if (strcasecmp(dpid, tree_value(old, "datapath-id", "")) != 0) {
        json_object_set_new(place->sw, "dpid", json_string(dpid));
    }
    if (tree_child(new, "lost-connection-behavior") &&
        !tree_child(old, "lost-connection-behavior")) {
        json_object_del(place->slice, "when_away");
    }
    RETURN_IF_ERROR(set_resources(place, new, old, true));
    RETURN_IF_ERROR(set_resources(place, old, new, false));
    if (json_object_get(place->sw, "flowspace") &&
        !json_array_size(json_object_get(place->sw, "flowspace"))) {
        return tree_blame(
            new, error_new(FAULT_INVALID_VALUE, "this would leave it no port"));
    }
    return apply_controllers(tree_child(old, "controllers"),
                             tree_child(new, "controllers"), place->slice);
}

/* Logical switches. */

/* Makes the slice and the switch if they are not there. */
static struct error *
find_place(const struct lyd_node *entry, struct place *place)
{
    char *name;
    const char *key =
        ofconfig_split_id(place->document, tree_key(entry), &name);
    if (!key) {
        return tree_blame(entry, error_new(FAULT_INVALID_VALUE,
                                           "a switch's id is its slice's name "
                                           "and a backend's, as in red/edge"));
    }
    json_t *slices = member_or(place->document, "slices", json_object());
    place->slice = member_or(slices, name, json_object());
    free(name);

    json_t *switches = member_or(place->slice, "switches", json_array());
    json_t *named = mirror_name_switches(switches);
    place->sw = json_object_get(named, key);
    json_decref(named);
    return place->sw ? NULL
                     : tree_blame(entry,
                                  mirror_add_switch(switches, key, &place->sw));
}

/* Finds them all first, since each removal may rename the others. */
static struct error *
remove_switches(const struct lyd_node *old, const struct lyd_node *new,
                json_t *document)
{
    VECTOR(struct place) gone = {0};
    struct error *error = NULL;
    TREE_FOR_EACH (each, old, "switch") {
        if (!error && !tree_twin(lyd_child(new), each)) {
            struct place place = {.document = document};
            error = find_place(each, &place);
            VECTOR_PUSH(&gone, place);
        }
    }
    VECTOR_FOR_EACH (place, &gone) {
        json_t *switches = json_object_get(place->slice, "switches");
        for (size_t i = json_array_size(switches); i--;) {
            if (json_array_get(switches, i) == place->sw) {
                json_array_remove(switches, i);
            }
        }
    }
    VECTOR_FREE(&gone);
    return error;
}

struct error *
ofconfig_apply(const struct lyd_node *old, const struct lyd_node *new,
               json_t *document)
{
    RETURN_IF_ERROR(apply_ports(tree_child(old, "resources"),
                                tree_child(new, "resources"), document));
    old = tree_child(old, "logical-switches");
    new = tree_child(new, "logical-switches");
    TREE_FOR_EACH (each, new, "switch") {
        const struct lyd_node *twin = tree_twin(lyd_child(old), each);
        if (!tree_equal(twin, each)) {
            struct place place = {.document = document};
            RETURN_IF_ERROR(find_place(each, &place));
            RETURN_IF_ERROR(apply_switch(&place, twin, each));
        }
    }
    return remove_switches(old, new, document);
}
