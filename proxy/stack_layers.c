#include "proxy/stack_private.h"

#include "core/base/log.h"
#include "core/openflow/message.h"
#include "proxy/circuits/exchange.h"
#include "topology/discovery.h"
#include "translators/gate/gate.h"
#include "translators/legacy/legacy.h"
#include "translators/mpls/mpls.h"
#include "translators/pipeline/pipeline.h"

/* Choosing. */

static bool
is_device(const struct stack *stack)
{
    return !backend_class_of(stack->config->type)->footing;
}

static const struct pipeline_config *
pipeline_config_of(const struct stack *stack)
{
    static const struct pipeline_config defaults;
    return stack->config->type == BACKEND_OPENFLOW
               ? &stack->config->openflow.pipeline
               : &defaults;
}

/* A lone tenant who speaks only OpenFlow 1.0 has no use for more tables. */
static bool
needs_pipeline(const struct stack *stack, const struct plan *plan)
{
    if (!plan->users.n || !is_device(stack)) {
        return false;
    }
    const struct capabilities *device = &stack->datapath->capabilities;
    const struct pipeline_config *config = pipeline_config_of(stack);
    const struct switch_config *vswitch = plan->users.items->vswitch;
    bool is_plain = !plan_needs_slicer(plan) && vswitch &&
                    vswitch->slice->versions == BIT(OF_10) &&
                    config->use == PIPELINE_AUTO && !config->tables.n &&
                    device->tables->apply.types & LEGACY_ACTIONS;
    return !is_plain && pipeline_is_wanted(device, config);
}

static bool
needs_discovery(const struct stack *stack)
{
    return stack->ground->services.links && is_device(stack);
}

bool
stack_tables_suit(const struct stack *stack, const struct plan *plan)
{
    return !stack->pipeline == !needs_pipeline(stack, plan);
}

bool
stack_layers_suit(const struct stack *stack, const struct plan *plan)
{
    return stack_tables_suit(stack, plan) &&
           !stack->discovery == !needs_discovery(stack) &&
           !stack->slicer == !plan_needs_slicer(plan);
}

/* Taking down. */

typedef void leave_function(struct vswitch *, struct transaction *);

static void take_down(struct stack *, struct transaction *, leave_function *);

static void
take_down_tenancy(struct tenancy *tenancy, struct transaction *transaction,
                  leave_function *leave)
{
    if (tenancy->stack) {
        take_down(tenancy->stack, transaction, leave);
        tenancy->stack->datapath = NULL;
    } else if (tenancy->vswitch) {
        leave(tenancy->vswitch, transaction);
    }
    datapath_destroy(tenancy->mpls, transaction);
    datapath_destroy(tenancy->layer, transaction);
    exchange_remove_share(tenancy->light, transaction);
    tenancy->mpls = tenancy->layer = tenancy->light = NULL;
    tenancy->standing = false;
}

static void
take_down(struct stack *stack, struct transaction *transaction,
          leave_function *leave)
{
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        take_down_tenancy(&stack->tenancies[i], transaction, leave);
    }
    exchange_destroy(stack->exchange, transaction);
    stack->exchange = NULL;
    slicer_destroy(stack->slicer, transaction);
    datapath_destroy(stack->top, transaction);
    datapath_destroy(stack->discovery, transaction);
    datapath_destroy(stack->pipeline, transaction);
    stack->slicer = NULL;
    stack->top = stack->discovery = stack->pipeline = NULL;
}

void
stack_lower(struct stack *stack, struct transaction *transaction)
{
    take_down(stack, transaction, vswitch_lift);
}

void
tenancy_lower(struct tenancy *tenancy, struct transaction *transaction)
{
    take_down_tenancy(tenancy, transaction, vswitch_lift);
}

void
tenancy_detach(struct tenancy *tenancy, struct transaction *transaction)
{
    take_down_tenancy(tenancy, transaction, vswitch_detach);
}

/* Building. */

static bool
port_has_owner(void *aux, uint32_t port)
{
    const struct stack *stack = aux;
    return stack->slicer ? slicer_port_has_owner(stack->slicer, port)
                         : stack->plan.users.n > 0;
}

static struct error *
build_common_layers(struct stack *stack, struct transaction *transaction)
{
    const struct backend_services *services = &stack->ground->services;
    const struct backend_config *config = stack->config;
    const struct plan *plan = &stack->plan;
    struct datapath *top = stack->datapath;
    if (needs_pipeline(stack, plan)) {
        RETURN_IF_ERROR(pipeline_new_configured(top, pipeline_config_of(stack),
                                                transaction, &stack->pipeline));
        top = stack->pipeline;
    }
    if (needs_discovery(stack)) {
        RETURN_IF_ERROR(discovery_new(services->links, top, transaction,
                                      &stack->discovery));
        top = stack->discovery;
    }
    RETURN_IF_ERROR(gate_new(top,
                             shelf_open(services->store, config->name, "gate"),
                             port_has_owner, stack, &stack->top));
    gate_disable(stack->top, config->disabled_ports.items,
                 config->disabled_ports.n);
    return plan_needs_slicer(plan)
               ? slicer_new(stack->top, transaction, stack->seating,
                            plan->shares, plan->users.n, &stack->slicer)
               : NULL;
}

static struct error *
build_tenancy(struct tenancy *tenancy, struct datapath *share,
              struct transaction *transaction)
{
    struct backend *backend = tenancy->stack ? tenancy->stack->backend : NULL;
    if (backend) {
        RETURN_IF_ERROR(backend->class->build(backend, share, transaction,
                                              &tenancy->layer));
        tenancy->stack->datapath = tenancy->layer;
        tenancy->standing = true;
    } else if (tenancy->vswitch) {
        tenancy->layer = legacy_is_needed(share) ? legacy_new(share) : NULL;
        struct datapath *top = tenancy->layer ? tenancy->layer : share;
        tenancy->mpls = mpls_is_possible(top) ? mpls_new(top) : NULL;
        vswitch_attach(tenancy->vswitch, tenancy->mpls ? tenancy->mpls : top,
                       transaction);
        tenancy->standing = true;
    }
    return NULL;
}

/* Logs the error, if any, and returns it unless the last try failed too. */
static struct error *
note_outcome(const char *backend, bool *failed, struct error *error)
{
    bool failed_before = *failed;
    *failed = error != NULL;
    if (error) {
        log_write(LOG_ERROR, "backend %s cannot be used: %s", backend,
                  error->reason);
    }
    if (failed_before) {
        error_free(error);
        return NULL;
    }
    return error_prefix(error, "backends.%s", backend);
}

static struct error *
raise_tenancy(struct stack *stack, size_t index,
              struct transaction *transaction)
{
    struct tenancy *tenancy = &stack->tenancies[index];
    if (tenancy->standing) {
        return tenancy->stack ? stack_raise(tenancy->stack, transaction) : NULL;
    }
    if (stack->exchange) {
        if (tenancy->vswitch) {
            tenancy->light = exchange_add_share(
                stack->exchange, stack->plan.users.items[index].vswitch);
            vswitch_attach(tenancy->vswitch, tenancy->light, transaction);
            tenancy->standing = true;
        }
        return NULL;
    }
    struct datapath *share =
        stack->slicer ? slicer_datapath(stack->slicer, index) : stack->top;
    struct error *error =
        note_outcome(stack->config->name, &tenancy->failed,
                     error_prefix(build_tenancy(tenancy, share, transaction),
                                  "%s", stack->plan.shares[index].name));
    if (!tenancy->standing) {
        tenancy_detach(tenancy, transaction);
        return error;
    }
    return tenancy->stack ? stack_raise(tenancy->stack, transaction) : NULL;
}

struct error *
stack_raise(struct stack *stack, struct transaction *transaction)
{
    if (stack->datapath->ops->circuits) {
        if (!stack->exchange) {
            stack->exchange =
                exchange_new(stack->datapath, stack->config,
                             stack->ground->services.store, transaction);
        }
    } else if (!stack->top) {
        struct error *error =
            note_outcome(stack->config->name, &stack->failed,
                         build_common_layers(stack, transaction));
        if (stack->failed) {
            take_down(stack, transaction, vswitch_detach);
            return error;
        }
    }
    struct error *error = NULL;
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        error = error_first(error, raise_tenancy(stack, i, transaction));
    }
    return error;
}

/* The backend's events. */

static void
described(struct backend_watcher *watcher, struct datapath *device)
{
    struct stack *stack = CONTAINER_OF(watcher, struct stack, watcher);
    struct transaction *transaction =
        transaction_open_detached("setting up a backend");
    stack->datapath = device;
    error_free(stack_raise(stack, transaction));
    transaction_commit_detached(transaction);
}

static void
withdrawn(struct backend_watcher *watcher)
{
    struct stack *stack = CONTAINER_OF(watcher, struct stack, watcher);
    struct transaction *transaction =
        transaction_open_detached("taking down a backend");
    take_down(stack, transaction, vswitch_detach);
    stack->datapath = NULL;
    transaction_commit_detached(transaction);
}

const struct backend_watcher stack_watcher = {described, withdrawn};
