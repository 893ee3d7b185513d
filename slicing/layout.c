#include "slicing/layout.h"

/* With fewer lower tables than these, the tenant's need comes first. */
#define TABLES_FOR_A_STAGE 4
#define TABLES_FOR_DEFERRAL 12
#define TABLES_PER_STAGED 8

#define MAX_STAGED 16
#define MAX_PROGRAM_BITS 12
#define MAX_OUTCOME_BITS 7
#define MAX_SLOT_BITS 10

static void
place_tables(struct layout *layout, unsigned n, const struct space *space)
{
    if (space->fields && n >= TABLES_FOR_DEFERRAL) {
        layout->n_staged =
            MIN((n - TABLES_FOR_DEFERRAL) / TABLES_PER_STAGED, MAX_STAGED);
        layout->end_stages[1] = n -= 2;
        layout->exit_table = --n;
        layout->rewrite_table = --n;
    } else if (!space->everything && n >= TABLES_FOR_DEFERRAL) {
        layout->exit_table = --n;
    }
    if (space->fields && n >= TABLES_FOR_A_STAGE) {
        layout->end_stages[0] = n -= 2;
    }
    layout->n_tables = n - 1 - 2 * layout->n_staged;
}

static struct bits
take_bits(unsigned *left, unsigned n)
{
    *left -= n;
    return (struct bits){*left, n};
}

void
layout_init(struct layout *layout, const struct capabilities *lower,
            struct bits share, const struct space *space)
{
    *layout = (struct layout){.share = share};
    place_tables(layout, lower->n_tables, space);

    unsigned left = share.shift;
    if (layout->end_stages[0]) {
        layout->program = take_bits(&left, MIN(left / 3, MAX_PROGRAM_BITS));
        layout->outcome = take_bits(&left, MIN(left / 3, MAX_OUTCOME_BITS));
    }
    layout->tenant_bits = left;

    unsigned slot_bits = MIN(left / (N_SLOTS + 1), MAX_SLOT_BITS);
    if (layout->exit_table) {
        layout->slots[SLOT_OUTPUT] = take_bits(&left, slot_bits);
        layout->slots[SLOT_GROUP] = take_bits(&left, slot_bits);
    }
    if (layout->rewrite_table) {
        layout->slots[SLOT_REWRITES] = take_bits(&left, slot_bits);
    }
    layout->tenant_bits_beside_slots = left;
}

uint8_t
layout_tenant_table(const struct layout *layout, uint8_t lower_table)
{
    int index = MAX(lower_table - 1, 0);
    int table =
        index < 3 * layout->n_staged ? index / 3 : index - 2 * layout->n_staged;
    return MIN(table, layout->n_tables - 1);
}

uint8_t
layout_find_stage(const struct layout *layout, uint8_t after, uint8_t before)
{
    /* The end stages come first, since all tables can share their rules. */
    for (size_t i = 0; i < ARRAY_SIZE(layout->end_stages); i++) {
        uint8_t stage = layout->end_stages[i];
        if (stage > after && (!before || stage < before)) {
            return stage;
        }
    }
    for (uint8_t table = 0; table < layout->n_staged; table++) {
        uint8_t stage = layout_lower_table(layout, table) + 1;
        if (stage > after && stage < before) {
            return stage;
        }
    }
    return 0;
}
