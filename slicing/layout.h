/* Where one share's things lie in the lower datapath's tables and metadata.
 *
 *   table 0   ingress: writes the share's number into the metadata
 *   1 ...     the tenant's tables, the first few with a stage after each
 *   then      a stage, the deferred rewrites, the deferred exits, a last stage
 *
 * A stage is two tables: a test, and then the programs that read its outcome
 * (see script.h). Only a share that owns part of a port has stages. Each share
 * has its own layout, since every rule past table 0 matches its number. */
#pragma once

#include "slicing/space.h"

/* A run of metadata bits. */
struct bits {
    uint8_t shift;
    uint8_t n;
};

/* The parts of an action set that wait in the metadata (see deferral.c). */
enum slot {
    SLOT_REWRITES,
    SLOT_GROUP,
    SLOT_OUTPUT,
    N_SLOTS
};

struct layout {
    uint8_t n_tables; /* The tenant's. */
    uint8_t n_staged; /* How many of them have a stage of their own. */

    /* Lower tables, each 0 if there is no room or no need for it. */
    uint8_t end_stages[2];
    uint8_t rewrite_table;
    uint8_t exit_table;

    /* From the top down. The slots overlay the tenant's highest bits. */
    struct bits share;
    struct bits program;
    struct bits outcome; /* First names the test, then holds its outcome. */
    struct bits slots[N_SLOTS];
    uint8_t tenant_bits;
    uint8_t tenant_bits_beside_slots;
};

void layout_init(struct layout *, const struct capabilities *lower,
                 struct bits share, const struct space *);

static inline uint8_t
layout_lower_table(const struct layout *layout, uint8_t table)
{
    return 1 + table + 2 * MIN(table, layout->n_staged);
}

/* The tenant's table that is, or last comes before, a lower one. */
uint8_t layout_tenant_table(const struct layout *, uint8_t lower_table);

/* The first table of a stage between two lower tables, or 0 if there is none.
 * 'before' is 0 for the end of the pipeline. */
uint8_t layout_find_stage(const struct layout *, uint8_t after, uint8_t before);

static inline uint64_t
bits_mask(struct bits bits)
{
    return bits.n ? low_bits(bits.n) << bits.shift : 0;
}

static inline void
bits_match(struct bits bits, uint64_t value, struct match *match)
{
    if (bits.n) {
        match_set_masked(
            match, FIELD_METADATA,
            flow_get(&match->value, FIELD_METADATA) | value << bits.shift,
            flow_get(&match->mask, FIELD_METADATA) | bits_mask(bits));
    }
}

static inline void
bits_write(struct bits bits, uint64_t value, struct instructions *in)
{
    if (bits.n) {
        in->metadata = (in->metadata & ~bits_mask(bits)) | value << bits.shift;
        in->metadata_mask |= bits_mask(bits);
    }
}
