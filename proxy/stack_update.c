/* All that changes on one device does so in one transaction, so the backend
 * writes only the net difference. */
#include "proxy/stack_private.h"

#include "config/succession.h"

/* Whether a slicer would see no difference. What is the same in both
 * configurations has the same address. */
static bool
plans_equal(const struct plan *a, const struct plan *b)
{
    bool equal = a->users.n == b->users.n;
    for (size_t i = 0; i < a->users.n && equal; i++) {
        const struct user *x = &a->users.items[i];
        const struct user *y = &b->users.items[i];
        equal = x->vswitch == y->vswitch && x->backend == y->backend &&
                x->dpid == y->dpid;
    }
    return equal;
}

static bool
plans_alike(const struct plan *a, const struct plan *b)
{
    bool alike = a->users.n == b->users.n;
    for (size_t i = 0; i < a->users.n && alike; i++) {
        const struct user *x = &a->users.items[i];
        const struct user *y = &b->users.items[i];
        alike = !strcmp(x->key, y->key) &&
                (x->vswitch
                     ? digest_equal(&x->vswitch->terms, &y->vswitch->terms)
                     : digest_equal(&x->backend->digest, &y->backend->digest));
    }
    return alike;
}

/* For each user of the stack's plan, its place in 'next', or SIZE_MAX. */
static size_t *
match_users(const struct stack *stack, const struct plan *next)
{
    json_t *by_key = json_object();
    for (size_t i = 0; i < next->users.n; i++) {
        json_object_set_new(by_key, next->users.items[i].key,
                            json_integer((json_int_t)i));
    }
    size_t *places = xcalloc(stack->plan.users.n, sizeof *places);
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        json_t *place = json_object_get(by_key, stack->plan.users.items[i].key);
        places[i] = place ? (size_t)json_integer_value(place) : SIZE_MAX;
    }
    json_decref(by_key);
    return places;
}

/* A tenant that carries traffic must not lose all its rules to a new limit. */
static struct error *
check_limits(const struct stack *stack, const struct plan *next)
{
    size_t *places = match_users(stack, next);
    struct error *error = NULL;
    for (size_t i = 0; i < stack->plan.users.n && !error; i++) {
        struct error *before =
            share_check_limits(stack->top, &stack->plan.shares[i]);
        if (!before && places[i] != SIZE_MAX) {
            error = share_check_limits(stack->top, &next->shares[places[i]]);
        }
        error_free(before);
    }
    free(places);
    return error;
}

struct error *
stack_check(const struct stack *stack, const struct config *next,
            const struct backend_config *backend)
{
    if (!stack->top || !backend ||
        !digest_equal(&backend->digest, &stack->config->digest)) {
        return NULL;
    }
    struct plan plan;
    plan_init(&plan, next, backend);
    struct error *error = NULL;
    if (plan_needs_slicer(&plan) && stack_tables_suit(stack, &plan) &&
        !plans_alike(&stack->plan, &plan)) {
        error = error_first(slicer_check(stack->top, plan.shares, plan.users.n),
                            check_limits(stack, &plan));
    }
    plan_free(&plan);

    for (size_t i = 0; i < stack->plan.users.n && !error; i++) {
        const struct stack *upper = stack->tenancies[i].stack;
        if (upper) {
            error = stack_check(upper, next,
                                config_find_backend(next, upper->config->name));
        }
    }
    return error;
}

/* Takes down a tenancy whose own part of the configuration has changed. 'next'
 * is NULL if it has gone. */
static void
make_way(struct tenancy *tenancy, const struct user *user,
         const struct user *next, struct transaction *transaction)
{
    if (!next || (next->vswitch && !next->vswitch->slice->enabled)) {
        tenancy_detach(tenancy, transaction);
        tenancy_close(tenancy);
    } else if (next->vswitch
                   ? !digest_equal(&user->vswitch->terms, &next->vswitch->terms)
                   : user->backend != next->backend) {
        tenancy_lower(tenancy, transaction);
        tenancy->failed = false;
    }
}

static void
vacate(void *aux, size_t index, struct transaction *transaction)
{
    struct stack *stack = aux;
    tenancy_lower(&stack->tenancies[index], transaction);
}

static struct error *rearrange(struct stack *, struct transaction *, bool);

static struct error *
follow(struct stack *stack, struct tenancy *tenancy, const struct user *user,
       struct transaction *transaction)
{
    if (tenancy->vswitch && tenancy->reconfigured) {
        struct vswitch_options options = stack_switch_options(stack, user);
        vswitch_configure(tenancy->vswitch, &options);
    }
    struct stack *upper = tenancy->stack;
    if (!upper) {
        return NULL;
    }
    bool changed = upper->config != user->backend;
    if (changed) {
        stack_close_backend(upper);
        upper->config = user->backend;
    }
    struct error *error = rearrange(upper, transaction, changed);
    return changed ? error_first(error, stack_open_backend(upper)) : error;
}

/* Takes 'plan'. */
static struct error *
replace_plan(struct stack *stack, struct plan *plan, bool backend_changed,
             struct transaction *transaction)
{
    size_t *places = match_users(stack, plan);
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        const struct user *user = &stack->plan.users.items[i];
        const struct user *next =
            places[i] == SIZE_MAX ? NULL : &plan->users.items[places[i]];
        make_way(&stack->tenancies[i], user, next, transaction);
        stack->tenancies[i].reconfigured |=
            next && (backend_changed || next->vswitch != user->vswitch);
    }
    struct error *error =
        stack->slicer ? slicer_update(stack->slicer, transaction, plan->shares,
                                      plan->users.n, vacate, stack)
                      : NULL;

    struct tenancy *tenancies = xcalloc(plan->users.n, sizeof *tenancies);
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        if (places[i] != SIZE_MAX) {
            tenancies[places[i]] = stack->tenancies[i];
        }
    }
    free(places);
    free(stack->tenancies);
    plan_free(&stack->plan);
    stack->tenancies = tenancies;
    stack->plan = *plan;
    return error;
}

static struct error *
rearrange(struct stack *stack, struct transaction *transaction,
          bool backend_changed)
{
    struct plan plan;
    plan_init(&plan, stack->ground->config, stack->config);
    if (stack->top && !stack_layers_suit(stack, &plan)) {
        stack_lower(stack, transaction);
    }

    struct error *error = NULL;
    if (backend_changed || !plans_equal(&stack->plan, &plan)) {
        error = replace_plan(stack, &plan, backend_changed, transaction);
    } else {
        plan_free(&plan);
    }
    for (size_t i = 0; i < stack->plan.users.n; i++) {
        error = error_first(error,
                            follow(stack, &stack->tenancies[i],
                                   &stack->plan.users.items[i], transaction));
    }
    return error;
}

struct error *
stack_rearrange(struct stack *stack, const struct backend_config *backend)
{
    bool changed = stack->config != backend;
    if (changed) {
        stack_close_backend(stack);
        stack->config = backend;
    }
    struct transaction *transaction =
        transaction_open_detached("a new configuration");
    struct error *error = rearrange(stack, transaction, changed);
    if (stack->datapath) {
        error = error_first(error, stack_raise(stack, transaction));
    }
    transaction_commit_detached(transaction);
    return error;
}
