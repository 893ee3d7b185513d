/* A growing array of any type, which owns its memory but not what its items
 * point to. All zeros is an empty vector. Growing may move the items. */
#pragma once

#include "core/base/util.h"

#define VECTOR(TYPE)                                                           \
    struct {                                                                   \
        TYPE *items; /* NOLINT(bugprone-macro-parentheses) */                  \
        size_t n;                                                              \
        size_t capacity;                                                       \
    }

#define VECTOR_PUSH(V, ...)                                                    \
    do {                                                                       \
        (V)->items = vector_make_room((V)->items, (V)->n, &(V)->capacity,      \
                                      sizeof(__typeof__(*(V)->items)));        \
        (V)->items[(V)->n] = (__VA_ARGS__);                                    \
        (V)->n++;                                                              \
    } while (0)

/* Declares 'ITEM' as a pointer to each item in turn. */
#define VECTOR_FOR_EACH(ITEM, V)                                               \
    for (__typeof__((V)->items + 0)(ITEM) = (V)->items;                        \
         (ITEM) && (ITEM) < (V)->items + (V)->n; (ITEM)++)

#define VECTOR_FREE(V)                                                         \
    do {                                                                       \
        free((V)->items);                                                      \
        memset((V), 0, sizeof *(V));                                           \
    } while (0)

static inline void *
vector_make_room(void *items, size_t n, size_t *capacity, size_t item_size)
{
    if (items && n < *capacity) {
        return items;
    }
    *capacity = n ? 2 * n : 4;
    return xrealloc(items, *capacity * item_size);
}
