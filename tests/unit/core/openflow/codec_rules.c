/* Rules on the wire: known bytes, and the differences between versions. */
#include "core/openflow/packet_messages.h"
#include "tests/unit/core/openflow/codec_support.h"

static action_vector scratch;

static void
free_scratch(void)
{
    VECTOR_FREE(&scratch);
}

TestSuite(codec_rules, .fini = free_scratch);

static struct of_flow_mod
read_flow_mod(struct buffer *bytes)
{
    struct of_message message = open_only(bytes);
    struct of_flow_mod mod;
    require_success(of_get_flow_mod(&message, &mod, &scratch));
    return mod;
}

static void
expect_bytes(enum of_version version, const char *text, const char *body)
{
    struct of_flow_mod mod;
    struct rule *rule = parse_add(text, &mod);
    mod.flow.cookie = 0xc0;
    mod.flow.idle_timeout = 1;
    mod.flow.hard_timeout = 2;
    mod.flow.flags = OF_SEND_FLOW_REMOVED | OF_RESET_COUNTS;
    struct buffer out = {0};
    of_put_flow_mod(&out, HEAD(version), &mod);

    struct of_flow_mod read = read_flow_mod(&out);
    expect_rule_text(&read.flow.spec, text);
    cr_expect_eq(read.flow.flags, mod.flow.flags);
    expect_message(&out, version, 14, body);
    rule_free(rule);
}

Test(codec_rules, flow_mod_bytes)
{
    expect_bytes(
        OF_10,
        "table=0,priority=5,tcp,in_port=LOCAL,dl_vlan=7,nw_tos=8,"
        "nw_dst=10.0.0.0/8,tp_dst=80 "
        "actions=mod_vlan_vid:9,mod_nw_tos:4,enqueue:1:2,FLOOD",
        "00163f4c fffe z12 0007 00 00 0800 08 06 z2 z4 0a000000 z2 0050"
        "00000000000000c0 0000 0001 0002 0005 ffffffff ffff 0001"
        "0001 0008 0009 z2 0008 0008 04 z3 000b 0010 0001 z6 00000002"
        "0000 0008 fffb z2");
    expect_bytes(OF_13,
                 "table=1,priority=5,ip,nw_dst=10.0.0.0/8 actions=meter:2,"
                 "set_field:1.2.3.4->ip_src,CONTROLLER:128,clear_actions,"
                 "write_actions(group:4),write_metadata:0x1/0xf,goto_table:9",
                 "00000000000000c0 z8 01 00 0001 0002 0005 ffffffff ffffffff"
                 "ffffffff 0005 z2 "
                 "0001 0016 80000a02 0800 80001908 0a000000 ff000000 z2 "
                 "0006 0008 00000002"
                 "0004 0028 z4 0019 0010 80001604 01020304 z4 "
                 "0000 0010 fffffffd 0080 z6 "
                 "0005 0008 z4 0003 0010 z4 0016 0008 00000004"
                 "0002 0018 z4 z7 01 z7 0f 0001 0008 09 z3");
}

Test(codec_rules, packet_bytes)
{
    static const uint8_t frame[] = {1, 2, 3};
    struct of_packet_in in = {
        .packet = {frame, 3, 60, PORT_LOCAL, 5, 6, 2,
                   .reason = PACKET_IN_INVALID_TTL},
        .cookie = 0xc0,
        .buffer_id = OF_NO_BUFFER,
    };
    struct buffer out = {0};
    of_put_packet_in(&out, HEAD(OF_10), &in);
    expect_message(&out, OF_10, 10, "ffffffff 003c fffe 01 00 010203");
    of_put_packet_in(&out, HEAD(OF_12), &in);
    expect_message(&out, OF_12, 10,
                   "ffffffff 003c 02 02 0001 0018 80000004 fffffffe"
                   "80000408 z7 05 z2 010203");
    of_put_packet_in(&out, HEAD(OF_13), &in);
    expect_message(&out, OF_13, 10,
                   "ffffffff 003c 02 02 z7 c0 0001 0024 80000004 fffffffe"
                   "80000408 z7 05 80004c08 z7 06 z4 z2 010203");

    struct action output = action_output(2);
    struct of_packet_out packet = {
        .packet = {frame, 3, PORT_CONTROLLER, .actions = {&output, 1}},
        .buffer_id = OF_NO_BUFFER,
    };
    cr_assert(of_put_packet_out(&out, HEAD(OF_10), &packet));
    expect_message(&out, OF_10, 13,
                   "ffffffff ffff 0008 0000 0008 0002 z2 010203");
    cr_assert(of_put_packet_out(&out, HEAD(OF_13), &packet));
    expect_message(&out, OF_13, 13,
                   "ffffffff fffffffd 0010 z6 0000 0010 00000002 z8 010203");
}

/* Every field has a value, so that one read by mistake shows. */
static void
expect_match_10(const char *wildcards, const char *vlan, const char *type,
                const char *protocol, const char *text)
{
    struct buffer body = {0};
    buffer_printf(&body,
                  "%s 0001 020000000001 020000000002 %s 03 00 %s 0b %s z2 "
                  "0a0b0c0d 01020304 0008 0009 z14 0005 z8",
                  wildcards, vlan, type, protocol);
    struct buffer bytes = hex_message(OF_10, 14, buffer_string(&body));
    struct of_flow_mod read = read_flow_mod(&bytes);

    struct of_flow_mod wanted;
    struct rule *rule = parse_add(text, &wanted);
    struct buffer printed = {0};
    rule_print(&wanted.flow.spec, &printed);
    expect_rule_text(&read.flow.spec, buffer_string(&printed));
    rule_free(rule);
    buffer_free(&printed);
    buffer_free(&bytes);
    buffer_free(&body);
}

#define LOW "priority=5,"
#define DROP " actions=drop"

Test(codec_rules, a_10_match_has_what_its_prerequisites_allow)
{
    expect_match_10("0010001f", "0007", "0800", "06", "priority=5" DROP);
    expect_match_10("0010000f", "0007", "88cc", "06",
                    LOW "eth_type=0x88cc" DROP);
    expect_match_10("0018082f", "0007", "0800", "06",
                    LOW "ip,nw_tos=8,nw_src=10.11.12.0/24" DROP);
    expect_match_10("003fff0f", "0007", "0800", "11",
                    LOW "udp,tp_src=8,tp_dst=9" DROP);
    expect_match_10("003fff0f", "0007", "0800", "01",
                    LOW "icmp,icmpv4_type=8,icmpv4_code=9" DROP);
    expect_match_10("003fff0f", "0007", "0800", "2f",
                    LOW "ip,nw_proto=47" DROP);
    expect_match_10("0010000f", "0007", "0806", "02",
                    LOW
                    "arp,arp_op=2,arp_spa=10.11.12.13,arp_tpa=1.2.3.4" DROP);
    expect_match_10("0010000f", "0007", "86dd", "06",
                    LOW "tcp6,nw_tos=8,tp_src=8,tp_dst=9" DROP);
}

Test(codec_rules, vlans_in_a_10_match)
{
    expect_match_10("003ffffd", "0007", "0800", "06", LOW "dl_vlan=7" DROP);
    expect_match_10("003ffffd", "0000", "0800", "06", LOW "dl_vlan=0" DROP);
    expect_match_10("002ffffd", "ffff", "0800", "06", LOW "vlan_vid=0" DROP);
    expect_match_10("002fffff", "ffff", "0800", "06",
                    LOW "vlan_vid=0x1000/0x1000,vlan_pcp=3" DROP);
}

Test(codec_rules, a_10_match_without_wildcards_ranks_first)
{
    expect_match_10("00000000", "ffff", "88cc", "06",
                    "priority=65535,in_port=1,dl_src=02:00:00:00:00:01,"
                    "dl_dst=02:00:00:00:00:02,vlan_vid=0,eth_type=0x88cc" DROP);
}

static void
expect_nearest(enum of_version version, const char *text, const char *nearest)
{
    struct of_flow_mod mod;
    struct rule *rule = parse_add(text, &mod);
    struct buffer out = {0};
    of_put_flow_mod(&out, HEAD(version), &mod);
    struct of_flow_mod read = read_flow_mod(&out);
    struct buffer wanted = {0};
    buffer_printf(&wanted, "table=0,priority=32768%s", nearest);
    expect_rule_text(&read.flow.spec, buffer_string(&wanted));
    buffer_free(&wanted);
    buffer_free(&out);
    rule_free(rule);
}

Test(codec_rules, writers_give_the_nearest_thing)
{
    expect_nearest(OF_10,
                   "udp,metadata=1,in_port=70000,nw_dst=10.0.0.1/255.0.0.255,"
                   "tp_dst=0x100/0xff00 actions=push_vlan:0x8100,"
                   "set_field:4101->vlan_vid,set_field:53->udp_src,dec_ttl,"
                   "pop_vlan,output:70000,group:1,output:2,goto_table:1",
                   ",udp,nw_dst=10.0.0.0/8 "
                   "actions=mod_vlan_vid:5,mod_tp_src:53,strip_vlan,output:2");
    expect_nearest(
        OF_12, "tunnel_id=1 actions=meter:1,set_field:2->tunnel_id,output:1",
        " actions=output:1");
    expect_nearest(OF_13,
                   "udp actions=mod_vlan_vid:5,mod_vlan_pcp:1,strip_vlan,"
                   "mod_vlan_pcp:2,mod_tp_dst:53,enqueue:1:2",
                   ",udp actions=push_vlan:0x8100,set_field:4101->vlan_vid,"
                   "set_field:1->vlan_pcp,pop_vlan,push_vlan:0x8100,"
                   "set_field:2->vlan_pcp,set_field:53->udp_dst,set_queue:2,"
                   "output:1");
    expect_nearest(OF_13, "dl_vlan=4 actions=mod_vlan_vid:5",
                   ",dl_vlan=4 actions=set_field:4101->vlan_vid");
}

#define ELEVEN                                                                 \
    "tcp,in_port=1,dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02,"         \
    "dl_vlan=1,dl_vlan_pcp=1,nw_tos=4,nw_src=1.1.1.1,tp_src=1,tp_dst=2,"

Test(codec_rules, what_a_version_cannot_say_fails_the_check)
{
    static const struct {
        enum of_version version;
        const char *text;
        int refusal;
    } cases[] = {
        {OF_10, "table=1" DROP, E_FLOW_BAD_TABLE_ID},
        {OF_10, "metadata=1" DROP, E_MATCH_BAD_FIELD},
        {OF_10, "ip,ip_ecn=1" DROP, E_MATCH_BAD_FIELD},
        {OF_10, "in_port=65280" DROP, 0},
        {OF_10, "in_port=65281" DROP, E_MATCH_BAD_VALUE},
        {OF_10, "arp,arp_op=256" DROP, E_MATCH_BAD_VALUE},
        {OF_10, "vlan_vid=5" DROP, E_MATCH_BAD_VALUE},
        {OF_10, "vlan_vid=0x1000/0x1000" DROP, E_MATCH_BAD_MASK},
        {OF_10, "vlan_vid=0x1000/0x1000,vlan_pcp=0" DROP, 0},
        {OF_10, "vlan_vid=0x1010/0x1ff0,vlan_pcp=0" DROP, E_MATCH_BAD_MASK},
        {OF_10, "dl_dst=01:00:00:00:00:00/01:00:00:00:00:00" DROP,
         E_MATCH_BAD_MASK},
        {OF_10, "ip,nw_dst=1.0.0.1/255.0.0.255" DROP, E_MATCH_BAD_MASK},
        {OF_10, "tcp,tp_dst=0/0xff00" DROP, E_MATCH_BAD_MASK},
        {OF_10, ELEVEN "nw_dst=2.2.2.2" DROP, E_MATCH_BAD_WILDCARDS},
        {OF_10, ELEVEN "nw_dst=2.2.2.2,priority=65535" DROP, 0},
        {OF_10, ELEVEN "nw_dst=2.2.2.2/31" DROP, 0},
        {OF_10, "actions=output:65281", E_ACTION_BAD_OUT_PORT},
        {OF_10, "actions=enqueue:65281:1", E_ACTION_BAD_OUT_PORT},
        {OF_10, "dl_vlan=1 actions=pop_vlan", E_ACTION_BAD_TYPE},
        {OF_10, "ip actions=set_field:1.1.1.1->ip_src", E_ACTION_BAD_SET_TYPE},
        {OF_10, "actions=write_actions(output:1)", E_INSTRUCTION_UNSUPPORTED},
        {OF_10, "actions=goto_table:1", E_INSTRUCTION_UNSUPPORTED},
        {OF_12, "tunnel_id=1" DROP, E_MATCH_BAD_FIELD},
        {OF_12, "actions=meter:1", E_INSTRUCTION_UNSUPPORTED},
        {OF_12, "actions=set_field:1->tunnel_id", E_ACTION_BAD_SET_TYPE},
        {OF_12, "actions=write_actions(push_pbb:0x88e7)", E_ACTION_BAD_TYPE},
        {OF_13, "actions=strip_vlan", E_ACTION_BAD_TYPE},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct of_flow_mod mod;
        struct rule *rule = parse_add(cases[i].text, &mod);
        cr_expect_eq(code_of(of_check_rule(cases[i].version, &mod.flow.spec)),
                     cases[i].refusal, "%s", cases[i].text);
        rule_free(rule);
    }
}

Test(codec_rules, filters_apply_only_to_the_commands_that_have_them)
{
    for (enum of_flow_command command = 0; command <= OF_FLOW_DELETE_STRICT;
         command++) {
        struct of_flow_mod mod = {command, .filter = {1, 2, 3}, .buffer_id = 4};
        struct buffer out = {0};
        of_put_flow_mod(&out, HEAD(OF_13), &mod);
        mod = read_flow_mod(&out);
        bool deletes = command >= OF_FLOW_DELETE;
        cr_expect_eq(mod.filter.cookie_mask, command != OF_FLOW_ADD);
        cr_expect_eq(mod.filter.out_port, deletes ? 2 : PORT_ANY);
        cr_expect_eq(mod.filter.out_group, deletes ? 3 : GROUP_ANY);
        cr_expect_eq(mod.buffer_id, deletes ? OF_NO_BUFFER : 4);

        out.size = 0;
        of_put_flow_mod(&out, HEAD(OF_10), &mod);
        cr_expect_eq(read_flow_mod(&out).flow.spec.table,
                     command == OF_FLOW_ADD ? 0 : TABLE_ALL);
        buffer_free(&out);
    }
}

#define FOREIGN_MATCH "0001 0014 80000004 00000001 00010004 00000009 z4 "

Test(codec_rules, a_foreign_entry_is_read_and_purged)
{
    struct buffer bytes = hex_message(
        OF_13, 19,
        "0001 z6 0048 02 z9 0005 z34 " FOREIGN_MATCH
        "0048 02 z9 0006 z34 0001 0004 z4 0004 0010 z4 ffff 0008 00002320");
    struct of_message message = open_only(&bytes);
    struct of_flow_stats stats;
    require_success(of_next_flow_stats(&message, &stats, &scratch));
    cr_expect(stats.foreign_match && !stats.foreign_instructions);
    expect_rule_text(&stats.flow.spec, "table=2,priority=5,in_port=1" DROP);

    struct buffer out = {0};
    of_put_flow_purge(&out, HEAD(OF_13), &stats);
    expect_message(
        &out, OF_13, 14,
        "z16 02 04 z4 0005 ffffffff ffffffff ffffffff z4 " FOREIGN_MATCH);

    require_success(of_next_flow_stats(&message, &stats, &scratch));
    cr_expect(!stats.foreign_match && stats.foreign_instructions);
    expect_rule_text(&stats.flow.spec, "table=2,priority=6" DROP);
    cr_expect_eq(message.body.left, 0);
    buffer_free(&bytes);
}

Test(codec_rules, a_10_purge_repeats_the_match_as_it_came)
{
    struct buffer bytes =
        hex_message(OF_10, 17, "0001 z2 0058 z2 0038207f z34 0050 z8 0005 z34");
    struct of_message message = open_only(&bytes);
    struct of_flow_stats stats;
    require_success(of_next_flow_stats(&message, &stats, &scratch));
    struct buffer out = {0};
    of_put_flow_purge(&out, HEAD(OF_10), &stats);
    expect_message(&out, OF_10, 14,
                   "0038207f z34 0050 z8 0004 z4 0005 ffffffff ffff z2");
    buffer_free(&bytes);
}

Test(codec_rules, events_skip_unknown_fields)
{
    struct buffer bytes = hex_message(OF_13, 11, "z10 05 z29 " FOREIGN_MATCH);
    struct of_message message = open_only(&bytes);
    struct of_flow_removed removed;
    require_success(of_get_flow_removed(&message, &removed));
    expect_rule_text(&removed.flow.spec, "table=0,priority=0,in_port=1" DROP);
    cr_expect_eq(removed.reason, OF_REMOVED_DELETE);
    buffer_free(&bytes);

    bytes = hex_message(OF_13, 10, "z16 " FOREIGN_MATCH "z2 aabb");
    message = open_only(&bytes);
    struct of_packet_in in;
    require_success(of_get_packet_in(&message, &in));
    cr_expect(in.packet.in_port == 1 && in.packet.size == 2 &&
              in.packet.total_size == 2 && in.packet.frame[0] == 0xaa);
    buffer_free(&bytes);
}
