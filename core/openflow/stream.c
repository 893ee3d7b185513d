#include "core/openflow/stream.h"

#include <uv.h>

#include "core/openflow/socket.h"
#include "core/openflow/tls_session.h"

struct stream {
    uv_poll_t poll;
    int fd;
    int events; /* What 'poll' is started for. */
    struct tls_session *tls;
    const char *end; /* Without TLS. */

    stream_ready_fn *ready;
    void *user;
    char name[SOCKET_NAME_SIZE];
};

struct stream *
stream_new(int fd)
{
    struct stream *stream = xzalloc(sizeof *stream);
    stream->fd = fd;
    int status = uv_poll_init(uv_default_loop(), &stream->poll, fd);
    assert(!status);
    return stream;
}

static void
on_closed(uv_handle_t *handle)
{
    free(CONTAINER_OF(handle, struct stream, poll));
}

void
stream_close(struct stream *stream)
{
    if (stream) {
        tls_session_free(stream->tls);
        uv_close((uv_handle_t *)&stream->poll, on_closed);
        socket_close(stream->fd);
    }
}

void
stream_start(struct stream *stream, struct tls_context *tls, bool server)
{
    socket_peer_name(stream->fd, tls ? "ssl" : "tcp", stream->name);
    if (tls) {
        stream->tls = tls_session_new(tls, stream->fd, server);
    }
}

void
stream_set_user(struct stream *stream, stream_ready_fn *ready, void *user)
{
    stream->ready = ready;
    stream->user = user;
}

static int
read_event(const struct stream *stream)
{
    return stream->tls && tls_session_read_needs_room(stream->tls)
               ? UV_WRITABLE
               : UV_READABLE;
}

static int
write_event(const struct stream *stream)
{
    return stream->tls && tls_session_write_needs_input(stream->tls)
               ? UV_READABLE
               : UV_WRITABLE;
}

static void
on_poll(uv_poll_t *poll, int status, int events)
{
    struct stream *stream = CONTAINER_OF(poll, struct stream, poll);
    if (status) {
        /* libuv has stopped polling. The next read or write meets the error,
         * after any input that came before it. */
        stream->events = 0;
        events = UV_READABLE | UV_WRITABLE;
    }
    stream->ready(stream->user, events & read_event(stream),
                  events & write_event(stream));
}

void
stream_wait(struct stream *stream, bool readable, bool writable)
{
    int events = (readable ? read_event(stream) : 0) |
                 (writable ? write_event(stream) : 0);
    if (events != stream->events) {
        stream->events = events;
        uv_poll_start(&stream->poll, events, on_poll);
    }
}

size_t
stream_read(struct stream *stream, void *data, size_t size)
{
    if (stream_end(stream)) {
        return 0;
    }
    return stream->tls ? tls_session_read(stream->tls, data, size)
                       : socket_receive(stream->fd, data, size, &stream->end);
}

size_t
stream_write(struct stream *stream, const void *data, size_t size)
{
    return stream->tls ? tls_session_write(stream->tls, data, size)
                       : socket_send(stream->fd, data, size);
}

const char *
stream_end(const struct stream *stream)
{
    return stream->tls ? tls_session_end(stream->tls) : stream->end;
}

bool
stream_has_input(const struct stream *stream)
{
    return stream->tls && tls_session_has_input(stream->tls);
}

const char *
stream_name(const struct stream *stream)
{
    return stream->name;
}

bool
stream_peer_is(const struct stream *stream, const char *name)
{
    return stream->tls && tls_session_peer_is(stream->tls, name);
}

int
stream_fd(const struct stream *stream)
{
    return stream->fd;
}
