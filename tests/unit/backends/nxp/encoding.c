/* Netlink has numbers in the host's byte order and keys in the network's, so
 * this also runs on PowerPC. It reads requests by the kernel's own macros. */
#include <criterion/criterion.h>
#include <linux/pkt_cls.h>
#include <linux/rtnetlink.h>
#include <linux/tc_act/tc_mirred.h>
#include <netinet/in.h>

#include "backends/nxp/request.h"
#include "tests/chips/written.h"

static const struct nxp_setup setup = {
    .ports = {{1, "swp0", 0x1234, false}, {2, "swp1", 0x5678, true}},
    .n_ports = 2,
    .assume_no_fragments = true,
};

static struct rtattr *
find(struct rtattr *at, int size, unsigned type)
{
    for (; RTA_OK(at, size); at = RTA_NEXT(at, size)) {
        if ((at->rta_type & NLA_TYPE_MASK) == type) {
            return at;
        }
    }
    cr_assert_fail("there is no attribute %u", type);
    abort();
}

static struct rtattr *
inside(struct rtattr *nest, unsigned type)
{
    return find(RTA_DATA(nest), RTA_PAYLOAD(nest), type);
}

#define EXPECT_BYTES(ATTRIBUTE, BYTES)                                         \
    cr_expect(RTA_PAYLOAD(ATTRIBUTE) == sizeof(BYTES) - 1 &&                   \
              !memcmp(RTA_DATA(ATTRIBUTE), BYTES, sizeof(BYTES) - 1))

/* Returns the filter's options. */
static struct rtattr *
encode(union nxp_request *request, const char *rule)
{
    struct written_entry written;
    struct hv_reason reason = {0};
    struct nxp_plan plan;
    cr_assert_eq(nxp_plan_filters(&setup, write_entry(&written, 1, rule), &plan,
                                  &reason),
                 HV_OK, "%s", reason.text);
    nxp_request_add_filter(request, &plan.filters[0], 0x0102);
    return find(TCA_RTA(NLMSG_DATA(&request->header)),
                TCA_PAYLOAD((&request->header)), TCA_OPTIONS);
}

Test(nxp_encoding, ip_keys_and_a_redirect)
{
    union nxp_request request;
    struct rtattr *options = encode(
        &request, "in_port=1,tcp,nw_dst=10.1.2.0/24,tcp_dst=443,actions=2");
    const struct tcmsg *tc = NLMSG_DATA(&request.header);
    cr_expect_eq(request.header.nlmsg_type, RTM_NEWTFILTER);
    cr_expect_eq(tc->tcm_ifindex, 0x1234);
    cr_expect_eq(TC_H_MAJ(tc->tcm_info), 0x01020000);
    cr_expect_eq(ntohs(TC_H_MIN(tc->tcm_info)), 0x0800);

    EXPECT_BYTES(inside(options, TCA_FLOWER_KEY_ETH_TYPE), "\x08\x00");
    EXPECT_BYTES(inside(options, TCA_FLOWER_KEY_IP_PROTO), "\x06");
    EXPECT_BYTES(inside(options, TCA_FLOWER_KEY_IPV4_DST), "\x0a\x01\x02\x00");
    EXPECT_BYTES(inside(options, TCA_FLOWER_KEY_IPV4_DST_MASK),
                 "\xff\xff\xff\x00");
    EXPECT_BYTES(inside(options, TCA_FLOWER_KEY_TCP_DST), "\x01\xbb");
    cr_expect_eq(*(uint32_t *)RTA_DATA(inside(options, TCA_FLOWER_FLAGS)),
                 TCA_CLS_FLAGS_SKIP_SW);

    struct rtattr *action = inside(inside(options, TCA_FLOWER_ACT), 1);
    const struct tc_mirred *mirred =
        RTA_DATA(inside(inside(action, TCA_ACT_OPTIONS), TCA_MIRRED_PARMS));
    EXPECT_BYTES(inside(action, TCA_ACT_KIND), "mirred\0");
    cr_expect(mirred->eaction == TCA_EGRESS_REDIR && mirred->ifindex == 0x5678);
}

Test(nxp_encoding, mac_addresses)
{
    union nxp_request request;
    struct rtattr *options =
        encode(&request, "in_port=2,dl_src=02:03:04:00:00:00/ff:ff:ff:00:00:00,"
                         "actions=drop");
    EXPECT_BYTES(inside(options, TCA_FLOWER_KEY_ETH_SRC), "\2\3\4\0\0\0");
    EXPECT_BYTES(inside(options, TCA_FLOWER_KEY_ETH_SRC_MASK),
                 "\xff\xff\xff\0\0\0");

    nxp_request_add_station(
        &request, &(struct nxp_station){0x020304050607, &setup.ports[1]});
    struct ndmsg *neighbor = NLMSG_DATA(&request.header);
    cr_expect_eq(neighbor->ndm_ifindex, 0x5678);
    EXPECT_BYTES(find((struct rtattr *)(neighbor + 1),
                      NLMSG_PAYLOAD(&request.header, sizeof *neighbor),
                      NDA_LLADDR),
                 "\2\3\4\5\6\7");
}
