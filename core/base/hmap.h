/* A chained hash table whose nodes live inside their items. It knows hashes
 * only: callers compare keys. All zeros is an empty table. It owns its buckets
 * and not its items.
 *
 * It grows by splitting a few buckets at a time (linear hashing), so that no
 * insertion takes long. */
#pragma once

#include "core/base/util.h"

struct hmap_node {
    struct hmap_node *next;
    uint32_t hash;
};

struct hmap {
    struct hmap_node **buckets;

    /* For each bucket, a bit for each hash in it and perhaps some more. These
     * stay in the cache, and settle most searches for what is not there. */
    uint16_t *summaries;

    uint32_t n_buckets;
    uint32_t mask; /* The room for buckets, a power of two, less one. */
    uint32_t n;
    uint32_t n_shrinkings;
};

/* Frees the buckets and leaves the table empty. */
void hmap_free(struct hmap *);

void hmap_insert(struct hmap *, struct hmap_node *, uint32_t hash);
void hmap_remove(struct hmap *, struct hmap_node *);

/* The node after 'node', or the first if that is NULL, in no useful order. */
struct hmap_node *hmap_next(const struct hmap *, const struct hmap_node *node);

/* A walk in steps, between which the table may change. All zeros starts one. */
struct hmap_scan {
    uint32_t next;
    uint32_t n_shrinkings;
};

/* Visits the nodes of the next 'n_buckets', and returns true at the end. A node
 * that is there throughout is visited at least once. 'visit' may neither insert
 * nor remove. */
bool hmap_scan(const struct hmap *, struct hmap_scan *, size_t n_buckets,
               void (*visit)(struct hmap_node *, void *aux), void *aux);

static inline size_t
hmap_index(const struct hmap *map, uint32_t hash)
{
    size_t index = hash & map->mask;
    return index < map->n_buckets ? index : hash & map->mask / 2;
}

static inline uint16_t
hmap_summary_bit(uint32_t hash)
{
    return BIT(hash >> 28);
}

static inline struct hmap_node *
hmap_chain_find(struct hmap_node *node, uint32_t hash)
{
    while (node && node->hash != hash) {
        node = node->next;
    }
    return node;
}

static inline struct hmap_node *
hmap_first_with_hash(const struct hmap *map, uint32_t hash)
{
    size_t index = hmap_index(map, hash);
    if (!map->n) {
        return NULL;
    }
    __builtin_prefetch(&map->buckets[index]); /* An insertion may follow. */
    return map->summaries[index] & hmap_summary_bit(hash)
               ? hmap_chain_find(map->buckets[index], hash)
               : NULL;
}

static inline struct hmap_node *
hmap_next_with_hash(const struct hmap *map, const struct hmap_node *node)
{
    return hmap_chain_find(node->next, node->hash);
}

/* These declare 'ITEM' as each 'TYPE' in turn. The body may remove 'ITEM', but
 * may not insert. */
#define HMAP_FOR_EACH(ITEM, TYPE, MEMBER, MAP)                                 \
    HMAP_WALK_(ITEM, TYPE, MEMBER, MAP, hmap_next(MAP, NULL), hmap_next)
#define HMAP_FOR_EACH_WITH_HASH(ITEM, TYPE, MEMBER, HASH, MAP)                 \
    HMAP_WALK_(ITEM, TYPE, MEMBER, MAP, hmap_first_with_hash(MAP, HASH),       \
               hmap_next_with_hash)

/* For large tables: this one does not look past 'ITEM' until it must, so the
 * body may not remove it and go on. */
#define HMAP_SEARCH(ITEM, TYPE, MEMBER, HASH, MAP)                             \
    for (void *ITEM##_node = hmap_first_with_hash(MAP, HASH); ITEM##_node;     \
         ITEM##_node = NULL)                                                   \
        for (__typeof__(TYPE) *(ITEM);                                         \
             ITEM##_node &&                                                    \
             ((ITEM) = CONTAINER_OF(ITEM##_node, TYPE, MEMBER), true);         \
             ITEM##_node = hmap_next_with_hash(MAP, ITEM##_node))

#define HMAP_WALK_(ITEM, TYPE, MEMBER, MAP, FIRST, NEXT)                       \
    for (void *ITEM##_next = (FIRST); ITEM##_next; ITEM##_next = NULL)         \
        for (__typeof__(TYPE) *(ITEM);                                         \
             ITEM##_next && ((ITEM) = CONTAINER_OF(ITEM##_next, TYPE, MEMBER), \
                            ITEM##_next = NEXT(MAP, &(ITEM)->MEMBER), true);)
