#include "core/openflow/instruction_codec.h"

enum number {
    NUMBER_GOTO = 1,
    NUMBER_METADATA,
    NUMBER_WRITE,
    NUMBER_APPLY,
    NUMBER_CLEAR,
    NUMBER_METER,
    N_NUMBERS
};

#define METADATA_SIZE 24
#define SHORT_SIZE 8

static const struct {
    const char *name;
    enum instruction instruction;
    uint8_t size; /* 0 for one that holds actions. */
} kinds[N_NUMBERS] = {
    [NUMBER_GOTO] = {"goto_table", INSTRUCTION_GOTO, SHORT_SIZE},
    [NUMBER_METADATA] = {"write_metadata", INSTRUCTION_METADATA, METADATA_SIZE},
    [NUMBER_WRITE] = {"write_actions", INSTRUCTION_WRITE, 0},
    [NUMBER_APPLY] = {"apply_actions", INSTRUCTION_APPLY, 0},
    [NUMBER_CLEAR] = {"clear_actions", INSTRUCTION_CLEAR, SHORT_SIZE},
    [NUMBER_METER] = {"meter", INSTRUCTION_METER, SHORT_SIZE},
};

static bool
has_number(enum of_version version, unsigned number)
{
    if (version == OF_10) {
        return number == NUMBER_APPLY;
    }
    return number && number < (version == OF_12 ? NUMBER_METER : N_NUMBERS);
}

uint32_t
wire_instruction_numbers(enum of_version version, unsigned instructions)
{
    uint32_t numbers = 0;
    for (unsigned i = 0; i < N_NUMBERS; i++) {
        if (has_number(version, i) && instructions & kinds[i].instruction) {
            numbers |= BIT(i);
        }
    }
    return numbers;
}

unsigned
wire_instruction_set(enum of_version version, uint32_t numbers)
{
    unsigned instructions = 0;
    for (unsigned i = 0; i < N_NUMBERS; i++) {
        if (has_number(version, i) && numbers & BIT(i)) {
            instructions |= kinds[i].instruction;
        }
    }
    return instructions;
}

/* Sets the cursor of each instruction that is there to what follows its type
 * and length, which is never nothing. */
static struct error *
split_instructions(struct cursor in, enum of_version version,
                   struct cursor bodies[N_NUMBERS])
{
    while (in.left) {
        struct cursor item = wire_split_item(&in, 2, SHORT_SIZE);
        size_t size = item.left;
        if (item.overrun || size % 8) {
            return error_new(E_INSTRUCTION_BAD_LEN,
                             "an instruction has a bad length");
        }
        unsigned number = cursor_u16(&item);
        cursor_skip(&item, 2);
        if (number == WIRE_EXPERIMENTER) {
            return error_new(E_INSTRUCTION_BAD_EXPERIMENTER,
                             "an instruction of vendor %#x", cursor_u32(&item));
        }
        if (!has_number(version, number)) {
            return error_new(E_INSTRUCTION_UNKNOWN,
                             "OpenFlow %s has no instruction %u",
                             of_version_name(version), number);
        }
        if (kinds[number].size && size != kinds[number].size) {
            return error_new(E_INSTRUCTION_BAD_LEN, "%s has a bad length",
                             kinds[number].name);
        }
        if (bodies[number].left) {
            return error_new(E_INSTRUCTION_UNSUPPORTED, "%s occurs twice",
                             kinds[number].name);
        }
        bodies[number] = item;
    }
    return NULL;
}

static struct error *
get_action_lists(struct cursor apply, struct cursor write,
                 enum of_version version, struct instructions *instructions,
                 action_vector *scratch)
{
    scratch->n = 0;
    RETURN_IF_ERROR(wire_get_actions(apply, version, false, scratch));
    size_t n_apply = scratch->n;
    RETURN_IF_ERROR(wire_get_actions(write, version, false, scratch));

    /* Only now has the scratch stopped moving. */
    if (n_apply) {
        instructions->apply = (struct actions){scratch->items, n_apply};
    }
    if (scratch->n > n_apply) {
        instructions->write =
            (struct actions){scratch->items + n_apply, scratch->n - n_apply};
    }
    return NULL;
}

/* Zero stands for "absent" in both, and is no valid value of either. */
static struct error *
get_meter_and_goto(struct cursor meter, struct cursor next, uint8_t table,
                   struct instructions *instructions)
{
    if (next.left) {
        instructions->goto_table = cursor_u8(&next);
        if (instructions->goto_table <= table ||
            instructions->goto_table > TABLE_MAX) {
            return error_new(E_INSTRUCTION_BAD_TABLE_ID,
                             "cannot go from table %u to table %u", table,
                             instructions->goto_table);
        }
    }
    if (meter.left) {
        instructions->meter = cursor_u32(&meter);
        if (!instructions->meter || instructions->meter > METER_MAX) {
            return error_new(E_METER_INVALID, "meter id %#x is reserved",
                             instructions->meter);
        }
    }
    return NULL;
}

struct error *
wire_get_instructions(struct cursor in, enum of_version version, uint8_t table,
                      struct instructions *instructions, action_vector *scratch)
{
    *instructions = (struct instructions){0};
    if (version == OF_10) {
        return get_action_lists(in, (struct cursor){0}, version, instructions,
                                scratch);
    }

    struct cursor bodies[N_NUMBERS] = {0};
    RETURN_IF_ERROR(split_instructions(in, version, bodies));
    instructions->clear = bodies[NUMBER_CLEAR].left;

    /* These start with padding. One that is absent reads as zeros. */
    cursor_skip(&bodies[NUMBER_APPLY], 4);
    cursor_skip(&bodies[NUMBER_WRITE], 4);
    cursor_skip(&bodies[NUMBER_METADATA], 4);
    instructions->metadata = cursor_u64(&bodies[NUMBER_METADATA]);
    instructions->metadata_mask = cursor_u64(&bodies[NUMBER_METADATA]);
    instructions->metadata &= instructions->metadata_mask;
    RETURN_IF_ERROR(get_action_lists(bodies[NUMBER_APPLY], bodies[NUMBER_WRITE],
                                     version, instructions, scratch));
    return get_meter_and_goto(bodies[NUMBER_METER], bodies[NUMBER_GOTO], table,
                              instructions);
}

static void
put_fixed(struct buffer *out, enum number number, uint32_t first_word)
{
    buffer_put_u16(out, number);
    buffer_put_u16(out, kinds[number].size);
    buffer_put_u32(out, first_word);
}

static void
put_action_list(struct action_writer *writer, enum number number,
                struct actions actions)
{
    if (actions.n) {
        size_t start = wire_start_item(writer->out, number);
        buffer_put_u32(writer->out, 0);
        wire_put_actions(writer, actions);
        wire_set_length(writer->out, start + 2, start);
    }
}

static size_t
size_after_write(const struct instructions *in)
{
    return (in->metadata_mask ? METADATA_SIZE : 0) +
           (in->goto_table ? SHORT_SIZE : 0);
}

static size_t
size_after_apply(const struct instructions *in)
{
    return (in->clear ? SHORT_SIZE : 0) + (in->write.n ? SHORT_SIZE : 0) +
           size_after_write(in);
}

void
wire_put_instructions(struct buffer *out, enum of_version version,
                      const struct rule_spec *spec, size_t limit)
{
    const struct instructions *in = &spec->instructions;
    struct action_writer writer = {
        .out = out,
        .version = version,
        .limit = limit,
        .tagged = match_tagging(&spec->match) == TAGGING_TAGGED,
        .ip_proto = flow_get(&spec->match.value, FIELD_IP_PROTO),
    };
    if (version == OF_10) {
        wire_put_actions(&writer, in->apply);
        return;
    }

    if (in->meter && has_number(version, NUMBER_METER)) {
        put_fixed(out, NUMBER_METER, in->meter);
    }
    writer.limit = limit - size_after_apply(in);
    put_action_list(&writer, NUMBER_APPLY, in->apply);
    if (in->clear) {
        put_fixed(out, NUMBER_CLEAR, 0);
    }
    writer.limit = limit - size_after_write(in);
    put_action_list(&writer, NUMBER_WRITE, in->write);
    if (in->metadata_mask) {
        put_fixed(out, NUMBER_METADATA, 0);
        buffer_put_u64(out, in->metadata);
        buffer_put_u64(out, in->metadata_mask);
    }
    if (in->goto_table) {
        put_fixed(out, NUMBER_GOTO, (uint32_t)in->goto_table << 24);
    }
}

struct error *
wire_check_instructions(enum of_version version, const struct instructions *in)
{
    unsigned present = instructions_present(in);
    for (unsigned i = NUMBER_GOTO; i < N_NUMBERS; i++) {
        if (present & kinds[i].instruction && !has_number(version, i)) {
            return error_new(E_INSTRUCTION_UNSUPPORTED, "OpenFlow %s has no %s",
                             of_version_name(version), kinds[i].name);
        }
    }
    RETURN_IF_ERROR(wire_check_actions(version, in->apply));
    return wire_check_actions(version, in->write);
}
