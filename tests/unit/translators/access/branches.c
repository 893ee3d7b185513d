/* OUIs by example. property.c compares them with a plain switch. */
#include <criterion/criterion.h>

#include "tests/unit/translators/access/cable.h"

enum {
    PLAIN = 101,
    MODEM = 200,
    OTHER_MODEM = 201,
    USER = MODEM * SPACING + 1,
    OTHER_USER = OTHER_MODEM * SPACING + 1,
    FRAME_SIZE = 64,
};

static struct network network;
static struct cable cable = {.network = &network};
static struct datapath *oui;

static void
start(void)
{
    network_init(&network);
    network.config.branching = BRANCHING_UNTAGGED;
    network_start(&network, 1);
    oui = cable_add_oui(&cable, MODEM, 20);
    cable_add_oui(&cable, OTHER_MODEM, 21);
}

static void
stop(void)
{
    cable_free(&cable);
    network_free(&network);
}

TestSuite(branches, .init = start, .fini = stop);

/* Puts a frame with the given tags, which end with 0, on a modem's line or any
 * other port. Returns the sum of the ports that it leaves by. */
static uint32_t
follow(uint32_t port, const uint16_t *tags)
{
    uint8_t frame[FRAME_SIZE] = {2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2};
    uint8_t *type = frame + (size_t)2 * ETH_ADDRESS_SIZE;
    for (; *tags; tags++, type += VLAN_TAG_SIZE) {
        store_be(type, VLAN_TAG_SIZE, (uint32_t)ETH_TYPE_VLAN << 16 | *tags);
    }
    store_be(type, 2, 0x1234);
    cable_receive(&cable, port, frame, sizeof frame);

    uint32_t sum = 0;
    sent_frames frames = cable_take_sent(&cable);
    VECTOR_FOR_EACH (sent, &frames) {
        sum += sent->port;
    }
    sent_frames_free(&frames);
    return sum;
}

#define FOLLOW(PORT, ...) follow(PORT, (const uint16_t[]){__VA_ARGS__, 0})

static int
state_of(uint32_t number)
{
    const struct port *port = datapath_find_port(network.access, number);
    return port ? port->state : -1;
}

Test(branches, an_oui_chooses_among_its_own_ports_only)
{
    network_add(&network, "in_port=2001,actions=output:2");
    network_add(&network, "in_port=2011,actions=output:3");
    network_add(&network, "priority=0,actions=FLOOD");
    for (unsigned tag = 0; tag <= VLAN_ID_MASK; tag++) {
        cr_assert_eq(FOLLOW(MODEM, tag), tag == 1 ? UPLINK : 0, "tag %d", tag);
    }
    cr_assert_eq(FOLLOW(MODEM, 1, 21), 0);
    cr_assert_eq(FOLLOW(PLAIN, 1), 0);
    cr_assert_eq(FOLLOW(UPLINK, 21, 1), 0);

    /* Nor is a branch's name within the layer of any use on the trunk. */
    for (unsigned vlan = 4090; vlan < VLAN_ID_MASK; vlan++) {
        cr_assert_eq(FOLLOW(TRUNK, vlan), 0);
    }
}

Test(branches, a_modem_is_blocked_while_it_has_user_ports)
{
    network_add(&network, "actions=FLOOD");
    uint32_t others = OTHER_UPLINK + PLAIN + OTHER_USER;
    cr_assert_eq(state_of(MODEM), PORT_BLOCKED);
    cr_assert_eq(FOLLOW(UPLINK, 0), others + USER);

    model_remove_port(oui, 1);
    cable_settle();
    cr_assert_eq(state_of(USER), -1);
    cr_assert_eq(state_of(MODEM), PORT_LIVE);
    cr_assert_eq(FOLLOW(UPLINK, 0), others + MODEM * SPACING + LOCAL_PORT);
    cr_assert_eq(FOLLOW(MODEM, 0), others + UPLINK);
}

Test(branches, a_modem_that_is_down_cuts_its_user_ports_off)
{
    network_add(&network, "in_port=2001,actions=output:2");
    network_add(&network, "in_port=2,actions=output:2001");
    for (int down = 1; down >= 0; down--) {
        struct port_mod mod = {MODEM, down ? PORT_DOWN : 0, PORT_DOWN, 0};
        cr_assert_null(datapath_configure_port(network.access,
                                               &network.transaction, &mod));
        cr_assert_eq(state_of(USER), down ? PORT_LINK_DOWN : PORT_LIVE);
        cr_assert_eq(FOLLOW(USER, 0), down ? 0 : UPLINK);
        cr_assert_eq(FOLLOW(UPLINK, 0), down ? 0 : USER);
    }
}

Test(branches, user_ports_go_with_their_modem)
{
    model_add_port(oui, 2);
    cable_settle();
    network_add(&network, "actions=FLOOD");
    network_remove_tail(&network, MODEM);
    cr_assert_eq(network.listener.n_port_changes[PORT_REMOVED], 3);
    cr_assert_eq(FOLLOW(UPLINK, 0), OTHER_UPLINK + PLAIN + OTHER_USER);
}

Test(branches, a_port_is_on_both_switches_or_on_neither)
{
    network_add(&network, "in_port=2,actions=output:2001");
    struct datapath *sides[] = {oui, network.lower};
    const size_t n_needed[] = {2, 4};
    for (size_t side = 0; side < ARRAY_SIZE(sides); side++) {
        for (size_t n = 0; n < n_needed[side]; n++) {
            size_t n_rules = model_count_rules(network.lower);
            size_t n_groups = model_count_groups(network.lower);
            size_t n_on_oui = model_count_rules(oui);
            model_refuse_after(sides[side], n);
            model_add_port(oui, 2);
            cable_settle();
            cr_assert_eq(state_of(USER + 1), -1);
            cr_assert_eq(model_count_rules(network.lower), n_rules);
            cr_assert_eq(model_count_groups(network.lower), n_groups);
            cr_assert_eq(model_count_rules(oui), n_on_oui);
            cr_assert_eq(FOLLOW(UPLINK, 0), USER);
            model_remove_port(oui, 2);
            cable_settle();
        }
    }
    model_add_port(oui, 2);
    cable_settle();
    cr_assert_eq(state_of(USER + 1), PORT_LIVE);
}

Test(branches, bytes_are_counted_without_the_tags)
{
    network_add(&network, "actions=output:2001");
    FOLLOW(UPLINK, 0);
    FOLLOW(PLAIN, 0);
    FOLLOW(OTHER_USER, 0);
    FOLLOW(USER, 0);
    struct port_counters counters;
    datapath_get_port_counters(network.access, USER, &counters);
    cr_assert_eq(counters.values[TX_PACKETS], 3);
    cr_assert_eq(counters.values[TX_BYTES], 3 * (uint64_t)FRAME_SIZE);
    cr_assert_eq(counters.values[RX_PACKETS], 1);
    cr_assert_eq(counters.values[RX_BYTES], FRAME_SIZE);
}

Test(branches, entries_grow_linearly)
{
    enum {
        N_MODEMS = 500,
        N_EACH = 4,
        N_PORTS = N_MODEMS * (1 + N_EACH),
    };
    for (uint32_t i = 0; i < N_MODEMS; i++) {
        network_add_tail(&network, 10000 + i, 100 + i);
        struct tail_spec specs[N_EACH];
        for (unsigned j = 0; j < N_EACH; j++) {
            specs[j] = (struct tail_spec){.port = (10000 + i) * SPACING + j + 1,
                                          .vlan = j + 1};
        }
        cr_assert_null(
            access_set_branches(network.access, 100 + i, specs, N_EACH));
    }
    size_t n_rules = model_count_rules(network.lower);
    size_t n_groups = model_count_groups(network.lower);
    network_add(&network, "actions=FLOOD");
    cr_assert_lt(model_count_rules(network.lower) - n_rules, N_PORTS);
    cr_assert_lt(model_count_groups(network.lower) - n_groups, N_PORTS / 8);
}
