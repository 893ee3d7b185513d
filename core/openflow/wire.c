#include "core/openflow/wire.h"

#define MS_PER_SECOND 1000
#define NS_PER_MS 1000000

struct error *
wire_check_length(const struct cursor *in, const char *what)
{
    return in->overrun
               ? error_new(E_REQUEST_BAD_LEN, "%s has a bad length", what)
               : NULL;
}

int64_t
wire_get_age(struct cursor *in)
{
    uint32_t seconds = cursor_u32(in);
    uint32_t nanoseconds = cursor_u32(in);
    if (seconds == UINT32_MAX && nanoseconds == UINT32_MAX) {
        return -1;
    }
    return (int64_t)seconds * MS_PER_SECOND + nanoseconds / NS_PER_MS;
}

void
wire_put_age(struct buffer *out, int64_t age)
{
    if (age < 0) {
        buffer_put_u64(out, UINT64_MAX);
    } else {
        buffer_put_u32(out, MIN(age / MS_PER_SECOND, UINT32_MAX));
        buffer_put_u32(out, age % MS_PER_SECOND * NS_PER_MS);
    }
}

struct of_count
wire_get_count(struct cursor *in)
{
    uint64_t packets = cursor_u64(in);
    return (struct of_count){.packets = packets, .bytes = cursor_u64(in)};
}

void
wire_put_count(struct buffer *out, struct of_count count)
{
    buffer_put_u64(out, count.packets);
    buffer_put_u64(out, count.bytes);
}

void
wire_get_string(struct cursor *in, char *string, size_t size)
{
    cursor_copy(in, string, size);
    size_t length = strnlen(string, size - 1);
    memset(string + length, 0, size - length);
}

void
wire_put_string(struct buffer *out, const char *string, size_t size)
{
    size_t length = strnlen(string, size - 1);
    buffer_put(out, string, length);
    buffer_put_zeros(out, size - length);
}
