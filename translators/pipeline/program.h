/* One list of actions that sends the same packets as several.
 *
 * The caller plays the actions of a path, and may go back to an earlier state
 * of the packet, as between the buckets of a group. The program notes how the
 * packet looks at each output, and in the end finds an order of the outputs in
 * which each can be reached from the one before. Rewrites that no output sees
 * vanish, and a pop and a push may become a set.
 *
 * All zeros is ready for program_start(). Its memory is kept for the next. */
#pragma once

#include "translators/pipeline/view.h"

/* A state of the packet. */
struct stage {
    struct view view;
    size_t barrier; /* The last that it passed, from 1; 0 for none. */
};

/* An action at the index of a stage. */
struct step {
    struct action action;
    uint32_t stage;
    uint32_t sequence;
    uint64_t order;
};

struct program {
    struct stage now; /* The caller may save and restore this. */

    VECTOR(struct stage) stages;
    VECTOR(struct step) barriers;
    VECTOR(struct step) outputs;
    bool to_controller;
    action_vector actions;
};

void program_start(struct program *, const struct match *arrival,
                   bool stacks_vlans);
void program_free(struct program *);

/* A group counts as an output. Returns false if the effect is uncertain. */
bool program_play(struct program *, const struct action *);

/* Sets 'actions', which are valid until the next start, or returns false if no
 * order will do. Outputs to the controller become one, which comes first, so
 * that the proxy gets the packet as it arrived. */
bool program_finish(struct program *, struct actions *actions);
