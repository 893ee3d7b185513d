/* chip-simulator: a chip's model between real interfaces.
 *
 * For each port it is given the interface that the host's driver would show,
 * the other end of that veth pair, and the end of the port's cable. Programs
 * reach the chip through libchip-preload.so. */
#include <err.h>
#include <errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "tools/simulators/chips/chip.h"
#include "tools/simulators/chips/protocol.h"

#define USAGE "usage: chip-simulator nxp|netfpga SOCKET PORT:PEER:CABLE..."
#define MAX_CLIENTS 16

static struct chip *chip;
static struct pollfd fds[2 * CHIP_MAX_PORTS + MAX_CLIENTS + 1];
static struct pollfd *const clients = fds + 2 * CHIP_MAX_PORTS;
static struct pollfd *const listener = fds + 2 * CHIP_MAX_PORTS + MAX_CLIENTS;

static int
attach(const char *name)
{
    struct sockaddr_ll address = {.sll_family = AF_PACKET,
                                  .sll_protocol = htons(ETH_P_ALL),
                                  .sll_ifindex = if_nametoindex(name)};
    int on = 1;
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK, 0);
    if (!address.sll_ifindex ||
        setsockopt(fd, SOL_PACKET, PACKET_AUXDATA, &on, sizeof on) ||
        setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &on, sizeof on) ||
        bind(fd, (struct sockaddr *)&address, sizeof address)) {
        err(1, "cannot attach to %s", name);
    }
    return fd;
}

static void
add_port(char *argument)
{
    const char *name = strsep(&argument, ":");
    const char *peer = strsep(&argument, ":");
    if (!argument || chip->n_ports == (chip->netlink ? CHIP_MAX_PORTS : 4)) {
        errx(2, USAGE);
    }
    unsigned index = chip->n_ports++;
    fds[2 * index + CHIP_WIRE].fd = attach(argument);
    fds[2 * index + CHIP_HOST].fd = attach(peer);
    snprintf(chip->ports[index].name, IF_NAMESIZE, "%s", name);
    chip->ports[index].ifindex = if_nametoindex(name);
}

static void
emit(struct chip *from, enum chip_side side, unsigned port,
     const uint8_t *frame, size_t size)
{
    if (port < chip->n_ports &&
        write(fds[2 * port + side].fd, frame, size) < 0) {
        warn("port %u lost a frame", port);
    }
}

static bool
is_port(const char *name)
{
    bool found = false;
    for (unsigned i = 0; i < chip->n_ports; i++) {
        found |= !strncmp(chip->ports[i].name, name, IF_NAMESIZE);
    }
    return found;
}

static int
perform(const struct chip_call *call, size_t size, uint32_t *value,
        struct buffer *replies)
{
    const struct nlmsghdr *request = (const void *)(call + 1);
    if (call->type == CHIP_NETLINK) {
        return chip->netlink && NLMSG_OK(request, size - sizeof *call) &&
                       chip->netlink(chip, request, replies)
                   ? 0
                   : ENOSYS;
    }
    if (!chip->read || !is_port(call->interface)) {
        return EOPNOTSUPP;
    }
    if (call->type == CHIP_READ
            ? !chip->read(chip, call->address, value)
            : !chip->write(chip, call->address, call->value)) {
        errx(1, "a stray access to the register at %#x", call->address);
    }
    return 0;
}

static void
serve(struct pollfd *client)
{
    struct {
        struct chip_call call;
        uint8_t request[CHIP_MAX_REQUEST];
    } in;
    ssize_t size;
    while ((size = recv(client->fd, &in, sizeof in, MSG_DONTWAIT)) >=
           (ssize_t)sizeof in.call) {
        struct buffer out = {0};
        struct chip_answer answer = {0};
        buffer_put(&out, &answer, sizeof answer);
        answer.error = perform(&in.call, size, &answer.value, &out);
        memcpy(out.data, &answer, sizeof answer);
        if (in.call.type != CHIP_WRITE &&
            send(client->fd, out.data, out.size, MSG_NOSIGNAL) < 0 &&
            errno == EMSGSIZE) {
            errx(1, "an answer is too long");
        }
        buffer_free(&out);
    }
    if (size >= 0 || errno != EAGAIN) {
        close(client->fd);
        client->fd = -1;
    }
}

static void
admit(void)
{
    int fd = accept(listener->fd, NULL, NULL);
    for (unsigned i = 0; i < MAX_CLIENTS; i++) {
        if (clients[i].fd < 0) {
            clients[i].fd = fd;
            return;
        }
    }
    close(fd);
}

/* Puts back the tag that the kernel took off. */
static ssize_t
read_frame(int fd, uint8_t frame[CHIP_MAX_FRAME])
{
    union {
        struct cmsghdr header;
        char space[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
    } control;
    struct msghdr message = {.msg_iov =
                                 &(struct iovec){frame, CHIP_MAX_FRAME - 4},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    ssize_t size = recvmsg(fd, &message, 0);
    if (size < ETH_HLEN || message.msg_flags & MSG_TRUNC) {
        return -1;
    }
    struct tpacket_auxdata extra;
    memcpy(&extra, CMSG_DATA(&control.header), sizeof extra);
    if (extra.tp_status & TP_STATUS_VLAN_VALID) {
        memmove(frame + 16, frame + 12, size - 12);
        store_be(frame + 12, 2, extra.tp_vlan_tpid);
        store_be(frame + 14, 2, extra.tp_vlan_tci);
        size += 4;
    }
    return size;
}

/* Writes that were posted before the frame came take effect before it. */
static void
take_frame(unsigned index)
{
    uint8_t frame[CHIP_MAX_FRAME];
    ssize_t size = read_frame(fds[index].fd, frame);
    for (unsigned i = 0; i < MAX_CLIENTS; i++) {
        if (clients[i].fd >= 0) {
            serve(&clients[i]);
        }
    }
    if (size > 0) {
        chip->receive(chip, index % 2, index / 2, frame, size);
    }
}

static int
listen_at(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    int fd = socket(AF_UNIX, SOCK_SEQPACKET, 0);
    if (bind(fd, (struct sockaddr *)&address, sizeof address) ||
        listen(fd, MAX_CLIENTS)) {
        err(1, "cannot listen at %s", path);
    }
    return fd;
}

static struct chip *
make_chip(const char *kind)
{
    if (!strcmp(kind, "netfpga")) {
        return card_new();
    }
    if (!strcmp(kind, "nxp")) {
        return seville_new(2048);
    }
    errx(2, USAGE);
}

int
main(int argc, char *argv[])
{
    if (argc < 4) {
        errx(2, USAGE);
    }
    for (size_t i = 0; i < ARRAY_SIZE(fds); i++) {
        fds[i] = (struct pollfd){.fd = -1, .events = POLLIN};
    }
    chip = make_chip(argv[1]);
    chip->emit = emit;
    for (int i = 3; i < argc; i++) {
        add_port(argv[i]);
    }
    listener->fd = listen_at(argv[2]);
    fputs("ready\n", stderr);

    while (poll(fds, ARRAY_SIZE(fds), -1) >= 0 || errno == EINTR) {
        for (struct pollfd *at = fds; at <= listener; at++) {
            if (!at->revents || at->fd < 0) {
                continue;
            }
            if (at == listener) {
                admit();
            } else if (at >= clients) {
                serve(at);
            } else {
                take_frame(at - fds);
            }
        }
    }
    err(1, "poll");
}
