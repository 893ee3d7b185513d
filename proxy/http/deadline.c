/* The library closes only a connection that is idle, so a byte now and then
 * would hold one for ever. This limits the time that a request may take to
 * arrive. */
#include <sys/socket.h>

#include "proxy/http/private.h"

#define TIME_TO_ASK (10 * MS_PER_SECOND)

struct deadline {
    struct timer timer;
    int fd;
};

static void
on_deadline(struct timer *timer)
{
    shutdown(CONTAINER_OF(timer, struct deadline, timer)->fd, SHUT_RDWR);
}

static struct timer *
timer_of(struct MHD_Connection *connection)
{
    struct deadline *deadline =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)
            ->socket_context;
    return &deadline->timer;
}

void
http_on_connection(void *site, struct MHD_Connection *connection, void **state,
                   enum MHD_ConnectionNotificationCode what)
{
    struct deadline *deadline = *state;
    if (what == MHD_CONNECTION_NOTIFY_STARTED) {
        *state = deadline = xzalloc(sizeof *deadline);
        deadline->fd = MHD_get_connection_info(
                           connection, MHD_CONNECTION_INFO_CONNECTION_FD)
                           ->connect_fd;
        timer_start(&deadline->timer, TIME_TO_ASK, on_deadline);
    } else if (deadline) {
        timer_stop(&deadline->timer);
        free(deadline);
        *state = NULL;
    }
}

void
http_deadline_met(struct MHD_Connection *connection)
{
    timer_stop(timer_of(connection));
}

void
http_deadline_renew(struct MHD_Connection *connection)
{
    timer_start(timer_of(connection),
                HTTP_IDLE_SECONDS * MS_PER_SECOND + TIME_TO_ASK, on_deadline);
}
