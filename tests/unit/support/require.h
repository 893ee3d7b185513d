/* An assertion for inner loops. Criterion's own send the runner a message even
 * when they hold, which is slow. */
#pragma once

#include <criterion/criterion.h>
#include <stdlib.h>

#define REQUIRE(CONDITION, ...)                                                \
    do {                                                                       \
        if (!(CONDITION)) {                                                    \
            cr_assert_fail(__VA_ARGS__);                                       \
            abort();                                                           \
        }                                                                      \
    } while (0)
