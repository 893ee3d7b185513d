/* What the files of the SNMP client share.
 *
 * net-snmp codes, authenticates, matches and repeats the messages, and we carry
 * the datagrams. So it opens no socket and looks up no name. */
#pragma once

/* clang-format off */
#include <net-snmp/net-snmp-config.h>
#include <net-snmp/net-snmp-includes.h>
/* clang-format on */
#include <uv.h>

#include "backends/snmp/snmp.h"
#include "config/snmp.h"
#include "core/base/list.h"

/* login.c: the keys for one agent, and what we know of its engine. */

struct snmp_login;

struct error *snmp_login_new(const struct snmp_config *, struct snmp_login **)
    MUST_USE;
void snmp_login_free(struct snmp_login *);

/* Returns false if an agent cannot have that id. */
bool snmp_login_set_engine(struct snmp_login *, const uint8_t *id, size_t size);

/* Fills in how to log in. The session borrows from the login. */
void snmp_login_describe(const struct snmp_login *, netsnmp_session *);

/* Whether a message that net-snmp let through has our credentials. */
bool snmp_login_admits(const struct snmp_login *, const netsnmp_pdu *);

/* net-snmp has one table of users and one of clocks, both keyed by engine id,
 * which agents of one make often share. So they are empty but between these two
 * calls, when they hold just this agent's. */
void snmp_login_enter(struct snmp_login *);
void snmp_login_leave(struct snmp_login *);

/* channel.c: one net-snmp session. It never calls back but to transmit. */

enum snmp_purpose {
    SNMP_FOR_DISCOVERY,
    SNMP_FOR_REQUESTS,
    SNMP_FOR_TRAPS,
};

/* Lives in its owner, who sets 'transmit' and takes what has come. */
struct snmp_channel {
    void (*transmit)(struct snmp_channel *, const void *, size_t);
    netsnmp_pdu *received;
    bool timed_out;

    void *session; /* NULL while closed. */
    struct snmp_login *login;
    uv_buf_t datagram;
};

struct error *snmp_channel_open(struct snmp_channel *, struct snmp_login *,
                                enum snmp_purpose) MUST_USE;
void snmp_channel_close(struct snmp_channel *);

/* Takes the message. */
struct error *snmp_channel_send(struct snmp_channel *, netsnmp_pdu *) MUST_USE;
void snmp_channel_input(struct snmp_channel *, char *datagram, size_t size);

/* The ms until it is time to call the second, which repeats or gives up. */
int64_t snmp_channel_delay(struct snmp_channel *);
void snmp_channel_expire(struct snmp_channel *);

/* For uv_udp_recv_start(). All sockets share one buffer. */
void snmp_lend_buffer(uv_handle_t *, size_t, uv_buf_t *);

/* value.c: between net-snmp's variables and ours. */

/* A value, with room for what it points to but its octets. */
struct snmp_decoded {
    struct snmp_value value;
    struct snmp_oid name;
    struct snmp_oid object;
};

void snmp_decode_oid(const oid *, size_t n, struct snmp_oid *);
void snmp_decode(const netsnmp_variable_list *, struct snmp_decoded *);
void snmp_encode(netsnmp_pdu *, const struct snmp_value *);

/* request.c: a get, walk or set, as a series of messages. */

struct snmp_request {
    struct list node;
    int command;
    snmp_value_function *each;
    snmp_done_function *done;
    void *context;

    size_t batch; /* How many values to ask for at once. */
    size_t n_read;
    struct snmp_oid *names; /* For a walk, the root and the latest name. */
    size_t n_names;
    netsnmp_pdu *message; /* Of a set. */

    bool finished;
    bool cancelled; /* Stops the calls of 'each'. */
};

netsnmp_pdu *snmp_request_next_message(const struct snmp_request *);
struct error *snmp_request_absorb(struct snmp_request *, const netsnmp_pdu *)
    MUST_USE;
void snmp_request_free(struct snmp_request *);

/* client.c */

/* Takes the request. */
void snmp_client_enqueue(struct snmp_client *, struct snmp_request *);

/* traps.c */

struct snmp_subscription;

/* Borrows all. 'agent' may change, and has no family while it is unknown. */
struct error *snmp_subscribe(const char *name, const struct snmp_config *,
                             struct snmp_login *, const struct sockaddr *agent,
                             snmp_trap_function *, void *context,
                             struct snmp_subscription **) MUST_USE;

/* Accepts NULL, and is fine from inside any callback. */
void snmp_unsubscribe(struct snmp_subscription *);
