/* Reads whole columns, so that they can be looked at together afterwards. */
#pragma once

#include "backends/adva/mib.h"

#define MAX_CELL_INDEX (2 * MAX_INDEX_SIZE + 1)
#define CELL_TEXT_SIZE 48

/* Has no padding, and what is unused is zero. */
struct cell {
    int64_t number;
    uint32_t index[MAX_CELL_INDEX];
    uint32_t index_size;
    uint32_t pointer[MAX_INDEX_SIZE]; /* How an OID ends. */
    uint32_t reserved;
    char text[CELL_TEXT_SIZE]; /* Printable; "?" if it was not. */
};

/* By ascending index. */
typedef VECTOR(struct cell) cell_vector;

/* Lives in its user, and must outlive the client's requests. All zeros is an
 * empty one. */
struct reading {
    VECTOR(cell_vector) columns;

    struct snmp_client *client;
    struct snmp_oid *roots;
    size_t n_roots;
    snmp_done_function *done;
    void *context;
};

/* Replaces what it has with a column for each of 'roots', which is empty for a
 * root without numbers. At least one must have some. */
void reading_start(struct reading *, struct snmp_client *,
                   const struct snmp_oid *roots, size_t n,
                   snmp_done_function *done, void *context);
void reading_clear(struct reading *);

/* Returns NULL if there is none. */
const struct cell *reading_find(const struct reading *, size_t column,
                                const uint32_t *index, size_t index_size);

uint32_t reading_hash(const struct reading *);

/* Takes the value, without its name. */
void adva_cell_set(struct cell *, const struct snmp_value *);
