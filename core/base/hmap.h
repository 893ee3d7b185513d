/* A chained hash table whose nodes live inside their items. It knows hashes
 * only: callers compare keys. All zeros is an empty table. It owns its buckets
 * and not its items. */
#pragma once

#include "core/base/util.h"

struct hmap_node {
    struct hmap_node *next;
    uint32_t hash;
};

struct hmap {
    struct hmap_node **buckets;
    uint32_t mask; /* The number of buckets, less one. */
    uint32_t n;
};

/* Frees the buckets and leaves the table empty. */
void hmap_free(struct hmap *);

void hmap_insert(struct hmap *, struct hmap_node *, uint32_t hash);
void hmap_remove(struct hmap *, struct hmap_node *);

/* The node after 'node', or the first if that is NULL, in no useful order. */
struct hmap_node *hmap_next(const struct hmap *, const struct hmap_node *node);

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
    return map->n ? hmap_chain_find(map->buckets[hash & map->mask], hash)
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

#define HMAP_WALK_(ITEM, TYPE, MEMBER, MAP, FIRST, NEXT)                       \
    for (void *ITEM##_next = (FIRST); ITEM##_next; ITEM##_next = NULL)         \
        for (__typeof__(TYPE) *(ITEM);                                         \
             ITEM##_next && ((ITEM) = CONTAINER_OF(ITEM##_next, TYPE, MEMBER), \
                            ITEM##_next = NEXT(MAP, &(ITEM)->MEMBER), true);)
