/* Hashing for tables in memory. The seed differs in each process, so that a
 * peer cannot choose keys that collide. */
#pragma once

#include "core/base/util.h"

/* To hash several things, pass each result as the next 'basis'. */
uint32_t hash_bytes(const void *data, size_t size, uint64_t basis);

static inline uint32_t
hash_u64(uint64_t value, uint64_t basis)
{
    return hash_bytes(&value, sizeof value, basis);
}
