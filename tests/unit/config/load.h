/* Configurations from text in which ' stands for ", as if from the file
 * "etc/test.json". */
#pragma once

#include <criterion/criterion.h>

#include "config/config.h"

/* The caller frees the result. */
char *double_quotes(const char *text);

struct config *must_load(const char *text);

/* The reason must hold 'place', and after that 'cause'. */
void must_fail(const char *text, const char *place, const char *cause);
void expect_reason(struct error *, const char *place, const char *cause);
