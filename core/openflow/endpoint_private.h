/* What listeners and diallers share: the peers that they have found. */
#pragma once

#include <netdb.h>

#include "core/base/list.h"
#include "core/openflow/connection_private.h"

struct endpoint_class {
    /* 'enabled' has changed, or a peer has been handed over or has gone. */
    void (*update)(struct endpoint *);

    /* A peer's handshake failed. 'update' follows. */
    void (*failed)(struct endpoint *, const char *peer, const char *why);

    /* Frees the endpoint, which is disabled and has no peers. */
    void (*destroy)(struct endpoint *);
};

/* The start of a listener or a dialler. */
struct endpoint {
    const struct endpoint_class *class;
    struct endpoint_options options; /* Points to the next two. */
    struct address address;
    char *name;
    bool enabled;

    struct list greeting; /* Peers in handshake, the oldest first. */
    struct list connected;
    size_t n_greeting;
    size_t n_connected;
};

void endpoint_init(struct endpoint *, const struct endpoint_class *,
                   const struct endpoint_options *);

/* Takes over a connected stream, and starts its handshake. */
void endpoint_greet(struct endpoint *, struct stream *);

/* Gives up on the oldest handshake, if it began 'age' ms ago or more. */
bool endpoint_evict(struct endpoint *, int64_t age);

/* What to ask getaddrinfo() for the endpoint's address. */
struct lookup {
    struct addrinfo hints;
    char service[sizeof "65535"];
};

struct lookup endpoint_lookup(const struct address *);

struct error *listener_open(const struct endpoint_options *, struct endpoint **)
    MUST_USE;
struct endpoint *dialler_open(const struct endpoint_options *);
