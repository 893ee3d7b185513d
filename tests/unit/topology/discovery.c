#include "topology/discovery.h"

#include <criterion/criterion.h>

#include "core/base/timer.h"
#include "tests/unit/support/model.h"

static struct links *links;
static struct datapath *devices[2];
static struct datapath *layers[2];

static void
set_up(void)
{
    links = links_new();
    for (size_t i = 0; i < 2; i++) {
        struct transaction *transaction = transaction_open_detached("test");
        devices[i] =
            model_new(&(struct model_options){.n_ports = 3, .n_tables = 2});
        cr_assert_null(
            discovery_new(links, devices[i], transaction, &layers[i]));
        transaction_commit_detached(transaction);
    }
}

static void
tear_down(void)
{
    for (size_t i = 0; i < 2; i++) {
        struct transaction *transaction = transaction_open_detached("test");
        datapath_destroy(layers[i], transaction);
        transaction_commit_detached(transaction);
        model_free(devices[i]);
    }
    links_free(links);
}

TestSuite(discovery, .init = set_up, .fini = tear_down);

/* The probes of the first device's next round, by port. */
static sent_frames
next_round(void)
{
    time_warp(PROBE_INTERVAL);
    sent_frames sent = model_take_sent(devices[0]);
    cr_assert_eq(sent.n, 3);
    return sent;
}

static void
carry(const struct sent_frame *probe, uint32_t port)
{
    model_receive(devices[1], port, probe->data, probe->size);
}

/* The only link as 10 * from + to, or 0 if there is none. */
static unsigned
the_link(void)
{
    link_vector list = {0};
    links_list(links, &list);
    cr_assert_leq(list.n, 1);
    unsigned code =
        list.n ? 10 * list.items->from_port + list.items->to_port : 0;
    VECTOR_FREE(&list);
    return code;
}

static void
cable(uint32_t from, uint32_t to)
{
    sent_frames probes = next_round();
    if (to) {
        carry(&probes.items[from - 1], to);
    }
    sent_frames_free(&probes);
}

Test(discovery, follows_a_cable_that_is_moved)
{
    cable(1, 2);
    cr_assert_eq(the_link(), 12);
    cable(1, 3);
    cr_assert_eq(the_link(), 13);
    cable(2, 3);
    cr_assert_eq(the_link(), 23);
}

Test(discovery, a_link_outlives_a_few_lost_probes)
{
    cable(1, 2);
    for (int i = 0; i < PROBES_MISSED_BY_LOST_LINK; i++) {
        cable(1, 0);
        cr_assert_eq(the_link(), 12);
    }
    cable(1, 0);
    cr_assert_eq(the_link(), 0);
}

Test(discovery, a_port_that_goes_down_loses_its_link_at_once)
{
    cable(1, 2);
    struct port port = *datapath_find_port(devices[1], 2);
    port.state |= PORT_LINK_DOWN;
    datapath_update_port(devices[1], &port);
    cr_assert_eq(the_link(), 0);
}

Test(discovery, a_probe_cannot_be_replayed_forged_or_kept)
{
    sent_frames probes = next_round();
    carry(&probes.items[0], 2);
    carry(&probes.items[0], 3);
    cr_assert_eq(the_link(), 12);

    probes.items[1].data[ETH_HEADER_SIZE + 5] ^= 1;
    carry(&probes.items[1], 3);
    cable(1, 0);
    carry(&probes.items[2], 3);
    cr_assert_eq(the_link(), 12);
    sent_frames_free(&probes);
}
