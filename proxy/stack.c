#include "proxy/stack_private.h"

#include "proxy/circuits/addendum.h"
#include "proxy/mpls/extension.h"
#include "slicing/seating.h"
#include "translators/gate/gate.h"

static const struct extension_class *const extensions[] = {
    &addendum_extension, &mpls_extension, NULL};

struct stack *
stack_new(const struct ground *ground, const struct backend_config *backend)
{
    struct stack *stack = xzalloc(sizeof *stack);
    stack->ground = ground;
    stack->config = backend;
    stack->watcher = stack_watcher;
    plan_init(&stack->plan, ground->config, backend);
    stack->tenancies = xcalloc(stack->plan.users.n, sizeof *stack->tenancies);
    return stack;
}

const struct backend_config *
stack_config(const struct stack *stack)
{
    return stack->config;
}

struct vswitch_options
stack_switch_options(const struct stack *stack, const struct user *user)
{
    return (struct vswitch_options){
        .config = user->vswitch,
        .dpid = user->dpid,
        .backend = stack->config,
        .tls = stack->ground->tls,
        .store = stack->ground->services.store,
        .extensions = extensions,
    };
}

struct error *
stack_open_backend(struct stack *stack)
{
    const struct backend_config *config = stack->config;
    const struct backend_services *services = &stack->ground->services;
    struct error *error =
        stack->seating
            ? NULL
            : seating_open(shelf_open(services->store, config->name, "seats"),
                           &stack->seating);
    if (!error && !stack->backend) {
        error = backend_class_of(config->type)
                    ->open(config, services, &stack->watcher, &stack->backend);
    }
    return error_prefix(error, "backends.%s", config->name);
}

static void
dismiss_controllers(struct stack *stack)
{
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        if (stack->tenancies[i].stack) {
            dismiss_controllers(stack->tenancies[i].stack);
        } else if (stack->tenancies[i].vswitch) {
            vswitch_dismiss(stack->tenancies[i].vswitch);
        }
    }
}

void
stack_close_backend(struct stack *stack)
{
    if (stack->backend) {
        /* Or they would be told that changes in flight were refused, which
         * nobody knows. */
        if (stack->datapath) {
            dismiss_controllers(stack);
        }
        stack->backend->class->close(stack->backend);
        stack->backend = NULL;
    }
}

static struct error *open_parts(struct stack *);

static struct error *
open_tenancy(struct stack *stack, const struct user *user,
             struct tenancy *tenancy)
{
    if (user->backend) {
        if (!tenancy->stack) {
            tenancy->stack = stack_new(stack->ground, user->backend);
        }
        return open_parts(tenancy->stack);
    }
    if (!tenancy->vswitch && user->vswitch->slice->enabled) {
        struct vswitch_options options = stack_switch_options(stack, user);
        return vswitch_new(&options, &tenancy->vswitch);
    }
    if (tenancy->vswitch && tenancy->reconfigured) {
        tenancy->reconfigured = false;
        return vswitch_finish_configuring(tenancy->vswitch);
    }
    return NULL;
}

/* The tenants come first, so that they are there when the device is. */
static struct error *
open_parts(struct stack *stack)
{
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        RETURN_IF_ERROR(open_tenancy(stack, &stack->plan.users.items[i],
                                     &stack->tenancies[i]));
    }
    return stack_open_backend(stack);
}

static void
enforce_gates(struct stack *stack)
{
    if (stack->top) {
        const number_vector *ports = &stack->config->disabled_ports;
        gate_disable(stack->top, ports->items, ports->n);
        gate_enforce(stack->top);
    }
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        if (stack->tenancies[i].stack) {
            enforce_gates(stack->tenancies[i].stack);
        }
    }
}

struct error *
stack_open(struct stack *stack)
{
    RETURN_IF_ERROR(open_parts(stack));
    if (!stack->top && !stack->exchange) {
        return NULL;
    }
    struct transaction *transaction =
        transaction_open_detached("adding a tenant");
    struct error *error = stack_raise(stack, transaction);
    transaction_commit_detached(transaction);
    enforce_gates(stack);
    return error;
}

void
tenancy_close(struct tenancy *tenancy)
{
    vswitch_free(tenancy->vswitch);
    stack_free(tenancy->stack);
    *tenancy = (struct tenancy){0};
}

void
stack_free(struct stack *stack)
{
    if (!stack) {
        return;
    }
    stack_close_backend(stack);
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        tenancy_close(&stack->tenancies[i]);
    }
    seating_close(stack->seating);
    free(stack->tenancies);
    plan_free(&stack->plan);
    free(stack);
}

void
stack_list(const struct stack *stack, struct inventory *inventory)
{
    VECTOR_PUSH(
        &inventory->backends,
        (struct backend_view){stack->config, stack->backend, stack->datapath,
                              stack->exchange ? stack->datapath : stack->top,
                              stack->slicer});
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        const struct user *user = &stack->plan.users.items[i];
        const struct tenancy *tenancy = &stack->tenancies[i];
        if (user->vswitch) {
            VECTOR_PUSH(&inventory->switches,
                        (struct switch_view){user->vswitch, stack->config,
                                             user->dpid, tenancy->vswitch});
        } else if (tenancy->stack) {
            stack_list(tenancy->stack, inventory);
        }
    }
}
