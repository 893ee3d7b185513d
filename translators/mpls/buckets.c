/* A bucket runs as an action set: in a fixed order, with one action of each
 * type. A list that does not fit is cut where it stops fitting, and goes on in
 * another group. */
#include "translators/mpls/translate.h"

struct action
labels_add_group(group_vector *groups, enum group_type type,
                 struct bucket *buckets, size_t n_buckets)
{
    struct group group = {
        .type = type,
        .n_buckets = n_buckets,
        .buckets = buckets,
    };
    VECTOR_PUSH(groups, xmemdup(&group, sizeof group));
    return action_group(groups->n - 1);
}

static bool
sends(const struct action *action)
{
    return action->type == ACTION_OUTPUT || action->type == ACTION_GROUP;
}

/* These come out the same before or after any work on labels. */
static bool
sets_address(const struct action *action)
{
    return action->type == ACTION_SET_FIELD &&
           fields[action->field].notation == NOTATION_MAC;
}

/* How many rewrites at the front of 'list' an action set runs in order. */
static size_t
count_ordered(struct actions list)
{
    int last = -1;
    for (size_t i = 0; i < list.n; i++) {
        const struct action *action = &list.items[i];
        if (sets_address(action)) {
            continue;
        }
        if (sends(action) || action->type < last ||
            (action->type == last && last != ACTION_SET_FIELD)) {
            return i;
        }
        last = action->type;
    }
    return list.n;
}

static struct action
chain(group_vector *groups, const struct actions *lists, size_t n)
{
    struct bucket *buckets = xcalloc(n, sizeof *buckets);
    for (size_t i = 0; i < n; i++) {
        buckets[i] = (struct bucket){
            .watch_port = PORT_ANY,
            .watch_group = GROUP_ANY,
            .actions = labels_pack_bucket(groups, lists[i]),
        };
    }
    return labels_add_group(groups, n > 1 ? GROUP_ALL : GROUP_INDIRECT, buckets,
                            n);
}

struct actions
labels_pack_bucket(group_vector *groups, struct actions list)
{
    size_t n = count_ordered(list);
    action_vector set = {0};
    action_set_write(&set, (struct actions){list.items, n});
    if (n == list.n) {
        return actions_of(&set);
    }

    struct actions rest = {list.items + n, list.n - n};
    struct action last = *rest.items;
    if (!sends(&last)) {
        last = chain(groups, &rest, 1);
    } else if (rest.n > 1) {
        struct actions both[] = {{rest.items, 1}, {rest.items + 1, rest.n - 1}};
        last = chain(groups, both, ARRAY_SIZE(both));
    }
    VECTOR_PUSH(&set, last);
    return actions_of(&set);
}
