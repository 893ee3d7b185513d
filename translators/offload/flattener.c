#include "translators/offload/flattener.h"

#include "core/base/idmap.h"
#include "core/base/log.h"
#include "translators/pipeline/pipeline.h"

#define RETRY_MS 10000

struct mirrored_group {
    struct id_node node;
    struct group *group;
    bool is_below; /* The pipeline has a group with its id. */
};

static struct error *
add_copy(struct flattener *flattener, struct transaction *transaction,
         struct mirror *mirror, struct rule *copy)
{
    struct error *error =
        datapath_add_rule(flattener->pipeline, transaction, copy);
    if (error) {
        rule_free(copy);
    } else {
        mirror->copy = copy;
    }
    return error;
}

static void
remove_copy(struct transaction *transaction, struct mirror *mirror)
{
    if (mirror->copy) {
        datapath_remove_rule(transaction, mirror->copy);
        rule_free(mirror->copy);
        mirror->copy = NULL;
    }
}

/* No client has this meter, and no hardware is given any. */
static struct error *
add_stand_in(struct flattener *flattener, struct transaction *transaction,
             struct mirror *mirror)
{
    struct rule_spec spec;
    rule_unpack(mirror->rule, &spec);
    spec.instructions = (struct instructions){.meter = METER_SLOW_PATH};
    spec.origin = NULL;
    return add_copy(flattener, transaction, mirror, rule_new(&spec));
}

static const struct quota *
payer_of(const struct rule *rule)
{
    return rule->origin ? rule->origin->owner->quota : NULL;
}

/* Ends the paths by which the tenant of 'rule' comes to its table. */
static struct error *
cut_off(struct flattener *flattener, struct transaction *transaction,
        const struct rule *rule)
{
    VECTOR(struct mirror *) leads = {0};
    LIST_FOR_EACH (mirror, struct mirror, node, &flattener->mirrors) {
        if (rule->table && mirror->copy &&
            mirror->copy->instructions->goto_table == rule->table &&
            payer_of(mirror->rule) == payer_of(rule)) {
            remove_copy(transaction, mirror);
            VECTOR_PUSH(&leads, mirror);
        }
    }
    struct error *error = NULL;
    for (size_t i = 0; i < leads.n && !error; i++) {
        error = add_stand_in(flattener, transaction, leads.items[i]);
    }
    VECTOR_FREE(&leads);
    return error;
}

/* Takes the error. */
static void
report_software(const struct flattener *flattener, const char *what,
                struct error *why)
{
    LOG_LIMITED(LOG_WARNING, "%s: %s in software only: %s",
                flattener->pipeline->name, what, why->reason);
    error_free(why);
}

static struct error *
mirror_rule(struct flattener *flattener, struct transaction *transaction,
            struct mirror *mirror)
{
    struct error *error =
        add_copy(flattener, transaction, mirror, rule_clone(mirror->rule));
    if (error) {
        report_software(flattener, "a rule works", error);
        error = add_stand_in(flattener, transaction, mirror);
    }
    if (error) {
        report_software(flattener, "the rules that lead to it work", error);
        RETURN_IF_ERROR(cut_off(flattener, transaction, mirror->rule));
        return add_stand_in(flattener, transaction, mirror);
    }
    return NULL;
}

/* A select group stands in, since its paths are all left to the software. */
static struct error *
mirror_group(struct flattener *flattener, struct transaction *transaction,
             struct mirrored_group *held)
{
    struct datapath *pipeline = flattener->pipeline;
    struct error *error =
        datapath_set_group(pipeline, transaction, held->group);
    if (error && held->is_below) {
        report_software(flattener, "a group works", error);
        error = datapath_set_group(
            pipeline, transaction,
            &(struct group){.id = held->node.id, .type = GROUP_SELECT});
    }
    held->is_below |= !error;
    return error;
}

/* Without buckets, groups can come and go in any order. */
static struct error *
set_hollow(struct flattener *flattener, struct transaction *transaction,
           struct mirrored_group *held)
{
    RETURN_IF_ERROR(datapath_set_group(flattener->pipeline, transaction,
                                       &(struct group){.id = held->node.id}));
    held->is_below = true;
    return NULL;
}

/* Takes the error. */
static void
suspend(struct flattener *flattener, struct transaction *transaction,
        struct error *why)
{
    LOG_LIMITED(LOG_WARNING, "%s: all rules work in software for now: %s",
                flattener->pipeline->name, why->reason);
    free(flattener->suspension);
    flattener->suspension = xstrdup(why->reason);
    error_free(why);

    LIST_FOR_EACH (mirror, struct mirror, node, &flattener->mirrors) {
        remove_copy(transaction, mirror);
    }
    HMAP_FOR_EACH (held, struct mirrored_group, node.node, &flattener->groups) {
        struct error *error =
            held->is_below ? set_hollow(flattener, transaction, held) : NULL;
        assert(!error); /* No rule uses it. */
    }
    HMAP_FOR_EACH (held, struct mirrored_group, node.node, &flattener->groups) {
        if (held->is_below) {
            held->is_below = false;
            datapath_remove_group(flattener->pipeline, transaction,
                                  held->node.id);
        }
    }
}

static struct error *
mirror_all(struct flattener *flattener, struct transaction *transaction)
{
    HMAP_FOR_EACH (held, struct mirrored_group, node.node, &flattener->groups) {
        RETURN_IF_ERROR(set_hollow(flattener, transaction, held));
    }
    HMAP_FOR_EACH (held, struct mirrored_group, node.node, &flattener->groups) {
        RETURN_IF_ERROR(mirror_group(flattener, transaction, held));
    }
    LIST_FOR_EACH (mirror, struct mirror, node, &flattener->mirrors) {
        RETURN_IF_ERROR(mirror_rule(flattener, transaction, mirror));
    }
    return NULL;
}

static void
resume(struct timer *timer)
{
    struct flattener *flattener = CONTAINER_OF(timer, struct flattener, retry);
    struct transaction *transaction =
        transaction_open_detached("offloading again");
    struct error *error = mirror_all(flattener, transaction);
    if (error) {
        suspend(flattener, transaction, error);
    } else {
        log_write(LOG_INFO, "%s: rules go to the hardware again",
                  flattener->pipeline->name);
        free(flattener->suspension);
        flattener->suspension = NULL;
    }
    transaction_commit_detached(transaction);
}

static void
resume_later(struct flattener *flattener)
{
    if (flattener->suspension && !timer_is_running(&flattener->retry)) {
        timer_start(&flattener->retry, RETRY_MS, resume);
    }
}

void
flattener_add_rule(struct flattener *flattener, struct transaction *transaction,
                   struct mirror *mirror, const struct rule *rule)
{
    *mirror = (struct mirror){.rule = rule};
    list_push_back(&flattener->mirrors, &mirror->node);
    struct error *error = flattener->suspension
                              ? NULL
                              : mirror_rule(flattener, transaction, mirror);
    if (error) {
        suspend(flattener, transaction, error);
    }
}

void
flattener_remove_rule(struct flattener *flattener,
                      struct transaction *transaction, struct mirror *mirror)
{
    remove_copy(transaction, mirror);
    list_remove(&mirror->node);
    resume_later(flattener);
}

void
flattener_set_group(struct flattener *flattener,
                    struct transaction *transaction, const struct group *group)
{
    struct mirrored_group *held =
        IDMAP_FIND(&flattener->groups, group->id, struct mirrored_group, node);
    if (!held) {
        held = xzalloc(sizeof *held);
        idmap_insert(&flattener->groups, &held->node, group->id);
    }
    group_free(held->group);
    held->group = group_clone(group);
    if (flattener->suspension) {
        resume_later(flattener);
        return;
    }

    struct error *error = mirror_group(flattener, transaction, held);
    if (error) {
        suspend(flattener, transaction, error);
    }
}

void
flattener_remove_group(struct flattener *flattener,
                       struct transaction *transaction, uint32_t id)
{
    struct mirrored_group *held =
        IDMAP_FIND(&flattener->groups, id, struct mirrored_group, node);
    if (held->is_below) {
        datapath_remove_group(flattener->pipeline, transaction, id);
    }
    hmap_remove(&flattener->groups, &held->node.node);
    group_free(held->group);
    free(held);
    resume_later(flattener);
}

void
flattener_init(struct flattener *flattener, struct datapath *flat,
               struct transaction *transaction)
{
    *flattener = (struct flattener){0};
    list_init(&flattener->mirrors);
    struct error *error = pipeline_new(flat, transaction, &flattener->pipeline);
    assert(!error); /* One table needs no splitting. */
}

void
flattener_uninit(struct flattener *flattener, struct transaction *transaction)
{
    assert(list_is_empty(&flattener->mirrors) && !flattener->groups.n);
    timer_stop(&flattener->retry);
    datapath_destroy(flattener->pipeline, transaction);
    hmap_free(&flattener->groups);
    free(flattener->suspension);
}
