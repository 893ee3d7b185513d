/* A full network must cost in proportion to its tails. */
#include "tests/unit/support/require.h"
#include "tests/unit/translators/access/network.h"

enum {
    N_TAILS = 4000,
    FIRST_PORT = 101,
    N_ADMISSIONS = N_TAILS + 2,
    PART_BYTES = 16, /* Of a bucket's header, and at most of these actions. */
};

static const uint8_t frame[60] = {[12] = 0x88, 0xb5};

static struct network net;
static struct buffer text;

static void
start(void)
{
    network_init(&net);
    network_start(&net, N_TAILS);
}

static void
stop(void)
{
    network_free(&net);
    buffer_free(&text);
}

TestSuite(access_growth, .init = start, .fini = stop);

static const char *
for_every_tail(const char *head, const char *before_port)
{
    buffer_printf(&text, "%soutput:2", head);
    for (unsigned i = 0; i < N_TAILS; i++) {
        buffer_printf(&text, "%soutput:%u", before_port, FIRST_PORT + i);
    }
    return buffer_string(&text);
}

static void
require_all_tails_reached(uint32_t sender)
{
    sent_frames frames = network_take_sent(&net);
    uint32_t next = FIRST_PORT;
    VECTOR_FOR_EACH (sent, &frames) {
        if (sent->port >= FIRST_PORT) {
            next += next == sender;
            REQUIRE(sent->port == next, "port %u for %u", sent->port, next);
            next++;
        }
    }
    cr_assert_eq(next + (next == sender), FIRST_PORT + N_TAILS);
    sent_frames_free(&frames);
}

static void
require_cheap_flood(size_t max_groups)
{
    const uint32_t senders[] = {UPLINK, FIRST_PORT, 1114, 2500, 4100};
    for (size_t i = 0; i < ARRAY_SIZE(senders); i++) {
        network_receive(&net, senders[i], frame, sizeof frame);
        require_all_tails_reached(senders[i]);
    }
    cr_assert_eq(model_count_rules(net.lower), N_ADMISSIONS + N_TAILS + 1);
    cr_assert_leq(model_count_groups(net.lower), max_groups);
    cr_assert_leq(model_most_actions(net.lower) * PART_BYTES, 48UL * 1024);
}

Test(access_growth, flood)
{
    network_add(&net, "actions=FLOOD");
    require_cheap_flood(N_TAILS / 10);
}

Test(access_growth, list_of_every_tail)
{
    network_add(&net, for_every_tail("actions=", ","));
    require_cheap_flood(N_TAILS / 10);
}

Test(access_growth, group_of_every_tail)
{
    network_set_group(
        &net, for_every_tail("group_id=1,type=all,bucket=", ",bucket="));
    network_add(&net, "actions=group:1");
    require_cheap_flood(N_TAILS + N_TAILS / 10);
    network_clear(&net);
    datapath_remove_group(net.access, &net.transaction, 1);
}

Test(access_growth, one_output)
{
    network_add(&net, "actions=output:2000");
    cr_assert_eq(model_count_rules(net.lower), N_ADMISSIONS + 14);
    cr_assert_eq(model_count_groups(net.lower), 0);
}

Test(access_growth, new_tail_changes_few_entries)
{
    network_add(&net, "actions=FLOOD");
    const struct instructions *before[N_TAILS + 1];
    size_t n = 0;
    for (struct rule *entry = net.rules.items[0]->derived; entry;
         entry = entry->sibling) {
        before[n++] = instructions_ref(entry->instructions);
    }

    /* The chain starts at the highest VLAN, so the new entry is first. */
    network_add_tail(&net, FIRST_PORT + N_TAILS, 11 + N_TAILS);
    const struct rule *entry = net.rules.items[0]->derived->sibling;
    size_t n_changed = 0;
    for (size_t i = 0; i < n; i++, entry = entry->sibling) {
        n_changed += entry->instructions != before[i];
        instructions_unref(before[i]);
    }
    cr_assert_lt(n_changed, 16);
}

Test(access_growth, quadratic_rule_is_refused)
{
    buffer_printf(&text, "actions=IN_PORT");
    for (int i = 0; i < 200; i++) {
        buffer_printf(&text, ",set_queue:1,IN_PORT");
    }
    cr_assert_eq(network_try(&net, buffer_string(&text), NULL),
                 E_FLOW_TABLE_FULL);
    cr_assert_eq(model_count_rules(net.lower), N_ADMISSIONS);
}

Test(access_growth, packet_out_to_every_tail)
{
    action_vector outputs = {0};
    for (unsigned i = 0; i < N_TAILS; i++) {
        VECTOR_PUSH(&outputs, action_output(FIRST_PORT + i));
    }
    struct packet_out out = {
        .frame = frame,
        .size = sizeof frame,
        .in_port = PORT_CONTROLLER,
        .actions = actions_of(&outputs),
    };
    cr_assert_null(datapath_send_packet(net.access, &net.transaction, &out));
    require_all_tails_reached(0);
    VECTOR_FREE(&outputs);
}
