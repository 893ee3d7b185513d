/* The start of a connection: TLS, if any, and the exchange of hellos, within a
 * time limit. It reads nothing beyond the peer's hello. For endpoints. */
#pragma once

#include "core/base/timer.h"
#include "core/openflow/message.h"
#include "core/openflow/stream.h"

/* Lives in its owner, who also owns the stream. */
struct handshake {
    /* Called once, from the loop, with NULL or the reason for failure. It may
     * free the handshake. */
    void (*finished)(struct handshake *, const char *failure);
    struct stream *stream;
    unsigned versions;

    enum of_version version; /* The outcome. */

    struct timer timer;
    struct buffer ours;
    size_t n_sent;
    struct buffer theirs;
};

/* The first three members must be set, and the rest zero. */
void handshake_start(struct handshake *);

/* Due whether or not it has finished. */
void handshake_destroy(struct handshake *);
