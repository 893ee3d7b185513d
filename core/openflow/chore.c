#include "core/openflow/chore.h"

#include <uv.h>

/* On the heap, since the next may be needed before this one has closed. */
struct scheduler {
    uv_prepare_t before_poll;
    uv_idle_t stay_awake; /* Active while chores are left for the next turn. */
    struct list queues[N_CHORE_PHASES];
    size_t n_chores;
    int n_handles;
};

static struct scheduler *current;

static void
run_queue(struct list *queue)
{
    /* Whatever is scheduled from now on lands behind the marker. */
    struct list marker;
    list_push_back(queue, &marker);
    for (struct list *node; (node = list_pop_front(queue)) != &marker;) {
        struct chore *chore = CONTAINER_OF(node, struct chore, node);
        chore->run(chore);
    }
}

static void
on_idle(uv_idle_t *handle)
{
}

static void
on_before_poll(uv_prepare_t *handle)
{
    struct scheduler *scheduler = handle->data;
    for (int phase = 0; phase < N_CHORE_PHASES; phase++) {
        run_queue(&scheduler->queues[phase]);
    }

    bool more = false;
    for (int phase = 0; phase < N_CHORE_PHASES; phase++) {
        more |= !list_is_empty(&scheduler->queues[phase]);
    }
    if (more) {
        uv_idle_start(&scheduler->stay_awake, on_idle);
    } else {
        uv_idle_stop(&scheduler->stay_awake);
    }
}

static struct scheduler *
scheduler_new(void)
{
    struct scheduler *scheduler = xzalloc(sizeof *scheduler);
    for (int phase = 0; phase < N_CHORE_PHASES; phase++) {
        list_init(&scheduler->queues[phase]);
    }
    uv_prepare_init(uv_default_loop(), &scheduler->before_poll);
    uv_idle_init(uv_default_loop(), &scheduler->stay_awake);
    scheduler->before_poll.data = scheduler;
    scheduler->stay_awake.data = scheduler;
    scheduler->n_handles = 2;
    uv_prepare_start(&scheduler->before_poll, on_before_poll);
    return scheduler;
}

static void
on_closed(uv_handle_t *handle)
{
    struct scheduler *scheduler = handle->data;
    if (!--scheduler->n_handles) {
        free(scheduler);
    }
}

void
chore_init(struct chore *chore, enum chore_phase phase,
           void (*run)(struct chore *))
{
    list_init(&chore->node);
    chore->phase = phase;
    chore->run = run;
    if (!current) {
        current = scheduler_new();
    }
    current->n_chores++;
}

void
chore_destroy(struct chore *chore)
{
    list_remove(&chore->node);
    if (!--current->n_chores) {
        uv_close((uv_handle_t *)&current->before_poll, on_closed);
        uv_close((uv_handle_t *)&current->stay_awake, on_closed);
        current = NULL;
    }
}

void
chore_schedule(struct chore *chore)
{
    if (!chore_is_scheduled(chore)) {
        list_push_back(&current->queues[chore->phase], &chore->node);
    }
}
