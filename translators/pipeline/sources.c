#include "translators/pipeline/sources.h"

#include "core/base/pool.h"
#include "core/flow/layer.h"
#include "translators/pipeline/groups.h"
#include "translators/pipeline/placement.h"

#define RETRY_INTERVAL 1000

struct ghost {
    struct source source;
    struct list node;
};

/* One that came while the pipeline was native. */
struct native_source {
    struct source source;
    struct rule *copy; /* A chain of one; empty once it has paths. */
};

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

static void
set_eclipsed(struct source *source, bool eclipsed)
{
    if (source) {
        source->eclipsed = eclipsed;
    }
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
    set_eclipsed(old, true);
    set_eclipsed(new, false);
    return NULL;
}

static void
enlist(struct pipeline *pipeline, struct source *source, struct rule *rule)
{
    classifier_insert(sources_beside(pipeline, rule), &source->item, rule,
                      rule->priority);
    held_groups_add_user(pipeline, source);
    pipeline->n_sources++;
}

static void
delist(struct pipeline *pipeline, struct source *source)
{
    classifier_remove(sources_beside(pipeline, source->item.rule),
                      &source->item);
    held_groups_remove_user(pipeline, source);
    pipeline->n_sources--;
}

static struct error *
add_source(struct pipeline *pipeline, struct transaction *transaction,
           struct source *source, struct rule *rule, enum resolve resolve)
{
    list_init(&source->nodes);
    source->item.rule = rule;
    RETURN_IF_ERROR(replace_paths(
        pipeline, transaction, find_in_force(pipeline, rule), source, resolve));
    enlist(pipeline, source, rule);
    return NULL;
}

/* Returns false, with nothing changed, if what it uncovers does not fit. */
static bool
remove_source(struct pipeline *pipeline, struct transaction *transaction,
              struct source *source)
{
    struct rule *rule = source->item.rule;
    delist(pipeline, source);
    struct error *error =
        source->eclipsed
            ? NULL
            : replace_paths(pipeline, transaction, source,
                            find_in_force(pipeline, rule), RESOLVE_LENIENT);
    if (error) {
        error_free(error);
        enlist(pipeline, source, rule);
    }
    return !error;
}

static void
free_ghost(struct ghost *ghost)
{
    list_remove(&ghost->node);
    rule_free(ghost->source.item.rule);
    free(ghost);
}

static void retry(struct timer *);

void
sources_schedule_retry(struct pipeline *pipeline)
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
    sources_schedule_retry(pipeline);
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
    sources_schedule_retry(pipeline);
}

static struct native_source *
native_of(struct source *source)
{
    return CONTAINER_OF(source, struct native_source, source);
}

struct rule *
sources_native_copy(const struct rule *rule)
{
    return native_of(rule->state)->copy;
}

static int
compare_by_place(const void *a_, const void *b_)
{
    const struct rule *a = (*(struct classifier_item *const *)a_)->rule;
    const struct rule *b = (*(struct classifier_item *const *)b_)->rule;
    return a->table != b->table ? a->table - b->table
                                : a->priority - b->priority;
}

/* Turns all rules into paths, or fails and leaves them native. */
static struct error *
flatten(struct pipeline *pipeline, struct transaction *transaction)
{
    classifier_items items = {0};
    for (size_t i = 0; i < pipeline->datapath.capabilities.n_tables; i++) {
        classifier_collect(&pipeline->tables[i].sources, RELATION_WITHIN,
                           &(struct match){0}, &items);
    }
    if (items.n > 1) {
        qsort(items.items, items.n, sizeof(struct classifier_item *),
              compare_by_place);
    }

    change_begin(pipeline, transaction, RESOLVE_REQUEST);
    struct error *error = change_end(pipeline, paths_grow_all(pipeline));
    for (size_t i = 0; i < items.n && !error; i++) {
        struct source *source =
            CONTAINER_OF(items.items[i], struct source, item);
        chain_remove(&native_of(source)->copy, transaction);
    }
    VECTOR_FREE(&items);
    pipeline->native = error;
    return error;
}

static bool
fits_natively(const struct pipeline *pipeline, const struct rule *rule)
{
    struct error *error =
        capabilities_check_rule(&pipeline->datapath.lower->capabilities, rule);
    error_free(error);
    return !error;
}

static struct error *
copy_down(struct pipeline *pipeline, struct transaction *transaction,
          const struct rule *rule, struct rule **copy)
{
    struct datapath *lower = pipeline->datapath.lower;
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    layer_confine_metadata(&spec, lower->capabilities.metadata_bits);
    return chain_add(copy, lower, transaction, &spec);
}

static struct error *
add_native(struct pipeline *pipeline, struct transaction *transaction,
           struct source *source, struct rule *rule)
{
    struct source *old = find_in_force(pipeline, rule);
    list_init(&source->nodes);
    enlist(pipeline, source, rule);
    set_eclipsed(old, true);

    struct error *error =
        fits_natively(pipeline, rule)
            ? copy_down(pipeline, transaction, rule, &native_of(source)->copy)
            : flatten(pipeline, transaction);
    if (error) {
        delist(pipeline, source);
        set_eclipsed(old, false);
    }
    return error;
}

static void
remove_native(struct pipeline *pipeline, struct transaction *transaction,
              struct source *source)
{
    chain_remove(&native_of(source)->copy, transaction);
    delist(pipeline, source);
    set_eclipsed(find_in_force(pipeline, source->item.rule), false);
}

struct error *
sources_add(struct pipeline *pipeline, struct transaction *transaction,
            struct rule *rule)
{
    if (!pipeline->n_sources) {
        pipeline->native = pipeline->datapath.lower->capabilities.n_tables > 1;
    }

    bool native = pipeline->native;
    struct source *source =
        pool_zalloc(native ? sizeof(struct native_source) : sizeof *source);
    struct error *error =
        native
            ? add_native(pipeline, transaction, source, rule)
            : add_source(pipeline, transaction, source, rule, RESOLVE_REQUEST);
    if (error) {
        pool_free(source);
    } else {
        rule->state = source;
    }
    return error;
}

void
sources_remove(struct pipeline *pipeline, struct transaction *transaction,
               struct rule *rule)
{
    if (pipeline->native) {
        remove_native(pipeline, transaction, rule->state);
    } else {
        while (!remove_source(pipeline, transaction, rule->state)) {
            add_ghost(pipeline, transaction, rule);
        }
    }
    pool_free(rule->state);
}

void
sources_init(struct pipeline *pipeline)
{
    list_init(&pipeline->ghosts);
}

void
sources_uninit(struct pipeline *pipeline, struct transaction *transaction)
{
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
}
