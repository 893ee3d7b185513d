#include "backends/linux/finish.h"

#include "core/flow/packet_layout.h"

/* The smallest segments that Linux's TCP makes are 1,365 to the frame. */
#define MAX_SEGMENTS 2048
#define MAX_HEADERS_SIZE 512

enum {
    GSO_UDP_DATAGRAMS = 5, /* Not in older kernels' headers. */
    IP_PROTO_GRE = 47,
    GRE_HAS_CHECKSUM = 0x80,
    GRE_CHECKSUM_OFFSET = 4,
    TCP_SEQUENCE_OFFSET = 4,
    TCP_LENGTH_OFFSET = 12,
    TCP_FLAGS_OFFSET = 13,
    TCP_FIN = 0x01,
    TCP_PSH = 0x08,
    TCP_CWR = 0x80,
    UDP_LENGTH_OFFSET = 4,
};

/* Checksums. */

static uint16_t
fold(uint64_t sum)
{
    while (sum >> 16) {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    return sum;
}

/* The one's complement sum is the same in either byte order (RFC 1071). */
static uint32_t
sum_bytes(const uint8_t *bytes, size_t size)
{
    uint64_t sum = 0;
    uint64_t word;
    for (; size >= sizeof word; bytes += sizeof word, size -= sizeof word) {
        memcpy(&word, bytes, sizeof word);
        sum += (word >> 32) + (uint32_t)word;
    }
    word = 0;
    memcpy(&word, bytes, size);
    return be16toh(fold(sum + (word >> 32) + (uint32_t)word));
}

/* Sums the 'size' bytes of 'header', with 'seed' in the checksum's place. */
static void
put_checksum(uint8_t *header, size_t size, size_t offset, uint32_t seed)
{
    store_be(header + offset, 2, fold(seed));
    uint16_t checksum = ~sum_bytes(header, size);
    bool means_none = !checksum && offset == UDP_CHECKSUM_OFFSET;
    store_be(header + offset, 2, means_none ? 0xffff : checksum);
}

static void
put_sctp_checksum(uint8_t *header, size_t size)
{
    store_be(header + SCTP_CHECKSUM_OFFSET, 4, 0);
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < size; i++) {
        crc = crc32c_step(crc, header[i]);
    }
    store_be(header + SCTP_CHECKSUM_OFFSET, 4, __builtin_bswap32(~crc));
}

/* The kernel has put the pseudo-header's sum in the checksum's place. */
static bool
complete_checksum(uint8_t *frame, size_t size, size_t start, size_t offset)
{
    bool is_sctp = offset == SCTP_CHECKSUM_OFFSET;
    if (start + offset + (is_sctp ? 4 : 2) > size) {
        return false;
    }
    uint8_t *header = frame + start;
    if (is_sctp) {
        put_sctp_checksum(header, size - start);
    } else {
        put_checksum(header, size - start, offset, load_be(header + offset, 2));
    }
    return true;
}

/* Segmentation. */

/* Offsets of the headers that each segment needs its own form of. */
struct stencil {
    size_t outer_ip; /* These two are 0 unless there is a tunnel. */
    size_t tunnel;
    uint8_t tunnel_protocol;

    size_t ip;
    size_t transport;
    size_t payload;
    bool is_tcp;
    uint32_t seed; /* The pseudo-header's sum, less the length. */
};

static bool
is_ipv4(const uint8_t *ip)
{
    return ip[0] >> 4 == 4;
}

static uint32_t
sum_addresses(const uint8_t *ip)
{
    return is_ipv4(ip) ? sum_bytes(ip + 12, 8) : sum_bytes(ip + 8, 32);
}

/* Nothing says where a tunnel's inner IP header is, but without options it ends
 * where the transport header starts, and its length must fit. */
static size_t
find_inner_ip(const uint8_t *frame, size_t size, size_t low, size_t transport)
{
    size_t left = size - transport;
    if (transport >= low + IPV4_HEADER_SIZE) {
        size_t ip = transport - IPV4_HEADER_SIZE;
        if (frame[ip] == 0x45 &&
            load_be(frame + ip + 2, 2) == left + IPV4_HEADER_SIZE) {
            return ip;
        }
    }
    if (transport >= low + IPV6_HEADER_SIZE) {
        size_t ip = transport - IPV6_HEADER_SIZE;
        if (frame[ip] >> 4 == 6 && load_be(frame + ip + 4, 2) == left) {
            return ip;
        }
    }
    return 0;
}

/* Whether the frame has a whole IP header that says the version it is. */
static bool
has_ip(const uint8_t *frame, const struct flow *flow,
       const struct packet_layout *layout)
{
    return layout->ip_payload &&
           is_ipv4(frame + layout->network) ==
               (flow_get(flow, FIELD_ETH_TYPE) == ETH_TYPE_IPV4);
}

static bool
find_ip_headers(const uint8_t *frame, size_t size,
                const struct virtio_net_hdr *hints, struct stencil *stencil)
{
    struct flow flow;
    struct packet_layout layout;
    packet_dissect(frame, size, &flow, &layout);
    stencil->ip = layout.network;
    stencil->transport = hints->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM
                             ? hints->csum_start
                             : layout.transport;
    if (!stencil->transport || stencil->transport > size) {
        return false;
    }
    if (stencil->transport == layout.transport) {
        return has_ip(frame, &flow, &layout);
    }

    size_t low = ETH_HEADER_SIZE;
    if (has_ip(frame, &flow, &layout)) {
        stencil->outer_ip = layout.network;
        stencil->tunnel_protocol = flow_get(&flow, FIELD_IP_PROTO);
        stencil->tunnel = low = layout.ip_payload;
    }
    stencil->ip = find_inner_ip(frame, size, low, stencil->transport);
    return stencil->ip != 0;
}

static bool
make_stencil(const uint8_t *frame, size_t size,
             const struct virtio_net_hdr *hints, struct stencil *stencil)
{
    unsigned type = hints->gso_type & ~VIRTIO_NET_HDR_GSO_ECN;
    stencil->is_tcp =
        type == VIRTIO_NET_HDR_GSO_TCPV4 || type == VIRTIO_NET_HDR_GSO_TCPV6;
    size_t least = stencil->is_tcp ? TCP_HEADER_SIZE : UDP_HEADER_SIZE;
    if ((!stencil->is_tcp && type != GSO_UDP_DATAGRAMS) ||
        !find_ip_headers(frame, size, hints, stencil) ||
        stencil->transport + least > size) {
        return false;
    }

    const uint8_t *header = frame + stencil->transport;
    size_t header_size =
        stencil->is_tcp ? (size_t)(header[TCP_LENGTH_OFFSET] >> 4) * 4 : least;
    stencil->payload = stencil->transport + header_size;
    if (hints->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) {
        size_t offset =
            stencil->is_tcp ? TCP_CHECKSUM_OFFSET : UDP_CHECKSUM_OFFSET;
        stencil->seed = load_be(header + offset, 2) + 0xffff -
                        fold(size - stencil->transport);
    } else {
        stencil->seed = sum_addresses(frame + stencil->ip) +
                        (stencil->is_tcp ? IP_PROTO_TCP : IP_PROTO_UDP);
    }
    return header_size >= least && stencil->payload < size &&
           stencil->payload <= MAX_HEADERS_SIZE;
}

static void
fit_ip(uint8_t *ip, size_t size, size_t index)
{
    if (is_ipv4(ip)) {
        store_be(ip + 2, 2, size);
        store_be(ip + 4, 2, load_be(ip + 4, 2) + index);
        put_checksum(ip, (size_t)(ip[0] & 0xf) * 4, IPV4_CHECKSUM_OFFSET, 0);
    } else {
        store_be(ip + 4, 2, size - IPV6_HEADER_SIZE);
    }
}

static void
fit_tunnel(uint8_t *segment, size_t size, const struct stencil *stencil)
{
    uint8_t *header = segment + stencil->tunnel;
    size_t left = size - stencil->tunnel;
    if (stencil->tunnel_protocol == IP_PROTO_UDP) {
        store_be(header + UDP_LENGTH_OFFSET, 2, left);
        if (load_be(header + UDP_CHECKSUM_OFFSET, 2)) {
            put_checksum(header, left, UDP_CHECKSUM_OFFSET,
                         sum_addresses(segment + stencil->outer_ip) +
                             IP_PROTO_UDP + left);
        }
    } else if (stencil->tunnel_protocol == IP_PROTO_GRE &&
               header[0] & GRE_HAS_CHECKSUM) {
        put_checksum(header, left, GRE_CHECKSUM_OFFSET, 0);
    }
}

/* 'segment' starts with the headers of the whole, and its payload is 'done'
 * bytes into that one's. */
static void
fit_segment(uint8_t *segment, size_t size, const struct stencil *stencil,
            size_t index, size_t done, bool is_last)
{
    uint8_t *header = segment + stencil->transport;
    size_t left = size - stencil->transport;
    if (stencil->is_tcp) {
        store_be(header + TCP_SEQUENCE_OFFSET, 4,
                 load_be(header + TCP_SEQUENCE_OFFSET, 4) + done);
        header[TCP_FLAGS_OFFSET] &=
            ~((is_last ? 0 : TCP_FIN | TCP_PSH) | (index ? TCP_CWR : 0));
    } else {
        store_be(header + UDP_LENGTH_OFFSET, 2, left);
    }
    put_checksum(header, left,
                 stencil->is_tcp ? TCP_CHECKSUM_OFFSET : UDP_CHECKSUM_OFFSET,
                 stencil->seed + left);
    fit_ip(segment + stencil->ip, size - stencil->ip, index);
    if (stencil->outer_ip) {
        fit_tunnel(segment, size, stencil);
        fit_ip(segment + stencil->outer_ip, size - stencil->outer_ip, index);
    }
}

/* The payload stays where it is: each segment's headers go over the end of the
 * one before it. */
static size_t
segment_frame(uint8_t *frame, size_t size, const struct virtio_net_hdr *hints,
              frame_function *take, void *context)
{
    struct stencil stencil = {0};
    size_t step = hints->gso_size;
    if (!step || size / step >= MAX_SEGMENTS ||
        !make_stencil(frame, size, hints, &stencil)) {
        return 0;
    }
    uint8_t headers[MAX_HEADERS_SIZE];
    memcpy(headers, frame, stencil.payload);

    size_t total = size - stencil.payload;
    size_t index = 0;
    for (size_t done = 0; done < total; done += step, index++) {
        uint8_t *segment = frame + done;
        size_t length = stencil.payload + MIN(step, total - done);
        memcpy(segment, headers, stencil.payload);
        fit_segment(segment, length, &stencil, index, done,
                    done + step >= total);
        take(context, segment, length);
    }
    return index;
}

size_t
finish_frames(uint8_t *frame, size_t size, const struct virtio_net_hdr *hints,
              frame_function *take, void *context)
{
    if (hints->gso_type != VIRTIO_NET_HDR_GSO_NONE) {
        return segment_frame(frame, size, hints, take, context);
    }
    if (hints->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM &&
        !complete_checksum(frame, size, hints->csum_start,
                           hints->csum_offset)) {
        return 0;
    }
    take(context, frame, size);
    return 1;
}
