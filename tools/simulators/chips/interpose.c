#include "tools/simulators/chips/interpose.h"

#include <dlfcn.h>
#include <errno.h>
#include <net/if.h>
#include <stdarg.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#define NEXT(NAME) ((__typeof__(&(NAME)))dlsym(RTLD_NEXT, #NAME))

/* A thread reads its replies before it sends another request. */
static _Thread_local struct {
    int fd;
    size_t next, end;
    _Alignas(struct nlmsghdr) uint8_t bytes[INTERPOSED_MAX_REPLY];
} pending;

static bool
diverted(int fd, const void *data, size_t size)
{
    const struct nlmsghdr *request = data;
    struct sockaddr_nl self = {0};
    int protocol;
    if (getsockname(fd, (struct sockaddr *)&self, &(socklen_t){sizeof self}) ||
        self.nl_family != AF_NETLINK ||
        getsockopt(fd, SOL_SOCKET, SO_PROTOCOL, &protocol,
                   &(socklen_t){sizeof protocol}) ||
        protocol != NETLINK_ROUTE || !NLMSG_OK(request, size)) {
        return false;
    }
    long total = interposed_netlink(request, pending.bytes);
    if (total < 0) {
        return false;
    }
    pending.fd = fd;
    pending.next = 0;
    pending.end = total;
    for (struct nlmsghdr *reply = (struct nlmsghdr *)pending.bytes;
         NLMSG_OK(reply, total); reply = NLMSG_NEXT(reply, total)) {
        reply->nlmsg_pid = self.nl_pid;
    }
    return true;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

ssize_t
send(int fd, const void *data, size_t size, int flags)
{
    return diverted(fd, data, size) ? (ssize_t)size
                                    : NEXT(send)(fd, data, size, flags);
}

ssize_t
sendto(int fd, const void *data, size_t size, int flags,
       __CONST_SOCKADDR_ARG to, socklen_t to_size)
{
    return diverted(fd, data, size)
               ? (ssize_t)size
               : NEXT(sendto)(fd, data, size, flags, to, to_size);
}

ssize_t
sendmsg(int fd, const struct msghdr *message, int flags)
{
    const struct iovec *part = message->msg_iov;
    return message->msg_iovlen == 1 &&
                   diverted(fd, part->iov_base, part->iov_len)
               ? (ssize_t)part->iov_len
               : NEXT(sendmsg)(fd, message, flags);
}

/* Each reply is a datagram of its own. */
ssize_t
recvmsg(int fd, struct msghdr *message, int flags)
{
    if (fd != pending.fd || pending.next >= pending.end) {
        return NEXT(recvmsg)(fd, message, flags);
    }
    const struct nlmsghdr *reply = (void *)(pending.bytes + pending.next);
    size_t size = reply->nlmsg_len;
    size_t room = message->msg_iov->iov_len;
    size_t copied = size < room ? size : room;
    if (copied) {
        memcpy(message->msg_iov->iov_base, reply, copied);
    }
    message->msg_flags = copied < size ? MSG_TRUNC : 0;
    message->msg_controllen = 0;
    if (message->msg_name) {
        struct sockaddr_nl kernel = {.nl_family = AF_NETLINK};
        memcpy(message->msg_name, &kernel, sizeof kernel);
        message->msg_namelen = sizeof kernel;
    }
    if (!(flags & MSG_PEEK)) {
        pending.next += NLMSG_ALIGN(size);
    }
    return flags & MSG_TRUNC ? size : copied;
}

int
ioctl(int fd, unsigned long command, ...)
{
    va_list arguments;
    va_start(arguments, command);
    struct ifreq *request = va_arg(arguments, void *);
    va_end(arguments);
    if ((command == SIOCGIFFLAGS || command == SIOCSIFFLAGS) &&
        interposed_is_imaginary(request->ifr_name)) {
        request->ifr_flags = 0;
        return 0;
    }
    if (command != 0x89f0 && command != 0x89f1) {
        return NEXT(ioctl)(fd, command, request);
    }
    uint32_t *words = (void *)request->ifr_data;
    errno = interposed_register(request->ifr_name, command == 0x89f1, words[0],
                                &words[1]);
    return errno ? -1 : 0;
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
