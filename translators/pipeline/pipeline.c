#include "translators/pipeline/pipeline.h"

#include "translators/pipeline/groups.h"
#include "translators/pipeline/inspect.h"
#include "translators/pipeline/placement.h"
#include "translators/pipeline/software.h"
#include "translators/pipeline/sources.h"
#include "translators/pipeline/split.h"

enum {
    MAX_EXPANDED_GROUPS = 1 << 16,

    /* What the slice, access and legacy layers together may take, with
     * something left for the tenant. */
    ENOUGH_TABLES = 8,
    ENOUGH_METADATA_BITS = 48,
};

static struct pipeline *
pipeline_of(const struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct pipeline, datapath);
}

static struct pipeline *
pipeline_of_client(const struct datapath_client *client)
{
    return CONTAINER_OF(client, struct pipeline, client);
}

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    return sources_add(pipeline_of(datapath), transaction, rule);
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    sources_remove(pipeline_of(datapath), transaction, rule);
}

static void
refresh_node(struct pipeline *pipeline, struct node *node)
{
    if (node->placement == PLACED_INSTALLED && !node->software) {
        datapath_refresh_rule(pipeline->change.transaction, node->item.rule);
    }
}

static void
refresh_rule(struct datapath *datapath, struct transaction *transaction,
             struct rule *rule)
{
    struct pipeline *pipeline = pipeline_of(datapath);
    if (pipeline->native) {
        datapath_refresh_rule(transaction, sources_native_copy(rule));
        return;
    }
    change_begin(pipeline, transaction, RESOLVE_REQUEST);
    paths_visit(pipeline, rule->state, refresh_node);
    change_commit(pipeline);
}

/* Declines a rule that goes on to another table. */
static bool
renew_rule(struct datapath *datapath, struct transaction *transaction,
           struct rule *rule, bool resets_counts)
{
    if (pipeline_of(datapath)->native) {
        return datapath_renew_rule(transaction, sources_native_copy(rule),
                                   resets_counts);
    }
    const struct source *source = rule->state;
    LIST_FOR_EACH (node, struct node, in_source, &source->nodes) {
        if (node->is_junction ||
            !placement_renew(pipeline_of(datapath), transaction, node,
                             resets_counts)) {
            return false;
        }
    }
    return !source->eclipsed;
}

static void
refresh(struct datapath *datapath, struct transaction *transaction,
        unsigned what)
{
    struct pipeline *pipeline = pipeline_of(datapath);
    if (what & REFRESH_GROUP_COUNTERS) {
        change_begin(pipeline, transaction, RESOLVE_REQUEST);
        held_groups_visit_expansions(pipeline, refresh_node);
        change_commit(pipeline);
    }
    if (!datapath->lower->capabilities.groups.types) {
        what &= ~REFRESH_GROUP_COUNTERS;
    }
    datapath_refresh(datapath->lower, transaction, what);
}

static struct error *
set_group(struct datapath *datapath, struct transaction *transaction,
          const struct group *group)
{
    struct pipeline *pipeline = pipeline_of(datapath);
    if (!datapath->lower->capabilities.groups.types &&
        pipeline->groups.n >= MAX_EXPANDED_GROUPS &&
        !held_groups_find(pipeline, group->id)) {
        return error_new(E_GROUP_OUT_OF_GROUPS, "there are %d groups already",
                         MAX_EXPANDED_GROUPS);
    }
    return held_groups_set(pipeline, transaction, group);
}

static void
remove_group(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    held_groups_remove(pipeline_of(datapath), transaction, id);
}

static struct error *
set_meter(struct datapath *datapath, struct transaction *transaction,
          const struct meter *meter)
{
    RETURN_IF_ERROR(datapath_set_meter(datapath->lower, transaction, meter));
    software_set_meter(pipeline_of(datapath), meter);
    return NULL;
}

static void
remove_meter(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    software_remove_meter(pipeline_of(datapath), id);
    datapath_remove_meter(datapath->lower, transaction, id);
}

static struct error *
configure_port(struct datapath *datapath, struct transaction *transaction,
               const struct port_mod *mod)
{
    struct pipeline *pipeline = pipeline_of(datapath);
    pipeline->configuring = transaction;
    struct error *error =
        datapath_configure_port(datapath->lower, transaction, mod);
    pipeline->configuring = NULL;
    return error;
}

static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    struct pipeline *pipeline = pipeline_of(datapath);

    sources_uninit(pipeline, transaction);
    assert(!pipeline->groups.n && !pipeline->meters.n);
    paths_uninit(pipeline);
    for (size_t i = 0; i < N_ENTRY_KINDS; i++) {
        classifier_free(&pipeline->entries[i]);
    }
    hmap_free(&pipeline->groups);
    hmap_free(&pipeline->meters);
    free(pipeline->capabilities);
    program_free(&pipeline->program);
    VECTOR_FREE(&pipeline->shares);
    VECTOR_FREE(&pipeline->action_set);
    VECTOR_FREE(&pipeline->found);
    datapath->lower->client = NULL;
    datapath_destroy(pipeline->split, transaction);
    datapath_uninit(datapath);
    free(pipeline);
}

static void
state_changed(struct datapath_client *client, bool up)
{
    datapath_set_up(&pipeline_of_client(client)->datapath, up);
}

static void
port_changed(struct datapath_client *client, const struct port *port,
             enum port_change change)
{
    struct pipeline *pipeline = pipeline_of_client(client);
    struct port copy = *port;
    struct transaction *own = pipeline->configuring
                                  ? NULL
                                  : transaction_open_detached("failing over");
    held_groups_follow_port(pipeline, own ? own : pipeline->configuring,
                            copy.number);
    sources_schedule_retry(pipeline);
    if (own) {
        transaction_commit_detached(own);
    }

    if (change == PORT_REMOVED) {
        datapath_remove_port(&pipeline->datapath, copy.number);
    } else {
        datapath_update_port(&pipeline->datapath, &copy);
    }
}

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    /* Only rules that went down as they were can send from a later table. */
    struct pipeline *pipeline = pipeline_of_client(client);
    if ((pipeline->native || packet->table) &&
        !merged_origin_of(packet->origin)) {
        datapath_deliver(&pipeline->datapath, packet);
    } else {
        software_receive(pipeline, packet);
    }
}

static void
describe(struct pipeline *pipeline, const struct capabilities *lower)
{
    struct table_capabilities table = lower->tables[0];
    table.match_fields |= BIT(FIELD_METADATA);
    table.maskable_fields |= BIT(FIELD_METADATA);
    table.instructions |= ALL_INSTRUCTIONS & ~INSTRUCTION_METER;
    table.apply.types &= STANDARD_ACTIONS;
    table.apply.types |= BIT(ACTION_GROUP);
    table.write = table.apply;

    /* Bridging needs these, for multicast, and no list of addresses would do.
     * Other masks are not offered: clients can enumerate, in hardware. */
    if (!pipeline->refuses) {
        table.maskable_fields |=
            table.match_fields & (BIT(FIELD_ETH_DST) | BIT(FIELD_ETH_SRC));
    }
    unsigned n_tables = MAX(lower->n_tables, PIPELINE_TABLES);
    pipeline->capabilities = xcalloc(n_tables, sizeof table);
    for (size_t i = 0; i < n_tables; i++) {
        pipeline->capabilities[i] = table;
    }

    /* An OpenFlow 1.0 controller has only plain rules of the first table, and
     * those go down as they are. */
    pipeline->capabilities[0].apply.types |= lower->tables[0].apply.types;

    struct capabilities *own = &pipeline->datapath.capabilities;
    own->n_tables = n_tables;
    own->tables = pipeline->capabilities;
    own->metadata_bits = 64;
    own->flattened = true;

    /* On the device it would also stop what is forwarded in software. */
    own->port_config &= ~PORT_NO_PACKET_IN;
    own->ranks_exact_first = false;
    if (lower->groups.types) {
        own->groups.actions.types &= STANDARD_ACTIONS;
    } else {
        own->groups = (struct group_capabilities){
            .types =
                BIT(GROUP_ALL) | BIT(GROUP_INDIRECT) | BIT(GROUP_FAST_FAILOVER),
            .features = GROUP_LIVENESS | GROUP_CHAINING,
            .max_groups = MAX_EXPANDED_GROUPS,
            .actions = table.apply,
        };
    }
}

bool
pipeline_is_wanted(const struct capabilities *device,
                   const struct pipeline_config *config)
{
    if (config->use != PIPELINE_AUTO) {
        return config->use == PIPELINE_ALWAYS;
    }
    return device->n_tables < ENOUGH_TABLES ||
           device->metadata_bits < ENOUGH_METADATA_BITS ||
           !device->groups.types || split_is_needed(device, config);
}

struct error *
pipeline_new_configured(struct datapath *lower,
                        const struct pipeline_config *config,
                        struct transaction *transaction,
                        struct datapath **result)
{
    static const struct datapath_ops ops = {
        .add_rule = add_rule,
        .remove_rule = remove_rule,
        .destroy = destroy,
        .refresh_rule = refresh_rule,
        .renew_rule = renew_rule,
        .set_group = set_group,
        .remove_group = remove_group,
        .set_meter = set_meter,
        .remove_meter = remove_meter,
        .configure_port = configure_port,
        .refresh = refresh,
        .inspect = &pipeline_inspect_ops,
    };
    struct datapath *split = NULL;
    if (split_is_needed(&lower->capabilities, config)) {
        RETURN_IF_ERROR(split_new(lower, config, &split));
        lower = split;
    }

    struct pipeline *pipeline = xzalloc(sizeof *pipeline);
    datapath_init(&pipeline->datapath, &ops, lower->name, lower);
    pipeline->split = split;
    pipeline->refuses = config->refuses;
    pipeline->software_rate =
        config->software_rate ? config->software_rate : DEFAULT_SOFTWARE_RATE;
    describe(pipeline, &lower->capabilities);
    VECTOR_FOR_EACH (port, &lower->ports) {
        datapath_update_port(&pipeline->datapath, port);
    }
    list_init(&pipeline->failover_groups);
    paths_init(pipeline);
    sources_init(pipeline);

    pipeline->client = (struct datapath_client){
        .state_changed = state_changed,
        .port_changed = port_changed,
        .packet_in = packet_in,
    };
    lower->client = &pipeline->client;
    *result = &pipeline->datapath;
    return NULL;
}

struct error *
pipeline_new(struct datapath *lower, struct transaction *transaction,
             struct datapath **result)
{
    return pipeline_new_configured(lower, &(struct pipeline_config){0},
                                   transaction, result);
}

struct pipeline_stats
pipeline_get_stats(const struct datapath *datapath)
{
    return pipeline_of(datapath)->stats;
}

bool
pipeline_entry_is_software(const struct rule *entry)
{
    const struct merged_origin *merged = merged_origin_of(entry->origin);
    return merged && merged->software;
}
