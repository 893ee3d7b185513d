#include "config/encoding.h"

#include "core/base/cursor.h"

#define BYTE_ORDER_MARK 0xfeff
#define UTF8_BYTE_ORDER_MARK "\xef\xbb\xbf"
#define HIGH_SURROGATE 0xd800
#define LOW_SURROGATE 0xdc00
#define SURROGATE_BITS 10
#define FIRST_PAIRED 0x10000
#define LAST_CHARACTER 0x10ffff
#define NEVER_IN_UTF8 0xff

struct encoding {
    size_t unit_size;
    bool little_endian;
};

static uint32_t
next_unit(struct cursor *cursor, struct encoding encoding)
{
    uint32_t unit = cursor_be(cursor, encoding.unit_size);
    if (encoding.little_endian) {
        unit = __builtin_bswap32(unit) >> (32 - 8 * encoding.unit_size);
    }
    return cursor->overrun ? UINT32_MAX : unit;
}

/* A JSON text starts with an ASCII character, so it shows its encoding even
 * without a mark. */
static struct encoding
detect(struct cursor text)
{
    static const struct encoding wide[] = {
        {4, true},
        {4, false},
        {2, true},
        {2, false},
    };
    for (size_t i = 0; i < ARRAY_SIZE(wide); i++) {
        struct cursor copy = text;
        uint32_t first = next_unit(&copy, wide[i]);
        if (first == BYTE_ORDER_MARK || (first && first < 0x80)) {
            return wide[i];
        }
    }
    return (struct encoding){.unit_size = 1};
}

static bool
is_surrogate(uint32_t unit, uint32_t kind)
{
    return unit >> SURROGATE_BITS == kind >> SURROGATE_BITS;
}

static uint32_t
next_character(struct cursor *cursor, struct encoding encoding)
{
    uint32_t unit = next_unit(cursor, encoding);
    if (is_surrogate(unit, HIGH_SURROGATE)) {
        struct cursor ahead = *cursor;
        uint32_t low = next_unit(&ahead, encoding);
        if (is_surrogate(low, LOW_SURROGATE)) {
            *cursor = ahead;
            return FIRST_PAIRED + ((unit - HIGH_SURROGATE) << SURROGATE_BITS) +
                   (low - LOW_SURROGATE);
        }
    }
    return unit;
}

static void
put_utf8(struct buffer *out, uint32_t c)
{
    if (c < 0x80) {
        buffer_put_u8(out, c);
    } else if (c > LAST_CHARACTER || is_surrogate(c, HIGH_SURROGATE) ||
               is_surrogate(c, LOW_SURROGATE)) {
        buffer_put_u8(out, NEVER_IN_UTF8);
    } else {
        int n_more = 1 + (c >= 0x800) + (c >= FIRST_PAIRED);
        buffer_put_u8(out, (0xff80 >> n_more) | c >> 6 * n_more);
        while (n_more--) {
            buffer_put_u8(out, 0x80 | (c >> 6 * n_more & 0x3f));
        }
    }
}

static void
put_lines(struct cursor text, struct buffer *out)
{
    const size_t mark_size = strlen(UTF8_BYTE_ORDER_MARK);
    while (text.left >= mark_size &&
           !memcmp(text.data, UTF8_BYTE_ORDER_MARK, mark_size)) {
        cursor_skip(&text, mark_size);
    }
    for (uint8_t previous = 0; text.left;) {
        uint8_t byte = cursor_u8(&text);
        if (byte != '\n' || previous != '\r') {
            buffer_put_u8(out, byte == '\r' ? '\n' : byte);
        }
        previous = byte;
    }
}

void
encoding_normalize(const void *data, size_t size, struct buffer *out)
{
    struct cursor text = cursor_over(data, size);
    struct encoding encoding = detect(text);
    struct buffer utf8 = {0};
    if (encoding.unit_size > 1) {
        buffer_reserve(&utf8, size + size / 2 + 2);
        while (text.left) {
            put_utf8(&utf8, next_character(&text, encoding));
        }
        text = cursor_over(utf8.data, utf8.size);
    }
    put_lines(text, out);
    if (utf8.data) {
        explicit_bzero(utf8.data, utf8.size); /* It may hold passwords. */
    }
    buffer_free(&utf8);
}
