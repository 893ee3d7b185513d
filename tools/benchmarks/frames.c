/* Sends UDP frames into one interface and takes them from another, with only so
 * many under way that a switch in between need lose none.
 *
 *     bench_frames FROM TO COUNT SIZE FLOWS WINDOW
 *
 * Prints the nanoseconds that it took, and the frames that never came. */
#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/socket.h>
#include <time.h>

#include "core/base/bytes.h"

enum {
    BATCH = 32,
    MIN_SIZE = 60,
    MAX_SIZE = 1514,
    PATIENCE_SECONDS = 2,
    MAX_STALLS = 5,
};

struct batch {
    struct mmsghdr messages[BATCH];
    struct iovec pieces[BATCH];
    uint8_t frames[BATCH][MAX_SIZE];
};

static _Noreturn void
fail(const char *what)
{
    perror(what);
    exit(EXIT_FAILURE);
}

static int
open_socket(const char *interface, uint16_t protocol)
{
    struct sockaddr_ll address = {.sll_family = AF_PACKET,
                                  .sll_protocol = htons(protocol),
                                  .sll_ifindex =
                                      (int)if_nametoindex(interface)};
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    int descriptor = socket(AF_PACKET, SOCK_RAW, 0);
    if (descriptor < 0 || !address.sll_ifindex ||
        bind(descriptor, (void *)&address, sizeof address) ||
        setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &patience,
                   sizeof patience)) {
        fail(interface);
    }
    return descriptor;
}

static void
init_batch(struct batch *batch, size_t size)
{
    for (size_t i = 0; i < BATCH; i++) {
        batch->pieces[i] = (struct iovec){batch->frames[i], size};
        batch->messages[i].msg_hdr =
            (struct msghdr){.msg_iov = &batch->pieces[i], .msg_iovlen = 1};
    }
}

/* Flow N goes from 10.0.0.1 to 10.1.0.0 + N. */
static void
write_frame(uint8_t *frame, size_t size, uint16_t flow)
{
    static const uint8_t headers[] = {
        2,  0, 0,  0,   0,  2, 2, 0, 0,  0,  0, 1, 8, 0, /* Ethernet */
        69, 0, 0,  0,   0,  0, 0, 0, 64, 17, 0, 0,       /* IPv4 */
        10, 0, 0,  1,   10, 1, 0, 0,                     /* Its addresses */
        4,  0, 19, 136,                                  /* UDP, 1024 to 5000 */
    };
    uint8_t *ip = frame + ETH_HLEN;
    memcpy(frame, headers, sizeof headers);
    store_be(ip + 2, 2, size - ETH_HLEN);
    store_be(ip + 18, 2, flow);
    store_be(ip + 24, 2, size - ETH_HLEN - 20);

    uint32_t sum = 0;
    for (size_t i = 0; i < 20; i += 2) {
        sum += load_be(ip + i, 2);
    }
    store_be(ip + 10, 2, ~(sum % 0xffff));
}

static int64_t
nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

int
main(int argc, char **argv)
{
    static struct batch out;
    static struct batch in;
    long numbers[4] = {0};
    for (int i = 0; i < 4 && argc == 7; i++) {
        numbers[i] = strtol(argv[3 + i], NULL, 10);
    }
    long count = numbers[0];
    long size = numbers[1];
    long flows = numbers[2];
    long window = numbers[3];
    if (size < MIN_SIZE || size > MAX_SIZE || flows < 1 || window < 1) {
        fputs("usage: bench_frames FROM TO COUNT SIZE FLOWS WINDOW\n", stderr);
        return EXIT_FAILURE;
    }
    int source = open_socket(argv[1], 0);
    int sink = open_socket(argv[2], ETH_P_ALL);
    init_batch(&out, size);
    init_batch(&in, MIN_SIZE);

    long sent = 0;
    long received = 0;
    long lost = 0;
    int64_t start = nanoseconds();
    for (int stalls = 0; received + lost < count && stalls < MAX_STALLS;) {
        long room = window - (sent - received - lost);
        long n = MIN(MIN(room, count - sent), BATCH);
        for (long i = 0; i < n; i++) {
            write_frame(out.frames[i], size, (sent + i) % flows);
        }
        if (n > 0 && sendmmsg(source, out.messages, n, 0) != n) {
            fail("send");
        }
        sent += n;

        bool waits = n == room || sent == count;
        int got = recvmmsg(sink, in.messages, BATCH,
                           waits ? MSG_WAITFORONE : MSG_DONTWAIT, NULL);
        if (got < 0 && waits) {
            lost = sent - received;
            stalls++;
        }
        received += MAX(got, 0);
    }
    printf("%lld %ld\n", (long long)(nanoseconds() - start), count - received);
    return EXIT_SUCCESS;
}
