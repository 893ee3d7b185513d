#include <criterion/criterion.h>
#include <criterion/redirect.h>
#include <uv.h>

#include "core/base/log.h"
#include "core/base/timer.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

#define NEVER INT64_MAX

struct alarm {
    struct timer timer;
    int64_t due;
};

static void
ring(struct timer *timer)
{
    struct alarm *alarm = CONTAINER_OF(timer, struct alarm, timer);
    REQUIRE(alarm->due == time_now(), "an alarm rang at the wrong time");
    alarm->due = NEVER;
}

Test(timer, each_fires_once_and_on_time)
{
    struct alarm alarms[200] = {0};
    struct random random = {2};
    for (size_t i = 0; i < ARRAY_SIZE(alarms); i++) {
        alarms[i].due = NEVER;
    }

    for (int step = 0; step < 20000; step++) {
        struct alarm *alarm =
            &alarms[random_below(&random, ARRAY_SIZE(alarms))];
        int64_t delay = random_below(&random, 1000);
        if (random_one_in(&random, 4)) {
            timer_stop(&alarm->timer);
            alarm->due = NEVER;
        } else {
            timer_start(&alarm->timer, delay, ring);
            alarm->due = time_now() + delay;
        }
        time_warp(random_below(&random, 8));
        for (size_t i = 0; i < ARRAY_SIZE(alarms); i++) {
            REQUIRE(alarms[i].due > time_now(), "an alarm did not ring");
        }
    }
    time_warp(1000);
    timers_close();
}

static int n_spins;

static void
spin(struct timer *timer)
{
    n_spins++;
    timer_start(timer, 0, spin);
}

Test(timer, one_that_restarts_itself_lets_the_loop_turn)
{
    struct timer timer = {0};
    struct timer idle[50] = {0};
    for (size_t i = 0; i < ARRAY_SIZE(idle); i++) {
        timer_start(&idle[i], INT32_MAX, spin);
    }
    timer_start(&timer, 0, spin);
    for (int turn = 1; turn <= 3; turn++) {
        uv_run(uv_default_loop(), UV_RUN_NOWAIT);
        cr_assert_eq(n_spins, turn);
    }
    timer_stop(&timer);
    for (size_t i = 0; i < ARRAY_SIZE(idle); i++) {
        timer_stop(&idle[i]);
    }
    cr_assert_eq(uv_run(uv_default_loop(), UV_RUN_DEFAULT), 0);
}

static int
take_all(struct rate *rate)
{
    int n = 0;
    while (rate_take(rate)) {
        n++;
    }
    return n;
}

Test(rate, gives_a_burst_and_then_its_rate)
{
    struct rate rate = {.per_second = 40, .burst = 5};
    cr_assert_eq(take_all(&rate), 5);
    cr_assert_eq(rate_delay(&rate), 25);
    time_warp(60);
    cr_assert_eq(take_all(&rate), 2);
    cr_assert_eq(rate_delay(&rate), 15);
    time_warp(INT32_MAX);
    cr_assert_eq(take_all(&rate), 5);
}

Test(rate, a_large_take_is_paid_off_later)
{
    struct rate rate = {.per_second = 1000, .burst = 1};
    cr_assert(rate_take_many(&rate, 1500));
    cr_assert_eq(rate_delay(&rate), 1500);
}

Test(log, a_peer_cannot_forge_or_flood_lines, .init = cr_redirect_stderr)
{
    struct log_limit limit = {0};
    for (int i = 0; i < 60; i++) {
        log_limited(&limit, LOG_INFO, "%s", "a\nb");
    }
    time_warp(MS_PER_SECOND);
    log_limited(&limit, LOG_INFO, "again");
    fclose(stderr);

    char line[128];
    int n_lines = 0;
    while (fgets(line, sizeof line, cr_get_redirected_stderr())) {
        cr_assert_str_eq(strchr(line, ' '),
                         ++n_lines <= 50
                             ? " info: a\\x0ab\n"
                             : " info: again (and 10 more like it)\n");
    }
    cr_assert_eq(n_lines, 51);
}
