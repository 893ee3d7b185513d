#include "proxy/plan.h"

#include <inttypes.h>

#include "backends/backend.h"
#include "slicing/fib_check.h"
#include "slicing/splitter.h"

static void
add_backends(struct plan *plan, const struct config *config,
             const struct backend_config *base)
{
    VECTOR_FOR_EACH (each, &config->backends) {
        const struct backend_class *class = backend_class_of((*each)->type);
        struct user user = {.backend = *each};
        if (class->footing && class->footing(*each, &user.flowspace) == base) {
            user.name = xasprintf("backend %s", (*each)->name);
            user.key = xstrdup(user.name);
            user.place = xasprintf("backends.%s", (*each)->name);
            VECTOR_PUSH(&plan->users, user);
        } else {
            flowspace_free(&user.flowspace);
        }
    }
}

/* Adds those that name 'backend', and returns whether there were any. Under
 * "*" they have 'own_dpid'. */
static bool
add_switches(struct plan *plan, const struct slice_config *slice,
             const struct backend_config *backend, uint64_t own_dpid)
{
    size_t n_before = plan->users.n;
    VECTOR_FOR_EACH (each, &slice->switches) {
        if ((*each)->backend == backend) {
            uint64_t dpid = backend ? (*each)->dpid : own_dpid;
            VECTOR_PUSH(
                &plan->users,
                (struct user){
                    .vswitch = *each,
                    .name = xasprintf("slice %s", slice->name),
                    .key = xasprintf("slice %s/%016" PRIx64, slice->name, dpid),
                    .dpid = dpid,
                });
        }
    }
    return plan->users.n > n_before;
}

void
plan_init(struct plan *plan, const struct config *config,
          const struct backend_config *backend)
{
    *plan = (struct plan){0};
    add_backends(plan, config, backend);
    VECTOR_FOR_EACH (slice, &config->slices) {
        /* A slice that names the backend has said what it wants there. */
        if (!add_switches(plan, *slice, backend, 0) && backend &&
            backend->type == BACKEND_OPENFLOW) {
            add_switches(plan, *slice, NULL, backend->openflow.dpid);
        }
    }

    plan->shares = xcalloc(plan->users.n, sizeof *plan->shares);
    for (size_t i = 0; i < plan->users.n; i++) {
        const struct user *user = &plan->users.items[i];
        const struct switch_config *vswitch = user->vswitch;
        plan->shares[i] = (struct share){
            .name = user->name,
            .place = vswitch ? vswitch->place : user->place,
            .flowspace = vswitch ? &vswitch->flowspace : &user->flowspace,
            .config = vswitch,
            .key = user->key,
        };
    }
}

void
plan_free(struct plan *plan)
{
    VECTOR_FOR_EACH (user, &plan->users) {
        flowspace_free(&user->flowspace);
        free(user->name);
        free(user->key);
        free(user->place);
    }
    VECTOR_FREE(&plan->users);
    free(plan->shares);
}

bool
plan_needs_slicer(const struct plan *plan)
{
    if (plan->users.n != 1) {
        return plan->users.n > 1;
    }
    const struct switch_config *vswitch = plan->users.items->vswitch;
    if (!vswitch) {
        return false;
    }
    const struct slice_config *slice = vswitch->slice;
    return !vswitch->whole || vswitch->tag.vlan || slice->read_only ||
           !slice->any_queue || slice->has_forced_queue ||
           slice->limits.bandwidth_kbps;
}

static struct error *
check_backend(const struct config *config, const struct backend_config *backend)
{
    struct plan plan;
    plan_init(&plan, config, backend);
    struct error *error = backend && backend->type == BACKEND_ADVA
                              ? splitter_check(plan.shares, plan.users.n)
                              : shares_check(plan.shares, plan.users.n);
    error = error ? error : shares_check_fibs(plan.shares, plan.users.n);
    plan_free(&plan);
    return error;
}

struct error *
plans_check(const struct config *config)
{
    VECTOR_FOR_EACH (backend, &config->backends) {
        const struct backend_class *class = backend_class_of((*backend)->type);
        if (class->check) {
            RETURN_IF_ERROR(error_prefix(class->check(*backend), "backends.%s",
                                         (*backend)->name));
        }
        RETURN_IF_ERROR(check_backend(config, *backend));
    }
    return check_backend(config, NULL);
}
