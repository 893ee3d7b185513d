/* Transactions, from their commit until their clients are told the outcome. */
#include <inttypes.h>

#include "backends/adva/private.h"

void
lightpath_log(struct adva *adva, enum log_level level,
              const struct lightpath *path, const char *what,
              const char *detail)
{
    log_limited(&adva->troubles, level,
                "%s: %" PRIu32 " to %" PRIu32 " at " THZ_FORMAT " THz%s%s",
                adva->datapath.name, path->course.from, path->course.to,
                THZ(path->course.frequency), what, detail);
}

void
adva_jobs_fail(struct job *job, struct error *error)
{
    if (job && !job->error) {
        job->error = error;
    } else {
        error_free(error);
    }
}

static void
give_up(struct adva *adva, struct lightpath *path)
{
    if (!path->failed) {
        path->failed = true;
        adva_ledger_delete_path(&adva->ledger, path);
    }
}

/* Its client will undo the whole job, so the rest of that is not begun. */
void
lightpath_fail(struct adva *adva, struct lightpath *path, struct error *error)
{
    struct job *job = path->builder;
    lightpath_log(adva, LOG_WARNING, path, " fails: ", error->reason);
    give_up(adva, path);
    LIGHTPATHS_FOR_EACH(other, adva)
    {
        if (job && other->builder == job && (!other->built || other->fresh)) {
            give_up(adva, other);
        }
    }
    adva_jobs_fail(job, course_blame(path->course, error));
}

void
adva_jobs_tell_owners(struct adva *adva)
{
    for (bool told = !adva->closing; told;) {
        told = false;
        LIGHTPATHS_FOR_EACH(path, adva)
        {
            if (path->failed && path->circuit && !path->builder &&
                !path->owner_knows) {
                told = path->owner_knows = true;
                path->circuit->lost(path->circuit);
                break; /* The list may have changed. */
            }
        }
    }
}

void
adva_jobs_begin_removals(struct adva *adva, struct job *job)
{
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        if (path->remover == job) {
            path->remover = NULL;
            if (path->red_lined && !path->failed) {
                adva_jobs_fail(
                    job,
                    course_blame(path->course,
                                 error_new(E_CIRCUIT_DEVICE_FAILED,
                                           "it stays while it is red-lined")));
            }
        }
    }
}

void
adva_jobs_end(struct adva *adva, struct job *job)
{
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        path->builder = path->builder == job ? NULL : path->builder;
        path->remover = path->remover == job ? NULL : path->remover;
    }
    if (job->error) {
        transaction_fail(job->waiters.items[0], job->error);
    }
    VECTOR_FOR_EACH (waiter, &job->waiters) {
        transaction_release(*waiter);
    }
    VECTOR_FREE(&job->waiters);
    VECTOR_FREE(&job->requests);
    free(job->owner);
    free(job);
}

struct job *
adva_jobs_take_next(struct adva *adva)
{
    struct list *node = list_pop_front(&adva->jobs);
    adva->n_jobs -= node != NULL;
    return node ? CONTAINER_OF(node, struct job, node) : NULL;
}

void
adva_jobs_abandon(struct adva *adva, const char *why)
{
    struct job *job =
        adva->round.job ? adva->round.job : adva_jobs_take_next(adva);
    adva->round = (struct round){0};
    for (; job; job = adva_jobs_take_next(adva)) {
        LIGHTPATHS_FOR_EACH(path, adva)
        {
            if (path->builder == job && (!path->built || path->fresh)) {
                give_up(adva, path);
            }
            path->fresh = false;
        }
        adva_jobs_fail(job, error_new(E_CIRCUIT_DEVICE_FAILED, "%s", why));
        adva_jobs_end(adva, job);
    }
    adva_jobs_tell_owners(adva);
}

static bool
concerns(const struct job *job, const char *owner)
{
    return !job->owner || !owner || !strcmp(job->owner, owner);
}

struct job *
adva_jobs_join(struct adva *adva, struct transaction *transaction,
               const char *owner)
{
    struct job *job = adva->open_job;
    if (!job) {
        job = adva->open_job = xzalloc(sizeof *job);
        job->owner = owner ? xstrdup(owner) : NULL;
        transaction_join(transaction, &adva->member);
    } else if (!owner || !concerns(job, owner)) {
        free(job->owner);
        job->owner = NULL;
    }
    return job;
}

/* Of the jobs that are not done, or NULL. */
static struct job *
last_job_of(struct adva *adva, const char *owner)
{
    struct job *running = adva->round.job;
    struct job *last = running && concerns(running, owner) ? running : NULL;
    LIST_FOR_EACH (job, struct job, node, &adva->jobs) {
        last = concerns(job, owner) ? job : last;
    }
    return last;
}

/* What was added and removed again asks nothing of the node. */
static bool
has_work(struct adva *adva, const struct job *job)
{
    bool found = job->requests.n;
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        if (path->builder == job && !path->circuit) {
            path->builder = NULL;
            path->remover = path->n_steps || path->built ? path->remover : NULL;
        }
        found |= path->builder == job || path->remover == job;
    }
    return found;
}

static void
commit(struct transaction_member *member, struct transaction *transaction)
{
    struct adva *adva = CONTAINER_OF(member, struct adva, member);
    struct job *job = adva->open_job;
    adva->open_job = NULL;
    bool works = has_work(adva, job);
    if (works && adva->datapath.up && !adva->closing) {
        VECTOR_PUSH(&job->waiters, transaction);
        transaction_hold(transaction);
        transaction->n_bytes += CIRCUIT_CHANGE_WEIGHT;
        list_push_back(&adva->jobs, &job->node);
        adva->n_jobs++;
        adva_rounds_wake(adva);
        adva_sweep_lightpaths(adva, false);
        return;
    }

    struct job *last = job->is_barrier ? last_job_of(adva, job->owner) : NULL;
    if (last && adva->datapath.up && !adva->closing) {
        VECTOR_PUSH(&last->waiters, transaction);
        transaction_hold(transaction);
    }
    if (works && !adva->closing) {
        transaction_fail(transaction,
                         error_new(E_CIRCUIT_DEVICE_FAILED,
                                   "the node does not answer; what was removed "
                                   "goes when it does"));
        LIGHTPATHS_FOR_EACH(path, adva)
        {
            if (path->builder == job) {
                give_up(adva, path);
            }
        }
    }
    adva_jobs_end(adva, job);
    adva_sweep_lightpaths(adva, false);
}

void
adva_jobs_init(struct adva *adva)
{
    list_init(&adva->jobs);
    adva->member.commit = commit;
}
