/* The driver, judged by what the chip's model then does with frames. */
#include "backends/nxp/nxp.h"
#include "backends/nxp/request.h"
#include "tests/chips/jig.h"
#include "tools/simulators/chips/seville.h"

enum {
    ACL,
    MAC
};

#define A "02:00:00:00:00:0a"
#define B "02:00:00:00:00:0b"

static void
set_up(void)
{
    jig_set_up(seville_new(2048), "swp");
}

TestSuite(nxp, .init = set_up, .fini = jig_tear_down);

static struct seville *
model(void)
{
    return CONTAINER_OF(jig.chip, struct seville, chip);
}

/* The fields that it names must be all that stands in the way of a trap. */
static void
refuses_match(const char *match, const char *words, uint64_t blamed)
{
    char *rule = xasprintf("%s,actions=controller", match);
    jig_refuses(ACL, rule, HV_UNFIT_MATCH, words);
    cr_expect_eq(jig.reason.fields, blamed, "%s", rule);
    free(rule);
}

Test(nxp, redirects_drops_and_traps)
{
    jig_open(&nxp_driver, "assume_no_fragments=true");
    jig_insert(ACL, 1, "priority=1,ip,nw_dst=10.0.0.0/8,actions=output:2");
    jig_insert(ACL, 2, "priority=3,in_port=1,tcp,tcp_dst=22,actions=drop");
    jig_insert(ACL, 3, "priority=2,tcp,actions=controller");
    EXPECT_PATH(1, "udp,nw_dst=10.1.1.1,udp_dst=22", "2");
    EXPECT_PATH(3, "udp,nw_dst=10.1.1.1,dl_vlan=5", "2");
    EXPECT_PATH(2, "udp,nw_dst=10.1.1.1", "");
    EXPECT_PATH(1, "tcp,nw_dst=10.1.1.1,tcp_dst=22", "");
    EXPECT_PATH(3, "tcp,nw_dst=10.1.1.1,tcp_dst=22", "cpu3");
    EXPECT_PATH(4, "arp", "cpu4");
    cr_expect_eq(jig_read(ACL, 1).packets, 3);
    cr_expect_eq(jig_read(ACL, 1).packets, 3);
    cr_expect_eq(jig_remove(ACL, 2).packets, 1);

    jig_close();
    cr_expect(!model()->filters.n && !model()->ports[0].has_qdisc);
}

Test(nxp, refuses_a_mac_address_with_ip_fields)
{
    jig_open(&nxp_driver, "mac_ports=2");
    refuses_match("in_port=1,dl_dst=" A ",tcp", "leaves the IP fields out",
                  HV_BIT(HV_ETH_DST));
    refuses_match("in_port=2,dl_src=" A ",ip,nw_dst=10.0.0.1",
                  "leaves the IP fields out", HV_BIT(HV_IPV4_DST));
}

Test(nxp, refuses_every_rule_with_a_vlan)
{
    jig_open(&nxp_driver, "");
    refuses_match("dl_vlan=5,ip,nw_dst=10.0.0.1", "leaves the IPv4 addresses",
                  HV_BIT(HV_VLAN_VID));
    refuses_match("dl_vlan=5,arp", "leaves the EtherType", HV_BIT(HV_VLAN_VID));
    refuses_match("dl_vlan=5,ip,dl_dst=" A, "leaves the EtherType",
                  HV_BIT(HV_VLAN_VID));
    refuses_match("dl_vlan=5,dl_vlan_pcp=1", "port's VLAN", KIT_VLAN_FIELDS);
    refuses_match("vlan_vid=0", "port's VLAN", HV_BIT(HV_VLAN_VID));
}

Test(nxp, refuses_ports_that_the_chip_would_miss_or_invent)
{
    jig_open(&nxp_driver, "");
    refuses_match("sctp,sctp_dst=9", "not TCP's or UDP's", HV_BIT(HV_SCTP_DST));
    refuses_match("udp,udp_dst=0/0xfc00", "fragments", HV_BIT(HV_UDP_DST));
    jig_refuses(ACL, "tcp,tcp_dst=80,actions=output:2", HV_UNFIT_ACTIONS,
                "assume_no_fragments");
    jig_insert(ACL, 1, "tcp,tcp_dst=80,actions=controller");
}

Test(nxp, refuses_keys_and_actions_that_the_chip_lacks)
{
    jig_open(&nxp_driver, "");
    refuses_match("ip,ip_dscp=4", "no key", HV_BIT(HV_IP_DSCP));
    refuses_match("ipv6,ipv6_dst=::1", "no key", HV_BIT(HV_IPV6_DST));
    refuses_match("udp6", "extension headers", HV_BIT(HV_IP_PROTO));
    refuses_match("dl_type=0x8902", "OAM", HV_BIT(HV_ETH_TYPE));
    refuses_match("dl_type=0x05ff", "length", HV_BIT(HV_ETH_TYPE));
    refuses_match("in_port=9", "not on the switch", 0);
    jig_refuses(ACL, "actions=output:2,output:3", HV_UNFIT_ACTIONS, "one");
    jig_refuses(ACL, "ip,actions=dec_ttl,output:2", HV_UNFIT_ACTIONS,
                "rewrite");
    jig_refuses(ACL, "in_port=2,actions=output:2", HV_UNFIT_ACTIONS, "back");
    jig_refuses(ACL, "actions=output:9", HV_UNFIT_ACTIONS, "port 9");
}

Test(nxp, keeps_each_port_in_its_mode)
{
    jig_open(&nxp_driver, "mac_ports=2,3");
    refuses_match("in_port=1,dl_dst=" A, "port 1 is in IP", HV_BIT(HV_ETH_DST));
    refuses_match("in_port=1,arp", "port 1 is in IP", HV_BIT(HV_ETH_TYPE));
    refuses_match("tcp", "port 2 is in MAC", HV_BIT(HV_IP_PROTO));

    jig_insert(ACL, 1, "priority=4,in_port=2,dl_dst=" A ",actions=output:1");
    jig_insert(ACL, 2, "priority=3,in_port=2,arp,actions=output:3");
    jig_insert(ACL, 3, "priority=2,ip,actions=output:4");
    jig_insert(ACL, 4, "dl_type=0x88cc,dl_src=" B ",actions=drop");
    EXPECT_PATH(2, "tcp,dl_dst=" A, "1");
    EXPECT_PATH(2, "arp", "3");
    EXPECT_PATH(2, "ip,dl_dst=" B, "4");
    EXPECT_PATH(3, "ip,dl_dst=01:00:5e:00:00:01", "4");
    EXPECT_PATH(1, "ip,dl_dst=" A, "4");
    EXPECT_PATH(1, "dl_type=0x88cc,dl_src=" B, "");
}

Test(nxp, writes_a_rule_on_each_port_that_it_is_for)
{
    jig_open(&nxp_driver, "mac_ports=all");
    jig_insert(ACL, 1, "in_port=3,dl_dst=" A ",actions=output:1");
    jig_insert(ACL, 2, "dl_dst=" B ",actions=output:1");
    for (uint32_t port = 2; port <= 4; port++) {
        cr_expect_eq(!strcmp(jig_send(port, "ip,dl_dst=" A), "1"), port == 3);
        EXPECT_PATH(port, "ip,dl_dst=" B, "1");
    }
}

static void
expect_room(void)
{
    cr_assert_leq(model()->filters.n, model()->tcam_size);
}

Test(nxp, never_writes_more_than_the_tcam_holds)
{
    model()->tcam_size = 69;
    jig_open(&nxp_driver, "tcam_size=69");
    jig.after_change = expect_room;
    cr_expect_eq(jig.device.tables[ACL]->capacity, 64);
    for (unsigned i = 1; i <= 16; i++) {
        jig_insert(ACL, i, "priority=%u,ip,actions=drop", i == 1 ? 99 : i);
    }
    cr_expect_eq(jig_try_insert(ACL, 99, "in_port=1,actions=drop"), HV_FULL);
    EXPECT_PATH(4, "ipv6", "cpu4");
}

Test(nxp, filters_move_without_a_wrong_frame_or_a_lost_count)
{
    model()->tcam_size = 69;
    jig_open(&nxp_driver, "tcam_size=69");
    jig_churn(ACL, 64, 1);
}

Test(nxp, moves_stay_few_when_all_go_into_one_gap)
{
    jig_open(&nxp_driver, "");
    jig_insert(ACL, 1000, "priority=1000,in_port=1,ip,actions=drop");
    jig.n_calls = 0;
    for (unsigned i = 1; i <= 300; i++) {
        jig_insert(ACL, i, "priority=%u,in_port=1,ip,actions=drop", i);
    }
    cr_expect_lt(jig.n_calls, 300 * 40, "%u requests", jig.n_calls);
}

Test(nxp, a_failed_step_leaves_nothing_half_done)
{
    jig_open(&nxp_driver, "");
    jig_fail_each_step(ACL);

    jig_fail(2, 1);
    cr_expect_eq(jig_try_insert(ACL, 999, "ipv6,actions=drop"), HV_FAILED);
    cr_expect_str_eq(jig.reason.text,
                     "swp2: cannot add a filter: Cannot allocate memory");
    EXPECT_PATH(1, "ipv6", "cpu1");
}

static void
expect_nothing_uncovered(void)
{
    cr_assert_str_neq(jig_send(1, "tcp"), "2");
}

Test(nxp, opening_clears_what_a_crash_left_from_the_bottom_up)
{
    jig_open(&nxp_driver, "bridge=hv0");
    jig_insert(ACL, 1, "priority=2,tcp,actions=drop");
    jig_insert(ACL, 2, "priority=1,ip,actions=output:2");
    jig_insert(MAC, 3, "dl_dst=" A ",actions=output:3");
    jig_fail(0, UINT32_MAX);
    jig_close();
    jig_fail(0, 0);
    EXPECT_PATH(1, "udp", "2");

    jig.after_change = expect_nothing_uncovered;
    jig_open(&nxp_driver, "bridge=hv0");
    EXPECT_PATH(1, "udp,dl_dst=" A, "cpu1");
}

Test(nxp, starts_afresh_when_someone_deletes_its_qdisc)
{
    jig_open(&nxp_driver, "");
    jig_insert(ACL, 1, "ip,actions=output:2");
    EXPECT_PATH(1, "ip", "2");
    jig_read(ACL, 1);

    union nxp_request request;
    struct buffer replies = {0};
    nxp_request_delete_qdisc(
        &request, &(struct nxp_port){.ifindex = jig.chip->ports[0].ifindex});
    jig.chip->netlink(jig.chip, &request.header, &replies);
    buffer_free(&replies);
    EXPECT_PATH(1, "ip", "");

    cr_expect_eq(jig_read(ACL, 1).packets, 1);
    cr_expect_eq(jig.n_losses, 1);
    EXPECT_PATH(1, "ip", "cpu1");
    EXPECT_PATH(3, "ip", "cpu3");
    cr_expect_eq(jig_remove(ACL, 1).packets, 1);
}

Test(nxp, counts_go_on_past_32_bits)
{
    jig_open(&nxp_driver, "");
    jig_insert(ACL, 1, "ip,actions=drop");
    jig.chip->weight = 3000000000;
    for (uint64_t i = 1; i <= 3; i++) {
        jig_send(1, "ip");
        cr_expect_eq(jig_read(ACL, 1).packets, i * 3000000000);
    }
}

static void
expect_no_flood(void)
{
    const char *path = jig_send(1, "arp,dl_dst=ff:ff:ff:ff:ff:ff");
    cr_assert_str_eq(path, "cpu1");
}

Test(nxp, the_mac_table_forwards_to_its_addresses_and_no_others)
{
    jig.after_change = expect_no_flood;
    jig_open(&nxp_driver, "bridge=hv0");
    jig_insert(MAC, 1, "dl_dst=" A ",actions=output:2");
    EXPECT_PATH(1, "ip,dl_src=" B ",dl_dst=" A, "2");
    EXPECT_PATH(2, "ip,dl_dst=" A, "");
    EXPECT_PATH(3, "ip,dl_dst=" B, "cpu3");
    EXPECT_PATH(3, "ip,dl_dst=01:00:5e:00:00:01", "cpu3");

    jig_insert(ACL, 2, "tcp,actions=controller");
    EXPECT_PATH(1, "tcp,dl_dst=" A, "cpu1");
    cr_expect_eq(jig_try_insert(MAC, 3, "dl_dst=" A ",actions=output:3"),
                 HV_FULL);
    jig_remove(MAC, 1);
    EXPECT_PATH(1, "ip,dl_dst=" A, "cpu1");

    jig_refuses(MAC, "dl_dst=ff:ff:ff:ff:ff:ff,actions=output:2",
                HV_UNFIT_MATCH, "unicast");
    jig_refuses(MAC, "in_port=1,dl_dst=" A ",actions=output:2", HV_UNFIT_MATCH,
                "no more");
    jig_refuses(MAC, "dl_dst=" A ",actions=drop", HV_UNFIT_ACTIONS, "port");
    jig_close();
    cr_expect(!model()->bridge.ifindex && !model()->ports[0].bridged);
}

Test(nxp, an_address_that_the_chip_has_no_room_for_goes_to_the_cpu)
{
    jig_open(&nxp_driver, "bridge=hv0");
    for (unsigned i = 1; i <= 5; i++) {
        jig_insert(MAC, i, "dl_dst=02:00:00:%02x:00:00,actions=output:2", i);
    }
    EXPECT_PATH(1, "ip,dl_dst=02:00:00:04:00:00", "2");
    EXPECT_PATH(1, "ip,dl_dst=02:00:00:05:00:00", "cpu1");
}

Test(nxp, says_why_it_does_not_open)
{
    static const char *const cases[][2] = {
        {"mac_ports=1,9", "mac_ports must be"},
        {"mac_ports=1,", "mac_ports must be"},
        {"mac_ports=4294967297", "mac_ports must be"},
        {"tcam_size=5", "from 6 to 4096"},
        {"tcam_size=-1", "from 6 to 4096"},
        {"bridge=swp0", "halvisor did not make it"},
        {"bridge=a-name-that-is-too-long", "too long"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        cr_expect_eq(jig_try_open(&nxp_driver, cases[i][0]), HV_FAILED);
        cr_expect(strstr(jig.reason.text, cases[i][1]), "%s", jig.reason.text);
    }
    jig.ports[1].name = "eth9";
    cr_expect_eq(jig_try_open(&nxp_driver, ""), HV_FAILED);
    cr_expect_str_eq(jig.reason.text,
                     "eth9: cannot find the interface: No such device");
}

Test(nxp, conforms_in_ip_mode)
{
    model()->tcam_size = 100;
    JIG_CONFORM(&nxp_driver, "tcam_size=100");
}

Test(nxp, conforms_in_mac_mode)
{
    JIG_CONFORM(&nxp_driver, "mac_ports=all");
}

Test(nxp, conforms_with_both_modes_and_the_mac_table)
{
    JIG_CONFORM(&nxp_driver, "mac_ports=2", "bridge=hv0");
}

Test(nxp, conforms_with_ports)
{
    JIG_CONFORM(&nxp_driver, "assume_no_fragments=true");
}
