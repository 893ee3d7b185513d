#include "core/base/idmap.h"

#include "core/base/hash.h"

void
idmap_insert(struct hmap *map, struct id_node *node, uint32_t id)
{
    node->id = id;
    hmap_insert(map, &node->node, hash_u64(id, 0));
}

struct id_node *
idmap_find(const struct hmap *map, uint32_t id)
{
    HMAP_SEARCH (item, struct id_node, node, hash_u64(id, 0), map) {
        if (item->id == id) {
            return item;
        }
    }
    return NULL;
}

bool
idset_put(struct hmap *set, uint32_t id, bool present)
{
    struct id_node *node = idmap_find(set, id);
    if (present == (node != NULL)) {
        return false;
    }
    if (present) {
        idmap_insert(set, xmalloc(sizeof *node), id);
    } else {
        hmap_remove(set, &node->node);
        free(node);
    }
    return true;
}

void
idset_free(struct hmap *set)
{
    HMAP_FOR_EACH (node, struct id_node, node, set) {
        free(node);
    }
    hmap_free(set);
}

uint32_t
id_pool_take(struct id_pool *pool)
{
    return pool->returned.n ? pool->returned.items[--pool->returned.n]
                            : ++pool->highest;
}

void
id_pool_return(struct id_pool *pool, uint32_t id)
{
    VECTOR_PUSH(&pool->returned, id);
}

void
id_pool_free(struct id_pool *pool)
{
    VECTOR_FREE(&pool->returned);
    pool->highest = 0;
}
