#include "core/openflow/flow_messages.h"
#include "core/openflow/meter_messages.h"
#include "core/openflow/mpls_codec.h"
#include "core/openflow/mpls_messages.h"
#include "core/openflow/packet_messages.h"
#include "core/openflow/port_messages.h"
#include "tests/codec/samples.h"
#include "tests/fuzz/support/samples.h"

struct sampler {
    struct random *random;
    struct generator generator;
    struct of_head head;
    struct buffer *out;
    action_vector actions;
};

static uint32_t
below(struct sampler *s, uint32_t n)
{
    return random_below(s->random, n);
}

/* A number below 'n' now and then, and otherwise 0. */
static uint32_t
rarely(struct sampler *s, uint32_t n)
{
    return below(s, 4) ? 0 : below(s, n);
}

static void
add_label_actions(struct sampler *s)
{
    for (uint32_t n = below(s, 4); n; n--) {
        VECTOR_PUSH(&s->actions, sample_label_action(s->random));
    }
}

/* Turns the flow-mod at 'start' into the MPLS extension's. */
static void
add_labels(struct sampler *s, size_t start)
{
    static const uint32_t labels[] = {1, 2, 3, 0xfffffffe, 0xffffffff};
    struct buffer *out = s->out;
    size_t size = out->size - start - OF_HEADER_SIZE;
    void *body = xmemdup(out->data + start + OF_HEADER_SIZE, size);
    out->size = start;
    mpls_start_message(out, s->head, MPLS_FLOW_MOD);
    buffer_put_u32(out, labels[below(s, ARRAY_SIZE(labels))]);
    buffer_put_u32(out, labels[ARRAY_SIZE(labels) - 1 - below(s, 3)]);
    buffer_put(out, body, size);
    wire_finish(out, start);
    free(body);
}

static void
put_flow_mod(struct sampler *s)
{
    struct rule *rule = generate_rule(&s->generator, NULL);
    struct of_flow_mod mod = {
        .command = rarely(s, OF_FLOW_DELETE_STRICT + 1),
        .flow = {.cookie = below(s, 3),
                 .idle_timeout = rarely(s, 4),
                 .hard_timeout = rarely(s, 4),
                 .flags = rarely(s, 2 * OF_RESET_COUNTS)},
        .filter = {0, PORT_ANY, GROUP_ANY},
        .buffer_id = OF_NO_BUFFER,
    };
    struct rule_spec *spec = &mod.flow.spec;
    rule_unpack(rule, spec);
    if (!below(s, 4)) {
        spec->priority = below(s, 3);
    }
    bool labelled = s->head.version == OF_10 && !below(s, 3);
    if (labelled) {
        spec->match = below(s, 2) ? (struct match){0} : spec->match;
        add_label_actions(s);
        VECTOR_PUSH(&s->actions, below(s, 3)
                                     ? action_output(1 + below(s, 4))
                                     : action_vport(VPORT_MIN + below(s, 2)));
        spec->instructions.apply = actions_of(&s->actions);
    }
    if (!labelled && spec->instructions.apply.n && !below(s, 32)) {
        for (uint32_t n = 1 + below(s, 64); n; n--) {
            actions_append(&s->actions, spec->instructions.apply);
        }
        spec->instructions.apply = actions_of(&s->actions);
    }
    size_t start = s->out->size;
    of_put_flow_mod(s->out, s->head, &mod);
    if (labelled && below(s, 2)) {
        add_labels(s, start);
    }
    rule_free(rule);
}

static void
put_vport_mod(struct sampler *s)
{
    size_t start = mpls_start_message(s->out, s->head, MPLS_VPORT_MOD);
    size_t command = s->out->size + 8;
    add_label_actions(s);
    of_put_vport(s->out, &(struct of_vport){
                             VPORT_MIN + below(s, 2),
                             below(s, 3) ? 1 + below(s, 4) : VPORT_MIN,
                             actions_of(&s->actions),
                         });
    store_be(s->out->data + command, 2, rarely(s, 2));
    wire_finish(s->out, start);
}

static void
put_mpls_stats_request(struct sampler *s)
{
    size_t start = s->out->size;
    enum mpls_stats_subtype subtype = below(s, MPLS_STATS_VPORTS + 1);
    mpls_start_stats(s->out, s->head, subtype);
    s->out->data[start + 1]--; /* From a reply to a request. */
    if (subtype <= MPLS_STATS_AGGREGATE) {
        buffer_put_u64(s->out, 0xfffffffefffffffe);
        memset(buffer_extend(s->out, 44), 0xff, 44);
    }
    wire_finish(s->out, start);
}

static void
put_group_mod(struct sampler *s)
{
    uint32_t id = 1 + below(s, 2);
    s->generator.n_groups = id - 1;
    struct group *group = generate_group(&s->generator, id);
    if (group->n_buckets && !below(s, 4)) {
        group->buckets->watch_group = 1 + below(s, 2);
    }
    of_put_group_mod(s->out, s->head, below(s, 2) ? OF_GROUP_ADD : below(s, 3),
                     group);
    group_free(group);
}

static void
put_meter_mod(struct sampler *s)
{
    struct meter meter = {.id = 1 + below(s, 2),
                          .flags = METER_KBPS,
                          .n_bands = 1,
                          .bands = {{.type = BAND_DROP, .rate = below(s, 9)}}};
    of_put_meter_mod(s->out, s->head, rarely(s, OF_METER_DELETE + 1), &meter);
}

static void
put_packet_out(struct sampler *s)
{
    struct buffer frame = {0};
    struct match known = {0};
    generate_frame(&s->generator, &frame);
    generate_actions(&s->generator, &s->generator.capabilities->tables->apply,
                     &known, &s->actions);
    VECTOR_PUSH(&s->actions,
                action_output(below(s, 2) ? PORT_TABLE : 1 + below(s, 4)));
    struct of_packet_out out = {
        {frame.data, frame.size,
         below(s, 2) ? PORT_CONTROLLER : 1 + below(s, 4),
         actions_of(&s->actions), false},
        OF_NO_BUFFER};
    bool fits = of_put_packet_out(s->out, s->head, &out);
    assert(fits);
    buffer_free(&frame);
}

static void
put_port_mod(struct sampler *s)
{
    uint32_t bit = BIT(below(s, 7));
    struct of_port_mod mod = {.mod = {.number = 1 + below(s, 4),
                                      .config = bit * below(s, 2),
                                      .mask = bit}};
    store_be(mod.address, ETH_ADDRESS_SIZE, BIT(41) | mod.mod.number);
    of_put_port_mod(s->out, s->head, &mod);
}

static void
put_flow_request(struct sampler *s)
{
    of_put_flow_request(s->out, s->head, OF_PART_FLOWS + below(s, 2),
                        &(struct of_flow_request){
                            .table = TABLE_ALL,
                            .filter = {0, PORT_ANY, GROUP_ANY},
                        });
}

void
sample_any_message(struct random *random, enum of_version version,
                   struct buffer *out)
{
    struct buffer all = {0};
    size_t chosen = 0;
    put_samples(&all, version);
    for (size_t at = 0, n = 1; at < all.size;
         at += load_be(all.data + at + 2, 2)) {
        chosen = random_one_in(random, n++) ? at : chosen;
    }
    buffer_put(out, all.data + chosen, load_be(all.data + chosen + 2, 2));
    buffer_free(&all);
}

void
sample_request(struct random *random, enum of_version version,
               struct buffer *out)
{
    bool legacy = version == OF_10;
    struct sampler s = {.random = random,
                        .generator = sample_generator(random, legacy),
                        .head = {version, 1},
                        .out = out};
    s.generator.n_tables = 1 + below(&s, 4);
    s.generator.n_groups = rarely(&s, s.generator.n_groups + 1);
    s.generator.n_meters = rarely(&s, s.generator.n_meters + 1);
    switch (below(&s, 16)) {
    case 0:
    case 1:
        (legacy ? put_vport_mod : put_group_mod)(&s);
        break;
    case 2:
        (legacy             ? put_mpls_stats_request
         : version == OF_13 ? put_meter_mod
                            : put_group_mod)(&s);
        break;
    case 3:
    case 4:
        put_packet_out(&s);
        break;
    case 5:
        (below(&s, 2) ? put_port_mod : put_flow_request)(&s);
        break;
    case 6:
    case 7:
        sample_any_message(random, version, out);
        break;
    default:
        put_flow_mod(&s);
    }
    VECTOR_FREE(&s.actions);
}
