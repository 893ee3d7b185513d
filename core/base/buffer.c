#include "core/base/buffer.h"

#include <stdio.h>

#define MIN_CAPACITY 64

void
buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

/* Out of line, so that what appends stays small. */
__attribute__((noinline)) void
buffer_reserve(struct buffer *buffer, size_t more)
{
    if (buffer->capacity - buffer->size < more) {
        size_t doubled = MAX(2 * buffer->capacity, MIN_CAPACITY);
        buffer->capacity = MAX(doubled, buffer->size + more);
        buffer->data = xrealloc(buffer->data, buffer->capacity);
    }
}

void
buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    buffer_vprintf(buffer, format, args);
    va_end(args);
}

void
buffer_vprintf(struct buffer *buffer, const char *format, va_list args)
{
    va_list measured;
    va_copy(measured, args);
    int length = vsnprintf(NULL, 0, format, measured);
    va_end(measured);
    assert(length >= 0);

    size_t room = (size_t)length + 1;
    vsnprintf((char *)buffer_extend(buffer, room), room, format, args);
    buffer->size--;
}

const char *
buffer_string(struct buffer *buffer)
{
    buffer_put_u8(buffer, '\0');
    buffer->size--;
    return (const char *)buffer->data;
}

char *
buffer_steal_string(struct buffer *buffer)
{
    buffer_put_u8(buffer, '\0');
    char *string = (char *)buffer->data;
    *buffer = (struct buffer){0};
    return string;
}
