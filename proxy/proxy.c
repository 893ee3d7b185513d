#include "proxy/proxy.h"

#include <inttypes.h>

#include "backends/openflow/switchboard.h"
#include "core/base/log.h"
#include "core/store/store.h"
#include "proxy/plan.h"
#include "proxy/stack.h"
#include "topology/links.h"

#define MAX_STRANGERS 4096

struct proxy {
    const struct config *config;
    struct tls_context *tls;
    struct backend_services services;
    struct switchboard_owner switchboard_owner;
    VECTOR(struct stack *) stacks;

    /* Switches that the file does not name, for slices with "backend": "*". */
    bool takes_strangers;
    VECTOR(struct backend_config *) strangers;
};

static struct error *
add_stack(struct proxy *proxy, const struct backend_config *backend)
{
    struct stack *stack;
    RETURN_IF_ERROR(stack_new(proxy->config, backend, &proxy->services,
                              proxy->tls, &stack));
    VECTOR_PUSH(&proxy->stacks, stack);
    return NULL;
}

static void
stranger_free(struct backend_config *backend)
{
    free(backend->name);
    free(backend);
}

static void
admit_stranger(struct switchboard_owner *owner, uint64_t dpid)
{
    struct proxy *proxy = CONTAINER_OF(owner, struct proxy, switchboard_owner);
    if (!proxy->takes_strangers || proxy->strangers.n >= MAX_STRANGERS) {
        return;
    }

    struct backend_config *backend = xzalloc(sizeof *backend);
    backend->name = xasprintf("%#" PRIx64, dpid);
    backend->type = BACKEND_OPENFLOW;
    backend->openflow = (struct openflow_config){
        .dpid = dpid,
        .max_tables = TABLE_MAX + 1,
        .versions = OF_ALL_VERSIONS,
        .stacks_vlans = -1,
    };
    struct error *error = add_stack(proxy, backend);
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s", error->reason);
        error_free(error);
        stranger_free(backend);
    } else {
        VECTOR_PUSH(&proxy->strangers, backend);
    }
}

static struct error *
load_tls(const struct config *config, struct tls_context **tls)
{
    return config->tls ? error_prefix(tls_context_new(config->tls, tls), "tls")
                       : NULL;
}

struct error *
proxy_check(const struct config *config)
{
    struct tls_context *tls = NULL;
    RETURN_IF_ERROR(load_tls(config, &tls));
    tls_context_free(tls);
    return plans_check(config);
}

static struct error *
open_all(struct proxy *proxy)
{
    const struct config *config = proxy->config;
    RETURN_IF_ERROR(plans_check(config));
    RETURN_IF_ERROR(load_tls(config, &proxy->tls));

    proxy->services = (struct backend_services){
        .switchboard = switchboard_new(proxy->tls, &proxy->switchboard_owner),
        .links = config->discover_links ? links_new() : NULL,
        .state_dir = config->state_dir,
    };
    RETURN_IF_ERROR(error_prefix(
        store_open(config->state_dir, &proxy->services.store), "state_dir"));
    VECTOR_FOR_EACH (address, &config->listen) {
        RETURN_IF_ERROR(error_prefix(
            switchboard_listen(proxy->services.switchboard, address),
            "listen"));
    }
    VECTOR_FOR_EACH (backend, &config->backends) {
        if (!backend_class_of((*backend)->type)->footing) {
            RETURN_IF_ERROR(add_stack(proxy, *backend));
        }
    }
    return NULL;
}

struct error *
proxy_start(const struct config *config, struct proxy **result)
{
    struct proxy *proxy = xzalloc(sizeof *proxy);
    proxy->config = config;
    proxy->switchboard_owner.stranger = admit_stranger;

    struct plan for_strangers;
    plan_init(&for_strangers, config, NULL);
    proxy->takes_strangers = for_strangers.users.n;
    plan_free(&for_strangers);

    struct error *error = open_all(proxy);
    if (error) {
        proxy_stop(proxy);
        return error;
    }
    *result = proxy;
    return NULL;
}

void
proxy_stop(struct proxy *proxy)
{
    VECTOR_FOR_EACH (stack, &proxy->stacks) {
        stack_free(*stack);
    }
    VECTOR_FOR_EACH (backend, &proxy->strangers) {
        stranger_free(*backend);
    }
    switchboard_free(proxy->services.switchboard);
    links_free(proxy->services.links);
    store_close(proxy->services.store, proxy);
    tls_context_free(proxy->tls);
    VECTOR_FREE(&proxy->stacks);
    VECTOR_FREE(&proxy->strangers);
    free(proxy);
}

void
inventory_take(const struct proxy *proxy, struct inventory *inventory)
{
    *inventory = (struct inventory){.config = proxy->config,
                                    .services = &proxy->services};
    VECTOR_FOR_EACH (stack, &proxy->stacks) {
        stack_list(*stack, inventory);
    }
}

void
inventory_free(struct inventory *inventory)
{
    VECTOR_FREE(&inventory->backends);
    VECTOR_FREE(&inventory->switches);
}
