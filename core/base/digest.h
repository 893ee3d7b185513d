/* Digests, to tell whether something of ours has changed. They are the same in
 * every process, so they can be stored, and are no defence against forgery. */
#pragma once

#include "core/base/buffer.h"

struct digest {
    uint8_t bytes[16];
};

/* Frees the buffer. */
struct digest digest_take(struct buffer *);

static inline bool
digest_equal(const struct digest *a, const struct digest *b)
{
    return !memcmp(a, b, sizeof *a);
}
