#include "core/base/pool.h"
#include "core/flow/layer.h"
#include "translators/offload/private.h"
#include "translators/pipeline/pipeline.h"

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    struct rule *software = rule_clone(rule);
    struct error *error =
        datapath_add_rule(datapath->lower, transaction, software);
    if (error) {
        rule_free(software);
        return error;
    }

    struct offloaded_rule *state = pool_alloc(sizeof *state);
    state->software = software;
    rule->state = state;
    flattener_add_rule(&offload_of(datapath)->flattener, transaction,
                       &state->mirror, rule);
    return NULL;
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    struct offload *offload = offload_of(datapath);
    struct offloaded_rule *state = rule->state;
    flattener_remove_rule(&offload->flattener, transaction, &state->mirror);
    chain_remove(&state->software, transaction);
    pool_free(state);

    /* An entry that it had earlier may still be counting for it. */
    rounds_join(&offload->cache, transaction);
}

static void
refresh_rule(struct datapath *datapath, struct transaction *transaction,
             struct rule *rule)
{
    const struct offloaded_rule *state = rule->state;
    datapath_refresh_rule(transaction, state->software);
    if (state->mirror.copy) {
        datapath_refresh_rule(transaction, state->mirror.copy);
    }
    rounds_join(&offload_of(datapath)->cache, transaction);
}

/* The hardware has no timers to restart, but may have counts to forget. */
static bool
renew_rule(struct datapath *datapath, struct transaction *transaction,
           struct rule *rule, bool resets_counts)
{
    const struct offloaded_rule *state = rule->state;
    return !resets_counts &&
           datapath_renew_rule(transaction, state->software, false);
}

static struct error *
set_group(struct datapath *datapath, struct transaction *transaction,
          const struct group *group)
{
    RETURN_IF_ERROR(datapath_set_group(datapath->lower, transaction, group));
    flattener_set_group(&offload_of(datapath)->flattener, transaction, group);
    return NULL;
}

static void
remove_group(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    flattener_remove_group(&offload_of(datapath)->flattener, transaction, id);
    datapath_remove_group(datapath->lower, transaction, id);
}

/* By way of the pipeline, so that a failover is part of the transaction. */
static struct error *
configure_port(struct datapath *datapath, struct transaction *transaction,
               const struct port_mod *mod)
{
    struct offload *offload = offload_of(datapath);
    rounds_join(&offload->cache, transaction);
    return datapath_configure_port(offload->flattener.pipeline, transaction,
                                   mod);
}

static void
drop_fragments(struct datapath *datapath, struct transaction *transaction,
               bool drop)
{
    datapath_drop_fragments(datapath->lower, transaction, drop);
    cache_drop_fragments(&offload_of(datapath)->cache, transaction, drop);
}

static void
refresh(struct datapath *datapath, struct transaction *transaction,
        unsigned what)
{
    datapath_refresh(datapath->lower, transaction, what);
    datapath_refresh(offload_of(datapath)->flattener.pipeline, transaction,
                     what);
}

static void
free_offload(void *offload_)
{
    struct offload *offload = offload_;
    rounds_release_all(&offload->cache);
    free(offload);
}

/* The transaction may have the cache for a member, so the memory lasts. */
static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    struct offload *offload = offload_of(datapath);
    rounds_stop(&offload->cache);
    flattener_uninit(&offload->flattener, transaction);
    cache_uninit(&offload->cache);
    datapath->lower->client = NULL;
    datapath_uninit(datapath);
    free(offload->tables);
    worker_free(offload->cache.worker, free_offload, offload);
}

static struct offload *
offload_of_client(struct datapath_client *client)
{
    return CONTAINER_OF(client, struct offload, client);
}

static void
state_changed(struct datapath_client *client, bool up)
{
    datapath_set_up(&offload_of_client(client)->datapath, up);
}

static void
port_changed(struct datapath_client *client, const struct port *port,
             enum port_change change)
{
    struct offload *offload = offload_of_client(client);
    struct port copy = *port;
    cache_port_changed(&offload->cache, &copy, change);
    if (change == PORT_REMOVED) {
        datapath_remove_port(&offload->datapath, copy.number);
    } else {
        datapath_update_port(&offload->datapath, &copy);
    }
}

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    datapath_deliver(&offload_of_client(client)->datapath, packet);
}

/* OpenFlow 1.0's actions cannot be flattened, so a layer above rewrites them.
 */
static void
describe(struct offload *offload)
{
    struct capabilities *own = &offload->datapath.capabilities;
    unsigned n_spare = own->n_tables - MIN(own->n_tables, PIPELINE_TABLES);
    offload->tables = layer_take_tables(&offload->datapath, 0, n_spare);
    own->legacy_actions = 0;
    for (size_t i = 0; i < own->n_tables; i++) {
        offload->tables[i].apply.types &= STANDARD_ACTIONS;
    }
}

struct datapath *
offload_new(struct datapath *software, struct transaction *transaction,
            struct hv_table *const *tables, size_t n_tables)
{
    static const struct datapath_ops ops = {
        .add_rule = add_rule,
        .remove_rule = remove_rule,
        .destroy = destroy,
        .refresh_rule = refresh_rule,
        .renew_rule = renew_rule,
        .set_group = set_group,
        .remove_group = remove_group,
        .configure_port = configure_port,
        .drop_fragments = drop_fragments,
        .refresh = refresh,
        .inspect = &offload_inspect_ops,
    };
    struct offload *offload = xzalloc(sizeof *offload);
    datapath_init(&offload->datapath, &ops, software->name, software);
    describe(offload);
    VECTOR_FOR_EACH (port, &software->ports) {
        datapath_update_port(&offload->datapath, port);
    }
    cache_init(&offload->cache, software, tables, n_tables);
    flattener_init(&offload->flattener, &offload->cache.datapath, transaction);

    offload->client = (struct datapath_client){
        .state_changed = state_changed,
        .port_changed = port_changed,
        .packet_in = packet_in,
    };
    software->client = &offload->client;
    return &offload->datapath;
}

void
offload_stop(struct datapath *datapath)
{
    rounds_stop(&offload_of(datapath)->cache);
    rounds_release_all(&offload_of(datapath)->cache);
}

void
offload_entry_deleted(struct datapath *datapath, const struct hv_table *table,
                      uint64_t id)
{
    rounds_entry_lost(&offload_of(datapath)->cache, table, id);
}

void
offload_note_frame(struct datapath *datapath, uint32_t port,
                   const uint8_t *frame, size_t size)
{
    heat_note_frame(&offload_of(datapath)->cache, port, frame, size);
}
