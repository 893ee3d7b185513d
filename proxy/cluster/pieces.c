#include "proxy/cluster/pieces.h"

#include "core/base/hash.h"

/* The operations have numbers of their own, since they are stored. */
static const enum shelf_operation operations[] = {SHELF_PUT, SHELF_DELETE,
                                                  SHELF_CLEAR};

struct replayed {
    struct hmap_node node;
    struct shelf_change put; /* It points into 'bytes'. */
    char bytes[];
};

void
batch_put_change(struct buffer *batch, const struct shelf_change *change)
{
    uint8_t number = 0;
    while (number < ARRAY_SIZE(operations) - 1 &&
           operations[number] != change->operation) {
        number++;
    }
    buffer_put_u8(batch, number);
    buffer_put_u16(batch, strlen(change->shelf));
    buffer_put_u32(batch, change->key.left);
    buffer_put_u32(batch, change->value.left);
    buffer_put(batch, change->shelf, strlen(change->shelf));
    buffer_put(batch, change->key.data, change->key.left);
    buffer_put(batch, change->value.data, change->value.left);
}

size_t
batch_cut_piece(const struct buffer *batch, bool is_snapshot, size_t offset,
                size_t max_size, struct buffer *piece)
{
    size_t size = MIN(batch->size - offset, max_size);
    unsigned first = PIECE_FIRST | (is_snapshot ? PIECE_SNAPSHOT : 0);
    buffer_put_u8(piece, (offset ? 0 : first) |
                             (offset + size == batch->size ? PIECE_LAST : 0));
    if (size) {
        buffer_put(piece, batch->data + offset, size);
    }
    return offset + size;
}

static bool
bytes_equal(struct cursor a, struct cursor b)
{
    return a.left == b.left && (!a.left || !memcmp(a.data, b.data, a.left));
}

static bool
is_on(const struct replayed *record, struct cursor shelf)
{
    const char *name = record->put.shelf;
    return bytes_equal(cursor_over(name, strlen(name)), shelf);
}

static void
drop_record(struct replay *replay, struct replayed *record)
{
    replay->n_bytes -= record->put.key.left + record->put.value.left;
    hmap_remove(&replay->records, &record->node);
    free(record);
}

/* With a NULL 'shelf', all of them. */
static void
drop_records(struct replay *replay, const struct cursor *shelf)
{
    HMAP_FOR_EACH (record, struct replayed, node, &replay->records) {
        if (!shelf || is_on(record, *shelf)) {
            drop_record(replay, record);
        }
    }
}

static void
add_record(struct replay *replay, uint32_t hash, struct cursor shelf,
           struct cursor key, struct cursor value)
{
    struct replayed *record =
        xzalloc(sizeof *record + shelf.left + 1 + key.left + value.left);
    char *key_copy = record->bytes + shelf.left + 1;
    record->put = (struct shelf_change){
        .operation = SHELF_PUT,
        .shelf = record->bytes,
        .key = cursor_over(key_copy, key.left),
        .value = cursor_over(key_copy + key.left, value.left),
    };
    memcpy(record->bytes, shelf.data, shelf.left);
    memcpy(key_copy, key.data, key.left);
    memcpy(key_copy + key.left, value.data, value.left);
    replay->n_bytes += key.left + value.left;
    hmap_insert(&replay->records, &record->node, hash);
}

static struct error *
replay_change(struct replay *replay, struct cursor *batch)
{
    size_t number = cursor_u8(batch);
    size_t shelf_size = cursor_u16(batch);
    size_t key_size = cursor_u32(batch);
    size_t value_size = cursor_u32(batch);
    struct cursor shelf = cursor_split(batch, shelf_size);
    struct cursor key = cursor_split(batch, key_size);
    struct cursor value = cursor_split(batch, value_size);
    if (batch->overrun || number >= ARRAY_SIZE(operations) ||
        memchr(shelf.data, '\0', shelf.left)) {
        return error_new(0, "a change is not valid");
    }
    if (operations[number] == SHELF_CLEAR) {
        drop_records(replay, &shelf);
        return NULL;
    }

    uint32_t hash =
        hash_bytes(key.data, key.left, hash_bytes(shelf.data, shelf.left, 0));
    HMAP_FOR_EACH_WITH_HASH (record, struct replayed, node, hash,
                             &replay->records) {
        if (is_on(record, shelf) && bytes_equal(record->put.key, key)) {
            drop_record(replay, record);
            break;
        }
    }
    if (operations[number] == SHELF_PUT) {
        add_record(replay, hash, shelf, key, value);
    }
    return NULL;
}

struct error *
replay_add_piece(struct replay *replay, struct cursor piece)
{
    unsigned flags = cursor_u8(&piece);
    if (piece.overrun || flags & ~(PIECE_FIRST | PIECE_LAST | PIECE_SNAPSHOT)) {
        return error_new(0, "a piece is not valid");
    }
    if (flags & PIECE_FIRST) {
        replay->batch.size = 0;
        replay->in_batch = true;
        replay->in_snapshot = flags & PIECE_SNAPSHOT;
    }

    /* A write that came late may have left a piece in front of the snapshot. */
    if (!replay->in_batch || !(replay->has_snapshot || replay->in_snapshot)) {
        return NULL;
    }
    buffer_put(&replay->batch, piece.data, piece.left);
    if (!(flags & PIECE_LAST)) {
        return NULL;
    }

    replay->in_batch = false;
    if (replay->in_snapshot) {
        drop_records(replay, NULL);
        replay->has_snapshot = true;
    }
    struct cursor batch = cursor_over(replay->batch.data, replay->batch.size);
    while (batch.left) {
        RETURN_IF_ERROR(replay_change(replay, &batch));
    }
    return NULL;
}

void
replay_list(const struct replay *replay, shelf_change_vector *puts)
{
    HMAP_FOR_EACH (record, struct replayed, node, &replay->records) {
        VECTOR_PUSH(puts, record->put);
    }
}

void
replay_free(struct replay *replay)
{
    drop_records(replay, NULL);
    hmap_free(&replay->records);
    buffer_free(&replay->batch);
    *replay = (struct replay){0};
}
