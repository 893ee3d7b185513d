#include "proxy/netconf/seats.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <time.h>

enum {
    TURN,
    LOCK,
    FIRST_SEAT
};

struct error *
seats_open(int *seats)
{
    *seats = memfd_create("seats", MFD_CLOEXEC);
    return *seats < 0 ? error_new(0, "memfd_create: %s", strerror(errno))
                      : NULL;
}

static bool
set_byte(int seats, int command, short type, off_t byte)
{
    struct flock lock = {.l_type = type, .l_start = byte, .l_len = 1};
    int failed;
    do {
        failed = fcntl(seats, command, &lock);
    } while (failed && errno == EINTR);
    return !failed;
}

/* A process does not see its own locks. */
static pid_t
holder_of(int seats, off_t byte)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = byte, .l_len = 1};
    return fcntl(seats, F_GETLK, &lock) || lock.l_type == F_UNLCK ? 0
                                                                  : lock.l_pid;
}

bool
seats_take(int seats)
{
    for (off_t seat = 0; seat < MAX_SESSIONS; seat++) {
        if (set_byte(seats, F_SETLK, F_WRLCK, FIRST_SEAT + seat)) {
            return true;
        }
    }
    return false;
}

void
seats_leave(int seats)
{
    fcntl(seats, F_SETLK, &(struct flock){.l_type = F_UNLCK});
}

bool
seats_has_session(int seats, pid_t session)
{
    for (off_t seat = 0; seat < MAX_SESSIONS && session > 0; seat++) {
        if (holder_of(seats, FIRST_SEAT + seat) == session) {
            return true;
        }
    }
    return false;
}

bool
seats_end_session(int seats, pid_t session)
{
    if (!seats_has_session(seats, session) || kill(session, SIGKILL)) {
        return false;
    }

    /* Waiting for its seat would be waiting for the next to take it, too. */
    while (seats_has_session(seats, session)) {
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
    }
    return true;
}

void
seats_begin_turn(int seats)
{
    if (!set_byte(seats, F_SETLKW, F_WRLCK, TURN)) {
        out_of_memory();
    }
}

void
seats_end_turn(int seats)
{
    set_byte(seats, F_SETLK, F_UNLCK, TURN);
}

pid_t
seats_lock_holder(int seats)
{
    return holder_of(seats, LOCK);
}

void
seats_set_lock(int seats, bool locked)
{
    if (!set_byte(seats, F_SETLK, locked ? F_WRLCK : F_UNLCK, LOCK)) {
        out_of_memory();
    }
}
