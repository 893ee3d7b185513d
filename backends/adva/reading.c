#include "backends/adva/reading.h"

#include "core/base/hash.h"

void
adva_cell_set(struct cell *cell, const struct snmp_value *value)
{
    if (value->type == SNMP_OCTETS) {
        size_t n = value->n_octets;
        while (n && !value->octets[n - 1]) {
            n--;
        }
        bool printable = n < sizeof cell->text;
        for (size_t i = 0; i < n && printable; i++) {
            printable = value->octets[i] >= ' ' && value->octets[i] <= '~';
        }
        if (!printable) {
            cell->text[0] = '?';
        } else if (n) {
            memcpy(cell->text, value->octets, n);
        }
    } else if (value->type == SNMP_OBJECT) {
        if (value->object->n >= MAX_INDEX_SIZE) {
            memcpy(cell->pointer,
                   &value->object->ids[value->object->n - MAX_INDEX_SIZE],
                   sizeof cell->pointer);
        }
    } else if (value->type != SNMP_ABSENT) {
        cell->number = value->type == SNMP_INTEGER ? value->integer
                                                   : (uint32_t)value->count;
    }
}

static void
take_cell(void *context, const struct snmp_value *value)
{
    struct reading *reading = context;
    size_t column = reading->columns.n - 1;
    size_t start = reading->roots[column].n;
    struct cell cell = {.index_size = value->name->n - start};
    if (cell.index_size <= MAX_CELL_INDEX && value->type != SNMP_ABSENT) {
        memcpy(cell.index, &value->name->ids[start],
               cell.index_size * sizeof *cell.index);
        adva_cell_set(&cell, value);
        VECTOR_PUSH(&reading->columns.items[column], cell);
    }
}

static void
read_next(void *context, const struct error *error)
{
    struct reading *reading = context;
    while (!error && reading->columns.n < reading->n_roots) {
        const struct snmp_oid *root = &reading->roots[reading->columns.n];
        VECTOR_PUSH(&reading->columns, (cell_vector){0});
        if (root->n) {
            snmp_client_walk(reading->client, root, take_cell, read_next,
                             reading);
            return;
        }
    }
    reading->done(reading->context, error);
}

void
reading_start(struct reading *reading, struct snmp_client *client,
              const struct snmp_oid *roots, size_t n, snmp_done_function *done,
              void *context)
{
    reading_clear(reading);
    *reading = (struct reading){
        .client = client,
        .roots = xmemdup(roots, n * sizeof *roots),
        .n_roots = n,
        .done = done,
        .context = context,
    };
    read_next(reading, NULL);
}

void
reading_clear(struct reading *reading)
{
    VECTOR_FOR_EACH (column, &reading->columns) {
        VECTOR_FREE(column);
    }
    VECTOR_FREE(&reading->columns);
    free(reading->roots);
    *reading = (struct reading){0};
}

static int
compare_indexes(const void *first, const void *second)
{
    const struct cell *a = first;
    const struct cell *b = second;
    for (size_t i = 0; i < MIN(a->index_size, b->index_size); i++) {
        if (a->index[i] != b->index[i]) {
            return a->index[i] < b->index[i] ? -1 : 1;
        }
    }
    return (int)a->index_size - (int)b->index_size;
}

const struct cell *
reading_find(const struct reading *reading, size_t column,
             const uint32_t *index, size_t index_size)
{
    const cell_vector *cells = &reading->columns.items[column];
    struct cell key = {.index_size = index_size};
    memcpy(key.index, index, index_size * sizeof *index);
    return cells->n ? bsearch(&key, cells->items, cells->n, sizeof key,
                              compare_indexes)
                    : NULL;
}

uint32_t
reading_hash(const struct reading *reading)
{
    uint32_t hash = 0;
    VECTOR_FOR_EACH (column, &reading->columns) {
        hash = hash_u64(column->n, hash);
        VECTOR_FOR_EACH (cell, column) {
            hash = hash_bytes(cell, sizeof *cell, hash);
        }
    }
    return hash;
}
