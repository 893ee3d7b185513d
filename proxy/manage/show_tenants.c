/* Slices and their virtual switches. */
#include "core/flow/inspect.h"
#include "proxy/manage/inspection.h"
#include "proxy/vswitch/controller.h"
#include "proxy/vswitch/refusals.h"

#define MAX_REFUSALS 256

static const char *
switch_state(const struct switch_view *view)
{
    if (!view->vswitch) {
        return "disabled";
    }
    if (!view->vswitch->datapath) {
        return "waiting";
    }
    if (!view->vswitch->datapath->up) {
        return "down";
    }
    return view->vswitch->suspended ? "suspended" : "up";
}

/* Slices. */

static json_t *
describe_slice(const struct inventory *inventory,
               const struct slice_config *slice)
{
    json_int_t n_switches = 0;
    json_int_t n_up = 0;
    json_int_t n_controllers = 0;
    json_int_t n_rules = 0;
    VECTOR_FOR_EACH (view, &inventory->switches) {
        n_switches += view->config->slice == slice;
        if (view->config->slice == slice && view->vswitch) {
            n_up += !strcmp(switch_state(view), "up");
            n_controllers += view->vswitch->n_controllers;
            n_rules += view->vswitch->n_flows;
        }
    }
    json_t *dials = json_array();
    VECTOR_FOR_EACH (address, &slice->controllers) {
        json_array_append_new(dials, value_text(address->text));
    }
    return json_pack("{so sb sb so sI sI sI sI so}", "slice",
                     value_text(slice->name), "enabled", slice->enabled,
                     "read_only", slice->read_only, "rank",
                     slice->ranked ? json_integer(slice->rank) : json_null(),
                     "switches", n_switches, "switches_up", n_up, "controllers",
                     n_controllers, "rules", n_rules, "dials", dials);
}

struct error *
show_slices(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct scope scope;
    RETURN_IF_ERROR(scope_take(proxy, arguments, &scope));
    const char *wanted = json_string_value(json_object_get(arguments, "slice"));
    json_t *rows = json_array();
    VECTOR_FOR_EACH (slice, &scope.inventory.config->slices) {
        if (!wanted || !strcmp(wanted, (*slice)->name)) {
            json_array_append_new(rows,
                                  describe_slice(&scope.inventory, *slice));
        }
    }
    inventory_free(&scope.inventory);
    call_answer(call, rows);
    return NULL;
}

/* Switches. */

/* Those that it does not have in common with the backend's other users. */
static json_t *
describe_own_layers(const struct scope *scope, const struct subject *subject)
{
    VECTOR_FOR_EACH (backend, &scope->inventory.backends) {
        if (backend->config == subject->view->backend) {
            return layers_describe(subject->datapath, backend->top);
        }
    }

    /* The scope is a backend further down. */
    struct datapath *bottom = subject->datapath;
    while (bottom && !inspect_ops_of(bottom)->is_backend) {
        bottom = bottom->lower;
    }
    return layers_describe(subject->datapath, bottom);
}

static void
add_switch(const struct scope *scope, const struct subject *subject,
           json_t *rows)
{
    static const struct vswitch none;
    const struct switch_view *view = subject->view;
    const struct vswitch *vswitch = view->vswitch ? view->vswitch : &none;
    const struct address *listen = view->config->listen;
    json_t *more =
        json_pack("{ss sI sI sI sI sI so so}", "state", switch_state(view),
                  "ports", (json_int_t)subject_count_ports(subject), "rules",
                  (json_int_t)vswitch->n_flows, "entries",
                  (json_int_t)vswitch->quota.used, "controllers",
                  (json_int_t)vswitch->n_controllers, "refusals",
                  (json_int_t)(view->vswitch ? refusals_count(vswitch) : 0),
                  "listen", value_text(listen ? listen->text : NULL), "layers",
                  describe_own_layers(scope, subject));
    json_array_append_new(rows, subject_row(subject, more));
}

struct error *
show_switches(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    static const struct listing listing = {OF_SWITCHES, 0, add_switch};
    return scope_list(call, proxy, arguments, &listing);
}

static void
add_controllers(const struct scope *scope, const struct subject *subject,
                json_t *rows)
{
    static const char *const roles[] = {[OF_ROLE_EQUAL] = "equal",
                                        [OF_ROLE_MASTER] = "master",
                                        [OF_ROLE_SLAVE] = "slave"};
    struct vswitch *vswitch = subject->view->vswitch;
    if (!vswitch) {
        return;
    }
    LIST_FOR_EACH (controller, struct controller, node, &vswitch->controllers) {
        json_t *more =
            json_pack("{so ss ss? sb}", "address",
                      value_text(connection_name(controller->connection)),
                      "version", of_version_name(controller->version), "role",
                      roles[controller->role], "behind",
                      connection_is_congested(controller->connection));
        json_array_append_new(rows, subject_row(subject, more));
    }
}

struct error *
show_controllers(struct call *call, struct proxy *proxy,
                 const json_t *arguments)
{
    static const struct listing listing = {OF_SWITCHES, 0, add_controllers};
    return scope_list(call, proxy, arguments, &listing);
}

static void
add_quotas(const struct scope *scope, const struct subject *subject,
           json_t *rows)
{
    const struct vswitch *vswitch = subject->view->vswitch;
    if (!vswitch) {
        return;
    }
    const struct limits *limits = &subject->view->config->slice->limits;
    const struct {
        const char *resource;
        json_int_t used; /* Negative for a rate. */
        uint32_t limit;
    } quotas[] = {
        {"rules", (json_int_t)vswitch->n_flows, limits->rules},
        {"entries", (json_int_t)vswitch->quota.used, limits->entries},
        {"groups", vswitch->groups.n, limits->groups},
        {"meters", vswitch->meters.n, limits->meters},
        {"messages_per_second", -1, limits->messages_per_second},
        {"packet_ins_per_second", -1, limits->packet_ins_per_second},
        {"bandwidth_kbps", -1, limits->bandwidth_kbps},
    };
    for (size_t i = 0; i < ARRAY_SIZE(quotas); i++) {
        json_int_t used = quotas[i].used;
        if (used >= 0 || quotas[i].limit) {
            json_t *more =
                json_pack("{ss so sI}", "resource", quotas[i].resource, "used",
                          used < 0 ? json_null() : json_integer(used), "limit",
                          (json_int_t)quotas[i].limit);
            json_array_append_new(rows, subject_row(subject, more));
        }
    }
}

struct error *
show_quotas(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    static const struct listing listing = {OF_SWITCHES, 0, add_quotas};
    return scope_list(call, proxy, arguments, &listing);
}

/* Refusals. */

struct found_refusal {
    const struct switch_view *view;
    const struct past_refusal *refusal;
};

static int
compare_refusals(const void *left, const void *right)
{
    uint64_t a = ((const struct found_refusal *)left)->refusal->serial;
    uint64_t b = ((const struct found_refusal *)right)->refusal->serial;
    return (a > b) - (a < b);
}

static json_t *
describe_refusal(const struct found_refusal *found)
{
    const struct past_refusal *refusal = found->refusal;
    struct buffer rule = {0};
    refusal_print_rule(refusal, &rule);
    return subject_row(
        &(struct subject){.view = found->view},
        json_pack("{ss so ss sI ss? so so}", "time", refusal->time,
                  "controller", value_text(refusal->controller), "request",
                  of_type_name(refusal->type), "xid",
                  (json_int_t)refusal->head.xid, "error", refusal_kind(refusal),
                  "reason", value_text(refusal->error->reason), "rule",
                  value_from_buffer(&rule)));
}

struct error *
show_refusals(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct scope scope;
    RETURN_IF_ERROR(scope_take(proxy, arguments, &scope));
    VECTOR(struct found_refusal) found = {0};
    VECTOR_FOR_EACH (view, &scope.inventory.switches) {
        const struct past_refusal *refusal;
        for (size_t age = 0;
             view->vswitch && (refusal = refusals_get(view->vswitch, age));
             age++) {
            VECTOR_PUSH(&found, (struct found_refusal){view, refusal});
        }
    }
    if (found.n) {
        qsort(found.items, found.n, sizeof *found.items, compare_refusals);
    }

    json_t *rows = json_array();
    for (size_t i = found.n - MIN(found.n, MAX_REFUSALS); i < found.n; i++) {
        json_array_append_new(rows, describe_refusal(&found.items[i]));
    }
    VECTOR_FREE(&found);
    inventory_free(&scope.inventory);
    call_answer(call, rows);
    return NULL;
}
