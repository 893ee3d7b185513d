/* OpenFlow connections over TCP or TLS, on libuv's default loop.
 *
 * An endpoint listens or dials, exchanges hellos, and hands each connection to
 * its owner. A connection frames messages, answers echoes, probes a silent
 * peer, and gathers all that is sent in one loop turn into one write. No
 * callback is ever made from inside one of the functions below. */
#pragma once

#include "core/openflow/address.h"
#include "core/openflow/message.h"
#include "core/openflow/tls.h"

struct connection;

enum message_outcome {
    MESSAGE_DONE,

    /* Not now. Offer this message again, and those behind it, after
     * connection_resume(). Meanwhile the peer is not blamed for silence, and
     * once a second has passed its echoes are answered out of turn. */
    MESSAGE_LATER,
};

/* Lives in the connection's owner. */
struct connection_handler {
    /* The message passed of_open(), and is neither a hello nor an echo; one
     * that did not has had its error. It is borrowed for the call. A busy peer
     * gets a bounded share of each loop turn. */
    enum message_outcome (*received)(struct connection_handler *,
                                     struct of_message *);

    /* The peer went away, or broke the framing or a limit. The connection is
     * freed when this returns. */
    void (*closed)(struct connection_handler *, const char *why);

    /* Optional: the connection was congested, and no longer is. */
    void (*drained)(struct connection_handler *);

    /* A peer with more than this many bytes waiting for it is cut off. 0
     * stands for 64 MB. */
    size_t max_backlog;

    /* The messages that it is given in one loop turn. 0 stands for a few, which
     * suits a peer whose messages are costly and who may be holding others up.
     */
    unsigned share;

    /* It also gets messages of an unknown type or vendor, with the type
     * OF_N_TYPES. of_open() gives the refusal for those it has no use for. */
    bool takes_unknown;
};

void connection_set_handler(struct connection *, struct connection_handler *);

/* Once more than 'limit' bytes wait for all the connections that gave this
 * 'name', those that have more than an equal share are cut off. */
void connection_share_backlog(struct connection *, const char *name,
                              size_t limit);

/* Sends what it can of what is waiting, and frees the connection without
 * calling 'closed'. Fine from inside any callback. */
void connection_close(struct connection *);

enum of_version connection_version(const struct connection *);

/* The peer's address, such as "tcp:127.0.0.1:40312". */
const char *connection_name(const struct connection *);

/* Whether the peer's certificate has 'name' as its common name or as a DNS name
 * among its alternatives. False without TLS. */
bool connection_peer_is(const struct connection *, const char *name);

/* The buffer to append whole messages to. Ask again in each loop turn. */
struct buffer *connection_output(struct connection *);

/* Whether so much is waiting that the owner should hold back what it can. */
bool connection_is_congested(const struct connection *);

void connection_resume(struct connection *);

struct endpoint;

struct endpoint_options {
    const struct address *address; /* Copied. */
    struct tls_context *tls;       /* Borrowed; needed for a TLS address. */
    unsigned versions;
    const char *name; /* For the log; copied. */

    /* Must set a handler on the connection, which it then owns, or close it. */
    void (*connected)(void *owner, struct connection *);
    void *owner;

    /* A listener leaves further peers waiting. 0 stands for 4096. */
    size_t max_connections;
};

/* A listener is bound at once, so that failure shows at start-up. An endpoint
 * starts disabled. */
struct error *endpoint_open(const struct endpoint_options *, struct endpoint **)
    MUST_USE;

/* While enabled, a dialler keeps one connection up, backing off from a tenth of
 * a second to eight. While disabled, it does not dial, and a listener leaves
 * new peers waiting. Connections already handed over are not affected. */
void endpoint_enable(struct endpoint *, bool enabled);

/* For a listener on port 0, 'port' is the one that the kernel chose. */
const struct address *endpoint_address(const struct endpoint *);

/* Accepts NULL. Connections already handed over live on. */
void endpoint_close(struct endpoint *);
