/* The entries that one rule becomes, worked out before any is written.
 *
 * Each question of a translation splits the rule into cases. Table 0 can hold
 * cases that exclude each other, but not "none of those", since the client has
 * all its priorities. That, and whatever a pop uncovers, is for the stages:
 * later tables, where the metadata tells whose packet it is.
 *
 * Before the stages comes a table that all rules share. It copies the lowest
 * bit of the DSCP, which is the highest of EXP, into the metadata, because no
 * device matches DSCP under a mask. */
#pragma once

#include "translators/mpls/translate.h"

/* The metadata, from its lowest bit: the DSCP's, a number for each way into a
 * stage, and an id for the plan. */
#define DSCP_BIT UINT64_C(1)
#define WAY_SHIFT 1
#define PLAN_ID_SHIFT 8

/* The tables that the layer may borrow. All zeros if there are none. */
struct stages {
    uint8_t dscp_table;
    uint8_t last;
    uint8_t id_bits;
};

static inline uint8_t
first_stage(const struct stages *stages)
{
    return stages->dscp_table + 1;
}

enum step_role {
    STEP_COUNTS, /* The first on a packet's way to do anything. */
    STEP_PASSES,
    STEP_PUNTS,
};

struct plan_step {
    struct match match;     /* Without the plan's id and the way. */
    struct actions actions; /* Owned. */
    uint16_t priority;
    uint8_t table;
    uint8_t goto_table;

    /* Way 0 leads from an opener to the plans that it opens for. */
    uint8_t way_in;
    uint8_t way_out;

    enum step_role role;
    bool pristine; /* Its packets are still as they arrived. */
};

/* The caller sets 'stages' and the first members of 'translation', and zeros
 * the rest. */
struct label_plan {
    struct stages stages;
    struct translation translation;

    VECTOR(struct plan_step) steps;
    bool uses_dscp_table;
    bool punts; /* 'translation.obstacle' says why. */

    unsigned n_ways;
    unsigned n_translations;
};

/* Plans a rule of table 0 whose 'actions' name virtual ports that exist. */
void label_plan_rule(struct label_plan *, const struct match *,
                     uint16_t priority, struct actions actions);

/* Plans to punt all packets that a device cannot tell from those of 'match'. */
void label_plan_punt(struct label_plan *, const struct match *,
                     uint16_t priority, const char *obstacle);

/* For a rule on two labels that starts with 'pop'. The opener takes off the top
 * label, whatever the second is, and the other plan does the 'rest' if the
 * second is right. Each returns false if the device cannot do its part. */
bool label_plan_opener(struct label_plan *, const struct match *,
                       uint16_t priority, const struct action *pop);
bool label_plan_opened(struct label_plan *, const struct match *,
                       const struct action *pop, struct actions rest);

/* Leaves it ready for another try. */
void label_plan_clear(struct label_plan *);
