/* TLS on one non-blocking socket, which the session borrows. The handshake
 * happens within the first reads and writes. For stream.c. */
#pragma once

#include "core/openflow/tls.h"

struct tls_session;

/* The session may outlive the context. */
struct tls_session *tls_session_new(struct tls_context *, int fd, bool server);

/* Says goodbye to the peer, if it can at once. Accepts NULL. */
void tls_session_free(struct tls_session *);

/* As socket_receive() and socket_send(). A write that was not taken in full
 * must be followed by one of all the rest. */
size_t tls_session_read(struct tls_session *, void *data, size_t size);
size_t tls_session_write(struct tls_session *, const void *data, size_t size);

/* NULL, or why nothing more can be read. */
const char *tls_session_end(const struct tls_session *);

/* Whether there is input that the socket no longer shows. */
bool tls_session_has_input(const struct tls_session *);

/* Either direction can come to wait for the other. */
bool tls_session_read_needs_room(const struct tls_session *);
bool tls_session_write_needs_input(const struct tls_session *);

bool tls_session_peer_is(const struct tls_session *, const char *name);
