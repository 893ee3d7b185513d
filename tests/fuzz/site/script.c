#include "tests/fuzz/site/script.h"

#include "tests/fuzz/support/samples.h"

const struct script_controller script_controllers[N_CONTROLLERS] = {
    {RED, OF_13}, {RED, OF_10}, {BLUE, OF_13},    {BLUE, OF_10},
    {RED, OF_12}, {RED, OF_13}, {MONITOR, OF_13},
};

bool
script_next_step(struct cursor *script, struct step *step)
{
    step->kind = cursor_u8(script) % N_STEP_KINDS;
    step->whom = cursor_u8(script);
    step->bytes = cursor_split(script, cursor_u16(script));
    return !script->overrun;
}

static void
put_step(struct buffer *script, const struct step *step)
{
    buffer_put_u8(script, step->kind);
    buffer_put_u8(script, step->whom);
    buffer_put_u16(script, step->bytes.left);
    buffer_put(script, step->bytes.data, step->bytes.left);
}

static enum step_kind
pick_kind(struct random *random)
{
    static const enum step_kind common[] = {
        STEP_REQUEST, STEP_REQUEST, STEP_REQUEST, STEP_HURRIED,
        STEP_FRAME,   STEP_FRAME,   STEP_FRAME};
    return random_one_in(random, 4)
               ? random_below(random, random_one_in(random, 3) ? N_STEP_KINDS
                                                               : STEP_LIE)
               : common[random_below(random, ARRAY_SIZE(common))];
}

void
script_put_random_step(struct buffer *script, struct random *random)
{
    struct step step = {.kind = pick_kind(random), .whom = random_next(random)};
    struct generator generator = sample_generator(random, false);
    struct buffer bytes = {0};
    switch (step.kind) {
    case STEP_REQUEST:
    case STEP_HURRIED:
    case STEP_BYTES:
        step.whom =
            random_below(random, random_one_in(random, 4) ? N_CONTROLLERS : 4);
        sample_request(random, script_controllers[step.whom].version, &bytes);
        break;
    case STEP_FRAME:
        generate_frame(&generator, &bytes);
        break;
    case STEP_LIE:
        sample_any_message(random, step.whom % 2 ? OF_10 : OF_13, &bytes);
        break;
    case STEP_REFUSE:
        step.whom %= 4;
        break;
    default:
        /* Mostly small numbers, and few options. */
        for (int i = 0; i < 3; i++) {
            uint64_t bits = random_next(random);
            buffer_put_u8(&bytes, bits & bits >> 8 & bits >> 16);
        }
    }
    step.bytes = cursor_over(bytes.data, bytes.size);
    put_step(script, &step);
    buffer_free(&bytes);
}

static void
put_mutated_step(struct buffer *out, struct step step, struct random *random)
{
    struct buffer bytes = {0};
    switch (random_below(random, 8)) {
    case 0:
        break;
    case 1:
        put_step(out, &step);
        step.whom ^= random_below(random, 8);
        put_step(out, &step);
        break;
    case 2:
    case 3:
    case 4:
        put_step(out, &step);
        script_put_random_step(out, random);
        break;
    default:
        buffer_put(&bytes, step.bytes.data, step.bytes.left);
        fuzz_mutate_bytes(&bytes, MAX(bytes.size, 1) +
                                      (random_one_in(random, 4) ? 32 : 0));
        step.bytes = cursor_over(bytes.data, bytes.size);
        put_step(out, &step);
    }
    buffer_free(&bytes);
}

bool
script_mutate(struct buffer *script, struct random *random)
{
    struct cursor start = cursor_over(script->data, script->size);
    struct step step;
    uint32_t n = 0;
    cursor_skip(&start, SCRIPT_HEADER_SIZE);
    for (struct cursor in = start; script_next_step(&in, &step);) {
        n++;
    }
    if (!n) {
        return false;
    }
    if (random_one_in(random, 10)) {
        script->data[random_below(random, SCRIPT_HEADER_SIZE)] ^=
            BIT(random_below(random, 8));
        return true;
    }

    struct buffer out = {0};
    buffer_put(&out, script->data, SCRIPT_HEADER_SIZE);
    for (uint32_t i = 0, victim = random_below(random, n);
         script_next_step(&start, &step); i++) {
        if (i == victim) {
            put_mutated_step(&out, step, random);
        } else {
            put_step(&out, &step);
        }
    }
    buffer_free(script);
    *script = out;
    return true;
}
