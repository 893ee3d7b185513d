/* Groups.
 *
 * Each has a lower group that is safe for any packet, because it lacks the
 * outputs that are safe only for some. If it does lack any, the group is
 * conditional, and a rule uses a variant that suits the rule's packets. */
#include <inttypes.h>

#include "slicing/exits.h"

#define MAX_DEPTH 32

/* Buckets visited for one rule. Groups that share groups multiply. */
#define MAX_STEPS 65536

struct tenant_group {
    struct id_node node;
    struct group *group; /* As the tenant wrote it. */
    uint32_t lower_id;
    part_vector uses;
    bool asks; /* Its own outputs make it conditional. */

    /* What the walk with that number found. */
    uint64_t search;
    bool found;
};

static struct tenant_group *
find_group(const struct tenant *tenant, uint32_t id)
{
    return IDMAP_FIND(&tenant->groups, id, struct tenant_group, node);
}

uint32_t
group_lower_id(const struct tenant *tenant, uint32_t id)
{
    return id == GROUP_ANY ? id : find_group(tenant, id)->lower_id;
}

/* Walks. They look for 'target', or with GROUP_ANY for a group that asks. */

static bool
leads_to(struct tenant *tenant, struct tenant_group *from, uint32_t target)
{
    if (from->search != tenant->group_search) {
        const struct group *group = from->group;
        from->search = tenant->group_search;
        from->found = target == GROUP_ANY ? from->asks : group->id == target;
        for (size_t i = 0; i < group->n_buckets && !from->found; i++) {
            from->found =
                actions_reach_group(tenant, group->buckets[i].actions, target);
        }
    }
    return from->found;
}

bool
actions_reach_group(struct tenant *tenant, struct actions actions, uint32_t id)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_GROUP &&
            leads_to(tenant, find_group(tenant, action->group), id)) {
            return true;
        }
    }
    return false;
}

static bool
is_conditional(struct tenant *tenant, struct tenant_group *group)
{
    tenant->group_search++;
    return tenant_is_checked(tenant) && leads_to(tenant, group, GROUP_ANY);
}

/* Translation. */

static struct error *
translate_bucket(struct site site, struct effect effect, struct actions actions,
                 action_vector *out)
{
    if (++site.job->n_steps > MAX_STEPS || ++site.depth > MAX_DEPTH) {
        return error_new(E_ACTION_TOO_MANY,
                         "the groups are chained too deeply to check");
    }
    site.in_set = site.in_bucket = true;
    site.touches_tag = actions_touch_tag(actions, false);

    action_vector set = {0};
    action_set_write(&set, actions);
    struct actions running = action_set_effective(&set);
    action_vector exit = {0};
    struct error *error = NULL;
    ACTIONS_FOR_EACH (action, &running) {
        if (action_is_exit(action)) {
            error = exit_translate(&site, &effect, action, &exit);
        } else {
            effect_apply(&effect, action);
            VECTOR_PUSH(out, *action);
        }
    }
    action_set_write(out, actions_of(&exit));
    VECTOR_FREE(&exit);
    VECTOR_FREE(&set);
    return error;
}

/* Always makes a group for group_free(), with no id. */
static struct error *
translate_buckets(const struct site *site, const struct effect *effect,
                  const struct group *group, struct group **result)
{
    struct group *lower = *result = group_clone(group);
    for (size_t i = 0; i < group->n_buckets; i++) {
        struct bucket *bucket = &lower->buckets[i];
        action_vector actions = {0};
        struct error *error =
            translate_bucket(*site, *effect, bucket->actions, &actions);
        free((void *)bucket->actions.items);
        bucket->actions = actions_of(&actions);
        bucket->watch_group =
            group_lower_id(effect->tenant, bucket->watch_group);
        RETURN_IF_ERROR(error);
    }
    return NULL;
}

static struct error *
add_variant(struct job *job, struct group *variant, action_vector *out)
{
    struct buffer key = {0};
    buffer_put_u32(&key, variant->id);
    buffer_put_u8(&key, variant->type);
    for (size_t i = 0; i < variant->n_buckets; i++) {
        const struct bucket *bucket = &variant->buckets[i];
        buffer_put_u16(&key, bucket->weight);
        buffer_put_u32(&key, bucket->watch_port);
        buffer_put_u32(&key, bucket->watch_group);
        key_put_actions(&key, bucket->actions);
    }

    uint64_t name = name_of_bytes(key.data, key.size, 0);
    buffer_put_u64(&key, (uintptr_t)variant->origin);
    for (size_t i = 0; i < variant->n_buckets; i++) {
        buffer_put_u64(&key, (uintptr_t)variant->buckets[i].origin);
    }

    struct part *part;
    RETURN_IF_ERROR(part_obtain_named(job, PART_VARIANT, &key, name, &part));
    if (part->n_refs == 1) {
        RETURN_IF_ERROR(
            part_set_group(job->tenant, job->transaction, part, 0, variant));
    }
    VECTOR_PUSH(out, action_group(part->groups.items[0]));
    return NULL;
}

struct error *
group_translate(const struct site *site, const struct effect *effect,
                uint32_t id, action_vector *out)
{
    struct tenant *tenant = site->job->tenant;
    struct tenant_group *group = find_group(tenant, id);
    site->job->uses_groups = true;
    if (site->quiz->mode == QUIZ_BLIND || !is_conditional(tenant, group)) {
        VECTOR_PUSH(out, action_group(group->lower_id));
        return NULL;
    }

    /* A bucket that suits other rules' packets is no fault of this one. */
    struct site inner = *site;
    inner.lenient = true;
    struct group *variant;
    struct error *error =
        translate_buckets(&inner, effect, group->group, &variant);
    if (!error && site->quiz->mode != QUIZ_SURVEY) {
        error = add_variant(site->job, variant, out);
    }
    group_free(variant);
    return error;
}

/* Sets the lower group, or fails and changes nothing. */
static struct error *
install(struct tenant *tenant, struct transaction *transaction,
        struct tenant_group *group)
{
    struct job job = {.tenant = tenant, .transaction = transaction};
    struct quiz quiz = {.mode = QUIZ_BLIND};
    struct knowledge nothing = {0};
    struct effect effect;
    effect_init(&effect, tenant, &nothing);

    struct datapath *lower = tenant_lower(tenant);
    struct group *safe;
    struct error *error =
        translate_buckets(&(struct site){.job = &job, .quiz = &quiz}, &effect,
                          group->group, &safe);
    safe->id = group->lower_id;
    if (!error && quiz.stumped) {
        error = error_new(E_GROUP_EPERM,
                          "a bucket uncovers or adds a header that the slice "
                          "depends on, and a group cannot check it; do that in "
                          "the rule, or set the header's fields");
    }
    error =
        error ? error : capabilities_check_group(&lower->capabilities, safe);
    error = error ? error : datapath_set_group(lower, transaction, safe);
    group_free(safe);

    parts_release(tenant, transaction, error ? &job.uses : &group->uses);
    if (!error) {
        group->uses = job.uses;
        group->asks = quiz.asked;
    }
    return error;
}

struct error *
groups_follow_muting(struct tenant *tenant, struct transaction *transaction)
{
    HMAP_FOR_EACH (group, struct tenant_group, node.node, &tenant->groups) {
        RETURN_IF_ERROR(install(tenant, transaction, group));
    }
    return NULL;
}

static struct error *
admit_group(const struct tenant *tenant, const struct group *group)
{
    RETURN_IF_ERROR(admit_change(tenant, E_GROUP_EPERM));
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        RETURN_IF_ERROR(admit_actions(tenant, bucket->actions));
        if (bucket->watch_port != PORT_ANY && !tenant->space->everything &&
            !space_class(tenant->space, bucket->watch_port)) {
            return error_new(E_GROUP_BAD_WATCH, "port %" PRIu32 " is not in %s",
                             bucket->watch_port, tenant->share.name);
        }
    }
    return NULL;
}

static struct error *
add_group(struct tenant *tenant, struct transaction *transaction,
          const struct group *written)
{
    uint32_t limit = tenant->datapath.capabilities.groups.max_groups;
    uint32_t lower_id =
        tenant->groups.n < limit
            ? group_id_take(tenant, transaction, name_of_number(written->id, 0))
            : 0;
    if (!lower_id) {
        return error_new(E_GROUP_OUT_OF_GROUPS,
                         "%s has used its %" PRIu32 " of the device's groups",
                         tenant->share.name, limit);
    }

    struct tenant_group *group = xzalloc(sizeof *group);
    group->group = group_clone(written);
    group->lower_id = lower_id;
    struct error *error = install(tenant, transaction, group);
    if (error) {
        group_id_retire(tenant, transaction, lower_id);
        group_free(group->group);
        free(group);
        return error;
    }
    idmap_insert(&tenant->groups, &group->node, written->id);
    return NULL;
}

static struct error *
replace_group(struct tenant *tenant, struct transaction *transaction,
              struct tenant_group *group, const struct group *written)
{
    bool was_conditional = is_conditional(tenant, group);
    struct group *old = group->group;
    group->group = group_clone(written);
    struct error *error = install(tenant, transaction, group);
    bool installed = !error;
    if (installed && (was_conditional || is_conditional(tenant, group))) {
        error = rules_follow_group(tenant, transaction, written->id);
    }
    if (!error) {
        group_free(old);
        return NULL;
    }

    group_free(group->group);
    group->group = old;
    struct error *undo = installed ? install(tenant, transaction, group) : NULL;
    if (undo) {
        LOG_LIMITED(LOG_WARNING, "%s: cannot restore group %" PRIu32 ": %s",
                    tenant->datapath.name, old->id, undo->reason);
        error_free(undo);
    }
    return error;
}

struct error *
tenant_set_group(struct datapath *datapath, struct transaction *transaction,
                 const struct group *written)
{
    struct tenant *tenant = tenant_of(datapath);
    RETURN_IF_ERROR(admit_group(tenant, written));
    struct tenant_group *group = find_group(tenant, written->id);
    return group ? replace_group(tenant, transaction, group, written)
                 : add_group(tenant, transaction, written);
}

void
tenant_remove_group(struct datapath *datapath, struct transaction *transaction,
                    uint32_t id)
{
    struct tenant *tenant = tenant_of(datapath);
    struct tenant_group *group = find_group(tenant, id);
    datapath_remove_group(datapath->lower, transaction, group->lower_id);
    group_id_retire(tenant, transaction, group->lower_id);
    parts_release(tenant, transaction, &group->uses);
    hmap_remove(&tenant->groups, &group->node.node);
    group_free(group->group);
    free(group);
}
