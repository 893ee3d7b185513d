#include "core/openflow/socket.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <unistd.h>

#define SOCKET_FLAGS (SOCK_NONBLOCK | SOCK_CLOEXEC)
#define MAX_DISCARDED (1 << 20)

union socket_address {
    struct sockaddr_storage storage;
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
};

static void
switch_on(int fd, int level, int option)
{
    int on = 1;
    setsockopt(fd, level, option, &on, sizeof on);
}

static int
close_for_errno(int fd)
{
    int error = errno;
    close(fd);
    return -error;
}

int
socket_listen(const struct addrinfo *where)
{
    int fd = socket(where->ai_family, SOCK_STREAM | SOCKET_FLAGS, 0);
    if (fd < 0) {
        return -errno;
    }
    switch_on(fd, SOL_SOCKET, SO_REUSEADDR);
    if (where->ai_family == AF_INET6) {
        switch_on(fd, IPPROTO_IPV6, IPV6_V6ONLY);
    }
    if (bind(fd, where->ai_addr, where->ai_addrlen) || listen(fd, SOMAXCONN)) {
        return close_for_errno(fd);
    }
    return fd;
}

int
socket_accept(int listener)
{
    int fd = accept4(listener, NULL, NULL, SOCKET_FLAGS);
    if (fd < 0) {
        return -errno;
    }
    switch_on(fd, IPPROTO_TCP, TCP_NODELAY);
    return fd;
}

int
socket_dial(const struct addrinfo *where)
{
    int fd = socket(where->ai_family, SOCK_STREAM | SOCKET_FLAGS, 0);
    if (fd < 0) {
        return -errno;
    }
    switch_on(fd, IPPROTO_TCP, TCP_NODELAY);
    if (connect(fd, where->ai_addr, where->ai_addrlen) &&
        errno != EINPROGRESS) {
        return close_for_errno(fd);
    }
    return fd;
}

/* Dialling a local port that nobody listens on can pick that very port as the
 * source, and TCP then joins the socket to itself. */
static bool
is_joined_to_itself(int fd)
{
    union socket_address local = {0};
    union socket_address peer = {0};
    socklen_t local_size = sizeof local;
    socklen_t peer_size = sizeof peer;
    return !getsockname(fd, &local.any, &local_size) &&
           !getpeername(fd, &peer.any, &peer_size) &&
           !memcmp(&local.any, &peer.any, local_size);
}

const char *
socket_dial_failure(int fd)
{
    int error = 0;
    socklen_t size = sizeof error;
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size)) {
        error = errno;
    }
    if (!error && is_joined_to_itself(fd)) {
        error = ECONNREFUSED;
    }
    return error ? strerror(error) : NULL;
}

static bool
would_block(void)
{
    return errno == EAGAIN || errno == EINTR;
}

size_t
socket_receive(int fd, void *data, size_t size, const char **end)
{
    ssize_t n = recv(fd, data, size, 0);
    if (n > 0) {
        return n;
    }
    if (!n) {
        *end = "closed by the peer";
    } else if (!would_block()) {
        *end = strerror(errno);
    }
    return 0;
}

size_t
socket_send(int fd, const void *data, size_t size)
{
    ssize_t n = send(fd, data, size, MSG_NOSIGNAL);
    if (n >= 0) {
        return n;
    }
    if (would_block()) {
        return 0;
    }
    shutdown(fd, SHUT_RDWR);
    return size;
}

void
socket_close(int fd)
{
    /* Closing over unread input resets the connection, which may cost the peer
     * our last words. With MSG_TRUNC, TCP copies nothing to the buffer. */
    static char unused[MAX_DISCARDED];
    recv(fd, unused, sizeof unused, MSG_TRUNC);
    close(fd);
}

static uint16_t
port_of(const union socket_address *address)
{
    return ntohs(address->any.sa_family == AF_INET6 ? address->ipv6.sin6_port
                                                    : address->ipv4.sin_port);
}

uint16_t
socket_local_port(int fd)
{
    union socket_address local = {0};
    socklen_t size = sizeof local;
    return getsockname(fd, &local.any, &size) ? 0 : port_of(&local);
}

void
socket_peer_name(int fd, const char *scheme, char name[SOCKET_NAME_SIZE])
{
    union socket_address peer = {0};
    socklen_t size = sizeof peer;
    char host[64];
    if (getpeername(fd, &peer.any, &size) ||
        getnameinfo(&peer.any, size, host, sizeof host, NULL, 0,
                    NI_NUMERICHOST)) {
        snprintf(name, SOCKET_NAME_SIZE, "%s:unknown", scheme);
    } else if (peer.any.sa_family == AF_INET6) {
        snprintf(name, SOCKET_NAME_SIZE, "%s:[%s]:%u", scheme, host,
                 port_of(&peer));
    } else {
        snprintf(name, SOCKET_NAME_SIZE, "%s:%s:%u", scheme, host,
                 port_of(&peer));
    }
}
