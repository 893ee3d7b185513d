/* The operator's verbs for backends that switch light. */
#include <inttypes.h>
#include <strings.h>

#include "proxy/circuits/exchange.h"
#include "proxy/manage/verb.h"

/* A verb that acts on both ways between two ports. */
struct order {
    struct call *call;
    struct datapath *device;
    char *backend;
    struct course courses[2];
    enum equalization outcomes[2];
};

typedef void row_function(const char *backend, struct datapath *, json_t *rows);

static json_t *
value_port(uint32_t port)
{
    return port ? json_integer(port) : json_null();
}

static json_t *
value_thz(uint32_t frequency)
{
    return frequency ? json_real(THZ(frequency)) : json_null();
}

/* With 'ways', only those two. */
static void
add_circuits(const char *backend, struct datapath *device,
             const struct course *ways, json_t *rows)
{
    circuit_report_vector reports = {0};
    circuit_report(device, &reports);
    VECTOR_FOR_EACH (report, &reports) {
        struct course course = report->course;
        if (ways && !course_equal(course, ways[0]) &&
            !course_equal(course, ways[1])) {
            continue;
        }
        json_array_append_new(
            rows,
            json_pack(
                "{so so so so so so so so}", "backend", value_text(backend),
                "from", value_port(course.from), "to", value_port(course.to),
                "thz", value_thz(course.frequency), "from_aid",
                value_text(report->from_name), "to_aid",
                value_text(report->to_name), "owner",
                value_text(report->owner ? report->owner : "another manager"),
                "state", value_text(report->state)));
    }
    VECTOR_FREE(&reports);
}

static void
add_all_circuits(const char *backend, struct datapath *device, json_t *rows)
{
    add_circuits(backend, device, NULL, rows);
}

static void
add_constraints(const char *backend, struct datapath *device, json_t *rows)
{
    VECTOR_FOR_EACH (from, circuit_ports(device)) {
        reach_vector reach = {0};
        circuit_reach(device, from->port.number, &reach);
        VECTOR_FOR_EACH (each, &reach) {
            const struct circuit_port *to =
                circuit_find_port(device, each->port);
            struct buffer thz = {0};
            spectrum_print(each->spectrum, &thz);
            json_array_append_new(
                rows,
                json_pack("{so so so so so so}", "backend", value_text(backend),
                          "from", value_port(from->port.number), "to",
                          value_port(each->port), "from_aid",
                          value_text(from->port.name), "to_aid",
                          value_text(to ? to->port.name : NULL), "thz",
                          value_text(buffer_string(&thz))));
            buffer_free(&thz);
        }
        VECTOR_FREE(&reach);
    }
}

static struct error *
find_device(struct proxy *proxy, const char *name, struct datapath **device)
{
    struct inventory inventory;
    inventory_take(proxy, &inventory);
    const char *fault = "there is no such backend";
    VECTOR_FOR_EACH (view, &inventory.backends) {
        if (strcmp(view->config->name, name) != 0) {
            continue;
        }
        *device = view->datapath;
        if (view->config->type != BACKEND_ADVA) {
            fault = "it does not switch light";
        } else {
            fault = exchange_operator_panel(*device)
                        ? NULL
                        : "the node has not answered yet";
        }
    }
    inventory_free(&inventory);
    return fault ? error_new(0, "backend %s: %s", name, fault) : NULL;
}

static struct error *
tabulate(struct call *call, struct proxy *proxy, const json_t *arguments,
         row_function *add_rows)
{
    const char *name = NULL;
    struct datapath *device = NULL;
    RETURN_IF_ERROR(argument_string(arguments, "backend", &name));
    RETURN_IF_ERROR(name ? find_device(proxy, name, &device) : NULL);

    json_t *rows = json_array();
    struct inventory inventory;
    inventory_take(proxy, &inventory);
    VECTOR_FOR_EACH (view, &inventory.backends) {
        if (device ? view->datapath == device
                   : exchange_operator_panel(view->datapath) != NULL) {
            add_rows(view->config->name, view->datapath, rows);
        }
    }
    inventory_free(&inventory);
    call_answer(call, rows);
    return NULL;
}

static struct error *
run_list(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return tabulate(call, proxy, arguments, add_all_circuits);
}

static struct error *
run_constraints(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return tabulate(call, proxy, arguments, add_constraints);
}

/* A number, or an AID. */
static struct error *
read_port(struct datapath *device, const json_t *arguments, const char *key,
          uint32_t *number)
{
    const char *name = json_string_value(json_object_get(arguments, key));
    VECTOR_FOR_EACH (port, circuit_ports(device)) {
        if (name && !strcasecmp(name, port->port.name)) {
            *number = port->port.number;
            return NULL;
        }
    }
    uint64_t value = 0;
    struct error *error = argument_number(arguments, key, PORT_MAX, &value);
    if (error && name) {
        error_free(error);
        error = error_new(0, "there is no port \"%s\"", name);
    }
    *number = value;
    return error;
}

static struct error *
read_frequency(const json_t *arguments, uint32_t *frequency)
{
    const json_t *value = json_object_get(arguments, "thz");
    if (json_is_number(value)) {
        char *text = xasprintf("%.10g", json_number_value(value));
        struct error *error = frequency_parse(text, frequency);
        free(text);
        return error;
    }
    const char *text = "";
    RETURN_IF_ERROR(argument_string(arguments, "thz", &text));
    return frequency_parse(text, frequency);
}

/* The name is borrowed until the order is kept. */
static struct error *
read_order(struct call *call, struct proxy *proxy, const json_t *arguments,
           struct order *order)
{
    const char *name = "";
    *order = (struct order){.call = call};
    struct course *course = order->courses;
    RETURN_IF_ERROR(argument_string(arguments, "backend", &name));
    RETURN_IF_ERROR(find_device(proxy, name, &order->device));
    RETURN_IF_ERROR(read_port(order->device, arguments, "from", &course->from));
    RETURN_IF_ERROR(read_port(order->device, arguments, "to", &course->to));
    RETURN_IF_ERROR(read_frequency(arguments, &course->frequency));
    order->courses[1] = course_reversed(*course);
    order->backend = (char *)name;
    return NULL;
}

static struct order *
keep_order(const struct order *order)
{
    struct order *kept = xmemdup(order, sizeof *order);
    kept->backend = xstrdup(order->backend);
    return kept;
}

/* Takes 'rows', which is NULL if there is an error. */
static void
end_order(struct order *order, json_t *rows, const struct error *error)
{
    if (error) {
        call_fail(order->call, error_clone(error));
    } else {
        call_answer(order->call, rows);
    }
    free(order->backend);
    free(order);
}

/* A backend that closes fails its changes, so without an error it is there. */
static void
on_edited(void *context, const struct error *error)
{
    struct order *order = context;
    json_t *rows = error ? NULL : json_array();
    if (rows) {
        add_circuits(order->backend, order->device, order->courses, rows);
    }
    end_order(order, rows, error);
}

/* NULL if nobody holds a circuit that way. */
static const char *
owner_of(struct datapath *device, struct course course)
{
    circuit_report_vector reports = {0};
    circuit_report(device, &reports);
    const char *owner = NULL;
    VECTOR_FOR_EACH (report, &reports) {
        owner = course_equal(report->course, course) ? report->owner : owner;
    }
    VECTOR_FREE(&reports);
    return owner;
}

static struct error *
edit(struct call *call, struct proxy *proxy, const json_t *arguments, bool adds)
{
    struct order order;
    RETURN_IF_ERROR(read_order(call, proxy, arguments, &order));
    struct course course = order.courses[0];
    struct panel *panel = exchange_operator_panel(order.device);
    if (adds && panel_has(panel, course)) {
        return course_blame(course, error_new(0, "the circuit exists"));
    }
    if (!adds && !panel_has(panel, course)) {
        const char *owner = owner_of(order.device, course);
        return course_blame(
            course, owner ? error_new(0, "the circuit belongs to %s", owner)
                          : error_new(0, "halvisor has made no such circuit"));
    }

    struct panel_edit change = {.limit = SIZE_MAX};
    course_vector *courses = adds ? &change.additions : &change.removals;
    VECTOR_PUSH(courses, course);
    panel_apply(panel, &change, on_edited, keep_order(&order));
    VECTOR_FREE(courses);
    return NULL;
}

static struct error *
run_add(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return edit(call, proxy, arguments, true);
}

static struct error *
run_delete(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return edit(call, proxy, arguments, false);
}

static void
on_equalized(void *context, const struct error *error)
{
    struct order *order = context;
    json_t *rows = error ? NULL : json_array();
    struct error *failure = NULL;
    for (size_t i = 0; rows && i < ARRAY_SIZE(order->courses); i++) {
        struct course course = order->courses[i];
        const char *outcome = equalization_name(order->outcomes[i]);
        if (!course.frequency) {
            continue;
        }
        if (!failure && !equalization_lets_light_pass(order->outcomes[i])) {
            failure =
                course_blame(course, error_new(0, "equalization %s", outcome));
        }
        json_array_append_new(
            rows, json_pack("{so so so ss}", "from", value_port(course.from),
                            "to", value_port(course.to), "thz",
                            value_thz(course.frequency), "outcome", outcome));
    }
    if (failure) {
        json_decref(rows);
    }
    end_order(order, rows, failure ? failure : error);
    error_free(failure);
}

static struct error *
run_equalize(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct order order;
    RETURN_IF_ERROR(read_order(call, proxy, arguments, &order));

    /* A rule of plain mode is a circuit one way only. */
    bool two_way = owner_of(order.device, order.courses[1]);
    if (!two_way) {
        order.courses[1] = (struct course){0};
    }
    struct order *kept = keep_order(&order);
    equalize_courses(order.device, kept->courses, kept->outcomes, 1 + two_way,
                     on_equalized, kept);
    return NULL;
}

static const char *const circuit_columns[] = {
    "backend", "from",  "to",    "thz", "from_aid",
    "to_aid",  "owner", "state", NULL,
};

const struct verb circuit_verbs[] = {
    {
        .name = "circuit list",
        .synopsis = "[BACKEND]",
        .summary = "each way of every circuit on the ROADMs",
        .columns = circuit_columns,
        .run = run_list,
    },
    {
        .name = "circuit constraints",
        .synopsis = "[BACKEND]",
        .summary = "which ports reach which, and on what wavelengths",
        .columns = (const char *const[]){"backend", "from", "to", "from_aid",
                                         "to_aid", "thz", NULL},
        .run = run_constraints,
    },
    {
        .name = "circuit add",
        .synopsis = "BACKEND FROM TO THZ",
        .summary = "connect two ports both ways, and equalize",
        .changes = true,
        .columns = circuit_columns,
        .run = run_add,
    },
    {
        .name = "circuit delete",
        .synopsis = "BACKEND FROM TO THZ",
        .summary = "remove a circuit that \"circuit add\" made",
        .changes = true,
        .columns = circuit_columns,
        .run = run_delete,
    },
    {
        .name = "circuit equalize",
        .synopsis = "BACKEND FROM TO THZ",
        .summary = "equalize the power of a circuit, whoever owns it",
        .changes = true,
        .columns = (const char *const[]){"from", "to", "thz", "outcome", NULL},
        .run = run_equalize,
    },
    {0},
};
