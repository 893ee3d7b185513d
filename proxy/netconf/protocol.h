/* Hellos, requests and replies. All use of libnetconf2 is here.
 *
 * The library gets one whole message at a time, through files in memory. What
 * is appended to 'out' is framed. */
#pragma once

#include "core/base/buffer.h"
#include "proxy/netconf/operations.h"

/* For the server. Sets the site's capabilities. */
struct error *protocol_init(struct netconf_site *) MUST_USE;
void protocol_exit(struct netconf_site *);

void protocol_put_hello(const struct netconf_session *, struct buffer *out);

/* Starts from the client's hello. The caller calls protocol_close(), even after
 * an error. */
struct protocol;
struct error *protocol_open(struct netconf_session *,
                            const struct buffer *hello, struct protocol **)
    MUST_USE;
void protocol_close(struct protocol *);

bool protocol_is_chunked(const struct protocol *);

/* Answers a message. Returns false if the session has ended. */
bool protocol_answer(struct protocol *, const struct buffer *message,
                     struct buffer *out);

/* An <rpc-error> about a message that could not be read. */
void protocol_put_refusal(const struct protocol *, bool too_big,
                          const char *reason, struct buffer *out);
