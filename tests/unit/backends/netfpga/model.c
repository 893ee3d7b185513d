/* The card's model by itself, against what a simulation of its Verilog gave. */
#include "tests/chips/jig.h"
#include "tools/simulators/chips/card_frames.h"

#define FLOW_A                                                                 \
    "udp,dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02,ip_dscp=4,"         \
    "nw_src=192.0.2.1,nw_dst=198.51.100.2,udp_src=1000"

static const uint32_t key_a[] = {0x03e807d0, 0x33640211, 0x000201c6,
                                 0x020800c0, 0x00000000, 0x00000102,
                                 0x00020000, 0x00ffff10};
static const uint32_t key_b[] = {0x03e807d1, 0x33640211, 0x000201c6,
                                 0x020800c0, 0x00000000, 0x00000102,
                                 0x00020000, 0x00606410};
static const uint32_t rewrite[CARD_ACTION_WORDS] = {
    0x05a20004, 0x00000007, 0x00000000, 0x0d0e0f00,
    0x000a0b0c, 0x09000000, 0xb8cb0071, 0x00500000};

static void
set_up(void)
{
    jig_set_up(card_new(), "nf2c");
}

TestSuite(card, .init = set_up, .fini = jig_tear_down);

static void
put(uint32_t address, uint32_t value)
{
    cr_assert(jig.chip->write(jig.chip, address, value));
}

static uint32_t
get(uint32_t address)
{
    uint32_t value;
    cr_assert(jig.chip->read(jig.chip, address, &value));
    return value;
}

static uint32_t
put_exact(uint32_t index, const uint32_t *key, uint32_t outputs)
{
    uint32_t row = 0x1000000 + 128 * index;
    for (unsigned i = 0; i < CARD_KEY_WORDS; i++) {
        put(row + 4 * i, key[i] | (i == 7 ? 0x80000000 : 0));
    }
    put(row + 0x28, outputs);
    return row;
}

/* The row takes every frame. */
static void
put_wildcard(uint32_t index, const uint32_t action[CARD_ACTION_WORDS])
{
    for (unsigned i = 0; i < 26; i++) {
        put(0x2001000 + 4 * i, i < CARD_ACTION_WORDS ? action[i] : UINT32_MAX);
    }
    put(0x200106c, index);
}

#define ACTION(...) ((uint32_t[CARD_ACTION_WORDS]){__VA_ARGS__})

Test(card, parses_and_hashes_the_vectors)
{
    uint32_t key[CARD_KEY_WORDS];
    write_frame(&jig.frame, FLOW_A ",udp_dst=2000");
    card_parse(jig.frame.data, jig.frame.size, 0, key);
    cr_expect_arr_eq(key, key_a, sizeof key);
    write_frame(&jig.frame, FLOW_A ",udp_dst=2001,dl_vlan=100,dl_vlan_pcp=3");
    card_parse(jig.frame.data, jig.frame.size, 0, key);
    cr_expect_arr_eq(key, key_b, sizeof key);

    cr_expect_eq(card_crc(key_a, 0x04c11db7), 0x87b355da);
    cr_expect_eq(card_crc(key_a, 0x1edc6f41), 0xc241ef8e);
    cr_expect_eq(card_crc(key_b, 0x04c11db7), 0x4777e26f);
    cr_expect_eq(card_crc(key_b, 0x1edc6f41), 0xe65a7125);
}

Test(card, finds_a_key_by_either_hash_and_nowhere_else)
{
    put_exact(0x55db, key_a, 0x10);
    EXPECT_PATH(1, FLOW_A ",udp_dst=2000", "");
    put_wildcard(5, ACTION(0x02));
    put_wildcard(6, ACTION(0x40));
    EXPECT_PATH(1, FLOW_A ",udp_dst=2000", "cpu1");
    put_exact(0x55da, key_a, 0x04);
    put_exact(0x7125, key_b, 0x11);
    EXPECT_PATH(1, FLOW_A ",udp_dst=2000", "2");
    EXPECT_PATH(1, FLOW_A ",udp_dst=2001,dl_vlan=100,dl_vlan_pcp=3", "1 3");
}

Test(card, reading_clears_an_exact_counter_but_for_bit_24)
{
    uint32_t row = put_exact(0x55da, key_a, 0x04);
    write_frame(&jig.frame, FLOW_A ",udp_dst=2000");
    jig.frame.size = 60;
    jig_resend(1);
    jig_resend(1);
    cr_expect_eq(get(row + 0x20), 2);
    cr_expect_eq(get(row + 0x24), 120);
    cr_expect_eq(get(row + 0x20), 0);
    cr_expect_eq(get(row + 0x24), 0);

    jig.chip->weight = 0x1000003;
    card_wait(jig.chip, 129);
    jig_resend(1);
    cr_expect_eq(get(row + 0x20), 0x3000003);
    cr_expect_eq(get(row + 0x20), 0x3000000);
}

Test(card, rewrites_the_vector_and_spoils_a_zero_checksum)
{
    struct buffer out = {0};
    write_hex(&jig.frame, "020000000002 020000000001 0800 "
                          "4510002e0001000040118e77c0000201c6336402 "
                          "03e8000a001a0f91");
    write_hex(&out, "0a0b0c0d0e0f 020000000001 81000007 0800 "
                    "45b8002e0001000040117bfbc0000201cb007109 "
                    "03e80050001afd76");
    buffer_put_zeros(&jig.frame, 18);
    buffer_put_zeros(&out, 18);
    put_wildcard(0, rewrite);
    cr_expect_str_eq(jig_resend(1), "2");
    cr_expect_eq(jig.outcome.copies[0].size, out.size);
    cr_expect_arr_eq(jig.outcome.copies[0].frame, out.data, out.size);
    buffer_free(&out);

    store_be(jig.frame.data + 40, 2, 0);
    jig_resend(1);
    cr_expect_neq(load_be(jig.outcome.copies[0].frame + 44, 2), 0);
}

Test(card, passes_the_hosts_frames_through_the_tables)
{
    write_frame(&jig.frame, "ip");
    cr_expect_str_eq(jig_inject(CHIP_HOST, 1, jig.frame.data, 60), "");
    put_wildcard(0, ACTION(0x10));
    cr_expect_str_eq(jig_inject(CHIP_HOST, 1, jig.frame.data, 60), "3");
}

Test(card, strips_or_tags_when_told_to_do_both)
{
    put_wildcard(0, ACTION(0x000a0004, 7));
    jig_send(1, "ip");
    cr_expect_eq(jig.outcome.copies[0].size, FRAME_SIZE + 4);
    jig_send(1, "ip,dl_vlan=3");
    cr_expect_eq(jig.outcome.copies[0].size, FRAME_SIZE);
}

Test(card, watchdog_wipes_the_tables_once_it_is_on)
{
    put_wildcard(0, ACTION(0x04));
    card_wait(jig.chip, 60);
    put(0x2000400, 1);
    card_wait(jig.chip, 8);
    EXPECT_PATH(1, "ip", "2");
    card_wait(jig.chip, 1);
    EXPECT_PATH(1, "ip", "");
}
