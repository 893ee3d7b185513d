/* Cutting a stream into messages, as in RFC 6242.
 *
 * libnetconf2 would do it, but it takes a message of any size, and allocates
 * whatever a chunk's header says. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/error.h"

#define MAX_MESSAGE_SIZE ((size_t)4 << 20)

/* The codes of its errors. The stream cannot go on after either. */
enum {
    FRAMING_BROKEN,
    FRAMING_TOO_BIG,
};

/* All zeros is a stream at its start. */
struct framing {
    bool chunked;        /* Set it between messages. */
    struct buffer input; /* Append what arrives. */

    size_t used;    /* Of 'input'. */
    size_t missing; /* Of the present chunk. */
    struct buffer message;
};

void framing_free(struct framing *);

/* If a whole message has arrived, sets '*found', and replaces '*message'. */
struct error *framing_next(struct framing *, struct buffer *message,
                           bool *found) MUST_USE;

/* Appends a message, which is not empty. */
void framing_put(bool chunked, const char *message, struct buffer *out);
