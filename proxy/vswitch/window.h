/* How much one virtual switch may have on its way to the device. This is also
 * all that it can put in front of another tenant's request, so on a shared
 * device the window follows the device's speed, and stays at what that works
 * off in a few milliseconds. */
#pragma once

#include "core/base/util.h"

struct window {
    size_t used; /* In bytes, as is the limit. */
    size_t limit;
    int64_t round_trip; /* The quickest answer so far, in ms. */
    int64_t narrowed;   /* When it last was. */
    bool full;          /* Until it is half empty again. */
};

void window_init(struct window *);
void window_take(struct window *, size_t bytes);

/* The device has answered for 'bytes' that were sent at the time 'sent'. */
void window_return(struct window *, size_t bytes, int64_t sent, bool shared);

static inline bool
window_is_open(const struct window *window)
{
    return !window->full;
}
