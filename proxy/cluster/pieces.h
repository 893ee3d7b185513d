/* The form in which a backend's shelves are kept in etcd: a run of pieces.
 *
 * Changes are written in batches, each of whole loop turns. A batch is cut into
 * pieces that etcd will take, and counts only if its last piece is there. One
 * that is a snapshot makes all before it needless.
 *
 *     piece    flags (1), then bytes of the batch
 *     change   operation (1), the sizes of the shelf's name (2), the key (4)
 *              and the value (4), then those three */
#pragma once

#include "core/base/buffer.h"
#include "core/base/hmap.h"
#include "core/base/vector.h"
#include "core/store/replica.h"

enum piece_flags {
    PIECE_FIRST = 1 << 0,
    PIECE_LAST = 1 << 1,
    PIECE_SNAPSHOT = 1 << 2, /* With PIECE_FIRST. */
};

void batch_put_change(struct buffer *batch, const struct shelf_change *);

/* Appends the piece that starts at 'offset', and returns where the next does.
 */
size_t batch_cut_piece(const struct buffer *batch, bool is_snapshot,
                       size_t offset, size_t max_size, struct buffer *piece);

/* What the pieces so far add up to. All zeros is empty. */
struct replay {
    struct hmap records;
    bool has_snapshot;
    size_t n_bytes; /* Of the records. */

    struct buffer batch;
    bool in_batch;
    bool in_snapshot;
};

typedef VECTOR(struct shelf_change) shelf_change_vector;

struct error *replay_add_piece(struct replay *, struct cursor piece) MUST_USE;

/* Appends the records as puts, which borrow from the replay. */
void replay_list(const struct replay *, shelf_change_vector *);

/* Leaves it empty. */
void replay_free(struct replay *);
