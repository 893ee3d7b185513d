/* An endpoint that dials. Each round looks the host up and tries its addresses
 * in turn, until one completes a handshake. */
#include "core/openflow/endpoint_private.h"

#include <uv.h>

#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/openflow/socket.h"

#define MIN_BACKOFF 100
#define MAX_BACKOFF (8 * MS_PER_SECOND)
#define CONNECT_TIME_LIMIT (5 * MS_PER_SECOND)

enum dialler_state {
    DIALLER_DISABLED,
    DIALLER_WAITING,
    DIALLER_RESOLVING,
    DIALLER_CONNECTING,
    DIALLER_GREETING,
    DIALLER_CONNECTED,
};

struct dialler {
    struct endpoint endpoint;
    enum dialler_state state;
    struct timer timer;
    int64_t backoff;
    char *last_failure; /* Logged once, however often it repeats. */

    uv_getaddrinfo_t *query; /* Its 'data' is NULL once it is abandoned. */
    struct addrinfo *addresses;
    const struct addrinfo *untried;
    struct stream *connecting;
};

static void try_next_address(struct dialler *);
static void on_round_due(struct timer *);

static struct dialler *
dialler_cast(struct endpoint *endpoint)
{
    return CONTAINER_OF(endpoint, struct dialler, endpoint);
}

static void
note_failure(struct dialler *dialler, const char *why)
{
    if (!dialler->last_failure || strcmp(dialler->last_failure, why) != 0) {
        free(dialler->last_failure);
        dialler->last_failure = xstrdup(why);
        LOG_LIMITED(LOG_WARNING, "%s: cannot connect to %s: %s",
                    dialler->endpoint.name, dialler->endpoint.address.text,
                    why);
    }
}

static void
end_round(struct dialler *dialler, enum dialler_state state)
{
    dialler->state = state;
    timer_stop(&dialler->timer);
    if (dialler->query) {
        dialler->query->data = NULL;
        uv_cancel((uv_req_t *)dialler->query);
        dialler->query = NULL;
    }
    stream_close(dialler->connecting);
    dialler->connecting = NULL;
    uv_freeaddrinfo(dialler->addresses);
    dialler->addresses = NULL;
    dialler->untried = NULL;
}

static void
wait_for_round(struct dialler *dialler, int64_t delay)
{
    end_round(dialler, DIALLER_WAITING);
    timer_start(&dialler->timer, delay, on_round_due);
}

static void
back_off(struct dialler *dialler)
{
    wait_for_round(dialler, dialler->backoff);
    dialler->backoff = MIN(2 * dialler->backoff, MAX_BACKOFF);
}

static void
finish_connecting(struct dialler *dialler, const char *failure)
{
    struct stream *stream = dialler->connecting;
    dialler->connecting = NULL;
    timer_stop(&dialler->timer);
    if (failure) {
        note_failure(dialler, failure);
        stream_close(stream);
        try_next_address(dialler);
    } else {
        dialler->state = DIALLER_GREETING;
        endpoint_greet(&dialler->endpoint, stream);
    }
}

static void
on_connect_result(void *user, bool readable, bool writable)
{
    struct dialler *dialler = user;
    finish_connecting(dialler,
                      socket_dial_failure(stream_fd(dialler->connecting)));
}

static void
on_connect_time_limit(struct timer *timer)
{
    finish_connecting(CONTAINER_OF(timer, struct dialler, timer),
                      "no answer in time");
}

static void
try_next_address(struct dialler *dialler)
{
    while (dialler->untried) {
        int fd = socket_dial(dialler->untried);
        dialler->untried = dialler->untried->ai_next;
        if (fd >= 0) {
            dialler->state = DIALLER_CONNECTING;
            dialler->connecting = stream_new(fd);
            stream_set_user(dialler->connecting, on_connect_result, dialler);
            stream_wait(dialler->connecting, false, true);
            timer_start(&dialler->timer, CONNECT_TIME_LIMIT,
                        on_connect_time_limit);
            return;
        }
        note_failure(dialler, strerror(-fd));
    }
    back_off(dialler);
}

static void
try_addresses(struct dialler *dialler, struct addrinfo *addresses)
{
    dialler->addresses = addresses;
    dialler->untried = addresses;
    try_next_address(dialler);
}

static void
on_resolved(uv_getaddrinfo_t *query, int status, struct addrinfo *addresses)
{
    struct dialler *dialler = query->data;
    free(query);
    if (!dialler) {
        uv_freeaddrinfo(addresses);
        return;
    }
    dialler->query = NULL;
    if (status) {
        note_failure(dialler, uv_strerror(status));
    }
    try_addresses(dialler, addresses);
}

static void
on_round_due(struct timer *timer)
{
    struct dialler *dialler = CONTAINER_OF(timer, struct dialler, timer);
    const char *host = dialler->endpoint.address.host;
    struct lookup lookup = endpoint_lookup(&dialler->endpoint.address);

    /* A numeric address need not queue behind slow names for a thread. */
    struct addrinfo numeric = lookup.hints;
    numeric.ai_flags |= AI_NUMERICHOST;
    struct addrinfo *addresses;
    if (!getaddrinfo(host, lookup.service, &numeric, &addresses)) {
        try_addresses(dialler, addresses);
        return;
    }

    dialler->state = DIALLER_RESOLVING;
    dialler->query = xmalloc(sizeof *dialler->query);
    dialler->query->data = dialler;
    int status = uv_getaddrinfo(uv_default_loop(), dialler->query, on_resolved,
                                host, lookup.service, &lookup.hints);
    if (status) {
        on_resolved(dialler->query, status, NULL);
    }
}

static void
start_afresh(struct dialler *dialler, enum dialler_state state)
{
    end_round(dialler, state);
    dialler->backoff = MIN_BACKOFF;
    free(dialler->last_failure);
    dialler->last_failure = NULL;
}

static void
dialler_update(struct endpoint *endpoint)
{
    struct dialler *dialler = dialler_cast(endpoint);
    if (!endpoint->enabled) {
        start_afresh(dialler, DIALLER_DISABLED);
    } else if (endpoint->n_connected) {
        start_afresh(dialler, DIALLER_CONNECTED);
    } else if (dialler->state == DIALLER_DISABLED) {
        wait_for_round(dialler, 0);
    } else if (dialler->state == DIALLER_CONNECTED) {
        wait_for_round(dialler, MIN_BACKOFF);
    } else if (dialler->state == DIALLER_GREETING) {
        try_next_address(dialler);
    }
}

static void
dialler_failed(struct endpoint *endpoint, const char *peer, const char *why)
{
    note_failure(dialler_cast(endpoint), why);
}

static void
dialler_destroy(struct endpoint *endpoint)
{
    free(dialler_cast(endpoint));
}

static const struct endpoint_class dialler_class = {
    .update = dialler_update,
    .failed = dialler_failed,
    .destroy = dialler_destroy,
};

struct endpoint *
dialler_open(const struct endpoint_options *options)
{
    struct dialler *dialler = xzalloc(sizeof *dialler);
    endpoint_init(&dialler->endpoint, &dialler_class, options);
    dialler->backoff = MIN_BACKOFF;
    return &dialler->endpoint;
}
