/* Tables keyed by a 32-bit number, and a pool that hands such numbers out. */
#pragma once

#include "core/base/hmap.h"
#include "core/base/vector.h"

/* Lives inside an item of a 'struct hmap' that is keyed by id. */
struct id_node {
    struct hmap_node node;
    uint32_t id;
};

void idmap_insert(struct hmap *, struct id_node *, uint32_t id);
struct id_node *idmap_find(const struct hmap *, uint32_t id);

/* The 'TYPE' whose 'MEMBER' has 'ID', or NULL. */
#define IDMAP_FIND(MAP, ID, TYPE, MEMBER)                                      \
    ((TYPE *)idmap_item_(idmap_find(MAP, ID), offsetof(TYPE, MEMBER)))

static inline void *
idmap_item_(struct id_node *node, size_t offset)
{
    return node ? (char *)node - offset : NULL;
}

/* A table that holds bare ids, and owns its nodes. The first puts 'id' in or
 * takes it out, and returns whether that changed anything. */
bool idset_put(struct hmap *, uint32_t id, bool present);
void idset_free(struct hmap *);

/* Numbers from 1 up, kept low by reuse. All zeros is a fresh pool. */
struct id_pool {
    uint32_t highest;
    VECTOR(uint32_t) returned;
};

uint32_t id_pool_take(struct id_pool *);
void id_pool_return(struct id_pool *, uint32_t id);
void id_pool_free(struct id_pool *);
