#include <criterion/criterion.h>

#include "core/openflow/address.h"

Test(address, has_one_usual_spelling)
{
    static const char *const cases[][3] = {
        {"tcp:10.0.0.1:6633", "tcp:10.0.0.1:6633", "10.0.0.1"},
        {"tcp:10.0.0.1", "tcp:10.0.0.1:6653", "10.0.0.1"},
        {" SSL : Ctl.Example : 1 ", "ssl:ctl.example:1", "ctl.example"},
        {"tcp:[0:0::1]:65535", "tcp:[::1]:65535", "::1"},
        {"tcp:[FE80::1%eth0]", "tcp:[fe80::1%eth0]:6653", "fe80::1%eth0"},
        {"ptcp:", "ptcp:6653:127.0.0.1", "127.0.0.1"},
        {"ptcp:6664", "ptcp:6664:127.0.0.1", "127.0.0.1"},
        {"ptcp::0.0.0.0", "ptcp:6653:0.0.0.0", "0.0.0.0"},
        {"pssl:1:[::]", "pssl:1:[::]", "::"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct address address;
        cr_assert_null(address_parse(cases[i][0], &address), "%s", cases[i][0]);
        cr_assert_str_eq(address.text, cases[i][1]);
        cr_assert_str_eq(address.host, cases[i][2]);
        cr_assert_eq(address.passive, cases[i][1][0] == 'p');
        cr_assert_eq(address.tls, strstr(cases[i][1], "ssl:") != NULL);
    }
}

Test(address, names_what_is_wrong)
{
    char long_name[400] = "tcp:";
    for (size_t i = strlen(long_name); i < sizeof long_name - 1; i++) {
        long_name[i] = i % 2 ? '.' : 'a';
    }
    const char *const cases[][2] = {
        {"", "must start with"},
        {"tcp", "must start with"},
        {"unix:/run/br0", "must start with"},
        {"10.0.0.1:6653", "must start with"},
        {"tcp:", "host is missing"},
        {"tcp:a:0", "not a port"},
        {"tcp:a:65536", "not a port"},
        {"tcp:a:99999999999999999999999", "not a port"},
        {"tcp:a:-1", "not a port"},
        {"ptcp:127.0.0.1:6653", "port comes first"},
        {"tcp:::1:6653", "brackets"},
        {"tcp:[::1", "does not end in"},
        {"tcp:[", "does not end in"},
        {"tcp:[]", "not an IPv6 address"},
        {"tcp:10.1", "not an IPv4 address"},
        {"tcp:010.0.0.1", "not an IPv4 address"},
        {"tcp:0x7f000001", "not an IPv4 address"},
        {"tcp:10.0.0.256", "not an IPv4 address"},
        {"tcp:a..b", "not a host name"},
        {"tcp:a b", "not a host name"},
        {long_name, "not a host name"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct address address;
        struct error *error = address_parse(cases[i][0], &address);
        cr_assert_not_null(error, "%s", cases[i][0]);
        cr_assert(strstr(error->reason, cases[i][1]), "%s", error->reason);
        error_free(error);
    }
}
