#include "core/base/buffer.h"
#include "tests/unit/config/load.h"

static char *
with_entry(const char *entry)
{
    return xasprintf("{'slices': {'s': {'switches': [{'backend': '*', "
                     "'flowspace': [{%s}]}]}}}",
                     entry);
}

static void
put_hex(struct buffer *out, char before, const uint8_t *bytes, size_t size)
{
    buffer_put_u8(out, before);
    for (size_t i = 0; i < size; i++) {
        buffer_printf(out, "%02x", bytes[i]);
    }
}

/* 'expected' is "FIELD LOW[-HIGH][/MASK] ...;" for each term. */
static void
expect_terms(const char *entry, const char *expected)
{
    char *text = with_entry(entry);
    struct config *config = must_load(text);
    const struct switch_config *sw = config->slices.items[0]->switches.items[0];
    struct buffer out = {0};
    VECTOR_FOR_EACH (term, &sw->flowspace.entries.items[0].terms) {
        size_t size = fields[term->field].size;
        buffer_printf(&out, "%s", fields[term->field].name);
        VECTOR_FOR_EACH (range, &term->ranges) {
            put_hex(&out, ' ', range->low, size);
            if (memcmp(range->low, range->high, size) != 0) {
                put_hex(&out, '-', range->high, size);
            }
            if (memcmp(range->mask, field_full_mask(term->field), size) != 0) {
                put_hex(&out, '/', range->mask, size);
            }
        }
        buffer_put_u8(&out, ';');
    }
    cr_expect_str_eq(buffer_string(&out), expected, "%s gave %s", entry,
                     buffer_string(&out));
    buffer_free(&out);
    config_free(config);
    free(text);
}

static void
expect_refusal(const char *entry, const char *cause)
{
    char *text = with_entry(entry);
    must_fail(text, "slices.s.switches[0].flowspace[0]", cause);
    free(text);
}

Test(flowspace, reads_lists_in_every_spelling)
{
    static const char *const spellings[] = {
        "'vlan': '100-199,300,none'",
        "'vlan': ' NONE , 100 - 199 ,300 '",
        "'vlan': [300, 'Untagged', '0x64-0xC7']",
        "'vlan': ['none, 300', '100-199']",
        "'vlan_vid': '0,0x1064-0x10c7,300'",
    };
    for (size_t i = 0; i < ARRAY_SIZE(spellings); i++) {
        expect_terms(spellings[i], "vlan_vid 0000 1064-10c7 112c;");
    }
}

Test(flowspace, reads_each_notation)
{
    expect_terms("", "");
    expect_terms("'ports': 7", "in_port 00000007;");
    expect_terms("'in_port': 'Local,1-4294967040'",
                 "in_port 00000001-ffffff00 fffffffe;");
    expect_terms("'vlan': 0", "vlan_vid 1000;");
    expect_terms("'vlan': '0x100/0xf00'", "vlan_vid 1100/1f00;");
    expect_terms("'vlan_vid': '0x1000/0x1000'", "vlan_vid 1000/1000;");
    expect_terms("'eth_src': '0A:00:00:00:00:00 / ff:FF:ff:00:00:00'",
                 "eth_src 0a0000000000/ffffff000000;");
    expect_terms("'ipv4_dst': '10.0.0.0/8,11.0.0.5-11.0.1.9', 'tcp_dst': 80",
                 "ipv4_dst 0a000000/ff000000 0b000005-0b000109;tcp_dst 0050;");
    expect_terms("'ipv6_src': '2001:DB8::/33'",
                 "ipv6_src 20010db8000000000000000000000000/"
                 "ffffffff800000000000000000000000;");
}

Test(flowspace, never_guesses)
{
    expect_refusal("'vlan': 4096", "0 to 4095");
    expect_refusal("'vlan': '200-100'", "ends before it starts");
    expect_refusal("'vlan': '1,,2'", "missing");
    expect_refusal("'vlan': ''", "missing");
    expect_refusal("'vlan': []", "empty");
    expect_refusal("'vlan': '1 2'", "not a number");
    expect_refusal("'vlan': '1-'", "neither");
    expect_refusal("'vlan': -1", "neither");
    expect_refusal("'vlan': '1-2-3'", "neither");
    expect_refusal("'vlan': 1.5", "whole number");
    expect_refusal("'vlan': [[1]]", "not a list");
    expect_refusal("'vlan': '5,6,5'", "5 is listed twice");
    expect_refusal("'vlan': 5, 'vlan_vid': 5", "same field");
    expect_refusal("'vlan_vid': '0-100'", "mixes");
    expect_refusal("'ports': 0", "a port is from 1");
    expect_refusal("'ports': 'flood'", "a port is from 1");
    expect_refusal("'ports': '1-local'", "a port is from 1");
    expect_refusal("'ports': '4/4'", "no mask");
    expect_refusal("'tcp_dst': 65536", "more than 65535");
    expect_refusal("'tcp_dst': '0-3/3'", "both");
    expect_refusal("'ipv4_dst': '10.0.0.1/8'", "did you mean 10.0.0.0/8");
    expect_refusal("'ipv4_dst': '10.0.0.0/33'", "prefix length");
    expect_refusal("'ipv4_dst': '10.0.0'", "not an IPv4 address");
    expect_refusal("'metadata': 1", "not part of a packet");
    expect_refusal("'tunnel_id': 1", "not part of a packet");
    expect_refusal("'ipv4_dts': '10.0.0.1'", "did you mean 'ipv4_dst'");
    expect_refusal("'port': 1", "did you mean 'ports'");
}

Test(flowspace, names_the_terms_that_contradict)
{
    expect_refusal("'ports': 1, 'tcp_dst': 1, 'ipv4_src': '1.1.1.1', "
                   "'udp_src': 1",
                   ": 'tcp_dst' and 'udp_src' contradict");
    expect_refusal("'ipv4_src': '1.1.1.1', 'ipv6_dst': '::1'", "contradict");
    expect_refusal("'eth_type': '0x806', 'ip_dscp': 1", "contradict");
    expect_refusal("'ip_proto': '7-255', 'tcp_dst': 1", "contradict");
    expect_refusal("'vlan': 'none', 'vlan_pcp': 1", "contradict");
    expect_refusal("'icmpv6_type': 136, 'ipv6_nd_sll': '0:0:0:0:0:1'",
                   "contradict");
    expect_refusal("'icmpv4_type': 8, 'eth_type': '0x86dd'", "contradict");

    expect_terms("'vlan': 'none,5', 'vlan_pcp': 1",
                 "vlan_vid 0000 1005;vlan_pcp 01;");
    expect_terms("'ip_proto': '2-20', 'udp_dst': 1",
                 "ip_proto 02-14;udp_dst 0001;");
    expect_terms("'eth_type': '0x86dd', 'ip_proto': 47",
                 "eth_type 86dd;ip_proto 2f;");
}

Test(flowspace, accepts_each_field_of_a_packet_alone)
{
    static const char *const samples[] = {
        [NOTATION_DECIMAL] = "1",     [NOTATION_HEX] = "0x1",
        [NOTATION_PORT] = "1",        [NOTATION_MAC] = "0:0:0:0:0:1",
        [NOTATION_IPV4] = "10.0.0.1", [NOTATION_IPV6] = "::1",
    };
    uint64_t pipeline =
        BIT(FIELD_IN_PHY_PORT) | BIT(FIELD_METADATA) | BIT(FIELD_TUNNEL_ID);
    FIELDS_FOR_EACH (id, ALL_FIELDS & ~pipeline) {
        char *entry = xasprintf("'%s': '%s'", fields[id].name,
                                samples[fields[id].notation]);
        char *text = with_entry(entry);
        struct config *config = must_load(text);
        const struct flowspace *flowspace =
            &config->slices.items[0]->switches.items[0]->flowspace;
        cr_assert_eq(flowspace->entries.items[0].terms.items[0].field, id);
        config_free(config);
        free(text);
        free(entry);
    }
}
