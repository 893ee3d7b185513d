/* SSH, with public keys only, and one channel for the subsystem "netconf".
 *
 * It blocks: each connection has a process of its own. */
#pragma once

#include <libssh/server.h>

#include "config/netconf.h"
#include "core/base/buffer.h"

/* Loads the host key, or first makes one in the state folder if the section
 * names none. The caller calls ssh_bind_free(). */
struct error *transport_prepare(const struct netconf_config *,
                                const char *state_dir, ssh_bind *) MUST_USE;

/* Takes 'fd'. Returns NULL unless a user logs in and asks for the subsystem. */
struct transport *transport_accept(ssh_bind, int fd,
                                   const struct netconf_config *);
const struct netconf_user *transport_user(const struct transport *);

/* A 'complaint' goes to the client's standard error, and makes its exit status
 * 1. */
void transport_close(struct transport *, const char *complaint);

/* Each returns false once the client has gone. The first appends. */
bool transport_read(struct transport *, struct buffer *);
bool transport_write(struct transport *, const void *data, size_t size);
