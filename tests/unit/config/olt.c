#include <stdio.h>
#include <unistd.h>

#include "tests/unit/config/load.h"

#define PON(MORE, REST)                                                        \
    "{'listen': 'ptcp:1', 'backends': {'edge': {'type': 'openflow', 'dpid': "  \
    "1},"                                                                      \
    " 'pon': {'type': 'gepon', 'switch': 'edge', 'trunk': 1, " MORE "}}" REST  \
    "}"
#define POOLS "'ports': '101-110', 'vlans': '11-20'"
#define V2C "'snmp': {'host': 'olt', 'community': 'hushhush'}"
#define OLT(MORE) PON("'olt': {" MORE "}", "")
#define SNMP(MORE) OLT(POOLS ", 'snmp': {'host': 'olt', " MORE "}")
#define SLICE_ON(PORTS)                                                        \
    PON("'olt': {" POOLS ", " V2C "}",                                         \
        ", 'slices': {'s': {'switches': [{'backend': 'pon', 'dpid': 2,"        \
        " 'flowspace': [{'ports': " PORTS "}]}]}}")

Test(olt, has_defaults)
{
    struct config *config = must_load(SNMP("'community': 'c', 'traps': {}"));
    const struct backend_config *pon = config->backends.items[1];
    const struct snmp_config *snmp = &pon->olt->snmp;
    cr_assert_eq(pon->olt->driver, OLT_AUTOMATIC);
    cr_assert(snmp->port == 161 && snmp->timeout == 2000 && snmp->retries == 2);
    cr_assert_str_eq(snmp->trap_host, "127.0.0.1");
    cr_assert_eq(snmp->trap_port, 162);

    const struct discovery_config *discovery = pon->access.discovery;
    cr_assert(discovery->ports.n == 10 && discovery->vlans.items[9] == 20);
    cr_assert(!discovery->restricted && discovery->forget_time < 0);
    cr_assert_eq(discovery->poll_interval, 30000);
    config_free(config);
}

Test(olt, reads_every_key)
{
    struct config *config = must_load(
        PON("'tails': [{'port': 101, 'vlan': 11, 'mac': '02:00:00:00:00:0A'}],"
            "'olt': {'driver': 'BDCOM', 'onu_names': 'E*', " POOLS ","
            " 'allow': ['24:FD:0d', '02:00:00:00:00:01-02:00:00:00:00:09'],"
            " 'poll_seconds': 0.25, 'keep_seconds': 0, 'forget_seconds': 60,"
            " 'snmp': {'host': '[::1]', 'port': 1161, 'timeout_seconds': 1,"
            "  'retries': 0, 'user': 'u', 'auth': 'SHA256', 'privacy': 'des',"
            "  'auth_password': '12345678', 'privacy_password': 'abcdefgh',"
            "  'traps': {'host': '::', 'port': 1162}}}",
            ""));
    const struct backend_config *pon = config->backends.items[1];
    const struct snmp_config *snmp = &pon->olt->snmp;
    cr_assert_eq(pon->access.tails.items[0].address[5], 10);
    cr_assert_eq(pon->olt->driver, OLT_BDCOM);
    cr_assert_str_eq(snmp->host, "::1");
    cr_assert(snmp->auth == SNMP_AUTH_SHA256 &&
              snmp->privacy == SNMP_PRIVACY_DES);
    cr_assert_str_eq(snmp->privacy_password, "abcdefgh");

    const struct discovery_config *discovery = pon->access.discovery;
    const struct address_range *allowed = discovery->allowed.items;
    cr_assert(allowed[0].low == 0x24fd0d000000 &&
              allowed[0].high == allowed[0].low);
    cr_assert_eq(allowed[0].mask, 0xffffff000000);
    cr_assert_eq(allowed[1].high - allowed[1].low, 8);
    cr_assert(discovery->poll_interval == 250 && !discovery->keep_time);
    cr_assert_eq(discovery->forget_time, 60000);
    config_free(config);
}

Test(olt, lets_slices_name_ports_of_the_pool)
{
    config_free(must_load(SLICE_ON("110")));
    must_fail(SLICE_ON("111"), "flowspace", "no port 111");
}

Test(olt, refuses_mistakes)
{
    must_fail(OLT(POOLS), "pon.olt", "\"snmp\" is missing");
    must_fail(OLT(V2C ", 'ports': 1"), "pon.olt", "\"vlans\" is missing");
    must_fail(OLT(V2C ", 'ports': 1, 'vlans': '9-4095'"), "vlans", "1 to 4094");
    must_fail(OLT(V2C ", 'ports': [], 'vlans': 1"), "ports", "empty");
    must_fail(OLT(V2C ", 'ports': 'local', 'vlans': 1"), "ports", "local");
    must_fail(OLT(V2C ", " POOLS ", 'driver': 'bdcon'"), "driver", "\"bdcom\"");
    must_fail(OLT(V2C ", " POOLS ", 'allow': '24:zz'"), "allow", "24:zz");
    must_fail(OLT(V2C ", " POOLS ", 'poll_seconds': 0"), "poll_seconds",
              "0.05");
    must_fail(OLT(V2C ", " POOLS ", 'forget_seconds': 5"), "forget", "86400");
    must_fail(OLT(POOLS ", 'snmp': {'host': 'a:161'}"), "host",
              "without a port");
    must_fail(SNMP("'port': 1"), "snmp", "either");
    must_fail(SNMP("'user': 'u', 'community': 'c'"), "snmp", "either");
    must_fail(SNMP("'user': 'u', 'auth': 'md5'"), "auth", "\"auth_password\"");
    must_fail(SNMP("'community': 'c', 'traps': {'host': 'me'}"), "host", "IP");
    must_fail(PON("'tails': [{'port': 5, 'vlan': 5, 'mac': '2:0:0:0:0:1'},"
                  " {'port': 6, 'vlan': 6, 'mac': '02:00:00:00:00:01'}]",
                  ""),
              "tails[1].mac", "already used");
}

Test(olt, never_quotes_a_secret)
{
    static const char *const texts[] = {
        SNMP("'community' 'hush'"),
        SNMP("'community': hush"),
        SNMP("'community': 'hush\\q'"),
        SNMP("'community': 'hush\\n'"),
        SNMP("'community': ['hush']"),
        SNMP("'community': {'hush': 1}"),
        SNMP("'user': 'u', 'auth_password': 'hush'"),
        SNMP("'user': 'u', 'auth': 'hush', 'auth_password': 'hushhush'"),
    };
    for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
        char *text = double_quotes(texts[i]);
        struct config *config;
        struct error *error = config_parse("f", text, strlen(text), &config);
        cr_assert(error, "%s", text);
        cr_assert(!strstr(error->reason, "hush"), "%s", error->reason);
        error_free(error);
        free(text);
    }
}

Test(olt, reads_a_secret_from_a_file)
{
    char path[] = P_tmpdir "/halvisor-secret-XXXXXX";
    int fd = mkstemp(path);
    char *text = xasprintf(SNMP("'community': {'file': '%s'}"), path);
    must_fail(text, path, "1 to 255 bytes");

    dprintf(fd, "\xef\xbb\xbftwo words\r\n");
    struct config *config = must_load(text);
    cr_assert_str_eq(config->backends.items[1]->olt->snmp.community,
                     "two words");
    config_free(config);

    dprintf(fd, "more\n");
    must_fail(text, "community", "one line");
    close(fd);
    unlink(path);
    must_fail(text, path, "No such file");
    free(text);
}
