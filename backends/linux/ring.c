/* Version 2 of the rings, since version 3 holds a frame back until a block is
 * full or a millisecond has passed. */
#include "backends/linux/ring.h"

#include <errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "core/flow/packet_layout.h"

enum {
    BLOCK_SIZE = 64 << 10,
    RX_RING_SIZE = 2 << 20,
    TX_RING_SIZE = 512 << 10,
    MIN_SLOT_SIZE = 2048,
    SLOT_OVERHEAD = 128, /* The kernel's headers, Ethernet's and two tags. */
    SOCKET_BUFFER_SIZE = 4 << 20,
    MAX_GLUED_SIZE = (64 << 10) + SLOT_OVERHEAD,
    SLOT_HEADER_SIZE = TPACKET_ALIGN(sizeof(struct tpacket2_hdr)),

    /* Queue N is the traffic class 1:N+1, as in Open vSwitch. */
    FIRST_QUEUE_CLASS = 0x10001,
    MAX_QUEUE = 0xefff,
};

struct slots {
    uint8_t *first;
    size_t size; /* Of each. */
    size_t n;    /* A power of two. */
    size_t next;
};

struct ring {
    int descriptor;
    void *map;
    struct slots rx, tx;
    size_t n_unflushed; /* The slots before 'tx.next' that wait for a send. */

    /* Frames for a queue go by a plain socket. In the ring, one that waits in a
     * slow queue would hold up all that come after it. */
    int queue_descriptor;
    int priority;

    uint8_t *glued; /* For what is too long for a slot; NULL until then. */
    uint64_t rx_drops, tx_drops;
};

static struct tpacket2_hdr *
slot_at(const struct slots *slots, size_t index)
{
    return (void *)(slots->first + (index & (slots->n - 1)) * slots->size);
}

static uint32_t
get_status(const struct tpacket2_hdr *slot)
{
    return __atomic_load_n(&slot->tp_status, __ATOMIC_ACQUIRE);
}

static void
set_status(struct tpacket2_hdr *slot, uint32_t status)
{
    __atomic_store_n(&slot->tp_status, status, __ATOMIC_RELEASE);
}

/* Opening. */

static size_t
slot_size_for(unsigned mtu)
{
    size_t size = MIN_SLOT_SIZE;
    while (size < mtu + SLOT_OVERHEAD && size < BLOCK_SIZE) {
        size *= 2;
    }
    return size;
}

static bool
set_option(int descriptor, int level, int name, int value)
{
    return !setsockopt(descriptor, level, name, &value, sizeof value);
}

static bool
make_slots(const struct ring *ring, int option, size_t total, unsigned mtu,
           struct slots *slots)
{
    slots->size = slot_size_for(mtu);
    slots->n = total / slots->size;
    struct tpacket_req request = {BLOCK_SIZE, total / BLOCK_SIZE, slots->size,
                                  slots->n};
    return !setsockopt(ring->descriptor, SOL_PACKET, option, &request,
                       sizeof request);
}

static bool
map_rings(struct ring *ring, unsigned mtu)
{
    if (!set_option(ring->descriptor, SOL_PACKET, PACKET_VERSION, TPACKET_V2) ||
        !set_option(ring->descriptor, SOL_PACKET, PACKET_VNET_HDR, 1) ||
        !set_option(ring->descriptor, SOL_PACKET, PACKET_COPY_THRESH, 1) ||
        !set_option(ring->descriptor, SOL_PACKET, PACKET_LOSS, 1) ||
        !make_slots(ring, PACKET_RX_RING, RX_RING_SIZE, mtu, &ring->rx) ||
        !make_slots(ring, PACKET_TX_RING, TX_RING_SIZE, mtu, &ring->tx)) {
        return false;
    }
    void *map = mmap(NULL, RX_RING_SIZE + TX_RING_SIZE, PROT_READ | PROT_WRITE,
                     MAP_SHARED, ring->descriptor, 0);
    if (map == MAP_FAILED) {
        return false;
    }
    ring->map = ring->rx.first = map;
    ring->tx.first = ring->rx.first + RX_RING_SIZE;
    return true;
}

/* The options only make it faster, and not all kernels or users may set them.
 */
static bool
bind_socket(int descriptor, int ifindex, uint16_t protocol)
{
    set_option(descriptor, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1);
    if (!set_option(descriptor, SOL_SOCKET, SO_RCVBUFFORCE,
                    SOCKET_BUFFER_SIZE) ||
        !set_option(descriptor, SOL_SOCKET, SO_SNDBUFFORCE,
                    SOCKET_BUFFER_SIZE)) {
        set_option(descriptor, SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER_SIZE);
        set_option(descriptor, SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER_SIZE);
    }
    struct sockaddr_ll address = {.sll_family = AF_PACKET,
                                  .sll_protocol = htobe16(protocol),
                                  .sll_ifindex = ifindex};
    return !bind(descriptor, (void *)&address, sizeof address);
}

static bool
attach(const struct ring *ring, int ifindex)
{
    struct packet_mreq promiscuous = {.mr_ifindex = ifindex,
                                      .mr_type = PACKET_MR_PROMISC};
    return bind_socket(ring->descriptor, ifindex, ETH_P_ALL) &&
           bind_socket(ring->queue_descriptor, ifindex, 0) &&
           !setsockopt(ring->descriptor, SOL_PACKET, PACKET_ADD_MEMBERSHIP,
                       &promiscuous, sizeof promiscuous);
}

/* With no protocol it takes in nothing. */
static int
new_socket(void)
{
    return socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

struct error *
ring_open(int ifindex, unsigned mtu, struct ring **result)
{
    struct ring *ring = xzalloc(sizeof *ring);
    ring->descriptor = new_socket();
    ring->queue_descriptor = new_socket();
    if (ring->descriptor < 0 || ring->queue_descriptor < 0 ||
        !map_rings(ring, mtu) || !attach(ring, ifindex)) {
        struct error *error =
            error_new(0, "no packet socket: %s%s", strerror(errno),
                      errno == EPERM ? " (it takes CAP_NET_RAW)" : "");
        ring_free(ring);
        return error;
    }
    *result = ring;
    return NULL;
}

void
ring_free(struct ring *ring)
{
    if (!ring) {
        return;
    }
    if (ring->map) {
        munmap(ring->map, RX_RING_SIZE + TX_RING_SIZE);
    }
    if (ring->descriptor >= 0) {
        close(ring->descriptor);
    }
    if (ring->queue_descriptor >= 0) {
        close(ring->queue_descriptor);
    }
    free(ring->glued);
    free(ring);
}

int
ring_descriptor(const struct ring *ring)
{
    return ring->descriptor;
}

/* An interface that leaves and returns may keep its index, but not its sockets.
 */
bool
ring_suits(const struct ring *ring, int ifindex, unsigned mtu)
{
    struct sockaddr_ll address = {0};
    socklen_t size = sizeof address;
    return !getsockname(ring->descriptor, (void *)&address, &size) &&
           address.sll_ifindex == ifindex &&
           ring->tx.size >= slot_size_for(mtu);
}

void
ring_clear_error(struct ring *ring)
{
    int error;
    socklen_t size = sizeof error;
    getsockopt(ring->descriptor, SOL_SOCKET, SO_ERROR, &error, &size);
}

void
ring_count_drops(struct ring *ring, uint64_t *received, uint64_t *sent)
{
    struct tpacket_stats stats = {0};
    socklen_t size = sizeof stats;
    getsockopt(ring->descriptor, SOL_PACKET, PACKET_STATISTICS, &stats, &size);
    *received += ring->rx_drops + stats.tp_drops;
    *sent += ring->tx_drops;
    ring->rx_drops = ring->tx_drops = 0;
}

/* Receiving. */

/* What does not fit a slot waits in the socket. Returns it, laid out as in a
 * slot, or NULL. */
static uint8_t *
fetch_whole(struct ring *ring, size_t size)
{
    const size_t room = sizeof(struct virtio_net_hdr) + MAX_GLUED_SIZE;
    ring->glued = ring->glued ? ring->glued : xmalloc(room);
    ssize_t got = recv(ring->descriptor, ring->glued, room, 0);
    if (got < 0 && errno == ENETDOWN) {
        /* That was news of the link, and the frame is still there. */
        got = recv(ring->descriptor, ring->glued, room, 0);
    }
    return got == (ssize_t)(sizeof(struct virtio_net_hdr) + size)
               ? ring->glued + sizeof(struct virtio_net_hdr)
               : NULL;
}

/* The kernel keeps the outer tag apart. It goes where the hints were. */
static uint8_t *
restore_tag(uint8_t *frame, const struct tpacket2_hdr *slot)
{
    frame = memmove(frame - VLAN_TAG_SIZE, frame, ETH_TYPE_OFFSET);
    store_be(frame + ETH_TYPE_OFFSET, 2,
             slot->tp_status & TP_STATUS_VLAN_TPID_VALID ? slot->tp_vlan_tpid
                                                         : ETH_TYPE_VLAN);
    store_be(frame + ETH_TYPE_OFFSET + 2, 2, slot->tp_vlan_tci);
    return frame;
}

/* Returns how many frames came of it. */
static size_t
read_slot(struct ring *ring, struct tpacket2_hdr *slot, frame_function *take,
          void *context)
{
    const struct sockaddr_ll *from = (void *)((char *)slot + SLOT_HEADER_SIZE);
    size_t size = slot->tp_len;
    uint8_t *frame = slot->tp_status & TP_STATUS_COPY ? fetch_whole(ring, size)
                     : slot->tp_snaplen == size ? (uint8_t *)slot + slot->tp_mac
                                                : NULL;
    if (from->sll_pkttype == PACKET_OUTGOING) {
        return 0;
    }

    size_t n = 0;
    if (frame && size >= ETH_HEADER_SIZE) {
        struct virtio_net_hdr hints;
        memcpy(&hints, frame - sizeof hints, sizeof hints);
        if (slot->tp_status & TP_STATUS_VLAN_VALID) {
            frame = restore_tag(frame, slot);
            size += VLAN_TAG_SIZE;
            hints.csum_start += VLAN_TAG_SIZE;
        }
        n = finish_frames(frame, size, &hints, take, context);
    }
    ring->rx_drops += !n;
    return n;
}

void
ring_receive(struct ring *ring, size_t budget, frame_function *take,
             void *context)
{
    for (size_t spent = 0; spent < budget; ring->rx.next++) {
        struct tpacket2_hdr *slot = slot_at(&ring->rx, ring->rx.next);
        if (!(get_status(slot) & TP_STATUS_USER)) {
            break;
        }
        const char *next = (void *)slot_at(&ring->rx, ring->rx.next + 1);
        __builtin_prefetch(next);
        __builtin_prefetch(next + 64);
        __builtin_prefetch(next + 128);

        size_t n = read_slot(ring, slot, take, context);
        spent += MAX(n, 1);
        set_status(slot, TP_STATUS_KERNEL);
    }
}

/* Sending. */

/* The kernel would try a frame that failed again for ever, but it passes over
 * one of an impossible length. */
static void
give_up(struct ring *ring, struct tpacket2_hdr *slot)
{
    ring->tx_drops += slot->tp_len != INT32_MAX;
    slot->tp_len = INT32_MAX;
}

static struct tpacket2_hdr *
first_unflushed(struct ring *ring)
{
    for (; ring->n_unflushed; ring->n_unflushed--) {
        struct tpacket2_hdr *slot =
            slot_at(&ring->tx, ring->tx.next - ring->n_unflushed);
        if (get_status(slot) & TP_STATUS_SEND_REQUEST) {
            return slot;
        }
    }
    return NULL;
}

void
ring_flush(struct ring *ring)
{
    while (ring->n_unflushed) {
        bool was_dropped = send(ring->descriptor, NULL, 0, MSG_DONTWAIT) < 0 &&
                           errno == ENOBUFS;
        struct tpacket2_hdr *stuck = first_unflushed(ring);
        if (!stuck || !was_dropped || stuck->tp_len == INT32_MAX) {
            break;
        }
        give_up(ring, stuck);
    }

    /* The link is down or far behind. These must not leave some time later. */
    for (size_t i = 1; i <= ring->n_unflushed; i++) {
        give_up(ring, slot_at(&ring->tx, ring->tx.next - i));
    }
}

static void
send_to_queue(struct ring *ring, const struct packet *packet)
{
    static uint8_t padding[ETH_ZLEN];
    const struct buffer *frame = &packet->frame;
    int priority = FIRST_QUEUE_CLASS + (int)packet->queue;
    if (priority != ring->priority) {
        set_option(ring->queue_descriptor, SOL_SOCKET, SO_PRIORITY, priority);
        ring->priority = priority;
    }
    struct iovec parts[] = {{frame->data, frame->size},
                            {padding, ETH_ZLEN - MIN(frame->size, ETH_ZLEN)}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = ARRAY_SIZE(parts)};

    ring_flush(ring);
    ssize_t sent = sendmsg(ring->queue_descriptor, &message, 0);
    if (sent < 0 && errno == ENETDOWN) {
        /* That may have been old news. */
        sent = sendmsg(ring->queue_descriptor, &message, 0);
    }
    ring->tx_drops += sent < 0;
}

void
ring_send(struct ring *ring, const struct packet *packet, unsigned mtu)
{
    if (packet->has_queue && packet->queue <= MAX_QUEUE) {
        send_to_queue(ring, packet);
        return;
    }
    struct tpacket2_hdr *slot = slot_at(&ring->tx, ring->tx.next);
    if (get_status(slot) != TP_STATUS_AVAILABLE) {
        ring_flush(ring);
    }

    /* All of it counts as header, which the kernel copies in one piece. Else it
     * lends our pages out, and a veth then copies them at greater cost. */
    size_t size = MAX(packet->frame.size, ETH_ZLEN);
    struct virtio_net_hdr hints = {.hdr_len = size};
    if (get_status(slot) != TP_STATUS_AVAILABLE ||
        size > (size_t)mtu + ETH_HEADER_SIZE + VLAN_TAG_SIZE ||
        SLOT_HEADER_SIZE + sizeof hints + size > ring->tx.size) {
        ring->tx_drops++;
        return;
    }
    uint8_t *data = (uint8_t *)slot + SLOT_HEADER_SIZE;
    memcpy(data, &hints, sizeof hints);
    memset(data + sizeof hints, 0, ETH_ZLEN);
    memcpy(data + sizeof hints, packet->frame.data, packet->frame.size);
    slot->tp_len = sizeof hints + size;
    set_status(slot, TP_STATUS_SEND_REQUEST);
    ring->tx.next++;
    ring->n_unflushed++;
}
