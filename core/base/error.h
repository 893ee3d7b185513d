/* The one error convention: a function that can fail returns NULL, or an error
 * that the caller then owns. An error has a reason in words for the operator
 * and, if a controller is to be told, a code from core/flow/refusal.h. */
#pragma once

#include "core/base/util.h"

struct error {
    int code; /* 0 if there is only the reason. */
    char *reason;
};

struct error *error_new(int code, const char *format, ...)
    PRINTF_FORMAT(2, 3) NEVER_NULL MUST_USE COLD;
struct error *error_clone(const struct error *) NEVER_NULL MUST_USE;
void error_free(struct error *);

/* Puts "PLACE: " before the reason, and returns the error. Accepts NULL. */
struct error *error_prefix(struct error *, const char *place_format, ...)
    PRINTF_FORMAT(2, 3) MUST_USE;

/* For work that goes on after a failure: returns 'first' and frees 'second',
 * unless the first is NULL. */
struct error *error_first(struct error *first, struct error *second) MUST_USE;

/* Returns from the calling function if 'CALL' fails. */
#define RETURN_IF_ERROR(CALL)                                                  \
    do {                                                                       \
        struct error *error_ = (CALL);                                         \
        if (error_) {                                                          \
            return error_;                                                     \
        }                                                                      \
    } while (0)
