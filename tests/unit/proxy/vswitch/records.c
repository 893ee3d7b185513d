#include "proxy/vswitch/records.h"

#include "tests/unit/support/generate.h"
#include "tests/unit/support/model.h"
#include "tests/unit/support/require.h"

static struct random dice = {1};
static struct buffer chunk;
static struct record_writer writer = {.chunk = &chunk};
static struct record_reader reader;
static struct datapath *model;
static struct generator generator;

static void
set_up(void)
{
    static const uint32_t ids[] = {1, 2, 3};
    model = model_new(&(struct model_options){.n_ports = 3, .n_tables = 4});
    generator = (struct generator){
        &dice, &model->capabilities, ids, 3, ids, 3, ids, 3, .max_tags = 2};
}

static void
tear_down(void)
{
    model_free(model);
    buffer_free(&chunk);
    record_reader_free(&reader);
}

TestSuite(records, .init = set_up, .fini = tear_down);

static void
start_chunk(void)
{
    chunk.size = 0;
    writer = (struct record_writer){.chunk = &chunk};
}

/* Leaves the last in 'record'. */
static bool
read_all(const void *data, size_t size, struct record *record)
{
    struct cursor in = cursor_over(data, size);
    struct error *error = NULL;
    for (bool first = true; in.left && !error; first = false) {
        error = record_get(&reader, &in, first, record);
    }
    error_free(error);
    return !error;
}

static void
expect_rule(const struct rule *rule)
{
    struct flow_facts facts = {
        random_next(&dice), 1 + low_bits(47), 7, 8, 9, 0x85};
    struct record record = {0};
    record_put_flow(&writer, rule, &facts);
    REQUIRE(read_all(chunk.data, chunk.size, &record), "reading");

    struct rule *copy = rule_new(&record.flow.spec);
    REQUIRE(rule_same_match(copy, rule) && copy->table == rule->table &&
                copy->instructions == rule->instructions,
            "the rule differs");
    REQUIRE(record.flow.cookie == facts.cookie && copy->priority == 7 &&
                record.created == facts.created &&
                record.flow.idle_timeout == 8 &&
                record.flow.hard_timeout == 9 && record.flow.flags == 0x85,
            "the facts differ");
    rule_free(copy);
}

Test(records, rules_and_groups_come_back_as_they_were)
{
    for (size_t i = 0; i < 1000; i++) {
        if (random_one_in(&dice, 4)) {
            start_chunk();
        }
        struct rule *rule = generate_rule(&generator, NULL);
        expect_rule(rule);
        rule_free(rule);

        struct record record = {0};
        struct group *group = generate_group(&generator, 4);
        record_put_group(&writer, group, 5);
        REQUIRE(read_all(chunk.data, chunk.size, &record) &&
                    record.group.id == 4 && record.created == 5 &&
                    group_equal(group, &record.group),
                "the group differs");
        group_free(group);
    }
}

/* This fails for a new field or action whose name is missing or taken. */
Test(records, every_field_and_action_is_kept)
{
    for (size_t i = 0; i < (size_t)N_FIELDS * N_ACTION_TYPES; i++) {
        enum field_id id = i % N_FIELDS;
        struct action action = {.type = i / N_FIELDS,
                                .field = id,
                                .eth_type = 0x102,
                                .port = 0x3040506,
                                .queue = 0x708090a};
        if (record_action_has_field(action.type)) {
            memcpy(action.value, field_full_mask(id), fields[id].size);
        }
        struct rule_spec spec = {.instructions.apply = {&action, 1}};
        match_set_bytes(&spec.match, id, field_full_mask(id), NULL);
        struct rule *rule = rule_new(&spec);
        start_chunk();
        expect_rule(rule);
        rule_free(rule);
    }
}

Test(records, fields_and_actions_go_by_name)
{
    char bytes[] = "\x01\x55\x07in_port"
                   "\x02\xee\x06output"
                   "\x0a\x01\x00\x02\x01\x55\0\0\0\x03"
                   "\0\0\0\0\0\x04\0\0\0\0\0\0\0\x05\0\x06\0\x07\x01"
                   "\x02\0\x01\xee\x08\0\0\0\x09";
    struct record record = {0};
    cr_assert(read_all(bytes, sizeof bytes - 1, &record));
    const struct rule_spec *spec = &record.flow.spec;
    cr_assert(spec->table == 1 && spec->priority == 2 && record.created == 4);
    cr_assert_eq(flow_get(&spec->match.value, FIELD_IN_PORT), 3);
    cr_assert(instructions_output_to(&spec->instructions, 9));

    bytes[3] = 'x';
    cr_assert(!read_all(bytes, sizeof bytes - 1, &record));
}

Test(records, damage_is_refused_or_harmless)
{
    size_t n_refused = 0;
    for (size_t i = 0; i < 3000; i++) {
        start_chunk();
        struct group *group = generate_group(&generator, 4);
        struct rule *rule = generate_rule(&generator, NULL);
        record_put_table(&writer, 1, OF_MISS_DROP,
                         &(struct of_table){.wildcard_fields = 1});
        record_put_meter(
            &writer,
            &(struct meter){.id = 1, .n_bands = 1, .bands[0].type = BAND_DROP},
            0);
        record_put_group(&writer, group, 0);
        record_put_flow(&writer, rule, &(struct flow_facts){0});
        group_free(group);
        rule_free(rule);

        struct record record = {0};
        REQUIRE(!read_all(chunk.data, chunk.size - 1, &record), "cut short");
        chunk.data[random_below(&dice, chunk.size)] = random_next(&dice);
        uint8_t *exact = xmemdup(chunk.data, chunk.size);
        if (!read_all(exact, chunk.size, &record)) {
            n_refused++;
        } else if (record.type == RECORD_FLOW) {
            rule_free(rule_new(&record.flow.spec));
        }
        free(exact);
    }
    cr_assert_gt(n_refused, 500);
}
