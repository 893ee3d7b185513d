/* Bounds-checked reading of untrusted bytes, which the cursor borrows.
 *
 * A read past the end yields zeros, empties the cursor and sets 'overrun' for
 * good, so a decoder may read a whole structure and test once. */
#pragma once

#include "core/base/bytes.h"

struct cursor {
    const uint8_t *data; /* The next unread byte. */
    size_t left;
    bool overrun;
};

static inline struct cursor
cursor_over(const void *data, size_t size)
{
    return (struct cursor){.data = data, .left = size};
}

/* Consumes 'size' bytes and returns them, or NULL if there are fewer. */
static inline const uint8_t *
cursor_take(struct cursor *cursor, size_t size)
{
    if (size > cursor->left) {
        cursor->left = 0;
        cursor->overrun = true;
        return NULL;
    }
    const uint8_t *bytes = cursor->data;
    if (size) {
        cursor->data += size;
        cursor->left -= size;
    }
    return bytes;
}

static inline void
cursor_skip(struct cursor *cursor, size_t size)
{
    cursor_take(cursor, size);
}

/* Consumes 'size' bytes and returns a cursor over just those. */
static inline struct cursor
cursor_split(struct cursor *cursor, size_t size)
{
    const uint8_t *bytes = cursor_take(cursor, size);
    return cursor->overrun ? (struct cursor){.overrun = true}
                           : cursor_over(bytes, size);
}

static inline void
cursor_copy(struct cursor *cursor, void *out, size_t size)
{
    const uint8_t *bytes = cursor_take(cursor, size);
    if (bytes) {
        memcpy(out, bytes, size);
    } else {
        memset(out, 0, size);
    }
}

static inline uint64_t
cursor_be(struct cursor *cursor, size_t size)
{
    const uint8_t *bytes = cursor_take(cursor, size);
    return bytes ? load_be(bytes, size) : 0;
}

static inline uint8_t
cursor_u8(struct cursor *cursor)
{
    return cursor_be(cursor, 1);
}

static inline uint16_t
cursor_u16(struct cursor *cursor)
{
    return cursor_be(cursor, 2);
}

static inline uint32_t
cursor_u32(struct cursor *cursor)
{
    return cursor_be(cursor, 4);
}

static inline uint64_t
cursor_u64(struct cursor *cursor)
{
    return cursor_be(cursor, 8);
}
