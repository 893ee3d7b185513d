/* The input of the stack target: what happens at a site, step by step.
 *
 *     script   device (1), layout (1), its options (1), steps
 *     step     kind (1), whom (1), size (2), that many bytes */
#pragma once

#include "core/openflow/message.h"
#include "tests/fuzz/site/layouts.h"
#include "tests/fuzz/support/fuzz.h"

#define SCRIPT_HEADER_SIZE 3

/* A message is a whole one, but its version and length are put right. */
enum step_kind {
    STEP_REQUEST, /* Controller 'whom' sends a message. */
    STEP_HURRIED, /* The same, but the next step does not wait for it. */
    STEP_BYTES,   /* It sends the bytes as they are, and hangs up. */
    STEP_FRAME,   /* A frame arrives on port 'whom'. */
    STEP_WAIT,    /* 'whom' tenths of a second go by. */
    STEP_RELOAD,  /* To layout 'whom', with options (1). */
    STEP_RESTART, /* Of the proxy. */
    STEP_PORT,    /* Port 'whom' goes, comes, or has its link changed (1). */
    STEP_REFUSE,  /* The device refuses the change after 'whom' others. */
    STEP_STALL,   /* A wired one stops answering, or goes on. */
    STEP_CUT,     /* Its connection breaks. */
    STEP_LIE,     /* It sends a message out of the blue. */
    STEP_GARBLE,  /* It flips the bits 'whom' after so many bytes (2). */
    STEP_DAMAGE,  /* Likewise a stored record (1), and the proxy restarts. */
    N_STEP_KINDS
};

struct step {
    enum step_kind kind;
    uint8_t whom;
    struct cursor bytes;
};

#define N_CONTROLLERS 7

extern const struct script_controller {
    enum tenant tenant;
    enum of_version version;
} script_controllers[N_CONTROLLERS];

/* Returns false at the end. */
bool script_next_step(struct cursor *, struct step *);

/* Appends one that makes sense, or has a fair chance to. */
void script_put_random_step(struct buffer *, struct random *);

/* Adds, removes, repeats or changes a step. */
bool script_mutate(struct buffer *, struct random *);
