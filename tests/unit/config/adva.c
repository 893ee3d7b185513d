#include "tests/unit/config/load.h"

#define NODE(MORE)                                                             \
    "'west': {'type': 'adva', 'snmp': {'host': 'h', 'community': 'c'}" MORE "}"
#define ADVA(MORE) "{'backends': {" NODE(", " MORE) "}}"
#define SLICE(KEYS, MORE)                                                      \
    "{'backends': {" NODE("") "}, 'slices': {'s': {" KEYS                      \
                              " 'switches': [{'backend': 'west', 'dpid': "     \
                              "1, " MORE "}]}}}"
#define WAVES(LIST) SLICE("", "'flowspace': [{'wavelengths': " LIST "}]")

static void
expect_spectrum(const char *text, const char *expected)
{
    struct config *config = must_load(text);
    const struct switch_config *sw = config->slices.items[0]->switches.items[0];
    struct buffer printed = {0};
    spectrum_print(sw->light.grants.items->spectrum, &printed);
    cr_expect_str_eq(buffer_string(&printed), expected);
    buffer_free(&printed);
    config_free(config);
}

Test(adva, reads_wavelengths_as_people_write_them)
{
    expect_spectrum(WAVES("193.1"), "193.10");
    expect_spectrum(WAVES("193"), "193.00");
    expect_spectrum(WAVES("'193.150 THz'"), "193.15");
    expect_spectrum(WAVES("[193.05, '194 - 194.2', 195]"),
                    "193.05,194.00-194.20,195.00");
    expect_spectrum(WAVES("'196.0-192.1/100, 191.3'"),
                    "191.30,192.10-196.00/100");
    expect_spectrum(SLICE("", "'flowspace': [{'ports': 1}]"), "185.00-197.75");
}

Test(adva, refuses_bad_wavelengths)
{
    const char *place = "flowspace[0].wavelengths";
    must_fail(WAVES("1550.12"), place, "not a frequency in THz");
    must_fail(WAVES("193100"), place, "not a frequency in THz");
    must_fail(WAVES("'193,1'"), place, "not a frequency in THz");
    must_fail(WAVES("'193.1-'"), place, "not a frequency in THz");
    must_fail(WAVES("193.125"), place, "not on the 50 GHz grid");
    must_fail(WAVES("'193.1001'"), place, "not on the 50 GHz grid");
    must_fail(WAVES("'193.1-193.25/100'"), place, "do not lead");
    must_fail(WAVES("'193.1-193.3/25'"), place, "neither 50 nor 100");
    must_fail(WAVES("[]"), place, "empty");
    must_fail(WAVES("[[193.1]]"), place, "must be");
    must_fail(WAVES("true"), place, "string");
}

Test(adva, names_what_is_repeated)
{
    must_fail(WAVES("[193.1, '193-194']"), "wavelengths[1]",
              "193.10 is listed twice");
    must_fail(SLICE("", "'flowspace': [{'ports': '1-4,3'}]"), "ports",
              "3 is listed twice");
    config_free(
        must_load(SLICE("", "'flowspace': [{'ports': 1}, {'ports': 1}]")));
    must_fail(ADVA("'ports': [{'port': 1001, 'aid': 'CH-1-11-N'}, "
                   "{'port': 1002, 'aid': ' ch-1-11-n '}]"),
              "ports[1].aid", "CH-1-11-N is already used");
}

Test(adva, refuses_what_only_packets_have)
{
    must_fail(SLICE("", "'flowspace': [{'vlan': 1}]"), "vlan", "unknown key");
    must_fail(SLICE("", "'tag': {'vlan': 1, 'ports': 1}"), "tag", "light");
    must_fail(SLICE("'versions': '1.3',", "'mode': 'circuit'"), "switches[0]",
              "need OpenFlow 1.0");
    must_fail(ADVA("'disabled_ports': 1"), "disabled_ports", "cannot");
    must_fail("{'backends': {" NODE("") ", 'pon': {'type': 'gepon', "
                                        "'switch': 'west', 'trunk': 1}}}",
              "pon.switch", "switches light");
}

Test(adva, checks_ports_and_peers)
{
    must_fail(ADVA("'ports': [{'port': 1}, {'port': 1}]"), "ports[1]",
              "already used");
    must_fail(ADVA("'ports': [{'port': 1, 'aid': 'CH-1-1-N'}]"), "aid", "OL-1");
    must_fail(ADVA("'ports': [{'port': 1001, 'aid': 'OM-1-1-N'}]"), "aid",
              "transponder");
    must_fail(ADVA("'ports': [{'port': 1, 'peer': {'port': 1}}]"), "peer",
              "either");
    must_fail(
        ADVA("'ports': [{'port': 1, 'peer': {'backend': 'x', 'port': 1}}]"),
        "peer.backend", "no backend");
}
