/* A glued frame must come apart into the frames that its sender would have made
 * one by one. The system tests try the same with the kernel as the judge. */
#include "backends/linux/finish.h"

#include "core/base/buffer.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

enum {
    TCP = 6,
    UDP = 17,
    GRE = 47,
    GSO_UDP_DATAGRAMS = 5,
    FIN_PSH_CWR = 0x89,
};

struct shape {
    bool ipv6;
    uint8_t protocol;
    uint8_t tunnel; /* UDP, GRE or 0 for none. */
    bool outer_ipv6;
    bool is_partial; /* The checksum is left to the card. */
};

/* One segment, or the whole. */
struct part {
    size_t index;
    size_t offset;
    size_t size;
    uint8_t flags;
    bool is_partial;
};

static uint16_t
naive_sum(const uint8_t *bytes, size_t size, uint32_t sum)
{
    for (size_t i = 0; i < size; i++) {
        sum += i % 2 ? bytes[i] : bytes[i] << 8;
        sum = (sum & 0xffff) + (sum >> 16);
    }
    return sum;
}

/* Returns the sum of its pseudo-header. */
static uint16_t
put_ip(struct buffer *out, bool ipv6, uint8_t protocol, size_t size,
       size_t index)
{
    size_t addresses = ipv6 ? 32 : 8;
    uint8_t *ip = buffer_extend(out, addresses + (ipv6 ? 8 : 12));
    if (ipv6) {
        store_be(ip, 8, (uint64_t)6 << 60 | size << 16 | protocol << 8 | 64);
    } else {
        store_be(ip, 4, 0x45000000 + 20 + size);
        store_be(ip + 4, 8,
                 (uint64_t)(0xffff + index) << 48 | (64 << 8 | protocol) << 16);
    }
    uint8_t *first = out->data + out->size - addresses;
    for (size_t i = 0; i < addresses; i++) {
        first[i] = 200 + i;
    }
    if (!ipv6) {
        store_be(ip + 10, 2, ~naive_sum(ip, 20, 0));
    }
    return naive_sum(first, addresses, protocol + size);
}

static void
seal(struct buffer *out, size_t start, size_t offset, uint16_t seed)
{
    uint16_t checksum = ~naive_sum(out->data + start, out->size - start, seed);
    store_be(out->data + start + offset, 2,
             checksum || offset != 6 ? checksum : 0xffff);
}

/* Returns where the transport header starts. */
static size_t
put_frame(struct buffer *out, const struct shape *shape, struct part part)
{
    bool is_tcp = shape->protocol == TCP;
    size_t size = part.size + (is_tcp ? 24 : 8);
    size_t tunneled = 8 + (shape->ipv6 ? 40 : 20) + size;
    buffer_put_zeros(out, 12);
    buffer_put_u32(out, 0x81000005);
    buffer_put_u16(out, (shape->tunnel ? shape->outer_ipv6 : shape->ipv6)
                            ? 0x86dd
                            : 0x0800);
    uint16_t outer_seed = 0;
    if (shape->tunnel) {
        outer_seed =
            put_ip(out, shape->outer_ipv6, shape->tunnel, tunneled, part.index);
        buffer_put_u32(out, 0x80000800);
        buffer_put_u32(out, shape->tunnel == UDP ? tunneled << 16 : 0);
    }
    size_t tunnel = out->size - 8;

    uint16_t seed = put_ip(out, shape->ipv6, shape->protocol, size, part.index);
    size_t start = out->size;
    buffer_put_u32(out, 0x04001388);
    buffer_put_u32(out, is_tcp ? 0xffffff00 + part.offset : size << 16);
    if (is_tcp) {
        buffer_put_u64(out, 0x6010ffff | part.flags << 16);
        buffer_put_u64(out, 0x01010101);
    }
    for (size_t i = 0; i < part.size; i++) {
        buffer_put_u8(out, (part.offset + i) % 251);
    }

    if (part.is_partial) {
        store_be(out->data + start + (is_tcp ? 16 : 6), 2, seed);
    } else {
        seal(out, start, is_tcp ? 16 : 6, seed);
    }
    if (shape->tunnel == UDP) {
        seal(out, tunnel, 6, outer_seed);
    } else if (shape->tunnel) {
        seal(out, tunnel, 4, 0);
    }
    return start;
}

static void
append(void *context, const uint8_t *frame, size_t size)
{
    buffer_put(context, frame, size);
}

static struct shape
random_shape(struct random *random)
{
    static const uint8_t tunnels[] = {0, 0, UDP, GRE};
    struct shape shape = {0};
    shape.ipv6 = random_one_in(random, 2);
    shape.protocol = random_one_in(random, 2) ? TCP : UDP;
    shape.tunnel = tunnels[random_below(random, ARRAY_SIZE(tunnels))];
    shape.outer_ipv6 = random_one_in(random, 2);
    shape.is_partial = shape.tunnel || random_one_in(random, 2);
    return shape;
}

static struct virtio_net_hdr
put_glued(struct buffer *out, const struct shape *shape, size_t total,
          size_t step)
{
    struct part whole = {0, 0, total, FIN_PSH_CWR, shape->is_partial};
    bool is_tcp = shape->protocol == TCP;
    size_t start = put_frame(out, shape, whole);
    return (struct virtio_net_hdr){
        .flags = shape->is_partial ? VIRTIO_NET_HDR_F_NEEDS_CSUM : 0,
        .gso_type = !is_tcp       ? GSO_UDP_DATAGRAMS
                    : shape->ipv6 ? VIRTIO_NET_HDR_GSO_TCPV6
                                  : VIRTIO_NET_HDR_GSO_TCPV4,
        .gso_size = step,
        .csum_start = shape->is_partial ? start : 0,
        .csum_offset = is_tcp ? 16 : 6,
    };
}

Test(finish, cuts_a_glued_frame_as_its_sender_would_have)
{
    struct random random = {1};
    for (int round = 0; round < 400; round++) {
        struct shape shape = random_shape(&random);
        size_t step = 1 + random_below(&random, 300);
        size_t total = 1 + random_below(&random, 5 * step);
        struct buffer glued = {0};
        struct virtio_net_hdr hints = put_glued(&glued, &shape, total, step);
        if (total <= step && !shape.tunnel) {
            hints.gso_type = VIRTIO_NET_HDR_GSO_NONE;
        }

        struct buffer expected = {0};
        struct part part = {0};
        for (; part.offset < total; part.offset += step, part.index++) {
            part.size = MIN(step, total - part.offset);
            part.flags = (part.index ? 0 : 0x80) |
                         (part.offset + step >= total ? 0x09 : 0);
            put_frame(&expected, &shape, part);
        }
        struct buffer actual = {0};
        size_t n =
            finish_frames(glued.data, glued.size, &hints, append, &actual);
        REQUIRE(n == part.index && expected.data &&
                    actual.size == expected.size &&
                    !memcmp(actual.data, expected.data, actual.size),
                "round %d differs", round);
        buffer_free(&glued);
        buffer_free(&expected);
        buffer_free(&actual);
    }
}

/* RFC 3720, B.4: 32 zeros have this CRC. */
Test(finish, completes_the_checksum_of_sctp)
{
    uint8_t frame[34 + 32] = {[34 + 8] = 7};
    struct virtio_net_hdr hints = {VIRTIO_NET_HDR_F_NEEDS_CSUM,
                                   .csum_start = 34, .csum_offset = 8};
    struct buffer out = {0};
    cr_assert_eq(finish_frames(frame, sizeof frame, &hints, append, &out), 1);
    cr_assert_eq(load_be(out.data + 34 + 8, 4), 0xaa36918a);
    buffer_free(&out);
}

/* A guest behind a tap writes the hints, and the sanitizers watch. */
Test(finish, stays_within_the_frame_whatever_it_is_told)
{
    struct random random = {2};
    size_t n_refused = 0;
    for (int round = 0; round < 20000; round++) {
        struct shape shape = random_shape(&random);
        struct buffer glued = {0};
        struct virtio_net_hdr hints =
            put_glued(&glued, &shape, 1 + random_below(&random, 40), 16);
        uint8_t *target = random_one_in(&random, 2) ? (uint8_t *)&hints : NULL;
        size_t at = random_below(&random, target ? sizeof hints : glued.size);
        (target ? target : glued.data)[at] = random_below(&random, 100);
        size_t size = glued.size - random_below(&random, 2) *
                                       random_below(&random, glued.size - 14);

        uint8_t *frame = xmemdup(glued.data, size);
        glued.size = 0;
        n_refused += !finish_frames(frame, size, &hints, append, &glued);
        free(frame);
        buffer_free(&glued);
    }
    cr_assert(n_refused > 1000 && n_refused < 19000);
}
