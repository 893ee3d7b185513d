/* A client's group has no one counterpart below. Each entry that uses it gets
 * what the group is for that entry's ingress, and those that come out alike are
 * shared. To change a group is to derive its rules anew. */
#include "core/base/hash.h"
#include "translators/access/private.h"

enum {
    MAX_DEPTH = 16
};

/* The buckets of an ALL group that are one output each are merged into fanouts,
 * or a group over n tails would need n buckets for each of n senders. */
struct definition {
    struct group *group; /* The other buckets. */
    action_vector outputs;
    bool is_counted; /* The group or a merged bucket has an origin. */
};

struct upper_group {
    struct id_node node;
    struct definition definition;
    struct hmap rules;   /* Its users, as 'struct use'. */
    struct hmap parents; /* Likewise. */
    bool visited;

    /* For the derivation under way. */
    fanout_vector fanouts;
    bool translated;
    struct ingress ingress;
    uint32_t lower_id;
};

struct use {
    struct hmap_node node;
    void *user;
};

static struct upper_group *
find_group(const struct access *access, uint32_t id)
{
    return IDMAP_FIND(&access->upper_groups, id, struct upper_group, node);
}

/* Counting for merged buckets, which see every packet that their group sees. */

struct shared_count {
    struct origin origin;
    VECTOR(struct origin *) sharers;
};

static void
release_shared_count(struct origin *origin)
{
    struct shared_count *count =
        CONTAINER_OF(origin, struct shared_count, origin);
    VECTOR_FOR_EACH (sharer, &count->sharers) {
        origin_unref(*sharer);
    }
    VECTOR_FREE(&count->sharers);
    free(count);
}

static void
share_count(struct origin *origin, uint64_t packets, uint64_t bytes)
{
    struct shared_count *count =
        CONTAINER_OF(origin, struct shared_count, origin);
    VECTOR_FOR_EACH (sharer, &count->sharers) {
        origin_count(*sharer, packets, bytes, 0);
    }
}

/* Definitions. */

static struct definition
define(const struct group *source)
{
    static const struct origin_owner owner = {.release = release_shared_count,
                                              .counted = share_count};
    struct shared_count *count = xzalloc(sizeof *count);
    origin_init(&count->origin, &owner);
    VECTOR_PUSH(&count->sharers, origin_ref(source->origin));

    struct definition definition = {.is_counted = source->origin != NULL};
    VECTOR(struct bucket) kept = {0};
    for (size_t i = 0; i < source->n_buckets; i++) {
        const struct bucket *bucket = &source->buckets[i];
        if (source->type == GROUP_ALL && bucket->actions.n == 1 &&
            bucket->actions.items[0].type == ACTION_OUTPUT) {
            VECTOR_PUSH(&definition.outputs, bucket->actions.items[0]);
            VECTOR_PUSH(&count->sharers, origin_ref(bucket->origin));
            definition.is_counted |= bucket->origin != NULL;
        } else {
            VECTOR_PUSH(&kept, *bucket);
        }
    }

    struct group rest = *source;
    rest.buckets = kept.items;
    rest.n_buckets = kept.n;
    rest.origin = definition.outputs.n ? &count->origin : source->origin;
    definition.group = group_clone(&rest);
    origin_unref(&count->origin);
    VECTOR_FREE(&kept);
    return definition;
}

static void
definition_free(struct definition *definition)
{
    group_free(definition->group);
    VECTOR_FREE(&definition->outputs);
}

/* Who uses a group. */

static void
note_use_under(struct hmap *uses, uint64_t key, void *user, bool starts)
{
    uint32_t hash = hash_u64(key, 0);
    if (starts) {
        struct use *use = xmalloc(sizeof *use);
        use->user = user;
        hmap_insert(uses, &use->node, hash);
        return;
    }
    HMAP_FOR_EACH_WITH_HASH (use, struct use, node, hash, uses) {
        if (use->user == user) {
            hmap_remove(uses, &use->node);
            free(use);
            return;
        }
    }
}

static void
note_use(struct hmap *uses, void *user, bool starts)
{
    note_use_under(uses, (uintptr_t)user, user, starts);
}

void
upper_groups_link(struct access *access, struct rule *rule, bool uses)
{
    const struct actions lists[] = {rule->instructions->apply,
                                    rule->instructions->write};
    for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
        ACTIONS_FOR_EACH (action, &lists[i]) {
            if (action->type == ACTION_GROUP) {
                note_use(&find_group(access, action->group)->rules, rule, uses);
            }
        }
    }
}

bool
upper_groups_may_watch(const struct access *access, uint32_t port)
{
    return hmap_first_with_hash(&access->watches, hash_u64(port, 0));
}

static void
link_children(struct access *access, struct upper_group *parent,
              const struct group *group, bool uses)
{
    for (size_t i = 0; group && i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        ACTIONS_FOR_EACH (action, &bucket->actions) {
            if (action->type == ACTION_GROUP) {
                note_use(&find_group(access, action->group)->parents, parent,
                         uses);
            }
        }
        if (bucket->watch_port != PORT_ANY) {
            note_use_under(&access->watches, bucket->watch_port, parent, uses);
        }
        if (bucket->watch_group != GROUP_ANY) {
            note_use(&find_group(access, bucket->watch_group)->parents, parent,
                     uses);
        }
    }
}

static int
compare_slots(const void *left, const void *right)
{
    const struct rule *a = *(struct rule *const *)left;
    const struct rule *b = *(struct rule *const *)right;
    return (a->slot > b->slot) - (a->slot < b->slot);
}

static void
remove_duplicates(rule_vector *rules)
{
    if (rules->n) {
        qsort(rules->items, rules->n, sizeof(struct rule *), compare_slots);
        size_t n = 1;
        for (size_t i = 1; i < rules->n; i++) {
            if (rules->items[i] != rules->items[n - 1]) {
                rules->items[n++] = rules->items[i];
            }
        }
        rules->n = n;
    }
}

/* The rules that reach 'start', directly or through other groups. */
static rule_vector
find_rules(struct upper_group *start)
{
    rule_vector rules = {0};
    VECTOR(struct upper_group *) groups = {0};
    start->visited = true;
    VECTOR_PUSH(&groups, start);
    for (size_t i = 0; i < groups.n; i++) {
        const struct upper_group *group = groups.items[i];
        HMAP_FOR_EACH (use, struct use, node, &group->rules) {
            VECTOR_PUSH(&rules, use->user);
        }
        HMAP_FOR_EACH (use, struct use, node, &group->parents) {
            struct upper_group *parent = use->user;
            if (!parent->visited) {
                parent->visited = true;
                VECTOR_PUSH(&groups, parent);
            }
        }
    }
    VECTOR_FOR_EACH (group, &groups) {
        (*group)->visited = false;
    }
    VECTOR_FREE(&groups);
    remove_duplicates(&rules);
    return rules;
}

/* Surveying. */

static struct error *
descend(struct derivation *derivation)
{
    if (derivation->depth++ == MAX_DEPTH) {
        return error_new(E_GROUP_CHAINING_UNSUPPORTED,
                         "groups are chained more than %d deep", MAX_DEPTH);
    }
    return NULL;
}

/* The slice layer cuts a long flood into leaves. Put together again, it gets
 * our own tree, which Open vSwitch can follow to the end. Returns the outputs
 * of the leaf that 'bucket' leads to, or NULL if it does anything else. */
static const action_vector *
find_leaf(const struct access *access, const struct group *group,
          const struct bucket *bucket)
{
    if (group->type != GROUP_ALL || bucket->origin || bucket->actions.n != 1 ||
        bucket->actions.items[0].type != ACTION_GROUP) {
        return NULL;
    }
    const struct definition *leaf =
        &find_group(access, bucket->actions.items[0].group)->definition;
    return leaf->outputs.n && !leaf->group->n_buckets && !leaf->is_counted
               ? &leaf->outputs
               : NULL;
}

static struct error *
survey_outputs(struct derivation *derivation, struct upper_group *upper)
{
    const struct group *group = upper->definition.group;
    action_vector outputs = {0};
    actions_append(&outputs, actions_of(&upper->definition.outputs));
    struct error *error = NULL;
    for (size_t i = 0; i < group->n_buckets && !error; i++) {
        const action_vector *leaf =
            find_leaf(derivation->access, group, &group->buckets[i]);
        if (leaf) {
            actions_append(&outputs, actions_of(leaf));
            error = derivation_spend(derivation, leaf->n);
        }
    }
    outputs_survey(derivation, actions_of(&outputs));
    fanouts_find(derivation->access, actions_of(&outputs), &upper->fanouts);
    VECTOR_FREE(&outputs);
    return error;
}

static struct error *
survey_group(struct derivation *derivation, uint32_t id)
{
    struct upper_group *upper = find_group(derivation->access, id);
    if (upper->visited) {
        return NULL;
    }
    upper->visited = true;
    VECTOR_PUSH(&derivation->surveyed, upper);
    RETURN_IF_ERROR(survey_outputs(derivation, upper));

    RETURN_IF_ERROR(descend(derivation));
    const struct group *group = upper->definition.group;
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        outputs_survey(derivation, bucket->actions);
        RETURN_IF_ERROR(upper_groups_survey(derivation, bucket->actions));
        if (bucket->watch_group != GROUP_ANY) {
            RETURN_IF_ERROR(survey_group(derivation, bucket->watch_group));
        }
    }
    derivation->depth--;
    return NULL;
}

struct error *
upper_groups_survey(struct derivation *derivation, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_GROUP) {
            RETURN_IF_ERROR(survey_group(derivation, action->group));
        }
    }
    return NULL;
}

void
upper_groups_forget(struct derivation *derivation)
{
    VECTOR_FOR_EACH (upper, &derivation->surveyed) {
        (*upper)->visited = false;
        (*upper)->translated = false;
        fanouts_clear(&(*upper)->fanouts);
        VECTOR_FREE(&(*upper)->fanouts);
    }
    VECTOR_FREE(&derivation->surveyed);
}

/* Translating. */

/* Returns false if the bucket can never be live. */
static bool
translate_watch_port(const struct access *access, struct bucket *bucket)
{
    if (bucket->watch_port == PORT_ANY ||
        is_uplink(access, bucket->watch_port)) {
        return true;
    }
    const struct tail *tail = find_tail(access, bucket->watch_port);
    bool live = tail && tail_is_live(tail);
    bucket->watch_port = live ? access->config->trunk : PORT_ANY;
    return live || bucket->watch_group != GROUP_ANY;
}

static struct error *
translate_set(struct derivation *derivation, struct actions set,
              action_vector *out)
{
    enum set_freedom freedom = SET_TAKES_TAG;
    ACTIONS_FOR_EACH (action, &set) {
        struct action copy = *action;
        if (action->type == ACTION_OUTPUT) {
            return output_to_set(derivation, action, freedom, out);
        }
        if (action->type == ACTION_GROUP) {
            RETURN_IF_ERROR(
                upper_groups_translate(derivation, action->group, &copy.group));
        } else if (action->type == ACTION_PUSH_VLAN ||
                   action->type == ACTION_DEC_IP_TTL ||
                   action->type == ACTION_DEC_MPLS_TTL ||
                   action_sets_vlan(action)) {
            /* A decrement follows the push, and may cause a packet-in. */
            freedom = SET_TAKES_OUTPUT;
        }
        VECTOR_PUSH(out, copy);
    }
    return NULL;
}

static struct error *
translate_bucket(struct derivation *derivation, enum group_type type,
                 struct bucket bucket, struct bucket_list *list)
{
    if (type == GROUP_ALL || type == GROUP_INDIRECT) {
        bucket.watch_port = PORT_ANY;
        bucket.watch_group = GROUP_ANY;
    }
    if (!translate_watch_port(derivation->access, &bucket)) {
        return derivation_spend(derivation, 1);
    }
    if (bucket.watch_group != GROUP_ANY) {
        RETURN_IF_ERROR(upper_groups_translate(derivation, bucket.watch_group,
                                               &bucket.watch_group));
    }

    size_t start = list->actions.n;
    action_vector set = {0};
    action_set_write(&set, bucket.actions);
    struct error *error =
        translate_set(derivation, action_set_effective(&set), &list->actions);
    VECTOR_FREE(&set);
    bucket_list_close(list, bucket, start);
    return error;
}

static struct error *
translate_group(struct derivation *derivation, struct upper_group *upper,
                struct bucket_list *list)
{
    struct group model = *upper->definition.group;
    for (size_t i = 0; i < model.n_buckets; i++) {
        if (!find_leaf(derivation->access, &model, &model.buckets[i])) {
            RETURN_IF_ERROR(translate_bucket(derivation, model.type,
                                             model.buckets[i], list));
        }
    }
    VECTOR_FOR_EACH (fanout, &upper->fanouts) {
        RETURN_IF_ERROR(derivation_spend(derivation, 1));
        RETURN_IF_ERROR(fanout_to_buckets(derivation, fanout, list));
    }
    if (upper->fanouts.n && !list->buckets.n) {
        /* To those who watch it, a group without buckets is down. */
        bucket_list_close(list, plain_bucket(), 0);
    }
    model.hidden_bytes += ingress_tags(derivation->ingress) * VLAN_TAG_SIZE;
    return lower_groups_get(derivation, &model, list, &upper->lower_id);
}

struct error *
upper_groups_translate(struct derivation *derivation, uint32_t id,
                       uint32_t *lower_id)
{
    struct upper_group *upper = find_group(derivation->access, id);
    struct ingress ingress = derivation->ingress;
    if (!upper->translated ||
        ingress_tags(upper->ingress) != ingress_tags(ingress) ||
        upper->ingress.vlan != ingress.vlan) {
        RETURN_IF_ERROR(descend(derivation));
        struct bucket_list list = {0};
        struct error *error = translate_group(derivation, upper, &list);
        bucket_list_free(&list);
        RETURN_IF_ERROR(error);
        derivation->depth--;
        upper->translated = true;
        upper->ingress = ingress;
    }
    *lower_id = upper->lower_id;
    return NULL;
}

/* Groups come and go. */

/* What is wrong with a group is told now, and not to its first rule. */
static struct error *
try_out(struct access *access, struct transaction *transaction, uint32_t id)
{
    struct derivation derivation = {.access = access,
                                    .transaction = transaction};
    uint32_t lower_id = 0;
    struct error *error = survey_group(&derivation, id);
    if (!error) {
        error = upper_groups_translate(&derivation, id, &lower_id);
    }
    upper_groups_forget(&derivation);
    lower_groups_sweep(access, transaction);
    return error;
}

void
upper_groups_remove(struct datapath *datapath, struct transaction *transaction,
                    uint32_t id)
{
    struct access *access = access_of(datapath);
    struct upper_group *upper = find_group(access, id);
    assert(upper && !upper->rules.n && !upper->parents.n);
    link_children(access, upper, upper->definition.group, false);
    definition_free(&upper->definition);
    hmap_remove(&access->upper_groups, &upper->node.node);
    hmap_free(&upper->rules);
    hmap_free(&upper->parents);
    free(upper);
}

struct error *
upper_groups_set(struct datapath *datapath, struct transaction *transaction,
                 const struct group *group)
{
    struct access *access = access_of(datapath);
    struct upper_group *upper = find_group(access, group->id);
    if (!upper) {
        upper = xzalloc(sizeof *upper);
        idmap_insert(&access->upper_groups, &upper->node, group->id);
    }
    struct definition old = upper->definition;
    upper->definition = define(group);

    struct error *error = try_out(access, transaction, group->id);
    if (!error) {
        rule_vector rules = find_rules(upper);
        error = entries_derive(access, transaction, rules.items, rules.n);
        VECTOR_FREE(&rules);
    }
    if (error) {
        definition_free(&upper->definition);
        upper->definition = old;
        if (!old.group) {
            upper_groups_remove(datapath, transaction, group->id);
        }
        if (error->code == E_FLOW_TABLE_FULL) {
            error->code = E_GROUP_OUT_OF_BUCKETS;
        }
        return error;
    }
    link_children(access, upper, upper->definition.group, true);
    link_children(access, upper, old.group, false);
    definition_free(&old);
    return NULL;
}
