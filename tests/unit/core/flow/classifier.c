#include "core/flow/classifier.h"

#include <criterion/criterion.h>

#include "tests/unit/support/random.h"

struct member {
    struct classifier_item item;
    struct match match;
    unsigned arrival; /* 0 while it is not in the classifier. */
    bool collected;
};

struct trial {
    struct random random;
    struct classifier classifier;
    struct member *members;
    size_t n_members;
    unsigned n_arrivals;
    unsigned n_shapes;
    unsigned n_values;
};

static const enum field_id trial_fields[] = {FIELD_IN_PORT, FIELD_METADATA,
                                             FIELD_ETH_SRC, FIELD_TUNNEL_ID};

/* Two bits of 'shape' give the mask of each field. */
static struct match
random_match(struct trial *trial, unsigned shape)
{
    static const uint64_t masks[] = {UINT64_MAX, 0, 1, 6};
    struct match match = {0};
    for (size_t i = 0; i < ARRAY_SIZE(trial_fields); i++) {
        match_set_masked(&match, trial_fields[i],
                         random_below(&trial->random, trial->n_values),
                         masks[shape >> 2 * i & 3]);
    }
    return match;
}

static void
toggle(struct trial *trial, struct member *member)
{
    if (member->arrival) {
        classifier_remove(&trial->classifier, &member->item);
        rule_free(member->item.rule);
        member->arrival = 0;
        return;
    }
    unsigned shape = random_below(&trial->random, trial->n_shapes);
    member->match = random_match(trial, shape);
    member->arrival = ++trial->n_arrivals;
    classifier_insert(&trial->classifier, &member->item,
                      rule_new(&(struct rule_spec){.match = member->match}),
                      random_below(&trial->random, 6));
}

static void
check_find(struct trial *trial, const struct member *like)
{
    uint16_t priority = random_below(&trial->random, 6);
    const struct member *latest = NULL;
    for (size_t i = 0; i < trial->n_members; i++) {
        const struct member *member = &trial->members[i];
        if (member->arrival > (latest ? latest->arrival : 0) &&
            member->item.priority == priority &&
            match_equal(&member->match, &like->match)) {
            latest = member;
        }
    }
    cr_assert_eq(classifier_find(&trial->classifier, like->item.rule, priority),
                 latest ? &latest->item : NULL);
}

static void
check_lookup(struct trial *trial)
{
    struct flow flow = random_match(trial, 0).value;
    int highest = -1;
    for (size_t i = 0; i < trial->n_members; i++) {
        const struct member *member = &trial->members[i];
        if (member->arrival && match_accepts(&member->match, &flow)) {
            highest = MAX(highest, member->item.priority);
        }
    }
    struct classifier_item *item = classifier_lookup(&trial->classifier, &flow);
    cr_assert_eq(item ? item->priority : -1, highest);
    cr_assert(!item || (rule_accepts(item->rule, &flow) &&
                        classifier_find(&trial->classifier, item->rule,
                                        item->priority) == item));
}

static bool
is_related(enum relation relation, const struct match *query,
           const struct match *match)
{
    return relation == RELATION_WITHIN   ? match_covers(query, match)
           : relation == RELATION_COVERS ? match_covers(match, query)
                                         : match_overlaps(match, query);
}

static void
check_collect(struct trial *trial, unsigned shape)
{
    enum relation relation = random_below(&trial->random, 3);
    struct match query = random_match(trial, shape);
    classifier_items items = {0};
    classifier_collect(&trial->classifier, relation, &query, &items);
    VECTOR_FOR_EACH (item, &items) {
        CONTAINER_OF(*item, struct member, item)->collected = true;
    }

    size_t n_expected = 0;
    size_t n_wrong = 0;
    for (size_t i = 0; i < trial->n_members; i++) {
        struct member *member = &trial->members[i];
        bool expected =
            member->arrival && is_related(relation, &query, &member->match);
        n_expected += expected;
        n_wrong += expected != member->collected;
        member->collected = false;
    }
    cr_assert(!n_wrong && items.n == n_expected);
    VECTOR_FREE(&items);
}

static void
check_covering(struct trial *trial, unsigned shape)
{
    uint16_t priority = random_below(&trial->random, 6);
    struct match query = random_match(trial, shape);
    size_t n_above = 0;
    size_t n_below = 0;
    for (size_t i = 0; i < trial->n_members; i++) {
        const struct member *member = &trial->members[i];
        if (member->arrival && member->item.priority > priority) {
            n_above += match_covers(&member->match, &query);
        } else if (member->arrival && member->item.priority < priority) {
            n_below += match_covers(&query, &member->match);
        }
    }

    struct classifier_item *cover =
        classifier_find_cover(&trial->classifier, &query, priority);
    classifier_items covered = {0};
    classifier_collect_covered(&trial->classifier, &query, priority, SIZE_MAX,
                               &covered);
    cr_assert(!cover == !n_above && covered.n == n_below);
    VECTOR_FREE(&covered);
}

static void
run_trial(struct trial trial, unsigned n_steps)
{
    trial.members = xcalloc(trial.n_members, sizeof *trial.members);
    for (unsigned step = 0; step < n_steps; step++) {
        struct member *member =
            &trial.members[random_below(&trial.random, trial.n_members)];
        toggle(&trial, member);

        /* Quiet spells let indexes lapse, and the questions keep drifting. */
        if (step % 4 == 0 && step % 4000 < 2500) {
            if (member->arrival) {
                check_find(&trial, member);
            }
            check_lookup(&trial);
            check_covering(&trial, step / 200);
            check_collect(&trial, step / 200 + random_below(&trial.random, 6));
        }
    }
    for (size_t i = 0; i < trial.n_members; i++) {
        if (trial.members[i].arrival) {
            toggle(&trial, &trial.members[i]);
            check_collect(&trial, 1 + i % 3);
        }
    }
    cr_assert_eq(trial.classifier.n_items, 0);
    classifier_free(&trial.classifier);
    free(trial.members);
}

Test(classifier, agrees_with_a_list_on_many_masks)
{
    run_trial(
        (struct trial){{1}, .n_members = 200, .n_shapes = 256, .n_values = 4},
        6000);
}

Test(classifier, agrees_with_a_list_on_few_matches)
{
    run_trial(
        (struct trial){{2}, .n_members = 200, .n_shapes = 2, .n_values = 2},
        6000);
}

Test(classifier, agrees_with_a_list_on_indexed_subtables)
{
    run_trial(
        (struct trial){{3}, .n_members = 700, .n_shapes = 2, .n_values = 6},
        9000);
}

Test(classifier, keeps_every_priority_of_one_match_in_order)
{
    struct classifier classifier = {0};
    struct rule *rule = rule_new(&(struct rule_spec){0});
    struct classifier_item *items = xcalloc(PRIORITY_MAX + 1, sizeof *items);
    for (int i = PRIORITY_MAX; i >= 0; i--) {
        classifier_insert(&classifier, &items[i], rule, i);
    }

    size_t n_wrong = 0;
    for (int i = PRIORITY_MAX; i >= 2; i--) {
        n_wrong +=
            classifier_lookup(&classifier, &(struct flow){0}) != &items[i];
        classifier_remove(&classifier, &items[i]);
    }
    cr_assert_eq(n_wrong, 0);

    /* Freeing does not look at the two that are left. */
    free(items);
    classifier_free(&classifier);
    rule_free(rule);
}
