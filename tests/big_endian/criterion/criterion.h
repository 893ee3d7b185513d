/* As much of Criterion as the unit tests use, for a target that lacks it. Every
 * failure ends its test. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* A test, or without a 'run' what surrounds those of its suite. */
struct test {
    const char *suite;
    const char *name;
    void (*run)(void);
    void (*init)(void);
    void (*fini)(void);
    struct test *next;
};

void test_register(struct test *);
_Noreturn void test_fail(const char *file, int line, const char *condition);
_Noreturn void test_skip(void);

#define REGISTER(ID, ...)                                                      \
    static __attribute__((constructor)) void register_##ID(void)               \
    {                                                                          \
        static struct test test = {__VA_ARGS__};                               \
        test_register(&test);                                                  \
    }

#define TestSuite(SUITE, ...) REGISTER(SUITE, .suite = #SUITE, __VA_ARGS__)
#define Test(SUITE, NAME, ...)                                                 \
    static void SUITE##_##NAME(void);                                          \
    REGISTER(SUITE##_##NAME, .suite = #SUITE, .name = #NAME,                   \
             .run = SUITE##_##NAME, __VA_ARGS__)                               \
    static void SUITE##_##NAME(void)

#define cr_assert(CONDITION, ...)                                              \
    ((CONDITION) ? (void)0 : test_fail(__FILE__, __LINE__, #CONDITION))
#define cr_assert_fail(...) test_fail(__FILE__, __LINE__, #__VA_ARGS__)
#define cr_assert_not(A, ...) cr_assert(!(A))
#define cr_assert_null(A, ...) cr_assert(!(A))
#define cr_assert_not_null(A, ...) cr_assert(A)
#define cr_assert_eq(A, B, ...) cr_assert((A) == (B))
#define cr_assert_neq(A, B, ...) cr_assert((A) != (B))
#define cr_assert_gt(A, B, ...) cr_assert((A) > (B))
#define cr_assert_geq(A, B, ...) cr_assert((A) >= (B))
#define cr_assert_lt(A, B, ...) cr_assert((A) < (B))
#define cr_assert_leq(A, B, ...) cr_assert((A) <= (B))
#define cr_assert_str_eq(A, B, ...) cr_assert(!strcmp(A, B))
#define cr_assert_arr_eq(A, B, SIZE, ...) cr_assert(!memcmp(A, B, SIZE))
#define cr_skip_test(...) test_skip()

#define cr_expect cr_assert
#define cr_expect_not cr_assert_not
#define cr_expect_null cr_assert_null
#define cr_expect_not_null cr_assert_not_null
#define cr_expect_eq cr_assert_eq
#define cr_expect_neq cr_assert_neq
#define cr_expect_gt cr_assert_gt
#define cr_expect_lt cr_assert_lt
#define cr_expect_str_eq cr_assert_str_eq
#define cr_expect_arr_eq cr_assert_arr_eq
