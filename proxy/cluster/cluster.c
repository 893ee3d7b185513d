#include "proxy/cluster/private.h"

static struct cluster *
cluster_of(struct steward *steward)
{
    return CONTAINER_OF(steward, struct cluster, steward);
}

static void
reconfigured(struct steward *steward, const struct config *previous)
{
    units_arrange(cluster_of(steward), previous);
}

static struct error *
reopen(struct steward *steward)
{
    return units_open(cluster_of(steward));
}

static void
stranger(struct steward *steward, const struct backend_config *backend)
{
    units_add_stranger(cluster_of(steward), backend);
}

static void
publish(struct steward *steward, json_t *file, json_t *document,
        published_function *done, void *context)
{
    shared_publish(cluster_of(steward), file, document, done, context);
}

/* For the operator. */

/* What etcd has is anybody's text. */
static json_t *
text_or_null(const char *text)
{
    json_t *json = text ? json_string(text) : NULL;
    return json ? json : json_null();
}

static json_t *
describe_unit(const struct unit *unit)
{
    const struct owner *owner =
        roster_owner(&unit->cluster->roster, unit->name);
    json_t *backends = json_array();
    VECTOR_FOR_EACH (backend, &unit->backends) {
        json_array_append_new(backends, json_string((*backend)->name));
    }
    bool serves = unit->tenure == TENURE_SERVING;
    const char *member = owner ? owner->member : NULL;
    int64_t generation = owner ? owner->generation : 0;
    /* The roster learns of this node's own claim only at the next poll. */
    if (unit->generation > generation) {
        member = unit->cluster->node;
        generation = unit->generation;
    }
    return json_pack("{sosososbso}", "backends", backends, "owner",
                     text_or_null(member), "generation",
                     generation ? json_integer(generation) : json_null(),
                     "served_here", serves, "fenced",
                     serves ? json_boolean(unit_is_fenced(unit)) : json_null());
}

static json_t *
describe(struct steward *steward)
{
    const struct cluster *cluster = cluster_of(steward);
    json_t *nodes = json_array();
    VECTOR_FOR_EACH (member, &cluster->roster.members) {
        json_array_append_new(
            nodes, json_pack("{sosbsI}", "name", text_or_null(member->name),
                             "draining", member->draining, "units",
                             (json_int_t)member->load));
    }
    json_t *units = json_array();
    VECTOR_FOR_EACH (unit, &cluster->in_order) {
        json_array_append_new(units, describe_unit(*unit));
    }
    const struct error *trouble = cluster->shared.trouble;
    return json_pack("{sssbsIsososo}", "node", cluster->node, "has_lease",
                     cluster->lease.is_held && cluster->lease.is_announced,
                     "config_revision", (json_int_t)cluster->shared.revision,
                     "trouble", text_or_null(trouble ? trouble->reason : NULL),
                     "nodes", nodes, "units", units);
}

static void
end_wait(struct cluster *cluster, const char *why)
{
    drained_function *done = cluster->drained;
    cluster->drained = NULL;
    if (done) {
        done(cluster->drained_context, error_new(0, "%s", why));
    }
}

static bool
has_an_heir(const struct cluster *cluster)
{
    VECTOR_FOR_EACH (member, &cluster->roster.members) {
        if (!member->draining && strcmp(member->name, cluster->node) != 0) {
            return cluster->lease.is_held;
        }
    }
    return false;
}

static void
drain(struct steward *steward, drained_function *done, void *context)
{
    struct cluster *cluster = cluster_of(steward);
    if (!has_an_heir(cluster)) {
        done(context,
             error_new(0, "no other node is known that could take over"));
        return;
    }
    end_wait(cluster, "another caller is waiting for the drain now");
    log_write(LOG_INFO, "cluster: draining");
    cluster->draining = true;
    cluster->drained = done;
    cluster->drained_context = context;
    lease_announce(cluster);
}

static void
resume(struct steward *steward)
{
    struct cluster *cluster = cluster_of(steward);
    end_wait(cluster, "the drain was called off");
    cluster->draining = false;
    lease_announce(cluster);
}

/* Starting and stopping. */

static struct cluster *running;

struct error *
cluster_start(struct proxy *proxy)
{
    const struct cluster_config *config = proxy_config(proxy)->cluster;
    struct store *store = proxy_services(proxy)->store;
    if (!config) {
        return NULL;
    }
    if (!store) {
        return error_new(0,
                         "cluster: a node needs a state_dir that it can use");
    }

    struct cluster *cluster = xmalloc(sizeof *cluster);
    *cluster = (struct cluster){
        .steward = {reconfigured, reopen, stranger, publish, describe, drain,
                    resume},
        .proxy = proxy,
        .etcd = etcd_new(config),
        .node = xstrdup(config->node),
    };
    cluster->mirrors = mirrors_new(cluster->etcd, store);
    proxy_set_steward(proxy, &cluster->steward);
    lease_start(cluster);
    roster_read_soon(cluster);
    units_arrange(cluster, NULL);
    running = cluster;
    return units_open(cluster);
}

void
cluster_stop(void)
{
    struct cluster *cluster = running;
    running = NULL;
    if (!cluster) {
        return;
    }
    end_wait(cluster, "halvisor is stopping");
    shared_stop(cluster);
    units_free(cluster);
    etcd_cancel(&cluster->release);
    roster_stop(cluster);
    lease_stop(cluster);
    mirrors_free(cluster->mirrors);
    etcd_free(cluster->etcd);
    proxy_set_steward(cluster->proxy, NULL);
    free(cluster->node);
    free(cluster);
}
