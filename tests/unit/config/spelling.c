/* Letter case, spacing and repeats, in each kind of address and list. */
#include <criterion/criterion.h>
#include <criterion/redirect.h>
#include <stdio.h>
#include <unistd.h>

#include "config/http.h"
#include "tests/unit/config/load.h"

#define NO_BREAK "\xc2\xa0"
#define EDGE "'edge': {'type': 'openflow', 'dpid': 1}"
#define PON(KEYS)                                                              \
    "{'backends': {" EDGE ", 'pon': {'type': 'gepon', 'switch': 'edge', "      \
    "'trunk': 1, " KEYS "}}}"
#define OLT(SNMP, KEYS)                                                        \
    PON("'olt': {'ports': 9, 'vlans': 9, 'snmp': {" SNMP "}" KEYS "}")
#define LOGIN "'host': 'olt', 'community': 'c'"
#define CABLE(KEYS)                                                            \
    "{'backends': {" EDGE ", 'cable': {'type': 'docsis', 'switch': 'edge', "   \
    "'trunk': 1, " KEYS "}}}"
#define OUIS(ALIASES)                                                          \
    CABLE("'ouis': {'proxy_port': 4, 'listen': 'ptcp:1:10.0.0.1', "            \
          "'aliases': '" ALIASES "'}")
#define SHARE(ENTRY)                                                           \
    "{'slices': {'s': {'switches': [{'backend': '*', 'flowspace': [{" ENTRY    \
    "}]}]}}}"

Test(spelling, reads_addresses_in_any_case_and_spacing)
{
    struct config *config = must_load(
        "{'$schema': 'halvisor.schema.json', "
        "'listen': '" NO_BREAK "PTCP : 1 :\\tLocalHost\\n', "
        "'http': {'listen': ' PTCP: 2: [ ::1 ] '}, "
        "'cluster': {'etcd': [' HTTP://Etcd1 : 2379/ ', 'https://[0::1]:2'], "
        "'without_lease': ' Carry_On" NO_BREAK "'}}");
    cr_assert_str_eq(config->listen.items[0].text, "ptcp:1:localhost");
    cr_assert_str_eq(config->http->listen->text, "ptcp:2:[::1]");
    cr_assert_str_eq(config->cluster->endpoints.items[0], "http://etcd1:2379");
    cr_assert_str_eq(config->cluster->endpoints.items[1], "https://[::1]:2");
    cr_assert(config->cluster->carries_on);
    config_free(config);
}

Test(spelling, names_what_is_wrong_with_addresses)
{
    must_fail("{'listen': 'ptcp:1, ptcp:2'}", "listen", "a string of its own");
    must_fail("{'listen': ' '}", "listen", "must not be empty");
    must_fail("{'$schema': 1}", "$schema", "must be a string");
    must_fail("{'cluster': {'etcd': ['http://a:1', 'HTTP://A:1/']}}",
              "cluster.etcd[1]", "already used by cluster.etcd[0]");
    must_fail("{'cluster': {'etcd': 'http://a'}}", "etcd", "port is missing");
    must_fail("{'cluster': {'etcd': 'http://a:'}}", "etcd", "port is missing");
    must_fail("{'cluster': {'etcd': 'http://[::1]'}}", "etcd", "is missing");
    must_fail("{'cluster': {'etcd': 'http://a:1,http://b:1'}}", "etcd",
              "one to a string");
}

Test(spelling, reads_lists_and_numbers_as_other_programs_write_them)
{
    struct config *config = must_load(
        PON("'uplinks': [2.0, '3," NO_BREAK "4 - 5'], 'disabled_ports': ' 4 ', "
            "'olt': {'ports': 1e2, 'vlans': 9, 'poll_seconds': ' 0.250 ', "
            "'snmp': {'host': ' [::1] ', 'community': 'c', "
            "'timeout_seconds': '1.5'}}"));
    const struct backend_config *pon = config->backends.items[1];
    cr_assert_eq(pon->access.uplinks.n, 4);
    cr_assert_arr_eq(pon->access.uplinks.items, ((uint32_t[]){2, 3, 4, 5}), 16);
    cr_assert_eq(pon->disabled_ports.items[0], 4);
    cr_assert_eq(pon->access.discovery->ports.items[0], 100);
    cr_assert_eq(pon->access.discovery->poll_interval, 250);
    cr_assert_eq(pon->olt->snmp.timeout, 1500);
    cr_assert_str_eq(pon->olt->snmp.host, "::1");
    config_free(config);

    must_fail(PON("'uplinks': [2.5]"), "uplinks[0]", "whole number");
    must_fail(PON("'uplinks': '2" NO_BREAK "3'"), "uplinks", "not a number");
    must_fail(PON("'uplinks': 2, 'disabled_ports': [2, '2']"), "disabled_ports",
              "2 is listed twice");
    must_fail(OLT(LOGIN, ", 'keep_seconds': '1.000'"), "keep_seconds",
              "number");
    must_fail(OLT(LOGIN, ", 'keep_seconds': '1,5'"), "keep_seconds", "number");
    must_fail("{'slices': {'s': {'rank': '1.000'}}}", "rank", "whole number");
}

Test(spelling, reads_ethernet_addresses_as_devices_print_them)
{
    struct config *config =
        must_load(OLT(LOGIN, ", 'allow': '02-00-5E-00-53-0A, 0200.5e00.530b'"));
    const struct address_range *allowed =
        config->backends.items[1]->access.discovery->allowed.items;
    for (size_t i = 0; i < 2; i++) {
        cr_assert_eq(allowed[i].low, 0x02005e00530a + i);
        cr_assert_eq(allowed[i].high, allowed[i].low);
        cr_assert_eq(allowed[i].mask, 0xffffffffffff);
    }
    config_free(config);
    must_fail(SHARE("'eth_src': '0200.5e00.5301, 02:00:5E:00:53:01'"),
              "eth_src", "listed twice");
    must_fail(PON("'tails': [{'port': 2, 'vlan': 2, 'mac': '0200.5e00.5301'}, "
                  "{'port': 3, 'vlan': 3, 'mac': ' 02:00:5E:00:53:01 '}]"),
              "tails[1].mac", "02:00:5e:00:53:01 is already used");
    must_fail(SHARE("'eth_src': '0200.5e00.530'"), "eth_src", "not an");
}

Test(spelling, reads_a_cable_plant_with_stray_blanks)
{
    struct config *config = must_load(
        CABLE("'cmts': {'ports': 9, 'vlans': 9, 'snmp': {" LOGIN "}, "
              "'cli': {'user': 'u', 'password': 'p', "
              "'host_key': ' ssh-rsa\\tAAAA ', 'interface': ' Gi 0 / 1 '}}"));
    const struct cli_config *cli = config->backends.items[1]->docsis->cmts->cli;
    cr_assert_str_eq(cli->interface, "Gi0/1");
    cr_assert_str_eq(cli->host_key, "AAAA");
    config_free(config);

    config = must_load(OUIS(" 10.1.0.0 / 20 "));
    cr_assert_eq(config->backends.items[1]->docsis->ouis->aliases, 0x0a010000);
    config_free(config);
}

Test(spelling, reads_a_secret_that_powershell_saved)
{
    static const char saved[] = "\xff\xfe"
                                "p\0\xe4\0\r\0\n";
    char path[] = "/tmp/halvisor-secret-XXXXXX";
    int fd = mkstemp(path);
    cr_assert_eq(write(fd, saved, sizeof saved), sizeof saved);
    close(fd);
    char *text =
        xasprintf(OLT("'host': 'h', 'community': {'file': '%s'}", ""), path);
    struct config *config = must_load(text);
    unlink(path);
    cr_assert_str_eq(config->backends.items[1]->olt->snmp.community, "pä");
    config_free(config);
    free(text);
}

static void
must_warn(const char *text, const char *warning)
{
    config_free(must_load(text));
    fflush(stderr);
    char line[500] = "";
    cr_assert_not_null(fgets(line, sizeof line, cr_get_redirected_stderr()));
    cr_assert_not_null(strstr(line, warning), "%s", line);
}

Test(spelling, warns_of_slips_that_it_accepts, .init = cr_redirect_stderr)
{
    config_free(must_load(SHARE("'vlan': 'none,0-9,10', 'ports': '1-4,5'")));
    must_warn(SHARE("'vlan': '1-9,20,5'"), "vlan: 5 is in two of its items");
    must_warn(SHARE("'ports': '1-4,4-6'"), "ports: 4 is in two of its items");
    must_warn(OLT(LOGIN, ", 'allow': '02:00:5e, 04:00, 02:00:5E'"),
              "allow: 02:00:5e:00:00:00 is listed twice");
    must_warn(OUIS("10.1.1.0/20"), "aliases: 10.1.1.0 has bits outside");
}
