/* The switch enforces a port-mod by itself, and has some counters of its own.
 * So a request waits for the head end only briefly, and never fails for it. */
#include "backends/headend/private.h"

#define PATIENCE (2 * MS_PER_SECOND)

struct hold {
    struct list node;
    struct transaction *transaction;
    int64_t deadline;
    enum plant_job job;
    uint16_t vlan; /* For JOB_SET_LINE. */
    bool served;   /* By the job in progress, which began after the request. */
};

static struct plant *
plant_of(struct access_manager *manager)
{
    return CONTAINER_OF(manager, struct plant, manager);
}

static void on_deadline(struct timer *);

static void
watch_first(struct plant *plant)
{
    if (list_is_empty(&plant->holds)) {
        timer_stop(&plant->hold_timer);
        return;
    }
    const struct hold *first =
        CONTAINER_OF(plant->holds.next, struct hold, node);
    timer_start(&plant->hold_timer, MAX(first->deadline - time_now(), 0),
                on_deadline);
}

static void
release_all(struct list *holds)
{
    LIST_FOR_EACH (hold, struct hold, node, holds) {
        transaction_release(hold->transaction);
        free(hold);
    }
}

/* Those that are due by 'time', and if 'served' those that have been served. */
static void
release(struct plant *plant, int64_t time, bool served)
{
    struct list due;
    list_init(&due);
    LIST_FOR_EACH (hold, struct hold, node, &plant->holds) {
        if (hold->deadline <= time || (served && hold->served)) {
            list_remove(&hold->node);
            list_push_back(&due, &hold->node);
        }
    }
    watch_first(plant);
    release_all(&due);
}

static void
on_deadline(struct timer *timer)
{
    release(CONTAINER_OF(timer, struct plant, hold_timer), time_now(), false);
}

static void
wait_for(struct plant *plant, struct transaction *transaction,
         enum plant_job job, uint16_t vlan)
{
    if (plant->answering && plant->network->up) {
        struct hold *hold = xmalloc(sizeof *hold);
        *hold = (struct hold){.transaction = transaction,
                              .deadline = time_now() + PATIENCE,
                              .job = job,
                              .vlan = vlan};
        transaction_hold(transaction);
        list_push_back(&plant->holds, &hold->node);
        watch_first(plant);
    }
}

void
plant_requests_job_started(struct plant *plant)
{
    LIST_FOR_EACH (hold, struct hold, node, &plant->holds) {
        hold->served = hold->job == plant->job &&
                       (hold->job == JOB_COUNT ||
                        hold->vlan == plant->subject->record.vlan);
    }
}

void
plant_requests_job_ended(struct plant *plant)
{
    release(plant, plant->answering ? time_now() : INT64_MAX, true);
}

static void
set_down(struct access_manager *manager, struct transaction *transaction,
         uint16_t vlan, bool down)
{
    struct plant *plant = plant_of(manager);
    struct plant_tail *tail = plant->by_vlan[vlan];
    tail->wish = down ? WISH_DOWN : WISH_UP;
    if (plant->head_end) {
        jobs_review(plant, tail);
    }
    if (!list_is_empty(&tail->line_turn)) {
        wait_for(plant, transaction, JOB_SET_LINE, vlan);
    }
}

static void
refresh_counters(struct access_manager *manager,
                 struct transaction *transaction)
{
    struct plant *plant = plant_of(manager);
    if (plant->head_end && plant->head_end->ops->read_counters) {
        plant->counts_wanted = plant->counts_watched = true;
        jobs_wake(plant);
        wait_for(plant, transaction, JOB_COUNT, 0);
    }
}

static void
get_counters(struct access_manager *manager, uint16_t vlan,
             struct port_counters *counters)
{
    tail_counts_get(plant_of(manager)->by_vlan[vlan], counters);
}

static void
switch_down(struct access_manager *manager)
{
    release(plant_of(manager), INT64_MAX, false);
}

/* The holds of a layer that went while its switch was up. A transaction is open
 * then, and the plant may not outlast it. */
struct leftovers {
    struct list holds;
    struct timer timer;
};

static void
release_leftovers(struct timer *timer)
{
    struct leftovers *leftovers = CONTAINER_OF(timer, struct leftovers, timer);
    release_all(&leftovers->holds);
    free(leftovers);
}

static void
leave_holds(struct plant *plant)
{
    struct leftovers *leftovers = xzalloc(sizeof *leftovers);
    list_init(&leftovers->holds);
    for (struct list *node; (node = list_pop_front(&plant->holds));) {
        list_push_back(&leftovers->holds, node);
    }
    timer_stop(&plant->hold_timer);
    timer_start(&leftovers->timer, 0, release_leftovers);
}

static void
closing(struct access_manager *manager)
{
    struct plant *plant = plant_of(manager);
    if (!list_is_empty(&plant->holds)) {
        leave_holds(plant);
    }
    plant->network = NULL;
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        tail->shown = false;
        tail->wish = WISH_NONE;
    }
}

void
plant_requests_init(struct plant *plant)
{
    list_init(&plant->holds);
    plant->manager = (struct access_manager){
        set_down, refresh_counters, get_counters, switch_down, closing};
}
