#include "core/flow/text.h"

#include <criterion/criterion.h>
#include <stdio.h>

#include "tests/unit/support/random.h"

static void
expect_rule(const char *text, const char *printed)
{
    struct rule *rule;
    struct error *error = rule_parse(text, &rule);
    cr_assert_null(error, "%s: %s", text, error ? error->reason : "");
    struct rule_spec spec;
    struct buffer out = {0};
    rule_unpack(rule, &spec);
    rule_print(&spec, &out);
    cr_assert_str_eq(buffer_string(&out), printed);
    buffer_free(&out);
    rule_free(rule);
}

Test(text, rules_print_as_they_were_read)
{
    static const char *const rules[] = {
        "table=0,priority=0 actions=drop",
        "table=1,priority=5,udp,in_port=LOCAL,dl_vlan=7,dl_vlan_pcp=3,nw_tos=8,"
        "nw_src=10.0.0.0/8,nw_dst=1.0.0.1/255.0.0.255,tp_dst=0x0100/0xff00 "
        "actions=meter:2,pop_vlan,dec_ttl,set_field:1.2.3.4->ip_src,FLOOD,"
        "CONTROLLER:128,clear_actions,write_actions(set_queue:1,group:4),"
        "write_metadata:0x1/0xf,goto_table:9",
        "table=0,priority=1,icmp6,ipv6_src=2001:db8::/32,icmpv6_type=135,"
        "nd_sll=02:00:00:00:00:01 actions=push_mpls:0x8847,set_mpls_ttl(3)",
        "table=0,priority=1,vlan_tci=0x0000/0x1fff actions=mod_vlan_vid:5,"
        "mod_vlan_pcp:1,strip_vlan,mod_nw_dst:1.1.1.1,mod_nw_tos:4,"
        "mod_tp_src:80,enqueue:1:2,mod_nw_ttl:9,IN_PORT",
    };
    for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
        expect_rule(rules[i], rules[i]);
    }
}

Test(text, reads_other_spellings)
{
    expect_rule("udp_dst=53, ip_proto=17, eth_type=0x800, actions=2,controller",
                "table=0,priority=32768,udp,tp_dst=53 "
                "actions=output:2,CONTROLLER:65535");
    expect_rule("nw_src=1.2.3.4,nw_proto=2,arp,vlan_vid=0x1005",
                "table=0,priority=32768,arp,dl_vlan=5,arp_op=2,"
                "arp_spa=1.2.3.4 actions=drop");
}

Test(text, refuses_with_a_reason)
{
    static const char *const cases[][2] = {
        {"colour=red", "colour: there is no such field"},
        {"tp_dst=80", "tcp_dst: the match does not imply its header"},
        {"dl_vlan=4096", "dl_vlan: 4096 is more than 4095"},
        {"priority=-1", "priority: \"-1\" is not a number"},
        {"ip,nw_src=1.2.3.4/33", "nw_src: prefix length: 33 is more than 32"},
        {"dl_src=1:2:3", "dl_src: \"1:2:3\" is not an Ethernet address"},
        {"actions=write_actions(1", "write_actions(1: there is no such action"},
        {"actions=set_field:1", "set_field: expected VALUE->FIELD"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rule *rule;
        struct error *error = rule_parse(cases[i][0], &rule);
        cr_assert_not_null(error, "%s", cases[i][0]);
        cr_assert_str_eq(error->reason, cases[i][1]);
        error_free(error);
    }
}

Test(text, every_field_survives_under_any_mask)
{
    struct random random = {1};
    for (int round = 0; round < 2000; round++) {
        enum field_id id = round % N_FIELDS;
        uint8_t value[FIELD_MAX_SIZE];
        uint8_t mask[FIELD_MAX_SIZE];
        bool exact = random_one_in(&random, 2);
        for (size_t i = 0; i < fields[id].size; i++) {
            mask[i] = field_full_mask(id)[i] &
                      (exact ? 0xff : random_below(&random, 256));
            value[i] = random_next(&random) & mask[i];
        }
        struct buffer out = {0};
        uint8_t read_value[FIELD_MAX_SIZE];
        uint8_t read_mask[FIELD_MAX_SIZE];
        field_print(id, value, mask, &out);
        cr_assert_null(
            field_parse(id, buffer_string(&out), read_value, read_mask));
        cr_assert_arr_eq(read_value, value, fields[id].size);
        cr_assert_arr_eq(read_mask, mask, fields[id].size);
        buffer_free(&out);
    }
}

Test(text, groups_print_as_they_were_read)
{
    static const char *const groups[] = {
        "group_id=1,type=all",
        ("group_id=2,type=select,bucket=weight:3,actions=pop_vlan,output:1,"
         "bucket=actions=drop"),
        "group_id=3,type=ff,bucket=watch_port:1,watch_group:2,actions=group:2",
    };
    for (size_t i = 0; i < ARRAY_SIZE(groups); i++) {
        struct group *group;
        struct buffer out = {0};
        cr_assert_null(group_parse(groups[i], &group));
        group_print(group, &out);
        cr_assert_str_eq(buffer_string(&out), groups[i]);
        buffer_free(&out);
        group_free(group);
    }
}

Test(text, reads_a_dump_of_faucet)
{
    const char *folder = getenv("HALVISOR_TEST_DATA");
    if (!folder) {
        cr_skip_test("HALVISOR_TEST_DATA is not set");
    }
    char *path = xasprintf("%s/faucet/flows.txt", folder);
    FILE *file = fopen(path, "r");
    free(path);
    cr_assert_not_null(file);

    char line[1024];
    size_t n_rules = 0;
    while (fgets(line, sizeof line, file)) {
        line[strcspn(line, "\n")] = '\0';
        const char *actions = strstr(line, " actions=");
        if (actions) {
            struct rule *rule;
            struct buffer out = {0};
            cr_assert_null(rule_parse(line, &rule), "%s", line);
            instructions_print(rule->instructions, &out);
            cr_assert_str_eq(buffer_string(&out), strchr(actions, '=') + 1);
            buffer_free(&out);
            rule_free(rule);
            n_rules++;
        }
    }
    fclose(file);
    cr_assert_gt(n_rules, 0);
}
