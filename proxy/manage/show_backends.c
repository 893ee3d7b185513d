/* The proxy as a whole, and its backends. */
#include <inttypes.h>

#include "backends/subscribers.h"
#include "core/base/ethernet.h"
#include "core/flow/inspect.h"
#include "core/store/store.h"
#include "proxy/manage/inspection.h"
#include "proxy/manage/print.h"
#include "proxy/steward.h"
#include "topology/links.h"

/* Layers. */

struct fact_sheet {
    struct facts facts;
    json_t *object;
};

static void
note_text(struct facts *facts, const char *key, const char *value)
{
    json_object_set_new(CONTAINER_OF(facts, struct fact_sheet, facts)->object,
                        key, value_text(value));
}

static void
note_number(struct facts *facts, const char *key, uint64_t value)
{
    json_object_set_new(CONTAINER_OF(facts, struct fact_sheet, facts)->object,
                        key, json_integer(MIN(value, INT64_MAX)));
}

static json_t *
facts_of(struct datapath *datapath)
{
    struct fact_sheet sheet = {{note_text, note_number}, json_object()};
    if (datapath && inspect_ops_of(datapath)->describe) {
        inspect_ops_of(datapath)->describe(datapath, &sheet.facts);
    }
    return sheet.object;
}

json_t *
layers_describe(struct datapath *top, const struct datapath *bottom)
{
    json_t *layers = json_array();
    for (struct datapath *at = top; at && at != bottom; at = at->lower) {
        json_array_append_new(layers, json_pack("{ss so}", "kind",
                                                inspect_ops_of(at)->kind,
                                                "details", facts_of(at)));
    }
    return layers;
}

/* Backends. */

static const char *
backend_state(const struct backend_view *view)
{
    if (!view->datapath) {
        return "waiting";
    }
    return view->datapath->up ? "up" : "down";
}

static void
add_backend(const struct scope *scope, const struct subject *subject,
            json_t *rows)
{
    const struct backend_view *view = subject->backend;
    const struct backend_config *footing = backend_footing(view->config);
    json_t *details = facts_of(view->datapath);
    const char *head_end = backend_head_end_state(view->backend);
    if (head_end) {
        json_object_set_new(details, "head_end", json_string(head_end));
    }
    json_t *row = subject_row(
        subject,
        json_pack("{ss ss so sI sb so so}", "type",
                  backend_type_name(view->config->type), "state",
                  backend_state(view), "on",
                  value_text(footing ? footing->name : NULL), "ports",
                  (json_int_t)(view->datapath ? view->datapath->ports.n : 0),
                  "shared", view->slicer != NULL, "details", details, "layers",
                  layers_describe(view->top, view->datapath)));
    json_object_del(row, "slice");
    json_array_append_new(rows, row);
}

struct error *
show_backends(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    static const struct listing listing = {OF_BACKENDS, 0, add_backend};
    return scope_list(call, proxy, arguments, &listing);
}

/* Status. */

static void
add_problem(json_t *problems, char *text)
{
    json_array_append_new(problems, value_text(text));
    free(text);
}

static json_t *
list_problems(const struct inventory *inventory)
{
    json_t *problems = json_array();
    const struct error *trouble = store_trouble(inventory->services->store);
    if (trouble) {
        add_problem(problems, xasprintf("the store cannot be written: %s",
                                        trouble->reason));
    }
    VECTOR_FOR_EACH (view, &inventory->backends) {
        const char *name = view->config->name;
        const char *head_end = backend_head_end_state(view->backend);
        if (!view->datapath || !view->datapath->up) {
            add_problem(problems, xasprintf("backend %s is %s", name,
                                            backend_state(view)));
        }
        if (head_end && !strcmp(head_end, "failing")) {
            add_problem(problems,
                        xasprintf("backend %s cannot read its head end", name));
        }
    }
    return problems;
}

static void
add_cluster_problems(struct steward *steward, json_t *problems)
{
    json_t *cluster = steward->describe(steward);
    const char *trouble =
        json_string_value(json_object_get(cluster, "trouble"));
    if (!json_is_true(json_object_get(cluster, "has_lease"))) {
        add_problem(problems, xstrdup("this node has no lease from etcd"));
    }
    if (trouble) {
        add_problem(problems,
                    xasprintf("this node cannot take part: %s", trouble));
    }
    json_decref(cluster);
}

struct error *
show_status(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct inventory inventory;
    inventory_take(proxy, &inventory);
    json_t *problems = list_problems(&inventory);
    if (proxy_steward(proxy)) {
        add_cluster_problems(proxy_steward(proxy), problems);
    }
    call_answer(
        call, json_pack("{ss sb so sI sI sI}", "version", HALVISOR_VERSION,
                        "healthy", !json_array_size(problems), "problems",
                        problems, "backends", (json_int_t)inventory.backends.n,
                        "slices", (json_int_t)inventory.config->slices.n,
                        "switches", (json_int_t)inventory.switches.n));
    inventory_free(&inventory);
    return NULL;
}

void
print_status(const json_t *status, struct buffer *out)
{
    print_members(status,
                  "version   {version}\nbackends  {backends}\n"
                  "slices    {slices}\nswitches  {switches}\n"
                  "healthy   {healthy}\n",
                  out);
    const json_t *problems = json_object_get(status, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++) {
        buffer_printf(out, "problem   ");
        print_text(json_array_get(problems, i), out);
        buffer_put_u8(out, '\n');
    }
}

/* Links. */

static int
compare_links(const void *left, const void *right)
{
    const struct link *a = left;
    const struct link *b = right;
    int order = strcmp(a->from_device, b->from_device);
    return order
               ? order
               : (a->from_port > b->from_port) - (a->from_port < b->from_port);
}

struct error *
show_links(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct inventory inventory;
    inventory_take(proxy, &inventory);
    link_vector links = {0};
    if (inventory.services->links) {
        links_list(inventory.services->links, &links);
    }
    if (links.n) {
        qsort(links.items, links.n, sizeof *links.items, compare_links);
    }
    json_t *rows = json_array();
    VECTOR_FOR_EACH (link, &links) {
        json_array_append_new(
            rows,
            json_pack("{so so so so}", "from", value_text(link->from_device),
                      "from_port", value_port(link->from_port), "to",
                      value_text(link->to_device), "to_port",
                      value_port(link->to_port)));
    }
    VECTOR_FREE(&links);
    inventory_free(&inventory);
    call_answer(call, rows);
    return NULL;
}

/* Subscribers. */

static json_t *
slices_with_port(const struct scope *scope, const struct backend_view *backend,
                 uint32_t port)
{
    json_t *names = json_array();
    VECTOR_FOR_EACH (view, &scope->inventory.switches) {
        const struct datapath *datapath = switch_view_datapath(view);
        if (view->backend == backend->config && datapath &&
            datapath_find_port(datapath, port)) {
            json_array_append_new(names, value_text(view->config->slice->name));
        }
    }
    return names;
}

static json_t *
number_or_null(uint32_t number)
{
    return number ? json_integer(number) : json_null();
}

static void
add_subscribers(const struct scope *scope, const struct subject *subject,
                json_t *rows)
{
    const struct backend_view *view = subject->backend;
    subscriber_vector subscribers = {0};
    backend_list_subscribers(view->backend, &subscribers);
    VECTOR_FOR_EACH (one, &subscribers) {
        json_t *slices = slices_with_port(scope, view, one->port);
        if (scope->is_virtual && !json_array_size(slices)) {
            json_decref(slices);
            continue;
        }
        bool has_address = load_be(one->address, ETH_ADDRESS_SIZE);
        json_array_append_new(
            rows, json_pack("{so so so ss? so ss sb so}", "backend",
                            value_text(view->config->name), "port",
                            number_or_null(one->port), "vlan",
                            number_or_null(one->vlan), "address",
                            has_address ? ETH_ADDRESS_TEXT(one->address) : NULL,
                            "name", value_text(*one->name ? one->name : NULL),
                            "state", one->state, "fixed", one->fixed, "slices",
                            slices));
    }
    VECTOR_FREE(&subscribers);
}

struct error *
show_subscribers(struct call *call, struct proxy *proxy,
                 const json_t *arguments)
{
    static const struct listing listing = {OF_BACKENDS, 0, add_subscribers};
    return scope_list(call, proxy, arguments, &listing);
}
