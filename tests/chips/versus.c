#include "tests/chips/versus.h"

#include "core/base/log.h"
#include "tests/unit/support/generate.h"
#include "tests/unit/support/require.h"
#include "tests/unit/translators/offload/trial.h"

static struct versus versus;

struct rule *__real_generate_rule(struct generator *, struct origin *);

struct rule *
__wrap_generate_rule(struct generator *generator, struct origin *origin)
{
    struct rule *rule = __real_generate_rule(generator, origin);
    if (!versus.favorite || !rule->priority ||
        random_one_in(generator->random, 2)) {
        return rule;
    }
    struct action output =
        action_output(1 + random_below(generator->random, JIG_PORTS));
    struct rule_spec spec = {.priority = rule->priority,
                             .origin = origin,
                             .instructions.apply = {&output, 1}};
    versus.favorite(generator->random, &spec.match);
    rule_free(rule);
    return rule_new(&spec);
}

static bool
inject(struct hardware *hardware, uint32_t port, const uint8_t *frame,
       size_t size, sent_frames *sent, uint32_t *counted)
{
    const char *path = jig_inject(CHIP_WIRE, port, frame, size);
    bool uncounted = versus.was_uncounted && versus.was_uncounted();
    *counted = uncounted ? 0 : hardware->tables[0]->flags;
    for (size_t i = 0; i < jig.outcome.n; i++) {
        const __typeof__(*jig.outcome.copies) *copy = &jig.outcome.copies[i];
        if (copy->side == CHIP_HOST) {
            REQUIRE(jig.outcome.n == 1 && copy->port == port &&
                        copy->size == size && !memcmp(copy->frame, frame, size),
                    "a trapped frame changed, or went to '%s'", path);
            return false;
        }
        VECTOR_PUSH(sent, (struct sent_frame){
                              .port = copy->port,
                              .data = xmemdup(copy->frame, copy->size),
                              .size = copy->size,
                          });
    }
    return true;
}

void
jig_versus_software(struct versus given)
{
    const char *seeds = getenv("HALVISOR_TEST_SEEDS");
    struct hardware hardware = {.tables = jig.device.tables,
                                .n_tables = jig.device.n_tables,
                                .inject = inject};
    struct trial_totals totals = {0};
    versus = given;
    log_set_level(LOG_ERROR);
    for (uint64_t n = seeds ? strtoul(seeds, NULL, 10) : 4; n; n--) {
        struct trial_options options = {
            .seed = n, .n_steps = 60, .n_tables = 1 + n % 2, .max_tags = 2};
        char *fault = trial_run(&hardware, &options, &totals);
        REQUIRE(!fault, "seed %lu: %s", options.seed, fault);
    }
    cr_expect_gt(totals.hardware_frames, 200, "%lu", totals.hardware_frames);
    cr_expect_gt(totals.software_frames, 200);
    cr_expect_eq(jig.n_losses, 0);
}
