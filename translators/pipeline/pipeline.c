/* A removal cannot fail, yet it may uncover paths that the device has no room
 * for. The removed rule then leaves a ghost: a rule with its match and priority
 * that sends those packets to the software pipeline, which does not see ghosts.
 * That takes no more entries than the rule had, forwards correctly, and lasts
 * until a later attempt to remove the ghost succeeds. */
#include "translators/pipeline/pipeline.h"

#include "translators/pipeline/groups.h"
#include "translators/pipeline/placement.h"
#include "translators/pipeline/software.h"
#include "translators/pipeline/split.h"

enum {
    RETRY_INTERVAL = 1000,
    MAX_EXPANDED_GROUPS = 1 << 16,

    /* What the slice, access and legacy layers together may take, with
     * something left for the tenant. */
    ENOUGH_TABLES = 8,
    ENOUGH_METADATA_BITS = 48,
};

struct ghost {
    struct source source;
    struct list node;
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

static struct classifier *
sources_beside(struct pipeline *pipeline, const struct rule *rule)
{
    return &pipeline->tables[rule->table].sources;
}

/* The source that is in force with the key of 'rule', or NULL. */
static struct source *
find_in_force(struct pipeline *pipeline, const struct rule *rule)
{
    struct classifier_item *item =
        classifier_find(sources_beside(pipeline, rule), rule, rule->priority);
    return item ? CONTAINER_OF(item, struct source, item) : NULL;
}

/* Replaces the paths of 'old' with those of 'new'. Either may be NULL. */
static struct error *
replace_paths(struct pipeline *pipeline, struct transaction *transaction,
              struct source *old, struct source *new, enum resolve resolve)
{
    change_begin(pipeline, transaction, resolve);
    if (old) {
        paths_doom(pipeline, old);
    }
    RETURN_IF_ERROR(
        change_end(pipeline, new ? paths_grow(pipeline, new) : NULL));
    if (old) {
        old->eclipsed = true;
    }
    if (new) {
        new->eclipsed = false;
    }
    return NULL;
}

static struct error *
add_source(struct pipeline *pipeline, struct transaction *transaction,
           struct source *source, struct rule *rule, enum resolve resolve)
{
    list_init(&source->nodes);
    source->item.rule = rule;
    RETURN_IF_ERROR(replace_paths(
        pipeline, transaction, find_in_force(pipeline, rule), source, resolve));
    classifier_insert(sources_beside(pipeline, rule), &source->item, rule,
                      rule->priority);
    held_groups_add_user(pipeline, source);
    pipeline->n_sources++;
    return NULL;
}

/* Returns false, with nothing changed, if what it uncovers does not fit. */
static bool
remove_source(struct pipeline *pipeline, struct transaction *transaction,
              struct source *source)
{
    struct rule *rule = source->item.rule;
    struct classifier *sources = sources_beside(pipeline, rule);
    classifier_remove(sources, &source->item);
    struct error *error =
        source->eclipsed
            ? NULL
            : replace_paths(pipeline, transaction, source,
                            find_in_force(pipeline, rule), RESOLVE_LENIENT);
    if (error) {
        error_free(error);
        classifier_insert(sources, &source->item, rule, rule->priority);
        return false;
    }
    held_groups_remove_user(pipeline, source);
    pipeline->n_sources--;
    return true;
}

static void
free_ghost(struct ghost *ghost)
{
    list_remove(&ghost->node);
    rule_free(ghost->source.item.rule);
    free(ghost);
}

static void retry(struct timer *);

static void
schedule_retry(struct pipeline *pipeline)
{
    if ((!list_is_empty(&pipeline->ghosts) ||
         !list_is_empty(&pipeline->root.node.covered)) &&
        !timer_is_running(&pipeline->retry)) {
        timer_start(&pipeline->retry, RETRY_INTERVAL, retry);
    }
}

/* A failure can be costly, so one ends the round. */
static void
retry(struct timer *timer)
{
    struct pipeline *pipeline = CONTAINER_OF(timer, struct pipeline, retry);
    struct transaction *transaction =
        transaction_open_detached("installing uncovered entries");

    change_begin(pipeline, transaction, RESOLVE_FORCED);
    LIST_FOR_EACH (node, struct node, in_cover, &pipeline->root.node.covered) {
        placement_touch(pipeline, node);
    }
    error_free(change_end(pipeline, NULL));

    LIST_FOR_EACH (ghost, struct ghost, node, &pipeline->ghosts) {
        if (!remove_source(pipeline, transaction, &ghost->source)) {
            list_remove(&ghost->node);
            list_push_back(&pipeline->ghosts, &ghost->node);
            break;
        }
        free_ghost(ghost);
    }
    schedule_retry(pipeline);
    transaction_commit_detached(transaction);
}

/* Eclipses 'rule'. The origin is kept only to charge the ghost's paths. */
static void
add_ghost(struct pipeline *pipeline, struct transaction *transaction,
          const struct rule *rule)
{
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    spec.instructions = (struct instructions){0};

    struct ghost *ghost = xzalloc(sizeof *ghost);
    ghost->source.ghost = true;
    list_push_back(&pipeline->ghosts, &ghost->node);
    struct error *error = add_source(pipeline, transaction, &ghost->source,
                                     rule_new(&spec), RESOLVE_FORCED);
    assert(!error); /* It needs no level that the rule does not have. */
    schedule_retry(pipeline);
}

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    struct source *source = xzalloc(sizeof *source);
    struct error *error = add_source(pipeline_of(datapath), transaction, source,
                                     rule, RESOLVE_REQUEST);
    if (error) {
        free(source);
    } else {
        rule->state = source;
    }
    return error;
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    struct pipeline *pipeline = pipeline_of(datapath);
    while (!remove_source(pipeline, transaction, rule->state)) {
        add_ghost(pipeline, transaction, rule);
    }
    free(rule->state);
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
    change_begin(pipeline, transaction, RESOLVE_REQUEST);
    paths_visit(pipeline, rule->state, refresh_node);
    change_commit(pipeline);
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

    /* All at once, so that none uncovers another. */
    change_begin(pipeline, transaction, RESOLVE_FORCED);
    LIST_FOR_EACH (ghost, struct ghost, node, &pipeline->ghosts) {
        paths_doom(pipeline, &ghost->source);
    }
    error_free(change_end(pipeline, NULL));
    LIST_FOR_EACH (ghost, struct ghost, node, &pipeline->ghosts) {
        free_ghost(ghost);
    }
    timer_stop(&pipeline->retry);

    assert(!pipeline->groups.n && !pipeline->meters.n);
    paths_uninit(pipeline);
    classifier_free(&pipeline->plain_entries);
    classifier_free(&pipeline->other_entries);
    hmap_free(&pipeline->groups);
    hmap_free(&pipeline->meters);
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
    schedule_retry(pipeline);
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
    software_receive(pipeline_of_client(client), packet);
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
    for (size_t i = 0; i < PIPELINE_TABLES; i++) {
        pipeline->capabilities[i] = table;
    }

    /* An OpenFlow 1.0 controller has only plain rules of the first table, and
     * those go down as they are. */
    pipeline->capabilities[0].apply.types |= lower->tables[0].apply.types;

    struct capabilities *own = &pipeline->datapath.capabilities;
    own->n_tables = PIPELINE_TABLES;
    own->tables = pipeline->capabilities;
    own->metadata_bits = 64;
    own->flattened = true;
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
        .set_group = set_group,
        .remove_group = remove_group,
        .set_meter = set_meter,
        .remove_meter = remove_meter,
        .configure_port = configure_port,
        .refresh = refresh,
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
    list_init(&pipeline->ghosts);
    paths_init(pipeline);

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
