/* An endpoint that listens. Peers that it has no room for wait in the kernel's
 * queue. */
#include "core/openflow/endpoint_private.h"

#include <errno.h>

#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/openflow/socket.h"

#define DEFAULT_MAX_CONNECTIONS 4096
#define MAX_HANDSHAKES 128
#define MAX_ACCEPTS_PER_TURN 32

/* While others wait, a handshake gets this long and not its full time, or a few
 * silent peers would keep everybody out. */
#define CROWDED_HANDSHAKE_TIME (2 * MS_PER_SECOND)

/* How long to leave the queue alone when there is no room, or no descriptor. */
#define PAUSE 100

struct listener {
    struct endpoint endpoint;
    struct stream *socket;
    struct timer pause;
};

static struct listener *
listener_cast(struct endpoint *endpoint)
{
    return CONTAINER_OF(endpoint, struct listener, endpoint);
}

static void
listener_update(struct endpoint *endpoint)
{
    struct listener *listener = listener_cast(endpoint);
    timer_stop(&listener->pause);
    stream_wait(listener->socket, endpoint->enabled, false);
}

static void
on_pause_over(struct timer *timer)
{
    listener_update(&CONTAINER_OF(timer, struct listener, pause)->endpoint);
}

static void
pause_accepting(struct listener *listener)
{
    stream_wait(listener->socket, false, false);
    timer_start(&listener->pause, PAUSE, on_pause_over);
}

static size_t
max_connections(const struct endpoint *endpoint)
{
    size_t limit = endpoint->options.max_connections;
    return limit ? limit : DEFAULT_MAX_CONNECTIONS;
}

static bool
has_room(const struct endpoint *endpoint)
{
    return endpoint->n_greeting < MAX_HANDSHAKES &&
           endpoint->n_greeting + endpoint->n_connected <
               max_connections(endpoint);
}

/* Returns whether it is worth trying for another. */
static bool
accept_one(struct listener *listener)
{
    struct endpoint *endpoint = &listener->endpoint;
    int fd = socket_accept(stream_fd(listener->socket));
    if (fd >= 0) {
        endpoint_greet(endpoint, stream_new(fd));
    } else if (fd != -EAGAIN && fd != -ECONNABORTED) {
        LOG_LIMITED(LOG_WARNING, "%s: cannot accept on %s: %s", endpoint->name,
                    endpoint->address.text, strerror(-fd));
        pause_accepting(listener);
    }
    return fd >= 0 && has_room(endpoint);
}

static void
on_peer_waiting(void *user, bool readable, bool writable)
{
    struct listener *listener = user;
    struct endpoint *endpoint = &listener->endpoint;
    listener_update(endpoint);
    if (has_room(endpoint) ||
        endpoint_evict(endpoint, CROWDED_HANDSHAKE_TIME)) {
        int budget = MAX_ACCEPTS_PER_TURN;
        while (budget && accept_one(listener)) {
            budget--;
        }
        return;
    }
    if (endpoint->n_connected >= max_connections(endpoint)) {
        LOG_LIMITED(LOG_WARNING, "%s: %s is at its limit of %zu connections",
                    endpoint->name, endpoint->address.text,
                    endpoint->n_connected);
    }
    pause_accepting(listener);
}

static void
listener_failed(struct endpoint *endpoint, const char *peer, const char *why)
{
    LOG_LIMITED(LOG_WARNING, "%s: handshake with %s failed: %s", endpoint->name,
                peer, why);
}

static void
listener_destroy(struct endpoint *endpoint)
{
    struct listener *listener = listener_cast(endpoint);
    stream_close(listener->socket);
    free(listener);
}

static const struct endpoint_class listener_class = {
    .update = listener_update,
    .failed = listener_failed,
    .destroy = listener_destroy,
};

/* So that "localhost" means the same on every machine. */
static const struct addrinfo *
prefer_ipv4(const struct addrinfo *found)
{
    for (const struct addrinfo *each = found; each; each = each->ai_next) {
        if (each->ai_family == AF_INET) {
            return each;
        }
    }
    return found;
}

struct error *
listener_open(const struct endpoint_options *options,
              struct endpoint **endpoint)
{
    struct lookup lookup = endpoint_lookup(options->address);
    struct addrinfo *found;
    int status = getaddrinfo(options->address->host, lookup.service,
                             &lookup.hints, &found);
    if (status) {
        return error_new(0, "%s", gai_strerror(status));
    }
    int fd = socket_listen(prefer_ipv4(found));
    freeaddrinfo(found);
    if (fd < 0) {
        return error_new(0, "%s", strerror(-fd));
    }

    struct listener *listener = xzalloc(sizeof *listener);
    endpoint_init(&listener->endpoint, &listener_class, options);
    listener->endpoint.address.port = socket_local_port(fd);
    listener->socket = stream_new(fd);
    stream_set_user(listener->socket, on_peer_waiting, listener);
    *endpoint = &listener->endpoint;
    return NULL;
}
