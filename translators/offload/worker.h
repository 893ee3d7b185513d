/* The thread that calls a driver's tables, one batch at a time. It is not of
 * libuv's pool, where slow hardware would hold up others, and they it. */
#pragma once

#include "translators/offload/batch.h"

struct worker *worker_new(void) NEVER_NULL;

/* Calls the batch's 'done' later, from the loop. */
void worker_submit(struct worker *, struct batch *);

/* These block until the batch is through, and its 'done' is not called. The
 * first is for one that was submitted. */
void worker_wait(struct worker *);
void worker_run(struct worker *, struct batch *);

/* It must have no batch. Calls 'freed' from the loop. */
void worker_free(struct worker *, void (*freed)(void *aux), void *aux);
