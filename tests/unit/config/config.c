#include <glob.h>

#include "core/flow/action.h"
#include "core/openflow/message.h"
#include "tests/unit/config/load.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

#define EDGE "'edge': {'type': 'openflow', 'dpid': 1}"
#define GEPON(MORE) "{'type': 'gepon', 'switch': 'edge', 'trunk': 1, " MORE "}"
#define PON "'pon': " GEPON("'uplinks': [2], 'tails': [{'port': 9, 'vlan': 5}]")
#define BACKENDS(MORE) "{'backends': {" EDGE ", " MORE "}}"
#define OPENFLOW(MORE)                                                         \
    BACKENDS("'b': {'type': 'openflow', 'dpid': 2, " MORE "}")
#define SLICE(MORE)                                                            \
    "{'listen': 'ptcp:1', 'backends': {" EDGE ", " PON "}, "                   \
    "'slices': {'s': {" MORE "}}}"
#define SWITCHES(MORE) SLICE("'switches': [" MORE "]")

static const char everything[] =
    "{'listen': ['ptcp:1', 'pssl:2:[::]'], 'state_dir': '/var/x',"
    " 'tls': {'key': 'k', 'certificate': '/c', 'authority': '../a'},"
    " 'backends': {" PON ","
    "  'edge': {'type': 'OpenFlow', 'dpid': 1, 'connect': 'ssl:sw', 'tables': "
    "3,"
    "   'certificate_name': 'sw', 'versions': ['1.0', '1.3'],"
    "   'stacked_vlans': false}},"
    " 'slices': {'s': {'controllers': ['tcp:a', 'tcp:b'], 'versions': '1.2',"
    "  'enabled': false, 'read_only': true, 'rank': 0, 'when_away': 'Drop',"
    "  'actions': ['group', 'SET_FIELD'], 'queues': '0-2,7', 'forced_queue': 0,"
    "  'limits': {'rules': 1, 'entries': 2, 'groups': 3, 'meters': 4,"
    "   'messages_per_second': 5, 'packet_ins_per_second': 6,"
    "   'bandwidth_kbps': 4294967295},"
    "  'switches': [{'backend': 'pon', 'dpid': '0xa1', 'listen': 'ptcp:3',"
    "    'flowspace': [{'ports': '1-9'}, {'ports': 2, 'vlan': '5,none'}]},"
    "   {'backend': 'edge', 'tag': {'vlan': 4094, 'ports': '3-4'}},"
    "   {'backend': '*'}]}}}";

Test(config, reads_every_backend_key)
{
    struct config *config = must_load(everything);
    cr_assert_str_eq(config->listen.items[1].text, "pssl:2:[::]");
    cr_assert_str_eq(config->state_dir, "/var/x");
    cr_assert_str_eq(config->tls->key, "etc/k");
    cr_assert_str_eq(config->tls->certificate, "/c");
    cr_assert_str_eq(config->tls->authority, "etc/../a");

    const struct backend_config *edge = config->backends.items[0];
    cr_assert_str_eq(edge->name, "edge", "what is stood on comes first");
    cr_assert_str_eq(edge->openflow.connect->text, "ssl:sw:6653");
    cr_assert_str_eq(edge->openflow.certificate_name, "sw");
    cr_assert_eq(edge->openflow.max_tables, 3);
    cr_assert_eq(edge->openflow.versions, BIT(OF_10) | BIT(OF_13));
    cr_assert_eq(edge->openflow.stacks_vlans, 0);

    const struct access_config *pon = &config->backends.items[1]->access;
    cr_assert(pon->head_end == edge && pon->trunk == 1);
    cr_assert(pon->uplinks.n == 1 && pon->uplinks.items[0] == 2);
    cr_assert(pon->tails.items[0].port == 9 && pon->tails.items[0].vlan == 5);
    config_free(config);
}

Test(config, reads_every_slice_key)
{
    struct config *config = must_load(everything);
    const struct slice_config *slice = config->slices.items[0];
    cr_assert(!slice->enabled && slice->read_only && slice->ranked);
    cr_assert_eq(slice->when_away, AWAY_DROP);
    cr_assert_eq(slice->controllers.n, 2);
    cr_assert_eq(slice->versions, BIT(OF_12));
    cr_assert_eq(slice->actions, BIT(ACTION_GROUP) | BIT(ACTION_SET_FIELD) |
                                     BIT(ACTION_OUTPUT));
    cr_assert(!slice->any_queue && slice->has_forced_queue);
    cr_assert_eq(slice->queues.n, 4);
    cr_assert_arr_eq(slice->queues.items, ((uint32_t[]){0, 1, 2, 7}), 16);
    struct limits limits = {1, 2, 3, 4, 5, 6, UINT32_MAX};
    cr_assert_arr_eq(&slice->limits, &limits, sizeof limits);

    struct switch_config *const *sw = slice->switches.items;
    cr_assert(sw[0]->slice == slice && sw[0]->dpid == 0xa1 && !sw[0]->whole);
    cr_assert_eq(sw[0]->listen->port, 3);
    cr_assert_eq(sw[0]->flowspace.entries.n, 2);
    cr_assert_str_eq(sw[1]->place, "slices.s.switches[1]");
    cr_assert(sw[1]->dpid == 1 && sw[1]->whole && !sw[1]->listen);
    cr_assert(sw[1]->flowspace.entries.n == 1 &&
              !sw[1]->flowspace.entries.items[0].terms.n);
    cr_assert(sw[1]->tag.vlan == 4094 && sw[1]->tag.ports.n == 2);
    cr_assert_null(sw[2]->backend);
    config_free(config);
}

Test(config, has_defaults)
{
    struct config *config = must_load("{}");
    cr_assert_str_eq(config->state_dir, "etc/state");
    cr_assert(!config->listen.n && !config->tls && !config->slices.n);
    config_free(config);

    config = must_load(SLICE(""));
    const struct openflow_config *edge = &config->backends.items[0]->openflow;
    cr_assert(edge->max_tables == 255 && edge->stacks_vlans == -1);
    cr_assert(!edge->connect && edge->versions == OF_ALL_VERSIONS);
    const struct slice_config *slice = config->slices.items[0];
    cr_assert(slice->enabled && !slice->read_only && !slice->ranked);
    cr_assert(slice->any_queue && !slice->has_forced_queue);
    cr_assert_eq(slice->when_away, AWAY_KEEP);
    cr_assert_eq(slice->actions, STANDARD_ACTIONS);
    cr_assert_eq(slice->versions, OF_ALL_VERSIONS);
    struct limits limits = {2000000, 4000000, 65536, 4096, 0, 0, 0};
    cr_assert_arr_eq(&slice->limits, &limits, sizeof limits);
    config_free(config);
}

static char *
with_dpid(const char *dpid)
{
    return xasprintf("{'backends': {'b': {'type': 'openflow', 'dpid': %s}}}",
                     dpid);
}

Test(config, reads_all_64_bits_of_a_datapath_id)
{
    static const char *const good[] = {
        "'0xfedcba9876543210'",      "' 0XFEDCBA9876543210 '",
        "'fedcba9876543210'",        "18364758544493064720",
        "'fe:dc:ba:98:76:54:32:10'",
    };
    for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
        char *text = with_dpid(good[i]);
        struct config *config = must_load(text);
        cr_assert_eq(config->backends.items[0]->openflow.dpid,
                     0xfedcba9876543210);
        config_free(config);
        free(text);
    }

    static const char *const bad[] = {
        "'10'",
        "'0x'",
        "'0x10000000000000000'",
        "'0x0x1'",
        "'0x-1'",
        "-1",
        "'00:00:00:00:00:01'",
        "1.0",
        "''",
        "[1]",
        "'0x1,0x2'",
        "null",
        "'00:00:00:00:00:00:00:01:'",
    };
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        char *text = with_dpid(bad[i]);
        must_fail(text, "backends.b.dpid: ", "");
        free(text);
    }
}

Test(config, suggests_the_nearest_name)
{
    must_fail("{'slcies': {}}", "slcies: ", "did you mean 'slices'");
    must_fail("{'Listen': []}", "Listen: ", "did you mean 'listen'");
    must_fail("{'zzzzzzzzzzzz': 1}", "zzz", "listen, state_dir, tls");
    must_fail(BACKENDS("'b': {'tpye': 'gepon'}"), "b.tpye: ", "mean 'type'");
    must_fail(BACKENDS("'b': {'type': 'gpon'}"), "b.type: ", "mean 'gepon'");
    must_fail(OPENFLOW("'table': 1"), "b.table: ", "mean 'tables'");
    must_fail(SLICE("'limits': {'rule': 1}"), "limits.rule: ", "mean 'rules'");
    must_fail(SLICE("'actions': ['grup']"), "actions[0]: ", "mean 'group'");
    must_fail(SLICE("'when_away': 'flash'"), "when_away: ", "mean 'flush'");
    must_fail(SWITCHES("{'backend': 'egde'}"), "[0].backend: ", "mean 'edge'");
}

Test(config, checks_addresses)
{
    must_fail("{'listen': ['tcp:a']}", "listen[0]: ", "dials");
    must_fail("{'listen': ['ptcp:0']}", "listen[0]: ", "port");
    must_fail("{'listen': ['pssl:1']}", "listen[0]: ", "needs 'tls'");
    must_fail("{'listen': 6653}", "listen: ", "not a number");
    must_fail("{'listen': ['ptcp:1', 'PTCP:1:localhost']}",
              "listen[1]: ", "used by listen[0]");
    must_fail("{'listen': ['ptcp:1:0.0.0.0', 'ptcp:1']}",
              "listen[1]: ", "every address");
    must_fail("{'listen': ['ptcp:1:[::1]', 'ptcp:1:[::]']}",
              "listen[1]: ", "every address");
    config_free(must_load("{'listen': ['ptcp:1:0.0.0.0', 'ptcp:1:[::]', "
                          "'ptcp:2:127.0.0.1', 'ptcp:2:127.0.0.2']}"));
    must_fail("{'tls': {'key': 'k'}}", "tls: ", "'certificate' is missing");
    must_fail(OPENFLOW("'connect': 'ptcp:1'"), "b.connect: ", "listens");
    must_fail(OPENFLOW("'certificate_name': 'b'"), "certificate_name", "ssl:");
    must_fail(SLICE("'controllers': ['ptcp:2']"), "controllers[0]", "listens");
    must_fail(SLICE("'controllers': ['tcp:a', 'tcp:A:6653']"), "controllers[1]",
              "already used");
    must_fail(SWITCHES("{'backend': 'edge', 'listen': 'ptcp:1'}"),
              "[0].listen: ", "used by listen");
}

Test(config, checks_backends)
{
    must_fail(BACKENDS("'b': 1"), "backends.b: ", "must be an object");
    must_fail(BACKENDS("'b': {}"), "backends.b: ", "'type' is missing");
    must_fail(BACKENDS("'*': {}"), "backends.*: ", "not a name");
    must_fail(BACKENDS("'b': {'type': 'openflow'}"),
              "b: ", "'dpid' is missing");
    must_fail(BACKENDS("'b': {'type': 'openflow', 'dpid': '0x1'}"),
              "b.dpid: ", "used by backends.edge.dpid");
    must_fail(OPENFLOW("'tables': 0"), "b.tables: ", "1 to 255");
    must_fail(OPENFLOW("'versions': ['1.1']"), "versions[0]: ", "1.2 and 1.3");
    must_fail(OPENFLOW("'versions': []"), "versions: ", "must name");
    must_fail(OPENFLOW("'stacked_vlans': 1"), "stacked_vlans", "true or false");
    must_fail("{'backends': {'a': {'type': 'gepon', 'switch': 'b'},"
              " 'b': {'type': 'gepon', 'switch': 'a'}}}",
              "backends.b.switch: ", "cycle");
    must_fail("{'backends': {" PON "}}", "pon.switch: ", "unknown backend");
}

Test(config, checks_access_networks)
{
#define TAILS(LIST) BACKENDS("'p': " GEPON("'uplinks': 2, 'tails': [" LIST "]"))
    must_fail(TAILS("{'port': 3, 'vlan': 0}"), "[0].vlan: ", "1 to 4094");
    must_fail(TAILS("{'port': 3, 'vlan': 4095}"), "[0].vlan: ", "1 to 4094");
    must_fail(TAILS("{'port': 0, 'vlan': 1}"), "[0].port: ", "range");
    must_fail(TAILS("{'port': 3}"), "tails[0]: ", "'vlan' is missing");
    must_fail(TAILS("{'port': 2, 'vlan': 1}"), "[0].port: ", "p.uplinks");
    must_fail(TAILS("{'port': 3, 'vlan': 1}, {'port': 3, 'vlan': 2}"),
              "[1].port: ", "tails[0].port");
    must_fail(TAILS("{'port': 3, 'vlan': 1}, {'port': 4, 'vlan': 1}"),
              "[1].vlan: ", "tails[0].vlan");
    must_fail(BACKENDS("'p': " GEPON("'uplinks': [1]")), "uplinks", "p.trunk");
    must_fail(BACKENDS("'p': " GEPON("'uplinks': '2-4,3'")), "uplinks",
              "twice");
    must_fail(BACKENDS("'p': " GEPON("'uplinks': '2-4000000000'")), "uplinks",
              "more than");
    must_fail(BACKENDS(PON ", 'p': " GEPON("")), "p.trunk: ", "pon.trunk");
    must_fail(BACKENDS(PON ", 'p': {'type': 'gepon', 'switch': 'pon', "
                           "'trunk': 3}"),
              "p.trunk: ", "no port 3");
}

Test(config, checks_virtual_switches)
{
    must_fail(SWITCHES("{}"), "switches[0]: ", "'backend' is missing");
    must_fail(SWITCHES("{'backend': 'pon'}"), "[0]: ", "'dpid' is missing");
    must_fail(SWITCHES("{'backend': 'edge'}, {'backend': 'pon', 'dpid': 1}"),
              "[1].dpid: ", "used by slices.s.switches[0]");
    must_fail(SWITCHES("{'backend': '*', 'dpid': 1}"), "[0].dpid: ", "own id");
    must_fail(SWITCHES("{'backend': '*', 'listen': 'ptcp:2'}"),
              "[0].listen: ", "many switches");
    must_fail(SWITCHES("{'backend': '*'}, {'backend': '*'}"), "[1]: ", "used");
    must_fail(SWITCHES("{'backend': '*'}, {'backend': 'pon', 'dpid': 1}"),
              "[1]: ", "used by backend 'edge'");
    must_fail(SWITCHES("{'backend': '*', 'flowspace': []}"),
              "flowspace: ", "empty");
    must_fail(SWITCHES("{'backend': 'pon', 'dpid': 2, 'flowspace': [{}, "
                       "{'ports': '2,3-8'}]}"),
              "flowspace[1].ports: ", "no port from 3 to 8");
    must_fail(SWITCHES("{'backend': 'pon', 'dpid': 2, 'tag': {'vlan': 1, "
                       "'ports': 1}}"),
              "tag.ports: ", "no port 1");
    must_fail(SWITCHES("{'backend': '*', 'tag': {'vlan': 1}}"),
              "tag: ", "'ports' is missing");
    must_fail(SLICE("'limits': {'rules': -1}"), "limits.rules: ", "range");
    must_fail(SLICE("'rank': '1,000'"), "rank: ", "not a string");
    must_fail(SLICE("'rank': 1.5"), "rank: ", "not a whole number");
    must_fail(SLICE("'rank': 1e30"), "rank: ", "range");
}

Test(config, reads_numbers_and_keywords_as_people_type_them)
{
    struct config *config = must_load(
        SLICE("'rank': ' 12 ', 'limits': {'rules': 1e6, 'groups': 5.0}, "
              "'when_away': ' FLUSH '"));
    const struct slice_config *slice = config->slices.items[0];
    cr_assert_eq(slice->rank, 12);
    cr_assert_eq(slice->limits.rules, 1000000);
    cr_assert_eq(slice->limits.groups, 5);
    cr_assert_eq(slice->when_away, AWAY_FLUSH);
    config_free(config);
}

Test(config, loads_the_examples)
{
    char *pattern =
        xasprintf("%.*s/../../../config/examples/*.json",
                  (int)(strrchr(__FILE__, '/') - __FILE__), __FILE__);
    glob_t found;
    cr_assert_eq(glob(pattern, 0, NULL, &found), 0);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct config *config;
        struct error *error = config_load(found.gl_pathv[i], &config);
        cr_assert_null(error, "%s", error->reason);
        cr_assert_gt(config->backends.n + config->slices.n, 0);
        config_free(config);
    }
    globfree(&found);
    free(pattern);
}

Test(config, does_not_multiply_ranges_out)
{
    struct buffer text = {0};
    buffer_printf(&text, "{'backends': {");
    for (int sw = 0; sw < 18; sw++) {
        buffer_printf(&text, "'b%d': {'type': 'openflow', 'dpid': %d},", sw,
                      sw);
    }
    buffer_printf(&text, "}, 'slices': {");
    for (int slice = 0; slice < 100; slice++) {
        buffer_printf(&text, "'s%d': {'switches': [", slice);
        for (int sw = 0; sw < 18; sw++) {
            buffer_printf(&text,
                          "{'backend': 'b%d', 'flowspace': [{'ports': '1-10', "
                          "'vlan': '%d-%d'}]},",
                          sw, 40 * slice + 1, 40 * slice + 40);
        }
        buffer_printf(&text, "]},");
    }
    buffer_printf(&text, "}}");

    struct config *config = must_load(buffer_string(&text));
    const struct flowspace *last =
        &config->slices.items[99]->switches.items[17]->flowspace;
    cr_assert_eq(last->entries.n, 1);
    VECTOR_FOR_EACH (term, &last->entries.items[0].terms) {
        cr_assert_eq(term->ranges.n, 1);
    }
    config_free(config);
    buffer_free(&text);
}

Test(config, survives_damage)
{
    static const char alphabet[] = "\"\\{}[],:-/*0 9x.\n\xff";
    struct random random = {1};
    size_t n_accepted = 0;
    for (int i = 0; i < 4000; i++) {
        char *text = double_quotes(everything);
        size_t size = strlen(text);
        for (uint32_t n = 1 + random_below(&random, 2); n--;) {
            text[random_below(&random, size)] =
                alphabet[random_below(&random, sizeof alphabet)];
        }
        struct config *config;
        struct error *error = config_parse("f", text, size, &config);
        REQUIRE(error ? !config && !strncmp(error->reason, "f:", 2) : !!config,
                "round %d", i);
        n_accepted += !error;
        error_free(error);
        config_free(config);
        free(text);
    }
    cr_assert_gt(n_accepted, 0);
}
