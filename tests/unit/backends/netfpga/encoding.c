/* The encoders against the design's vectors. This also runs on PowerPC. */
#include <criterion/criterion.h>

#include "backends/netfpga/row.h"
#include "tests/chips/written.h"

#define FLOW                                                                   \
    "in_port=1,udp,dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02,"         \
    "ip_dscp=4,nw_src=192.0.2.1,nw_dst=198.51.100.2,udp_src=1000"

static struct nf_row
encode(const char *rule, bool exact)
{
    static const struct nf_setup setup = {{1, 2, 3, 4}, true, true};
    struct written_entry written;
    struct hv_reason reason = {0};
    struct nf_plan plan;
    cr_assert_eq(
        nf_plan(&setup, write_entry(&written, 1, rule), exact, &plan, &reason),
        HV_OK, "%s", reason.text);
    cr_assert_eq(plan.n, 1);
    return plan.rows[0];
}

Test(netfpga_encoding, keys_and_their_rows)
{
    static const uint32_t a[] = {0x03e807d0, 0x33640211, 0x000201c6,
                                 0x020800c0, 0x00000000, 0x00000102,
                                 0x00020000, 0x00ffff10};
    static const uint32_t b[] = {0x03e807d1, 0x33640211, 0x000201c6,
                                 0x020800c0, 0x00000000, 0x00000102,
                                 0x00020000, 0x00606410};
    struct nf_row row =
        encode(FLOW ",udp_dst=2000,vlan_vid=0,actions=drop", true);
    cr_expect_arr_eq(row.key, a, sizeof a);
    cr_expect_eq(nf_hash(row.key, 0), 0x55da);
    cr_expect_eq(nf_hash(row.key, 1), 0x6f8e);

    row = encode(FLOW ",udp_dst=2001,dl_vlan=100,dl_vlan_pcp=3,actions=drop",
                 true);
    cr_expect_arr_eq(row.key, b, sizeof b);
    cr_expect_eq(nf_hash(row.key, 0), 0x626f);
    cr_expect_eq(nf_hash(row.key, 1), 0x7125);
}

Test(netfpga_encoding, a_mask_has_ones_for_what_is_ignored)
{
    static const uint32_t ignored[] = {0xffffffff, 0x0000ffff, 0xffffff00,
                                       0xff0000ff, 0xffffffff, 0xffffffff,
                                       0x00ffffff, 0xffffffff};
    struct nf_row row =
        encode("in_port=3,ip,nw_dst=198.51.100.0/24,actions=drop", false);
    cr_expect_arr_eq(row.ignored, ignored, sizeof ignored);
    cr_expect_eq(row.key[6], 0x04000000);
}

Test(netfpga_encoding, the_rewrite)
{
    static const uint32_t action[NF_ACTION_WORDS] = {
        0x05a20004, 0x00000007, 0x00000000, 0x0d0e0f00,
        0x000a0b0c, 0x09000000, 0xb8cb0071, 0x00500000};
    struct nf_row row = encode(
        "in_port=1,udp,dl_vlan=1,actions=set_field:4103->vlan_vid,"
        "set_field:0a:0b:0c:0d:0e:0f->eth_dst,set_field:203.0.113.9->ip_dst,"
        "set_field:46->ip_dscp,set_field:80->udp_dst,output:2",
        false);
    cr_expect_arr_eq(row.action, action, sizeof action);
}
