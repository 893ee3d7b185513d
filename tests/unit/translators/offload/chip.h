/* A chip and its driver in one, with tables as a test wants them. It is strict:
 * it fails the test when the agent breaks a promise of driver.h. */
#pragma once

#include "tests/unit/translators/offload/hardware.h"

#define CHIP_MAX_TABLES 4

struct chip_table {
    struct hv_table table;
    struct chip *chip;

    uint32_t room;            /* The true capacity. */
    uint64_t required_fields; /* Every entry must match these. */
    bool separates_layers;    /* No entry matches both MAC and IP fields. */
    bool refuses_arp;
    bool has_port_rows; /* An entry for any port takes two slots. */

    VECTOR(struct chip_entry *) entries;
    uint32_t used;
};

struct chip {
    struct hardware hardware;
    struct chip_table tables[CHIP_MAX_TABLES];
    struct hv_table *pointers[CHIP_MAX_TABLES];

    /* Each kind of call fails once in so many times; 0 for never. */
    struct random random;
    uint32_t insert_faults, remove_faults, read_faults, clear_faults;

    bool allows_disorder; /* For a test whose driver is to blame for it. */
    bool needs_clearing;
    size_t n_inserts, n_removes, n_reads, n_clears, n_checks;
};

void chip_init(struct chip *, uint64_t seed);
void chip_uninit(struct chip *); /* Its tables must be empty. */

/* Adds a table that is typical of its kind, after the others. A MAC table
 * counts nothing, and an ACL only packets. */
struct chip_table *chip_add_table(struct chip *, enum hv_table_kind,
                                  uint32_t capacity);
