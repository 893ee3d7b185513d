/* Which of a device's tables test which fields, so that together they can stand
 * for one table that tests them all. */
#pragma once

#include "config/config.h"
#include "core/flow/capabilities.h"

/* One of the tables that are used. */
struct column {
    uint8_t table;
    uint64_t fields;
    size_t room;
};

struct layout {
    /* The first is table 0. Only the last runs actions. */
    struct column columns[N_FIELDS + 2];
    size_t n_columns;
    struct table_capabilities whole; /* What they can do together. */
};

/* Chooses the layout that can do most, and then has the fewest columns. */
struct error *choose_columns(struct layout *, const struct capabilities *,
                             const struct pipeline_config *) MUST_USE;

/* The fields that a match must have to match any of 'set'. */
uint64_t fields_prerequisites(uint64_t set);
