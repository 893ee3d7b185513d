#include "backends/linux/softswitch.h"

#include "core/base/timer.h"
#include "core/flow/text.h"
#include "tests/unit/support/generate.h"
#include "tests/unit/support/model.h"
#include "tests/unit/support/require.h"

enum {
    N_PORTS = 4,
    TOS_OFFSET = 15,
};

/* What one datapath has told its client. */
struct listener {
    struct datapath_client client;
    struct buffer heard;
};

static const uint8_t ip_frame[125] = {[12] = 8, 0, 0x45, 0, 0, 46, [22] = 9};

static struct datapath *softswitch;
static struct listener listener;
static struct transaction transaction;
static sent_frames sent;
static VECTOR(struct rule *) rules;

static void
transmit(struct wiring *wiring, uint32_t port, const struct packet *packet)
{
    const struct buffer *frame = &packet->frame;
    VECTOR_PUSH(&sent, (struct sent_frame){
                           port, packet->has_queue, packet->queue,
                           xmemdup(frame->data, frame->size), frame->size});
}

static void
hear(struct datapath_client *client, const struct packet_in *packet)
{
    struct buffer *heard =
        &CONTAINER_OF(client, struct listener, client)->heard;
    buffer_put_u32(heard, packet->in_port);
    buffer_put_u64(heard, packet->metadata);
    buffer_put_u8(heard, packet->table);
    buffer_put_u8(heard, packet->reason);
    buffer_put_u64(heard, packet->origin ? packet->origin->bytes : 0);
    buffer_put(heard, packet->frame, packet->size);
}

static void
overhear(struct datapath_client *client, const struct port *port,
         enum port_change change)
{
}

static void
set_link(uint32_t number, bool up)
{
    softswitch_set_port(
        softswitch,
        &(struct port){.number = number, .state = up ? 0 : PORT_LINK_DOWN});
}

static void
start(void)
{
    static struct wiring wiring = {.transmit = transmit};
    softswitch = softswitch_new("test", &wiring);
    listener.client = (struct datapath_client){NULL, overhear, hear};
    softswitch->client = &listener.client;
    for (uint32_t number = 1; number <= N_PORTS; number++) {
        set_link(number, true);
    }
}

static void
remove_rules(void)
{
    VECTOR_FOR_EACH (rule, &rules) {
        datapath_remove_rule(&transaction, *rule);
        rule_free(*rule);
    }
    VECTOR_FREE(&rules);
}

static void
stop(void)
{
    remove_rules();
    softswitch_free(softswitch);
    sent_frames_free(&sent);
    buffer_free(&listener.heard);
}

TestSuite(softswitch, .init = start, .fini = stop);

static void
must(struct error *error)
{
    REQUIRE(!error, "%s", error->reason);
}

static void
add(const char *text)
{
    struct rule *rule = NULL;
    must(rule_parse(text, &rule));
    must(datapath_add_rule(softswitch, &transaction, rule));
    VECTOR_PUSH(&rules, rule);
}

/* Returns how many frames left. */
static size_t
feed(const uint8_t *frame, size_t size, size_t count)
{
    sent_frames_free(&sent);
    while (count--) {
        softswitch_receive(softswitch, 1, frame, size);
    }
    return sent.n;
}

/* Against the model, which searches plain lists and has no cache. */

struct trial {
    struct random random;
    struct generator generator;
    struct datapath *model;
    struct listener model_listener;
    VECTOR(struct rule *) twins; /* The model's, in the order of 'rules'. */
    struct buffer frames[12];    /* Few, so that the cache is hit. */
    size_t n_forwarded;
};

static void
add_twins(struct trial *trial)
{
    struct origin *origins[] = {origin_new(), origin_new()};
    struct rule *rule = generate_rule(&trial->generator, origins[0]);
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    spec.origin = origins[1];
    struct rule *twin = rule_new(&spec);
    origin_unref(origins[0]);
    origin_unref(origins[1]);

    must(datapath_add_rule(softswitch, &transaction, rule));
    must(datapath_add_rule(trial->model, &transaction, twin));
    VECTOR_PUSH(&rules, rule);
    VECTOR_PUSH(&trial->twins, twin);
}

static void
remove_twins(struct trial *trial, size_t index)
{
    struct rule *both[] = {rules.items[index], trial->twins.items[index]};
    REQUIRE(both[0]->origin->packets == both[1]->origin->packets &&
                both[0]->origin->bytes == both[1]->origin->bytes,
            "the counts differ");
    for (size_t i = 0; i < ARRAY_SIZE(both); i++) {
        datapath_remove_rule(&transaction, both[i]);
        rule_free(both[i]);
    }
    rules.items[index] = rules.items[--rules.n];
    trial->twins.items[index] = trial->twins.items[--trial->twins.n];
}

static void
set_groups(struct trial *trial, uint32_t id)
{
    struct group *group = generate_group(&trial->generator, id);
    must(datapath_set_group(softswitch, &transaction, group));
    must(datapath_set_group(trial->model, &transaction, group));
    group_free(group);
}

static void
compare_forwarding(struct trial *trial, uint32_t port)
{
    const struct buffer *frame =
        &trial->frames[random_below(&trial->random, ARRAY_SIZE(trial->frames))];
    softswitch_receive(softswitch, port, frame->data, frame->size);
    model_receive(trial->model, port, frame->data, frame->size);

    sent_frames expected = model_take_sent(trial->model);
    struct buffer *heard = &trial->model_listener.heard;
    sent_frames_sort(&sent);
    REQUIRE(sent_frames_equal(&sent, &expected), "the frames differ");
    REQUIRE(heard->size == listener.heard.size &&
                (!heard->size ||
                 !memcmp(heard->data, listener.heard.data, heard->size)),
            "the packet-ins differ");
    trial->n_forwarded += sent.n;
    sent_frames_free(&sent);
    sent_frames_free(&expected);
    heard->size = listener.heard.size = 0;
}

static void
take_step(struct trial *trial)
{
    struct random *random = &trial->random;
    uint32_t port = 1 + random_below(random, N_PORTS);
    uint32_t roll = random_below(random, 200);
    if (roll < 20 && rules.n > random_below(random, 120)) {
        remove_twins(trial, random_below(random, rules.n));
    } else if (roll < 20) {
        add_twins(trial);
    } else if (roll == 20) {
        set_groups(trial, port);
    } else if (roll == 21) {
        struct port_mod mod = {.number = port,
                               .mask = PORT_NO_FWD | PORT_NO_PACKET_IN};
        mod.config = random_next(random) & mod.mask;
        mod.config &= random_next(random);
        must(datapath_configure_port(softswitch, &transaction, &mod));
        must(datapath_configure_port(trial->model, &transaction, &mod));
    } else if (roll == 22) {
        bool up = !random_one_in(random, 4);
        set_link(port, up);
        model_set_link(trial->model, port, up);
    } else if (datapath_find_port(softswitch, port)->state & PORT_LIVE) {
        compare_forwarding(trial, port);
    }
}

Test(softswitch, forwards_and_counts_as_the_model_does)
{
    static const uint32_t numbers[N_PORTS] = {1, 2, 3, 4};
    struct trial trial = {
        .random = {9},
        .model = model_new(&(struct model_options){N_PORTS, .n_tables = 3}),
        .model_listener.client = listener.client,
    };
    struct capabilities common = trial.model->capabilities;
    common.normal = false;
    trial.model->client = &trial.model_listener.client;
    trial.generator = (struct generator){&trial.random, &common, numbers,
                                         N_PORTS,       numbers, .max_tags = 2};
    for (uint32_t id = 1; id <= N_PORTS; id++) {
        set_groups(&trial, id);
        trial.generator.n_groups++;
    }
    for (size_t i = 0; i < ARRAY_SIZE(trial.frames); i++) {
        generate_frame(&trial.generator, &trial.frames[i]);
    }

    for (int i = 0; i < 20000; i++) {
        take_step(&trial);
    }
    cr_assert_gt(trial.n_forwarded, 1000);

    while (rules.n) {
        remove_twins(&trial, 0);
    }
    for (uint32_t id = N_PORTS; id; id--) {
        datapath_remove_group(softswitch, &transaction, id);
        datapath_remove_group(trial.model, &transaction, id);
    }
    for (size_t i = 0; i < ARRAY_SIZE(trial.frames); i++) {
        buffer_free(&trial.frames[i]);
    }
    VECTOR_FREE(&trial.twins);
    buffer_free(&trial.model_listener.heard);
    model_free(trial.model);
}

/* Examples. */

Test(softswitch, meters_by_size_and_refills)
{
    struct origin *dropped = origin_new();
    struct meter meter = {1, METER_KBPS | METER_BURST, 1,
                          .bands = {{BAND_DROP, 0, 100, 10, dropped}}};
    must(datapath_set_meter(softswitch, &transaction, &meter));
    add("actions=meter:1,output:2");

    /* Each frame is a kilobit. */
    cr_assert_eq(feed(ip_frame, sizeof ip_frame, 30), 10);
    time_warp(50);
    cr_assert_eq(feed(ip_frame, sizeof ip_frame, 30), 5);
    must(datapath_set_meter(softswitch, &transaction, &meter));
    cr_assert_eq(feed(ip_frame, sizeof ip_frame, 30), 0);
    time_warp(60 * MS_PER_SECOND);
    cr_assert_eq(feed(ip_frame, sizeof ip_frame, 30), 10);
    cr_assert_eq(dropped->packets, 120 - 25);

    remove_rules();
    datapath_remove_meter(softswitch, &transaction, 1);
    origin_unref(dropped);
}

Test(softswitch, applies_the_fastest_band_that_is_exceeded)
{
    static const uint8_t remarked[][2] = {
        {10, 14}, {20, 22}, {38, 38}, {0, 0}, {46, 46}, {24, 24}, {11, 11},
    };
    struct meter meter = {
        1, METER_PACKETS, 2,
        .bands = {{BAND_DROP, .rate = 5}, {BAND_DSCP_REMARK, 2, .rate = 3}}};
    must(datapath_set_meter(softswitch, &transaction, &meter));
    add("actions=meter:1,output:2");

    for (size_t i = 0; i < ARRAY_SIZE(remarked); i++) {
        uint8_t frame[sizeof ip_frame];
        memcpy(frame, ip_frame, sizeof frame);
        frame[TOS_OFFSET] = remarked[i][0] << 2 | 1;
        time_warp(MS_PER_SECOND);
        cr_assert_eq(feed(frame, sizeof frame, 9), 5);
        for (size_t j = 0; j < sent.n; j++) {
            cr_assert_eq(sent.items[j].data[TOS_OFFSET],
                         remarked[i][j >= 3] << 2 | 1);
        }
    }
    remove_rules();
    datapath_remove_meter(softswitch, &transaction, 1);
}

static void
configure(uint32_t number, unsigned config)
{
    must(datapath_configure_port(softswitch, &transaction,
                                 &(struct port_mod){number, config, 0xff, 0}));
}

Test(softswitch, obeys_the_configuration_of_its_ports)
{
    static const uint8_t bpdu[60] = {0x01, 0x80, 0xc2};
    add("actions=FLOOD,ALL");
    configure(2, PORT_NO_FLOOD);
    configure(3, PORT_DOWN);
    cr_assert_eq(feed(ip_frame, sizeof ip_frame, 1), 3);

    configure(1, PORT_NO_RECV);
    set_link(1, true);
    cr_assert_eq(feed(ip_frame, sizeof ip_frame, 1), 0);
    cr_assert_eq(feed(bpdu, sizeof bpdu, 1), 3);
    configure(1, PORT_NO_RECV_STP);
    cr_assert_eq(feed(bpdu, sizeof bpdu, 1), 0);
    cr_assert_eq(feed(ip_frame, ETH_HEADER_SIZE - 1, 1), 0);
}

Test(softswitch, drops_fragments_on_request)
{
    uint8_t fragment[sizeof ip_frame];
    memcpy(fragment, ip_frame, sizeof fragment);
    fragment[20] = 0x20;
    add("actions=output:2");
    cr_assert_eq(feed(fragment, sizeof fragment, 1), 1);
    datapath_drop_fragments(softswitch, &transaction, true);
    cr_assert_eq(feed(fragment, sizeof fragment, 1), 0);
    cr_assert_eq(feed(ip_frame, sizeof ip_frame, 1), 1);
}

static void
clear_and_answer(struct datapath_client *client, const struct packet_in *packet)
{
    struct action output = action_output(4);
    remove_rules();
    must(datapath_send_packet(softswitch, &transaction,
                              &(struct packet_out){packet->frame, packet->size,
                                                   PORT_CONTROLLER,
                                                   .actions = {&output, 1}}));
}

Test(softswitch, lets_its_client_change_the_tables_on_a_packet_in)
{
    listener.client.packet_in = clear_and_answer;
    add("actions=CONTROLLER,CONTROLLER,goto_table:1");
    add("table=1,actions=output:2");
    cr_assert_eq(feed(ip_frame, sizeof ip_frame, 2), 3);
    cr_assert(sent.items[0].port == 2 && sent.items[2].port == 4);
}
