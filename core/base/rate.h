/* A token bucket. It starts full. */
#pragma once

#include "core/base/util.h"

struct rate {
    uint32_t per_second; /* 0 for no limit. */
    uint32_t burst;
    int64_t spent;   /* In thousandths of a token. */
    int64_t updated; /* When 'spent' was last brought up to date. */
};

/* Takes a token, if there is one. */
bool rate_take(struct rate *);

/* Takes 'n' tokens if there is one, and leaves the bucket in debt. */
bool rate_take_many(struct rate *, uint32_t n);

/* The milliseconds until there is a token; 0 if there is one now. */
int64_t rate_delay(struct rate *);
