#include "tools/benchmarks/load/peer.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "core/openflow/session_messages.h"

#define READ_SIZE ((size_t)128 << 10)
#define MAX_EVENTS 256
#define TURN_MS 10

enum {
    WIRE_HELLO = 0,
    WIRE_ECHO_REQUEST = 2,
};

static int poller;
static int listener;
static void (*on_accept)(int fd);
static struct list senders;

static int
checked(int result, const char *what)
{
    if (result < 0) {
        load_fail("%s: %s", what, strerror(errno));
    }
    return result;
}

static struct sockaddr_in
loopback(uint16_t port)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET,
        .sin_port = htons(port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
}

static void
switch_on(int fd, int level, int option)
{
    int on = 1;
    checked(setsockopt(fd, level, option, &on, sizeof on), "setsockopt");
}

static void
watch(int fd, struct peer *peer)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = peer};
    checked(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event), "epoll_ctl");
}

void
peers_init(void)
{
    poller = checked(epoll_create1(0), "epoll_create1");
    list_init(&senders);
}

void
peers_listen(uint16_t port, void (*accepted)(int fd))
{
    struct sockaddr_in address = loopback(port);
    listener = checked(socket(AF_INET, SOCK_STREAM, 0), "socket");
    switch_on(listener, SOL_SOCKET, SO_REUSEADDR);
    checked(bind(listener, (void *)&address, sizeof address), "bind");
    checked(listen(listener, SOMAXCONN), "listen");
    on_accept = accepted;
    watch(listener, NULL);
}

void
peer_adopt(struct peer *peer, int fd)
{
    *peer = (struct peer){.received = peer->received, .fd = fd};
    list_init(&peer->node);
    switch_on(fd, IPPROTO_TCP, TCP_NODELAY);
    watch(fd, peer);
    of_put_hello(peer_output(peer), BIT(load_options.version));
}

void
peer_dial(struct peer *peer, uint16_t port)
{
    struct sockaddr_in address = loopback(port);
    int fd = checked(socket(AF_INET, SOCK_STREAM, 0), "socket");
    checked(connect(fd, (void *)&address, sizeof address), "connect");
    peer_adopt(peer, fd);
}

void
peer_close(struct peer *peer)
{
    close(peer->fd);
    list_remove(&peer->node);
    buffer_free(&peer->input);
    buffer_free(&peer->output);
}

struct buffer *
peer_output(struct peer *peer)
{
    if (list_is_empty(&peer->node)) {
        list_push_back(&senders, &peer->node);
    }
    return &peer->output;
}

static void
send_output(struct peer *peer)
{
    struct buffer *output = &peer->output;
    ssize_t n = send(peer->fd, output->data + peer->n_sent,
                     output->size - peer->n_sent, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (n >= 0 || errno != EAGAIN) {
        peer->n_sent += checked((int)n, "send");
    }
    if (peer->n_sent == output->size) {
        output->size = 0;
        peer->n_sent = 0;
        list_remove(&peer->node);
    }
}

static void
dispatch(struct peer *peer, const uint8_t *data, size_t size)
{
    if (data[1] == WIRE_ECHO_REQUEST) {
        struct of_message request;
        load_require(of_open(&request, load_options.version, data, size));
        of_put_echo_reply(peer_output(peer), &request);
    } else if (data[1] != WIRE_HELLO) {
        peer->received(peer, data, size);
    }
}

static void
receive(struct peer *peer)
{
    struct buffer *input = &peer->input;
    buffer_reserve(input, READ_SIZE);
    ssize_t n = recv(peer->fd, input->data + input->size, READ_SIZE, 0);
    if (!checked((int)n, "recv")) {
        load_fail("a connection was closed");
    }
    input->size += n;

    size_t offset = 0;
    while (input->size - offset >= OF_HEADER_SIZE) {
        size_t size = load_be(input->data + offset + 2, 2);
        if (size < OF_HEADER_SIZE) {
            load_fail("a message is shorter than its header");
        }
        if (size > input->size - offset) {
            break;
        }
        dispatch(peer, input->data + offset, size);
        offset += size;
    }
    input->size -= offset;
    memmove(input->data, input->data + offset, input->size);
}

static void
flush(void)
{
    LIST_FOR_EACH (peer, struct peer, node, &senders) {
        send_output(peer);
    }
}

static void
serve(int timeout)
{
    struct epoll_event events[MAX_EVENTS];
    int n = epoll_wait(poller, events, MAX_EVENTS, timeout);
    for (int i = 0; i < n; i++) {
        if (events[i].data.ptr) {
            receive(events[i].data.ptr);
        } else {
            on_accept(checked(accept(listener, NULL, NULL), "accept"));
        }
    }
}

/* A socket is full only during a big dump, when a short nap costs nothing. */
static int
nap(void)
{
    return list_is_empty(&senders) ? TURN_MS : 1;
}

void
peers_turn(void)
{
    flush();
    serve(nap());
}

void
peers_await_command(void)
{
    struct pollfd fds[] = {{.fd = STDIN_FILENO, .events = POLLIN},
                           {.fd = poller, .events = POLLIN}};
    while (!fds[0].revents) {
        serve(0);
        flush();
        poll(fds, ARRAY_SIZE(fds), nap());
    }
}
