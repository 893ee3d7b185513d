#include "proxy/mpls/routes.h"

#include "core/flow/labels.h"
#include "proxy/vswitch/change.h"
#include "translators/mpls/mpls.h"

typedef VECTOR(struct route *) route_vector;

static uint32_t
hash_rule(const struct rule *rule)
{
    return rule_hash_match(rule, 0);
}

struct route *
routes_find(const struct routes *routes, const struct rule *like)
{
    HMAP_SEARCH (route, struct route, node, hash_rule(like),
                 &routes->by_match) {
        if (rule_same_match(route->rule, like) &&
            route->rule->priority == like->priority) {
            return route;
        }
    }
    return NULL;
}

struct route *
routes_find_entry(const struct routes *routes, const struct fib_entry *entry)
{
    struct rule *like = rule_new(&(struct rule_spec){
        .match = entry->match,
        .priority = entry->priority,
    });
    struct route *route = routes_find(routes, like);
    rule_free(like);
    return route;
}

const struct rule *
routes_lookup(struct routes *routes, const struct flow *flow)
{
    const struct classifier_item *item =
        classifier_lookup(&routes->in_force, flow);
    return item ? item->rule : NULL;
}

const struct group *
routes_find_hops(const struct routes *routes, uint32_t vport)
{
    const struct route *route =
        IDMAP_FIND(&routes->by_vport, vport, struct route, vport);
    return route ? route->hops : NULL;
}

/* One route. */

static void
release(struct origin *origin)
{
    free(CONTAINER_OF(origin, struct route, origin));
}

static void
route_lift(struct routes *routes, struct route *route,
           struct transaction *transaction)
{
    if (route->rule->holder) {
        datapath_remove_rule(transaction, route->rule);
        classifier_remove(&routes->in_force, &route->item);
    }
}

static void
note_refusal(struct route *route, const char *reason)
{
    struct vswitch *vswitch = route->routes->vswitch;
    route->refusal = xstrdup(reason);
    log_limited(&vswitch->refusals, LOG_ERROR,
                "%s: %s:%ld: the entry is not in force: %s", vswitch->name,
                route->routes->path, route->line, reason);
}

static void
evicted(struct origin *origin, enum expiry why)
{
    struct route *route = CONTAINER_OF(origin, struct route, origin);
    if (route->rule && route->rule->holder) {
        struct change *change =
            change_open(route->routes->vswitch, NULL, NULL, NULL);
        route_lift(route->routes, route, &change->transaction);
        note_refusal(route, "the device refused it");
        change_submit(change, NULL);
    }
}

static struct route *
route_new(struct routes *routes, const struct fib_entry *entry)
{
    struct route *route = xmalloc(sizeof *route);
    *route = (struct route){
        .owner = {.release = release,
                  .expired = evicted,
                  .quota = &routes->vswitch->quota},
        .routes = routes,
        .hops = group_clone(entry->hops),
        .owns_top_label = entry->owns_top_label,
    };
    origin_init(&route->origin, &route->owner);

    struct action to_hops;
    struct rule_spec spec = {
        .match = entry->match,
        .instructions.apply = entry->hops->buckets->actions,
        .origin = &route->origin,
        .priority = entry->priority,
    };
    if (entry->hops->n_buckets > 1) {
        to_hops =
            action_vport(VPORT_MAX + id_pool_take(&routes->vport_numbers));
        idmap_insert(&routes->by_vport, &route->vport, to_hops.vport);
        spec.instructions.apply = (struct actions){&to_hops, 1};
    }
    route->rule = rule_new(&spec);
    hmap_insert(&routes->by_match, &route->node, hash_rule(route->rule));
    return route;
}

/* It must be out of force, and out of 'by_match'. */
static void
route_bury(struct routes *routes, struct route *route)
{
    if (route->vport.id) {
        hmap_remove(&routes->by_vport, &route->vport.node);
        id_pool_return(&routes->vport_numbers, route->vport.id - VPORT_MAX);
    }
    group_free(route->hops);
    rule_free(route->rule);
    route->rule = NULL;
    free(route->refusal);
    route->origin.abandoned = true;
    origin_unref(&route->origin);
}

static struct error *
route_install(struct routes *routes, struct route *route,
              struct transaction *transaction)
{
    struct datapath *datapath = routes->vswitch->datapath;
    if (!mpls_is_layer(datapath)) {
        return error_new(0, "the device cannot match labels, which takes "
                            "OpenFlow 1.3");
    }
    RETURN_IF_ERROR(
        capabilities_check_rule(&datapath->capabilities, route->rule));
    RETURN_IF_ERROR(datapath_add_rule(datapath, transaction, route->rule));

    /* The device lets a change pass the limit on its way. */
    const struct quota *quota = &routes->vswitch->quota;
    if (quota->used > quota->limit) {
        datapath_remove_rule(transaction, route->rule);
        return error_new(E_FLOW_TABLE_FULL,
                         "the limit of %zu device entries is reached",
                         quota->limit);
    }
    classifier_insert(&routes->in_force, &route->item, route->rule,
                      route->rule->priority);
    return NULL;
}

/* All of them. */

/* Appends the route that it replaces, if any, to 'gone'. */
static struct route *
find_or_make(struct routes *routes, const struct fib_entry *entry,
             route_vector *gone)
{
    struct route *old = routes_find_entry(routes, entry);
    if (old && group_equal(old->hops, entry->hops) &&
        old->owns_top_label == entry->owns_top_label) {
        return old;
    }
    if (old) {
        hmap_remove(&routes->by_match, &old->node);
        VECTOR_PUSH(gone, old);
    }
    return route_new(routes, entry);
}

static struct error *
put_in_force(struct routes *routes, struct route *route,
             struct transaction *transaction)
{
    free(route->refusal);
    route->refusal = NULL;
    return route_install(routes, route, transaction);
}

/* The new go in before the old come out, so that no packet finds neither. What
 * is refused then may fit afterwards. */
void
routes_update(struct routes *routes, const struct fib *fib,
              struct transaction *transaction)
{
    HMAP_FOR_EACH (route, struct route, node, &routes->by_match) {
        route->is_stale = true;
    }
    free(routes->path);
    routes->path = fib ? xstrdup(fib->path) : NULL;
    route_vector gone = {0};
    route_vector refused = {0};
    for (size_t i = 0; fib && i < fib->entries.n; i++) {
        const struct fib_entry *entry = &fib->entries.items[i];
        struct route *route = find_or_make(routes, entry, &gone);
        route->is_stale = false;
        route->line = entry->line;
        struct error *error = route->rule->holder
                                  ? NULL
                                  : put_in_force(routes, route, transaction);
        if (error) {
            VECTOR_PUSH(&refused, route);
            error_free(error);
        }
    }

    HMAP_FOR_EACH (route, struct route, node, &routes->by_match) {
        if (route->is_stale) {
            hmap_remove(&routes->by_match, &route->node);
            VECTOR_PUSH(&gone, route);
        }
    }
    VECTOR_FOR_EACH (route, &gone) {
        route_lift(routes, *route, transaction);
        route_bury(routes, *route);
    }
    VECTOR_FOR_EACH (route, &refused) {
        struct error *error = put_in_force(routes, *route, transaction);
        if (error) {
            note_refusal(*route, error->reason);
            error_free(error);
        }
    }
    VECTOR_FREE(&refused);
    VECTOR_FREE(&gone);
}

void
routes_lift(struct routes *routes, struct transaction *transaction)
{
    HMAP_FOR_EACH (route, struct route, node, &routes->by_match) {
        route_lift(routes, route, transaction);
    }
}

void
routes_free(struct routes *routes)
{
    routes_update(routes, NULL, NULL);
    hmap_free(&routes->by_match);
    hmap_free(&routes->by_vport);
    classifier_free(&routes->in_force);
    id_pool_free(&routes->vport_numbers);
}
