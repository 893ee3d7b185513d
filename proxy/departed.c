/* A slice that comes to have the name of one that has gone must not inherit its
 * rules. What a backend keeps for itself is left, in case it returns. */
#include "proxy/proxy_private.h"

#include "config/succession.h"
#include "core/base/log.h"
#include "core/store/shelf.h"
#include "proxy/plan.h"
#include "proxy/vswitch/vswitch.h"

struct census {
    const struct config *config;
    const struct config *previous;

    /* For each backend that has come up, an object with the names of its
     * switches' shelves less their kind, or null to keep them all. */
    json_t *by_backend;
};

static json_t *
list_switches(const struct census *census, const char *name)
{
    const struct backend_config *backend =
        config_find_backend(census->config, name);
    char *end;
    uint64_t stranger = strtoull(name, &end, 0);
    if (!backend && (end == name || *end)) {
        return census->previous && config_find_backend(census->previous, name)
                   ? json_object()
                   : json_null();
    }

    if (!backend && config_names_switch(census->config, stranger)) {
        return json_object();
    }

    json_t *names = json_object();
    struct plan plan;
    plan_init(&plan, census->config, backend);
    VECTOR_FOR_EACH (user, &plan.users) {
        if (user->vswitch) {
            char *shelf = vswitch_shelf_name("", user->vswitch->slice->name,
                                             backend ? user->dpid : stranger);
            json_object_set_new(names, shelf, json_null());
            free(shelf);
        }
    }
    plan_free(&plan);
    return names;
}

/* A switch's shelves are named KIND/SLICE/DPID. */
static bool
is_still_wanted(void *context, const char *backend, const char *shelf)
{
    const size_t dpid_digits = 16;
    const char *first = strchr(shelf, '/');
    const char *last = strrchr(shelf, '/');
    if (first == last || strlen(last + 1) != dpid_digits) {
        return true;
    }
    struct census *census = context;
    json_t *names = json_object_get(census->by_backend, backend);
    if (!names) {
        names = list_switches(census, backend);
        json_object_set_new_nocheck(census->by_backend, backend, names);
    }
    return json_is_null(names) || json_object_get(names, first);
}

void
proxy_forget_departed(struct proxy *proxy, const char *backend,
                      const struct config *previous)
{
    struct census census = {proxy->config, previous, json_object()};
    struct error *error = shelves_sift(proxy->ground.services.store, backend,
                                       is_still_wanted, &census);
    if (error) {
        log_write(LOG_WARNING, "cannot forget the rules of former slices: %s",
                  error->reason);
        error_free(error);
    }
    json_decref(census.by_backend);
}
