#include "proxy/cluster/pieces.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

#define N_SHELVES 3
#define N_KEYS 4

static const char *const shelves[N_SHELVES] = {"", "a", "ab"};
static const char keys[] = "bbb";

/* A key is its length, and so is a value; -1 for none. */
struct cupboard {
    int values[N_SHELVES][N_KEYS];
};

static void
write_change(struct buffer *batch, enum shelf_operation operation, size_t shelf,
             size_t key, int value)
{
    static const uint8_t zeros[64];
    batch_put_change(batch,
                     &(struct shelf_change){operation, "", shelves[shelf],
                                            cursor_over(keys, key),
                                            cursor_over(zeros, MAX(value, 0))});
}

static void
change_at_random(struct random *random, struct cupboard *cupboard,
                 struct buffer *batch)
{
    size_t shelf = random_below(random, N_SHELVES);
    size_t key = random_below(random, N_KEYS);
    int value = (int)random_below(random, 40) - 10;
    if (random_one_in(random, 12)) {
        memset(cupboard->values[shelf], -1, sizeof cupboard->values[shelf]);
        write_change(batch, SHELF_CLEAR, shelf, 0, 0);
    } else {
        cupboard->values[shelf][key] = MAX(value, -1);
        write_change(batch, value < 0 ? SHELF_DELETE : SHELF_PUT, shelf, key,
                     value);
    }
}

static void
write_snapshot(const struct cupboard *cupboard, struct buffer *batch)
{
    batch->size = 0;
    for (size_t shelf = 0; shelf < N_SHELVES; shelf++) {
        for (size_t key = 0; key < N_KEYS; key++) {
            if (cupboard->values[shelf][key] >= 0) {
                write_change(batch, SHELF_PUT, shelf, key,
                             cupboard->values[shelf][key]);
            }
        }
    }
}

/* Returns false if its writer died on the way. */
static bool
send_batch(struct random *random, const struct buffer *batch, bool is_snapshot,
           struct replay *replay)
{
    size_t offset = 0;
    do {
        if (random_one_in(random, 15)) {
            return false;
        }
        struct buffer piece = {0};
        offset = batch_cut_piece(batch, is_snapshot, offset,
                                 1 + random_below(random, 60), &piece);
        REQUIRE(!replay_add_piece(replay, cursor_over(piece.data, piece.size)),
                "a good piece is refused");
        buffer_free(&piece);
    } while (offset < batch->size);
    return true;
}

static struct cupboard
contents_of(const struct replay *replay)
{
    struct cupboard cupboard;
    memset(&cupboard, -1, sizeof cupboard);
    shelf_change_vector puts = {0};
    replay_list(replay, &puts);
    VECTOR_FOR_EACH (put, &puts) {
        int *value = &cupboard.values[strlen(put->shelf)][put->key.left];
        REQUIRE(*value < 0, "a key is there twice");
        *value = (int)put->value.left;
    }
    VECTOR_FREE(&puts);
    return cupboard;
}

Test(pieces, add_up_to_the_batches_that_were_finished)
{
    for (uint64_t seed = 0; seed < 100; seed++) {
        struct random random = {seed};
        struct replay replay = {0};
        struct cupboard safe = contents_of(&replay);
        for (int step = 0; step < 40; step++) {
            struct cupboard next = safe;
            struct buffer batch = {0};
            for (uint32_t n = random_below(&random, 6); n > 0; n--) {
                change_at_random(&random, &next, &batch);
            }
            bool is_snapshot =
                !replay.has_snapshot || random_one_in(&random, 8);
            if (is_snapshot) {
                write_snapshot(&next, &batch);
            }
            safe =
                send_batch(&random, &batch, is_snapshot, &replay) ? next : safe;
            buffer_free(&batch);
            struct cupboard found = contents_of(&replay);
            REQUIRE(!memcmp(&found, &safe, sizeof safe), "seed %d, step %d",
                    (int)seed, step);
        }
        replay_free(&replay);
    }
}

/* These bytes are in users' clusters. */
Test(pieces, have_the_stored_form)
{
    static const uint8_t piece[] = {7, 0, 0,   1,   0,   0, 0, 2,  0, 0,
                                    0, 1, 'a', 'b', 'b', 0, 1, 0,  1, 0,
                                    0, 0, 0,   0,   0,   0, 0, 'a'};
    struct buffer batch = {0};
    struct buffer written = {0};
    write_change(&batch, SHELF_PUT, 1, 2, 1);
    write_change(&batch, SHELF_DELETE, 1, 0, 0);
    batch_cut_piece(&batch, true, 0, SIZE_MAX, &written);
    cr_assert_eq(written.size, sizeof piece);
    cr_assert_arr_eq(written.data, piece, sizeof piece);

    struct replay replay = {0};
    struct error *error =
        replay_add_piece(&replay, cursor_over(piece, sizeof piece - 1));
    cr_assert_not_null(error);
    error_free(error);
    replay_free(&replay);
    buffer_free(&batch);
    buffer_free(&written);
}
