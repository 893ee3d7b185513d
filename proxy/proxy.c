#include "proxy/proxy_private.h"

#include "core/base/log.h"
#include "core/store/shelf.h"
#include "proxy/plan.h"
#include "topology/links.h"

struct error *
proxy_check(const struct config *config)
{
    struct tls_context *tls;
    RETURN_IF_ERROR(error_prefix(tls_context_new(config->tls, &tls), "tls"));
    tls_context_free(tls);
    return plans_check(config);
}

const struct config *
proxy_config(const struct proxy *proxy)
{
    return proxy->config;
}

void
proxy_add_follower(struct proxy *proxy, struct follower *follower)
{
    list_push_back(&proxy->followers, &follower->node);
}

/* For a steward. */

void
proxy_set_steward(struct proxy *proxy, struct steward *steward)
{
    proxy->steward = steward;
}

struct steward *
proxy_steward(const struct proxy *proxy)
{
    return proxy->steward;
}

const struct backend_services *
proxy_services(const struct proxy *proxy)
{
    return &proxy->ground.services;
}

static struct stack **
find_stack(const struct proxy *proxy, const struct backend_config *backend)
{
    VECTOR_FOR_EACH (stack, &proxy->stacks) {
        if (stack_config(*stack) == backend) {
            return stack;
        }
    }
    return NULL;
}

struct error *
proxy_take_up(struct proxy *proxy, const struct backend_config *backend)
{
    if (find_stack(proxy, backend)) {
        return NULL;
    }
    struct stack *stack = stack_new(&proxy->ground, backend);
    struct error *error = stack_open(stack);
    if (error) {
        stack_free(stack);
    } else {
        VECTOR_PUSH(&proxy->stacks, stack);
    }
    return error;
}

void
proxy_lay_down(struct proxy *proxy, const struct backend_config *backend)
{
    struct stack **place = find_stack(proxy, backend);
    if (place) {
        struct stack *stack = *place;
        *place = proxy->stacks.items[--proxy->stacks.n];
        stack_free(stack);
    }
}

/* Starting and stopping. */

static void
add_missing_stacks(struct proxy *proxy)
{
    json_t *present = json_object();
    VECTOR_FOR_EACH (stack, &proxy->stacks) {
        if (!stranger_is_one(proxy, stack_config(*stack))) {
            json_object_set_new(present, stack_config(*stack)->name,
                                json_null());
        }
    }
    VECTOR_FOR_EACH (backend, &proxy->config->backends) {
        if (!backend_class_of((*backend)->type)->footing &&
            !json_object_get(present, (*backend)->name)) {
            VECTOR_PUSH(&proxy->stacks, stack_new(&proxy->ground, *backend));
        }
    }
    json_decref(present);
}

struct error *
proxy_open_missing(struct proxy *proxy)
{
    VECTOR_FOR_EACH (address, &proxy->config->listen) {
        RETURN_IF_ERROR(error_prefix(
            switchboard_listen(proxy->ground.services.switchboard, address),
            "listen"));
    }
    if (proxy->config->cluster) {
        RETURN_IF_ERROR(proxy->steward ? proxy->steward->reopen(proxy->steward)
                                       : NULL);
    } else {
        add_missing_stacks(proxy);
    }
    VECTOR_FOR_EACH (stack, &proxy->stacks) {
        RETURN_IF_ERROR(stack_open(*stack));
    }
    return NULL;
}

/* A proxy whose folder cannot be written still forwards. */
static struct error *
open_store(const char *folder, struct store **store)
{
    struct error *error = store_open(folder, store);
    if (error && error->code == STORE_UNAVAILABLE) {
        log_write(LOG_WARNING,
                  "state_dir: %s; nothing will outlast this process, and it "
                  "cannot be managed",
                  error->reason);
        error_free(error);
        return NULL;
    }
    return error_prefix(error, "state_dir");
}

static struct error *
open_all(struct proxy *proxy, struct config *file)
{
    struct ground *ground = &proxy->ground;
    RETURN_IF_ERROR(open_store(file->state_dir, &ground->services.store));
    RETURN_IF_ERROR(settings_open(proxy, file));

    const struct config *config = proxy->config;
    RETURN_IF_ERROR(
        error_prefix(tls_context_new(config->tls, &ground->tls), "tls"));
    ground->config = config;
    ground->services.switchboard =
        switchboard_new(ground->tls, &proxy->switchboard_owner);
    ground->services.links = config->discover_links ? links_new() : NULL;
    ground->services.state_dir = config->state_dir;
    proxy->takes_strangers = config_takes_strangers(config);
    RETURN_IF_ERROR(proxy_open_missing(proxy));
    proxy_forget_departed(proxy, NULL, NULL);
    return NULL;
}

struct error *
proxy_start(struct config *file, struct proxy **result)
{
    struct proxy *proxy = xzalloc(sizeof *proxy);
    proxy->switchboard_owner.stranger = stranger_admit;
    list_init(&proxy->followers);
    list_init(&proxy->edits);

    struct error *error = open_all(proxy, file);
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
    struct ground *ground = &proxy->ground;
    VECTOR_FOR_EACH (stack, &proxy->stacks) {
        stack_free(*stack);
    }
    while (proxy->strangers.n) {
        stranger_free(proxy, proxy->strangers.items[0]);
    }
    switchboard_free(ground->services.switchboard);
    links_free(ground->services.links);
    settings_close(proxy);
    store_close(ground->services.store, proxy);
    tls_context_free(ground->tls);
    VECTOR_FREE(&proxy->stacks);
    VECTOR_FREE(&proxy->strangers);
    free(proxy);
}

void
inventory_take(const struct proxy *proxy, struct inventory *inventory)
{
    *inventory = (struct inventory){.config = proxy->config,
                                    .services = &proxy->ground.services};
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
