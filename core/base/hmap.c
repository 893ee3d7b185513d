#include "core/base/hmap.h"

#define MIN_BUCKETS 4

/* The buckets whose waits for memory are made to overlap. */
#define LOOKAHEAD 32

void
hmap_free(struct hmap *map)
{
    free(map->buckets);
    free(map->summaries);
    *map = (struct hmap){.n_shrinkings = map->n_shrinkings + 1};
}

static void
link_node(struct hmap *map, struct hmap_node *node)
{
    size_t index = hmap_index(map, node->hash);
    node->next = map->buckets[index];
    map->buckets[index] = node;
    map->summaries[index] |= hmap_summary_bit(node->hash);
}

static void
link_chain(struct hmap *map, struct hmap_node *node)
{
    for (struct hmap_node *next; node; node = next) {
        next = node->next;
        link_node(map, node);
    }
}

/* Starts afresh with a power of two. */
static void
rebuild(struct hmap *map, uint32_t n_buckets)
{
    struct hmap old = *map;
    map->buckets = xcalloc(n_buckets, sizeof(struct hmap_node *));
    map->summaries = xcalloc(n_buckets, sizeof *map->summaries);
    map->n_buckets = n_buckets;
    map->mask = n_buckets - 1;
    for (size_t i = 0; i < old.n_buckets; i++) {
        link_chain(map, old.buckets[i]);
    }
    hmap_free(&old);
}

static void
clear_bucket(struct hmap *map, size_t index)
{
    map->buckets[index] = NULL;
    map->summaries[index] = 0;
}

static void
grow(struct hmap *map)
{
    if (map->n_buckets > map->mask) {
        /* A large array moves by its page table, and is not copied. */
        size_t room = 2 * (size_t)map->n_buckets;
        map->buckets =
            xrealloc(map->buckets, room * sizeof(struct hmap_node *));
        map->summaries =
            xrealloc(map->summaries, room * sizeof *map->summaries);
        map->mask = room - 1;
    }

    size_t half = map->mask / 2 + 1;
    size_t first = map->n_buckets - half;
    size_t end = MIN(first + LOOKAHEAD, half);
    for (size_t i = first; i < end; i++) {
        __builtin_prefetch(map->buckets[i]);
    }
    for (size_t i = first; i < end; i++) {
        __builtin_prefetch(map->buckets[i] ? map->buckets[i]->next : NULL);
    }
    for (size_t i = first; i < end; i++) {
        struct hmap_node *chain = map->buckets[i];
        clear_bucket(map, i);
        clear_bucket(map, map->n_buckets++);
        link_chain(map, chain);
    }
}

void
hmap_insert(struct hmap *map, struct hmap_node *node, uint32_t hash)
{
    /* Shrinking waits for an insertion, so that removal never disturbs a walk.
     */
    if (!map->buckets) {
        rebuild(map, MIN_BUCKETS);
    } else if (map->n >= map->n_buckets) {
        grow(map);
    } else if (map->n < map->mask / 128) {
        rebuild(map, (map->mask + 1) / 32);
        map->n_shrinkings++;
    }
    node->hash = hash;
    link_node(map, node);
    map->n++;
}

void
hmap_remove(struct hmap *map, struct hmap_node *node)
{
    size_t index = hmap_index(map, node->hash);
    struct hmap_node **link = &map->buckets[index];
    while (*link != node) {
        link = &(*link)->next;
    }
    *link = node->next;
    map->n--;
    if (!map->buckets[index]) {
        map->summaries[index] = 0;
    }
}

struct hmap_node *
hmap_next(const struct hmap *map, const struct hmap_node *node)
{
    if (node && node->next) {
        return node->next;
    }
    size_t first = node ? hmap_index(map, node->hash) + 1 : 0;
    for (size_t i = first; map->n && i < map->n_buckets; i++) {
        if (map->buckets[i]) {
            return map->buckets[i];
        }
    }
    return NULL;
}

bool
hmap_scan(const struct hmap *map, struct hmap_scan *scan, size_t n_buckets,
          void (*visit)(struct hmap_node *, void *aux), void *aux)
{
    /* Growth moves a node only to a later bucket. */
    if (scan->n_shrinkings != map->n_shrinkings) {
        *scan = (struct hmap_scan){.n_shrinkings = map->n_shrinkings};
    }
    for (; n_buckets && scan->next < map->n_buckets; n_buckets--) {
        if (scan->next + LOOKAHEAD < map->n_buckets) {
            __builtin_prefetch(map->buckets[scan->next + LOOKAHEAD]);
        }
        for (struct hmap_node *node = map->buckets[scan->next++]; node;
             node = node->next) {
            visit(node, aux);
        }
    }
    return scan->next == map->n_buckets;
}
