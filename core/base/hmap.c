#include "core/base/hmap.h"

#define MIN_BUCKETS 4

void
hmap_free(struct hmap *map)
{
    free(map->buckets);
    *map = (struct hmap){0};
}

static void
link_node(struct hmap *map, struct hmap_node *node)
{
    struct hmap_node **bucket = &map->buckets[node->hash & map->mask];
    node->next = *bucket;
    *bucket = node;
}

static void
resize(struct hmap *map, uint32_t n_buckets)
{
    struct hmap old = *map;
    map->buckets = xcalloc(n_buckets, sizeof(struct hmap_node *));
    map->mask = n_buckets - 1;
    for (size_t i = 0; old.buckets && i <= old.mask; i++) {
        for (struct hmap_node *node = old.buckets[i], *next; node;
             node = next) {
            next = node->next;
            link_node(map, node);
        }
    }
    free(old.buckets);
}

void
hmap_insert(struct hmap *map, struct hmap_node *node, uint32_t hash)
{
    /* Shrinking waits for an insertion, so that removal never disturbs a walk.
     */
    if (!map->buckets) {
        resize(map, MIN_BUCKETS);
    } else if (map->n > map->mask) {
        resize(map, 2 * (map->mask + 1));
    } else if (map->n < map->mask / 64) {
        resize(map, (map->mask + 1) / 16);
    }
    node->hash = hash;
    link_node(map, node);
    map->n++;
}

void
hmap_remove(struct hmap *map, struct hmap_node *node)
{
    struct hmap_node **link = &map->buckets[node->hash & map->mask];
    while (*link != node) {
        link = &(*link)->next;
    }
    *link = node->next;
    map->n--;
}

struct hmap_node *
hmap_next(const struct hmap *map, const struct hmap_node *node)
{
    if (node && node->next) {
        return node->next;
    }
    size_t first = node ? (size_t)(node->hash & map->mask) + 1 : 0;
    for (size_t i = first; map->n && i <= map->mask; i++) {
        if (map->buckets[i]) {
            return map->buckets[i];
        }
    }
    return NULL;
}
