/* The driver, judged by what the card's model then does with frames. */
#include <stdio.h>

#include "backends/netfpga/netfpga.h"
#include "tests/chips/jig.h"
#include "tools/simulators/chips/card_frames.h"

enum {
    EXACT,
    WILDCARD
};

#define TRUSTING "assume_no_fragments=true assume_udp_checksums=true"
#define WHOLE                                                                  \
    "dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02,vlan_vid=0,tcp,"        \
    "ip_dscp=0,nw_src=10.0.0.1,nw_dst=10.0.0.2,tcp_src=7"

static void
set_up(void)
{
    jig_set_up(card_new(), "nf2c");
}

TestSuite(netfpga, .init = set_up, .fini = jig_tear_down);

static uint32_t
slots_of(size_t table, const char *rule)
{
    uint32_t slots = 0;
    cr_expect_eq(jig_check(table, rule, &slots), HV_OK, "%s", rule);
    return slots;
}

static const char *
send_from_host(uint32_t port)
{
    return jig_inject(CHIP_HOST, port, jig.frame.data, jig.frame.size);
}

Test(netfpga, misses_reach_the_host_and_its_frames_pass_no_entry)
{
    jig_open(&netfpga_driver, "");
    EXPECT_PATH(3, "ip", "cpu3");
    jig_insert(WILDCARD, 1, "priority=65535,actions=drop");
    EXPECT_PATH(3, "ip", "");
    cr_expect_str_eq(send_from_host(3), "3");
    cr_expect_eq(jig_read(WILDCARD, 1).packets, 1);
}

Test(netfpga, sends_a_frame_back_only_when_told_to)
{
    jig_open(&netfpga_driver, "");
    cr_expect_eq(slots_of(WILDCARD, "ip,actions=drop"), 1);
    cr_expect_eq(slots_of(WILDCARD, "ip,actions=output:2"), 2);
    cr_expect_eq(slots_of(WILDCARD, "ip,actions=controller"), 4);
    jig_insert(WILDCARD, 1, "ip,actions=output:2");
    jig_insert(WILDCARD, 2, "arp,actions=output:1,output:2,output:3,output:4");
    jig_insert(WILDCARD, 3, "in_port=4,ipv6,actions=output:4");
    EXPECT_PATH(1, "ip", "2");
    EXPECT_PATH(2, "ip", "");
    EXPECT_PATH(3, "arp", "1 2 4");
    EXPECT_PATH(4, "ipv6", "4");
    cr_expect_eq(jig_read(WILDCARD, 1).packets, 2);
}

Test(netfpga, leaves_ports_that_it_was_not_given_alone)
{
    jig.host.ports = (struct hv_port[]){{7, "nf2c3"}, {9, "nf2c1"}};
    jig.host.n_ports = 2;
    jig_open(&netfpga_driver, "");
    cr_expect_eq(jig.device.tables[WILDCARD]->capacity, 28);
    jig_insert(WILDCARD, 1, "ip,actions=output:7");
    EXPECT_PATH(2, "ip", "4");
    EXPECT_PATH(1, "ip", "");
    jig_refuses(WILDCARD, "ip,actions=output:1", HV_UNFIT_ACTIONS, "not on");
    jig_close();
}

Test(netfpga, vid_4095_is_not_untagged)
{
    jig_open(&netfpga_driver, "");
    jig_insert(WILDCARD, 1, "ip,dl_vlan=4095,actions=output:2");
    EXPECT_PATH(1, "ip,dl_vlan=4095,dl_vlan_pcp=7", "2");
    EXPECT_PATH(1, "ip", "cpu1");
    jig_insert(WILDCARD, 2, "ip,vlan_vid=0,actions=output:3");
    EXPECT_PATH(1, "ip", "3");
    EXPECT_PATH(1, "ip,dl_vlan=0", "cpu1");
}

Test(netfpga, reduces_tag_actions_to_their_net_effect)
{
    jig_open(&netfpga_driver, "");
    jig_insert(WILDCARD, 1,
               "ip,dl_vlan=3,actions=pop_vlan,push_vlan:0x8100,"
               "set_field:4105->vlan_vid,output:2");
    jig_insert(WILDCARD, 2,
               "ip,vlan_vid=0,actions=push_vlan:0x8100,"
               "set_field:4105->vlan_vid,pop_vlan,output:2");
    jig_send(1, "ip,dl_vlan=3,dl_vlan_pcp=5");
    cr_expect_eq(load_be(jig.outcome.copies[0].frame + 12, 6), 0x810000090800);
    jig_send(1, "ip");
    cr_expect_eq(load_be(jig.outcome.copies[0].frame + 12, 2), 0x0800);
}

Test(netfpga, refuses_what_the_card_gets_wrong)
{
    static const struct {
        const char *rule;
        enum hv_status status;
        const char *words;
    } cases[] = {
        {"udp,actions=set_field:10.0.0.9->ip_dst,output:2", HV_UNFIT_ACTIONS,
         "assume_udp_checksums"},
        {"ip,actions=set_field:10.0.0.9->ip_src,output:2", HV_UNFIT_ACTIONS,
         "assume_udp_checksums"},
        {"udp,actions=set_field:9->udp_dst,output:2", HV_UNFIT_ACTIONS,
         "assume_udp_checksums"},
        {"tcp,actions=set_field:9->tcp_dst,output:2", HV_UNFIT_ACTIONS,
         "assume_no_fragments"},
        {"tcp,tcp_dst=80,actions=output:2", HV_UNFIT_ACTIONS, "fragments"},
        {"icmp,icmp_type=0,actions=controller", HV_UNFIT_MATCH, "fragments"},
        {"tcp6,actions=output:2", HV_UNFIT_MATCH, "IPv6"},
        {"ipv6,actions=set_field:9->ip_dscp,output:2", HV_UNFIT_ACTIONS,
         "IPv4"},
        {"arp,arp_op=1,actions=output:2", HV_UNFIT_MATCH, "no key"},
        {"dl_type=0x05ff,actions=output:2", HV_UNFIT_MATCH, "length"},
        {"vlan_vid=0/1,actions=output:2", HV_UNFIT_MATCH, "either tagged"},
        {"dl_vlan=3,actions=push_vlan:0x8100,output:2", HV_UNFIT_ACTIONS,
         "untagged"},
        {"vlan_vid=0,actions=push_vlan:0x88a8,output:2", HV_UNFIT_ACTIONS,
         "802.1Q"},
        {"actions=output:2,set_field:02:00:00:00:00:09->eth_dst,output:3",
         HV_UNFIT_ACTIONS, "same frame"},
        {"actions=output:2,output:2", HV_UNFIT_ACTIONS, "one copy"},
        {"ip,actions=dec_ttl,output:2", HV_UNFIT_ACTIONS, "TTL"},
    };
    jig_open(&netfpga_driver, "");
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        jig_refuses(WILDCARD, cases[i].rule, cases[i].status, cases[i].words);
    }
    jig_refuses(EXACT, WHOLE ",actions=output:2", HV_UNFIT_MATCH, "open");
    slots_of(WILDCARD, "tcp,tcp_dst=80,actions=controller");
    slots_of(WILDCARD, "icmp,actions=set_field:10.0.0.9->ip_dst,output:2");
}

Test(netfpga, traps_frames_that_the_parser_misreads)
{
    jig_open(&netfpga_driver, "");
    jig_insert(WILDCARD, 1, "priority=9,in_port=1,ip,actions=drop");
    jig_insert(WILDCARD, 2, "priority=1,in_port=1,actions=output:2");
    EXPECT_PATH(1, "arp", "2");
    EXPECT_PATH(1, "ip,dl_vlan=1", "");
    add_tag(&jig.frame, 0x8100, 2);
    cr_expect_str_eq(jig_resend(1), "cpu1");
    write_frame(&jig.frame, "ip");
    add_tag(&jig.frame, 0x88a8, 2);
    cr_expect_str_eq(jig_resend(1), "cpu1");
    write_hex(&jig.frame, "020000000002 020000000001 002e aaaa03000000 0800");
    cr_expect_str_eq(jig_resend(1), "cpu1");

    /* This one would pass for a frame from port 1. */
    write_frame(&jig.frame, "ip");
    jig.frame.data[14] = 0x44;
    cr_expect_str_eq(jig_resend(3), "");
    cr_expect_eq(jig_read(WILDCARD, 2).packets, 1);
}

Test(netfpga, guards_take_rows_only_while_they_are_needed)
{
    jig_open(&netfpga_driver, "");
    jig_insert(WILDCARD, 100, "priority=0,actions=drop");
    for (unsigned i = 1; i <= 24; i++) {
        if (i == 16) {
            cr_expect_eq(jig_try_insert(WILDCARD, 101, "ip,actions=drop"),
                         HV_FULL);
            jig_remove(WILDCARD, 100);
        }
        jig_insert(WILDCARD, i, "priority=%u,ip,actions=drop", i);
    }
    cr_expect_eq(jig_try_insert(WILDCARD, 102, "arp,actions=drop"), HV_FULL);
    EXPECT_PATH(4, "arp", "cpu4");
}

Test(netfpga, rows_move_without_a_wrong_frame_or_a_lost_count)
{
    jig_open(&netfpga_driver, "");
    jig_churn(WILDCARD, 24, 1);
}

Test(netfpga, a_failed_step_leaves_nothing_half_done)
{
    jig_open(&netfpga_driver, "");
    jig_fail_each_step(WILDCARD);
}

/* Ports of flows whose first or second row is 'index', by the model's hash. */
static unsigned
find_flow(uint32_t polynomial, uint32_t index, unsigned after)
{
    uint32_t key[CARD_KEY_WORDS], base, parts[16];
    write_frame(&jig.frame, WHOLE);
    card_parse(jig.frame.data, jig.frame.size, 0, key);
    base = card_crc(key, polynomial);
    for (unsigned bit = 0; bit < 16; bit++) {
        parts[bit] = card_crc((uint32_t[CARD_KEY_WORDS]){1 << bit}, polynomial);
    }
    for (unsigned port = after + 1; port <= UINT16_MAX; port++) {
        uint32_t crc = base;
        for (unsigned bit = 0; bit < 16; bit++) {
            crc ^= port >> bit & 1 ? parts[bit] : 0;
        }
        if (crc % 32768 == index) {
            return port;
        }
    }
    return 0;
}

static uint32_t
row_of(unsigned port, uint32_t polynomial)
{
    uint32_t key[CARD_KEY_WORDS];
    write_frame(&jig.frame, WHOLE);
    store_be(jig.frame.data + 36, 2, port);
    card_parse(jig.frame.data, jig.frame.size, 0, key);
    return card_crc(key, polynomial) % 32768;
}

static const char *
send_flow(unsigned port)
{
    write_frame(&jig.frame, WHOLE);
    store_be(jig.frame.data + 36, 2, port);
    return jig_resend(1);
}

Test(netfpga, exact_flows_that_collide_use_both_rows_and_make_way)
{
    enum {
        FIRST = 0x04c11db7,
        SECOND = 0x1edc6f41
    };
    unsigned ports[3] = {0};
    for (unsigned port = 1; !ports[1] || !ports[2]; port++) {
        cr_assert_lt(port, 100);
        ports[0] = find_flow(FIRST, row_of(port, FIRST), port);
        ports[1] = ports[0] ? find_flow(FIRST, row_of(port, SECOND), 100) : 0;
        ports[2] = port;
    }

    /* The last finds both of its rows taken. */
    jig_open(&netfpga_driver, TRUSTING);
    for (unsigned i = 0; i < 3; i++) {
        jig_insert(EXACT, i + 1,
                   "in_port=1," WHOLE ",tcp_dst=%u,actions=output:%u", ports[i],
                   i + 2);
        for (unsigned j = 0; j <= i; j++) {
            cr_expect_str_eq(send_flow(ports[j]), ((char[]){'2' + j, 0}));
        }
    }
    for (unsigned i = 0; i < 3; i++) {
        cr_expect_eq(jig_remove(EXACT, i + 1).packets, 3 - i);
        cr_expect_str_eq(send_flow(ports[i]), "cpu1");
    }
}

static void
expect_whole_or_nothing(void)
{
    const char *path = send_flow(0);
    cr_assert(!strcmp(path, "cpu1") ||
              (!strcmp(path, "2") && jig.outcome.copies[0].frame[5] == 9));
}

Test(netfpga, an_exact_row_is_never_live_while_it_is_half_written)
{
    jig_open(&netfpga_driver, TRUSTING);
    jig_insert(EXACT, 1, WHOLE ",tcp_dst=0,actions=output:3");
    jig_remove(EXACT, 1);
    jig.after_change = expect_whole_or_nothing;
    jig_insert(EXACT, 2,
               WHOLE ",tcp_dst=0,actions="
                     "set_field:02:00:00:00:00:09->eth_dst,output:2");
    cr_expect_str_eq(send_flow(0), "2");
}

Test(netfpga, counts_go_on_past_the_cards_counters)
{
    jig_open(&netfpga_driver, TRUSTING);
    jig_insert(EXACT, 1, WHOLE ",tcp_dst=80,actions=output:2");
    jig_insert(WILDCARD, 2, "ip,actions=output:2");
    const struct hv_port_driver *ports = jig.device.ports;
    struct hv_port_counts one, two;
    for (uint64_t i = 1, total = 0; i <= 12; i++) {
        total += jig.chip->weight = i % 3 ? 0xfffff0 : 0x1000020;
        send_flow(80);
        send_flow(81);
        for (size_t table = EXACT; table <= WILDCARD; table++) {
            struct hv_counts counts = jig_read(table, table + 1);
            cr_assert_eq(counts.packets, total);
            cr_assert_eq(counts.bytes, total * FRAME_SIZE);
        }
        ports->read(jig.device.device, 1, &one, &jig.reason);
        ports->read(jig.device.device, 2, &two, &jig.reason);
        cr_assert(one.rx_packets == 2 * total && two.tx_packets == 2 * total);
        cr_assert(one.rx_bytes == 2 * total * FRAME_SIZE && !one.tx_bytes);
        cr_assert_eq(two.tx_bytes, one.rx_bytes);
    }
}

static uint64_t
received(uint32_t port)
{
    struct hv_port_counts counts;
    jig.device.ports->read(jig.device.device, port, &counts, &jig.reason);
    return counts.rx_packets;
}

Test(netfpga, notices_a_reset_and_keeps_the_last_counts)
{
    card_wait(jig.chip, 100);
    jig_open(&netfpga_driver, "");
    jig_insert(WILDCARD, 1, "ip,actions=output:2");
    EXPECT_PATH(1, "ip", "2");
    jig_read(WILDCARD, 1);
    cr_expect_eq(received(1), 1);
    jig_lock();
    jig.chip->write(jig.chip, 0x008, 0x100);
    jig_unlock();
    cr_expect_eq(jig_read(WILDCARD, 1).packets, 1);
    cr_expect_eq(jig.n_losses, 2);
    EXPECT_PATH(1, "ip", "cpu1");
    cr_expect_eq(jig_remove(WILDCARD, 1).packets, 1);
    cr_expect_eq(received(1), 2);
}

Test(netfpga, a_port_that_is_down_stays_down_after_a_reset)
{
    card_wait(jig.chip, 100);
    jig_open(&netfpga_driver, "");
    jig.device.ports->enable(jig.device.device, 2, false, &jig.reason);
    EXPECT_PATH(2, "ip", "");
    jig_lock();
    jig.chip->write(jig.chip, 0x008, 0x100);
    jig_unlock();
    jig_insert(WILDCARD, 1, "ip,actions=output:2,output:3");
    cr_expect_eq(received(2), 0);
    EXPECT_PATH(1, "ip", "3");
    jig.device.ports->enable(jig.device.device, 2, true, &jig.reason);
    EXPECT_PATH(1, "ip", "2 3");
}

Test(netfpga, opening_clears_what_a_crash_left)
{
    jig_open(&netfpga_driver, TRUSTING);
    jig_insert(EXACT, 1, WHOLE ",tcp_dst=80,actions=output:2");
    jig_insert(WILDCARD, 2, "ip,actions=output:3");
    jig_fail(0, UINT32_MAX);
    jig_close();
    jig_fail(0, 0);
    jig.chip->write(jig.chip, 0x2000400, 1);
    jig.chip->write(jig.chip, 0x0600000, 0x18);

    jig_open(&netfpga_driver, "");
    jig_lock();
    card_wait(jig.chip, 60);
    cr_expect_str_eq(send_flow(80), "cpu1");
    jig_unlock();
}

static bool (*true_read)(struct chip *, uint32_t, uint32_t *);

static bool
read_as_version_0_9(struct chip *chip, uint32_t address, uint32_t *value)
{
    *value = 0x000900;
    return address == 0x0400014 || true_read(chip, address, value);
}

static void
expect_no_open(const char *options, const char *words)
{
    cr_expect_eq(jig_try_open(&netfpga_driver, options), HV_FAILED);
    cr_expect(strstr(jig.reason.text, words), "%s", jig.reason.text);
}

Test(netfpga, says_why_it_does_not_open)
{
    expect_no_open("assume_no_fragments=yes", "true or false");
    jig.ports[1].name = "eth0";
    expect_no_open("", "eth0 is not a NetFPGA's");
    jig.ports[1].name = "nf2c5";
    expect_no_open("", "nf2c5 is not another port");
    jig.ports[1].name = "nf2c1";
    jig_fail(0, 1);
    expect_no_open("", "nf2c0: cannot reach the card's registers");
    true_read = jig.chip->read;
    jig.chip->read = read_as_version_0_9;
    expect_no_open("", "not openflow_switch 1.0");
}

Test(netfpga, conforms)
{
    JIG_CONFORM(&netfpga_driver, "assume_no_fragments=false");
}

Test(netfpga, conforms_with_ports_and_rewrites)
{
    JIG_CONFORM(&netfpga_driver, "assume_no_fragments=true",
                "assume_udp_checksums=true");
}
