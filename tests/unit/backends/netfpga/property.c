/* The driver and the card against software alone. */
#include "backends/netfpga/netfpga.h"
#include "backends/netfpga/row.h"
#include "core/flow/packet.h"
#include "core/flow/text.h"
#include "tests/chips/versus.h"
#include "tests/unit/support/generate.h"
#include "tests/unit/support/require.h"

static void
set_up(void)
{
    jig_set_up(card_new(), "nf2c");
}

TestSuite(netfpga_property, .init = set_up, .fini = jig_tear_down);

Test(netfpga_property, any_rules)
{
    jig_open(&netfpga_driver, "");
    jig_versus_software((struct versus){0});
}

static void
match_a_whole_header(struct random *random, struct match *match)
{
    static const uint16_t types[] = {ETH_TYPE_IPV6, ETH_TYPE_MPLS, 0x88b5};
    match_set(match, FIELD_ETH_DST, 1 + random_below(random, 3));
    match_set(match, FIELD_ETH_SRC, 1 + random_below(random, 3));
    match_set(match, FIELD_ETH_TYPE, types[random_below(random, 3)]);
    match_set(match, FIELD_VLAN_VID, 0);
}

Test(netfpga_property, both_tables)
{
    jig_open(&netfpga_driver, "");
    jig_versus_software((struct versus){.favorite = match_a_whole_header});
    uint32_t n_exact_hits;
    jig_lock();
    jig.chip->read(jig.chip, 0x200000c, &n_exact_hits);
    jig_unlock();
    cr_expect_gt(n_exact_hits, 20, "%u", n_exact_hits);
}

static void
add_rewrite(struct random *random, struct packet *packet,
            action_vector *actions)
{
    struct flow flow;
    packet_get_flow(packet, &flow);
    enum field_id id = random_below(random, FIELD_UDP_DST + 1);
    struct action action;
    if (random_one_in(random, 6)) {
        action = flow_get(&flow, FIELD_VLAN_VID)
                     ? (struct action){.type = ACTION_POP_VLAN}
                     : action_push_vlan(ETH_TYPE_VLAN);
    } else if (NF_SET_FIELDS & BIT(id) && flow_has_field(&flow, id) &&
               (id != FIELD_VLAN_VID || flow_get(&flow, id))) {
        uint64_t value = random_next(random) & low_bits(fields[id].n_bits);
        action = action_set_field(
            id, value | (id == FIELD_VLAN_VID ? VLAN_PRESENT : 0));
    } else {
        return;
    }
    packet_rewrite(packet, &action);
    VECTOR_PUSH(actions, action);
}

/* Writes a rule for just this frame's flow, and rewrites 'packet' by it. */
static char *
rule_for(struct random *random, struct packet *packet)
{
    struct flow flow;
    struct rule_spec spec = {0};
    packet_get_flow(packet, &flow);
    FIELDS_FOR_EACH (id, NF_MATCH_FIELDS) {
        if (flow_has_field(&flow, id)) {
            match_set(&spec.match, id, flow_get(&flow, id));
        }
    }
    action_vector actions = {0};
    for (unsigned n = random_below(random, 10); n; n--) {
        add_rewrite(random, packet, &actions);
    }
    VECTOR_PUSH(&actions, action_output(2));
    spec.instructions.apply = actions_of(&actions);

    struct buffer text = {0};
    rule_print(&spec, &text);
    VECTOR_FREE(&actions);
    return buffer_steal_string(&text);
}

/* Rules seldom fix a whole header by chance, so these are made to. */
Test(netfpga_property, whole_headers_and_rewrites)
{
    struct random random = {1};
    struct generator generator = {.random = &random, .max_tags = 1};
    unsigned n_placed[2] = {0};
    jig_open(&netfpga_driver,
             "assume_no_fragments=true assume_udp_checksums=true");
    for (uint64_t id = 1; id <= 1000; id++) {
        struct packet packet;
        generate_frame(&generator, &jig.frame);
        packet_init(&packet, jig.frame.data, jig.frame.size, 1);
        char *rule = rule_for(&random, &packet);

        size_t table = id % 2;
        uint32_t slots;
        if (jig_check(table, rule, &slots) == HV_OK) {
            jig_insert(table, id, "%s", rule);
            REQUIRE(!strcmp(jig_resend(1), "2") &&
                        jig.outcome.copies[0].size == packet.frame.size &&
                        !memcmp(jig.outcome.copies[0].frame, packet.frame.data,
                                packet.frame.size),
                    "%s", rule);
            REQUIRE(jig_remove(table, id).bytes == jig.frame.size, "%s", rule);
            n_placed[table]++;
        }
        free(rule);
        packet_free(&packet);
    }
    cr_expect(n_placed[0] > 300 && n_placed[1] > 300, "%u and %u", n_placed[0],
              n_placed[1]);
}
