/* A ring on the loop: reads it when frames wait, and closes it off the loop. */
#pragma once

#include "backends/linux/ring.h"

struct channel;

/* Takes the ring. Each batch of frames is followed by a call of 'drained'. */
struct channel *channel_new(struct ring *, frame_function *take,
                            void (*drained)(void *context), void *context);

/* Makes no more calls. Both accept NULL. */
void channel_stop(struct channel *);
void channel_free(struct channel *);

struct ring *channel_ring(const struct channel *);
