/* All that goes is closed before anything new is opened, so that an address or
 * a device can pass from one owner to another. */
#include "proxy/proxy_private.h"

#include "config/succession.h"
#include "core/base/idmap.h"
#include "core/base/log.h"
#include "topology/links.h"

typedef VECTOR(const struct address *) listener_vector;

/* Checking. */

static void
list_listeners(const struct config *config, listener_vector *listeners)
{
    VECTOR_FOR_EACH (address, &config->listen) {
        VECTOR_PUSH(listeners, address);
    }
    VECTOR_FOR_EACH (slice, &config->slices) {
        VECTOR_FOR_EACH (sw, &(*slice)->switches) {
            if ((*slice)->enabled && (*sw)->listen) {
                VECTOR_PUSH(listeners, (*sw)->listen);
            }
        }
    }
}

static struct error *
try_listening(const struct proxy *proxy, const struct address *address)
{
    struct endpoint_options options = {
        .address = address,
        .tls = proxy->ground.tls,
        .versions = OF_ALL_VERSIONS,
    };
    struct endpoint *endpoint;
    RETURN_IF_ERROR(endpoint_open(&options, &endpoint));
    endpoint_close(endpoint);
    return NULL;
}

/* A port that we have ourselves cannot be tried before it is let go. */
static struct error *
check_listeners(const struct proxy *proxy, const struct config *next)
{
    listener_vector listeners = {0};
    struct hmap ours = {0};
    list_listeners(proxy->config, &listeners);
    VECTOR_FOR_EACH (address, &listeners) {
        idset_put(&ours, (*address)->port, true);
    }

    listeners.n = 0;
    list_listeners(next, &listeners);
    struct error *error = NULL;
    for (size_t i = 0; i < listeners.n && !error; i++) {
        if (!idmap_find(&ours, listeners.items[i]->port)) {
            error = try_listening(proxy, listeners.items[i]);
        }
    }
    idset_free(&ours);
    VECTOR_FREE(&listeners);
    return error;
}

static struct error *
check_stack(const struct proxy *proxy, const struct stack *stack,
            const struct config *next)
{
    const struct backend_config *backend = stack_config(stack);
    if (!stranger_is_one(proxy, backend)) {
        backend = config_find_backend(next, backend->name);
    } else if (config_names_switch(next, backend->openflow.dpid)) {
        backend = NULL;
    }
    return stack_check(stack, next, backend);
}

struct error *
reconfigure_check(const struct proxy *proxy, const struct config *next)
{
    if (strcmp(next->state_dir, proxy->config->state_dir) != 0) {
        return error_new(0, "state_dir: only a restart can change it");
    }
    const json_t *cluster = json_object_get(next->document, "cluster");
    const json_t *old = json_object_get(proxy->config->document, "cluster");
    if (cluster != old && !json_equal(cluster, old)) {
        return error_new(0, "cluster: only a restart can change it");
    }
    RETURN_IF_ERROR(proxy_check(next));
    VECTOR_FOR_EACH (stack, &proxy->stacks) {
        RETURN_IF_ERROR(check_stack(proxy, *stack, next));
    }

    /* In a cluster, the ports of others' switches may be in use by right. */
    return next->cluster ? NULL : check_listeners(proxy, next);
}

/* Moving. */

/* NULL if the stack has to go. */
static const struct backend_config *
successor_of(const struct proxy *proxy, const struct stack *stack)
{
    const struct backend_config *backend = stack_config(stack);
    if (stranger_is_one(proxy, backend)) {
        return stranger_may_stay(proxy, backend) ? backend : NULL;
    }
    backend = config_find_backend(proxy->config, backend->name);
    return backend && !backend_class_of(backend->type)->footing ? backend
                                                                : NULL;
}

static struct error *
rearrange_stacks(struct proxy *proxy)
{
    struct error *error = NULL;
    size_t n_kept = 0;
    VECTOR_FOR_EACH (stack, &proxy->stacks) {
        const struct backend_config *backend = successor_of(proxy, *stack);
        if (backend) {
            error = error_first(error, stack_rearrange(*stack, backend));
            proxy->stacks.items[n_kept++] = *stack;
        } else {
            stack_free(*stack);
        }
    }
    proxy->stacks.n = n_kept;

    for (size_t i = proxy->strangers.n; i-- > 0;) {
        if (!stranger_may_stay(proxy, proxy->strangers.items[i])) {
            stranger_free(proxy, proxy->strangers.items[i]);
        }
    }
    return error;
}

/* Afterwards nothing borrows from the configuration before, even on failure. */
static struct error *
move_to(struct proxy *proxy, struct config *next)
{
    struct ground *ground = &proxy->ground;
    const struct config *previous = proxy->config;
    config_succeed(next, proxy->config);
    ground->config = proxy->config = next;
    ground->services.state_dir = next->state_dir;
    proxy->takes_strangers = config_takes_strangers(next);
    switchboard_keep_listeners(ground->services.switchboard, &next->listen);
    if (proxy->steward) {
        proxy->steward->reconfigured(proxy->steward, previous);
    }

    struct links *links = ground->services.links;
    if (next->discover_links != (links != NULL)) {
        ground->services.links = links ? NULL : links_new();
    }
    struct error *error = rearrange_stacks(proxy);
    if (!next->discover_links) {
        links_free(links);
    }
    return error ? error : proxy_open_missing(proxy);
}

static struct error *
tell_followers(const struct proxy *proxy, const struct config *config)
{
    LIST_FOR_EACH (follower, struct follower, node, &proxy->followers) {
        RETURN_IF_ERROR(follower->follow(follower, config));
    }
    return NULL;
}

static void
report_failed_return(struct error *error)
{
    if (error) {
        log_write(LOG_ERROR, "cannot fully return to the old configuration: %s",
                  error->reason);
        error_free(error);
    }
}

/* What "*" stands for depends on the backends and on the rest of its slice. */
static bool
may_change_a_star(const struct config *previous, const struct config *next)
{
    VECTOR_FOR_EACH (backend, &next->backends) {
        const struct backend_config *old =
            config_find_backend(previous, (*backend)->name);
        if (!old || !digest_equal(&old->digest, &(*backend)->digest)) {
            return true;
        }
    }
    VECTOR_FOR_EACH (slice, &next->slices) {
        const struct slice_config *old =
            config_find_slice(previous, (*slice)->name);
        if (old && slice_loses_a_switch(*slice, old)) {
            return true; /* It has gained one. */
        }
    }
    return false;
}

static bool
has_lost_a_switch(const struct config *previous, const struct config *next)
{
    if (config_takes_strangers(previous) && may_change_a_star(previous, next)) {
        return true;
    }
    VECTOR_FOR_EACH (slice, &previous->slices) {
        const struct slice_config *now =
            config_find_slice(next, (*slice)->name);
        if (!now || slice_loses_a_switch(*slice, now)) {
            return true;
        }
    }
    VECTOR_FOR_EACH (backend, &previous->backends) {
        if (!config_find_backend(next, (*backend)->name)) {
            return true;
        }
    }
    return false;
}

struct error *
reconfigure(struct proxy *proxy, struct config *next)
{
    struct config *previous = proxy->config;
    bool forgets = has_lost_a_switch(previous, next);
    struct tls_context *tls = NULL;
    struct error *error = error_prefix(tls_context_new(next->tls, &tls), "tls");
    if (!error) {
        error = tell_followers(proxy, next);
    }
    if (!error) {
        error = move_to(proxy, next);
        if (error) {
            report_failed_return(move_to(proxy, previous));
        }
    }

    if (error) {
        report_failed_return(tell_followers(proxy, previous));
    } else {
        tls_context_swap(proxy->ground.tls, tls);
        if (forgets) {
            proxy_forget_departed(proxy, NULL, previous);
        }
    }
    tls_context_free(tls);
    config_free(error ? next : previous);
    return error;
}
