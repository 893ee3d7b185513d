/* Packet-ins, packet-outs, probes and ports. */
#include "tests/unit/slicing/bench.h"

/* Green owns the untagged frames, LLDP among them. */
static const char slices[] = SLICE(
    "red", 1, "'flowspace': [{'ports': '1'}, {'ports': '2-3', 'vlan': '100'}]")
    SLICE("blue", 2, "'flowspace': [{'ports': '2-3', 'vlan': '200'}]") SLICE(
        "green", 3,
        "'flowspace': [{'ports': '2-3', 'vlan': 'none'}]") "'eye': "
                                                           "{'read_only': "
                                                           "true, 'switches': "
                                                           "[{'backend': 's', "
                                                           "'dpid': 4,"
                                                           "  'flowspace': "
                                                           "[{'ports': "
                                                           "'1-2'}]}]}";

static struct bench bench;
static struct user *red;
static struct user *blue;
static struct user *green;
static struct user *eye;

static void
start(void)
{
    bench_start(&bench, slices);
    red = &bench.users[0];
    blue = &bench.users[1];
    green = &bench.users[2];
    eye = &bench.users[3];
}

static void
stop(void)
{
    bench_stop(&bench);
}

TestSuite(packets, .init = start, .fini = stop);

Test(packets, a_packet_in_shows_the_tenants_own_view)
{
    EXPECT_OK(user_rule(blue, "actions=write_metadata:0x5,goto_table:7"));
    EXPECT_OK(user_rule(blue, "table=7,priority=0,actions=CONTROLLER"));
    EXPECT_FORWARD(&bench, 2, TAG(200), "");
    cr_assert_eq(blue->heard.n, 1);
    cr_assert_eq(blue->last.table, 7);
    cr_assert_eq(blue->last.metadata, 5);
    cr_assert_eq(blue->last.reason, PACKET_IN_MISS);
    cr_assert_eq(blue->last.origin, blue->rules.items[1]->origin);
    cr_assert_eq(red->heard.n + green->heard.n, 0);
}

Test(packets, a_monitor_gets_copies_and_changes_nothing)
{
    EXPECT_OK(user_rule(red, "actions=CONTROLLER"));
    EXPECT_FORWARD(&bench, 2, TAG(100), "");
    EXPECT_FORWARD(&bench, 3, TAG(100), "");
    cr_assert_eq(red->heard.n, 2);
    cr_assert_eq(eye->heard.n, 1);
    cr_assert_null(eye->last.origin);

    EXPECT_CODE(user_rule(eye, "actions=drop"), E_FLOW_EPERM);
    EXPECT_CODE(user_group(eye, "group_id=1,type=all"), E_GROUP_EPERM);
    EXPECT_CODE(user_send(eye, frame_after(""), "1", false), E_REQUEST_EPERM);
    EXPECT_CODE(user_configure(eye, 1, PORT_DOWN, PORT_DOWN), E_PORT_EPERM);
}

Test(packets, a_packet_out_is_checked_port_by_port)
{
    EXPECT_CODE(user_send(red, frame_after(TAG(200)), "1,2", false),
                E_ACTION_EPERM);
    EXPECT_CODE(user_send(red, frame_after(TAG(100)),
                          "2,set_field:200->vlan_vid,3", false),
                E_ACTION_EPERM);
    cr_assert_str_eq(bench_sent(&bench), "");
    EXPECT_OK(user_send(red, frame_after(TAG(200)), "1,2,3", true));
    cr_assert_str_eq(bench_sent(&bench), "1/200");
}

static const struct buffer *
probe(uint16_t type)
{
    static uint8_t data[] = {
        0x01, 0x80, 0xc2, 0,   0,    0x0e, 2, 0,   0,    0, 0, 1,   0, 0,
        0x02, 2,    7,    'a', 0x04, 2,    7, '1', 0x06, 2, 0, 120, 0, 0,
    };
    static struct buffer frame = {data, sizeof data, sizeof data};
    store_be(data + ETH_HEADER_SIZE - 2, 2, type);
    return &frame;
}

/* Carries the one frame that has left over to port 3 of 'to'. */
static void
carry(struct bench *to, int flipped_byte)
{
    sent_frames sent = model_take_sent(bench.model);
    cr_assert_eq(sent.n, 1);
    if (flipped_byte) {
        sent.items->data[flipped_byte] ^= 1;
    }
    model_receive(to->model, 3, sent.items->data, sent.items->size);
    sent_frames_free(&sent);
}

Test(packets, probes_return_unchanged_to_their_sender_alone)
{
    struct bench far;
    bench_start_on(&far, slices, bench_model(true));
    for (size_t i = 0; i < 3; i++) {
        const struct buffer *frame =
            probe(i % 2 ? ETH_TYPE_BDDP : ETH_TYPE_LLDP);
        EXPECT_OK(user_send(&bench.users[i], frame, "2", false));
        carry(&far, 0);
        for (size_t j = 0; j < 3; j++) {
            cr_assert_eq(far.users[j].heard.n, j <= i);
        }
        const struct sent_frame *heard = far.users[i].heard.items;
        cr_assert_eq(heard->port, 3);
        cr_assert_eq(heard->size, frame->size);
        cr_assert_arr_eq(heard->data, frame->data, frame->size);
    }
    bench_stop(&far);
}

Test(packets, probes_are_no_channel_for_other_frames)
{
    EXPECT_OK(user_send(red, probe(ETH_TYPE_LLDP), "2", false));
    carry(&bench, 17);
    cr_assert_eq(red->heard.n, 0);

    struct buffer frame = {0};
    static const size_t spoiled[] = {0, 14, 19, 22};
    for (size_t i = 0; i < ARRAY_SIZE(spoiled); i++) {
        frame.size = 0;
        buffer_put(&frame, probe(ETH_TYPE_LLDP)->data,
                   probe(ETH_TYPE_LLDP)->size);
        frame.data[spoiled[i]] = 0x40;
        EXPECT_CODE(user_send(red, &frame, "2", false), E_ACTION_EPERM);
    }
    frame.size = 0;
    buffer_put(&frame, probe(ETH_TYPE_LLDP)->data, probe(ETH_TYPE_LLDP)->size);
    buffer_put_zeros(&frame, 1000);
    EXPECT_CODE(user_send(red, &frame, "2", false), E_ACTION_EPERM);
    buffer_free(&frame);
}

Test(packets, a_shared_port_is_configured_for_each_tenant)
{
    EXPECT_OK(user_rule(red, "actions=FLOOD"));
    EXPECT_OK(user_rule(blue, "actions=FLOOD"));
    EXPECT_OK(user_configure(red, 3, PORT_DOWN, PORT_DOWN));
    cr_assert(datapath_find_port(red->datapath, 3)->state & PORT_LINK_DOWN);
    cr_assert_eq(datapath_find_port(bench.model, 3)->config, 0);
    cr_assert_eq(blue->n_port_changes, 0);
    EXPECT_FORWARD(&bench, 2, TAG(100), "1/100");
    EXPECT_FORWARD(&bench, 3, TAG(100), "");
    EXPECT_FORWARD(&bench, 2, TAG(200), "3/200");
    EXPECT_FORWARD(&bench, 3, TAG(200), "2/200");

    EXPECT_OK(user_configure(red, 3, 0, PORT_DOWN));
    EXPECT_FORWARD(&bench, 3, TAG(100), "1/100 2/100");
    EXPECT_OK(user_configure(red, 1, PORT_DOWN, PORT_DOWN));
    cr_assert_eq(datapath_find_port(bench.model, 1)->config, PORT_DOWN);
}

Test(packets, a_shared_port_counts_each_tenants_own_frames)
{
    EXPECT_FORWARD(&bench, 2, TAG(100), "");
    EXPECT_FORWARD(&bench, 2, TAG(200), "");
    EXPECT_FORWARD(&bench, 2, TAG(200), "");
    struct port_counters counters;
    datapath_get_port_counters(red->datapath, 2, &counters);
    cr_assert_eq(counters.values[RX_PACKETS], 1);
    cr_assert_eq(counters.values[RX_BYTES], frame_after(TAG(100))->size);
    cr_assert_eq(counters.values[RX_ERRORS], COUNTER_UNKNOWN);
    datapath_get_port_counters(eye->datapath, 2, &counters);
    cr_assert_eq(counters.values[RX_PACKETS], 3);
}
