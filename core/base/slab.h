/* What lies behind pool.h: large blocks, each cut into objects of one size. */
#pragma once

#include "core/base/list.h"

#define SLAB_ALIGNMENT 8

/* All zeros has none. A slab goes back to the system when its last object does,
 * unless objects are being taken from it. */
struct slabs {
    struct slab *current;
    struct list with_room; /* The others that have any. */
    size_t n;
    size_t n_objects;
};

/* 'size' is a multiple of SLAB_ALIGNMENT, and the same on each call. */
void *slabs_take(struct slabs *, size_t size) NEVER_NULL;
void slabs_return(void *object);
