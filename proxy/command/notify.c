#include "proxy/command/notify.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "core/base/log.h"

#define READY "READY=1"

/* It is one datagram, which is not worth linking libsystemd for. */
void
notify_ready(void)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = path ? strlen(path) : 0;
    if (!length || length >= sizeof address.sun_path) {
        return;
    }
    memcpy(address.sun_path, path, length + 1);
    if (*path == '@') {
        address.sun_path[0] = '\0';
    }

    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 ||
        sendto(fd, READY, strlen(READY), 0, (const struct sockaddr *)&address,
               offsetof(struct sockaddr_un, sun_path) + length) < 0) {
        log_write(LOG_WARNING, "cannot tell the service manager at %s: %s",
                  path, strerror(errno));
    }
    if (fd >= 0) {
        close(fd);
    }
}
