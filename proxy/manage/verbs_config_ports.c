/* The verbs that disable and enable a backend's ports. */
#include "proxy/manage/edits.h"

#include "config/reader.h"
#include "config/succession.h"

/* The backend of that name, or else the one behind that datapath id. */
static struct error *
find_backend(const struct config *config, json_t *name,
             const struct backend_config **backend)
{
    *backend = json_is_string(name)
                   ? config_find_backend(config, json_string_value(name))
                   : NULL;
    uint64_t dpid = 0;
    struct error *error = read_dpid(&(struct node){.json = name}, &dpid);
    bool by_id = !*backend && !error;
    error_free(error);

    bool ambiguous = false;
    for (size_t i = 0; by_id && i < config->backends.n; i++) {
        const struct backend_config *each = config->backends.items[i];
        if (each->type == BACKEND_OPENFLOW && each->openflow.dpid == dpid) {
            *backend = each;
        }
    }
    for (size_t i = 0; by_id && i < config->slices.n; i++) {
        VECTOR_FOR_EACH (sw, &config->slices.items[i]->switches) {
            if ((*sw)->backend && (*sw)->dpid == dpid) {
                ambiguous |= *backend && *backend != (*sw)->backend;
                *backend = (*sw)->backend;
            }
        }
    }
    if (ambiguous) {
        return error_new(0, "several backends have a switch with that datapath "
                            "id; give the backend's name");
    }
    return *backend ? NULL
                    : error_new(0, "the configuration has no backend with that "
                                   "name or datapath id");
}

static int
compare_ports(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

/* Frees 'ports'. */
static json_t *
sorted_list(number_vector *ports)
{
    json_t *list = json_array();
    if (ports->n) {
        qsort(ports->items, ports->n, sizeof *ports->items, compare_ports);
    }
    VECTOR_FOR_EACH (port, ports) {
        json_array_append_new(list, json_integer(*port));
    }
    VECTOR_FREE(ports);
    return list;
}

/* As in the file if that says the same, lest it count as a change. */
static json_t *
spell(number_vector *ports, json_t *in_file)
{
    number_vector written = {0};
    error_free(read_ports(&(struct node){.json = in_file}, &written));
    json_t *old = sorted_list(&written);
    json_t *new = sorted_list(ports);
    if (json_equal(old, new)) {
        json_decref(new);
        new = in_file ? json_incref(in_file) : json_null();
    }
    json_decref(old);
    return new;
}

static struct error *
set_port(struct call *call, struct proxy *proxy, const json_t *arguments,
         const char *operand, bool disabled)
{
    const struct backend_config *backend;
    uint64_t number = 0;
    RETURN_IF_ERROR(find_backend(
        proxy_config(proxy), json_object_get(arguments, operand), &backend));
    RETURN_IF_ERROR(argument_number(arguments, "port", PORT_MAX, &number));

    number_vector ports = {0};
    VECTOR_FOR_EACH (port, &backend->disabled_ports) {
        if (*port != number) {
            VECTOR_PUSH(&ports, *port);
        }
    }
    if (disabled) {
        VECTOR_PUSH(&ports, number);
    }
    json_t *in_file = json_object_get(
        edit_in_file(proxy, "backends", backend->name), "disabled_ports");
    return edit_patch(call, proxy, arguments,
                      json_pack("{s{s{so}}}", "backends", backend->name,
                                "disabled_ports", spell(&ports, in_file)));
}

static struct error *
disable(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return set_port(call, proxy, arguments, "backend", true);
}

static struct error *
enable(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return set_port(call, proxy, arguments, "backend", false);
}

static struct error *
disable_by_id(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return set_port(call, proxy, arguments, "dpid", true);
}

const struct verb port_verbs[] = {
    EDIT_VERB("port disable", "BACKEND PORT", disable,
              "hold a port down, for all tenants"),
    EDIT_VERB("port enable", "BACKEND PORT", enable, "let it up again"),
    EDIT_VERB("disable_port", "DPID PORT", disable_by_id,
              "the same as 'port disable'"),
    {0},
};
