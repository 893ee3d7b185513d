/* What controllers can ask about groups. */
#include "proxy/vswitch/requests.h"

#include "core/openflow/group_messages.h"
#include "proxy/vswitch/flow_index.h"
#include "proxy/vswitch/groups.h"

static void
add_counters(struct vswitch *vswitch, const struct group_entry *entry,
             struct of_reply *reply)
{
    const struct group *group = entry->group;
    of_count_vector buckets = {0};
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct origin *origin = group->buckets[i].origin;
        VECTOR_PUSH(&buckets, (struct of_count){origin_known_packets(origin),
                                                origin_known_bytes(origin)});
    }
    struct of_group_counters counters = {
        .id = group->id,
        .n_users = entry->n_chained +
                   flow_index_count(vswitch, INDEX_GROUP, group->id),
        .total = {origin_known_packets(group->origin),
                  origin_known_bytes(group->origin)},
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
    } else if (tenant_groups_entry(vswitch, id)) {
        add_counters(vswitch, tenant_groups_entry(vswitch, id), &reply);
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
