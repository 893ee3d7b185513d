/* Flowspaces as sets. */
#include "slicing/space.h"
#include "tests/unit/slicing/bench.h"
#include "tests/unit/support/random.h"

/* The reason why the two overlap, or "". */
static const char *
check(const char *red, const char *blue)
{
    static struct buffer reason;
    struct bench bench;
    char *text = xasprintf(SLICE("red", 1, "'flowspace': [%s]")
                               SLICE("blue", 2, "'flowspace': [%s]"),
                           red, blue);
    bench_read(&bench, text);
    struct error *error = shares_check(bench.shares.items, bench.shares.n);
    reason.size = 0;
    buffer_printf(&reason, "%s", error ? error->reason : "");
    error_free(error);
    bench_stop(&bench);
    free(text);
    return buffer_string(&reason);
}

Test(overlap, is_refused_with_both_names_and_a_packet)
{
    static const char *const cases[][3] = {
        {"{'ports': '1-3', 'vlan': '100-199'}",
         "{'ports': '3-5', 'vlan': '199-300'}",
         "a packet with in_port=3,dl_vlan=199;"},
        {"{'tcp_dst': '80'}", "{'ipv4_src': '10.1.0.0/16'}",
         "a packet with tcp,nw_src=10.1.0.0,tp_dst=80;"},
        {"{'ipv4_dst': '10.0.0.0/8'}", "{'eth_type': '0x0806'}",
         "a packet with arp,arp_tpa=10.0.0.0;"},
        {"{'eth_src': '00:00:00:00:00:01/00:00:00:00:00:01'}",
         "{'eth_src': '02:00:00:00:00:00/ff:00:00:00:00:00'}",
         "a packet with dl_src=02:00:00:00:00:01;"},
        {"{}", "{}", "every packet;"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const char *reason = check(cases[i][0], cases[i][1]);
        cr_assert(strstr(reason, "blue overlaps red") &&
                      strstr(reason, cases[i][2]),
                  "%s", reason);
    }
}

Test(overlap, is_not_seen_where_headers_exclude_each_other)
{
    static const char *const cases[][2] = {
        {"{'tcp_dst': '80'}", "{'udp_dst': '80'}"},
        {"{'vlan': 'none'}", "{'vlan_pcp': '0'}"},
        {"{'ipv4_dst': '0.0.0.0/0'}", "{'ipv6_dst': '::/0'}"},
        {"{'ipv4_dst': '10.0.0.0/8', 'tcp_dst': '80'}",
         "{'ipv4_dst': '10.0.0.0/8', 'tcp_dst': '81-65535'}"},
        {"{'ipv4_dst': '10.0.0.0/8', 'eth_type': '0x0800'}",
         "{'eth_type': '0x0806'}"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        cr_assert_str_eq(check(cases[i][0], cases[i][1]), "", "%s",
                         cases[i][0]);
    }
}

Test(overlap, is_found_among_ten_thousand_prefixes)
{
    struct buffer lists[2] = {{0}};
    for (int i = 0; i < 10000; i++) {
        buffer_printf(&lists[i % 2], "{'ipv4_dst': '10.%d.%d.0/24'},", i / 256,
                      i % 256);
    }
    cr_assert_str_eq(check(buffer_string(&lists[0]), buffer_string(&lists[1])),
                     "");
    buffer_printf(&lists[1], "{'ipv4_dst': '10.20.30.40'}");
    cr_assert_not_null(
        strstr(check(buffer_string(&lists[0]), buffer_string(&lists[1])),
               "nw_dst=10.20.30.40"));
    buffer_free(&lists[0]);
    buffer_free(&lists[1]);
}

/* A set of values below 64, and the same as bits. */
static struct values
random_values(struct random *random, bool masks, uint64_t *bits)
{
    pattern_vector patterns = {0};
    *bits = 0;
    for (int n = 1 + random_below(random, 4); n; n--) {
        unsigned a = random_below(random, 64);
        unsigned b = random_below(random, 64);
        bool masked = masks && random_one_in(random, 2);
        if (masked) {
            VECTOR_PUSH(&patterns, (struct pattern){a & ~b, b});
        } else {
            b = MIN(a + b / 4, 63);
            patterns_add_range(&patterns, a, b);
        }
        for (unsigned v = 0; v < 64; v++) {
            *bits |= (masked ? !((v ^ a) & ~b) : a <= v && v <= b) ? BIT(v) : 0;
        }
    }
    return values_from_patterns(&patterns);
}

Test(overlap, sets_of_values_agree_with_sets_of_bits)
{
    struct random random = {1};
    for (int round = 0; round < 5000; round++) {
        bool masks = round % 2;
        uint64_t x;
        uint64_t y;
        struct values a = random_values(&random, masks, &x);
        struct values b = random_values(&random, masks, &y);
        struct values both = values_intersect(&a, &b);
        struct values rest = values_complement(&a, 63);
        wide example = 0;
        REQUIRE(values_overlap(&a, &b, &example) == !!(x & y), "round %d",
                round);
        REQUIRE(!(x & y) || x & y & BIT(example), "round %d", round);
        REQUIRE(values_cover(&a, &b) ? !(y & ~x) : masks || y & ~x, "round %d",
                round);
        for (unsigned v = 0; v < 64; v++) {
            REQUIRE(values_have(&both, v) == !!(x & y & BIT(v)), "round %d",
                    round);
            REQUIRE(masks || values_have(&rest, v) == !(x & BIT(v)), "round %d",
                    round);
        }
        values_free(&a);
        values_free(&b);
        values_free(&both);
        values_free(&rest);
    }
}
