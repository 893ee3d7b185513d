#include "core/openflow/endpoint_private.h"

#include <stdio.h>

#include "core/openflow/handshake.h"

/* In one of its endpoint's lists, from the handshake to the end. */
struct peer {
    struct list node;
    struct endpoint *endpoint;
    int64_t since;
    struct handshake handshake;
    struct connection *connection; /* NULL until the handshake is over. */
    struct connection_watcher watcher;
};

/* Closes the peer only if it has not been handed over. */
static void
peer_forget(struct peer *peer)
{
    if (peer->connection) {
        connection_set_watcher(peer->connection, NULL);
        peer->endpoint->n_connected--;
    } else {
        stream_close(peer->handshake.stream);
        handshake_destroy(&peer->handshake);
        peer->endpoint->n_greeting--;
    }
    list_remove(&peer->node);
    free(peer);
}

static void
forget_all(struct list *peers)
{
    LIST_FOR_EACH (peer, struct peer, node, peers) {
        peer_forget(peer);
    }
}

static void
on_connection_ended(struct connection_watcher *watcher)
{
    struct peer *peer = CONTAINER_OF(watcher, struct peer, watcher);
    struct endpoint *endpoint = peer->endpoint;
    peer_forget(peer);
    endpoint->class->update(endpoint);
}

static void
hand_over(struct peer *peer)
{
    struct endpoint *endpoint = peer->endpoint;
    peer->connection =
        connection_new(peer->handshake.stream, peer->handshake.version);
    peer->watcher.ended = on_connection_ended;
    connection_set_watcher(peer->connection, &peer->watcher);
    handshake_destroy(&peer->handshake);

    list_remove(&peer->node);
    endpoint->n_greeting--;
    list_push_back(&endpoint->connected, &peer->node);
    endpoint->n_connected++;
    endpoint->class->update(endpoint);

    /* Last, since the owner may close the connection or the endpoint. */
    endpoint->options.connected(endpoint->options.owner, peer->connection);
}

static void
peer_fail(struct peer *peer, const char *why)
{
    struct endpoint *endpoint = peer->endpoint;
    endpoint->class->failed(endpoint, stream_name(peer->handshake.stream), why);
    peer_forget(peer);
}

static void
on_handshake_finished(struct handshake *handshake, const char *failure)
{
    struct peer *peer = CONTAINER_OF(handshake, struct peer, handshake);
    struct endpoint *endpoint = peer->endpoint;
    if (failure) {
        peer_fail(peer, failure);
        endpoint->class->update(endpoint);
    } else {
        hand_over(peer);
    }
}

void
endpoint_greet(struct endpoint *endpoint, struct stream *stream)
{
    stream_start(stream, endpoint->address.tls ? endpoint->options.tls : NULL,
                 endpoint->address.passive);

    struct peer *peer = xzalloc(sizeof *peer);
    peer->endpoint = endpoint;
    peer->since = time_now();
    peer->handshake.finished = on_handshake_finished;
    peer->handshake.stream = stream;
    peer->handshake.versions = endpoint->options.versions;
    list_push_back(&endpoint->greeting, &peer->node);
    endpoint->n_greeting++;
    handshake_start(&peer->handshake);
}

bool
endpoint_evict(struct endpoint *endpoint, int64_t age)
{
    if (!endpoint->n_greeting) {
        return false;
    }
    struct peer *oldest =
        CONTAINER_OF(endpoint->greeting.next, struct peer, node);
    if (time_now() - oldest->since < age) {
        return false;
    }
    peer_fail(oldest, "too slow to say hello while others wait");
    return true;
}

struct lookup
endpoint_lookup(const struct address *address)
{
    struct lookup lookup = {
        .hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV},
    };
    snprintf(lookup.service, sizeof lookup.service, "%u", address->port);
    return lookup;
}

void
endpoint_init(struct endpoint *endpoint, const struct endpoint_class *class,
              const struct endpoint_options *options)
{
    endpoint->class = class;
    endpoint->address = *options->address;
    endpoint->name =
        xstrdup(options->name ? options->name : options->address->text);
    endpoint->options = *options;
    endpoint->options.address = &endpoint->address;
    endpoint->options.name = endpoint->name;
    list_init(&endpoint->greeting);
    list_init(&endpoint->connected);
}

struct error *
endpoint_open(const struct endpoint_options *options,
              struct endpoint **endpoint)
{
    assert(options->versions && !(options->versions & ~OF_ALL_VERSIONS));
    const struct address *address = options->address;
    *endpoint = NULL;
    if (address->tls && !options->tls) {
        return error_new(0, "%s needs a key and certificates", address->text);
    }
    if (address->passive) {
        return error_prefix(listener_open(options, endpoint),
                            "cannot listen on %s", address->text);
    }
    *endpoint = dialler_open(options);
    return NULL;
}

void
endpoint_enable(struct endpoint *endpoint, bool enabled)
{
    if (endpoint->enabled != enabled) {
        endpoint->enabled = enabled;
        forget_all(&endpoint->greeting);
        endpoint->class->update(endpoint);
    }
}

void
endpoint_close(struct endpoint *endpoint)
{
    if (endpoint) {
        endpoint_enable(endpoint, false);
        forget_all(&endpoint->connected);
        free(endpoint->name);
        endpoint->class->destroy(endpoint);
    }
}

const struct address *
endpoint_address(const struct endpoint *endpoint)
{
    return &endpoint->address;
}
