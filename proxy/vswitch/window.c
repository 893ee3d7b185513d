#include "proxy/vswitch/window.h"

#include "core/base/timer.h"

#define MAX_LIMIT ((size_t)256 << 10)

/* Any less would waste a device whose barriers are slow. */
#define MIN_LIMIT ((size_t)4 << 10)

/* In ms: how long an answer may take, beyond two round trips. */
#define ALLOWED_DELAY 4

void
window_init(struct window *window)
{
    *window = (struct window){.limit = MAX_LIMIT, .round_trip = INT32_MAX};
}

void
window_take(struct window *window, size_t bytes)
{
    window->used += bytes;
    window->full |= window->used >= window->limit;
}

void
window_return(struct window *window, size_t bytes, int64_t sent, bool shared)
{
    int64_t now = time_now();
    window->round_trip = MIN(window->round_trip, now - sent);
    int64_t allowed = 2 * window->round_trip + ALLOWED_DELAY;
    bool late = shared && now - sent > allowed;

    /* What was sent before the last narrowing says nothing new. */
    if (late && sent >= window->narrowed && window->used > MIN_LIMIT) {
        size_t fits = MIN(window->used, window->limit) * allowed / (now - sent);
        window->limit = MAX(fits, MIN_LIMIT);
        window->narrowed = now;
    }

    window->used -= bytes;
    if (window->used >= window->limit) {
        window->full = true;
    } else if (window->full && window->used < window->limit / 2) {
        window->full = false;
        if (!late) {
            window->limit = MIN(window->limit + window->limit / 4, MAX_LIMIT);
        }
    }
}
