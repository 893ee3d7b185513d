#include "backends/adva/private.h"

/* Lets a burst of traps share one poll. */
#define TRAP_DELAY 50

#define MAX_RETRY_INTERVAL (5 * MS_PER_SECOND)

static void
start_round(struct timer *timer)
{
    struct adva *adva = CONTAINER_OF(timer, struct adva, start);
    bool polls = adva->poll_is_due && !(adva->polled_last && adva->n_jobs);
    if (adva->round.running || !(polls || adva->n_jobs)) {
        return;
    }
    adva->polled_last = polls;
    adva->poll_is_due &= !polls;
    adva->round = (struct round){
        .running = true,
        .job = polls ? NULL : adva_jobs_take_next(adva),
        .needs_discovery = polls || !adva->knows_frame,
        .needs_survey = true,
    };
    HMAP_FOR_EACH (claim, struct claim, node, &adva->ledger.claims) {
        claim->stuck &= !polls;
    }
    adva_rounds_go_on(adva);
}

void
adva_rounds_wake(struct adva *adva)
{
    timer_start(&adva->start, 0, start_round);
}

static void
on_poll(struct timer *timer)
{
    struct adva *adva = CONTAINER_OF(timer, struct adva, poll);
    int64_t interval = adva_settings(adva)->poll_interval;
    timer_start(
        timer, adva->datapath.up ? interval : MIN(interval, MAX_RETRY_INTERVAL),
        on_poll);
    adva->poll_is_due = true;
    adva_rounds_wake(adva);
}

void
adva_rounds_poll_soon(struct adva *adva)
{
    if (timer_deadline(&adva->poll) > time_now() + TRAP_DELAY) {
        timer_start(&adva->poll, TRAP_DELAY, on_poll);
    }
}

static void
go_down(struct adva *adva, const char *why)
{
    log_limited(&adva->troubles,
                adva->datapath.up || !adva->described ? LOG_WARNING : LOG_DEBUG,
                "%s is down: %s", adva->datapath.name, why);
    adva->knows_frame = false;
    datapath_set_up(&adva->datapath, false);
    adva_jobs_abandon(adva, why);
    adva->poll_is_due = false;
    timer_start(&adva->poll,
                MIN(adva_settings(adva)->poll_interval, MAX_RETRY_INTERVAL),
                on_poll);
}

void
adva_rounds_discovered(struct adva *adva, const struct error *error)
{
    if (error) {
        go_down(adva, error->reason);
    } else {
        adva->round.needs_discovery = false;
        adva_rounds_go_on(adva);
    }
}

/* Whoever removed a circuit at the node meant to, so it is not put back. */
static void
follow_others(struct adva *adva, struct lightpath *path)
{
    bool was_disabled = path->disabled;
    path->disabled = path->red_lined = false;
    VECTOR_FOR_EACH (part, &path->parts) {
        /* A node that is starting may not list all its cards yet. */
        if (!part->sink || !part->entity->at.present ||
            !part->sink->at.present) {
            continue;
        }
        const struct crossing *crossing = adva_survey_find(adva, *part);
        if (!crossing || !crossing->ours || !crossing->active) {
            char *name = adva_part_name(*part);
            lightpath_fail(adva, path,
                           error_new(E_CIRCUIT_DEVICE_FAILED,
                                     "another manager has removed %s", name));
            free(name);
            return;
        }
        path->disabled |= !crossing->in_service;
        path->red_lined |= crossing->red_lined;
    }
    if (path->disabled != was_disabled) {
        lightpath_log(adva, LOG_WARNING, path, ": another manager has ",
                      path->disabled ? "disabled it" : "enabled it");
    }
}

void
adva_rounds_surveyed(struct adva *adva, const struct error *error)
{
    struct round *round = &adva->round;
    if (error || (!adva->knows_frame && round->n_retries++ >= MAX_RETRIES)) {
        go_down(adva, error ? error->reason : "it keeps restarting");
        return;
    }
    if (!adva->knows_frame) {
        round->needs_discovery = true;
        adva_rounds_go_on(adva);
        return;
    }

    round->needs_survey = round->has_written = false;
    if (!adva->datapath.up) {
        log_write(LOG_INFO, "%s is up", adva->datapath.name);
        adva_status_publish(adva);
        datapath_set_up(&adva->datapath, true);
    }
    if (!adva->described) {
        adva->described = true;
        adva->watcher->described(adva->watcher, &adva->datapath);
    }
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        if (path->built && !path->failed) {
            follow_others(adva, path);
        }
    }
    if (round->job) {
        adva_jobs_begin_removals(adva, round->job);
    }
    adva_rounds_go_on(adva);
}

static void
end_round(struct adva *adva)
{
    struct job *job = adva->round.job;
    if (!job && adva->round.has_retried_equalization) {
        adva_rounds_poll_soon(adva); /* More may be due. */
    }
    adva->round = (struct round){0};
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        path->fresh = false;
    }
    adva_status_publish(adva);
    if (job) {
        adva_jobs_end(adva, job);
    }
    adva_jobs_tell_owners(adva);
    adva_rounds_wake(adva);
}

void
adva_rounds_go_on(struct adva *adva)
{
    adva->round.path = NULL;
    if (adva->round.needs_discovery) {
        adva_discover_node(adva);
    } else if (adva->round.needs_survey) {
        adva_survey_node(adva);
    } else if (!adva_take_step(adva)) {
        end_round(adva);
    }
}

void
adva_rounds_init(struct adva *adva)
{
    adva_jobs_init(adva);
    timer_start(&adva->poll, 0, on_poll);
}

void
adva_rounds_stop(struct adva *adva)
{
    adva_equalize_cancel(adva);
    free(adva->provisioning);
    adva->provisioning = NULL;
    adva_jobs_abandon(adva, "the backend is closing");
    timer_stop(&adva->poll);
    timer_stop(&adva->start);
}
