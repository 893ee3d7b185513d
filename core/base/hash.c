#include "core/base/hash.h"

#ifndef __clang_analyzer__
#define XXH_INLINE_ALL
#endif
#include <xxhash.h>

uint32_t
hash_bytes(const void *data, size_t size, uint64_t basis)
{
    static uint64_t seed;
    if (!seed) {
        seed = random_u64() | 1;
    }
    return (uint32_t)XXH3_64bits_withSeed(data, size, seed + basis);
}
