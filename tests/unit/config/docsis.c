#include "tests/unit/config/load.h"

#define CABLE(KEYS)                                                            \
    "{'backends': {'edge': {'type': 'openflow', 'dpid': 1}, 'cable': {"        \
    "'type': 'docsis', 'switch': 'edge', 'trunk': 1, 'uplinks': 2, " KEYS "}}"
#define CMTS(KEYS)                                                             \
    "'cmts': {'snmp': {'host': 'cmts.example', 'community': 'c'}, "            \
    "'ports': '101-199', 'vlans': '11-300', " KEYS "}"
#define CLI(KEYS) CABLE(CMTS("'cli': {" KEYS "}")) "}"
#define TELNET(KEYS) CLI("'protocol': 'telnet', " KEYS)
#define SSH(KEYS)                                                              \
    CLI("'user': 'u', 'password': 'p', 'interface': 'Gi0/1', " KEYS)
#define OUIS(KEYS) CABLE(CMTS("") ", 'ouis': {'proxy_port': 4, " KEYS "}")
#define REACHABLE "'listen': 'ptcp:6653:10.0.0.1', 'aliases': '10.0.16.0/20', "

Test(docsis, reads_a_command_line)
{
    struct config *config = must_load(
        CLI("'user': 'u', 'password': 'p', 'interface': 'TenGig 4/1/0', "
            "'host_key': 'ssh-ed25519 AAAAC3Nz a comment'"));
    const struct cli_config *cli = config->backends.items[1]->docsis->cmts->cli;
    cr_assert_str_eq(cli->host, "cmts.example");
    cr_assert_eq(cli->port, 22);
    cr_assert_str_eq(cli->interface, "TenGig4/1/0");
    cr_assert_str_eq(cli->host_key, "AAAAC3Nz");
    config_free(config);
}

Test(docsis, ssh_needs_a_host_key)
{
    must_fail(SSH(""), "cli", "host_key");
    must_fail(SSH("'host_key': 'AAAAC3Nz'"), "host_key", "a public key");
    must_fail(SSH("'host_key': 'ssh-rsa AAA*AAAA'"), "host_key",
              "a public key");
    must_fail(TELNET("'host_key': 'ssh-rsa AAAA'"), "host_key", "SSH only");
}

Test(docsis, nothing_can_add_a_command)
{
    must_fail(TELNET("'password': 'p', 'interface': 'Gi0/1 5\\nreload'"),
              "interface", "such as");
    must_fail(TELNET("'password': 'p', 'interface': 'Gi0/1 5'"), "interface",
              "such as");
    must_fail(TELNET("'password': 'p', 'interface': 'Gi?0/1'"), "interface",
              "such as");
    must_fail(TELNET("'user': 'u\\rreload'"), "user", "control character");
    must_fail(TELNET("'password': 'p\\u001areload'"), "password",
              "control character");
    must_fail(TELNET("'password': 'p', 'enable_password': 'p\\nreload'"),
              "enable_password", "");
}

Test(docsis, hidden_ports_have_one_role)
{
    must_fail(CABLE("'provisioning_port': 2") "}", "provisioning_port",
              "uplinks");
    must_fail(CABLE("'ouis': {'proxy_port': 1}") "}", "proxy_port", "trunk");
}

Test(docsis, checks_the_ouis_addresses)
{
    must_fail(OUIS("'listen': 'ptcp:6653:0.0.0.0'") "}", "listen", "OUIs dial");
    must_fail(OUIS("'listen': 'ptcp:6653:[::1]'") "}", "listen", "IPv4");
    must_fail(OUIS("'listen': 'ptcp:1:10.0.0.1', 'aliases': '10.0.0.0/20'") "}",
              "aliases", "must not hold");
    must_fail(OUIS("'listen': 'ptcp:1:10.0.0.1', 'aliases': '10.0.1.0/24'") "}",
              "aliases", "VLAN 256");
}

#define SLICE(PORT)                                                            \
    ", 'slices': {'s': {'switches': [{'backend': 'cable', 'dpid': 2, "         \
    "'flowspace': [{'ports': " #PORT "}]}]}}}"

Test(docsis, user_ports_have_numbers_of_their_own)
{
    config_free(must_load(OUIS(REACHABLE) SLICE(1011)));
    config_free(must_load(OUIS(REACHABLE) SLICE(1999)));
    must_fail(OUIS(REACHABLE) SLICE(1010), "ports", "no port 1010");
    must_fail(OUIS(REACHABLE) SLICE(2001), "ports", "no port 2001");
    must_fail(
        CABLE("'tails': [{'port': 5, 'vlan': 5}, {'port': 51, 'vlan': 6}], "
              "'ouis': {" REACHABLE "'proxy_port': 4}") "}",
        "spacing", "port 51 could also be a user port behind port 5");
}
