/* What a rule does, in the order of the members below. All zeros drops. */
#pragma once

#include "core/flow/action.h"

/* Tables are 0 to TABLE_MAX. */
#define TABLE_MAX 254
#define TABLE_ALL 255

enum instruction {
    INSTRUCTION_METER = 1 << 0,
    INSTRUCTION_APPLY = 1 << 1,
    INSTRUCTION_CLEAR = 1 << 2,
    INSTRUCTION_WRITE = 1 << 3,
    INSTRUCTION_METADATA = 1 << 4,
    INSTRUCTION_GOTO = 1 << 5,
};

#define ALL_INSTRUCTIONS (2 * INSTRUCTION_GOTO - 1)

/* An instruction with a zero or empty member is absent. The actions are
 * borrowed. */
struct instructions {
    uint32_t meter;
    struct actions apply;
    bool clear;
    struct actions write;
    uint64_t metadata; /* No bit outside the mask. */
    uint64_t metadata_mask;
    uint8_t goto_table;
};

/* The set of 'enum instruction' that are present. */
unsigned instructions_present(const struct instructions *);

bool instructions_equal(const struct instructions *,
                        const struct instructions *);
bool instructions_output_to(const struct instructions *, uint32_t port);
bool instructions_use_group(const struct instructions *, uint32_t group);

/* Returns a reference to a lasting copy, actions included, which everyone with
 * equal instructions shares: the pointers of two such copies tell equality. */
const struct instructions *instructions_intern(const struct instructions *);

/* For interned instructions only. The second accepts NULL. */
const struct instructions *instructions_ref(const struct instructions *);
void instructions_unref(const struct instructions *);
