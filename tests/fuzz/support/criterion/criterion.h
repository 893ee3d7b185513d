/* Lets the model datapath of the unit tests fail outside Criterion. */
#pragma once

#include "core/base/util.h"

_Noreturn void fuzz_fail(const char *file, int line, const char *format, ...)
    PRINTF_FORMAT(3, 4);

#define cr_assert_fail(...) fuzz_fail(__FILE__, __LINE__, __VA_ARGS__)
