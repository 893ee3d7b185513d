/* Compiler helpers and allocation. Running out of memory aborts: what peers can
 * make us allocate is bounded elsewhere, and forwarding outlives the proxy. */
#pragma once

#include <assert.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define MUST_USE __attribute__((warn_unused_result))
#define PRINTF_FORMAT(FORMAT, FIRST)                                           \
    __attribute__((format(printf, FORMAT, FIRST)))
#define ALWAYS_INLINE __attribute__((always_inline))
#define COLD __attribute__((cold))
#define NEVER_NULL __attribute__((returns_nonnull))

/* Before a loop over a constant table, so that the table folds away. */
#define UNROLLED _Pragma("GCC unroll 64")

#define ARRAY_SIZE(ARRAY) (sizeof(ARRAY) / sizeof((ARRAY)[0]))
#define BIT(N) (UINT64_C(1) << (N))
#define ROUND_UP(X, STEP) (((X) + (STEP)-1) / (STEP) * (STEP))
#ifndef MIN
#define MIN(A, B) ((A) < (B) ? (A) : (B))
#define MAX(A, B) ((A) > (B) ? (A) : (B))
#endif

/* The 'TYPE' whose 'MEMBER' is at 'POINTER'. */
#define CONTAINER_OF(POINTER, TYPE, MEMBER)                                    \
    ((TYPE *)(void *)((char *)(POINTER)-offsetof(TYPE, MEMBER)))

/* The lowest 'n' bits, for 'n' from 0 to 64. */
static inline uint64_t
low_bits(unsigned n)
{
    return n >= 64 ? UINT64_MAX : BIT(n) - 1;
}

_Noreturn void out_of_memory(void);
void *xmalloc(size_t size) NEVER_NULL;
void *xzalloc(size_t size) NEVER_NULL;
void *xcalloc(size_t count, size_t size) NEVER_NULL;
void *xrealloc(void *, size_t size) NEVER_NULL;
void *xmemdup(const void *, size_t size) NEVER_NULL;
char *xstrdup(const char *) NEVER_NULL;
char *xasprintf(const char *format, ...) PRINTF_FORMAT(1, 2) NEVER_NULL;

/* Unpredictable to peers. */
uint64_t random_u64(void);
