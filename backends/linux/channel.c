#include "backends/linux/channel.h"

#include <uv.h>

/* So that a busy port holds up neither the others nor the controllers. */
#define FRAMES_PER_TURN 128

struct channel {
    struct ring *ring;
    frame_function *take;
    void (*drained)(void *context);
    void *context;
    uv_poll_t poll;
    uv_work_t closing;
};

static void
on_readable(uv_poll_t *poll, int status, int events)
{
    struct channel *channel = CONTAINER_OF(poll, struct channel, poll);
    if (status) {
        /* libuv has stopped, but the socket works again when the link does. */
        ring_clear_error(channel->ring);
        uv_poll_start(poll, UV_READABLE, on_readable);
    }
    ring_receive(channel->ring, FRAMES_PER_TURN, channel->take,
                 channel->context);
    channel->drained(channel->context);
}

struct channel *
channel_new(struct ring *ring, frame_function *take,
            void (*drained)(void *context), void *context)
{
    struct channel *channel = xmalloc(sizeof *channel);
    *channel = (struct channel){
        .ring = ring, .take = take, .drained = drained, .context = context};
    if (uv_poll_init(uv_default_loop(), &channel->poll,
                     ring_descriptor(ring))) {
        out_of_memory();
    }
    uv_poll_start(&channel->poll, UV_READABLE, on_readable);
    return channel;
}

void
channel_stop(struct channel *channel)
{
    if (channel) {
        uv_poll_stop(&channel->poll);
    }
}

static void
close_ring(uv_work_t *work)
{
    ring_free(CONTAINER_OF(work, struct channel, closing)->ring);
}

static void
after_closing(uv_work_t *work, int status)
{
    free(CONTAINER_OF(work, struct channel, closing));
}

static void
on_poll_closed(uv_handle_t *handle)
{
    struct channel *channel = CONTAINER_OF(handle, struct channel, poll);
    uv_queue_work(handle->loop, &channel->closing, close_ring, after_closing);
}

void
channel_free(struct channel *channel)
{
    if (channel) {
        uv_close((uv_handle_t *)&channel->poll, on_poll_closed);
    }
}

struct ring *
channel_ring(const struct channel *channel)
{
    return channel->ring;
}
