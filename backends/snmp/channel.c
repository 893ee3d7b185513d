#include "backends/snmp/private.h"

#include "core/base/timer.h"

#define MAX_DATAGRAM_SIZE 65507

/* The session wants a descriptor, if only to look for it in a set. */
#define NOMINAL_SOCKET 0

void
snmp_lend_buffer(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    static char bytes[MAX_DATAGRAM_SIZE];
    *buffer = uv_buf_init(bytes, sizeof bytes);
}

static struct snmp_channel *
channel_of(netsnmp_transport *transport)
{
    return *(struct snmp_channel **)transport->data;
}

static int
carry_in(netsnmp_transport *transport, void *bytes, int room, void **peer,
         int *peer_size)
{
    const uv_buf_t *datagram = &channel_of(transport)->datagram;
    int size = MIN(room, (int)datagram->len);
    memcpy(bytes, datagram->base, size);
    *peer = NULL;
    *peer_size = 0;
    return size;
}

static int
carry_out(netsnmp_transport *transport, const void *bytes, int size,
          void **peer, int *peer_size)
{
    struct snmp_channel *channel = channel_of(transport);
    channel->transmit(channel, bytes, size);
    return size;
}

static int
close_nothing(netsnmp_transport *transport)
{
    return 0;
}

static netsnmp_transport *
make_transport(struct snmp_channel *channel)
{
    netsnmp_transport *transport = xmalloc(sizeof *transport);
    *transport = (netsnmp_transport){
        .sock = NOMINAL_SOCKET,
        .data = xmemdup(&channel, sizeof(struct snmp_channel *)),
        .data_length = sizeof(struct snmp_channel *),
        .msgMaxSize = MAX_DATAGRAM_SIZE,
        .f_recv = carry_in,
        .f_send = carry_out,
        .f_close = close_nothing,
    };
    return transport;
}

static void
keep(struct snmp_channel *channel, netsnmp_pdu *pdu)
{
    snmp_free_pdu(channel->received);
    channel->received = snmp_clone_pdu(pdu);
}

static int
on_answer(int event, netsnmp_session *session, int id, netsnmp_pdu *pdu,
          void *context)
{
    struct snmp_channel *channel = context;
    if (event == NETSNMP_CALLBACK_OP_TIMED_OUT) {
        channel->timed_out = true;
    } else if (event == NETSNMP_CALLBACK_OP_SEC_ERROR) {
        keep(channel, pdu);
    } else if (event == NETSNMP_CALLBACK_OP_RECEIVED_MESSAGE) {
        /* When told the time, net-snmp asks again by itself. */
        if (pdu->command != SNMP_MSG_REPORT ||
            snmpv3_get_report_type(pdu) != SNMPERR_NOT_IN_TIME_WINDOW) {
            keep(channel, pdu);
        }
    }
    return 1;
}

static void
acknowledge(struct snmp_channel *channel, netsnmp_pdu *inform)
{
    netsnmp_pdu *reply = snmp_clone_pdu(inform);
    if (reply) {
        reply->command = SNMP_MSG_RESPONSE;
        reply->errstat = reply->errindex = 0;
        if (!snmp_sess_send(channel->session, reply)) {
            snmp_free_pdu(reply);
        }
    }
}

static int
on_notice(int event, netsnmp_session *session, int id, netsnmp_pdu *pdu,
          void *context)
{
    struct snmp_channel *channel = context;
    if (event != NETSNMP_CALLBACK_OP_RECEIVED_MESSAGE ||
        !snmp_login_admits(channel->login, pdu)) {
        return 1;
    }
    if (pdu->command == SNMP_MSG_INFORM || pdu->command == SNMP_MSG_TRAP2 ||
        pdu->command == SNMP_MSG_TRAP) {
        keep(channel, pdu);
    }
    if (pdu->command == SNMP_MSG_INFORM) {
        acknowledge(channel, pdu);
    }
    return 1;
}

static void
describe(struct snmp_channel *channel, enum snmp_purpose purpose,
         netsnmp_session *session)
{
    snmp_sess_init(session);
    session->flags |= SNMP_FLAGS_DONT_PROBE;
    if (purpose == SNMP_FOR_TRAPS) {
        session->isAuthoritative = SNMP_SESS_UNKNOWNAUTH;
        session->callback = on_notice;
        session->callback_magic = channel;
        return;
    }
    snmp_login_describe(channel->login, session);
    if (purpose == SNMP_FOR_DISCOVERY) {
        session->securityLevel = SNMP_SEC_LEVEL_NOAUTH;
        session->securityName = "";
        session->securityNameLen = 0;
        session->securityEngineID = NULL;
        session->securityEngineIDLen = 0;
    }
}

struct error *
snmp_channel_open(struct snmp_channel *channel, struct snmp_login *login,
                  enum snmp_purpose purpose)
{
    channel->login = login;
    netsnmp_session session;
    describe(channel, purpose, &session);

    snmp_login_enter(login);
    channel->session =
        snmp_sess_add(&session, make_transport(channel), NULL, NULL);
    snmp_login_leave(login);
    if (!channel->session) {
        return error_new(0, "%s", snmp_api_errstring(session.s_snmp_errno));
    }

    /* Opening clears this, and net-snmp's own discovery blocks. */
    snmp_sess_session(channel->session)->flags |= SNMP_FLAGS_DONT_PROBE;
    return NULL;
}

void
snmp_channel_close(struct snmp_channel *channel)
{
    if (channel->session) {
        snmp_sess_close(channel->session);
    }
    snmp_free_pdu(channel->received);
    *channel = (struct snmp_channel){.transmit = channel->transmit};
}

struct error *
snmp_channel_send(struct snmp_channel *channel, netsnmp_pdu *pdu)
{
    snmp_login_enter(channel->login);
    bool sent = snmp_sess_async_send(channel->session, pdu, on_answer, channel);
    snmp_login_leave(channel->login);
    if (sent) {
        return NULL;
    }
    snmp_free_pdu(pdu);
    int cause = snmp_sess_session(channel->session)->s_snmp_errno;
    return error_new(0, "the request cannot be sent: %s",
                     snmp_api_errstring(cause));
}

void
snmp_channel_input(struct snmp_channel *channel, char *datagram, size_t size)
{
    fd_set readable;
    FD_ZERO(&readable);
    FD_SET(NOMINAL_SOCKET, &readable);
    channel->datagram = uv_buf_init(datagram, size);
    snmp_login_enter(channel->login);
    snmp_sess_read(channel->session, &readable);
    snmp_login_leave(channel->login);
}

int64_t
snmp_channel_delay(struct snmp_channel *channel)
{
    fd_set unused;
    FD_ZERO(&unused);
    int n_sockets = 0;
    int without_limit = 1;
    struct timeval delay = {0};
    snmp_sess_select_info_flags(channel->session, &n_sockets, &unused, &delay,
                                &without_limit, NETSNMP_SELECT_NOALARMS);
    return delay.tv_sec * MS_PER_SECOND + delay.tv_usec / MS_PER_SECOND + 1;
}

void
snmp_channel_expire(struct snmp_channel *channel)
{
    snmp_login_enter(channel->login);
    snmp_sess_timeout(channel->session);
    snmp_login_leave(channel->login);
}
