#include "translators/offload/worker.h"

#include <signal.h>
#include <uv.h>

struct worker {
    uv_thread_t thread;
    uv_async_t async;
    void (*freed)(void *aux);
    void *aux;

    /* The mutex guards what follows it. */
    uv_cond_t changed;
    uv_mutex_t mutex;
    struct batch *to_do;
    struct batch *finished;
    bool quitting;
};

static void
work(void *worker_)
{
    struct worker *worker = worker_;
    sigset_t signals;
    sigfillset(&signals);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);

    uv_mutex_lock(&worker->mutex);
    while (!worker->quitting) {
        struct batch *batch = worker->to_do;
        if (!batch) {
            uv_cond_wait(&worker->changed, &worker->mutex);
            continue;
        }
        uv_mutex_unlock(&worker->mutex);
        while (batch_step(batch)) {
        }
        uv_mutex_lock(&worker->mutex);
        worker->to_do = NULL;
        worker->finished = batch;
        uv_cond_broadcast(&worker->changed);
        uv_async_send(&worker->async);
    }
    uv_mutex_unlock(&worker->mutex);
}

static struct batch *
take_finished(struct worker *worker, bool waits)
{
    uv_mutex_lock(&worker->mutex);
    while (waits && worker->to_do) {
        uv_cond_wait(&worker->changed, &worker->mutex);
    }
    struct batch *batch = worker->finished;
    worker->finished = NULL;
    uv_mutex_unlock(&worker->mutex);

    if (batch) {
        uv_unref((uv_handle_t *)&worker->async);
    }
    return batch;
}

static void
report(uv_async_t *async)
{
    struct batch *batch =
        take_finished(CONTAINER_OF(async, struct worker, async), false);
    if (batch) {
        batch->done(batch);
    }
}

struct worker *
worker_new(void)
{
    struct worker *worker = xzalloc(sizeof *worker);
    if (uv_mutex_init(&worker->mutex) || uv_cond_init(&worker->changed) ||
        uv_async_init(uv_default_loop(), &worker->async, report) ||
        uv_thread_create(&worker->thread, work, worker)) {
        out_of_memory();
    }
    uv_unref((uv_handle_t *)&worker->async);
    return worker;
}

void
worker_submit(struct worker *worker, struct batch *batch)
{
    uv_ref((uv_handle_t *)&worker->async);
    uv_mutex_lock(&worker->mutex);
    assert(!worker->to_do && !worker->finished);
    worker->to_do = batch;
    uv_cond_broadcast(&worker->changed);
    uv_mutex_unlock(&worker->mutex);
}

void
worker_wait(struct worker *worker)
{
    take_finished(worker, true);
}

void
worker_run(struct worker *worker, struct batch *batch)
{
    worker_submit(worker, batch);
    worker_wait(worker);
}

static void
closed(uv_handle_t *handle)
{
    struct worker *worker = CONTAINER_OF(handle, struct worker, async);
    worker->freed(worker->aux);
    free(worker);
}

void
worker_free(struct worker *worker, void (*freed)(void *aux), void *aux)
{
    uv_mutex_lock(&worker->mutex);
    worker->quitting = true;
    uv_cond_broadcast(&worker->changed);
    uv_mutex_unlock(&worker->mutex);
    uv_thread_join(&worker->thread);
    uv_cond_destroy(&worker->changed);
    uv_mutex_destroy(&worker->mutex);

    worker->freed = freed;
    worker->aux = aux;
    uv_close((uv_handle_t *)&worker->async, closed);
}
