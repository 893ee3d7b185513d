#include "tests/codec/samples.h"

#include "core/flow/text.h"
#include "core/openflow/flow_messages.h"
#include "core/openflow/meter_messages.h"
#include "core/openflow/packet_messages.h"
#include "core/openflow/port_messages.h"
#include "core/openflow/session_messages.h"
#include "core/openflow/switch_messages.h"
#include "core/openflow/table_messages.h"
#include "tests/codec/transcode.h"

static const char *const rules[] = {
    "priority=7,udp,in_port=1,dl_src=02:00:00:00:00:01,dl_vlan=5,dl_vlan_pcp=3,"
    "nw_src=10.0.0.0/8,nw_dst=10.1.2.3,nw_tos=16,tp_dst=53 "
    "actions=mod_vlan_vid:6,mod_vlan_pcp:2,mod_nw_src:1.1.1.1,"
    "mod_nw_dst:2.2.2.2,mod_nw_tos:8,mod_tp_src:10,mod_tp_dst:11,"
    "set_field:02:00:00:00:00:02->eth_src,set_field:02:00:00:00:00:03->eth_dst,"
    "strip_vlan,enqueue:2:9,CONTROLLER:128,LOCAL",

    "table=1,priority=8,tcp6,metadata=0x10/0xf0,tunnel_id=9,"
    "dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,ipv6_src=2001:db8::/32,"
    "tp_src=80 actions=meter:2,push_vlan:0x88a8,set_field:4103->vlan_vid,"
    "dec_ttl,mod_nw_ttl:9,push_mpls:0x8847,set_mpls_ttl(3),dec_mpls_ttl,"
    "pop_mpls:0x86dd,pop_vlan,FLOOD,clear_actions,"
    "write_actions(set_queue:1,group:4),write_metadata:0x1/0xf,goto_table:9",

    ("priority=9,arp,vlan_vid=0,arp_spa=10.0.0.0/24,arp_op=2 "
     "actions=mod_vlan_vid:6,IN_PORT"),

    "priority=10,icmp,icmpv4_type=8,icmpv4_code=0 actions=drop",
};

static const uint8_t frame[16] = {2, 0, 0, 0, 0,    2,    2, 0,
                                  0, 0, 0, 1, 0x88, 0xb5, 1, 2};

static const struct port port = {
    .number = 3,
    .address = {2, 0, 0, 0, 0, 3},
    .config = PORT_NO_FWD,
    .state = PORT_LINK_DOWN,
    .name = "eth3",
    .current = PORT_1GB_FD | PORT_COPPER,
    .advertised = PORT_FIBER,
    .supported = PORT_1GB_FD,
    .peer = PORT_COPPER,
    .current_kbps = 1000000,
    .max_kbps = 1000000,
};

static const struct queue queue = {3, 4, 100, 500, 11, 12, 13, 2500};

static const struct meter meter = {
    .id = 2,
    .flags = METER_KBPS | METER_BURST,
    .n_bands = 2,
    .bands = {{BAND_DROP, 0, 1000, 50, NULL},
              {BAND_DSCP_REMARK, 1, 500, 20, NULL}},
};

static const struct of_table table = {
    .id = 1,
    .name = "acl",
    .capabilities =
        {
            .match_fields = BIT(FIELD_IN_PORT) | BIT(FIELD_ETH_DST),
            .maskable_fields = BIT(FIELD_ETH_DST),
            .instructions =
                INSTRUCTION_APPLY | INSTRUCTION_WRITE | INSTRUCTION_GOTO,
            .apply = {BIT(ACTION_OUTPUT) | BIT(ACTION_SET_FIELD),
                      BIT(FIELD_ETH_SRC)},
            .write = {BIT(ACTION_GROUP), BIT(FIELD_ETH_DST)},
            .max_rules = 1000,
        },
    .wildcard_fields = BIT(FIELD_IN_PORT),
    .metadata_match = 0xff,
    .metadata_write = 0xf,
    .next_tables = {0x0c},
    .miss = OF_MISS_DROP,
    .n_rules = 21,
    .n_lookups = 22,
    .n_matches = 23,
};

static void
must(struct error *error)
{
    assert(!error);
}

static void
put_session(struct buffer *out, struct of_head head)
{
    static const enum of_type empty[] = {
        OF_ECHO_REQUEST,    OF_FEATURES_REQUEST, OF_GET_CONFIG_REQUEST,
        OF_BARRIER_REQUEST, OF_BARRIER_REPLY,    OF_GET_ASYNC_REQUEST,
    };
    of_put_hello(out, BIT(OF_10) | BIT(head.version));
    for (size_t i = 0; i < ARRAY_SIZE(empty); i++) {
        if (version_has_type(head.version, empty[i])) {
            of_put_empty(out, head, empty[i]);
        }
    }
    of_put_echo_reply(
        out, &(struct of_message){.head = head, .body = cursor_over("hi", 2)});
    of_put_error(out, head, E_HELLO_INCOMPATIBLE, (const uint8_t *)"no", 2);

    struct of_role role = {.role = OF_ROLE_SLAVE, .generation = 77};
    of_put_role(out, head, OF_ROLE_REQUEST, &role);
    of_put_role(out, head, OF_ROLE_REPLY, &role);
    role = (struct of_role){.role = OF_ROLE_MASTER, .nicira = true};
    of_put_role(out, head, OF_ROLE_REPLY, &role);
    if (head.version == OF_13) {
        struct of_async async = {{1, 2}, {4, 1}, {8, 2}};
        of_put_async(out, head, OF_SET_ASYNC, &async);
        of_put_async(out, head, OF_GET_ASYNC_REPLY, &async);
    }
}

static void
put_switch(struct buffer *out, struct of_head head)
{
    struct of_features features = {
        .dpid = 0xa1,
        .n_buffers = 256,
        .n_tables = 10,
        .capabilities = OF_CAN_FLOW_STATS | OF_CAN_GROUP_STATS |
                        OF_CAN_QUEUE_STATS | OF_CAN_MATCH_ARP_IP,
        .action_types = BIT(ACTION_OUTPUT) | BIT(ACTION_LEGACY_SET_FIELD) |
                        BIT(ACTION_LEGACY_ENQUEUE),
        .set_fields = BIT(FIELD_IP_DSCP),
    };
    struct port only = port;
    of_put_features(out, head, &features, &(port_vector){&only, 1, 1});
    struct of_config config = {OF_FRAGMENTS_DROP, 200};
    of_put_config(out, head, OF_SET_CONFIG, &config);
    of_put_config(out, head, OF_GET_CONFIG_REPLY, &config);
    if (head.version != OF_10) {
        of_put_table_mod(out, head, &(struct of_table_mod){4, OF_MISS_DROP});
    }
}

static void
put_ports(struct buffer *out, struct of_head head)
{
    of_put_port_status(out, head, &port, PORT_MODIFIED);
    struct of_port_mod mod = {
        {3, PORT_DOWN, PORT_DOWN | PORT_NO_RECV, PORT_FIBER},
        {2, 0, 0, 0, 0, 3},
    };
    of_put_port_mod(out, head, &mod);
    of_put_port_counters_request(out, head, 3);
    of_put_queue_request(out, head, PORT_ANY, 4);
    of_put_queue_config_request(out, head, 3);
    struct queue only = queue;
    of_put_queue_config(out, head, 3, &(queue_vector){&only, 1, 1});
}

static void
put_packets(struct buffer *out, struct of_head head)
{
    struct of_packet_in in = {
        .packet = {frame, sizeof frame, 60, 3, 0x12, 0x34, 2,
                   .reason = PACKET_IN_ACTION},
        .cookie = 0xc0,
        .buffer_id = 0x99,
    };
    of_put_packet_in(out, head, &in);
    struct action actions[] = {action_output(2), action_output(PORT_TABLE)};
    struct of_packet_out packet = {
        .packet = {frame, sizeof frame, 3,
                   .actions = {actions, ARRAY_SIZE(actions)}},
        .buffer_id = OF_NO_BUFFER,
    };
    bool fits = of_put_packet_out(out, head, &packet);
    assert(fits);
}

static void
put_flow(struct buffer *out, struct of_head head, const struct of_flow *flow)
{
    struct of_flow_mod mod = {
        OF_FLOW_ADD, *flow, {0, PORT_ANY, GROUP_ANY}, OF_NO_BUFFER};
    of_put_flow_mod(out, head, &mod);
    mod.command = OF_FLOW_DELETE_STRICT;
    mod.filter = (struct of_filter){0xff, 2, 4};
    of_put_flow_mod(out, head, &mod);

    struct of_flow_request request = {flow->spec.match, 5, 0xc0, mod.filter};
    of_put_flow_request(out, head, OF_PART_FLOWS, &request);
    of_put_flow_request(out, head, OF_PART_AGGREGATE, &request);
    struct of_flow_counters counters = {31, 32, 1500};
    of_put_flow_removed(
        out, head, &(struct of_flow_removed){*flow, counters, OF_REMOVED_HARD});

    struct of_reply reply;
    of_reply_start(&reply, out, head, OF_PART_FLOWS);
    of_reply_add_flow_stats(
        &reply, &(struct of_flow_stats){.flow = *flow, .counters = counters});
    of_reply_finish(&reply, false);
}

static void
put_flows(struct buffer *out, struct of_head head)
{
    for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
        struct of_flow flow = {.cookie = 0xc0,
                               .idle_timeout = 10,
                               .hard_timeout = 20,
                               .flags = OF_SEND_FLOW_REMOVED};
        struct rule *rule;
        must(rule_parse(rules[i], &rule));
        rule_unpack(rule, &flow.spec);
        put_flow(out, head, &flow);
        rule_free(rule);
    }
}

static struct group *
new_group(void)
{
    struct group *group;
    must(group_parse("group_id=4,type=select,bucket=weight:2,watch_port:1,"
                     "actions=output:1,bucket=weight:3,actions=group:5",
                     &group));
    return group;
}

static void
put_groups_and_meters(struct buffer *out, struct of_head head)
{
    if (head.version >= OF_12) {
        struct group *group = new_group();
        of_put_group_mod(out, head, OF_GROUP_MODIFY, group);
        of_put_group_mod(out, head, OF_GROUP_DELETE, group);
        of_put_id_request(out, head, OF_PART_GROUP_COUNTERS, 4);
        group_free(group);
    }
    if (head.version >= OF_13) {
        of_put_meter_mod(out, head, OF_METER_ADD, &meter);
        of_put_meter_mod(out, head, OF_METER_DELETE, &meter);
        of_put_id_request(out, head, OF_PART_METER_COUNTERS, 2);
        of_put_id_request(out, head, OF_PART_METERS, METER_EVERY);
    }
}

static void
add_entry(struct of_reply *reply)
{
    static const struct of_description description = {"maker", "box", "code",
                                                      "42", "here"};
    static const struct port_counters port_counters = {
        {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, COUNTER_UNKNOWN}, 2500};
    static const struct of_count bucket = {43, 44};
    static const struct of_group_counters group_counters = {
        4, 1, {41, 42}, 2500, &bucket, 1};
    static const struct group_capabilities groups = {
        BIT(GROUP_SELECT), GROUP_WEIGHTS, 99, {BIT(ACTION_OUTPUT), 0}};
    static const struct of_meter_counters meter_counters = {
        2, 1, {51, 52}, 2500, {{53, 54}}, 1};
    static const struct meter_capabilities meters = {98, BIT(BAND_DROP),
                                                     METER_KBPS, 4, 1};
    struct group *group = new_group();

    switch (reply->part) {
    case OF_PART_DESCRIPTION:
        of_reply_add_description(reply, &description);
        break;
    case OF_PART_AGGREGATE:
        of_reply_add_aggregate(reply, 61, 62, 63);
        break;
    case OF_PART_TABLES:
        of_reply_add_table_stats(reply, &table);
        break;
    case OF_PART_PORT_COUNTERS:
        of_reply_add_port_counters(reply, 3, &port_counters);
        break;
    case OF_PART_QUEUES:
        of_reply_add_queue(reply, &queue);
        break;
    case OF_PART_GROUP_COUNTERS:
        of_reply_add_group_counters(reply, &group_counters);
        break;
    case OF_PART_GROUPS:
        of_reply_add_group(reply, group);
        break;
    case OF_PART_GROUP_FEATURES:
        of_reply_add_group_features(reply, &groups);
        break;
    case OF_PART_METER_COUNTERS:
        of_reply_add_meter_counters(reply, &meter_counters);
        break;
    case OF_PART_METERS:
        of_reply_add_meter(reply, &meter);
        break;
    case OF_PART_METER_FEATURES:
        of_reply_add_meter_features(reply, &meters);
        break;
    case OF_PART_TABLE_FEATURES:
        of_reply_add_table_features(reply, &table);
        break;
    case OF_PART_PORTS:
        of_reply_add_port(reply, &port);
        break;
    default:
        break;
    }
    group_free(group);
}

static void
put_multiparts(struct buffer *out, struct of_head head)
{
    unsigned empty_requests =
        BIT(OF_PART_DESCRIPTION) | BIT(OF_PART_TABLES) | BIT(OF_PART_GROUPS) |
        BIT(OF_PART_GROUP_FEATURES) | BIT(OF_PART_METER_FEATURES) |
        BIT(OF_PART_TABLE_FEATURES) | BIT(OF_PART_PORTS);
    for (enum of_part part = 0; part < OF_N_PARTS; part++) {
        if (version_has_part(head.version, part)) {
            if (empty_requests & BIT(part)) {
                of_put_empty_request(out, head, part);
            }
            struct of_reply reply;
            of_reply_start(&reply, out, head, part);
            add_entry(&reply);
            of_reply_finish(&reply, false);
        }
    }
}

void
put_samples(struct buffer *out, enum of_version version)
{
    struct of_head head = {version, 0x42};
    put_session(out, head);
    put_switch(out, head);
    put_ports(out, head);
    put_packets(out, head);
    put_flows(out, head);
    put_groups_and_meters(out, head);
    put_multiparts(out, head);
}

void
put_all_refusals(struct buffer *out, enum of_version version)
{
    static const enum refusal last_of_type[] = {
        E_HELLO_EPERM,
        E_REQUEST_MULTIPART_OVERFLOW,
        E_ACTION_BAD_SET_ARGUMENT,
        E_INSTRUCTION_EPERM,
        E_MATCH_EPERM,
        E_FLOW_BAD_FLAGS,
        E_GROUP_EPERM,
        E_PORT_EPERM,
        E_TABLE_EPERM,
        E_QUEUE_EPERM,
        E_CONFIG_EPERM,
        E_ROLE_BAD_ROLE,
        E_METER_OUT_OF_BANDS,
        E_FEATURES_EPERM,
    };
    for (unsigned type = 0; type < ARRAY_SIZE(last_of_type); type++) {
        for (enum refusal refusal = REFUSAL(type, 0);
             refusal <= last_of_type[type]; refusal++) {
            of_put_error(out, (struct of_head){version, refusal}, refusal, NULL,
                         0);
        }
    }
}
