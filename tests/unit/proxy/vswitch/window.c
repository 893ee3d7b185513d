#include <criterion/criterion.h>

#include "core/base/timer.h"
#include "proxy/vswitch/window.h"

#define MESSAGE 128

/* Keeps the window full, and returns how many messages it comes to hold. */
static size_t
settle(struct window *window, int64_t round_trip, size_t per_ms, bool shared)
{
    window_take(window, 1);
    time_warp(round_trip);
    window_return(window, 1, time_now() - round_trip, shared);

    size_t n = 0;
    for (int i = 0; i < 40; i++) {
        int64_t sent = time_now();
        for (n = 0; window_is_open(window); n++) {
            window_take(window, MESSAGE);
        }
        time_warp(round_trip + (int64_t)(n / per_ms));
        for (size_t j = 0; j < n; j++) {
            window_return(window, MESSAGE, sent, shared);
        }
        cr_assert(window_is_open(window));
    }
    return n;
}

Test(window, follows_the_speed_of_a_shared_device)
{
    struct window window;
    window_init(&window);
    cr_assert_leq(settle(&window, 0, 10, true), 64);
    cr_assert_eq(settle(&window, 0, 1000, true), 2048);
}

Test(window, stays_wide_for_a_distant_device_and_for_a_lone_tenant)
{
    struct window window;
    window_init(&window);
    cr_assert_eq(settle(&window, 50, 100, true), 2048);
    window_init(&window);
    cr_assert_eq(settle(&window, 0, 10, false), 2048);
}
