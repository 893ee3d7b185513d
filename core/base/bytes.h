/* Big-endian integers of 1 to 8 bytes, at any alignment. They move in pieces of
 * 8, 4, 2 and 1, which takes no call even if the size is not a constant. */
#pragma once

#include <endian.h>

#include "core/base/util.h"

static inline ALWAYS_INLINE uint64_t
load_be(const void *bytes, size_t size)
{
    const uint8_t *at = bytes;
    uint64_t value = 0;
    if (size == 8) {
        memcpy(&value, at, 8);
        return be64toh(value);
    }
    if (size & 4) {
        uint32_t piece;
        memcpy(&piece, at, 4);
        value = be32toh(piece);
    }
    if (size & 2) {
        uint16_t piece;
        memcpy(&piece, at + (size & 4), 2);
        value = value << 16 | be16toh(piece);
    }
    return size & 1 ? value << 8 | at[size - 1] : value;
}

static inline ALWAYS_INLINE void
store_be(void *bytes, size_t size, uint64_t value)
{
    uint8_t *at = bytes;
    if (size == 8) {
        memcpy(at, &(uint64_t){htobe64(value)}, 8);
    }
    if (size & 1) {
        at[size - 1] = value;
        value >>= 8;
    }
    if (size & 2) {
        memcpy(at + (size & 4), &(uint16_t){htobe16(value)}, 2);
        value >>= 16;
    }
    if (size & 4) {
        memcpy(at, &(uint32_t){htobe32(value)}, 4);
    }
}
