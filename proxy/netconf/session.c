#include "proxy/netconf/session.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <unistd.h>
#include <uv.h>

#include "core/base/log.h"
#include "proxy/netconf/framing.h"
#include "proxy/netconf/protocol.h"
#include "proxy/netconf/seats.h"

struct conversation {
    struct netconf_session session;
    struct transport *transport;
    struct protocol *protocol; /* From the client's hello on. */
    struct framing framing;
    struct buffer message;
    struct buffer out;
};

/* A client that has vanished must not keep its seat and its lock for long. */
static void
keep_alive(int fd)
{
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){60}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPINTVL, &(int){10}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPCNT, &(int){6}, sizeof(int));
}

static bool
flush(struct conversation *talk)
{
    bool sent =
        transport_write(talk->transport, talk->out.data, talk->out.size);
    buffer_free(&talk->out);
    return sent;
}

/* Leaves '*found' false if the client has gone. */
static struct error *
receive(struct conversation *talk, bool *found)
{
    do {
        struct error *error =
            framing_next(&talk->framing, &talk->message, found);
        if (error && talk->protocol) {
            protocol_put_refusal(talk->protocol, error->code == FRAMING_TOO_BIG,
                                 error->reason, &talk->out);
            flush(talk);
        }
        RETURN_IF_ERROR(error);
    } while (!*found && transport_read(talk->transport, &talk->framing.input));

    /* The log's limits go by this clock. */
    uv_update_time(uv_default_loop());
    return NULL;
}

static struct error *
converse(struct conversation *talk)
{
    bool going = false;
    protocol_put_hello(&talk->session, &talk->out);
    if (flush(talk)) {
        RETURN_IF_ERROR(receive(talk, &going));
    }
    if (!going) {
        return NULL;
    }
    RETURN_IF_ERROR(
        protocol_open(&talk->session, &talk->message, &talk->protocol));
    talk->framing.chunked = protocol_is_chunked(talk->protocol);
    alarm(0);

    while (going) {
        RETURN_IF_ERROR(receive(talk, &going));
        going = going &&
                protocol_answer(talk->protocol, &talk->message, &talk->out);

        /* Who hears that the session has closed may count on its lock's end. */
        if (!going) {
            seats_leave(talk->session.site->seats);
        }
        going &= flush(talk);
    }
    return NULL;
}

int
netconf_session_run(const struct netconf_site *site, ssh_bind bind, int fd,
                    const char *peer)
{
    alarm(LOGIN_SECONDS);
    keep_alive(fd);
    struct conversation talk = {
        .session = {.site = site, .id = getpid()},
        .transport = transport_accept(bind, fd, site->config),
    };
    if (!talk.transport) {
        return EXIT_NO_LOGIN;
    }
    talk.session.user = transport_user(talk.transport);
    log_write(LOG_INFO, "session %u: %s logged in from %s", talk.session.id,
              talk.session.user->name, peer);

    struct error *error =
        seats_take(site->seats)
            ? converse(&talk)
            : error_new(0, "there are %d sessions already", MAX_SESSIONS);
    seats_leave(site->seats);
    log_write(error ? LOG_WARNING : LOG_INFO, "session %u ended%s%s",
              talk.session.id, error ? ": " : "", error ? error->reason : "");
    transport_close(talk.transport, error ? error->reason : NULL);
    error_free(error);
    protocol_close(talk.protocol);
    framing_free(&talk.framing);
    buffer_free(&talk.message);
    json_decref(talk.session.locked);
    return EXIT_SUCCESS;
}
