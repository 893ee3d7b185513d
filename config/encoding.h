/* The encodings and line ends of text files. */
#pragma once

#include "core/base/buffer.h"

/* Appends the text as UTF-8, without a byte-order mark and with each line end
 * as "\n". What is neither UTF-16 nor UTF-32 keeps its bytes, valid or not, and
 * a broken character of those two becomes a byte that is not valid UTF-8. */
void encoding_normalize(const void *data, size_t size, struct buffer *out);
