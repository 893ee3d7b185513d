#include <criterion/criterion.h>

#include "core/base/idmap.h"
#include "core/base/slab.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

Test(slabs, never_overlap_and_go_back_when_empty)
{
    enum {
        N_OBJECTS = 20000,
        N_WORDS = 125
    };
    static uint64_t *objects[N_OBJECTS];
    static struct slabs slabs;
    struct random random = {1};

    for (int i = 0; i < 10 * N_OBJECTS; i++) {
        uint32_t id = random_below(&random, N_OBJECTS);
        uint64_t *object = objects[id];
        if (object) {
            REQUIRE(object[0] == id && object[N_WORDS - 1] == id, "%u", id);
            slabs_return(object);
            objects[id] = NULL;
        } else {
            objects[id] = slabs_take(&slabs, N_WORDS * sizeof *object);
            objects[id][0] = objects[id][N_WORDS - 1] = id;
        }
    }
    cr_assert(slabs.n >= 4 && slabs.n <= 6, "half are in use, and are reused");

    for (size_t id = 0; id < N_OBJECTS; id++) {
        if (objects[id]) {
            slabs_return(objects[id]);
        }
    }
    cr_assert_eq(slabs.n, 1);
    cr_assert_eq(slabs.n_objects, 0);
}

enum {
    N_LASTING = 40
};

static void
note_lasting(struct hmap_node *node, void *seen)
{
    uint32_t id = CONTAINER_OF(node, struct id_node, node)->id;
    *(uint64_t *)seen |= id < N_LASTING ? BIT(id) : 0;
}

Test(hmap, a_scan_misses_nothing_while_the_table_grows_and_shrinks)
{
    struct random random = {1};
    for (int round = 0; round < 20; round++) {
        struct hmap set = {0};
        uint32_t n = 0;
        struct hmap_scan scan = {0};
        uint64_t seen = 0;
        int n_changes = 6;
        do {
            uint32_t wanted = n_changes % 2 ? random_below(&random, 20000) : 0;
            for (; n_changes && n < N_LASTING + wanted; n++) {
                idset_put(&set, n, true);
            }
            while (n_changes && n >= N_LASTING + wanted) {
                idset_put(&set, --n, false);
            }
            idset_put(&set, n, true);
            n += n_changes > 0;
            n_changes -= n_changes > 0;
        } while (!hmap_scan(&set, &scan, 20, note_lasting, &seen));
        cr_assert_eq(seen, low_bits(N_LASTING));
        idset_free(&set);
    }
}
