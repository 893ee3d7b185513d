/* Hellos, errors, roles and ports, where the versions differ. */
#include "core/openflow/meter_messages.h"
#include "core/openflow/port_messages.h"
#include "core/openflow/session_messages.h"
#include "core/openflow/switch_messages.h"
#include "core/openflow/table_messages.h"
#include "tests/codec/samples.h"
#include "tests/unit/core/openflow/codec_support.h"

Test(codec_session, negotiation)
{
    static const struct {
        const char *hello;
        unsigned ours;
        int agreed; /* 0 for none. */
    } cases[] = {
        {"0100 0008 z4", OF_ALL_VERSIONS, OF_10},
        {"0300 0008 z4", OF_ALL_VERSIONS, OF_12},
        {"0600 0008 z4", OF_ALL_VERSIONS, OF_13},
        {"ff00 0008 z4", BIT(OF_10), OF_10},
        {"0200 0008 z4", OF_ALL_VERSIONS, 0},
        {"0000 0008 z4", OF_ALL_VERSIONS, 0},
        {"0100 0008 z4", BIT(OF_13), 0},
        {"0600 0010 z4 0001 0008 00000042", OF_ALL_VERSIONS, OF_10},
        {"0600 0010 z4 0001 0008 00000060", OF_ALL_VERSIONS, 0},
        {"0400 0018 z4 0009 0005 z4 0001 0008 0000000a", OF_ALL_VERSIONS,
         OF_12},
        {"0400 0010 z4 0001 0000 00000002", OF_ALL_VERSIONS, OF_13},
        {"0400 000b z4 686921", OF_ALL_VERSIONS, OF_13},
        {"0405 0008 z4", OF_ALL_VERSIONS, 0},
        {"0400 0008", OF_ALL_VERSIONS, 0},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct buffer hello = {0};
        put_hex(&hello, cases[i].hello);
        enum of_version version = 0;
        int code = code_of(
            of_negotiate(hello.data, hello.size, cases[i].ours, &version));
        cr_expect_eq((int)version, cases[i].agreed, "%s", cases[i].hello);
        cr_expect_eq(code, cases[i].agreed ? 0 : E_HELLO_INCOMPATIBLE);
        buffer_free(&hello);
    }
}

Test(codec_session, errors_get_the_nearest_code)
{
    static const struct {
        enum of_version version;
        enum refusal refusal;
        const char *code;
    } cases[] = {
        {OF_13, E_METER_BAD_RATE, "000c 0006"},
        {OF_13, 0, "0001 0005"},
        {OF_12, E_METER_BAD_RATE, "0001 0005"},
        {OF_12, E_REQUEST_MULTIPART_OVERFLOW, "0001 0006"},
        {OF_12, E_ROLE_STALE, "000b 0000"},
        {OF_10, E_REQUEST_BUFFER_UNKNOWN, "0001 0008"},
        {OF_10, E_REQUEST_IS_SLAVE, "0001 0005"},
        {OF_10, E_ACTION_BAD_QUEUE, "0002 0008"},
        {OF_10, E_ACTION_BAD_SET_TYPE, "0002 0005"},
        {OF_10, E_FLOW_TABLE_FULL, "0003 0000"},
        {OF_10, E_FLOW_OVERLAP, "0003 0001"},
        {OF_10, E_MATCH_EPERM, "0003 0002"},
        {OF_10, E_FLOW_BAD_TIMEOUT, "0003 0003"},
        {OF_10, E_FLOW_BAD_COMMAND, "0003 0004"},
        {OF_10, E_MATCH_BAD_MASK, "0003 0005"},
        {OF_10, E_PORT_BAD_HW_ADDR, "0004 0001"},
        {OF_10, E_QUEUE_EPERM, "0005 0002"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct buffer out = {0};
        of_put_error(&out, HEAD(cases[i].version), cases[i].refusal, NULL, 0);
        expect_message(&out, cases[i].version, 1, cases[i].code);
    }
}

Test(codec_session, an_error_read_and_written_again_keeps_its_code)
{
    for (size_t i = 0; i < ARRAY_SIZE(all_versions); i++) {
        struct buffer all = {0};
        put_all_refusals(&all, all_versions[i]);
        for (struct cursor in = cursor_over(all.data, all.size); in.left;) {
            struct of_message message;
            require_success(open_next(&in, &message));
            int code = code_of(of_get_error(&message));
            cr_expect(all_versions[i] != OF_13 ||
                      code == (int)message.head.xid);
            struct buffer again = {0};
            of_put_error(&again, message.head, code, NULL, 0);
            cr_expect_arr_eq(again.data, message.data, message.size);
            buffer_free(&again);
        }
        buffer_free(&all);
    }
}

static void
expect_error(enum of_version version, const char *body, enum refusal refusal,
             const char *reason_end)
{
    struct buffer bytes = hex_message(version, 1, body);
    struct of_message message = open_only(&bytes);
    struct error *error = of_get_error(&message);
    cr_expect_str_eq(error->reason + strlen(error->reason) - strlen(reason_end),
                     reason_end);
    cr_expect_eq(code_of(error), (int)refusal, "%s", body);
    buffer_free(&bytes);
}

Test(codec_session, strange_errors)
{
    expect_error(OF_13, "00", E_REQUEST_EPERM, "without a code");
    expect_error(OF_13, "0005 0100", E_FLOW_UNKNOWN, "type 5, code 256)");
    expect_error(OF_13, "ffff 0001 00002320", E_REQUEST_EPERM, "code 1)");
    expect_error(OF_10, "0003 0009", E_FLOW_UNKNOWN, "type 3, code 9)");
    expect_error(OF_10, "b0c2 0000", E_REQUEST_EPERM, "code 0)");
    expect_error(OF_10, "0000 0000 6e6f 0a 41", E_HELLO_INCOMPATIBLE, "): no");
}

Test(codec_session, an_error_quotes_what_fits)
{
    static const uint8_t request[OF_MAX_SIZE] = {4, 13};
    struct buffer out = {0};
    of_put_error(&out, HEAD(OF_13), E_REQUEST_EPERM, request, sizeof request);
    cr_expect_eq(open_only(&out).size, OF_MAX_SIZE);
    cr_expect_arr_eq(out.data + 12, request, OF_MAX_SIZE - 12);
    buffer_free(&out);
}

Test(codec_session, nicira_roles)
{
    struct buffer bytes = hex_message(OF_13, 4, "00002320 0000000a 00000002");
    struct of_message message = open_only(&bytes);
    struct of_role role;
    require_success(of_get_role(&message, &role));
    cr_expect(message.type == OF_ROLE_REQUEST && role.nicira &&
              role.role == OF_ROLE_SLAVE);
    buffer_free(&bytes);

    of_put_role(&bytes, HEAD(OF_10), OF_ROLE_REPLY,
                &(struct of_role){.role = OF_ROLE_EQUAL});
    expect_message(&bytes, OF_10, 4, "00002320 0000000b 00000000");
}

Test(codec_session, a_10_port)
{
    static const char body[] = "02 z7 fffe 020000000003 6162 z14 00000010"
                               "00000300 000000a0 00000100 00000860 z4";
    struct buffer bytes = hex_message(OF_10, 12, body);
    struct of_message message = open_only(&bytes);
    struct port port;
    enum port_change change;
    require_success(of_get_port_status(&message, &port, &change));
    struct port wanted = {
        .number = PORT_LOCAL,
        .address = {2, 0, 0, 0, 0, 3},
        .config = PORT_NO_FLOOD,
        .state = PORT_BLOCKED,
        .name = "ab",
        .current = PORT_1GB_FD | PORT_COPPER,
        .advertised = PORT_FIBER,
        .supported = 0x8060,
        .current_kbps = 1000000,
        .max_kbps = 10000000,
    };
    cr_expect_arr_eq(&port, &wanted, sizeof port);
    buffer_free(&bytes);

    of_put_port_status(&bytes, HEAD(OF_10), &port, change);
    expect_message(&bytes, OF_10, 12, body);
    port.number = 0xff01;
    cr_expect(of_can_number_port(OF_12, port.number) &&
              !of_can_number_port(OF_10, port.number));
    of_put_port_status(&bytes, HEAD(OF_10), &port, change);
    cr_expect_eq(bytes.size, 0);
}

Test(codec_session, a_name_is_always_terminated)
{
    struct buffer bytes =
        hex_message(OF_13, 12, "z24 61616161 61616161 61616161 61616161 z32");
    struct of_message message = open_only(&bytes);
    struct port port;
    enum port_change change;
    require_success(of_get_port_status(&message, &port, &change));
    cr_expect_str_eq(port.name, "aaaaaaaaaaaaaaa");
    buffer_free(&bytes);
}

Test(codec_session, the_actions_of_a_10_switch)
{
    struct buffer bytes = hex_message(OF_10, 6, "z16 000000ff 00000a21");
    struct of_message message = open_only(&bytes);
    struct of_features features;
    require_success(of_get_features(&message, &features, &(port_vector){0}));
    cr_expect_eq(features.capabilities, 0xc7, "1.0's bit 3 is not for groups");
    cr_expect_eq(features.action_types,
                 BIT(ACTION_OUTPUT) | BIT(ACTION_SET_FIELD) |
                     BIT(ACTION_LEGACY_SET_FIELD) | BIT(ACTION_LEGACY_ENQUEUE));
    cr_expect_eq(features.set_fields,
                 BIT(FIELD_ETH_DST) | BIT(FIELD_TCP_SRC) | BIT(FIELD_UDP_SRC));
    buffer_free(&bytes);
}

Test(codec_session, foreign_groups_and_meters_keep_their_ids)
{
    struct buffer bytes = hex_message(
        OF_13, 19, "0007 z6 0020 0000 00000009 0018 z14 ffff 0008 00002320");
    struct of_message message = open_only(&bytes);
    struct group *group;
    bool foreign;
    require_success(of_next_group(&message, &group, &foreign));
    cr_expect(foreign && group->id == 9 && !group->n_buckets);
    group_free(group);
    buffer_free(&bytes);

    bytes = hex_message(OF_13, 19, "000a z6 0018 0001 00000009 ffff 0010 z12");
    message = open_only(&bytes);
    struct meter meter;
    require_success(of_next_meter(&message, &meter, &foreign));
    cr_expect(foreign && meter.id == 9 && !meter.n_bands);
    buffer_free(&bytes);
}

Test(codec_session, an_unknown_age_stays_unknown)
{
    struct buffer bytes =
        hex_message(OF_13, 19, "0005 z6 z32 ffffffff ffffffff");
    struct of_message message = open_only(&bytes);
    struct queue queue;
    require_success(of_next_queue(&message, &queue));
    cr_expect_lt(queue.age, 0);
    buffer_free(&bytes);
}

/* The vendor's id here would read as a field if it were not skipped. */
Test(codec_session, table_features_skip_a_vendors_field)
{
    struct buffer bytes = hex_message(
        OF_13, 19, "000c z6 0050 z62 0008 0010 ffff0008 80000004 8000070c");
    struct of_message message = open_only(&bytes);
    struct of_table table;
    require_success(of_next_table_features(&message, &table));
    cr_expect_eq(table.capabilities.match_fields, BIT(FIELD_ETH_DST));
    cr_expect_eq(table.capabilities.maskable_fields, BIT(FIELD_ETH_DST));
    buffer_free(&bytes);
}
