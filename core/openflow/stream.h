/* A stream of bytes over TCP or TLS, on libuv's default loop. It buffers
 * nothing: its user reads and writes what it can, and says what it waits for.
 * For the files of this folder. */
#pragma once

#include "core/openflow/tls.h"

struct stream;

typedef void stream_ready_fn(void *user, bool readable, bool writable);

/* Takes over the socket, which may still be connecting. */
struct stream *stream_new(int fd);

/* Fine from inside 'ready'. Accepts NULL. */
void stream_close(struct stream *);

/* Once the socket is connected. 'tls' is NULL for plain TCP. */
void stream_start(struct stream *, struct tls_context *tls, bool server);

void stream_set_user(struct stream *, stream_ready_fn *ready, void *user);

/* Sets what 'ready' is called for. Call it after reading or writing, and from
 * every 'ready'. */
void stream_wait(struct stream *, bool readable, bool writable);

/* These return the number of bytes moved. A write that was not taken in full
 * must be followed by one of all the rest. What cannot be delivered any more is
 * taken and dropped. */
size_t stream_read(struct stream *, void *data, size_t size);
size_t stream_write(struct stream *, const void *data, size_t size);

/* NULL, or why there is no more to read. Lasts as long as the stream. */
const char *stream_end(const struct stream *);

/* Whether there is something to read that 'ready' will not announce. */
bool stream_has_input(const struct stream *);

/* The peer's address, from stream_start() on. */
const char *stream_name(const struct stream *);
bool stream_peer_is(const struct stream *, const char *name);
int stream_fd(const struct stream *);
