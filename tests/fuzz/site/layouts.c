#include "tests/fuzz/site/layouts.h"

#include "core/flow/packet.h"

#define MAX_HOLDINGS 6
#define TAG(VLAN) FIELD_VLAN_VID, VLAN_PRESENT | (VLAN)
#define ANY FIELD_METADATA, 0
#define PORTS_1_2 (BIT(1) | BIT(2))

/* The first that fits a packet counts. */
struct holding {
    enum tenant tenant;
    uint64_t ports;
    enum field_id field;
    uint64_t value;
};

/* The strings are members of each tenant's virtual switch, in JSON with single
 * quotes. */
static const struct sharing {
    const char *backend;
    const char *switches[2];
    struct holding holdings[MAX_HOLDINGS];
} sharings[] = {
    {"edge", {""}, {{RED, UINT64_MAX, ANY}}},
    {"edge",
     {"'flowspace': [{'ports': '1-2'}]", "'flowspace': [{'ports': '3-4'}]"},
     {{RED, PORTS_1_2, ANY}, {BLUE, BIT(3) | BIT(4), ANY}}},
    {"edge",
     {"'flowspace': [{'ports': '1-2', 'vlan': '1-2'}, {'ports': '3'}]",
      "'flowspace': [{'ports': '1-2', 'vlan': '3,none'}, {'ports': '4'}]"},
     {{RED, PORTS_1_2, TAG(1)},
      {RED, PORTS_1_2, TAG(2)},
      {RED, BIT(3), ANY},
      {BLUE, PORTS_1_2, TAG(3)},
      {BLUE, PORTS_1_2, FIELD_VLAN_VID, 0},
      {BLUE, BIT(4), ANY}}},
    {"edge",
     {"'flowspace': [{'eth_src': '00:00:00:00:00:01'}]",
      "'flowspace': [{'ports': '1-2', 'eth_src': '00:00:00:00:00:02'}]"},
     {{RED, UINT64_MAX, FIELD_ETH_SRC, 1},
      {BLUE, PORTS_1_2, FIELD_ETH_SRC, 2}}},
    {"edge",
     {"'flowspace': [{'ports': '1,2'}], 'tag': {'vlan': 1, 'ports': '1'}",
      "'flowspace': [{'ports': '1,3'}], 'tag': {'vlan': 2, 'ports': '1'}"},
     {{RED, BIT(1), TAG(1)},
      {RED, BIT(2), ANY},
      {BLUE, BIT(1), TAG(2)},
      {BLUE, BIT(3), ANY}}},
    {"edge",
     {"'flowspace': [{'ports': '1-2', 'mpls_label': '1-2'}, {'ports': '3'}]",
      "'flowspace': [{'ports': '1-2', 'mpls_label': '3'}, {'ports': '4'}]"},
     {{RED, PORTS_1_2, FIELD_MPLS_LABEL, 1},
      {RED, PORTS_1_2, FIELD_MPLS_LABEL, 2},
      {RED, BIT(3), ANY},
      {BLUE, PORTS_1_2, FIELD_MPLS_LABEL, 3},
      {BLUE, BIT(4), ANY}}},
    {"edge",
     {"'flowspace': [{'ports': '1-3'}]",
      "'flowspace': [{'ports': '1-2', 'ipv4_dst': '10.0.0.1'}]"},
     {{BLUE, PORTS_1_2, FIELD_IPV4_DST, 0x0a000001},
      {BLUE, PORTS_1_2, FIELD_ARP_TPA, 0x0a000001},
      {RED, PORTS_1_2 | BIT(3), ANY}}},
    {"pon",
     {""},
     {{RED, BIT(1), TAG(1)},
      {RED, BIT(1), TAG(2)},
      {RED, BIT(1), TAG(3)},
      {RED, BIT(2), ANY}}},
    {"pon",
     {"'flowspace': [{'ports': '1,3'}, {'ports': '2', 'vlan': '1-2'}]",
      "'flowspace': [{'ports': '4'}, {'ports': '2', 'vlan': '3'}]"},
     {{RED, PORTS_1_2, TAG(1)},
      {RED, PORTS_1_2, TAG(2)},
      {BLUE, PORTS_1_2, TAG(3)}}},
};

static const char pon[] =
    "'pon': {'type': 'gepon', 'switch': 'edge', 'trunk': 1, 'uplinks': [2],"
    " 'tails': [{'port': 1, 'vlan': 1}, {'port': 3, 'vlan': 2},"
    " {'port': 4, 'vlan': 3}]}";

static const struct sharing *
sharing_of(struct layout layout)
{
    return &sharings[layout.number % ARRAY_SIZE(sharings)];
}

static const char *
with(struct layout layout, enum layout_option option, const char *text)
{
    return layout.options & option ? text : "";
}

static void
put_slice(struct buffer *out, struct layout layout, enum tenant tenant)
{
    static const char *const names[] = {"red", "blue", "monitor"};
    const struct sharing *sharing = sharing_of(layout);
    buffer_printf(out, "'%s': {", names[tenant]);
    if (tenant == MONITOR) {
        buffer_printf(out, "'read_only': true,");
    } else {
        buffer_printf(
            out, "'rank': %d, %s 'limits': {%s%s%s},", tenant + 1,
            with(layout, WITH_FLUSHING, "'when_away': 'flush',"),
            with(layout, WITH_SMALL_LIMITS,
                 "'rules': 4, 'entries': 12, 'groups': 2, 'meters': 1,"),
            with(layout, WITH_BANDWIDTH, "'bandwidth_kbps': 1000,"),
            with(layout, WITH_RATES,
                 "'messages_per_second': 2, 'packet_ins_per_second': 2,"));
    }
    buffer_printf(out,
                  "'switches': [{'backend': '%s', 'dpid': %d, "
                  "'listen': 'ptcp:%d', %s %s}]},",
                  sharing->backend, 0xa0 + tenant, FIRST_TENANT_PORT + tenant,
                  tenant == RED ? with(layout, WITH_FIB, "'fib': 'fib',") : "",
                  tenant == MONITOR ? "" : sharing->switches[tenant]);
}

char *
layout_members(struct layout layout, const char *device)
{
    const struct sharing *sharing = sharing_of(layout);
    struct buffer out = {0};
    buffer_printf(&out,
                  "%s 'backends': {'edge': {'type': 'openflow', 'dpid': 1, "
                  "%s %s}, %s}, 'slices': {",
                  with(layout, WITH_DISCOVERY, "'discover_links': true,"),
                  with(layout, WITH_ONE_TABLE, "'tables': 1,"), device,
                  strcmp(sharing->backend, "pon") ? "" : pon);
    put_slice(&out, layout, RED);
    if (sharing->switches[BLUE]) {
        put_slice(&out, layout, BLUE);
    }
    if (layout.options & WITH_MONITOR) {
        put_slice(&out, layout, MONITOR);
    }
    buffer_printf(&out, "}");
    return buffer_steal_string(&out);
}

enum tenant
layout_owner(struct layout layout, uint32_t port, const uint8_t *frame,
             size_t size)
{
    struct flow flow;
    packet_parse(frame, size, &flow);
    for (size_t i = 0; i < MAX_HOLDINGS; i++) {
        const struct holding *holding = &sharing_of(layout)->holdings[i];
        if (holding->ports & BIT(port) &&
            flow_get(&flow, holding->field) == holding->value) {
            return holding->tenant;
        }
    }
    return NOBODY;
}
