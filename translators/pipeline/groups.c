#include "translators/pipeline/groups.h"

#include "core/base/hash.h"
#include "core/base/idmap.h"
#include "translators/pipeline/placement.h"

#define MAX_DEPTH 64

struct held_group {
    struct id_node node;
    struct group *group;
    struct hmap uses;
    struct list in_failover_groups;
    const struct bucket *was_live; /* Before the port change in hand. */

    struct group_facts facts;
    uint64_t generation; /* In which 'facts' were worked out. */
    uint64_t visited;    /* Likewise, for a walk through the users. */
};

/* A rule, or another group, that names a group. */
struct use {
    struct hmap_node node;
    void *user;
    bool by_group;
    size_t count;
};

static struct held_group *
find_held(const struct pipeline *pipeline, uint32_t id)
{
    return IDMAP_FIND(&pipeline->groups, id, struct held_group, node);
}

const struct group *
held_groups_find(const struct pipeline *pipeline, uint32_t id)
{
    const struct held_group *held = find_held(pipeline, id);
    return held ? held->group : NULL;
}

static bool
device_has_groups(const struct pipeline *pipeline)
{
    return pipeline->datapath.lower->capabilities.groups.types;
}

/* An OpenFlow 1.0 device never reports a port as live. */
static bool
port_is_live(const struct port *port)
{
    return port && !(port->config & PORT_DOWN) &&
           !(port->state & (PORT_LINK_DOWN | PORT_BLOCKED));
}

bool
held_groups_port_is_live(const struct pipeline *pipeline, uint32_t number)
{
    if (number == pipeline->changed_port) {
        return pipeline->changed_port_is_live;
    }
    return port_is_live(datapath_find_port(&pipeline->datapath, number));
}

static const struct group_facts *get_facts(struct pipeline *, uint32_t id,
                                           unsigned depth);

static bool
bucket_is_live(struct pipeline *pipeline, const struct bucket *bucket,
               unsigned depth)
{
    if (bucket->watch_port == PORT_ANY && bucket->watch_group == GROUP_ANY) {
        return true;
    }
    return held_groups_port_is_live(pipeline, bucket->watch_port) ||
           (bucket->watch_group != GROUP_ANY &&
            get_facts(pipeline, bucket->watch_group, depth + 1)->live);
}

static void
learn_from_bucket(struct pipeline *pipeline, struct group_facts *facts,
                  const struct bucket *bucket, unsigned depth)
{
    if (!facts->live && bucket_is_live(pipeline, bucket, depth)) {
        facts->live = bucket;
    }
    facts->expanded |= actions_output_to(bucket->actions, PORT_CONTROLLER);
    ACTIONS_FOR_EACH (action, &bucket->actions) {
        facts->decrements |= action->type == ACTION_DEC_IP_TTL ||
                             action->type == ACTION_DEC_MPLS_TTL;
        if (action->type == ACTION_GROUP) {
            const struct group_facts *next =
                get_facts(pipeline, action->group, depth + 1);
            facts->expanded |= next->expanded;
            facts->decrements |= next->decrements;
        }
    }
}

/* Groups may watch each other, so one counts as known from the start. */
static const struct group_facts *
get_facts(struct pipeline *pipeline, uint32_t id, unsigned depth)
{
    static const struct group_facts too_deep = {.expanded = true};
    struct held_group *held = find_held(pipeline, id);
    if (held->generation != pipeline->group_generation) {
        if (depth > MAX_DEPTH) {
            return &too_deep;
        }
        held->generation = pipeline->group_generation;
        held->facts = (struct group_facts){
            .group = held->group,
            .expanded = !device_has_groups(pipeline),
        };
        for (size_t i = 0; i < held->group->n_buckets; i++) {
            learn_from_bucket(pipeline, &held->facts, &held->group->buckets[i],
                              depth);
        }
    }
    return &held->facts;
}

const struct group_facts *
held_groups_get_facts(struct pipeline *pipeline, uint32_t id)
{
    return get_facts(pipeline, id, 0);
}

static void
count_use(struct pipeline *pipeline, uint32_t id, void *user, bool by_group,
          bool adding)
{
    struct hmap *uses = &find_held(pipeline, id)->uses;
    uint32_t hash = hash_u64((uintptr_t)user, 0);
    HMAP_FOR_EACH_WITH_HASH (use, struct use, node, hash, uses) {
        if (use->user == user) {
            use->count += adding ? 1 : -1;
            if (!use->count) {
                hmap_remove(uses, &use->node);
                free(use);
            }
            return;
        }
    }
    assert(adding);
    struct use *use = xmalloc(sizeof *use);
    *use = (struct use){.user = user, .by_group = by_group, .count = 1};
    hmap_insert(uses, &use->node, hash);
}

static void
count_uses(struct pipeline *pipeline, struct actions actions, void *user,
           bool by_group, bool adding)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_GROUP) {
            count_use(pipeline, action->group, user, by_group, adding);
        }
    }
}

static void
count_rule_uses(struct pipeline *pipeline, struct source *source, bool adding)
{
    const struct instructions *in = source->item.rule->instructions;
    count_uses(pipeline, in->apply, source, false, adding);
    count_uses(pipeline, in->write, source, false, adding);
}

void
held_groups_add_user(struct pipeline *pipeline, struct source *source)
{
    count_rule_uses(pipeline, source, true);
}

void
held_groups_remove_user(struct pipeline *pipeline, struct source *source)
{
    count_rule_uses(pipeline, source, false);
}

static void
count_bucket_uses(struct pipeline *pipeline, struct held_group *held,
                  bool adding)
{
    for (size_t i = 0; held->group && i < held->group->n_buckets; i++) {
        const struct bucket *bucket = &held->group->buckets[i];
        count_uses(pipeline, bucket->actions, held, true, adding);
        if (bucket->watch_group != GROUP_ANY) {
            count_use(pipeline, bucket->watch_group, held, true, adding);
        }
    }
}

/* Gives 'held' another definition, or none, and returns the one that it had. */
static struct group *
swap_definition(struct pipeline *pipeline, struct held_group *held,
                struct group *group)
{
    struct group *old = held->group;
    count_bucket_uses(pipeline, held, false);
    held->group = group;
    count_bucket_uses(pipeline, held, true);

    list_remove(&held->in_failover_groups);
    if (group && group->type == GROUP_FAST_FAILOVER) {
        list_push_back(&pipeline->failover_groups, &held->in_failover_groups);
    }
    pipeline->group_generation++;
    return old;
}

typedef VECTOR(struct held_group *) held_vector;

/* Visits the nodes on paths that depend on the groups in 'work', and frees it.
 */
static void
visit_users(struct pipeline *pipeline, held_vector *work,
            void (*visit)(struct pipeline *, struct node *))
{
    uint64_t stamp = ++pipeline->group_generation;
    while (work->n) {
        struct held_group *held = work->items[--work->n];
        if (held->visited == stamp) {
            continue;
        }
        held->visited = stamp;
        HMAP_FOR_EACH (use, struct use, node, &held->uses) {
            if (use->by_group) {
                VECTOR_PUSH(work, use->user);
            } else {
                paths_visit(pipeline, use->user, visit);
            }
        }
    }
    VECTOR_FREE(work);
}

static void
free_held(struct pipeline *pipeline, struct held_group *held)
{
    group_free(swap_definition(pipeline, held, NULL));
    assert(!held->uses.n);
    hmap_free(&held->uses);
    hmap_remove(&pipeline->groups, &held->node.node);
    free(held);
}

static struct error *
pass_down(struct pipeline *pipeline, struct transaction *transaction,
          const struct group *group)
{
    return device_has_groups(pipeline)
               ? datapath_set_group(pipeline->datapath.lower, transaction,
                                    group)
               : NULL;
}

static struct error *
add_group(struct pipeline *pipeline, struct transaction *transaction,
          const struct group *group)
{
    RETURN_IF_ERROR(pass_down(pipeline, transaction, group));
    struct held_group *held = xzalloc(sizeof *held);
    list_init(&held->in_failover_groups);
    idmap_insert(&pipeline->groups, &held->node, group->id);
    swap_definition(pipeline, held, group_clone(group));
    return NULL;
}

struct error *
held_groups_set(struct pipeline *pipeline, struct transaction *transaction,
                const struct group *group)
{
    struct held_group *held = find_held(pipeline, group->id);
    if (!held) {
        return add_group(pipeline, transaction, group);
    }

    struct group_facts before = *held_groups_get_facts(pipeline, group->id);
    struct group *old = swap_definition(pipeline, held, group_clone(group));
    struct group_facts after = *held_groups_get_facts(pipeline, group->id);

    change_begin(pipeline, transaction, RESOLVE_REQUEST);
    if (before.expanded || after.expanded ||
        before.decrements != after.decrements || !before.live != !after.live) {
        held_vector work = {0};
        VECTOR_PUSH(&work, held);
        visit_users(pipeline, &work, placement_touch);
    }
    struct error *error = change_prepare(pipeline);
    error = error ? error : pass_down(pipeline, transaction, group);
    if (error) {
        change_abort(pipeline);
        old = swap_definition(pipeline, held, old);
    } else {
        change_commit(pipeline);
    }
    group_free(old);
    return error;
}

void
held_groups_remove(struct pipeline *pipeline, struct transaction *transaction,
                   uint32_t id)
{
    free_held(pipeline, find_held(pipeline, id));
    if (device_has_groups(pipeline)) {
        datapath_remove_group(pipeline->datapath.lower, transaction, id);
    }
}

void
held_groups_visit_expansions(struct pipeline *pipeline,
                             void (*visit)(struct pipeline *, struct node *))
{
    held_vector work = {0};
    HMAP_FOR_EACH (held, struct held_group, node.node, &pipeline->groups) {
        if (held_groups_get_facts(pipeline, held->node.id)->expanded) {
            VECTOR_PUSH(&work, held);
        }
    }
    visit_users(pipeline, &work, visit);
}

static struct error *
rewrite_users(struct pipeline *pipeline, struct transaction *transaction,
              const held_vector *groups, enum resolve resolve)
{
    held_vector work = {0};
    VECTOR_FOR_EACH (held, groups) {
        VECTOR_PUSH(&work, *held);
    }
    change_begin(pipeline, transaction, resolve);
    visit_users(pipeline, &work, placement_touch);
    return change_end(pipeline, NULL);
}

void
held_groups_follow_port(struct pipeline *pipeline,
                        struct transaction *transaction, uint32_t number)
{
    bool live =
        port_is_live(datapath_find_port(pipeline->datapath.lower, number));
    if (live == held_groups_port_is_live(pipeline, number)) {
        return;
    }

    LIST_FOR_EACH (held, struct held_group, in_failover_groups,
                   &pipeline->failover_groups) {
        held->was_live = held_groups_get_facts(pipeline, held->node.id)->live;
    }
    pipeline->changed_port = number;
    pipeline->changed_port_is_live = live;
    pipeline->group_generation++;

    held_vector changed = {0};
    LIST_FOR_EACH (held, struct held_group, in_failover_groups,
                   &pipeline->failover_groups) {
        const struct group_facts *facts =
            held_groups_get_facts(pipeline, held->node.id);
        if (facts->expanded && facts->live != held->was_live) {
            VECTOR_PUSH(&changed, held);
        }
    }
    struct error *error =
        rewrite_users(pipeline, transaction, &changed, RESOLVE_LENIENT);
    if (error) {
        error_free(error);
        error = rewrite_users(pipeline, transaction, &changed, RESOLVE_FORCED);
        assert(!error);
    }
    VECTOR_FREE(&changed);
}
