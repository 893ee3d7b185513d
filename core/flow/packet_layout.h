/* Where the headers of a frame are: what the parser tells those who rewrite
 * frames. */
#pragma once

#include "core/flow/packet.h"

enum {
    ETH_TYPE_OFFSET = 2 * ETH_ADDRESS_SIZE,
    VLAN_PCP_SHIFT = 13,
    MPLS_HEADER_SIZE = 4,
    MPLS_LABEL_SHIFT = 12,
    MPLS_TC_SHIFT = 9,
    MPLS_BOS_SHIFT = 8,
    PBB_TAG_SIZE = 4,
    IPV4_HEADER_SIZE = 20,
    IPV6_HEADER_SIZE = 40,
    TCP_HEADER_SIZE = 20,
    UDP_HEADER_SIZE = 8,
    IPV4_CHECKSUM_OFFSET = 10,
    TCP_CHECKSUM_OFFSET = 16,
    UDP_CHECKSUM_OFFSET = 6,
    SCTP_CHECKSUM_OFFSET = 8,
};

/* Takes one byte into SCTP's checksum. */
static inline uint32_t
crc32c_step(uint32_t crc, uint8_t byte)
{
    const uint32_t castagnoli = 0x82f63b78;
    crc ^= byte;
    for (int bit = 0; bit < 8; bit++) {
        crc = crc >> 1 ^ (crc & 1 ? castagnoli : 0);
    }
    return crc;
}

/* Offsets into the frame. Each is 0 unless the fixed part of that header is all
 * there, so the rewriter needs no bounds checks of its own. */
struct packet_layout {
    size_t vlan;     /* The outermost tag's control word. */
    size_t eth_type; /* The one that the field reports. */
    size_t network;  /* IP, ARP, MPLS or PBB, as eth_type says. */
    size_t ip_proto;
    size_t ip_payload; /* After options and extension headers; unchecked. */
    size_t tunneled;   /* What follows IP, if that is IP again; unchecked. */
    size_t transport;  /* Also in a first fragment. */
    size_t ip_end;     /* Where padding starts, or the frame ends. */
    size_t nd_target;
    size_t nd_address; /* In the option that suits the message. */

    bool fragment;
    bool source_routed; /* The IPv6 destination is not the final one. */
};

/* Unlike packet_parse(), reports the transport fields of a first fragment. */
void packet_dissect(const uint8_t *frame, size_t size, struct flow *,
                    struct packet_layout *);
