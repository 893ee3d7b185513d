#include "translators/pipeline/program.h"

#include "core/flow/consistency.h"

/* Stands in for an output where the packet must get as far as a stage. */
#define NO_OUTPUT N_ACTION_TYPES

#define MAX_BARRIERS 64

void
program_start(struct program *program, const struct match *arrival,
              bool stacks_vlans)
{
    view_init(&program->now.view, arrival, stacks_vlans);
    program->now.barrier = 0;
    program->stages.n = 0;
    program->barriers.n = 0;
    program->outputs.n = 0;
    program->to_controller = false;
    VECTOR_PUSH(&program->stages, program->now);
}

void
program_free(struct program *program)
{
    VECTOR_FREE(&program->stages);
    VECTOR_FREE(&program->barriers);
    VECTOR_FREE(&program->outputs);
    VECTOR_FREE(&program->actions);
}

static bool
is_now(const struct program *program, size_t index)
{
    const struct stage *stage = &program->stages.items[index];
    return stage->barrier == program->now.barrier &&
           view_equal(&stage->view, &program->now.view);
}

static struct step
step_now(struct program *program, const struct action *action)
{
    if (!is_now(program, program->stages.n - 1)) {
        VECTOR_PUSH(&program->stages, program->now);
    }
    return (struct step){
        .action = *action,
        .stage = program->stages.n - 1,
        .sequence = program->outputs.n,
    };
}

static void
add_output(struct program *program, const struct action *action)
{
    struct step step = step_now(program, action);
    VECTOR_PUSH(&program->outputs, step);
}

/* Buckets that begin alike share their barriers, which then run once. */
static bool
pass_barrier(struct program *program, const struct action *action)
{
    size_t i = 0;
    while (i < program->barriers.n &&
           !(actions_equal(
                 (struct actions){action, 1},
                 (struct actions){&program->barriers.items[i].action, 1}) &&
             is_now(program, program->barriers.items[i].stage))) {
        i++;
    }
    if (i == MAX_BARRIERS) {
        return false;
    }
    if (i == program->barriers.n) {
        struct step step = step_now(program, action);
        VECTOR_PUSH(&program->barriers, step);
    }
    view_apply(&program->now.view, action);
    program->now.barrier = i + 1;

    /* Running out is reported, even if the packet would go nowhere. */
    if (action->type == ACTION_DEC_IP_TTL ||
        action->type == ACTION_DEC_MPLS_TTL) {
        add_output(program, &(struct action){.type = NO_OUTPUT});
    }
    return true;
}

bool
program_play(struct program *program, const struct action *action)
{
    if (action->type == ACTION_OUTPUT && action->port == PORT_CONTROLLER) {
        program->to_controller = true;
        return true;
    }
    if (action->type == ACTION_OUTPUT || action->type == ACTION_GROUP) {
        add_output(program, action);
        return true;
    }

    switch (view_effect(&program->now.view, action)) {
    case EFFECT_FOLLOWED:
        view_apply(&program->now.view, action);
        return true;
    case EFFECT_BARRIER:
        return pass_barrier(program, action);
    case EFFECT_NONE:
        return true;
    default:
        return false;
    }
}

/* Writes the actions that take '*at' to 'goal'. */
static bool
reach(struct program *program, struct stage *at, const struct stage *goal)
{
    if (at->barrier != goal->barrier) {
        if (!goal->barrier) {
            return false;
        }
        const struct step *barrier =
            &program->barriers.items[goal->barrier - 1];
        if (!reach(program, at, &program->stages.items[barrier->stage])) {
            return false;
        }
        VECTOR_PUSH(&program->actions, barrier->action);
        view_apply(&at->view, &barrier->action);
    }
    bool reached = view_transition(&at->view, &goal->view, &program->actions);
    *at = *goal;
    return reached;
}

/* Tries the outputs in their present order. */
static bool
write_actions(struct program *program)
{
    program->actions.n = 0;
    if (program->to_controller) {
        VECTOR_PUSH(&program->actions, action_output(PORT_CONTROLLER));
    }

    uint32_t stage = 0;
    program->now = program->stages.items[0];
    VECTOR_FOR_EACH (output, &program->outputs) {
        if (output->stage != stage &&
            !reach(program, &program->now,
                   &program->stages.items[output->stage])) {
            return false;
        }
        stage = output->stage;
        if (output->action.type != NO_OUTPUT) {
            VECTOR_PUSH(&program->actions, output->action);
        }
    }

    /* A device may not see that a tag is left after a pop. */
    struct error *error = instructions_check_consistency(
        &(struct instructions){.apply = actions_of(&program->actions)},
        program->now.view.arrival);
    error_free(error);
    return !error;
}

static int
compare_steps(const void *a_, const void *b_)
{
    const struct step *a = a_;
    const struct step *b = b_;
    if (a->order != b->order) {
        return a->order < b->order ? -1 : 1;
    }
    return a->sequence < b->sequence ? -1 : 1;
}

/* Sorts by distance from the arriving packet, or back into the order played. */
static void
sort_outputs(struct program *program, bool by_distance)
{
    VECTOR_FOR_EACH (output, &program->outputs) {
        const struct stage *stage = &program->stages.items[output->stage];
        output->order = by_distance ? (uint64_t)stage->barrier << 32 |
                                          view_distance(&stage->view)
                                    : 0;
    }
    qsort(program->outputs.items, program->outputs.n, sizeof(struct step),
          compare_steps);
}

bool
program_finish(struct program *program, struct actions *actions)
{
    bool has_choice = program->outputs.n > 1 && program->stages.n > 1;
    if (has_choice) {
        sort_outputs(program, true);
    }
    bool written = write_actions(program);
    if (!written && has_choice) {
        sort_outputs(program, false);
        written = write_actions(program);
    }
    *actions = actions_of(&program->actions);
    return written;
}
