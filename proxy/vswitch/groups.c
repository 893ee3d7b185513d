#include "proxy/vswitch/groups.h"

#include <inttypes.h>

#include "core/openflow/group_messages.h"
#include "proxy/vswitch/flow_index.h"
#include "proxy/vswitch/requests.h"

#define MAX_CHAIN_LENGTH 16

struct group_entry {
    struct id_node id;
    struct group *group; /* A clone, with origins of its own. */
    int64_t created;
    size_t n_chained; /* The groups that forward to it or watch it. */
    bool unsettled;

    /* The longest chain from here, as measured in walk number 'walk'; 0 while
     * that walk is still below this group. */
    uint32_t walk;
    unsigned length;
};

typedef VECTOR(uint32_t) id_vector;

static struct group_entry *
find(const struct vswitch *vswitch, uint32_t id)
{
    return IDMAP_FIND(&vswitch->groups, id, struct group_entry, id);
}

const struct group *
tenant_groups_find(struct vswitch *vswitch, uint32_t id, bool *unsettled)
{
    const struct group_entry *entry = find(vswitch, id);
    if (entry && entry->unsettled) {
        *unsettled = true;
    }
    return entry ? entry->group : NULL;
}

static int
compare_ids(const void *a, const void *b)
{
    uint32_t x = *(const uint32_t *)a;
    uint32_t y = *(const uint32_t *)b;
    return (x > y) - (x < y);
}

static void
remove_repeats(id_vector *ids)
{
    if (ids->n > 1) {
        qsort(ids->items, ids->n, sizeof *ids->items, compare_ids);
        size_t n = 1;
        for (size_t i = 1; i < ids->n; i++) {
            if (ids->items[i] != ids->items[n - 1]) {
                ids->items[n++] = ids->items[i];
            }
        }
        ids->n = n;
    }
}

/* The groups that 'group' forwards to or watches, each once. */
static id_vector
list_chained(const struct group *group)
{
    id_vector ids = {0};
    for (size_t i = 0; group && i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        if (group->type == GROUP_FAST_FAILOVER &&
            bucket->watch_group != GROUP_ANY) {
            VECTOR_PUSH(&ids, bucket->watch_group);
        }
        ACTIONS_FOR_EACH (action, &bucket->actions) {
            if (action->type == ACTION_GROUP) {
                VECTOR_PUSH(&ids, action->group);
            }
        }
    }
    remove_repeats(&ids);
    return ids;
}

static void
count_chained(struct vswitch *vswitch, const struct group *group, int step)
{
    id_vector ids = list_chained(group);
    VECTOR_FOR_EACH (id, &ids) {
        find(vswitch, *id)->n_chained += step;
    }
    VECTOR_FREE(&ids);
}

/* Gives the entry 'group', which may be NULL, and returns the one it had. */
static struct group *
swap_group(struct vswitch *vswitch, struct group_entry *entry,
           struct group *group)
{
    struct group *old = entry->group;
    count_chained(vswitch, old, -1);
    count_chained(vswitch, group, +1);
    entry->group = group;
    return old;
}

static void
entry_free(struct vswitch *vswitch, struct group_entry *entry)
{
    group_free(swap_group(vswitch, entry, NULL));
    hmap_remove(&vswitch->groups, &entry->id.node);
    free(entry);
}

/* A walk along the chains as they would be with one group changed. */
struct walk {
    struct vswitch *vswitch;
    const struct group *proposal;
    bool unsettled;
};

static struct error *measure_entry(struct walk *, struct group_entry *,
                                   unsigned depth);

static struct error *
measure_group(struct walk *walk, const struct group *group, unsigned depth,
              unsigned *length)
{
    id_vector ids = list_chained(group);
    struct error *error = NULL;
    *length = 1;
    for (size_t i = 0; i < ids.n && !error; i++) {
        struct group_entry *next = find(walk->vswitch, ids.items[i]);
        error = measure_entry(walk, next, depth + 1);
        *length = MAX(*length, next->length + 1);
    }
    VECTOR_FREE(&ids);
    return error;
}

static struct error *
measure_entry(struct walk *walk, struct group_entry *entry, unsigned depth)
{
    walk->unsettled |= entry->unsettled;
    if (entry->walk == walk->vswitch->group_walk) {
        if (!entry->length) {
            return error_new(E_GROUP_LOOP, "group %" PRIu32 " leads to itself",
                             entry->id.id);
        }
    } else if (depth < MAX_CHAIN_LENGTH) {
        unsigned length;
        entry->walk = walk->vswitch->group_walk;
        entry->length = 0;
        RETURN_IF_ERROR(measure_group(
            walk,
            entry->id.id == walk->proposal->id ? walk->proposal : entry->group,
            depth, &length));
        entry->length = length;
    }
    if (depth + MAX(entry->length, 1) > MAX_CHAIN_LENGTH) {
        return error_new(E_GROUP_CHAINING_UNSUPPORTED,
                         "a chain has at most %d groups", MAX_CHAIN_LENGTH);
    }
    return NULL;
}

static struct error *
check_chains(struct vswitch *vswitch, const struct group *group,
             bool *unsettled)
{
    struct walk walk = {.vswitch = vswitch, .proposal = group};
    struct group_entry *entry = find(vswitch, group->id);
    unsigned length;

    vswitch->group_walk++;
    RETURN_IF_ERROR(entry ? measure_entry(&walk, entry, 0)
                          : measure_group(&walk, group, 0, &length));

    /* The chains that lead here may have grown too. */
    if (entry && entry->n_chained && entry->length > 1) {
        HMAP_FOR_EACH (other, struct group_entry, id.node, &vswitch->groups) {
            RETURN_IF_ERROR(measure_entry(&walk, other, 0));
        }
    }
    *unsettled |= walk.unsettled;
    return NULL;
}

static struct error *
check_group(struct vswitch *vswitch, const struct group *group, bool *unsettled)
{
    RETURN_IF_ERROR(
        capabilities_check_group(vswitch_capabilities(vswitch), group));
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        if (actions_use_group(bucket->actions, group->id)) {
            return error_new(E_GROUP_LOOP, "the group forwards to itself");
        }
        RETURN_IF_ERROR(
            vswitch_check_actions(vswitch, bucket->actions, unsettled));
        if (group->type == GROUP_FAST_FAILOVER &&
            bucket->watch_group != GROUP_ANY &&
            !find(vswitch, bucket->watch_group)) {
            return error_new(E_GROUP_BAD_WATCH, "there is no group %" PRIu32,
                             bucket->watch_group);
        }
    }
    return check_chains(vswitch, group, unsettled);
}

static void
undo_writing(struct change *change, struct transaction *transaction)
{
    struct vswitch *vswitch = change->vswitch;
    struct group_entry *entry = change->subject;
    if (!entry) {
        return;
    }
    if (!change->old_subject) {
        datapath_remove_group(vswitch->datapath, transaction, entry->id.id);
        entry_free(vswitch, entry);
        change->subject = NULL;
        return;
    }

    struct error *error =
        datapath_set_group(vswitch->datapath, transaction, change->old_subject);
    if (error) {
        vswitch_report_loss(vswitch, "a group", error);
    } else {
        change->old_subject = swap_group(vswitch, entry, change->old_subject);
    }
}

static void
finish_writing(struct change *change)
{
    struct group_entry *entry = change->subject;
    if (entry) {
        entry->unsettled = false;
    }
    group_free(change->old_subject);
}

/* Takes 'group'. */
static void
write_group(struct controller *controller, const struct of_message *message,
            struct group *group)
{
    static const struct change_kind writing = {undo_writing, finish_writing};
    struct vswitch *vswitch = controller->vswitch;

    group->origin = origin_new();
    for (size_t i = 0; i < group->n_buckets; i++) {
        group->buckets[i].origin = origin_new();
    }
    struct change *change = change_open(vswitch, controller, message, &writing);
    struct error *error =
        datapath_set_group(vswitch->datapath, &change->transaction, group);
    if (error) {
        group_free(group);
        change_submit(change, error);
        return;
    }

    struct group_entry *entry = find(vswitch, group->id);
    if (!entry) {
        entry = xzalloc(sizeof *entry);
        entry->created = time_now();
        idmap_insert(&vswitch->groups, &entry->id, group->id);
    }
    entry->unsettled = true;
    change->subject = entry;
    change->old_subject = swap_group(vswitch, entry, group);
    change_submit(change, NULL);
}

static struct error *
check_command(const struct vswitch *vswitch, enum of_group_command command,
              uint32_t id)
{
    uint32_t limit = MIN(vswitch->slice->limits.groups,
                         vswitch_capabilities(vswitch)->groups.max_groups);
    bool exists = find(vswitch, id) != NULL;

    if (command == OF_GROUP_MODIFY) {
        return exists ? NULL
                      : error_new(E_GROUP_UNKNOWN, "there is no group %" PRIu32,
                                  id);
    }
    if (exists) {
        return error_new(E_GROUP_EXISTS, "group %" PRIu32 " exists", id);
    }
    if (vswitch->groups.n >= limit) {
        return error_new(E_GROUP_OUT_OF_GROUPS,
                         "the limit of %" PRIu32 " groups is reached", limit);
    }
    return NULL;
}

static void
remove_group(struct vswitch *vswitch, struct transaction *transaction,
             struct group_entry *entry)
{
    datapath_remove_group(vswitch->datapath, transaction, entry->id.id);
    entry_free(vswitch, entry);
}

void
tenant_groups_clear(struct vswitch *vswitch, struct transaction *transaction)
{
    /* Each pass takes at least the heads off the chains. */
    while (vswitch->groups.n) {
        HMAP_FOR_EACH (entry, struct group_entry, id.node, &vswitch->groups) {
            if (!entry->n_chained) {
                remove_group(vswitch, transaction, entry);
            }
        }
    }
    hmap_free(&vswitch->groups);
}

static void
delete_users(struct change *change, uint32_t id)
{
    flow_vector flows = {0};
    flow_index_collect(change->vswitch, INDEX_GROUP, id, &flows);
    flows_delete(change, &flows, OF_REMOVED_GROUP);
    VECTOR_FREE(&flows);
}

static struct error *
delete_groups(struct controller *controller, const struct of_message *message,
              uint32_t id)
{
    struct vswitch *vswitch = controller->vswitch;
    struct group_entry *entry = find(vswitch, id);
    if (!entry && (id != GROUP_EVERY || !vswitch->groups.n)) {
        return NULL;
    }
    if (vswitch->n_undoable) {
        /* An undo might bring back something that uses it. */
        controller_wait_for_drain(controller);
        return NULL;
    }
    if (entry && entry->n_chained) {
        return error_new(E_GROUP_CHAINED, "another group uses group %" PRIu32,
                         id);
    }

    struct change *change =
        change_open(vswitch, controller, message, &flow_deletion);
    if (entry) {
        delete_users(change, id);
        remove_group(vswitch, &change->transaction, entry);
    } else {
        HMAP_FOR_EACH (each, struct group_entry, id.node, &vswitch->groups) {
            delete_users(change, each->id.id);
        }
        tenant_groups_clear(vswitch, &change->transaction);
    }
    change_submit(change, NULL);
    return NULL;
}

struct error *
handle_group_mod(struct controller *controller, struct of_message *message)
{
    struct vswitch *vswitch = controller->vswitch;
    enum of_group_command command;
    struct group *group;
    RETURN_IF_ERROR(of_get_group_mod(message, &command, &group));

    uint32_t id = group->id;
    if (command == OF_GROUP_DELETE) {
        group_free(group);
        return delete_groups(controller, message, id);
    }

    bool unsettled = false;
    tenant_groups_find(vswitch, id, &unsettled);
    struct error *error =
        unsettled ? NULL : check_command(vswitch, command, id);
    if (!error && !unsettled) {
        error = check_group(vswitch, group, &unsettled);
    }
    if (!error && !unsettled) {
        write_group(controller, message, group);
        return NULL;
    }
    group_free(group);
    if (!error) {
        controller_wait_for_drain(controller);
    }
    return error;
}

static void
add_counters(struct vswitch *vswitch, const struct group_entry *entry,
             struct of_reply *reply)
{
    const struct group *group = entry->group;
    of_count_vector buckets = {0};
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct origin *origin = group->buckets[i].origin;
        VECTOR_PUSH(&buckets,
                    (struct of_count){origin->packets, origin->bytes});
    }
    struct of_group_counters counters = {
        .id = group->id,
        .n_users = entry->n_chained +
                   flow_index_count(vswitch, INDEX_GROUP, group->id),
        .total = {group->origin->packets, group->origin->bytes},
        .age = time_now() - entry->created,
        .buckets = buckets.items,
        .n_buckets = buckets.n,
    };
    of_reply_add_group_counters(reply, &counters);
    VECTOR_FREE(&buckets);
}

struct error *
handle_group_counters(struct controller *controller, struct of_message *message)
{
    struct vswitch *vswitch = controller->vswitch;
    uint32_t id;
    RETURN_IF_ERROR(of_get_id_request(message, &id));
    if (!controller_has_refreshed(controller, REFRESH_GROUP_COUNTERS)) {
        return NULL;
    }

    struct of_reply reply;
    controller_start_reply(controller, message, &reply);
    if (id == GROUP_EVERY) {
        HMAP_FOR_EACH (entry, struct group_entry, id.node, &vswitch->groups) {
            add_counters(vswitch, entry, &reply);
        }
    } else if (find(vswitch, id)) {
        add_counters(vswitch, find(vswitch, id), &reply);
    }
    of_reply_finish(&reply, false);
    return NULL;
}

struct error *
handle_group_list(struct controller *controller, struct of_message *message)
{
    if (controller_is_settled(controller)) {
        struct of_reply reply;
        controller_start_reply(controller, message, &reply);
        HMAP_FOR_EACH (entry, struct group_entry, id.node,
                       &controller->vswitch->groups) {
            of_reply_add_group(&reply, entry->group);
        }
        of_reply_finish(&reply, false);
    }
    return NULL;
}

struct error *
handle_group_features(struct controller *controller, struct of_message *message)
{
    const struct vswitch *vswitch = controller->vswitch;
    struct group_capabilities groups = vswitch_capabilities(vswitch)->groups;
    groups.max_groups = MIN(groups.max_groups, vswitch->slice->limits.groups);
    groups.actions.types &= vswitch_allowed_actions(vswitch);
    if (groups.features & GROUP_CHAINING) {
        groups.features |= GROUP_CHAINING_CHECKS;
    }

    struct of_reply reply;
    controller_start_reply(controller, message, &reply);
    of_reply_add_group_features(&reply, &groups);
    of_reply_finish(&reply, false);
    return NULL;
}
