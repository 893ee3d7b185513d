/* Seeded pseudo-random numbers, so that a failing test can be run again. */
#pragma once

#include "core/base/util.h"

/* Any 'state' is a good seed. */
struct random {
    uint64_t state;
};

uint64_t random_next(struct random *);

/* From 0 to n - 1. */
uint32_t random_below(struct random *, uint32_t n);

/* True once in 'n' times. */
bool random_one_in(struct random *, uint32_t n);
