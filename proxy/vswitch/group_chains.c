#include "proxy/vswitch/group_chains.h"

#include <inttypes.h>

id_vector
chains_list(const struct group *group)
{
    id_vector ids = {0};
    for (size_t i = 0; group && i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        if (bucket->watch_group != GROUP_ANY) {
            VECTOR_PUSH(&ids, bucket->watch_group);
        }
        ACTIONS_FOR_EACH (action, &bucket->actions) {
            if (action->type == ACTION_GROUP) {
                VECTOR_PUSH(&ids, action->group);
            }
        }
    }
    ids_sort(&ids);
    return ids;
}

bool
chains_lead_to(const struct group *group, uint32_t id)
{
    id_vector ids = chains_list(group);
    bool found = false;
    VECTOR_FOR_EACH (each, &ids) {
        found |= *each == id;
    }
    VECTOR_FREE(&ids);
    return found;
}

void
chains_count(struct vswitch *vswitch, const struct group *group, int step)
{
    id_vector ids = chains_list(group);
    VECTOR_FOR_EACH (id, &ids) {
        tenant_groups_entry(vswitch, *id)->n_chained += step;
    }
    VECTOR_FREE(&ids);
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
    id_vector ids = chains_list(group);
    struct error *error = NULL;
    *length = 1;
    for (size_t i = 0; i < ids.n && !error; i++) {
        struct group_entry *next =
            tenant_groups_entry(walk->vswitch, ids.items[i]);
        error = measure_entry(walk, next, depth + 1);
        *length = MAX(*length, next->length + 1);
    }
    VECTOR_FREE(&ids);
    return error;
}

static struct error *
measure_entry(struct walk *walk, struct group_entry *entry, unsigned depth)
{
    walk->unsettled |= entry->unsettled != NULL;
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

struct error *
chains_check(struct vswitch *vswitch, const struct group *group,
             bool *unsettled)
{
    struct walk walk = {.vswitch = vswitch, .proposal = group};
    struct group_entry *entry = tenant_groups_entry(vswitch, group->id);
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
