/* Non-blocking TCP sockets, for streams and endpoints. None raises SIGPIPE. */
#pragma once

#include <netdb.h>

#include "core/openflow/address.h"

#define SOCKET_NAME_SIZE 80

/* Each returns a descriptor, or a negated errno. A dialled socket becomes
 * writable once socket_dial_failure() has its answer. */
int socket_listen(const struct addrinfo *);
int socket_accept(int listener);
int socket_dial(const struct addrinfo *);

/* NULL if the socket is connected. */
const char *socket_dial_failure(int fd);

/* Returns the number of bytes read, which is 0 if there are none for now or,
 * if this sets '*end' to the reason, for good. */
size_t socket_receive(int fd, void *data, size_t size, const char **end);

/* Returns the number of bytes taken. A broken socket takes and drops them all:
 * the reader reports the end, after what the peer had sent by then. */
size_t socket_send(int fd, const void *data, size_t size);

void socket_close(int fd);

uint16_t socket_local_port(int fd);

/* Such as "tcp:127.0.0.1:40312". */
void socket_peer_name(int fd, const char *scheme, char name[SOCKET_NAME_SIZE]);
