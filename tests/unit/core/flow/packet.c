/* The frames here were built with Scapy. The system tests compare each rewrite
 * with Scapy's and Open vSwitch's too. */
#include "core/flow/packet.h"
#include "core/flow/text.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

/* In hex, from after the addresses. */
static const char tcp4[] =
    "08004621002f000100004006d1a00a0000010a0000029404000003e807d0000000000000"
    "000050022000abc20000616263";
static const char udp4[] =
    "88a860058100000608004521001f00010000401166aa0a0000010a00000203e807d0000b"
    "1bbb616263";
static const char sctp4[] =
    "08004521002400010000408466320a0000010a00000203e807d0000000005022c5fa0b00"
    "0004";
static const char icmp4[] =
    "0024aaaa0300000008004521001c00010000400166bd0a0000010a0000020301fcfe0000"
    "0000";
static const char udp6[] =
    "86dd62112345001b004020010db800000000000000000000000120010db8000000000000"
    "0000000000023c00010400000000110001040000000003e807d0000bd448616263";
static const char solicit[] =
    "86dd6211234500203aff20010db800000000000000000000000120010db8000000000000"
    "0000000000028700ec690000000020010db8000000000000000000000009010102000000"
    "0003";
static const char advert[] =
    "86dd6211234500203aff20010db800000000000000000000000120010db8000000000000"
    "00000000000288004a68a000000020010db8000000000000000000000009020102000000"
    "0004";
static const char arp[] =
    "080600010800060400020200000000030a0000010200000000040a000002";
static const char mpls[] =
    "88470004db094521001c00010000401166ad0a0000010a00000203e807d00008e023";
static const char pbb[] =
    "88e70012345602000000000102000000000208004521001c00010000401166ad0a000001"
    "0a00000203e807d00008e023";
static const char first4[] =
    "08004521002400012000401146a50a0000010a00000203e807d000105a8e616161616161"
    "6161";
static const char later4[] =
    "08004521002400010002401166a30a0000010a0000026161616161616161616161616161"
    "6161";
static const char first6[] =
    "86dd6211234500182c4020010db800000000000000000000000120010db8000000000000"
    "000000000002110000010000000103e807d00010131c6161616161616161";
static const char later6[] =
    "86dd6211234500182c4020010db800000000000000000000000120010db8000000000000"
    "000000000002110000100000000161616161616161616161616161616161";
static const char disorder[] =
    "86dd6211234500182b4020010db800000000000000000000000120010db8000000000000"
    "00000000000200000000000000002b000104000000003b00000000000000";
static const char llc[] = "000b4242030000000000000000";

#define ETH "eth_dst=02:00:00:00:00:01,eth_src=02:00:00:00:00:02,"
#define IPV4                                                                   \
    "eth_type=0x800,ipv4_src=10.0.0.1,ipv4_dst=10.0.0.2,ip_dscp=8,ip_ecn=1,"
#define IPV6                                                                   \
    "eth_type=0x86dd,ipv6_src=2001:db8::1,ipv6_dst=2001:db8::2,ip_dscp=8,"     \
    "ip_ecn=1,ipv6_flabel=0x12345,"

static const struct sample {
    const char *hex;
    const char *fields; /* All that are not zero. */
    bool fragment;
} samples[] = {
    {tcp4, ETH IPV4 "ip_proto=6,tcp_src=1000,tcp_dst=2000", false},
    {udp4,
     ETH IPV4 "dl_vlan=5,vlan_pcp=3,ip_proto=17,udp_src=1000,udp_dst=2000",
     false},
    {sctp4, ETH IPV4 "ip_proto=132,sctp_src=1000,sctp_dst=2000", false},
    {icmp4, ETH IPV4 "ip_proto=1,icmpv4_type=3,icmpv4_code=1", false},
    {udp6, ETH IPV6 "ipv6_exthdr=0x48,ip_proto=17,udp_src=1000,udp_dst=2000",
     false},
    {solicit,
     ETH IPV6 "ip_proto=58,icmpv6_type=135,ipv6_nd_target=2001:db8::9,ipv6_nd_"
              "sll=02:00:00:00:00:03",
     false},
    {advert,
     ETH IPV6 "ip_proto=58,icmpv6_type=136,ipv6_nd_target=2001:db8::9,ipv6_nd_"
              "tll=02:00:00:00:00:04",
     false},
    {arp,
     ETH "eth_type=0x806,arp_op=2,arp_spa=10.0.0.1,arp_tpa=10.0.0.2,arp_sha=02:"
         "00:00:00:00:03,arp_tha=02:00:00:00:00:04",
     false},
    {mpls, ETH "eth_type=0x8847,mpls_label=77,mpls_tc=5,mpls_bos=1", false},
    {pbb, ETH "eth_type=0x88e7,pbb_isid=0x123456", false},
    {first4, ETH IPV4 "ip_proto=17", true},
    {later4, ETH IPV4 "ip_proto=17", true},
    {first6, ETH IPV6 "ipv6_exthdr=0x10,ip_proto=17", true},
    {later6, ETH IPV6 "ipv6_exthdr=0x10,ip_proto=44", true},
    {disorder, ETH IPV6 "ipv6_exthdr=0x1e1,ip_proto=59", false},
    {llc, ETH "eth_type=0x5ff", false},
};

static struct packet
packet_from(const char *hex)
{
    static const uint8_t addresses[] = {2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2};
    struct packet packet;
    packet_init(&packet, addresses, sizeof addresses, 0);
    for (; *hex; hex += 2) {
        char digits[] = {hex[0], hex[1], 0};
        buffer_put_u8(&packet.frame, strtoul(digits, NULL, 16));
    }
    return packet;
}

static bool
same_frame(const struct packet *a, const struct packet *b)
{
    return a->frame.size == b->frame.size &&
           !memcmp(a->frame.data, b->frame.data, a->frame.size);
}

static uint64_t
field_of(const struct packet *packet, enum field_id id)
{
    struct flow flow;
    packet_get_flow(packet, &flow);
    return flow_get(&flow, id);
}

static enum rewrite_result
rewrite(struct packet *packet, struct action action)
{
    return packet_rewrite(packet, &action);
}

Test(packet, fields_of_each_kind_of_frame)
{
    for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
        struct match expected;
        struct error *error = match_parse(samples[i].fields, &expected);
        REQUIRE(!error, "%s", error->reason);

        struct packet packet = packet_from(samples[i].hex);
        struct flow flow;
        packet_get_flow(&packet, &flow);
        cr_assert_arr_eq(&flow, &expected.value, sizeof flow, "%s",
                         samples[i].fields);
        cr_assert_eq(packet_is_fragment(packet.frame.data, packet.frame.size),
                     samples[i].fragment);
        packet_free(&packet);
    }
}

Test(packet, cut_frame_has_the_fields_that_are_left)
{
    struct packet packet = packet_from(tcp4);
    packet.frame.size -= 3;
    cr_assert_eq(field_of(&packet, FIELD_TCP_DST), 2000);
    packet.frame.size--;
    cr_assert_eq(field_of(&packet, FIELD_TCP_DST), 0);
    cr_assert_eq(field_of(&packet, FIELD_IPV4_DST), 0x0a000002);
    packet_free(&packet);
}

Test(packet, padding_is_no_transport_header)
{
    struct packet packet = packet_from(tcp4);
    store_be(packet.frame.data + ETH_HEADER_SIZE + 2, 2, 24);
    cr_assert_eq(field_of(&packet, FIELD_IP_PROTO), IP_PROTO_TCP);
    cr_assert_eq(field_of(&packet, FIELD_TCP_SRC), 0);
    packet_free(&packet);
}

static void
set_at_random(struct random *random, struct packet *packet, enum field_id id)
{
    struct flow expected;
    packet_get_flow(packet, &expected);
    struct action action = {.type = ACTION_SET_FIELD, .field = id};
    for (size_t i = 0; i < fields[id].size; i++) {
        action.value[i] = random_next(random) & field_full_mask(id)[i];
    }
    action.value[0] |= id == FIELD_VLAN_VID ? VLAN_PRESENT >> 8 : 0;
    flow_set_bytes(&expected, id, action.value);

    struct flow flow;
    rewrite(packet, action);
    packet_get_flow(packet, &flow);
    REQUIRE(!memcmp(&flow, &expected, sizeof flow), "%s", fields[id].name);
}

/* A checksum that any step left wrong would not come back right. */
Test(packet, fields_set_and_set_back_leave_no_trace)
{
    struct random random = {1};
    for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
        struct packet original = packet_from(samples[i].hex);
        struct packet packet = packet_from(samples[i].hex);
        struct flow flow;
        packet_get_flow(&packet, &flow);

        uint64_t chosen = 0;
        FIELDS_FOR_EACH (id, fields_with_flag(FIELD_FLAG_SET)) {
            bool structural = id == FIELD_ETH_TYPE || id == FIELD_IP_PROTO ||
                              id == FIELD_ICMPV6_TYPE;
            if (flow_get(&flow, id) && !structural) {
                set_at_random(&random, &packet, id);
                chosen |= BIT(id);
            }
        }
        FIELDS_FOR_EACH (id, chosen) {
            struct action action = {.type = ACTION_SET_FIELD, .field = id};
            memcpy(action.value, flow_bytes(&flow, id), fields[id].size);
            rewrite(&packet, action);
        }
        cr_assert(same_frame(&packet, &original), "%s", samples[i].fields);
        packet_free(&packet);
        packet_free(&original);
    }
}

Test(packet, udp_checksum_is_zero_only_if_it_was)
{
    enum {
        CHECKSUM = 48
    };
    struct packet packet = packet_from(udp4);
    for (uint32_t port = 0; port <= UINT16_MAX; port++) {
        rewrite(&packet, action_set_field(FIELD_UDP_SRC, port));
        REQUIRE(load_be(packet.frame.data + CHECKSUM, 2), "port %u", port);
    }
    store_be(packet.frame.data + CHECKSUM, 2, 0);
    rewrite(&packet, action_set_field(FIELD_IPV4_SRC, 5));
    cr_assert_eq(load_be(packet.frame.data + CHECKSUM, 2), 0);
    packet_free(&packet);
}

Test(packet, pushed_header_copies_what_it_covers_and_pops_cleanly)
{
    const struct {
        const char *hex;
        struct action push, pop;
        enum field_id field;
        uint64_t value;
    } cases[] = {
        {udp4,
         action_push_vlan(ETH_TYPE_VLAN),
         {.type = ACTION_POP_VLAN},
         FIELD_VLAN_PCP,
         3},
        {mpls,
         {.type = ACTION_PUSH_MPLS, .eth_type = ETH_TYPE_MPLS},
         {.type = ACTION_POP_MPLS, .eth_type = ETH_TYPE_MPLS},
         FIELD_MPLS_LABEL,
         77},
        {pbb,
         {.type = ACTION_PUSH_PBB, .eth_type = ETH_TYPE_PBB},
         {.type = ACTION_POP_PBB},
         FIELD_PBB_ISID,
         0x123456},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct packet original = packet_from(cases[i].hex);
        struct packet packet = packet_from(cases[i].hex);
        rewrite(&packet, cases[i].push);
        cr_assert_gt(packet.frame.size, original.frame.size);
        cr_assert_eq(field_of(&packet, cases[i].field), cases[i].value);
        rewrite(&packet, cases[i].pop);
        cr_assert(same_frame(&packet, &original));

        buffer_put_zeros(&packet.frame, PACKET_MAX_SIZE - packet.frame.size);
        cr_assert_eq(rewrite(&packet, cases[i].push), REWRITE_TOO_BIG);
        cr_assert_eq(packet.frame.size, PACKET_MAX_SIZE);
        packet_free(&packet);
        packet_free(&original);
    }
}

Test(packet, times_to_live)
{
    enum {
        MPLS_TTL = 17,
        INNER_TTL = 26
    };
    struct packet packet = packet_from(mpls);
    rewrite(&packet, (struct action){.type = ACTION_COPY_TTL_OUT});
    cr_assert_eq(packet.frame.data[MPLS_TTL], 64);

    struct action decrement = {.type = ACTION_DEC_MPLS_TTL};
    rewrite(&packet, (struct action){.type = ACTION_SET_MPLS_TTL, .ttl = 2});
    cr_assert_eq(rewrite(&packet, decrement), REWRITE_DONE);
    cr_assert_eq(rewrite(&packet, decrement), REWRITE_INVALID_TTL);
    rewrite(&packet, (struct action){.type = ACTION_COPY_TTL_IN});
    cr_assert_eq(packet.frame.data[INNER_TTL], 1);
    packet_free(&packet);
}

static struct action
legacy(enum action_type type, enum field_id id, uint64_t value)
{
    struct action action = action_set_field(id, value);
    action.type = type;
    return action;
}

Test(packet, legacy_actions_suit_themselves_to_the_frame)
{
    struct packet packet = packet_from(udp6);
    rewrite(&packet, legacy(ACTION_LEGACY_SET_FIELD, FIELD_TCP_DST, 7));
    cr_assert_eq(field_of(&packet, FIELD_UDP_DST), 7);

    struct packet before;
    packet_clone(&before, &packet);
    rewrite(&packet, legacy(ACTION_LEGACY_SET_FIELD, FIELD_IPV4_SRC, 1));
    rewrite(&packet, legacy(ACTION_LEGACY_SET_VLAN, FIELD_VLAN_PCP, 5));
    rewrite(&packet,
            legacy(ACTION_LEGACY_SET_VLAN, FIELD_VLAN_VID, VLAN_PRESENT | 9));
    cr_assert_eq(packet.frame.size, before.frame.size + VLAN_TAG_SIZE);
    cr_assert_eq(load_be(packet.frame.data + 12, 4), 0x8100a009);
    for (int i = 0; i < 2; i++) {
        rewrite(&packet, (struct action){.type = ACTION_LEGACY_STRIP_VLAN});
        cr_assert(same_frame(&packet, &before));
    }
    packet_free(&packet);
    packet_free(&before);
}

static struct action
random_rewrite(struct random *random)
{
    struct action action = {.type = random_below(random, ACTION_SET_QUEUE)};
    if (action.type == ACTION_SET_FIELD || random_one_in(random, 2)) {
        action.type = ACTION_SET_FIELD;
        do {
            action.field = random_below(random, N_FIELDS);
        } while (!(fields[action.field].flags & FIELD_FLAG_SET));
    }
    return action;
}

/* Each frame has an allocation of its own size, for AddressSanitizer. */
Test(packet, damaged_frames_stay_in_bounds)
{
    struct random random = {2};
    for (int round = 0; round < 60000; round++) {
        struct packet packet =
            packet_from(samples[round % ARRAY_SIZE(samples)].hex);
        struct buffer *frame = &packet.frame;
        for (unsigned n = random_below(&random, 4); n; n--) {
            frame->data[random_below(&random, frame->size)] =
                random_next(&random) >> random_below(&random, 64);
        }
        if (random_one_in(&random, 2)) {
            frame->size = 1 + random_below(&random, frame->size);
        }
        frame->data = xrealloc(frame->data, frame->size);
        frame->capacity = frame->size;

        struct flow flow;
        rewrite(&packet, random_rewrite(&random));
        packet_parse(frame->data, frame->size, &flow);
        FIELDS_FOR_EACH (id, ALL_FIELDS) {
            REQUIRE(flow_has_field(&flow, id) || !flow_get(&flow, id),
                    "%s without its prerequisite", fields[id].name);
        }
        packet_free(&packet);
    }
}
