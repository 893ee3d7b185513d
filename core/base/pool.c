#include "core/base/pool.h"

#include "core/base/slab.h"

#if defined(__SANITIZE_ADDRESS__) || defined(__clang_analyzer__)
#define USES_MALLOC true
#elif defined(__has_feature)
#define USES_MALLOC __has_feature(address_sanitizer)
#else
#define USES_MALLOC false
#endif

static struct slabs by_size[POOL_MAX_SIZE / SLAB_ALIGNMENT + 1];

void *
pool_alloc(size_t size)
{
    assert(size && size <= POOL_MAX_SIZE);
    if (USES_MALLOC) {
        return xmalloc(size);
    }
    size = ROUND_UP(size, SLAB_ALIGNMENT);
    return slabs_take(&by_size[size / SLAB_ALIGNMENT], size);
}

void *
pool_zalloc(size_t size)
{
    return memset(pool_alloc(size), 0, size);
}

void
pool_free(void *object)
{
    if (USES_MALLOC) {
        free(object);
    } else if (object) {
        slabs_return(object);
    }
}

size_t
pool_size(void)
{
    size_t size = 0;
    for (size_t i = 0; i < ARRAY_SIZE(by_size); i++) {
        size += by_size[i].n_objects * i * SLAB_ALIGNMENT;
    }
    return size;
}
