/* A growing run of bytes or text, which owns its memory. All zeros is an empty
 * buffer. Appending may move the data: keep offsets, not pointers. */
#pragma once

#include <stdarg.h>

#include "core/base/bytes.h"

struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

/* Frees the memory and leaves the buffer empty. */
void buffer_free(struct buffer *);

/* Makes room for 'more' bytes after the present ones. */
void buffer_reserve(struct buffer *, size_t more);

/* Appends 'size' bytes for the caller to fill in. */
static inline ALWAYS_INLINE uint8_t *
buffer_extend(struct buffer *buffer, size_t size)
{
    if (buffer->capacity - buffer->size <= size) {
        buffer_reserve(buffer, size + 1);
    }
    buffer->size += size;
    return buffer->data + buffer->size - size;
}

static inline void
buffer_put(struct buffer *buffer, const void *data, size_t size)
{
    if (size) {
        memcpy(buffer_extend(buffer, size), data, size);
    }
}

static inline void
buffer_put_zeros(struct buffer *buffer, size_t size)
{
    memset(buffer_extend(buffer, size), 0, size);
}

/* Integers go in big-endian. */
static inline void
buffer_put_u8(struct buffer *buffer, uint8_t value)
{
    *buffer_extend(buffer, 1) = value;
}

static inline void
buffer_put_u16(struct buffer *buffer, uint16_t value)
{
    store_be(buffer_extend(buffer, 2), 2, value);
}

static inline void
buffer_put_u32(struct buffer *buffer, uint32_t value)
{
    store_be(buffer_extend(buffer, 4), 4, value);
}

static inline void
buffer_put_u64(struct buffer *buffer, uint64_t value)
{
    store_be(buffer_extend(buffer, 8), 8, value);
}

void buffer_printf(struct buffer *, const char *format, ...)
    PRINTF_FORMAT(2, 3);
void buffer_vprintf(struct buffer *, const char *format, va_list)
    PRINTF_FORMAT(2, 0);

/* The content as a string, valid until the buffer next changes. */
const char *buffer_string(struct buffer *);

/* The content as a string that the caller frees. Leaves the buffer empty. */
char *buffer_steal_string(struct buffer *);
