/* The steps of a round, between its survey and its end. Each returns whether it
 * has started something. */
#include "backends/adva/private.h"
#include "core/store/shelf.h"

#define MAX_EQUALIZATION_DELAY (300 * MS_PER_SECOND)

static void
on_synced(void *adva, const struct error *error)
{
    adva_rounds_go_on(adva);
}

static void
on_removed(struct adva *adva, struct error *error)
{
    struct round *round = &adva->round;
    struct claim *claim = adva_ledger_find(&adva->ledger, round->part);
    if (error && claim) {
        round->needs_survey = true;
        if (claim->reported || round->n_retries++ >= MAX_RETRIES) {
            log_limited(&adva->troubles, LOG_WARNING,
                        "%s: will try again to remove %s", adva->datapath.name,
                        error->reason);
            if (!claim->reported) {
                adva_jobs_fail(round->job, error_clone(error));
            }
            claim->stuck = claim->reported = true;
        }
    }
    error_free(error);
    adva_rounds_go_on(adva);
}

static bool
sweep(struct adva *adva)
{
    struct round *round = &adva->round;
    adva_sweep_lightpaths(adva, true);

    /* After a crash, a circuit that is half gone must not pass for whole. */
    bool syncs = round->needs_sync;
    round->needs_sync = false;
    if (syncs && shelf_sync(adva->ledger.paths, on_synced, adva)) {
        return true;
    }
    const struct claim *claim = adva_sweep_next(adva);
    if (claim) {
        round->part = claim->part;
        adva_provision_part(adva, PROVISION_REMOVE, claim->part, on_removed);
    }
    return claim;
}

static void
on_provisioned(struct adva *adva, struct error *error)
{
    struct lightpath *path = adva->round.path;
    if (error) {
        lightpath_fail(adva, path, error);
        adva->round.needs_survey = adva->round.needs_sync = true;
    } else {
        path->n_steps++;
    }
    adva_rounds_go_on(adva);
}

static bool
build_lightpath(struct adva *adva, struct lightpath *path)
{
    struct error *error =
        path->n_steps ? NULL : adva_route_check_others(adva, path);
    size_t n = path->parts.n;
    if (error) {
        lightpath_fail(adva, path, error);
        adva_rounds_go_on(adva);
    } else if (path->n_steps < 2 * n) {
        adva->round.path = path;
        adva_provision_part(
            adva, path->n_steps < n ? PROVISION_MAKE : PROVISION_RAISE,
            path->parts.items[path->n_steps % n], on_provisioned);
    } else {
        path->built = path->fresh = true;
        path->equalized = !lightpath_needs_equalizing(path);
        adva_ledger_put_path(&adva->ledger, path);
        lightpath_log(adva, LOG_INFO, path, " is made for ",
                      path->circuit->owner);
        adva_rounds_go_on(adva);
    }
    return true;
}

static bool
build(struct adva *adva)
{
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        if (path->builder && path->builder == adva->round.job &&
            path->circuit && !path->built && !path->failed) {
            return build_lightpath(adva, path);
        }
    }
    return false;
}

static void
note_outcome(struct adva *adva, struct lightpath *path,
             enum equalization outcome)
{
    bool passes = equalization_lets_light_pass(outcome);
    lightpath_log(adva, passes ? LOG_INFO : LOG_WARNING, path,
                  ": equalization ", equalization_name(outcome));
    if (passes && !path->equalized && !path->failed) {
        path->equalized = true;
        adva_ledger_put_path(&adva->ledger, path);
    }
}

static void
on_equalized_itself(struct adva *adva, enum equalization outcome,
                    struct error *error)
{
    struct lightpath *path = adva->round.path;
    path->equalization_delay = MIN(
        MAX(2 * path->equalization_delay, adva_settings(adva)->poll_interval),
        MAX_EQUALIZATION_DELAY);
    path->next_equalization = time_now() + path->equalization_delay;
    if (!error) {
        note_outcome(adva, path, outcome);
    } else if (path->fresh) {
        lightpath_fail(adva, path, error);
        adva->round.needs_survey = adva->round.needs_sync = true;
    } else {
        lightpath_log(adva, LOG_WARNING, path, ": ", error->reason);
        error_free(error);
    }
    adva_rounds_go_on(adva);
}

/* A job tries its own circuits once. Polls go on from there, with at most one
 * each so that jobs get their turn. */
static bool
equalize_unasked(struct adva *adva)
{
    struct round *round = &adva->round;
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        if (!path->built || path->failed || path->equalized || path->disabled ||
            !path->circuit || !path->circuit->equalizes_itself) {
            continue;
        }
        if (adva_status_is_starved(adva, path)) {
            path->next_equalization = path->equalization_delay = 0;
        } else if (round->job ? path->fresh && !path->next_equalization
                              : !round->has_retried_equalization &&
                                    path->next_equalization <= time_now()) {
            round->has_retried_equalization = true;
            round->path = path;
            adva_equalize_lightpath(adva, path, on_equalized_itself);
            return true;
        }
    }
    return false;
}

static void
on_equalized_as_asked(struct adva *adva, enum equalization outcome,
                      struct error *error)
{
    struct job *job = adva->round.job;
    *job->requests.items[job->n_answered++].outcome = outcome;
    if (error) {
        adva_jobs_fail(job, course_blame(adva->round.path->course, error));
    } else {
        note_outcome(adva, adva->round.path, outcome);
    }
    adva_rounds_go_on(adva);
}

static bool
equalize_asked(struct adva *adva)
{
    struct job *job = adva->round.job;
    for (; job && job->n_answered < job->requests.n; job->n_answered++) {
        struct equalization_request *request =
            &job->requests.items[job->n_answered];
        struct lightpath *path = lightpath_find(adva, request->course);
        *request->outcome = EQUALIZATION_NOT_NEEDED;
        if (!path || !path->built) {
            adva_jobs_fail(job, course_blame(request->course,
                                             error_new(E_CIRCUIT_UNKNOWN,
                                                       "the circuit is gone")));
        } else if (lightpath_needs_equalizing(path)) {
            adva->round.path = path;
            adva_equalize_lightpath(adva, path, on_equalized_as_asked);
            return true;
        }
    }
    return false;
}

/* Reads what the steps so far have done to the light. */
static bool
look_again(struct adva *adva)
{
    if (adva->round.has_written) {
        adva_survey_node(adva);
    }
    return adva->round.has_written;
}

static bool
sync_at_end(struct adva *adva)
{
    bool first = !adva->round.has_synced;
    adva->round.has_synced = true;
    return first && shelf_sync(adva->ledger.paths, on_synced, adva);
}

bool
adva_take_step(struct adva *adva)
{
    return sweep(adva) || build(adva) || look_again(adva) ||
           equalize_unasked(adva) || equalize_asked(adva) || sync_at_end(adva);
}
