#include "proxy/vswitch/groups.h"

#include <inttypes.h>

#include "core/openflow/group_messages.h"
#include "proxy/vswitch/bulk.h"
#include "proxy/vswitch/flow_index.h"
#include "proxy/vswitch/group_chains.h"
#include "proxy/vswitch/requests.h"
#include "proxy/vswitch/saving.h"

static struct group_entry *
find_any(const struct vswitch *vswitch, uint32_t id)
{
    return IDMAP_FIND(&vswitch->groups, id, struct group_entry, id);
}

struct group_entry *
tenant_groups_entry(const struct vswitch *vswitch, uint32_t id)
{
    struct group_entry *entry = find_any(vswitch, id);
    return entry && entry->in_force ? entry : NULL;
}

const struct group *
tenant_groups_find(struct vswitch *vswitch, uint32_t id, bool *unsettled)
{
    const struct group_entry *entry = tenant_groups_entry(vswitch, id);
    if (entry && entry->unsettled) {
        *unsettled = true;
    }
    return entry ? entry->group : NULL;
}

/* Gives an entry that is in force 'group', and returns the one it had. */
static struct group *
swap_group(struct vswitch *vswitch, struct group_entry *entry,
           struct group *group)
{
    struct group *old = entry->group;
    chains_count(vswitch, old, -1);
    chains_count(vswitch, group, +1);
    vswitch->bulk += bulk_of_group(group) - bulk_of_group(old);
    entry->group = group;
    return old;
}

static void
entry_free(struct vswitch *vswitch, struct group_entry *entry)
{
    if (entry->unsettled) {
        entry->unsettled->subject = NULL;
    }
    vswitch->bulk -= bulk_of_group(entry->group);
    group_free(entry->group);
    hmap_remove(&vswitch->groups, &entry->id.node);
    free(entry);
}

static struct group_entry *
entry_new(struct vswitch *vswitch, uint32_t id, int64_t created)
{
    struct group_entry *entry = xzalloc(sizeof *entry);
    entry->created = created;
    idmap_insert(&vswitch->groups, &entry->id, id);
    return entry;
}

static void
give_origins(struct vswitch *vswitch, struct group *group)
{
    group->origin = vswitch_new_origin(vswitch, &vswitch->group_owner);
    for (size_t i = 0; i < group->n_buckets; i++) {
        group->buckets[i].origin = origin_new();
    }
}

static void
lift_group(struct vswitch *vswitch, struct transaction *transaction,
           struct group_entry *entry)
{
    datapath_remove_group(vswitch->datapath, transaction, entry->id.id);
    chains_count(vswitch, entry->group, -1);
    entry->in_force = false;
}

static void
remove_group(struct vswitch *vswitch, struct transaction *transaction,
             struct group_entry *entry)
{
    if (entry->in_force) {
        lift_group(vswitch, transaction, entry);
    }
    save_group_gone(vswitch, entry->id.id);
    entry_free(vswitch, entry);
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
        if (bucket->watch_group != GROUP_ANY &&
            !tenant_groups_entry(vswitch, bucket->watch_group)) {
            return error_new(E_GROUP_BAD_WATCH, "there is no group %" PRIu32,
                             bucket->watch_group);
        }
    }
    return chains_check(vswitch, group, unsettled);
}

static struct error *
set_again(struct vswitch *vswitch, struct transaction *transaction,
          const struct group *group)
{
    bool unsettled = false;
    RETURN_IF_ERROR(check_group(vswitch, group, &unsettled));
    return datapath_set_group(vswitch->datapath, transaction, group);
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
        remove_group(vswitch, transaction, entry);
        return;
    }

    /* The switch may have moved to another datapath since. */
    struct error *error = set_again(vswitch, transaction, change->old_subject);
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
        entry->unsettled = NULL;
        save_group(change->vswitch, entry);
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

    give_origins(vswitch, group);
    struct change *change = change_open(vswitch, controller, message, &writing);
    struct error *error =
        datapath_set_group(vswitch->datapath, &change->transaction, group);
    if (error) {
        group_free(group);
        change_submit(change, error);
        return;
    }

    struct group_entry *entry = tenant_groups_entry(vswitch, group->id);
    if (!entry) {
        entry = entry_new(vswitch, group->id, time_now());
    }
    entry->in_force = true;
    entry->unsettled = change;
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
    bool exists = tenant_groups_entry(vswitch, id) != NULL;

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

void
tenant_groups_lift(struct vswitch *vswitch, struct transaction *transaction)
{
    /* Each pass takes at least the heads off the chains. */
    for (size_t n_left = vswitch->groups.n; n_left;) {
        HMAP_FOR_EACH (entry, struct group_entry, id.node, &vswitch->groups) {
            if (entry->in_force && !entry->n_chained) {
                lift_group(vswitch, transaction, entry);
                n_left--;
            }
        }
    }
}

void
tenant_groups_clear(struct vswitch *vswitch, struct transaction *transaction)
{
    tenant_groups_lift(vswitch, transaction);
    HMAP_FOR_EACH (entry, struct group_entry, id.node, &vswitch->groups) {
        remove_group(vswitch, transaction, entry);
    }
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
    struct group_entry *entry = tenant_groups_entry(vswitch, id);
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
    const struct group *old = tenant_groups_find(vswitch, id, &unsettled);
    struct error *error =
        unsettled ? NULL : check_command(vswitch, command, id);
    if (!error && !unsettled) {
        error = bulk_check(vswitch, bulk_of_group(group), bulk_of_group(old),
                           E_GROUP_OUT_OF_BUCKETS);
    }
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
reset_counters(const struct group *group)
{
    group->origin->packets = group->origin->bytes = 0;
    for (size_t i = 0; i < group->n_buckets; i++) {
        group->buckets[i].origin->packets = group->buckets[i].origin->bytes = 0;
    }
}

/* Puts back first the groups that it leads to. 'room' is for how many more. */
static void
restore_group(struct vswitch *vswitch, struct transaction *transaction,
              uint32_t id, unsigned depth, uint32_t *room)
{
    struct group_entry *entry = find_any(vswitch, id);
    if (!entry || entry->in_force || entry->restoring ||
        depth == MAX_CHAIN_LENGTH) {
        return;
    }
    entry->restoring = true;
    id_vector chained = chains_list(entry->group);
    VECTOR_FOR_EACH (next, &chained) {
        restore_group(vswitch, transaction, *next, depth + 1, room);
    }
    VECTOR_FREE(&chained);
    entry->restoring = false;

    struct error *error = *room
                              ? set_again(vswitch, transaction, entry->group)
                              : error_new(0, "the limit on groups is reached");
    if (error) {
        vswitch_report_loss(vswitch, "a group", error);
        remove_group(vswitch, transaction, entry);
        return;
    }
    --*room;
    entry->in_force = true;
    chains_count(vswitch, entry->group, +1);
    if (!vswitch->lifted) {
        reset_counters(entry->group);
    }
}

void
tenant_groups_restore(struct vswitch *vswitch, struct transaction *transaction)
{
    uint32_t room = MIN(vswitch->slice->limits.groups,
                        vswitch_capabilities(vswitch)->groups.max_groups);
    id_vector ids = ids_of_map(&vswitch->groups);
    VECTOR_FOR_EACH (id, &ids) {
        restore_group(vswitch, transaction, *id, 0, &room);
    }
    VECTOR_FREE(&ids);
}

void
tenant_groups_load(struct vswitch *vswitch, const struct group *group,
                   int64_t created)
{
    tenant_groups_unload(vswitch, group->id);
    struct group_entry *entry = entry_new(vswitch, group->id, created);
    entry->group = group_clone(group);
    vswitch->bulk += bulk_of_group(group);
    give_origins(vswitch, entry->group);
}

void
tenant_groups_unload(struct vswitch *vswitch, uint32_t id)
{
    struct group_entry *entry = find_any(vswitch, id);
    if (entry) {
        entry_free(vswitch, entry);
    }
}

void
tenant_groups_free(struct vswitch *vswitch)
{
    HMAP_FOR_EACH (entry, struct group_entry, id.node, &vswitch->groups) {
        entry_free(vswitch, entry);
    }
    hmap_free(&vswitch->groups);
}

/* With the groups that lead to it, and the flows that use any of them. */
static void
delete_with_users(struct change *change, struct group_entry *entry)
{
    struct vswitch *vswitch = change->vswitch;
    id_vector ids =
        entry->n_chained ? ids_of_map(&vswitch->groups) : (id_vector){0};
    VECTOR_FOR_EACH (id, &ids) {
        struct group_entry *other = find_any(vswitch, *id);
        if (other && chains_lead_to(other->group, entry->id.id)) {
            delete_with_users(change, other);
        }
    }
    VECTOR_FREE(&ids);
    delete_users(change, entry->id.id);
    remove_group(vswitch, &change->transaction, entry);
}

static void
evicted(struct origin *origin, enum expiry why)
{
    struct vswitch *vswitch =
        CONTAINER_OF(origin->owner, struct vswitch, group_owner);
    HMAP_FOR_EACH (entry, struct group_entry, id.node, &vswitch->groups) {
        if (entry->group->origin == origin) {
            struct change *change =
                change_open_eviction(vswitch, entry->unsettled);
            if (change) {
                delete_with_users(change, entry);
                change_submit(change, NULL);
            }
            return;
        }
    }
}

static void
release(struct origin *origin)
{
    vswitch_unref(CONTAINER_OF(origin->owner, struct vswitch, group_owner));
    free(origin);
}

void
tenant_groups_init(struct vswitch *vswitch)
{
    vswitch->group_owner =
        (struct origin_owner){.release = release, .expired = evicted};
}
