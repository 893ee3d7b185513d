/* A match, a rule or a group as text. What is accepted must print as text that
 * reads the same. */
#include "core/flow/text.h"

#include "tests/fuzz/support/fuzz.h"
#include "tests/fuzz/support/samples.h"

static void
print_rule(const struct rule *rule, struct buffer *out)
{
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    rule_print(&spec, out);
}

static void
read_match(const char *text, struct buffer *printed)
{
    struct match match;
    struct match again;
    if (!fuzz_refused(match_parse(text, &match))) {
        match_print(&match, printed);
        REQUIRE_SUCCESS(match_parse(buffer_string(printed), &again));
        REQUIRE(match_equal(&match, &again), "%s is another match",
                buffer_string(printed));
    }
}

static void
read_rule(const char *text, struct buffer *printed)
{
    struct rule *rule;
    struct rule *again;
    if (!fuzz_refused(rule_parse(text, &rule))) {
        print_rule(rule, printed);
        REQUIRE_SUCCESS(rule_parse(buffer_string(printed), &again));
        REQUIRE(rule_same_match(rule, again) && rule->table == again->table &&
                    rule->priority == again->priority &&
                    rule->instructions == again->instructions,
                "%s is another rule", buffer_string(printed));
        rule_free(rule);
        rule_free(again);
    }
}

static void
read_group(const char *text, struct buffer *printed)
{
    struct group *group;
    struct group *again;
    if (!fuzz_refused(group_parse(text, &group))) {
        group_print(group, printed);
        REQUIRE_SUCCESS(group_parse(buffer_string(printed), &again));
        REQUIRE(group->id == again->id && group_equal(group, again),
                "%s is another group", buffer_string(printed));
        group_free(group);
        group_free(again);
    }
}

void
fuzz_one(struct cursor input)
{
    char *text = strndup((const char *)input.data, input.left);
    struct buffer printed = {0};
    read_match(text, &printed);
    printed.size = 0;
    read_rule(text, &printed);
    printed.size = 0;
    read_group(text, &printed);
    buffer_free(&printed);
    free(text);
}

void
fuzz_make_seeds(void)
{
    struct random random = {1};
    struct buffer seed = {0};
    for (int i = 0; i < 100; i++) {
        struct generator generator = sample_generator(&random, i % 4 == 1);
        if (i % 4) {
            struct rule *rule = generate_rule(&generator, NULL);
            print_rule(rule, &seed);
            rule_free(rule);
        } else {
            struct group *group = generate_group(&generator, 3);
            group_print(group, &seed);
            group_free(group);
        }
        fuzz_seed(&seed);
    }
    buffer_free(&seed);
}
