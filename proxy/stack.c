#include "proxy/stack.h"

#include "core/base/log.h"
#include "core/openflow/message.h"
#include "proxy/plan.h"
#include "proxy/vswitch/vswitch.h"
#include "topology/discovery.h"
#include "translators/legacy/legacy.h"
#include "translators/pipeline/pipeline.h"

/* What stands in the place of one user of the plan: a virtual switch, or
 * another backend's stack, or nothing for a slice that is disabled. */
struct tenancy {
    struct vswitch *vswitch;
    struct stack *stack;
    struct datapath *layer; /* Its own, on top of its share; or NULL. */
};

struct stack {
    const struct backend_config *config;
    const struct backend_services *services;
    struct backend *backend;
    struct backend_watcher watcher;
    struct plan plan;
    struct tenancy *tenancies;

    /* Each is NULL if it is not needed, or not built. */
    struct datapath *datapath; /* The backend's own. */
    struct datapath *top;
    struct datapath *pipeline;
    struct datapath *discovery;
    struct slicer *slicer;
};

static const struct extension_class *const extensions[] = {NULL};

static struct error *build(struct stack *, struct datapath *,
                           struct transaction *);

static struct error *
build_tenancy(struct tenancy *tenancy, struct datapath *share,
              struct transaction *transaction)
{
    if (tenancy->stack) {
        struct backend *backend = tenancy->stack->backend;
        RETURN_IF_ERROR(backend->class->build(backend, share, transaction,
                                              &tenancy->layer));
        tenancy->stack->datapath = tenancy->layer;
        return build(tenancy->stack, tenancy->layer, transaction);
    }
    if (tenancy->vswitch) {
        tenancy->layer = legacy_is_needed(share) ? legacy_new(share) : NULL;
        vswitch_attach(tenancy->vswitch,
                       tenancy->layer ? tenancy->layer : share, transaction);
    }
    return NULL;
}

static struct error *
build(struct stack *stack, struct datapath *datapath,
      struct transaction *transaction)
{
    const struct plan *plan = &stack->plan;
    stack->top = datapath;
    if (plan_needs_slicer(plan)) {
        RETURN_IF_ERROR(slicer_new(datapath, transaction, plan->shares,
                                   plan->users.n, &stack->slicer));
    }
    for (size_t i = 0; i < plan->users.n; i++) {
        struct datapath *share =
            stack->slicer ? slicer_datapath(stack->slicer, i) : datapath;
        RETURN_IF_ERROR(error_prefix(
            build_tenancy(&stack->tenancies[i], share, transaction), "%s",
            plan->shares[i].name));
    }
    return NULL;
}

static void
dismantle(struct stack *stack, struct transaction *transaction)
{
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        struct tenancy *tenancy = &stack->tenancies[i];
        if (tenancy->stack) {
            dismantle(tenancy->stack, transaction);
        } else if (tenancy->vswitch) {
            vswitch_detach(tenancy->vswitch, transaction);
        }
        datapath_destroy(tenancy->layer, transaction);
        tenancy->layer = NULL;
    }
    slicer_destroy(stack->slicer, transaction);
    stack->slicer = NULL;
    datapath_destroy(stack->discovery, transaction);
    stack->discovery = NULL;
    datapath_destroy(stack->pipeline, transaction);
    stack->pipeline = NULL;
    stack->datapath = stack->top = NULL;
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
needs_pipeline(const struct stack *stack, const struct capabilities *device)
{
    const struct plan *plan = &stack->plan;
    const struct pipeline_config *config = pipeline_config_of(stack);
    if (!plan->users.n) {
        return false;
    }
    const struct switch_config *vswitch = plan->users.items->vswitch;
    bool is_plain = !plan_needs_slicer(plan) && vswitch &&
                    vswitch->slice->versions == BIT(OF_10) &&
                    config->use == PIPELINE_AUTO && !config->tables.n &&
                    device->tables->apply.types & LEGACY_ACTIONS;
    return !is_plain && pipeline_is_wanted(device, config);
}

static struct error *
build_on_device(struct stack *stack, struct datapath *top,
                struct transaction *transaction)
{
    if (needs_pipeline(stack, &top->capabilities)) {
        RETURN_IF_ERROR(pipeline_new_configured(top, pipeline_config_of(stack),
                                                transaction, &stack->pipeline));
        top = stack->pipeline;
    }
    if (stack->services->links) {
        RETURN_IF_ERROR(discovery_new(stack->services->links, top, transaction,
                                      &stack->discovery));
        top = stack->discovery;
    }
    return build(stack, top, transaction);
}

static void
described(struct backend_watcher *watcher, struct datapath *device)
{
    struct stack *stack = CONTAINER_OF(watcher, struct stack, watcher);
    struct transaction *transaction =
        transaction_open_detached("setting up a backend");

    stack->datapath = device;
    struct error *error = build_on_device(stack, device, transaction);
    if (error) {
        log_write(LOG_ERROR, "backend %s cannot be used: %s",
                  stack->config->name, error->reason);
        error_free(error);
        dismantle(stack, transaction);
    }
    transaction_commit_detached(transaction);
}

static void
withdrawn(struct backend_watcher *watcher)
{
    struct transaction *transaction =
        transaction_open_detached("taking down a backend");
    dismantle(CONTAINER_OF(watcher, struct stack, watcher), transaction);
    transaction_commit_detached(transaction);
}

static uint64_t
dpid_of(const struct stack *stack, const struct switch_config *vswitch)
{
    return vswitch->backend ? vswitch->dpid : stack->config->openflow.dpid;
}

static struct error *
open_tenancy(struct stack *stack, size_t index, const struct config *config,
             const struct backend_services *services, struct tls_context *tls)
{
    const struct user *user = &stack->plan.users.items[index];
    struct tenancy *tenancy = &stack->tenancies[index];
    if (user->backend) {
        return stack_new(config, user->backend, services, tls, &tenancy->stack);
    }
    if (!user->vswitch->slice->enabled) {
        return NULL;
    }
    struct vswitch_options options = {
        .config = user->vswitch,
        .dpid = dpid_of(stack, user->vswitch),
        .backend = stack->config,
        .tls = tls,
        .store = services->store,
        .extensions = extensions,
    };
    return vswitch_new(&options, &tenancy->vswitch);
}

struct error *
stack_new(const struct config *config, const struct backend_config *backend,
          const struct backend_services *services, struct tls_context *tls,
          struct stack **result)
{
    struct stack *stack = xzalloc(sizeof *stack);
    stack->config = backend;
    stack->services = services;
    stack->watcher = (struct backend_watcher){described, withdrawn};
    plan_init(&stack->plan, config, backend);
    stack->tenancies = xcalloc(stack->plan.users.n, sizeof *stack->tenancies);

    struct error *error = error_prefix(
        backend_class_of(backend->type)
            ->open(backend, services, &stack->watcher, &stack->backend),
        "backends.%s", backend->name);
    for (size_t i = 0; i < stack->plan.users.n && !error; i++) {
        error = open_tenancy(stack, i, config, services, tls);
    }
    if (error) {
        stack_free(stack);
        return error;
    }
    *result = stack;
    return NULL;
}

void
stack_free(struct stack *stack)
{
    if (!stack) {
        return;
    }
    if (stack->backend) {
        stack->backend->class->close(stack->backend);
    }
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        vswitch_free(stack->tenancies[i].vswitch);
        stack_free(stack->tenancies[i].stack);
    }
    free(stack->tenancies);
    plan_free(&stack->plan);
    free(stack);
}

void
stack_list(const struct stack *stack, struct inventory *inventory)
{
    VECTOR_PUSH(&inventory->backends,
                (struct backend_view){stack->config, stack->backend,
                                      stack->datapath, stack->top,
                                      stack->slicer});
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        const struct switch_config *config = stack->plan.users.items[i].vswitch;
        if (config) {
            VECTOR_PUSH(&inventory->switches,
                        (struct switch_view){config, stack->config,
                                             dpid_of(stack, config),
                                             stack->tenancies[i].vswitch});
        } else {
            stack_list(stack->tenancies[i].stack, inventory);
        }
    }
}
