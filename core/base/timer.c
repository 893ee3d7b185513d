#include "core/base/timer.h"

#include <uv.h>

#include "core/base/vector.h"

/* Lets I/O in while a great many timers fall due together. */
#define MAX_FIRED_PER_TURN 1024

/* The order is kept here, so that sifting reads no timer. */
struct slot {
    int64_t deadline;
    uint64_t serial; /* Orders timers with the same deadline. */
    struct timer *timer;
};

static VECTOR(struct slot) heap;
static uint64_t next_serial;
static int64_t warped;

/* libuv 1.44 runs a timer that is restarted with no delay again before it
 * polls, so what is already due waits on an idle handle. */
static uv_timer_t later;
static uv_idle_t next_turn;
static bool handles_open;

int64_t
time_now(void)
{
    return (int64_t)uv_now(uv_default_loop()) + warped;
}

static struct slot *
at(size_t position)
{
    return &heap.items[position - 1];
}

static void
place(struct slot slot, size_t position)
{
    heap.items[position - 1] = slot;
    slot.timer->position = position;
}

static bool
is_before(const struct slot *a, const struct slot *b)
{
    return a->deadline != b->deadline ? a->deadline < b->deadline
                                      : a->serial < b->serial;
}

/* Moves 'slot' from the hole at 'position' to where it belongs. */
static void
sift(struct slot slot, size_t position)
{
    while (position > 1 && is_before(&slot, at(position / 2))) {
        place(*at(position / 2), position);
        position /= 2;
    }
    for (size_t child; (child = 2 * position) <= heap.n; position = child) {
        if (child < heap.n && is_before(at(child + 1), at(child))) {
            child++;
        }
        if (!is_before(at(child), &slot)) {
            break;
        }
        place(*at(child), position);
    }
    place(slot, position);
}

static void
fire_first(void)
{
    struct timer *timer = at(1)->timer;
    timer_stop(timer);
    timer->fire(timer);
}

static void arm(void);

static void
fire_due(void)
{
    /* One that is started from here on waits, or it could starve the loop. */
    struct slot newest = {.deadline = time_now(), .serial = next_serial};
    size_t budget = MAX_FIRED_PER_TURN;
    while (budget-- && heap.n && is_before(at(1), &newest)) {
        fire_first();
    }
    arm();
}

static void
on_later(uv_timer_t *handle)
{
    fire_due();
}

static void
on_next_turn(uv_idle_t *handle)
{
    fire_due();
}

static void
arm(void)
{
    if (!handles_open) {
        if (!heap.n) {
            return;
        }
        uv_timer_init(uv_default_loop(), &later);
        uv_idle_init(uv_default_loop(), &next_turn);
        handles_open = true;
    }
    uv_timer_stop(&later);
    uv_idle_stop(&next_turn);
    if (heap.n && at(1)->deadline > time_now()) {
        uv_timer_start(&later, on_later, at(1)->deadline - time_now(), 0);
    } else if (heap.n) {
        uv_idle_start(&next_turn, on_next_turn);
    }
}

void
timer_start(struct timer *timer, int64_t delay, void (*fire)(struct timer *))
{
    struct slot slot = {time_now() + delay, next_serial++, timer};
    timer->fire = fire;
    if (!timer->position) {
        VECTOR_PUSH(&heap, slot);
        timer->position = heap.n;
    }
    sift(slot, timer->position);
    if (timer->position == 1) {
        arm();
    }
}

void
timer_stop(struct timer *timer)
{
    if (timer->position) {
        struct slot last = heap.items[--heap.n];
        if (last.timer != timer) {
            sift(last, timer->position);
        }
        timer->position = 0;
        if (!heap.n) {
            arm();
        }
    }
}

int64_t
timer_deadline(const struct timer *timer)
{
    return at(timer->position)->deadline;
}

void
time_warp(int64_t ms)
{
    int64_t end = time_now() + ms;
    while (heap.n && at(1)->deadline <= end) {
        warped += MAX(at(1)->deadline - time_now(), 0);
        fire_first();
    }
    warped += end - time_now();
    arm();
}

void
timers_close(void)
{
    assert(!heap.n);
    VECTOR_FREE(&heap);
    if (handles_open) {
        uv_close((uv_handle_t *)&later, NULL);
        uv_close((uv_handle_t *)&next_turn, NULL);
        handles_open = false;
    }
}
