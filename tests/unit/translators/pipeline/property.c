/* Random pipelines, changes and packets, against a device with many tables. */
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/flow/packet.h"
#include "tests/unit/support/require.h"
#include "tests/unit/translators/pipeline/rig.h"

enum {
    N_GROUPS = 3,
    N_STEPS = 80,
    N_PROBES = 12,
    FRAMES_PER_STEP = 6,
};

#define DECREMENTS (BIT(ACTION_DEC_IP_TTL) | BIT(ACTION_DEC_MPLS_TTL))

struct scenario {
    struct datapath *(*make_device)(void);
    unsigned max_tags;
    bool decrements; /* Later rules then count packets that never reach them. */
    bool refuses;    /* What needs software. */
    bool fails;      /* The device refuses entries now and then. */
    unsigned native_tables; /* The first rules keep to this many. */
    unsigned n_seeds;       /* 0 for the usual number. */
    bool legacy;            /* One table, with OpenFlow 1.0's actions too. */
};

/* A packet that is watched while the entries change. */
struct probe {
    struct flow flow;
    VECTOR(const struct instructions *) treatments;
};

struct trial {
    struct rig rig;
    const struct scenario *scenario;
    struct random random;
    struct generator generator;
    struct probe probes[N_PROBES];
    struct buffer frame;
    size_t n_outputs;
    bool refused; /* The change in hand, so that nothing would be written. */
};

static const uint32_t port_numbers[] = {1, 2, 3, 4};
static const uint32_t group_ids[N_GROUPS] = {1, 2, 3};

/* The instructions that decide in the end, for a packet that only the last
 * table rewrites. */
static const struct instructions *
find_treatment(const struct datapath *device, struct flow flow)
{
    for (uint8_t table = 0;;) {
        const struct rule *best = NULL;
        VECTOR_FOR_EACH (rule, model_rules(device)) {
            if ((*rule)->table == table && rule_accepts(*rule, &flow) &&
                (!best || (*rule)->priority > best->priority ||
                 ((*rule)->priority == best->priority &&
                  *(uint64_t *)(*rule)->state > *(uint64_t *)best->state))) {
                best = *rule;
            }
        }
        if (!best || !best->instructions->goto_table) {
            return best ? instructions_ref(best->instructions) : NULL;
        }
        table = best->instructions->goto_table;
        flow_set(&flow, FIELD_METADATA, best->instructions->metadata);
    }
}

static void
watch_probes(struct tap *tap)
{
    struct trial *trial = CONTAINER_OF(tap, struct trial, rig.tap);
    for (struct probe *probe = trial->probes; probe < trial->probes + N_PROBES;
         probe++) {
        VECTOR_PUSH(&probe->treatments,
                    find_treatment(tap->datapath.lower, probe->flow));
    }
}

/* Each packet must have had its old treatment or its new one throughout. */
static void
check_probes(struct trial *trial, bool strict)
{
    for (struct probe *probe = trial->probes; probe < trial->probes + N_PROBES;
         probe++) {
        const struct instructions *old = probe->treatments.items[0];
        const struct instructions *new =
            probe->treatments.items[probe->treatments.n - 1];
        VECTOR_FOR_EACH (treatment, &probe->treatments) {
            REQUIRE(!strict || *treatment == old || *treatment == new,
                    "a packet was treated in a third way during a change");
            instructions_unref(*treatment);
        }
        VECTOR_FREE(&probe->treatments);
    }
}

static uint32_t
random_frame(struct trial *trial)
{
    generate_frame(&trial->generator, &trial->frame);
    return 1 + random_below(&trial->random, RIG_PORTS);
}

static void
set_random_group(struct trial *trial, uint32_t id)
{
    struct group *group = generate_group(&trial->generator, id);
    trial->refused = rig_try_group(&trial->rig, group);
    group_free(group);
}

/* Sometimes with the key of another, or broad enough to make deep paths. */
static void
add_random_rule(struct trial *trial)
{
    struct rig *rig = &trial->rig;
    struct rule *rule = generate_rule(&trial->generator, NULL);
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    spec.hidden_bytes = random_one_in(&trial->random, 4) ? VLAN_TAG_SIZE : 0;

    if (rig->twins.n && random_one_in(&trial->random, 8)) {
        size_t index = random_below(&trial->random, rig->twins.n);
        const struct rule *other = rig->twins.items[index].rules[SUBJECT];
        unsigned last = trial->generator.n_tables - 1;
        rule_unpack(other, &spec);
        spec.instructions.goto_table =
            other->table < last && random_one_in(&trial->random, 2) ? last : 0;
        spec.instructions.apply.n /= 1 + !spec.instructions.write.n;
    }
    trial->refused =
        rig_try_rule(rig, rule_new(&spec), !random_one_in(&trial->random, 5));
    rule_free(rule);
}

static void
make_change(struct trial *trial)
{
    struct rig *rig = &trial->rig;
    uint32_t choice = random_below(&trial->random, 20);
    if (choice < 13 || !rig->twins.n) {
        add_random_rule(trial);
    } else if (choice < 17) {
        rig_remove(rig, random_below(&trial->random, rig->twins.n));
    } else if (choice < 19) {
        set_random_group(trial, 1 + random_below(&trial->random, N_GROUPS));
    } else {
        rig_set_link(rig, 1 + random_below(&trial->random, RIG_PORTS),
                     !random_one_in(&trial->random, 3));
    }
}

static void
take_step(struct trial *trial)
{
    struct rig *rig = &trial->rig;
    struct datapath *device = rig->sides[SUBJECT].device;
    for (size_t i = 0; i < N_PROBES; i++) {
        uint32_t port = random_frame(trial);
        struct flow *flow = &trial->probes[i].flow;
        packet_parse(trial->frame.data, trial->frame.size, flow);
        flow_set(flow, FIELD_IN_PORT, port);
        flow_set(flow, FIELD_IN_PHY_PORT, port);
    }

    bool fails = trial->scenario->fails && random_one_in(&trial->random, 3);
    model_refuse_after(device,
                       fails ? random_below(&trial->random, 3) : SIZE_MAX);
    watch_probes(&rig->tap);
    rig->tap.changed = watch_probes;
    trial->refused = false;
    make_change(trial);
    rig->tap.changed = NULL;
    model_refuse_after(device, SIZE_MAX);
    check_probes(trial,
                 !fails && !trial->refused && !trial->scenario->native_tables);

    if (trial->scenario->fails && random_one_in(&trial->random, 10)) {
        time_warp(MS_PER_SECOND);
    }
    for (size_t i = 0; i < FRAMES_PER_STEP; i++) {
        trial->n_outputs += rig_send(rig, random_frame(trial), &trial->frame);
    }
    if (!trial->scenario->decrements) {
        rig_check_counters(rig);
    }
}

/* Returns the packets that left or went to the controller. */
static size_t
run_trial(const struct scenario *scenario, uint64_t seed,
          uint64_t *software_packets)
{
    struct trial trial = {.scenario = scenario, .random = {seed}};
    struct pipeline_config refusing = {.refuses = true};
    rig_init(&trial.rig, scenario->make_device(),
             scenario->refuses ? &refusing : NULL);
    trial.rig.ignores_ttl_reports = scenario->decrements;
    trial.generator = (struct generator){
        .random = &trial.random,
        .capabilities = &trial.rig.sides[SUBJECT].top->capabilities,
        .ports = port_numbers,
        .n_ports = RIG_PORTS,
        .groups = group_ids,
        .n_groups = N_GROUPS,
        .max_tags = scenario->max_tags,
        .avoid_actions = (scenario->decrements ? 0 : DECREMENTS) |
                         (scenario->legacy ? 0 : LEGACY_ACTIONS),
    };
    for (size_t i = 0; i < N_GROUPS; i++) {
        set_random_group(&trial, group_ids[i]);
    }
    int n_gotos = scenario->legacy ? 0 : scenario->native_tables ? 2 : 3;
    for (int table = 0; table < n_gotos && seed % 2; table++) {
        rig_add(&trial.rig, "table=%d,priority=0,actions=goto_table:%d", table,
                table + 1);
    }
    for (size_t i = 0; i < N_STEPS; i++) {
        bool fits = i < N_STEPS / 2 && scenario->native_tables;
        trial.generator.n_tables = scenario->legacy ? 1
                                   : fits           ? scenario->native_tables
                                                    : 4;
        take_step(&trial);
    }

    *software_packets += rig_stats(&trial.rig).software_packets;
    rig_uninit(&trial.rig);
    buffer_free(&trial.frame);
    return trial.n_outputs;
}

/* HALVISOR_TEST_SEEDS asks for a longer run. */
static void
run_scenario(struct scenario scenario)
{
    const char *wanted = getenv("HALVISOR_TEST_SEEDS");
    uint64_t usual = scenario.n_seeds ? scenario.n_seeds : 20;
    uint64_t n_seeds = wanted ? strtoull(wanted, NULL, 10) : usual;
    log_set_level(LOG_ERROR);

    size_t n_outputs = 0;
    uint64_t n_software = 0;
    for (uint64_t seed = 0; seed < n_seeds; seed++) {
        n_outputs += run_trial(&scenario, seed, &n_software);
    }

    /* The comparison means little unless entries do most of the forwarding. */
    size_t n_frames = n_seeds * N_STEPS * FRAMES_PER_STEP;
    cr_assert_gt(n_outputs, n_frames / 4);
    cr_assert_lt(n_software, n_frames / 5);
}

static struct datapath *
legacy_device(void)
{
    return rig_legacy_device(0);
}

static struct datapath *
groupless_device(void)
{
    struct datapath *device = rig_one_table_device();
    device->capabilities.groups = (struct group_capabilities){0};
    model_tables(device)->apply.types &= ~BIT(ACTION_GROUP);
    return device;
}

Test(pipeline_property, on_a_legacy_device)
{
    run_scenario((struct scenario){legacy_device, .max_tags = 1});
}

Test(pipeline_property, on_a_legacy_device_without_software)
{
    run_scenario(
        (struct scenario){legacy_device, .max_tags = 1, .refuses = true});
}

Test(pipeline_property, on_a_legacy_device_that_refuses_entries)
{
    run_scenario(
        (struct scenario){legacy_device, .max_tags = 1, .fails = true});
}

Test(pipeline_property, with_legacy_actions)
{
    run_scenario(
        (struct scenario){legacy_device, .max_tags = 1, .legacy = true});
}

Test(pipeline_property, on_one_table_with_groups)
{
    run_scenario((struct scenario){rig_one_table_device, .max_tags = 2});
}

Test(pipeline_property, on_one_table_without_groups)
{
    run_scenario((struct scenario){groupless_device, .max_tags = 2});
}

Test(pipeline_property, on_one_table_with_expiring_packets)
{
    run_scenario((struct scenario){rig_one_table_device, .max_tags = 2,
                                   .decrements = true});
}

/* Ports and tags, then addresses, then transport; only the last has actions. */
static struct datapath *
three_narrow_tables(void)
{
    uint64_t link =
        BIT(FIELD_IN_PORT) | BIT(FIELD_ETH_SRC) | BIT(FIELD_ETH_DST);
    uint64_t network = BIT(FIELD_IPV4_SRC) | BIT(FIELD_IPV4_DST) |
                       BIT(FIELD_IPV6_SRC) | BIT(FIELD_IPV6_DST);
    struct datapath *device =
        model_new(&(struct model_options){.n_ports = RIG_PORTS, .n_tables = 3});
    struct table_capabilities *tables = model_tables(device);
    tables[0].match_fields = link | BIT(FIELD_VLAN_VID);
    tables[1].match_fields =
        network | BIT(FIELD_METADATA) | BIT(FIELD_ETH_TYPE);
    tables[2].match_fields &= ~(link | network | BIT(FIELD_IN_PHY_PORT));
    tables[0].instructions = INSTRUCTION_GOTO | INSTRUCTION_METADATA;
    tables[1].instructions = tables[0].instructions;
    return device;
}

Test(pipeline_property, on_three_narrow_tables)
{
    run_scenario(
        (struct scenario){three_narrow_tables, .n_seeds = 6, .max_tags = 2});
}

Test(pipeline_property, on_three_narrow_tables_that_refuse_entries)
{
    run_scenario((struct scenario){three_narrow_tables, .n_seeds = 6,
                                   .max_tags = 2, .fails = true});
}

static struct datapath *
three_tables(void)
{
    return model_new(
        &(struct model_options){.n_ports = RIG_PORTS, .n_tables = 3});
}

Test(pipeline_property, on_three_tables_that_are_outgrown)
{
    run_scenario((struct scenario){three_tables, .max_tags = 2,
                                   .native_tables = 3, .fails = true});
}
