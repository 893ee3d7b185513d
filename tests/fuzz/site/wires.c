#include "tests/fuzz/site/wires.h"

#include "core/base/timer.h"
#include "core/openflow/endpoint_private.h"

#define CAPACITY ((size_t)64 << 10)
#define REDIAL_DELAY 100
#define RETRY_DELAY 4000

struct stream {
    struct list node;
    struct stream *peer; /* NULL once that is closed. */
    struct buffer input;
    bool dialled; /* It is a dialler's end. */
    bool ended;   /* A read has found that the peer is gone. */
    bool closed;

    stream_ready_fn *ready;
    void *user;
    bool wants_input, wants_room;
};

struct memory_endpoint {
    struct endpoint endpoint;
    struct list node; /* A listener's. */
    struct timer dial;
};

static struct list streams = {&streams, &streams};
static struct list listeners = {&listeners, &listeners};
static bool is_stalled;
static size_t n_before_garble;
static uint8_t garbled_bits;

/* Streams. */

static struct stream *
add_stream(void)
{
    struct stream *stream = xzalloc(sizeof *stream);
    list_push_back(&streams, &stream->node);
    return stream;
}

static void
part(struct stream *stream)
{
    if (stream->peer) {
        stream->peer->peer = NULL;
        stream->peer = NULL;
    }
}

void
stream_close(struct stream *stream)
{
    if (stream) {
        part(stream);
        stream->closed = true;
    }
}

void
stream_start(struct stream *stream, struct tls_context *tls, bool server)
{
}

void
stream_set_user(struct stream *stream, stream_ready_fn *ready, void *user)
{
    stream->ready = ready;
    stream->user = user;
}

void
stream_wait(struct stream *stream, bool readable, bool writable)
{
    stream->wants_input = readable;
    stream->wants_room = writable;
}

static bool
is_at_end(const struct stream *stream)
{
    return !stream->peer && !stream->input.size;
}

static size_t
n_readable(const struct stream *stream)
{
    return is_stalled && stream->dialled ? 0 : stream->input.size;
}

static size_t
n_writable(const struct stream *stream)
{
    return stream->peer ? CAPACITY - MIN(stream->peer->input.size, CAPACITY)
                        : SIZE_MAX;
}

size_t
stream_read(struct stream *stream, void *data, size_t size)
{
    struct buffer *input = &stream->input;
    size_t n = MIN(size, n_readable(stream));
    if (!n) {
        stream->ended = is_at_end(stream);
        return 0;
    }
    if (stream->dialled) {
        if (n_before_garble < n) {
            input->data[n_before_garble] ^= garbled_bits;
            garbled_bits = 0;
        }
        n_before_garble -= MIN(n, n_before_garble);
    }
    memcpy(data, input->data, n);
    input->size -= n;
    memmove(input->data, input->data + n, input->size);
    return n;
}

size_t
stream_write(struct stream *stream, const void *data, size_t size)
{
    size = MIN(size, n_writable(stream));
    if (stream->peer) {
        buffer_put(&stream->peer->input, data, size);
    }
    return size;
}

const char *
stream_end(const struct stream *stream)
{
    return stream->ended ? "the peer closed" : NULL;
}

bool
stream_has_input(const struct stream *stream)
{
    return false;
}

const char *
stream_name(const struct stream *stream)
{
    return "tcp:memory";
}

bool
stream_peer_is(const struct stream *stream, const char *name)
{
    return false;
}

bool
wires_poll(void)
{
    bool told = false;
    LIST_FOR_EACH (stream, struct stream, node, &streams) {
        bool readable =
            stream->wants_input && (n_readable(stream) || is_at_end(stream));
        bool writable = stream->wants_room && n_writable(stream);
        if (stream->closed) {
            list_remove(&stream->node);
            buffer_free(&stream->input);
            free(stream);
        } else if (readable || writable) {
            stream->ready(stream->user, readable, writable);
            told = true;
        }
    }
    return told;
}

/* Faults. */

void
wires_stall(bool stalled)
{
    is_stalled = stalled;
}

void
wires_cut(void)
{
    LIST_FOR_EACH (stream, struct stream, node, &streams) {
        if (stream->dialled) {
            stream->input.size = 0;
            part(stream);
        }
    }
}

void
wires_inject(const void *data, size_t size)
{
    LIST_FOR_EACH (stream, struct stream, node, &streams) {
        if (stream->dialled && stream->peer) {
            buffer_put(&stream->input, data, size);
        }
    }
}

void
wires_garble(size_t n, uint8_t bits)
{
    n_before_garble = n;
    garbled_bits = bits;
}

/* Endpoints. */

static struct endpoint *
find_listener(uint16_t port)
{
    LIST_FOR_EACH (each, struct memory_endpoint, node, &listeners) {
        if (each->endpoint.address.port == port) {
            return &each->endpoint;
        }
    }
    return NULL;
}

struct stream *
wires_connect(uint16_t port)
{
    struct endpoint *listener = find_listener(port);
    if (!listener || !listener->enabled) {
        return NULL;
    }
    struct stream *stream = add_stream();
    stream->peer = add_stream();
    stream->peer->peer = stream;
    endpoint_greet(listener, stream->peer);
    return stream;
}

static void
on_dial(struct timer *timer)
{
    struct endpoint *endpoint =
        &CONTAINER_OF(timer, struct memory_endpoint, dial)->endpoint;
    struct stream *stream = wires_connect(endpoint->address.port);
    if (stream) {
        stream->dialled = true;
        endpoint_greet(endpoint, stream);
    } else {
        timer_start(timer, RETRY_DELAY, on_dial);
    }
}

static void
update(struct endpoint *endpoint)
{
    struct timer *dial =
        &CONTAINER_OF(endpoint, struct memory_endpoint, endpoint)->dial;
    if (endpoint->enabled && !endpoint->address.passive &&
        !endpoint->n_greeting && !endpoint->n_connected) {
        timer_start(dial, REDIAL_DELAY, on_dial);
    } else {
        timer_stop(dial);
    }
}

static void
failed(struct endpoint *endpoint, const char *peer, const char *why)
{
}

static void
destroy(struct endpoint *endpoint)
{
    struct memory_endpoint *self =
        CONTAINER_OF(endpoint, struct memory_endpoint, endpoint);
    list_remove(&self->node);
    free(self);
}

struct endpoint *
dialler_open(const struct endpoint_options *options)
{
    static const struct endpoint_class class = {update, failed, destroy};
    struct memory_endpoint *self = xzalloc(sizeof *self);
    endpoint_init(&self->endpoint, &class, options);
    list_init(&self->node);
    return &self->endpoint;
}

struct error *
listener_open(const struct endpoint_options *options,
              struct endpoint **endpoint)
{
    if (find_listener(options->address->port)) {
        return error_new(0, "the address is in use");
    }
    *endpoint = dialler_open(options);
    list_push_back(
        &listeners,
        &CONTAINER_OF(*endpoint, struct memory_endpoint, endpoint)->node);
    return NULL;
}
