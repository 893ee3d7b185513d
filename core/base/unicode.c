#include "core/base/unicode.h"

size_t
unicode_decode(const char *text, uint32_t *character)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t *bytes = (const uint8_t *)text;
    *character = bytes[0];
    if (bytes[0] < 0x80) {
        return 1;
    }
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8) {
        return 0;
    }
    size_t size = 2 + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
    uint32_t code = bytes[0] & 0x7f >> size;
    for (size_t i = 1; i < size; i++) {
        if ((bytes[i] & 0xc0) != 0x80) {
            return 0;
        }
        code = code << 6 | (bytes[i] & 0x3f);
    }
    *character = code;
    bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < least[size] || code > 0x10ffff || is_surrogate ? 0 : size;
}

static bool
is_printable(uint32_t code)
{
    bool is_control = code < ' ' || (code >= 0x7f && code <= 0x9f);
    bool breaks_or_reorders = (code >= 0x2028 && code <= 0x202e) ||
                              (code >= 0x2066 && code <= 0x2069);
    return !is_control && !breaks_or_reorders;
}

static void
put(struct buffer *out, const char *text, bool only_printable)
{
    while (*text) {
        uint32_t code;
        size_t size = unicode_decode(text, &code);
        if (size && (!only_printable || is_printable(code))) {
            buffer_put(out, text, size);
            text += size;
        } else {
            buffer_printf(out, "\\x%02x", (uint8_t)*text++);
        }
    }
}

void
unicode_put_valid(struct buffer *out, const char *text)
{
    put(out, text, false);
}

void
unicode_put_printable(struct buffer *out, const char *text)
{
    put(out, text, true);
}
