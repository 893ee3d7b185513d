/* Time, and timers on libuv's default loop.
 *
 * A timer lives inside its owner, costs 16 bytes, and may be freed as soon as
 * it is stopped, which a libuv handle may not. All zeros is a stopped timer. */
#pragma once

#include "core/base/util.h"

#define MS_PER_SECOND INT64_C(1000)

/* Milliseconds on a monotonic clock, as of the start of this loop turn. */
int64_t time_now(void);

struct timer {
    void (*fire)(struct timer *);
    size_t position; /* In the heap, from 1; 0 while stopped. */
};

/* Calls 'fire' once, from the loop, 'delay' ms from now. With no delay that is
 * in the next loop turn. Replaces any earlier setting. */
void timer_start(struct timer *, int64_t delay, void (*fire)(struct timer *));
void timer_stop(struct timer *);

static inline bool
timer_is_running(const struct timer *timer)
{
    return timer->position != 0;
}

/* For a timer that is running. */
int64_t timer_deadline(const struct timer *);

/* Moves the clock forward and fires what falls due, in order. */
void time_warp(int64_t ms);

/* Closes the libuv handles behind the timers, which must all be stopped. */
void timers_close(void);
