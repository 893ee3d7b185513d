/* What each fuzz target defines, and what they share. A target fails with
 * REQUIRE(). docs/security.md says how to run them. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/cursor.h"
#include "core/base/error.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

/* Defined by the target. It leaves nothing behind for the next input. */
void fuzz_one(struct cursor);

/* Optional: calls fuzz_seed() for each input that it can make by itself.
 * tools/fuzz adds those that come from files. */
void fuzz_make_seeds(void);

/* Optional: changes an input in a way that suits its structure, or returns
 * false to have its bytes changed blindly. */
bool fuzz_mutate(struct buffer *, struct random *);

/* Empties the buffer. */
void fuzz_seed(struct buffer *);

/* A blind change, which keeps to 'max_size'. */
void fuzz_mutate_bytes(struct buffer *, size_t max_size);

/* Frees the error, which must have a reason. Returns whether there was one. */
bool fuzz_refused(struct error *);

/* The same, but the reason must also be fit for a terminal. */
bool fuzz_refused_printably(struct error *);

#define REQUIRE_SUCCESS(CALL)                                                  \
    do {                                                                       \
        struct error *error_ = (CALL);                                         \
        REQUIRE(!error_, "%s: %s", #CALL, error_->reason);                     \
    } while (0)

static inline bool
fuzz_same_bytes(const struct buffer *a, const struct buffer *b)
{
    return a->size == b->size &&
           (!a->size || !memcmp(a->data, b->data, a->size));
}

/* libFuzzer's interface. Without libFuzzer, replay.c stands in for it. */
int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *, size_t size);
size_t LLVMFuzzerMutate(uint8_t *, size_t size, size_t max_size);
size_t LLVMFuzzerCustomMutator(uint8_t *, size_t size, size_t max_size,
                               unsigned seed);
