/* The fields that a rule can match and set. This one table drives the match,
 * the codec, the printer and the configuration: a new field is a new row. */
#pragma once

#include "core/base/bytes.h"

/* Rows are in OXM order, so a field's id is its OXM number, and each field
 * comes after its prerequisites. The last is the MPLS extension's. */
/* clang-format off */
#define FIELDS(X)                                                              \
    /* id             name         bytes bits notation prerequisite  flags */  \
    X(IN_PORT,        in_port,        4,  32, PORT,    NONE,         0)        \
    X(IN_PHY_PORT,    in_phy_port,    4,  32, PORT,    IN_PORT,      0)        \
    X(METADATA,       metadata,       8,  64, HEX,     NONE,         MASK)     \
    X(ETH_DST,        eth_dst,        6,  48, MAC,     NONE,         BOTH)     \
    X(ETH_SRC,        eth_src,        6,  48, MAC,     NONE,         BOTH)     \
    X(ETH_TYPE,       eth_type,       2,  16, HEX,     NONE,         SET)      \
    X(VLAN_VID,       vlan_vid,       2,  13, HEX,     NONE,         BOTH)     \
    X(VLAN_PCP,       vlan_pcp,       1,   3, DECIMAL, VLAN,         SET)      \
    X(IP_DSCP,        ip_dscp,        1,   6, DECIMAL, IP,           SET)      \
    X(IP_ECN,         ip_ecn,         1,   2, DECIMAL, IP,           SET)      \
    X(IP_PROTO,       ip_proto,       1,   8, DECIMAL, IP,           SET)      \
    X(IPV4_SRC,       ipv4_src,       4,  32, IPV4,    IPV4,         BOTH)     \
    X(IPV4_DST,       ipv4_dst,       4,  32, IPV4,    IPV4,         BOTH)     \
    X(TCP_SRC,        tcp_src,        2,  16, DECIMAL, TCP,          BOTH)     \
    X(TCP_DST,        tcp_dst,        2,  16, DECIMAL, TCP,          BOTH)     \
    X(UDP_SRC,        udp_src,        2,  16, DECIMAL, UDP,          BOTH)     \
    X(UDP_DST,        udp_dst,        2,  16, DECIMAL, UDP,          BOTH)     \
    X(SCTP_SRC,       sctp_src,       2,  16, DECIMAL, SCTP,         BOTH)     \
    X(SCTP_DST,       sctp_dst,       2,  16, DECIMAL, SCTP,         BOTH)     \
    X(ICMPV4_TYPE,    icmpv4_type,    1,   8, DECIMAL, ICMPV4,       SET)      \
    X(ICMPV4_CODE,    icmpv4_code,    1,   8, DECIMAL, ICMPV4,       SET)      \
    X(ARP_OP,         arp_op,         2,  16, DECIMAL, ARP,          SET)      \
    X(ARP_SPA,        arp_spa,        4,  32, IPV4,    ARP,          BOTH)     \
    X(ARP_TPA,        arp_tpa,        4,  32, IPV4,    ARP,          BOTH)     \
    X(ARP_SHA,        arp_sha,        6,  48, MAC,     ARP,          BOTH)     \
    X(ARP_THA,        arp_tha,        6,  48, MAC,     ARP,          BOTH)     \
    X(IPV6_SRC,       ipv6_src,      16, 128, IPV6,    IPV6,         BOTH)     \
    X(IPV6_DST,       ipv6_dst,      16, 128, IPV6,    IPV6,         BOTH)     \
    X(IPV6_FLABEL,    ipv6_flabel,    4,  20, HEX,     IPV6,         BOTH)     \
    X(ICMPV6_TYPE,    icmpv6_type,    1,   8, DECIMAL, ICMPV6,       SET)      \
    X(ICMPV6_CODE,    icmpv6_code,    1,   8, DECIMAL, ICMPV6,       SET)      \
    X(IPV6_ND_TARGET, ipv6_nd_target,16, 128, IPV6,    ND,           BOTH)     \
    X(IPV6_ND_SLL,    ipv6_nd_sll,    6,  48, MAC,     ND_SOLICIT,   BOTH)     \
    X(IPV6_ND_TLL,    ipv6_nd_tll,    6,  48, MAC,     ND_ADVERT,    BOTH)     \
    X(MPLS_LABEL,     mpls_label,     4,  20, DECIMAL, MPLS,         SET)      \
    X(MPLS_TC,        mpls_tc,        1,   3, DECIMAL, MPLS,         SET)      \
    X(MPLS_BOS,       mpls_bos,       1,   1, DECIMAL, MPLS,         SET)      \
    X(PBB_ISID,       pbb_isid,       3,  24, DECIMAL, PBB,          BOTH)     \
    X(TUNNEL_ID,      tunnel_id,      8,  64, HEX,     NONE,         BOTH)     \
    X(IPV6_EXTHDR,    ipv6_exthdr,    2,   9, HEX,     IPV6,         MASK)     \
    X(MPLS_STACK,     mpls_stack,     3,  21, HEX,     NONE,         0)
/* clang-format on */

enum field_id {
#define X(ID, ...) FIELD_##ID,
    FIELDS(X)
#undef X
    N_FIELDS
};

/* A set of fields is a uint64_t with BIT(id) for each. ALL_FIELDS are those of
 * standard OpenFlow, which are all that a device can have. */
#define ALL_FIELDS (BIT(FIELD_MPLS_STACK) - 1)

/* Declares 'ID' as each member of 'SET' in turn, lowest first. */
#define FIELDS_FOR_EACH(ID, SET)                                               \
    for (uint64_t ID##_left = (SET); ID##_left; ID##_left = 0)                 \
        for (enum field_id(ID);                                                \
             ID##_left && ((ID) = __builtin_ctzll(ID##_left), true);           \
             ID##_left &= ID##_left - 1)

#define FIELD_MAX_SIZE 16

enum notation {
    NOTATION_DECIMAL,
    NOTATION_HEX,
    NOTATION_PORT,
    NOTATION_MAC,
    NOTATION_IPV4,
    NOTATION_IPV6,
};

/* What a packet must be for a field to exist in it. */
enum prerequisite {
    NEEDS_NONE,
    NEEDS_IN_PORT,
    NEEDS_VLAN,
    NEEDS_IP,
    NEEDS_IPV4,
    NEEDS_IPV6,
    NEEDS_TCP,
    NEEDS_UDP,
    NEEDS_SCTP,
    NEEDS_ICMPV4,
    NEEDS_ICMPV6,
    NEEDS_ND,
    NEEDS_ND_SOLICIT,
    NEEDS_ND_ADVERT,
    NEEDS_ARP,
    NEEDS_MPLS,
    NEEDS_PBB,
};

/* What some device may allow. Capabilities say what a given one does. */
enum field_flags {
    FIELD_FLAG_0 = 0,
    FIELD_FLAG_MASK = 1,
    FIELD_FLAG_SET = 2,
    FIELD_FLAG_BOTH = FIELD_FLAG_MASK | FIELD_FLAG_SET,
};

enum {
    ETH_ADDRESS_SIZE = 6,
    ETH_HEADER_SIZE = 14,
    VLAN_TAG_SIZE = 4,
    VLAN_PRESENT = 0x1000, /* In vlan_vid, which is 0 without a tag. */
    VLAN_ID_MASK = 0x0fff,
};

/* mpls_stack is 0 unless eth_type is ETH_TYPE_MPLS. It then has MPLS_LABELLED,
 * and the second label if there is one. The parser leaves it out: see
 * 'find_vport' in interpreter.h. */
enum {
    MPLS_LABEL_MASK = 0xfffff,
    MPLS_LABELLED = 0x100000,
};

/* eth_type is the type that follows all VLAN tags. */
enum {
    ETH_TYPE_NONE = 0x05ff, /* An 802.3 frame without a SNAP header. */
    ETH_TYPE_IPV4 = 0x0800,
    ETH_TYPE_ARP = 0x0806,
    ETH_TYPE_VLAN = 0x8100,
    ETH_TYPE_IPV6 = 0x86dd,
    ETH_TYPE_MPLS = 0x8847,
    ETH_TYPE_MPLS_MULTICAST = 0x8848,
    ETH_TYPE_SERVICE_VLAN = 0x88a8,
    ETH_TYPE_LLDP = 0x88cc,
    ETH_TYPE_PBB = 0x88e7,
    ETH_TYPE_BDDP = 0x8942,
};

enum {
    IP_PROTO_ICMPV4 = 1,
    IP_PROTO_TCP = 6,
    IP_PROTO_UDP = 17,
    IP_PROTO_ICMPV6 = 58,
    IP_PROTO_SCTP = 132,
};

enum {
    ICMPV6_ND_SOLICIT = 135,
    ICMPV6_ND_ADVERT = 136,
};

struct flow_fields {
#define X(ID, NAME, BYTES, ...) uint8_t NAME[BYTES];
    FIELDS(X)
#undef X
};

#define FLOW_WORDS (ROUND_UP(sizeof(struct flow_fields), 8) / 8)

/* A value for every field, each big-endian, and zero where a packet lacks the
 * field. Padding and the bits beyond a field's width are zero. Initialise with
 * {0}: 'words' comes first so that this clears it all. */
struct flow {
    union {
        uint64_t words[FLOW_WORDS];
        uint8_t bytes[FLOW_WORDS * 8];
    };
};

struct field {
    const char *name;
    uint8_t offset; /* In 'struct flow'. */
    uint8_t size;
    uint8_t n_bits;
    uint8_t notation;     /* enum notation */
    uint8_t prerequisite; /* enum prerequisite */
    uint8_t flags;        /* enum field_flags */
};

/* In the header so that access to a constant field compiles to one load. */
static const struct field fields[N_FIELDS] = {
#define X(ID, NAME, BYTES, BITS, NOTATION, PREREQUISITE, FLAGS)                \
    {#NAME,                                                                    \
     offsetof(struct flow_fields, NAME),                                       \
     BYTES,                                                                    \
     BITS,                                                                     \
     NOTATION_##NOTATION,                                                      \
     NEEDS_##PREREQUISITE,                                                     \
     FIELD_FLAG_##FLAGS},
    FIELDS(X)
#undef X
};

/* The field of that name, or N_FIELDS. */
enum field_id field_by_name(const char *name);

/* The set of fields that have 'flag'. */
uint64_t fields_with_flag(enum field_flags flag);

/* The 'size' bytes of a mask that covers the whole field. */
const uint8_t *field_full_mask(enum field_id);

static inline const uint8_t *
flow_bytes(const struct flow *flow, enum field_id id)
{
    return flow->bytes + fields[id].offset;
}

static inline void
flow_set_bytes(struct flow *flow, enum field_id id, const uint8_t *value)
{
    memcpy(flow->bytes + fields[id].offset, value, fields[id].size);
}

/* These two are for fields of up to 8 bytes. */
static inline ALWAYS_INLINE uint64_t
flow_get(const struct flow *flow, enum field_id id)
{
    return load_be(flow_bytes(flow, id), MIN(fields[id].size, 8));
}

static inline ALWAYS_INLINE void
flow_set(struct flow *flow, enum field_id id, uint64_t value)
{
    store_be(flow->bytes + fields[id].offset, MIN(fields[id].size, 8), value);
}

/* Whether a packet with these values has the field. */
bool flow_has_field(const struct flow *, enum field_id);
