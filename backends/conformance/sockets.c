#include "backends/conformance/sockets.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "core/base/log.h"
#include "core/flow/field.h"

#define MAX_FRAME_SIZE 2048
#define TAG_OFFSET (2 * ETH_ADDRESS_SIZE)

static struct socket_wire *
wire_of(struct conformance_wire *wire)
{
    return CONTAINER_OF(wire, struct socket_wire, wire);
}

static bool
make_address(const char *path, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address->sun_path) {
        errno = ENAMETOOLONG;
        return false;
    }
    memcpy(address->sun_path, path, strlen(path));
    return true;
}

/* These return false with 'errno' set. */

static bool
open_unix(struct wire_socket *own)
{
    struct sockaddr_un near;
    struct sockaddr_un far;
    char *path = xasprintf("%s.far", own->name);
    own->fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (own->fd < 0 || !make_address(own->name, &near) ||
        !make_address(path, &far) ||
        bind(own->fd, (struct sockaddr *)&far, sizeof far)) {
        free(path);
        return false;
    }
    own->own_path = path;
    return !connect(own->fd, (struct sockaddr *)&near, sizeof near);
}

static bool
open_interface(struct wire_socket *own)
{
    int index = if_nametoindex(own->name);
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = htobe16(ETH_P_ALL),
        .sll_ifindex = index,
    };
    struct packet_mreq promiscuous = {.mr_ifindex = index,
                                      .mr_type = PACKET_MR_PROMISC};
    int on = 1;
    own->fd = index ? socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0) : -1;
    return own->fd >= 0 &&
           !setsockopt(own->fd, SOL_PACKET, PACKET_AUXDATA, &on, sizeof on) &&
           !setsockopt(own->fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &promiscuous,
                       sizeof promiscuous) &&
           !bind(own->fd, (struct sockaddr *)&address, sizeof address);
}

static struct error *
add_socket(struct socket_wire *wire, uint32_t port, const char *name,
           bool at_cpu)
{
    struct wire_socket own = {.port = port, .at_cpu = at_cpu, .name = name};
    bool opened = strchr(name, '/') ? open_unix(&own) : open_interface(&own);
    struct error *error =
        opened ? NULL
               : error_new(0, "cannot use %s: %s", name, strerror(errno));
    VECTOR_PUSH(&wire->sockets, own);
    return error;
}

static struct error *
start(struct conformance_wire *base, bool are_interfaces)
{
    struct socket_wire *wire = wire_of(base);
    for (size_t i = 0; i < wire->n_ports; i++) {
        const struct hv_port *port = &wire->ports[i];
        RETURN_IF_ERROR(
            add_socket(wire, port->number, wire->far_ends[i], false));
        if (are_interfaces) {
            RETURN_IF_ERROR(add_socket(wire, port->number, port->name, true));
        }
    }
    return NULL;
}

static void
inject(struct conformance_wire *base, struct conformance *run, uint32_t port,
       const uint8_t *frame, size_t size)
{
    VECTOR_FOR_EACH (own, &wire_of(base)->sockets) {
        if (own->port == port && !own->at_cpu &&
            send(own->fd, frame, size, MSG_DONTWAIT) < 0) {
            LOG_LIMITED(LOG_WARNING, "cannot send to %s: %s", own->name,
                        strerror(errno));
        }
    }
}

/* Linux hands over a frame's outer tag separately. */
static void
receive(const struct wire_socket *own, struct conformance *run)
{
    uint8_t space[VLAN_TAG_SIZE + MAX_FRAME_SIZE];
    uint8_t *frame = space + VLAN_TAG_SIZE;
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
    } control;
    struct sockaddr_ll from = {0};
    struct msghdr message = {
        .msg_name = own->own_path ? NULL : &from,
        .msg_namelen = own->own_path ? 0 : sizeof from,
        .msg_iov = &(struct iovec){frame, MAX_FRAME_SIZE},
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof control,
    };
    ssize_t size = recvmsg(own->fd, &message, MSG_DONTWAIT);
    if (size < ETH_HEADER_SIZE || from.sll_pkttype == PACKET_OUTGOING) {
        return;
    }

    struct tpacket_auxdata extra = {0};
    if (!own->own_path && CMSG_FIRSTHDR(&message)) {
        memcpy(&extra, CMSG_DATA(&control.header), sizeof extra);
    }
    if (extra.tp_status & TP_STATUS_VLAN_VALID) {
        frame = memmove(space, frame, TAG_OFFSET);
        store_be(frame + TAG_OFFSET, 2, extra.tp_vlan_tpid);
        store_be(frame + TAG_OFFSET + 2, 2, extra.tp_vlan_tci);
        size += VLAN_TAG_SIZE;
    }
    conformance_see(run, own->port, own->at_cpu, frame, size);
}

static void
wait_for_frames(struct conformance_wire *base, struct conformance *run, int ms)
{
    struct socket_wire *wire = wire_of(base);
    struct pollfd *polled = xcalloc(wire->sockets.n, sizeof *polled);
    for (size_t i = 0; i < wire->sockets.n; i++) {
        polled[i] = (struct pollfd){wire->sockets.items[i].fd, POLLIN, 0};
    }
    poll(polled, wire->sockets.n, ms);
    for (size_t i = 0; i < wire->sockets.n; i++) {
        if (polled[i].revents) {
            receive(&wire->sockets.items[i], run);
        }
    }
    free(polled);
}

void
socket_wire_init(struct socket_wire *wire, const struct hv_port *ports,
                 const char *const *far_ends, size_t n_ports)
{
    *wire = (struct socket_wire){
        .wire = {inject, start, wait_for_frames},
        .ports = ports,
        .far_ends = far_ends,
        .n_ports = n_ports,
    };
}

void
socket_wire_uninit(struct socket_wire *wire)
{
    VECTOR_FOR_EACH (own, &wire->sockets) {
        if (own->fd >= 0) {
            close(own->fd);
        }
        if (own->own_path) {
            unlink(own->own_path);
            free(own->own_path);
        }
    }
    VECTOR_FREE(&wire->sockets);
}
