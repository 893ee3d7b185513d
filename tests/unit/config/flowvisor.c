#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "config/flowvisor.h"
#include "core/base/log.h"
#include "tests/unit/config/load.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

#define SLICES "'Slice': [{'name': 'a'}, {'name': 'b'}, {'name': 'c'}]"
#define RULES(LIST) "{" SLICES ", 'FlowSpaceRule': [" LIST "]}"
#define RULE(PRIORITY, GRANTS, MATCH)                                          \
    "{'dpid': 'all_dpids', 'priority': " #PRIORITY                             \
    ", 'slice_action': [{" GRANTS "}], " MATCH "},"

static struct error *
import(const char *text, struct buffer *out)
{
    log_set_level(LOG_ERROR);
    char *json = double_quotes(text);
    int fd = memfd_create("flowvisor", 0);
    REQUIRE(write(fd, json, strlen(json)) >= 0, "cannot write");
    char *path = xasprintf("/proc/self/fd/%d", fd);
    struct error *error = flowvisor_import(path, out);
    close(fd);
    free(path);
    free(json);
    return error;
}

/* The result must hold the pieces, in their order. A piece after "!" must not
 * be there at all. */
static void
expect_pieces(const char *text, const char *const *pieces)
{
    struct buffer out = {0};
    struct error *error = import(text, &out);
    cr_assert_null(error, "%s", error->reason);
    const char *rest = buffer_string(&out);
    for (; *pieces; pieces++) {
        char *piece = double_quotes(*pieces);
        if (*piece == '!') {
            cr_assert_null(strstr(buffer_string(&out), piece + 1), "%s in %s",
                           piece, out.data);
        } else {
            rest = strstr(rest, piece);
            cr_assert_not_null(rest, "no %s in %s", piece, out.data);
        }
        free(piece);
    }
    buffer_free(&out);
}

#define EXPECT(TEXT, ...)                                                      \
    expect_pieces(TEXT, (const char *const[]){__VA_ARGS__, NULL})
#define EXPECT_MATCH(MATCH, ...)                                               \
    EXPECT(RULES(RULE(1, "'a': 4", MATCH)), __VA_ARGS__)

Test(flowvisor, reads_javas_signed_numbers)
{
    EXPECT_MATCH("'dl_vlan': -1, 'dl_type': -30516, 'in_port': -2",
                 "{ 'ports': 'LOCAL', 'eth_type': '0x88cc', 'vlan': 'none' }");
    EXPECT_MATCH("'dl_type': 2048.0, 'nw_src': -1062731519, 'nw_proto': 17, "
                 "'tp_dst': -1, 'nw_tos': -72",
                 "'ip_dscp': '46', 'ip_proto': '17', 'ipv4_src': "
                 "'192.168.1.1', 'udp_dst': '65535' }",
                 "!tcp_");
}

Test(flowvisor, follows_the_wildcards)
{
    /* All but the first 24 bits of nw_dst. */
    EXPECT_MATCH("'wildcards': 3293183, 'nw_dst': 167772417, 'in_port': 3",
                 "'ipv4_dst': '10.0.1.0/24'", "'arp_tpa': '10.0.1.0/24'",
                 "!ports");
    EXPECT_MATCH("'wildcards': 3293183", "matches on nw_dst", "!'flowspace'");
    EXPECT_MATCH("'wildcards': 4194303", "{}, // FlowSpaceRule[0]");
    EXPECT_MATCH("'tp_dst': 443", "'tcp_dst': '443'", "'udp_dst': '443'",
                 "!icmp");
    EXPECT_MATCH("'nw_proto': 1, 'tp_src': 8", "'icmpv4_type': '8'");
    EXPECT_MATCH("'dl_vpcp': 5", "'0x1000/0x1000', 'vlan_pcp': '5'");
    EXPECT_MATCH("'in_port': 0", "no port 0", "!'flowspace'");
    EXPECT_MATCH("'dl_type': 35020, 'nw_proto': 6", "no packet can match");
}

Test(flowvisor, carries_settings_over_and_names_the_rest)
{
    EXPECT("{'flowvisor': [{'listen_port': 7000, 'logging': 'x'}],"
           " 'Slice': [{'name': 'a \\'q\\'', 'passwd_crypt': 'secret',"
           "  'controller_hostname': '::1', 'controller_port': 9,"
           "  'admin_status': false, 'max_flow_rules': 50, 'a\\n}': 1}],"
           " 'Switches': [{'dpid': '00:00:00:00:00:00:00:1f', 'flood_perm': '',"
           "  'limits': {'a \\'q\\'': {'maximum_flow_mods': 20,"
           "   'rate_limit': 7}}}],"
           " 'FlowSpaceRule': ["
           "  {'dpid': '1f', 'in_port': 1, 'slice_action': [{'a \\'q\\'': 7}],"
           "   'queue_id': [1, 2, 2], 'forced_queue': 2},"
           "  {'dpid': '-1', 'slice_action': [{'a \\'q\\'': 7}, {'x': 4}],"
           "   'queue_id': [2, 3], 'forced_queue': 2}]}",
           "!secret", "over: logging", "over: passwd_crypt, a?}",
           "over: flood_perm", "there is no slice x", "only the queues",
           "ptcp:7000:127.0.0.1", "'dpid': '0x1f'", "'0xffffffffffffffff'",
           "tcp:[::1]:9", "'enabled': false", "'queues': [2]",
           "'forced_queue': 2", "'rules': 20", "'messages_per_second': 7",
           "'backend': 'switch-1f'", "'ports': '1'");
}

Test(flowvisor, says_what_ranks_cannot_express)
{
    EXPECT(RULES(RULE(3, "'a': 4", "'in_port': 1, 'dl_vlan': 1")
                     RULE(2, "'b': 4", "'in_port': 1") RULE(1, "'a': 4", "")),
           "[2]: slice a does not get {}", "FlowSpaceRule[1]");
    EXPECT(RULES(RULE(1, "'a': 4, 'b': 4", "")), "several writers");
    EXPECT(RULES(RULE(1, "'a': 4", "'in_port': 1")
                     RULE(1, "'b': 4", "'dl_vlan': 1")),
           "same priority");
    EXPECT(RULES(RULE(2, "'c': 2", "'in_port': 1") RULE(1, "'a': 4", "")),
           "'a': {", "'rank': 1", "'c': {", "'read_only': true",
           "'(nobody)': {", "'rank': 2");
}

Test(flowvisor, names_the_place_of_a_fault)
{
    static const char *const cases[][3] = {
        {"{'slices': {}}", "top level", "not a configuration that FlowVisor"},
        {"{'Slice': [{}]}", "Slice[0]", "'name' is missing"},
        {"{'Slice': [{'name': 'a'}, {'name': 'a'}]}", "Slice[1].name", "two"},
        {RULES("{'dpid': 'xyz'}"), "Rule[0].dpid", "not a datapath id"},
        {RULES(RULE(1, "'a': 4", "'in_port': 65536")), "in_port", "65535"},
        {RULES(RULE(1, "'a': 4", "'in_port': 1e300")), "in_port", "65535"},
        {RULES(RULE(1, "'a': 4", "'dl_src': '1'")), "dl_src", "Ethernet"},
        {RULES(RULE(1, "'a': 'all'", "")), "slice_action[0].a", "number"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct buffer out = {0};
        expect_reason(import(cases[i][0], &out), cases[i][1], cases[i][2]);
        cr_assert_eq(out.size, 0);
    }
}

/* A small world, in which a packet is a switch, a port and a VLAN. */
enum {
    SWITCH,
    PORT,
    VLAN,
    N_AXES
};
enum {
    N_VALUES = 3,
    N_SLICES = 3,
    MAX_RULES = 7,
    READ = 2,
    WRITE = 4
};

struct model_rule {
    unsigned match[N_AXES]; /* 0 for any. */
    unsigned rights[N_SLICES];
};

static void
put_rule(const struct model_rule *rule, size_t priority, struct buffer *out)
{
    static const char *const dpids[] = {"any", "1", "2", "3"};
    buffer_printf(out, "{'priority': %zu, 'dpid': '%s', ", priority,
                  dpids[rule->match[SWITCH]]);
    if (rule->match[PORT]) {
        buffer_printf(out, "'in_port': %u, ", rule->match[PORT]);
    }
    if (rule->match[VLAN]) {
        buffer_printf(out, "'dl_vlan': %u, ", rule->match[VLAN]);
    }
    buffer_printf(out, "'slice_action': [");
    for (int i = 0; i < N_SLICES; i++) {
        if (rule->rights[i]) {
            buffer_printf(out, "{'%c': %u},", 'a' + i, rule->rights[i]);
        }
    }
    buffer_printf(out, "]},");
}

static const unsigned *
rights_in_flowvisor(const struct model_rule *rules, size_t n,
                    const unsigned *packet)
{
    static const unsigned none[N_SLICES];
    for (size_t i = 0; i < n; i++) {
        bool matches = true;
        for (int axis = 0; axis < N_AXES; axis++) {
            unsigned wanted = rules[i].match[axis];
            matches &= !wanted || wanted == packet[axis];
        }
        if (matches) {
            return rules[i].rights;
        }
    }
    return none;
}

static bool
entry_has(const struct flowspace_entry *entry, const unsigned *packet)
{
    bool has = true;
    VECTOR_FOR_EACH (term, &entry->terms) {
        const uint8_t *low = term->ranges.items[0].low;
        has &= term->field == FIELD_IN_PORT
                   ? load_be(low, 4) == packet[PORT]
                   : load_be(low, 2) == (VLAN_PRESENT | packet[VLAN]);
    }
    return has;
}

static bool
slice_has(const struct slice_config *slice, const unsigned *packet)
{
    const struct switch_config *best = NULL;
    VECTOR_FOR_EACH (sw, &slice->switches) {
        if ((*sw)->backend ? (*sw)->dpid == packet[SWITCH] : !best) {
            best = *sw;
        }
    }
    bool has = false;
    for (size_t i = 0; best && i < best->flowspace.entries.n; i++) {
        has |= entry_has(&best->flowspace.entries.items[i], packet);
    }
    return has;
}

static void
rights_in_halvisor(const struct config *config, const unsigned *packet,
                   unsigned *rights)
{
    const struct slice_config *owner = NULL;
    VECTOR_FOR_EACH (each, &config->slices) {
        const struct slice_config *slice = *each;
        if (!slice_has(slice, packet)) {
            continue;
        }
        if (slice->read_only) {
            rights[slice->name[0] - 'a'] = READ;
        } else {
            REQUIRE(slice->ranked && (!owner || owner->rank != slice->rank),
                    "an overlap without ranks");
            owner = owner && owner->rank > slice->rank ? owner : slice;
        }
    }
    if (owner && strcmp(owner->name, "(nobody)") != 0) {
        rights[owner->name[0] - 'a'] = WRITE;
    }
}

static void
make_rule(struct random *random, struct model_rule *rule)
{
    for (int axis = 0; axis < N_AXES; axis++) {
        bool any = random_below(random, 4) < (axis == SWITCH ? 3U : 1U);
        rule->match[axis] = any ? 0 : 1 + random_below(random, N_VALUES);
    }
    for (int i = random_one_in(random, 6) ? 2 : 1; i--;) {
        rule->rights[random_below(random, N_SLICES)] =
            random_one_in(random, 6) ? READ : WRITE;
    }
}

/* Returns whether it was carried over whole. */
static bool
check_random_import(struct random *random)
{
    struct model_rule rules[MAX_RULES] = {0};
    size_t n = 1 + random_below(random, MAX_RULES);
    struct buffer text = {0};
    buffer_printf(&text, "{" SLICES ", 'FlowSpaceRule': [");
    for (size_t i = n; i--;) {
        make_rule(random, &rules[i]);
        put_rule(&rules[i], n - i, &text);
    }
    buffer_printf(&text, "]}");

    struct buffer out = {0};
    REQUIRE(!import(buffer_string(&text), &out), "%s", text.data);
    const char *result = buffer_string(&out);
    bool whole = !strstr(result, "no ranking") &&
                 !strstr(result, "only reads") && !strstr(result, "several");
    struct config *config = must_load(result);
    for (unsigned i = 0; i < N_VALUES * N_VALUES * N_VALUES; i++) {
        unsigned packet[N_AXES] = {1 + i % N_VALUES,
                                   1 + i / N_VALUES % N_VALUES,
                                   1 + i / N_VALUES / N_VALUES};
        const unsigned *before = rights_in_flowvisor(rules, n, packet);
        unsigned after[N_SLICES] = {0};
        rights_in_halvisor(config, packet, after);
        for (int j = 0; j < N_SLICES; j++) {
            REQUIRE(after[j] == before[j] || (!whole && !after[j]), "%s\n%s",
                    text.data, result);
        }
    }
    config_free(config);
    buffer_free(&out);
    buffer_free(&text);
    return whole;
}

Test(flowvisor, gives_no_slice_more_and_none_less_without_a_warning)
{
    struct random random = {1};
    int n_whole = 0;
    for (int i = 0; i < 1500; i++) {
        n_whole += check_random_import(&random);
    }
    cr_assert(n_whole > 300 && n_whole < 1200, "%d", n_whole);
}
