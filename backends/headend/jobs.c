/* The driver does one job at a time. The kinds take turns, so neither a tenant
 * who keeps asking nor a storm of traps keeps a subscriber waiting. */
#include "backends/headend/private.h"

/* After reading whole tables we leave the head end alone for as long as that
 * took, within these bounds. */
#define MIN_REST 50
#define MAX_REST (60 * MS_PER_SECOND)

static void
enqueue(struct plant *plant, struct list *queue, struct list *turn)
{
    if (list_is_empty(turn)) {
        list_push_back(queue, turn);
        jobs_wake(plant);
    }
}

/* Returns the VLAN that the head end should have for the tail. One without a
 * port is not our business, unless it is on a VLAN that we gave out. */
static uint16_t
proper_vlan(const struct plant *plant, const struct plant_tail *tail)
{
    uint16_t actual = tail->actual_vlan;
    bool is_known = actual != TAIL_VLAN_UNKNOWN;
    if (plant_tail_is_admitted(tail)) {
        return (tail->listed && (tail->online || is_known)) || tail->expected
                   ? tail->record.vlan
                   : actual;
    }
    const struct plant_tail *owner = is_known ? plant->by_vlan[actual] : NULL;
    bool is_about_to_join =
        tail->allowed && tail->record.port && tail->record.vlan;
    bool is_open_to_all = owner && owner->fixed && !owner->fixed->has_address;
    return owner && !is_about_to_join && !is_open_to_all ? TAIL_VLAN_NONE
                                                         : actual;
}

static void
ask_operator(struct plant *plant, struct plant_tail *tail, uint16_t vlan)
{
    if (tail->warned || tail->actual_vlan == TAIL_VLAN_UNKNOWN) {
        return;
    }
    tail->warned = true;
    if (vlan) {
        plant_log(plant, tail, &plant->troubles, LOG_WARNING,
                  "has no link until you put it on VLAN %d at the head end",
                  vlan);
    } else {
        plant_log(plant, tail, &plant->troubles, LOG_WARNING,
                  "has no right to VLAN %d; take it off at the head end",
                  tail->actual_vlan);
    }
}

static void
review_vlan(struct plant *plant, struct plant_tail *tail)
{
    uint16_t vlan = proper_vlan(plant, tail);
    if (vlan != tail->actual_vlan && plant->head_end->ops->set_vlan) {
        enqueue(plant, &plant->vlan_queue, &tail->vlan_turn);
        return;
    }
    list_remove(&tail->vlan_turn);
    tail->expected &= !tail->durable;
    if (vlan != tail->actual_vlan) {
        ask_operator(plant, tail, vlan);
    } else if (plant_tail_is_admitted(tail)) {
        tail->warned = false;
    }
}

static void
review_line(struct plant *plant, struct plant_tail *tail)
{
    if (tail->wish == WISH_NONE || !tail->listed ||
        !plant->head_end->ops->set_enabled) {
        list_remove(&tail->line_turn);
        return;
    }
    bool is_changing =
        plant->busy && plant->job == JOB_SET_LINE && plant->subject == tail;
    if (is_changing || tail->disabled != (tail->wish == WISH_DOWN)) {
        enqueue(plant, &plant->line_queue, &tail->line_turn);
    } else if (tail->wish == WISH_UP && list_is_empty(&tail->line_turn)) {
        tail->wish = WISH_NONE;
    }
}

void
jobs_review(struct plant *plant, struct plant_tail *tail)
{
    review_vlan(plant, tail);
    review_line(plant, tail);
}

/* Brings the store, the ports and the queues into line with the roster. */
static void
settle(struct plant *plant)
{
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        jobs_review(plant, tail);
    }
    numbers_save(plant);
    plant_show_tails(plant);
}

/* Starting jobs. */

/* When the job should next be done, or INT64_MAX. */
static int64_t
due_time(const struct plant *plant, enum plant_job job)
{
    if (job == JOB_DISCOVER) {
        return plant->hinted ? MIN(plant->next_poll, plant->next_hinted_poll)
                             : plant->next_poll;
    }
    if (!plant->answering) {
        return INT64_MAX;
    }
    if (job == JOB_COUNT) {
        return plant->counts_wanted && plant->head_end->ops->read_counters
                   ? plant->next_count
                   : INT64_MAX;
    }
    return list_is_empty(job == JOB_SET_VLAN ? &plant->vlan_queue
                                             : &plant->line_queue)
               ? INT64_MAX
               : 0;
}

static void
start(struct plant *plant, enum plant_job job)
{
    struct head_end *head_end = plant->head_end;
    struct plant_tail *tail = NULL;
    if (job == JOB_SET_VLAN) {
        tail = CONTAINER_OF(list_pop_front(&plant->vlan_queue),
                            struct plant_tail, vlan_turn);
    } else if (job == JOB_SET_LINE) {
        tail = CONTAINER_OF(list_pop_front(&plant->line_queue),
                            struct plant_tail, line_turn);
    }
    plant->busy = true;
    plant->job = job;
    plant->job_started = time_now();
    plant->subject = tail;
    plant_requests_job_started(plant);

    if (job == JOB_SET_VLAN) {
        plant->new_vlan = proper_vlan(plant, tail);
        head_end->ops->set_vlan(head_end, &tail->place, tail->actual_vlan,
                                plant->new_vlan);
    } else if (job == JOB_SET_LINE) {
        plant->new_disabled = tail->wish == WISH_DOWN;
        head_end->ops->set_enabled(head_end, &tail->place,
                                   !plant->new_disabled);
    } else if (job == JOB_COUNT) {
        plant->counts_wanted = false;
        head_end->ops->read_counters(head_end);
    } else {
        plant->hinted = false;
        head_end->ops->discover(head_end);
    }
}

static void
work(struct timer *timer)
{
    struct plant *plant = CONTAINER_OF(timer, struct plant, work_timer);
    if (plant->busy) {
        return;
    }
    if (plant->has_news) {
        plant->has_news = false;
        numbers_hand_out(plant);
        settle(plant);
    }
    int64_t soonest = INT64_MAX;
    for (unsigned turn = 1; turn <= N_PLANT_JOBS; turn++) {
        enum plant_job job = (plant->job + turn) % N_PLANT_JOBS;
        int64_t due = due_time(plant, job);
        if (due <= time_now()) {
            start(plant, job);
            return;
        }
        soonest = MIN(soonest, due);
    }
    timer_start(timer, soonest - time_now(), work);
}

void
jobs_wake(struct plant *plant)
{
    timer_start(&plant->work_timer, 0, work);
}

/* Ending them. What fails is tried again after the next discovery. */

static int64_t
rest_time(const struct plant *plant)
{
    return MIN(MAX(time_now() - plant->job_started, MIN_REST), MAX_REST);
}

static void
end_discovery(struct plant *plant, const struct error *error)
{
    if (error && !plant->failing) {
        log_limited(&plant->troubles, LOG_WARNING,
                    "backend %s cannot read its head end, so its ports stay as "
                    "they are: %s",
                    plant->name, error->reason);
    } else if (error) {
        log_write(LOG_DEBUG, "backend %s: %s", plant->name, error->reason);
    } else if (!plant->answering) {
        log_limited(&plant->events, LOG_INFO,
                    "backend %s: the head end answers, and lists %zu tails",
                    plant->name, plant->sightings.n);
    }
    plant->answering = !error;
    plant->failing = error;

    /* Counters that wrap must be read more often than tenants may ask. */
    plant->counts_wanted |= plant->counts_watched;

    int64_t rest = error ? MIN_REST : rest_time(plant);
    plant->next_hinted_poll = time_now() + rest;
    plant->next_poll =
        time_now() + MAX(plant->config->discovery->poll_interval, rest);

    roster_absorb(plant, !error);
    VECTOR_FREE(&plant->sightings);
    settle(plant);
}

static void
end_set_vlan(struct plant *plant, struct plant_tail *tail,
             const struct error *error)
{
    if (error && plant->new_vlan) {
        plant_log(plant, tail, &plant->troubles, LOG_WARNING,
                  "cannot be put on VLAN %d: %s", plant->new_vlan,
                  error->reason);
    } else if (error) {
        plant_log(plant, tail, &plant->troubles, LOG_WARNING,
                  "cannot be taken off VLAN %d: %s", tail->actual_vlan,
                  error->reason);
    } else {
        plant_log(plant, tail, NULL, LOG_DEBUG, "now has VLAN %d",
                  plant->new_vlan);
        tail->actual_vlan = plant->new_vlan;
    }
    tail->expected = false;
    list_remove(&tail->vlan_turn);
}

static void
end_set_line(struct plant *plant, struct plant_tail *tail,
             const struct error *error)
{
    if (error) {
        plant_log(plant, tail, &plant->troubles, LOG_WARNING,
                  "cannot be %s at the head end: %s",
                  plant->new_disabled ? "disabled" : "enabled", error->reason);
        return;
    }
    tail->disabled = plant->new_disabled;
    plant->hinted = true;
    review_line(plant, tail);
}

void
head_end_done(struct head_end *head_end, struct error *error)
{
    struct plant *plant = head_end->plant;
    assert(plant->busy);
    plant->busy = false;
    if (plant->job == JOB_DISCOVER) {
        end_discovery(plant, error);
    } else if (plant->job == JOB_COUNT) {
        plant->next_count = time_now() + rest_time(plant);
        if (error) {
            log_limited(&plant->troubles, LOG_WARNING,
                        "backend %s cannot read its tails' counters: %s",
                        plant->name, error->reason);
        }
    } else {
        (plant->job == JOB_SET_VLAN ? end_set_vlan : end_set_line)(
            plant, plant->subject, error);
        plant_show_change(plant, plant->subject);
    }

    /* A discovery will show whether the head end is there at all. */
    plant->hinted |= error && plant->job == JOB_COUNT;
    error_free(error);
    jobs_wake(plant);
    plant_requests_job_ended(plant);
}

/* What else a driver tells. */

void
head_end_saw(struct head_end *head_end, const struct tail_sighting *sighting)
{
    struct plant *plant = head_end->plant;
    if (plant->sightings.n < PLANT_MAX_TAILS) {
        VECTOR_PUSH(&plant->sightings, *sighting);
    }
}

void
head_end_counted_narrow(struct head_end *head_end,
                        const uint8_t address[ETH_ADDRESS_SIZE],
                        const struct port_counters *counters, unsigned narrow)
{
    struct plant_tail *tail = roster_find(head_end->plant, address);
    if (tail && plant_tail_is_admitted(tail)) {
        tail_counts_add(tail, counters, narrow);
    }
}

void
head_end_counted(struct head_end *head_end,
                 const uint8_t address[ETH_ADDRESS_SIZE],
                 const struct port_counters *counters)
{
    head_end_counted_narrow(head_end, address, counters, 0);
}

void
head_end_hint(struct head_end *head_end)
{
    head_end->plant->hinted = true;
    jobs_wake(head_end->plant);
}

void
head_end_expect(struct head_end *head_end,
                const uint8_t address[ETH_ADDRESS_SIZE])
{
    roster_expect(head_end->plant, address);
    if (head_end->plant->has_news) {
        head_end_hint(head_end);
    }
}
