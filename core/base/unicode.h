/* Making text from peers harmless. Both functions append to 'out', and write
 * each byte that they replace as \xNN. */
#pragma once

#include "core/base/buffer.h"

/* Replaces what is not UTF-8. */
void unicode_put_valid(struct buffer *out, const char *text);

/* Also replaces what could drive a terminal, end a line or reorder one. */
void unicode_put_printable(struct buffer *out, const char *text);

/* Reads one character and returns its size in bytes, or 0 if it is not valid.
 * A null byte must follow the text. */
size_t unicode_decode(const char *text, uint32_t *character);
