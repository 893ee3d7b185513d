#include "core/base/digest.h"

#include <xxhash.h>

struct digest
digest_take(struct buffer *buffer)
{
    XXH128_hash_t hash = XXH3_128bits(buffer_string(buffer), buffer->size);
    struct digest digest;
    store_be(digest.bytes, sizeof hash.high64, hash.high64);
    store_be(digest.bytes + sizeof hash.high64, sizeof hash.low64, hash.low64);
    buffer_free(buffer);
    return digest;
}
