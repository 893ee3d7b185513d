/* The cost of one change in the pipeline layer, against the size of the tables.
 * There is no device and no codec: the entries go into a list. */
#include <malloc.h>
#include <stdio.h>
#include <time.h>

#include "core/base/pool.h"
#include "core/base/timer.h"
#include "translators/pipeline/ledger.h"
#include "translators/pipeline/pipeline.h"

enum {
    N_TAILS = 4000,
    N_PREFIXES = 10000,
    N_TENANTS = 100,
    N_FLOOD_RULES = 8,
    N_CHANGES = 20000,
    SMALLEST = 1000,
    DEFAULT_LARGEST = 100000,
    MAX_LARGEST = 2000000,
};

struct bench {
    struct ledger device;
    struct datapath *pipeline;
    struct transaction transaction;
    VECTOR(struct rule *) rules;
};

/* Rules that stay, and the rule with a given number, of those that change. */
struct workload {
    const char *name;
    void (*set_up)(struct bench *);
    void (*describe)(uint32_t number, struct rule_spec *);
    size_t most_rules; /* 0 for no limit. */
};

static const struct action output = {.type = ACTION_OUTPUT, .port = 2};
static const struct action pop = {.type = ACTION_POP_VLAN};

static void
require_success(struct error *error)
{
    if (error) {
        fprintf(stderr, "bench_pipeline: %s\n", error->reason);
        exit(EXIT_FAILURE);
    }
}

/* The layer's numbering settles here. */
static void
commit(struct bench *bench)
{
    bool is_pending = transaction_commit(&bench->transaction);
    assert(!is_pending);
}

static void
add_fixed(struct bench *bench, const struct rule_spec *spec)
{
    struct rule *rule = rule_new(spec);
    require_success(
        datapath_add_rule(bench->pipeline, &bench->transaction, rule));
    VECTOR_PUSH(&bench->rules, rule);
}

static struct instructions
classify_as(uint64_t metadata)
{
    return (struct instructions){
        .metadata = metadata, .metadata_mask = UINT16_MAX, .goto_table = 1};
}

static void
set_up_nothing(struct bench *bench)
{
}

static void
set_up_tails(struct bench *bench)
{
    for (uint32_t tail = 1; tail <= N_TAILS; tail++) {
        struct rule_spec spec = {.instructions = classify_as(tail)};
        spec.instructions.apply = (struct actions){&pop, 1};
        match_set(&spec.match, FIELD_IN_PORT, 1);
        match_set(&spec.match, FIELD_VLAN_VID, VLAN_PRESENT | tail);
        add_fixed(bench, &spec);
    }
}

static void
set_up_prefixes(struct bench *bench)
{
    for (uint32_t i = 0; i < N_PREFIXES; i++) {
        struct rule_spec spec = {.instructions = classify_as(i % N_TENANTS)};
        match_set(&spec.match, FIELD_ETH_TYPE, ETH_TYPE_IPV4);
        match_set_masked(&spec.match, FIELD_IPV4_SRC, i << 8, 0xffffff00);
        add_fixed(bench, &spec);
    }
}

static void
set_up_one_tenant(struct bench *bench)
{
    add_fixed(bench, &(struct rule_spec){.instructions = classify_as(0)});
}

/* Known sources go on to a table with a rule for each of a few destinations. */
static void
set_up_bridge(struct bench *bench)
{
    set_up_one_tenant(bench);
    for (uint32_t i = 0; i < N_FLOOD_RULES; i++) {
        struct rule_spec spec = {
            .table = 2, .priority = i, .instructions.apply = {&output, 1}};
        match_set_masked(&spec.match, FIELD_ETH_DST, i, i ? UINT64_MAX : 0);
        add_fixed(bench, &spec);
    }
}

static void
describe_plain(uint32_t number, struct rule_spec *spec)
{
    spec->priority = 100;
    spec->instructions.apply = (struct actions){&output, 1};
    match_set(&spec->match, FIELD_IN_PORT, 1);
    match_set(&spec->match, FIELD_ETH_SRC, number);
    match_set(&spec->match, FIELD_ETH_DST, number + 1);
}

static void
describe_for_tail(uint32_t number, struct rule_spec *spec)
{
    describe_plain(number, spec);
    spec->table = 1;
    match_set_masked(&spec->match, FIELD_METADATA, 1 + number % N_TAILS,
                     UINT16_MAX);
}

static void
describe_for_prefix(uint32_t number, struct rule_spec *spec)
{
    uint32_t prefix = number % N_PREFIXES;
    describe_plain(number, spec);
    spec->table = 1;
    match_set_masked(&spec->match, FIELD_METADATA, prefix % N_TENANTS,
                     UINT16_MAX);
    match_set(&spec->match, FIELD_ETH_TYPE, ETH_TYPE_IPV4);
    match_set(&spec->match, FIELD_IPV4_SRC, prefix << 8 | 1);
}

static void
describe_source(uint32_t number, struct rule_spec *spec)
{
    spec->table = 1;
    spec->instructions.goto_table = 2;
    match_set(&spec->match, FIELD_ETH_SRC, number);
}

static void
describe_rising(uint32_t number, struct rule_spec *spec)
{
    describe_plain(number, spec);
    spec->table = 1;
    spec->priority = number;
}

static void
describe_scattered(uint32_t number, struct rule_spec *spec)
{
    describe_rising(number, spec);
    spec->priority = number * 40507;
}

static const struct workload workloads[] = {
    {"one table", set_up_nothing, describe_plain, 0},
    {"behind 4,000 VLANs", set_up_tails, describe_for_tail, 0},
    {"behind 10,000 prefixes", set_up_prefixes, describe_for_prefix, 0},
    {"sources times 8 destinations", set_up_bridge, describe_source, 100000},
    {"rising priorities", set_up_one_tenant, describe_rising, 10000},
    {"scattered priorities", set_up_one_tenant, describe_scattered, 10000},
};

/* Of this process, so that a busy machine matters less. */
static double
microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

static size_t
heap_size(void)
{
    struct mallinfo2 info = mallinfo2();
    return info.uordblks + info.hblkhd + pool_size();
}

static void
add_all(struct bench *bench, struct rule *const *rules, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        require_success(
            datapath_add_rule(bench->pipeline, &bench->transaction, rules[i]));
    }
    commit(bench);
}

static void
remove_all(struct bench *bench, struct rule *const *rules, size_t n)
{
    while (n--) {
        datapath_remove_rule(&bench->transaction, rules[n]);
    }
    commit(bench);
}

/* Installs 'n_rules', and then adds and removes further ones a few at a time,
 * so that the tables keep their size. */
static void
report(struct bench *bench, const char *name, struct rule *const *rules,
       size_t n_rules)
{
    size_t heap = heap_size();
    size_t n_before = bench->device.rules.n;
    uint64_t written = pipeline_get_stats(bench->pipeline).n_written;
    add_all(bench, rules, n_rules);
    struct pipeline_stats filled = pipeline_get_stats(bench->pipeline);
    double n_entries = (double)(filled.n_entries - n_before);
    double bytes = (double)(heap_size() - heap) / n_entries;

    size_t batch = SMALLEST / 10;
    double adding = 0;
    double removing = 0;
    for (size_t i = n_rules; i < n_rules + N_CHANGES; i += batch) {
        double start = microseconds();
        add_all(bench, rules + i, batch);
        double middle = microseconds();
        remove_all(bench, rules + i, batch);
        adding += middle - start;
        removing += microseconds() - middle;
    }
    double n_changed = N_CHANGES * n_entries / (double)n_rules;
    printf("| %s | %zu | %zu | %.2f | %.2f | %.2f | %.0f |\n", name, n_rules,
           filled.n_entries, adding / n_changed, removing / n_changed,
           (double)(filled.n_written - written) / n_entries, bytes);
    remove_all(bench, rules, n_rules);
}

static void
measure(const struct workload *workload, size_t n_rules)
{
    static const struct table_capabilities table = {
        .match_fields = ALL_FIELDS,
        .maskable_fields = ALL_FIELDS,
        .instructions = INSTRUCTION_APPLY,
        .apply = {STANDARD_ACTIONS, ALL_FIELDS},
        .max_rules = UINT32_MAX,
    };
    struct bench bench = {0};
    ledger_init(&bench.device, "bench",
                &(struct capabilities){.n_tables = 1, .tables = &table});
    require_success(pipeline_new(&bench.device.datapath, &bench.transaction,
                                 &bench.pipeline));
    workload->set_up(&bench);
    commit(&bench);

    size_t n_fixed = bench.rules.n;
    for (size_t i = 0; i < n_rules + N_CHANGES; i++) {
        struct rule_spec spec = {.origin = origin_new()};
        workload->describe(i, &spec);
        VECTOR_PUSH(&bench.rules, rule_new(&spec));
        origin_unref(spec.origin);
    }
    report(&bench, workload->name, bench.rules.items + n_fixed, n_rules);

    remove_all(&bench, bench.rules.items, n_fixed);
    VECTOR_FOR_EACH (rule, &bench.rules) {
        rule_free(*rule);
    }
    VECTOR_FREE(&bench.rules);
    datapath_destroy(bench.pipeline, &bench.transaction);
    commit(&bench);
    ledger_uninit(&bench.device);
}

int
main(int argc, char **argv)
{
    char *end = "";
    size_t largest = argc > 1 ? strtoul(argv[1], &end, 10) : DEFAULT_LARGEST;
    if (argc > 2 || *end || largest < SMALLEST || largest > MAX_LARGEST) {
        fprintf(stderr, "usage: bench_pipeline [RULES, from %d to %d]\n",
                SMALLEST, MAX_LARGEST);
        return 2;
    }

    puts("| Tables | Rules | Entries | Add, µs an entry | Remove, µs an entry "
         "| Writes an entry | Bytes an entry |\n"
         "|---|--:|--:|--:|--:|--:|--:|");
    for (size_t i = 0; i < ARRAY_SIZE(workloads); i++) {
        size_t most = workloads[i].most_rules;
        for (size_t n = SMALLEST; n <= MIN(largest, most ? most : SIZE_MAX);
             n *= 10) {
            measure(&workloads[i], n);
        }
    }
    timers_close();
    return EXIT_SUCCESS;
}
