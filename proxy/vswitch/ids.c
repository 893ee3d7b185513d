#include "proxy/vswitch/ids.h"

static int
compare_ids(const void *a, const void *b)
{
    uint32_t x = *(const uint32_t *)a;
    uint32_t y = *(const uint32_t *)b;
    return (x > y) - (x < y);
}

void
ids_sort(id_vector *ids)
{
    if (ids->n > 1) {
        qsort(ids->items, ids->n, sizeof *ids->items, compare_ids);
        size_t n = 1;
        for (size_t i = 1; i < ids->n; i++) {
            if (ids->items[i] != ids->items[n - 1]) {
                ids->items[n++] = ids->items[i];
            }
        }
        ids->n = n;
    }
}

id_vector
ids_of_map(const struct hmap *map)
{
    id_vector ids = {0};
    HMAP_FOR_EACH (item, struct id_node, node, map) {
        VECTOR_PUSH(&ids, item->id);
    }
    ids_sort(&ids);
    return ids;
}
