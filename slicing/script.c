#include "slicing/script.h"

static struct error *compile(struct job *, const struct script *, struct quiz *,
                             struct compiled *);

void
compiled_free(struct compiled *compiled)
{
    VECTOR_FREE(&compiled->apply);
    VECTOR_FREE(&compiled->write);
}

/* The last exit counts as one more step after the actions. */
static size_t
count_steps(const struct script *script)
{
    return script->actions.n + (script->last_exit != NULL);
}

static const struct action *
step_at(const struct script *script, size_t i)
{
    return i < script->actions.n ? &script->actions.items[i]
                                 : script->last_exit;
}

static struct error *
translate_step(struct job *job, const struct script *script, size_t i,
               struct quiz *quiz, const struct effect *effect,
               action_vector *out)
{
    bool last = i == script->actions.n;
    struct site site = {
        .job = job,
        .quiz = quiz,
        .in_set = last,
        .touches_tag = script->touches_tag && !last,
    };
    quiz->asked = quiz->stumped = false;
    return exit_translate(&site, effect, step_at(script, i), out);
}

/* Adds the exit's questions to 'quiz', but none if it stumps the quiz. */
static struct error *
survey_step(struct job *job, const struct script *script, size_t i,
            struct quiz *quiz, const struct effect *effect)
{
    size_t n_before = quiz->questions.n;
    enum quiz_mode mode = quiz->mode;
    action_vector unused = {0};
    quiz->mode = QUIZ_SURVEY;
    struct error *error = translate_step(job, script, i, quiz, effect, &unused);
    quiz->mode = mode;
    if (quiz->stumped) {
        quiz->questions.n = n_before;
    }
    VECTOR_FREE(&unused);
    return error;
}

/* Collects the questions that can be asked at the start of the script. */
static struct error *
survey(struct job *job, const struct script *script, struct quiz *quiz)
{
    struct effect effect;
    effect_init(&effect, job->tenant, script->known);
    for (size_t i = 0; i < count_steps(script) && !quiz->stumped; i++) {
        if (action_is_exit(step_at(script, i))) {
            RETURN_IF_ERROR(survey_step(job, script, i, quiz, &effect));
        } else {
            effect_apply(&effect, step_at(script, i));
        }
    }
    if (quiz->stumped && !quiz->questions.n) {
        return error_new(E_ACTION_EPERM,
                         "a group uncovers or adds a header that the slice "
                         "depends on, and cannot check it");
    }
    return NULL;
}

/* What a program does for one outcome. */
struct branch {
    struct compiled compiled;
    struct rule_spec spec;
};

static struct error *
compile_branch(struct job *job, const struct script *script, struct quiz *quiz,
               struct branch *branch)
{
    RETURN_IF_ERROR(compile(job, script, quiz, &branch->compiled));
    struct match known = script->known->match;
    if (quiz_proves_untagged(quiz)) {
        match_set(&known, FIELD_VLAN_VID, 0);
    }
    branch->spec.table = script->table;
    branch->spec.instructions = branch->compiled.instructions;
    match_for_instructions(job->tenant, script->table, &known,
                           &branch->spec.instructions, &branch->spec.match);
    return NULL;
}

static struct error *
obtain_program(struct job *job, const struct part *test,
               struct branch *branches, size_t n, struct part **program)
{
    const struct layout *layout = &job->tenant->layout;
    struct buffer key = {0};
    bool speaks = false;
    buffer_put_u32(&key, test->id);
    for (size_t i = 0; i < n; i++) {
        key_put_rule(&key, &branches[i].spec);
        speaks |= actions_output_to(branches[i].spec.instructions.apply,
                                    PORT_CONTROLLER);
    }
    /* A packet-in must name its rule, so such a program is not shared. */
    uint64_t name = name_of_bytes(key.data, key.size,
                                  speaks ? name_of_rule(job->rule, 0) : 0);
    buffer_put_u64(&key, speaks ? (uintptr_t)job->origin : 0);
    RETURN_IF_ERROR(part_obtain_named(job, PART_PROGRAM, &key, name, program));

    for (size_t i = 0; i < n && (*program)->n_refs == 1; i++) {
        struct rule_spec *spec = &branches[i].spec;
        bits_match(layout->program, (*program)->id, &spec->match);
        bits_match(layout->outcome, i, &spec->match);
        RETURN_IF_ERROR(part_add_rule(job, *program, spec, speaks));
    }
    return NULL;
}

/* Puts 'script' into the stage before its table, and points 'jump' there. */
static struct error *
build_stage(struct job *job, const struct script *script, struct quiz *quiz,
            struct instructions *jump)
{
    struct part *test;
    RETURN_IF_ERROR(survey(job, script, quiz));
    RETURN_IF_ERROR(quiz_obtain_test(job, quiz, script->table - 1, &test));

    const struct outcomes *outcomes = test->data;
    struct branch *branches = xcalloc(outcomes->n, sizeof *branches);
    struct error *error = NULL;
    for (size_t i = 0; i < outcomes->n && !error; i++) {
        quiz->answers = outcomes->answers[i];
        error = compile_branch(job, script, quiz, &branches[i]);
    }
    struct part *program = NULL;
    if (!error) {
        error = obtain_program(job, test, branches, outcomes->n, &program);
    }
    if (!error) {
        *jump = (struct instructions){.goto_table = script->table - 1};
        bits_write(job->tenant->layout.program, program->id, jump);
        bits_write(job->tenant->layout.outcome, test->id, jump);
    }
    for (size_t i = 0; i < outcomes->n; i++) {
        compiled_free(&branches[i].compiled);
    }
    free(branches);
    return error;
}

/* Moves the steps from 'first' on to a stage. */
static struct error *
move_to_stage(struct job *job, const struct script *script, size_t first,
              const struct effect *effect, struct compiled *out)
{
    uint8_t stage = layout_find_stage(&job->tenant->layout, script->table,
                                      script->tail.goto_table);
    if (!stage) {
        return error_new(E_ACTION_EPERM,
                         "an output may leave %s, and no table is left here to "
                         "check it in; match the fields of the flowspace",
                         job->tenant->share.name);
    }

    /* Packet-ins stay in the rule unless a rewrite comes first. */
    action_vector actions = {0};
    bool rewritten = false;
    for (size_t i = first; i < script->actions.n; i++) {
        const struct action *action = &script->actions.items[i];
        rewritten |= !action_is_exit(action);
        bool stays = !rewritten && action->type == ACTION_OUTPUT &&
                     action->port == PORT_CONTROLLER;
        action_vector *to = stays ? &out->apply : &actions;
        VECTOR_PUSH(to, *action);
    }

    struct knowledge known;
    effect_result(effect, &known);
    struct script rest = *script;
    rest.table = stage + 1;
    rest.known = &known;
    rest.actions = actions_of(&actions);

    struct quiz quiz = {.mode = QUIZ_ANSWERED};
    struct error *error = build_stage(job, &rest, &quiz, &out->instructions);
    out->instructions.apply = actions_of(&out->apply);
    VECTOR_FREE(&quiz.questions);
    VECTOR_FREE(&actions);
    return error;
}

static struct error *
compile(struct job *job, const struct script *script, struct quiz *quiz,
        struct compiled *out)
{
    struct effect effect;
    effect_init(&effect, job->tenant, script->known);
    for (size_t i = 0; i < count_steps(script); i++) {
        const struct action *action = step_at(script, i);
        if (!action_is_exit(action)) {
            effect_apply(&effect, action);
            VECTOR_PUSH(&out->apply, *action);
            continue;
        }

        if (tenant_is_checked(job->tenant)) {
            size_t n_answered = quiz->questions.n;
            struct error *error = survey_step(job, script, i, quiz, &effect);
            quiz->questions.n = n_answered;
            RETURN_IF_ERROR(error);
            if (quiz->asked || quiz->stumped) {
                return move_to_stage(job, script, i, &effect, out);
            }
        }
        RETURN_IF_ERROR(
            translate_step(job, script, i, quiz, &effect,
                           i < script->actions.n ? &out->apply : &out->write));
    }

    if (script->final && job->tenant->has_tag && out->apply.n &&
        out->apply.items[out->apply.n - 1].type == ACTION_POP_VLAN) {
        out->apply.n--; /* The managed tag need not come off again. */
    }
    out->instructions = script->tail;
    out->instructions.apply = actions_of(&out->apply);
    if (script->last_exit) {
        out->instructions.write = actions_of(&out->write);
        out->instructions.clear = !out->write.n;
    }
    return NULL;
}

struct error *
script_compile(struct job *job, const struct script *script,
               struct compiled *out)
{
    struct quiz quiz = {.mode = QUIZ_ANSWERED};
    struct error *error = compile(job, script, &quiz, out);
    VECTOR_FREE(&quiz.questions);
    return error;
}
