#include <criterion/criterion.h>

#include "core/base/buffer.h"
#include "core/base/cursor.h"
#include "core/base/error.h"
#include "core/base/idmap.h"
#include "core/base/list.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

Test(hmap, agrees_with_an_array_while_it_grows_and_shrinks)
{
    enum {
        N_IDS = 3000
    };
    static bool present[N_IDS];
    struct random random = {1};
    struct hmap set = {0};

    for (int round = 0; round < 6; round++) {
        for (int i = 0; i < 8 * N_IDS; i++) {
            uint32_t id = random_below(&random, N_IDS);
            bool wanted = random_one_in(&random, 200) == round % 2;
            REQUIRE(idset_put(&set, id, wanted) == (present[id] != wanted),
                    "id %u", id);
            present[id] = wanted;
        }

        size_t n_present = 0;
        size_t n_walked = 0;
        for (uint32_t id = 0; id < N_IDS; id++) {
            REQUIRE(present[id] == (idmap_find(&set, id) != NULL), "id %u", id);
            n_present += present[id];
        }
        HMAP_FOR_EACH (node, struct id_node, node, &set) {
            n_walked += present[node->id];
        }
        cr_assert_eq(n_walked, n_present);
        cr_assert_eq(set.n, n_present);
    }
    idset_free(&set);
}

Test(list, a_walk_may_remove_its_item_or_stop)
{
    struct item {
        int value;
        struct list node;
    } items[5];
    struct list list;
    list_init(&list);
    for (int i = 0; i < 5; i++) {
        items[i].value = i;
        list_push_back(&list, &items[i].node);
    }

    LIST_FOR_EACH (item, struct item, node, &list) {
        if (item->value == 3) {
            break;
        }
        if (item->value != 1) {
            list_remove(&item->node);
        }
    }
    int digits = 0;
    LIST_FOR_EACH (item, struct item, node, &list) {
        digits = 10 * digits + item->value;
    }
    cr_assert_eq(digits, 134);
}

Test(id_pool, reuses_before_it_grows)
{
    struct id_pool pool = {0};
    cr_assert_eq(id_pool_take(&pool), 1);
    cr_assert_eq(id_pool_take(&pool), 2);
    id_pool_return(&pool, 1);
    cr_assert_eq(id_pool_take(&pool), 1);
    cr_assert_eq(id_pool_take(&pool), 3);
    id_pool_free(&pool);
}

Test(cursor, an_overrun_yields_zeros_and_stays)
{
    struct cursor cursor = cursor_over("\x01\x02\x03\x04\x05", 5);
    cr_assert_eq(cursor_u16(&cursor), 0x0102);
    struct cursor part = cursor_split(&cursor, 1);
    cr_assert_eq(cursor_u16(&part), 0);
    cr_assert(part.overrun && !cursor.overrun);

    cr_assert_eq(cursor_u32(&cursor), 0);
    cr_assert_eq(cursor_u8(&cursor), 0);
    cr_assert(cursor.overrun && cursor_split(&cursor, 0).overrun);
}

Test(buffer, holds_text_of_any_length)
{
    struct buffer buffer = {0};
    cr_assert_str_eq(buffer_string(&buffer), "");
    buffer_printf(&buffer, "%5000d", 7);
    buffer_put_u16(&buffer, 'o' << 8 | 'k');
    cr_assert_str_eq(buffer_string(&buffer) + 4999, "7ok");
    buffer_free(&buffer);
}

Test(error, places_stack_up_in_front)
{
    cr_assert_null(error_prefix(NULL, "unused"));
    struct error *error = error_prefix(
        error_prefix(error_new(7, "%s", "100%"), "line %d", 3), "file");
    cr_assert_str_eq(error->reason, "file: line 3: 100%");
    cr_assert_eq(error->code, 7);
    error_free(error);
}
