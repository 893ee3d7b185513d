#include "proxy/manage/control_socket.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define NAME "control"

enum use {
    BIND,
    CONNECT,
    PROBE, /* Connects without waiting. */
};

/* Returns a descriptor, or a negated errno. */
static int
open_at_address(const struct sockaddr_un *address, enum use use)
{
    int flags = SOCK_CLOEXEC | (use == CONNECT ? 0 : SOCK_NONBLOCK);
    int fd = socket(AF_UNIX, SOCK_STREAM | flags, 0);
    if (fd < 0) {
        return -errno;
    }

    /* The file takes the mode of the socket, so it is never open to others. */
    const struct sockaddr *generic = (const struct sockaddr *)address;
    if (use == BIND ? fchmod(fd, S_IRUSR | S_IWUSR) ||
                          bind(fd, generic, sizeof *address)
                    : connect(fd, generic, sizeof *address)) {
        int cause = errno;
        close(fd);
        return -cause;
    }
    return fd;
}

static int
open_in_folder(const char *folder, enum use use)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t room = sizeof address.sun_path;
    if ((size_t)snprintf(address.sun_path, room, "%s/" NAME, folder) < room) {
        return open_at_address(&address, use);
    }

    int handle = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (handle < 0) {
        return -errno;
    }
    snprintf(address.sun_path, room, "/proc/self/fd/%d/" NAME, handle);
    int fd = open_at_address(&address, use);
    close(handle);
    return fd;
}

void
control_socket_remove(const char *folder)
{
    char *path = xasprintf("%s/" NAME, folder);
    struct stat status;
    if (!lstat(path, &status) && S_ISSOCK(status.st_mode)) {
        unlink(path);
    }
    free(path);
}

struct error *
control_socket_bind(const char *folder, int *fd)
{
    int probe = open_in_folder(folder, PROBE);
    if (probe >= 0) {
        close(probe);
    } else if (probe == -ECONNREFUSED) {
        control_socket_remove(folder);
    }
    *fd = open_in_folder(folder, BIND);
    if (*fd >= 0) {
        return NULL;
    }
    return error_new(0, "%s/" NAME ": %s", folder,
                     *fd == -EADDRINUSE ? "something else has this name"
                                        : strerror(-*fd));
}

struct error *
control_socket_connect(const char *folder, int *fd)
{
    *fd = open_in_folder(folder, CONNECT);
    switch (MIN(*fd, 0)) {
    case 0:
        return NULL;
    case -ENOENT:
        return error_new(0, "it is not running: there is no socket %s/" NAME,
                         folder);
    case -ECONNREFUSED:
        return error_new(0, "it is not running: nothing listens on %s/" NAME,
                         folder);
    case -EACCES:
        return error_new(0,
                         "%s/" NAME ": permission denied; only root and the "
                         "user that it runs as may manage it",
                         folder);
    default:
        return error_new(0, "%s/" NAME ": %s", folder, strerror(-*fd));
    }
}
