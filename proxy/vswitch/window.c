#include "proxy/vswitch/window.h"

#include "core/base/timer.h"

#define MAX_LIMIT ((size_t)256 << 10)

/* Any less would waste a device whose barriers are slow. */
#define MIN_LIMIT ((size_t)4 << 10)

/* In ms: how long a full window may take to clear, beyond two round trips. */
#define ALLOWED_DELAY 4

void
window_init(struct window *window)
{
    *window = (struct window){
        .limit = MAX_LIMIT,
        .round_trip = INT32_MAX,
        .full_since = -1,
    };
}

void
window_take(struct window *window, size_t bytes)
{
    window->used += bytes;
    if (window->used >= window->limit && window_is_open(window)) {
        window->full_since = time_now();
    }
}

static void
adapt(struct window *window, int64_t delay)
{
    int64_t allowed = 2 * window->round_trip + ALLOWED_DELAY;
    size_t limit = delay > allowed ? window->limit * allowed / delay
                                   : window->limit + window->limit / 4;
    window->limit = MIN(MAX(limit, MIN_LIMIT), MAX_LIMIT);
}

void
window_return(struct window *window, size_t bytes, int64_t sent, bool shared)
{
    int64_t now = time_now();
    window->used -= bytes;
    window->round_trip = MIN(window->round_trip, now - sent);
    if (!window_is_open(window) && window->used < window->limit / 2) {
        if (shared) {
            adapt(window, now - window->full_since);
        }
        window->full_since = window->used < window->limit ? -1 : now;
    }
}
