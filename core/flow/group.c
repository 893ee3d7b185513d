#include "core/flow/group.h"

struct group *
group_clone(const struct group *group)
{
    struct group *clone = xmemdup(group, sizeof *group);
    clone->buckets =
        xmemdup(group->buckets, group->n_buckets * sizeof *group->buckets);
    origin_ref(clone->origin);
    for (size_t i = 0; i < clone->n_buckets; i++) {
        struct actions *actions = &clone->buckets[i].actions;
        actions->items =
            xmemdup(actions->items, actions->n * sizeof *actions->items);
        origin_ref(clone->buckets[i].origin);
    }
    return clone;
}

void
group_free(struct group *clone)
{
    if (clone) {
        for (size_t i = 0; i < clone->n_buckets; i++) {
            free((void *)clone->buckets[i].actions.items);
            origin_unref(clone->buckets[i].origin);
        }
        origin_unref(clone->origin);
        free(clone->buckets);
        free(clone);
    }
}

bool
group_equal(const struct group *a, const struct group *b)
{
    if (a->type != b->type || a->n_buckets != b->n_buckets) {
        return false;
    }
    for (size_t i = 0; i < a->n_buckets; i++) {
        const struct bucket *x = &a->buckets[i];
        const struct bucket *y = &b->buckets[i];
        if (x->weight != y->weight || x->watch_port != y->watch_port ||
            x->watch_group != y->watch_group ||
            !actions_equal(x->actions, y->actions)) {
            return false;
        }
    }
    return true;
}
