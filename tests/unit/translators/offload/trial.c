#include "tests/unit/translators/offload/trial.h"

#include <inttypes.h>

#include "core/base/timer.h"
#include "tests/unit/support/generate.h"
#include "tests/unit/support/require.h"
#include "tests/unit/translators/offload/stepper.h"
#include "tests/unit/translators/offload/twins.h"
#include "translators/offload/offload.h"

#define REWRITES ((uint32_t) ~(BIT(ACTION_OUTPUT) | BIT(ACTION_GROUP)))

enum {
    N_PROBES = 10,
    MAX_RULES = 24,
    N_GROUPS = 3,
};

/* What the plain switch did with a probe after one transaction. */
struct outcome {
    uint64_t transaction;
    sent_frames sent;
    hit_vector hits;
};

struct probe {
    uint32_t port;
    struct buffer frame;
    VECTOR(struct outcome) outcomes;
};

struct trial {
    struct twins twins;
    struct hardware *hardware;
    struct trial_totals *totals;
    struct random random;
    struct generator generator;
    uint32_t groups[N_GROUPS];
    struct probe probes[N_PROBES];
    char *fault;
};

static bool
one_in(struct trial *trial, uint32_t n)
{
    return random_one_in(&trial->random, n);
}

static uint32_t
random_port(struct trial *trial)
{
    return 1 + random_below(&trial->random, N_PORTS);
}

/* Probes. */

static void
record_outcomes(struct trial *trial)
{
    for (struct probe *probe = trial->probes; probe < trial->probes + N_PROBES;
         probe++) {
        struct outcome outcome = {.transaction = trial->twins.n_committed};
        twins_ask_plain(&trial->twins, probe->port, &probe->frame,
                        &outcome.sent, &outcome.hits);
        VECTOR_PUSH(&probe->outcomes, outcome);
    }
}

static void
free_probes(struct trial *trial)
{
    for (size_t i = 0; i < N_PROBES; i++) {
        VECTOR_FOR_EACH (outcome, &trial->probes[i].outcomes) {
            sent_frames_free(&outcome->sent);
            VECTOR_FREE(&outcome->hits);
        }
        VECTOR_FREE(&trial->probes[i].outcomes);
        buffer_free(&trial->probes[i].frame);
    }
}

/* For when all transactions are done. */
static void
renew_probes(struct trial *trial)
{
    free_probes(trial);
    for (size_t i = 0; i < N_PROBES; i++) {
        struct buffer *frame = &trial->probes[i].frame;
        trial->probes[i].port = random_port(trial);
        generate_frame(&trial->generator, frame);
        if (one_in(trial, 6) && load_be(frame->data + 12, 2) == ETH_TYPE_IPV4) {
            frame->data[ETH_HEADER_SIZE + 6] |= 0x20; /* More fragments. */
        }
    }
    record_outcomes(trial);
}

static bool
has_link(const struct trial *trial, uint32_t port)
{
    return !(datapath_find_port(trial->twins.plain, port)->state &
             PORT_LINK_DOWN);
}

static void
drop_unlinked(const struct trial *trial, sent_frames *sent)
{
    size_t n_kept = 0;
    VECTOR_FOR_EACH (frame, sent) {
        if (has_link(trial, frame->port)) {
            sent->items[n_kept++] = *frame;
        } else {
            free(frame->data);
        }
    }
    sent->n = n_kept;
    sent_frames_sort(sent);
}

static void
send_probe(struct trial *trial, const struct probe *probe)
{
    struct twins *twins = &trial->twins;
    if (trial->fault || !has_link(trial, probe->port)) {
        return;
    }
    sent_frames sent = {0};
    uint32_t counted = 0;
    uint64_t oldest = twins->n_committed;
    if (trial->hardware->inject(trial->hardware, probe->port, probe->frame.data,
                                probe->frame.size, &sent, &counted)) {
        drop_unlinked(trial, &sent);
        oldest = twins->last_done;
        trial->totals->hardware_frames++;
        trial->totals->midway_frames += oldest < twins->n_committed;
    } else {
        sent = twins_trap(twins, probe->port, &probe->frame);
        counted = HV_COUNTS_PACKETS | HV_COUNTS_BYTES;
        trial->totals->software_frames++;
    }

    VECTOR(const hit_vector *) ways = {0};
    VECTOR_FOR_EACH (outcome, &probe->outcomes) {
        if (outcome->transaction >= oldest &&
            sent_frames_equal(&outcome->sent, &sent)) {
            VECTOR_PUSH(&ways, &outcome->hits);
        }
    }
    if (ways.n) {
        tallies_expect(ways.items, ways.n, counted);
    } else {
        trial->fault = xasprintf(
            "a frame from port %" PRIu32 " goes astray, with transactions up "
            "to %" PRIu64 " done of %" PRIu64,
            probe->port, twins->last_done, twins->n_committed);
    }
    VECTOR_FREE(&ways);
    sent_frames_free(&sent);
}

static void
send_probes(struct trial *trial)
{
    for (size_t i = 0; i < N_PROBES && !stepper_is_clearing(); i++) {
        send_probe(trial, &trial->probes[i]);
    }
}

/* Time. */

static void
finish_all(struct trial *trial, bool probes)
{
    for (unsigned n_waits = 0;; n_waits++) {
        while (stepper_step()) {
            if (probes) {
                send_probes(trial);
            }
        }
        if (!trial->twins.n_pending) {
            return;
        }
        REQUIRE(n_waits < 100, "a transaction is never done");
        time_warp(MS_PER_SECOND);
    }
}

static void
commit(struct trial *trial)
{
    twins_commit(&trial->twins);
    record_outcomes(trial);
}

/* Changes. */

static void
add_rule(struct trial *trial, const struct rule *like)
{
    /* Most rules are of the sort that hardware can take. */
    struct generator *generator = &trial->generator;
    bool is_simple = !one_in(trial, 3);
    generator->avoid_actions = is_simple ? REWRITES : 0;
    struct rule *rule = generate_rule(generator, NULL);

    struct rule_spec spec;
    struct action output = action_output(random_port(trial));
    rule_unpack(rule, &spec);
    if (like) {
        rule_unpack(like, &spec);
        spec.instructions = (struct instructions){.apply = {&output, 1}};
    } else if (is_simple && !spec.instructions.goto_table && one_in(trial, 2)) {
        spec.instructions = (struct instructions){.apply = {&output, 1}};
    }
    twins_add_rule(&trial->twins, &spec, one_in(trial, 8));
    rule_free(rule);
}

static void
set_group(struct trial *trial, uint32_t id)
{
    trial->generator.avoid_actions = one_in(trial, 3) ? 0 : REWRITES;
    struct group *group = generate_group(&trial->generator, id);
    twins_set_group(&trial->twins, group);
    group_free(group);
}

static void
configure_port(struct trial *trial)
{
    static const uint32_t bits[] = {PORT_DOWN, PORT_NO_RECV, PORT_NO_FWD,
                                    PORT_NO_FLOOD};
    struct port_mod mod = {
        .number = random_port(trial),
        .config = one_in(trial, 2) ? 0 : bits[random_below(&trial->random, 4)],
        .mask = PORT_DOWN | PORT_NO_RECV | PORT_NO_FWD | PORT_NO_FLOOD,
    };
    twins_configure_port(&trial->twins, &mod);
}

static void
change_something(struct trial *trial)
{
    struct twins *twins = &trial->twins;
    size_t n_rules = twins->rules.n;
    size_t index = n_rules ? random_below(&trial->random, n_rules) : 0;
    uint32_t choice = random_below(&trial->random, 40);

    if (choice < 2) {
        set_group(trial, 1 + random_below(&trial->random, N_GROUPS));
    } else if (choice < 4) {
        configure_port(trial);
    } else if (choice < 5) {
        twins_drop_fragments(twins, one_in(trial, 3));
    } else if (choice < 12 && n_rules) {
        add_rule(trial, twins->rules.items[index].plain);
        if (!one_in(trial, 6)) {
            twins_remove_rule(twins, index);
        }
    } else if (n_rules >= MAX_RULES || (choice < 22 && n_rules)) {
        twins_remove_rule(twins, index);
    } else {
        add_rule(trial, NULL);
    }
}

/* The hardware is wrong until the agent hears of it, so no frame is sent. */
static void
have_accident(struct trial *trial)
{
    struct twins *twins = &trial->twins;
    struct hardware *hardware = trial->hardware;
    struct hv_table *table;
    uint64_t id;
    finish_all(trial, true);
    if (one_in(trial, 2)) {
        twins_set_link(twins, random_port(trial), !one_in(trial, 3));
    } else if (hardware->lose && hardware->lose(hardware, &table, &id)) {
        offload_entry_deleted(twins->layer, table, id);
    }
    datapath_refresh(twins->layer, twins_open(twins), 0);
    twins_commit(twins);
    finish_all(trial, false);
    renew_probes(trial);
}

static void
compare_counts(struct trial *trial)
{
    struct twins *twins = &trial->twins;
    finish_all(trial, true);
    struct transaction *transaction = twins_open(twins);
    VECTOR_FOR_EACH (rule, &twins->rules) {
        datapath_refresh_rule(transaction, rule->offloaded);
    }
    datapath_refresh(twins->layer, transaction, REFRESH_GROUP_COUNTERS);
    twins_commit(twins);
    finish_all(trial, false);
    if (!trial->fault) {
        trial->fault = tallies_check(twins, &trial->totals->counts_compared);
    }
    renew_probes(trial);
    send_probes(trial);
}

static void
take_step(struct trial *trial)
{
    for (size_t n = 1 + random_below(&trial->random, 3); n; n--) {
        change_something(trial);
    }
    commit(trial);
    send_probes(trial);

    /* The next change may come in the middle of a batch. */
    for (size_t n = random_below(&trial->random, 8); n && stepper_step(); n--) {
        send_probes(trial);
    }
    if (one_in(trial, 4)) {
        time_warp(MS_PER_SECOND);
    }
    if (one_in(trial, 4)) {
        compare_counts(trial);
    } else if (one_in(trial, 16)) {
        have_accident(trial);
    }
}

char *
trial_run(struct hardware *hardware, const struct trial_options *options,
          struct trial_totals *totals)
{
    static const uint32_t ports[] = {1, 2, 3, 4, 1, 2, 3, 4, 9};
    static const uint32_t meters[] = {TWINS_METER};
    struct trial trial = {
        .hardware = hardware,
        .totals = totals,
        .random = {options->seed},
    };
    twins_init(&trial.twins, hardware, options->n_tables);
    trial.generator = (struct generator){
        .random = &trial.random,
        .capabilities = &trial.twins.layer->capabilities,
        .ports = ports,
        .n_ports = ARRAY_SIZE(ports),
        .groups = trial.groups,
        .meters = meters,
        .n_meters = 1,
        .max_tags = options->max_tags,
        .avoid_fields = options->avoid_fields,
    };
    for (uint32_t id = 1; id <= N_GROUPS; id++) {
        set_group(&trial, id);
        trial.groups[trial.generator.n_groups++] = id;
    }
    twins_commit(&trial.twins);
    finish_all(&trial, false);
    renew_probes(&trial);

    for (unsigned i = 0; i < options->n_steps && !trial.fault; i++) {
        take_step(&trial);
    }
    compare_counts(&trial);

    while (trial.twins.rules.n) {
        twins_remove_rule(&trial.twins, 0);
    }
    for (uint32_t id = N_GROUPS; id; id--) {
        twins_remove_group(&trial.twins, id);
    }
    twins_commit(&trial.twins);
    finish_all(&trial, false);
    if (!trial.fault) {
        trial.fault = tallies_check(&trial.twins, &totals->counts_compared);
    }
    free_probes(&trial);
    twins_uninit(&trial.twins);
    return trial.fault;
}
