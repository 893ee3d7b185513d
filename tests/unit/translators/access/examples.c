#include "core/flow/text.h"
#include "tests/unit/support/require.h"
#include "tests/unit/translators/access/network.h"

static const uint8_t frame[60] = {[5] = 1, [11] = 2, [12] = 0x88, 0xb5};
static const uint8_t tagged_frame[64] = {[12] = 0x81, 0, 0, 7, 0x88, 0xb5};

static struct network net;
static struct buffer text;

static void
start(void)
{
    network_init(&net);
    network_start(&net, 3);
}

static void
prepare(void)
{
    network_init(&net);
}

static void
stop(void)
{
    network_free(&net);
    buffer_free(&text);
}

TestSuite(access, .init = start, .fini = stop);
TestSuite(access_on, .init = prepare, .fini = stop);

/* The ports that frames left by, each of which must be 'expected' unchanged. */
static const char *
sent_to(const uint8_t *expected, size_t size)
{
    sent_frames frames = network_take_sent(&net);
    text.size = 0;
    VECTOR_FOR_EACH (sent, &frames) {
        REQUIRE(sent->size == size && !memcmp(sent->data, expected, size),
                "the frame for port %u was changed", sent->port);
        buffer_printf(&text, "%s%u", text.size ? " " : "", sent->port);
    }
    sent_frames_free(&frames);
    return buffer_string(&text);
}

static const char *
forward_from(uint32_t port)
{
    network_receive(&net, port, frame, sizeof frame);
    return sent_to(frame, sizeof frame);
}

static int
configure(uint32_t port, uint32_t config)
{
    struct port_mod mod = {port, config, net.access->capabilities.port_config,
                           0};
    struct error *error =
        datapath_configure_port(net.access, &net.transaction, &mod);
    int code = error ? error->code : 0;
    error_free(error);
    return code;
}

static const struct port *
port(uint32_t number)
{
    return datapath_find_port(net.access, number);
}

/* The faults that xCPd, the published proxy, has. */

Test(access, tag_is_stripped_towards_an_uplink)
{
    network_add(&net, "in_port=101,actions=output:102,output:2");
    cr_assert_str_eq(forward_from(101), "2 102");
}

Test(access, tail_reaches_tail_through_the_one_trunk)
{
    network_add(&net, "actions=output:102");
    cr_assert_str_eq(forward_from(101), "102");
    cr_assert_str_eq(forward_from(UPLINK), "102");
    cr_assert_str_eq(forward_from(102), "");
}

Test(access, flood_skips_just_the_sender)
{
    network_add_tail(&net, TRUNK, 50);
    network_add(&net, "actions=FLOOD");
    cr_assert_str_eq(forward_from(102), "1 2 3 101 103");
    cr_assert_str_eq(forward_from(TRUNK), "2 3 101 102 103");
    cr_assert_str_eq(forward_from(UPLINK), "1 3 101 102 103");
}

Test(access, packet_in_has_no_trace_of_the_tag)
{
    struct origin *origin = origin_new();
    cr_assert_eq(
        network_try(&net, "priority=0,actions=output:103,CONTROLLER", origin),
        0);
    cr_assert_str_eq(forward_from(102), "103");

    cr_assert_eq(net.listener.packet_ins.n, 1);
    const struct packet_in *packet = &net.listener.packet_ins.items[0];
    cr_assert_eq(packet->in_port, 102);
    cr_assert_eq(packet->total_size, sizeof frame);
    cr_assert_arr_eq(packet->frame, frame, sizeof frame);
    cr_assert_eq(packet->metadata, 0);
    cr_assert_eq(packet->table, 0);
    cr_assert_eq(packet->reason, PACKET_IN_MISS);
    cr_assert_eq(origin->bytes, sizeof frame);
    origin_unref(origin);
}

Test(access, port_mod_of_a_tail_leaves_the_trunk_alone)
{
    network_add(&net, "actions=FLOOD");
    cr_assert_eq(configure(101, PORT_DOWN), 0);
    cr_assert_eq(datapath_find_port(net.lower, TRUNK)->config, 0);
    cr_assert_str_eq(forward_from(101), "");
    cr_assert_str_eq(forward_from(102), "2 3 103");
}

/* Rules. */

Test(access, common_rule_is_one_entry)
{
    size_t before = model_count_rules(net.lower);
    network_add(&net, "in_port=101,actions=output:102");
    cr_assert_eq(model_count_rules(net.lower), before + 1);
    cr_assert_eq(model_count_groups(net.lower), 0);

    struct rule_spec entry;
    rule_unpack(net.rules.items[0]->derived, &entry);
    cr_assert_eq(entry.instructions.apply.n, 3);
}

Test(access, other_ports_of_the_switch_are_out_of_reach)
{
    network_add(&net, "actions=output:1,output:4,CONTROLLER");
    cr_assert_str_eq(forward_from(UPLINK), "");
    listener_forget_packets(&net.listener);

    model_receive(net.lower, FOREIGN_PORT, frame, sizeof frame);
    model_receive(net.lower, TRUNK, frame, sizeof frame);
    model_receive(net.lower, TRUNK, tagged_frame, sizeof tagged_frame);
    cr_assert_eq(net.listener.packet_ins.n, 0);
}

Test(access, customer_tag_is_matched_and_passes)
{
    network_add(&net, "dl_vlan=7,actions=output:102,output:2");
    network_receive(&net, 101, tagged_frame, sizeof tagged_frame);
    cr_assert_str_eq(sent_to(tagged_frame, sizeof tagged_frame), "2 102");
    cr_assert_str_eq(forward_from(101), "");
}

Test(access, group_in_the_action_set_beats_a_later_output)
{
    network_set_group(&net, "group_id=1,type=indirect,bucket=output:103");
    network_add(&net, "table=1,actions=write_actions(output:102)");
    network_add(&net, "in_port=2,actions=write_actions(group:1),goto_table:1");
    network_add(&net,
                "in_port=3,actions=write_actions(output:101),goto_table:1");
    cr_assert_str_eq(forward_from(UPLINK), "103");
    cr_assert_str_eq(forward_from(OTHER_UPLINK), "102");
    network_clear(&net);
    datapath_remove_group(net.access, &net.transaction, 1);
}

Test(access, clear_lets_a_later_output_in_again)
{
    network_set_group(&net, "group_id=1,type=indirect,bucket=output:103");
    network_add(&net, "actions=write_actions(group:1),goto_table:1");
    network_add(&net, "table=1,actions=clear_actions,goto_table:2");
    network_add(&net, "table=2,actions=write_actions(output:102)");
    cr_assert_str_eq(forward_from(101), "102");
    network_clear(&net);
    datapath_remove_group(net.access, &net.transaction, 1);
}

Test(access, group_that_only_reaches_the_sender_is_live)
{
    network_set_group(&net, "group_id=1,type=all,bucket=output:101");
    network_set_group(&net, "group_id=2,type=ff,bucket=watch_group:1,output:2");
    network_add(&net, "actions=group:2");
    cr_assert_str_eq(forward_from(101), "2");
    network_clear(&net);
    datapath_remove_group(net.access, &net.transaction, 2);
    datapath_remove_group(net.access, &net.transaction, 1);
}

Test(access, failover_follows_the_tail_and_the_trunk)
{
    network_set_group(&net, "group_id=1,type=ff,bucket=watch_port:101,"
                            "output:101,bucket=watch_port:3,output:3");
    network_add(&net, "actions=group:1");
    cr_assert_str_eq(forward_from(UPLINK), "101");

    struct tail_spec spec = {.port = 101, .vlan = 11, .link_down = true};
    access_update_tail(net.access, &spec);
    cr_assert_eq(port(101)->state, PORT_LINK_DOWN);
    cr_assert_str_eq(forward_from(UPLINK), "3");

    spec.link_down = false;
    access_update_tail(net.access, &spec);
    cr_assert_str_eq(forward_from(UPLINK), "101");
    model_set_link(net.lower, TRUNK, false);
    cr_assert_str_eq(forward_from(UPLINK), "3");
    network_clear(&net);
    datapath_remove_group(net.access, &net.transaction, 1);
}

Test(access, group_ids_do_not_depend_on_the_order_of_rules)
{
    const char *rules[] = {"in_port=2,actions=write_actions(output:101)",
                           "in_port=3,actions=write_actions(output:102)"};
    uint32_t ids[2];
    for (int i = 0; i < 2; i++) {
        network_add(&net, rules[i]);
        network_add(&net, rules[!i]);
        ids[i] = net.rules.items[i]->derived->instructions->write.items->group;
        network_clear(&net);
    }
    cr_assert_eq(ids[0], ids[1]);
}

/* Ports. */

Test(access, tails_follow_the_link_of_the_trunk)
{
    struct port before = *port(102);
    cr_assert_str_eq(before.name, "tail102");
    cr_assert_arr_neq(before.address, port(101)->address, ETH_ADDRESS_SIZE);
    cr_assert_null(port(TRUNK));

    model_set_link(net.lower, TRUNK, false);
    cr_assert_eq(port(102)->state, PORT_LINK_DOWN);
    cr_assert_eq(net.listener.n_port_changes[PORT_MODIFIED], 3);
    model_remove_port(net.lower, TRUNK);
    cr_assert_eq(port(102)->state, PORT_LINK_DOWN);
    model_add_port(net.lower, TRUNK);
    cr_assert_arr_eq(port(102), &before, sizeof before);
}

Test(access, tail_counts_only_what_can_be_known)
{
    forward_from(101);
    struct port_counters counters;
    datapath_get_port_counters(net.access, 101, &counters);
    cr_assert_eq(counters.values[RX_PACKETS], 1);
    cr_assert_eq(counters.values[RX_BYTES], sizeof frame);
    cr_assert_eq(counters.values[TX_PACKETS], COUNTER_UNKNOWN);

    queue_vector queues = {0};
    datapath_get_queues(net.access, 101, &queues);
    cr_assert_eq(queues.n, 2);
    cr_assert_eq(queues.items[1].port, 101);
    cr_assert_eq(queues.items[1].tx_bytes, COUNTER_UNKNOWN);
    VECTOR_FREE(&queues);
}

Test(access, one_bad_tail_refuses_the_batch)
{
    const struct tail_spec bad[] = {
        {.port = 101, .vlan = 21}, {.port = UPLINK, .vlan = 21},
        {.port = 0, .vlan = 21},   {.port = PORT_LOCAL, .vlan = 21},
        {.port = 201, .vlan = 11}, {.port = 201, .vlan = 20},
        {.port = 201, .vlan = 0},  {.port = 201, .vlan = 4095},
    };
    network_add(&net, "actions=FLOOD");
    size_t n_entries = model_count_rules(net.lower);
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        struct tail_spec specs[] = {{.port = 200, .vlan = 20}, bad[i]};
        struct error *error = access_add_tails(net.access, specs, 2);
        cr_assert_not_null(error);
        error_free(error);
    }
    cr_assert_eq(model_count_rules(net.lower), n_entries);
    cr_assert_eq(net.listener.n_port_changes[PORT_ADDED], 0);
    cr_assert_str_eq(forward_from(101), "2 3 102 103");
}

static unsigned n_evictions;

static void
count_eviction(struct origin *origin, enum expiry why)
{
    n_evictions += why == EXPIRY_EVICTED;
}

static void
release_nothing(struct origin *origin)
{
}

Test(access, rule_over_its_quota_gives_way_to_a_new_tail)
{
    struct quota quota = {.limit = 3};
    struct origin_owner owner = {release_nothing, NULL, count_eviction, &quota};
    struct origin origin;
    origin_init(&origin, &owner);
    cr_assert_eq(network_try(&net, "actions=FLOOD", &origin), 0);

    network_add_tail(&net, 104, 14);
    network_add_tail(&net, 105, 15);
    cr_assert_eq(n_evictions, 0);
    cr_assert_str_eq(forward_from(105), "2 3 101 102 103 104");
    network_add_tail(&net, 106, 16);
    cr_assert_eq(n_evictions, 1);
    cr_assert_eq(quota.used, 0);
    cr_assert_eq(net.listener.n_port_changes[PORT_ADDED], 3);
    network_clear(&net);
}

Test(access, frame_without_room_for_a_tag_is_refused)
{
    static const uint8_t huge[PACKET_MAX_SIZE];
    const struct action outputs[] = {action_output(UPLINK), action_output(101)};
    const size_t sizes[] = {ETH_HEADER_SIZE - 1, sizeof huge};
    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        struct packet_out out = {
            .frame = huge,
            .size = sizes[i],
            .in_port = PORT_CONTROLLER,
            .actions = {outputs, 2},
        };
        struct error *error =
            datapath_send_packet(net.access, &net.transaction, &out);
        cr_assert(error && error->code == E_REQUEST_BAD_PACKET);
        error_free(error);
        cr_assert_str_eq(sent_to(huge, sizes[i]), "");
    }
}

/* Lesser switches. */

Test(access_on, switch_with_more_than_can_be_shown)
{
    net.lower->capabilities.normal = true;
    net.lower->capabilities.port_config |= PORT_NO_FLOOD;
    model_tables(net.lower)[1].apply.types |= LEGACY_ACTIONS;
    network_start(&net, 1);

    const struct capabilities *shown = &net.access->capabilities;
    cr_assert_not(shown->normal);
    cr_assert_not(shown->port_config & PORT_NO_FLOOD);
    cr_assert_not(shown->tables[0].apply.types & LEGACY_ACTIONS);
    cr_assert_eq(shown->n_tables, 4);
    cr_assert_eq(shown->metadata_bits, 50);
}

Test(access_on, switch_that_cannot_stack_tags)
{
    net.lower->capabilities.stacks_vlans = false;
    network_start(&net, 3);
    cr_assert_eq(network_try(&net, "dl_vlan=7,actions=drop", NULL),
                 E_MATCH_BAD_VALUE);
    cr_assert_eq(network_try(&net, "actions=push_vlan:0x8100", NULL),
                 E_ACTION_BAD_TYPE);

    network_add(&net, "dl_vlan=0xffff,actions=output:102");
    cr_assert_str_eq(forward_from(101), "102");
    network_receive(&net, UPLINK, tagged_frame, sizeof tagged_frame);
    cr_assert_str_eq(sent_to(frame, sizeof frame), "");
}

Test(access_on, switch_without_metadata)
{
    net.lower->capabilities.metadata_bits = 8;
    struct error *error = access_new("pon", &net.config, net.lower,
                                     &net.transaction, &net.access);
    cr_assert(error && strstr(error->reason, "14 bits of metadata"));
    error_free(error);
}

Test(access_on, switch_that_fills_up_at_the_start)
{
    VECTOR_PUSH(&net.config.tails,
                (struct tail_config){.port = 101, .vlan = 11});
    VECTOR_PUSH(&net.config.tails,
                (struct tail_config){.port = 102, .vlan = 12});
    model_refuse_after(net.lower, 3);
    struct error *error = access_new("pon", &net.config, net.lower,
                                     &net.transaction, &net.access);
    cr_assert(error && error->code == E_FLOW_TABLE_FULL);
    cr_assert_eq(model_count_rules(net.lower), 0);
    cr_assert_null(net.lower->client);
    error_free(error);
}
