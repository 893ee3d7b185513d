/* The chip's model by itself, given filters that the driver would never write.
 * Unless it gets these wrong as the chip does, it proves nothing. */
#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/tc_act/tc_mirred.h>
#include <netinet/in.h>

#include "tests/chips/jig.h"
#include "tools/simulators/chips/seville.h"

#define SHARED 0 /* As a port: the block that ports 3 and 4 share. */
#define BLOCK 7
#define A "02:00:00:00:00:0a"

struct key {
    uint16_t type;
    const char *bytes;
    size_t size;
};

#define KEY(NAME, BYTES)                                                       \
    {                                                                          \
        TCA_FLOWER_##NAME, BYTES, sizeof(BYTES) - 1                            \
    }
#define KEYS(...) ((const struct key[]){__VA_ARGS__, {0}})
#define NO_KEYS ((const struct key[]){{0}})
#define TO_A KEY(KEY_ETH_DST, "\2\0\0\0\0\x0a")
#define IPV4 KEY(KEY_ETH_TYPE, "\x08\x00")
#define TAGGED KEY(KEY_ETH_TYPE, "\x81\x00")
#define TO_10_0_0_1 KEY(KEY_IPV4_DST, "\x0a\0\0\1")

static uint32_t space[256];

static struct nlmsghdr *
start(uint16_t type, uint32_t port, uint32_t info)
{
    struct nlmsghdr *request = mnl_nlmsg_put_header(space);
    request->nlmsg_type = type;
    request->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE;
    struct tcmsg *tc = mnl_nlmsg_put_extra_header(request, sizeof *tc);
    tc->tcm_ifindex = port == SHARED ? (int)TCM_IFINDEX_MAGIC_BLOCK
                                     : jig.chip->ports[port - 1].ifindex;
    tc->tcm_parent = port == SHARED ? BLOCK : TC_H_INGRESS;
    tc->tcm_info = info;
    return request;
}

static int
submit(const struct nlmsghdr *request)
{
    struct buffer replies = {0};
    cr_assert(jig.chip->netlink(jig.chip, request, &replies));
    int error = -((struct nlmsgerr *)NLMSG_DATA(replies.data))->error;
    buffer_free(&replies);
    return error;
}

static void
set_up(void)
{
    jig_set_up(seville_new(3), "swp");
    for (uint32_t port = 1; port <= JIG_PORTS; port++) {
        struct nlmsghdr *request = start(RTM_NEWQDISC, port, 0);
        mnl_attr_put_strz(request, TCA_KIND, "ingress");
        if (port >= 3) {
            mnl_attr_put_u32(request, TCA_INGRESS_BLOCK, BLOCK);
        }
        cr_assert_eq(submit(request), 0);
    }
}

TestSuite(seville, .init = set_up, .fini = jig_tear_down);

/* Adds a filter that redirects to each of the digits in 'outputs'. */
static int
add(uint32_t port, uint32_t preference, uint16_t protocol,
    const struct key *keys, const char *outputs)
{
    struct nlmsghdr *request =
        start(RTM_NEWTFILTER, port, preference << 16 | htons(protocol));
    mnl_attr_put_strz(request, TCA_KIND, "flower");
    struct nlattr *options = mnl_attr_nest_start(request, TCA_OPTIONS);
    mnl_attr_put_u32(request, TCA_FLOWER_FLAGS, TCA_CLS_FLAGS_SKIP_SW);
    for (; keys->type; keys++) {
        mnl_attr_put(request, keys->type, keys->size, keys->bytes);
    }
    struct nlattr *actions = mnl_attr_nest_start(request, TCA_FLOWER_ACT);
    for (int i = 0; outputs[i]; i++) {
        struct tc_mirred mirred = {
            .eaction = TCA_EGRESS_REDIR,
            .ifindex = jig.chip->ports[outputs[i] - '1'].ifindex};
        struct nlattr *action = mnl_attr_nest_start(request, i + 1);
        mnl_attr_put_strz(request, TCA_ACT_KIND, "mirred");
        struct nlattr *nest = mnl_attr_nest_start(request, TCA_ACT_OPTIONS);
        mnl_attr_put(request, TCA_MIRRED_PARMS, sizeof mirred, &mirred);
        mnl_attr_nest_end(request, nest);
        mnl_attr_nest_end(request, action);
    }
    mnl_attr_nest_end(request, actions);
    mnl_attr_nest_end(request, options);
    return submit(request);
}

#define ACCEPTS(...) cr_assert_eq(add(__VA_ARGS__), 0)

Test(seville, leaves_ip_keys_out_beside_a_mac_key)
{
    ACCEPTS(1, 1, ETH_P_IP, KEYS(IPV4, TO_A, TO_10_0_0_1), "2");
    EXPECT_PATH(1, "ip,nw_dst=10.9.9.9,dl_dst=" A, "2");
    EXPECT_PATH(1, "ip,nw_dst=10.0.0.1", "");
}

Test(seville, leaves_addresses_out_beside_a_vlan_key)
{
    ACCEPTS(1, 1, ETH_P_8021Q,
            KEYS(TAGGED, KEY(KEY_VLAN_ETH_TYPE, "\x08\x00"), TO_10_0_0_1,
                 KEY(KEY_IP_PROTO, "\x06")),
            "2");
    EXPECT_PATH(1, "tcp,dl_vlan=1,nw_dst=10.9.9.9", "2");
    EXPECT_PATH(1, "udp,dl_vlan=1,nw_dst=10.0.0.1", "");
}

Test(seville, leaves_the_ethertype_out_beside_a_vlan_key)
{
    ACCEPTS(1, 1, ETH_P_8021Q, KEYS(TAGGED, KEY(KEY_VLAN_ETH_TYPE, "\x88\xcc")),
            "2");
    EXPECT_PATH(1, "ip,dl_vlan=1", "2");
}

Test(seville, compares_the_ports_vlan_and_not_the_tag)
{
    uint16_t five = 5;
    ACCEPTS(1, 1, ETH_P_8021Q,
            KEYS(TAGGED, {TCA_FLOWER_KEY_VLAN_ID, (char *)&five, 2}), "2");
    ACCEPTS(1, 2, ETH_P_8021Q, KEYS(TAGGED, KEY(KEY_VLAN_ID, "\0\0")), "3");
    EXPECT_PATH(1, "ip,dl_vlan=5", "3");
    EXPECT_PATH(1, "ip", "3");
}

Test(seville, ignores_indev_and_all_but_the_last_redirect)
{
    ACCEPTS(1, 1, ETH_P_ALL, KEYS(KEY(INDEV, "swp1\0")), "23");
    EXPECT_PATH(1, "ip", "3");
    EXPECT_PATH(2, "ip", "");
}

Test(seville, leaves_out_sctps_ports_and_finds_ports_in_fragments)
{
    ACCEPTS(1, 1, ETH_P_IP,
            KEYS(IPV4, KEY(KEY_IP_PROTO, "\x84"), KEY(KEY_SCTP_DST, "\0\1")),
            "2");
    ACCEPTS(1, 2, ETH_P_IP,
            KEYS(IPV4, KEY(KEY_IP_PROTO, "\x06"), KEY(KEY_TCP_DST, "\0\1")),
            "3");
    EXPECT_PATH(1, "sctp,sctp_dst=9", "2");
    EXPECT_PATH(1, "tcp,tcp_dst=9", "");
    write_frame(&jig.frame, "tcp,tcp_dst=1");
    jig.frame.data[21] = 100;
    cr_expect_str_eq(jig_resend(1), "3");
}

Test(seville, a_rule_too_many_pushes_the_last_out)
{
    ACCEPTS(1, 9, ETH_P_ALL, NO_KEYS, "2");
    for (uint32_t preference = 1; preference <= 3; preference++) {
        EXPECT_PATH(1, "ip", "2");
        ACCEPTS(2, preference, ETH_P_ALL, NO_KEYS, "3");
    }
    EXPECT_PATH(1, "ip", "");
}

Test(seville, switches_only_the_first_port_of_a_shared_block)
{
    ACCEPTS(SHARED, 1, ETH_P_ALL, KEYS(TO_A), "2");
    EXPECT_PATH(3, "ip,dl_dst=" A, "2");
    EXPECT_PATH(4, "ip,dl_dst=" A, "");
    EXPECT_PATH(4, "dl_type=0x88cc,dl_dst=" A, "2");
}

Test(seville, refuses_what_linux_refuses)
{
    ACCEPTS(1, 1, ETH_P_IP, KEYS(IPV4), "2");
    cr_expect_eq(add(1, 2, ETH_P_ALL, KEYS(TO_A), "2"), EBUSY);
    cr_expect_eq(add(1, 2, ETH_P_ARP, NO_KEYS, "2"), EBUSY);
    cr_expect_eq(add(1, 1, ETH_P_ALL, NO_KEYS, "2"), EINVAL);
    cr_expect_eq(add(1, 2, ETH_P_802_2, NO_KEYS, "2"), EOPNOTSUPP);
    cr_expect_eq(add(1, 2, ETH_P_IP, KEYS(IPV4, KEY(KEY_IP_TOS, "\4")), "2"),
                 EOPNOTSUPP);
    ACCEPTS(1, 2, ETH_P_LLDP, KEYS(TO_A), "2");
    ACCEPTS(2, 1, ETH_P_ALL, KEYS(TO_A), "1");
    cr_expect_eq(add(2, 2, ETH_P_IP, KEYS(IPV4), "1"), EBUSY);
}

Test(seville, a_bpdu_goes_to_the_cpu_and_the_hosts_frames_pass_no_rule)
{
    ACCEPTS(1, 1, ETH_P_ALL, NO_KEYS, "2");
    EXPECT_PATH(1, "dl_dst=01:80:c2:00:00:0e,dl_type=0x88cc", "cpu1");
    cr_expect_str_eq(jig_inject(CHIP_HOST, 1, jig.frame.data, 60), "1");
}
