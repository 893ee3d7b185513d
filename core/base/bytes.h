/* Big-endian integers of 1 to 8 bytes, at any alignment. */
#pragma once

#include <endian.h>

#include "core/base/util.h"

static inline uint64_t
load_be(const void *bytes, size_t size)
{
    uint64_t value = 0;
    memcpy((uint8_t *)&value + sizeof value - size, bytes, size);
    return be64toh(value);
}

static inline void
store_be(void *bytes, size_t size, uint64_t value)
{
    value = htobe64(value);
    memcpy(bytes, (uint8_t *)&value + sizeof value - size, size);
}
