/* What the command line's readers make of the device's bytes. */
#include <criterion/criterion.h>

#include "backends/docsis/telnet.h"
#include "backends/docsis/vlan_maps.h"

Test(telnet, negotiates_alike_however_the_bytes_are_split)
{
    static const uint8_t stream[] = {
        255, 251, 1,   /* WILL echo */
        255, 251, 1,   /* And again, which gets no answer. */
        'a', 255, 255, /* An escaped byte. */
        255, 253, 24,  /* DO terminal type */
        255, 251, 200, /* WILL something unknown */
        255, 250, 24,  'x', 255, 255, 'y', 255, 240, /* A suboption. */
        255, 241,                                    /* No operation. */
        255, 252, 3, /* WONT what it was not doing. */
        255, 254, 1, /* DONT what we were not doing. */
        255, 252, 1, /* WONT echo */
        'b',
    };
    static const uint8_t answers[] = {255, 253, 1,   255, 252, 24,
                                      255, 254, 200, 255, 254, 1};
    for (size_t step = 1; step <= sizeof stream; step++) {
        struct telnet telnet = {0};
        struct buffer text = {0};
        struct buffer reply = {0};
        for (size_t i = 0; i < sizeof stream; i += step) {
            telnet_decode(&telnet, stream + i, MIN(step, sizeof stream - i),
                          &text, &reply);
        }
        cr_assert_str_eq(buffer_string(&text), "a\377b");
        cr_assert_eq(reply.size, sizeof answers);
        cr_assert_arr_eq(reply.data, answers, sizeof answers);
        buffer_free(&text);
        buffer_free(&reply);
    }
}

Test(telnet, escapes_what_it_sends)
{
    struct buffer data = {0};
    telnet_encode("a\377b\r", &data);
    cr_assert_str_eq(buffer_string(&data), "a\377\377b\r\n");
    buffer_free(&data);
}

#define TRUNK "GigabitEthernet0/1"

Test(vlan_maps, knows_the_trunk_by_any_spelling)
{
    static const struct {
        const char *line;
        bool ours;
    } rows[] = {
        {"a4a2.4a00.00ff GigabitEthernet0/1 10", true},
        {"  A4A2.4A00.00FF   Gi0/1   10   Cable3/0  3  acme\nnext", true},
        {"a4a2.4a00.00ff Gi0/10 10\n", false},
        {"a4a2.4a00.00ff Gi0/1/0 10", false},
        {"a4a2.4a00.00ff Fa0/1 10", false},
        {"a4a2.4a00.00ff 0/1 10", false},
        {"a4a2.4a00.00ff Gi 10", false},
    };
    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct vlan_map map;
        cr_assert(vlan_map_parse(rows[i].line, TRUNK, &map), "row %zu", i);
        cr_assert_eq(map.modem, 0xa4a24a0000ff);
        cr_assert_eq(map.vlan, 10);
        cr_assert_eq(map.ours, rows[i].ours, "row %zu", i);
    }
}

Test(vlan_maps, passes_over_other_lines)
{
    static const char *const lines[] = {
        "",
        "MAC Address    Ethernet Interface  VLAN ID",
        "a4a2.4a00.00",
        "a4a2.4a00.00ff",
        "a4a2.4a00.00fff Gi0/1 10",
        "a4a2:4a00:00ff Gi0/1 10",
        "a4a2.4a00.00ff Gi0/1\n10",
        "a4a2.4a00.00ff Gi0/1 0",
        "a4a2.4a00.00ff Gi0/1 -10",
        "a4a2.4a00.00ff Gi0/1 4095",
        "a4a2.4a00.00ff Gi0/1 65546",
        "a4a2.4a00.00ff Gi0/1 99999999999999999999999",
        "a4a2.4a00.00ff Gi0/1 10;reload",
    };
    for (size_t i = 0; i < ARRAY_SIZE(lines); i++) {
        struct vlan_map map;
        cr_assert_not(vlan_map_parse(lines[i], TRUNK, &map), "%s", lines[i]);
    }
}
