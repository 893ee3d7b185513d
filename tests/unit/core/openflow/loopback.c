#include "tests/unit/core/openflow/loopback.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>
#include <uv.h>

#include "core/base/log.h"
#include "tests/unit/support/require.h"

#define GIVE_UP_SECONDS 120
#define SETTLING_TURNS 20

#define CHECK(CONDITION)                                                       \
    REQUIRE(CONDITION, "%s (%s)", #CONDITION, strerror(errno))

void
loop_turn(void)
{
    static time_t start;
    start = start ? start : time(NULL);
    CHECK(time(NULL) - start < GIVE_UP_SECONDS);
    uv_run(uv_default_loop(), UV_RUN_NOWAIT);
}

void
loop_settle(void)
{
    for (int i = 0; i < SETTLING_TURNS; i++) {
        loop_turn();
    }
}

void
loop_finish(void)
{
    timers_close();
    cr_assert_eq(uv_run(uv_default_loop(), UV_RUN_DEFAULT), 0);
    cr_assert_eq(uv_loop_close(uv_default_loop()), 0);
}

static enum message_outcome
on_received(struct connection_handler *handler, struct of_message *message)
{
    struct owner *owner = CONTAINER_OF(handler, struct owner, handler);
    owner->n_offered++;
    if (owner->later) {
        return MESSAGE_LATER;
    }
    if (message->type == OF_BARRIER_REQUEST) {
        of_put_empty(connection_output(owner->connection), message->head,
                     OF_BARRIER_REPLY);
    }
    if (owner->close_on_input) {
        connection_close(owner->connection);
        owner->connection = NULL;
    }
    VECTOR_PUSH(&owner->xids, load_be(message->data + 4, 4));
    return MESSAGE_DONE;
}

static void
on_closed(struct connection_handler *handler, const char *why)
{
    struct owner *owner = CONTAINER_OF(handler, struct owner, handler);
    snprintf(owner->why, sizeof owner->why, "%s", why);
    owner->connection = NULL;
    owner->n_closed++;
}

static void
on_drained(struct connection_handler *handler)
{
    CONTAINER_OF(handler, struct owner, handler)->n_drained++;
}

static void
on_connected(void *context, struct connection *connection)
{
    struct owner *owner = context;
    owner->n_connected++;
    if (owner->close_on_connect) {
        endpoint_close(owner->endpoint);
        owner->endpoint = NULL;
        connection_close(connection);
        return;
    }
    if (owner->connection) {
        VECTOR_PUSH(&owner->earlier, owner->connection);
    }
    owner->connection = connection;
    connection_set_handler(connection, &owner->handler);
}

void
owner_open(struct owner *owner, const char *text,
           struct endpoint_options options)
{
    log_set_level(LOG_ERROR);
    *owner = (struct owner){
        .handler = {.received = on_received,
                    .closed = on_closed,
                    .drained = on_drained},
    };
    struct address address;
    cr_assert_null(address_parse(text, &address));
    options.address = &address;
    options.versions = options.versions ? options.versions : OF_ALL_VERSIONS;
    options.connected = on_connected;
    options.owner = owner;
    struct error *error = endpoint_open(&options, &owner->endpoint);
    cr_assert_null(error, "%s", error->reason);
    endpoint_enable(owner->endpoint, true);
}

void
owner_dial(struct owner *owner, const char *scheme_and_host, uint16_t port,
           struct endpoint_options options)
{
    char *text = xasprintf("%s:%u", scheme_and_host, port);
    owner_open(owner, text, options);
    free(text);
}

uint16_t
owner_port(const struct owner *owner)
{
    return endpoint_address(owner->endpoint)->port;
}

void
owner_close(struct owner *owner)
{
    endpoint_close(owner->endpoint);
    connection_close(owner->connection);
    VECTOR_FOR_EACH (connection, &owner->earlier) {
        connection_close(*connection);
    }
    VECTOR_FREE(&owner->earlier);
    VECTOR_FREE(&owner->xids);
}

void
raw_put(struct buffer *out, uint8_t version, uint8_t type, uint32_t xid,
        size_t size)
{
    buffer_put_u8(out, version);
    buffer_put_u8(out, type);
    buffer_put_u16(out, size);
    buffer_put_u32(out, xid);
    buffer_put_zeros(out, MAX(size, OF_HEADER_SIZE) - OF_HEADER_SIZE);
}

static struct sockaddr_in
loopback(uint16_t port)
{
    return (struct sockaddr_in){.sin_family = AF_INET,
                                .sin_port = htons(port),
                                .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

static int
without_delay(int fd)
{
    int on = 1;
    CHECK(!setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on));
    return fd;
}

int
raw_listen(uint16_t *port)
{
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in address = loopback(0);
    socklen_t size = sizeof address;
    CHECK(!bind(fd, (struct sockaddr *)&address, size));
    CHECK(!listen(fd, SOMAXCONN));
    CHECK(!getsockname(fd, (struct sockaddr *)&address, &size));
    *port = ntohs(address.sin_port);
    return fd;
}

bool
raw_is_readable(int fd)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 0) > 0;
}

int
raw_accept(int listener)
{
    RUN_UNTIL(raw_is_readable(listener));
    return without_delay(accept(listener, NULL, NULL));
}

int
raw_connect(uint16_t port)
{
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in address = loopback(port);
    CHECK(!connect(fd, (struct sockaddr *)&address, sizeof address));
    return without_delay(fd);
}

void
raw_send(int fd, struct buffer *bytes)
{
    for (size_t done = 0; done < bytes->size;) {
        ssize_t n = send(fd, bytes->data + done, bytes->size - done,
                         MSG_DONTWAIT | MSG_NOSIGNAL);
        if (n < 0) {
            CHECK(errno == EAGAIN);
            loop_turn();
        } else {
            done += n;
        }
    }
    buffer_free(bytes);
}

void
raw_send_one(int fd, uint8_t type, uint32_t xid)
{
    struct buffer bytes = {0};
    raw_put(&bytes, OF_13, type, xid, OF_HEADER_SIZE);
    raw_send(fd, &bytes);
}

static void
receive_all(int fd, uint8_t *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t n = recv(fd, data + done, size - done, MSG_DONTWAIT);
        if (n > 0) {
            done += n;
        } else {
            CHECK(n && errno == EAGAIN);
            loop_turn();
        }
    }
}

struct raw_message
raw_receive(int fd)
{
    static uint8_t data[OF_MAX_SIZE];
    receive_all(fd, data, OF_HEADER_SIZE);
    struct raw_message message = {.version = data[0],
                                  .type = data[1],
                                  .size = load_be(data + 2, 2),
                                  .xid = load_be(data + 4, 4)};
    CHECK(message.size >= OF_HEADER_SIZE);
    receive_all(fd, data + OF_HEADER_SIZE, message.size - OF_HEADER_SIZE);
    memcpy(message.start, data, MIN(message.size, sizeof message.start));
    return message;
}

void
raw_expect(int fd, uint8_t type, uint32_t xid)
{
    struct raw_message message = raw_receive(fd);
    if (message.type != type || message.xid != xid) {
        cr_assert_fail("got type %u with xid %u, not type %u with xid %u",
                       message.type, message.xid, type, xid);
    }
}

void
raw_expect_end(int fd)
{
    RUN_UNTIL(raw_is_readable(fd));
    uint8_t byte;
    CHECK(recv(fd, &byte, 1, 0) <= 0);
    close(fd);
}

int
raw_greet(int fd, struct owner *owner)
{
    size_t before = owner->n_connected;
    CHECK(raw_receive(fd).type == RAW_HELLO);
    raw_send_one(fd, RAW_HELLO, 0);
    RUN_UNTIL(owner->n_connected > before);
    return fd;
}
