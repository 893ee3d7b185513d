#include "core/store/private.h"

static void *
append(uint8_t **end, const void *data, size_t size)
{
    uint8_t *start = *end;
    *end += size;
    return size ? memcpy(start, data, size) : start;
}

struct store_edit *
store_edit_new(const struct shelf_change *change)
{
    size_t backend_size = strlen(change->backend) + 1;
    size_t shelf_size = strlen(change->shelf) + 1;
    size_t size = sizeof(struct store_edit) + backend_size + shelf_size +
                  change->key.left + change->value.left;
    struct store_edit *edit = xmalloc(size);
    *edit = (struct store_edit){.change = *change, .size = size};

    uint8_t *end = (uint8_t *)(edit + 1);
    edit->change.backend = append(&end, change->backend, backend_size);
    edit->change.shelf = append(&end, change->shelf, shelf_size);
    edit->change.key.data = append(&end, change->key.data, change->key.left);
    edit->change.value.data =
        append(&end, change->value.data, change->value.left);
    return edit;
}

void
store_edit_free(struct store_edit *edit)
{
    if (edit->account) {
        edit->account->n_unwritten_bytes -= edit->size;
    }
    free(edit);
}

void
store_edits_free(store_edit_vector *edits)
{
    VECTOR_FOR_EACH (edit, edits) {
        store_edit_free(*edit);
    }
    VECTOR_FREE(edits);
}

void
store_edits_move(store_edit_vector *to, store_edit_vector *from)
{
    VECTOR_FOR_EACH (edit, from) {
        VECTOR_PUSH(to, *edit);
    }
    VECTOR_FREE(from);
}

static int
compare_sizes(size_t a, size_t b)
{
    return (a > b) - (a < b);
}

static int
compare_shelves(const struct shelf_change *a, const struct shelf_change *b)
{
    int order = strcmp(a->backend, b->backend);
    return order ? order : strcmp(a->shelf, b->shelf);
}

/* A shelf as a whole comes before its records. */
static int
compare_targets(const struct shelf_change *a, const struct shelf_change *b)
{
    int order = compare_shelves(a, b);
    if (!order) {
        order = (b->operation == SHELF_CLEAR) - (a->operation == SHELF_CLEAR);
    }
    if (!order) {
        order = memcmp(a->key.data, b->key.data, MIN(a->key.left, b->key.left));
    }
    return order ? order : compare_sizes(a->key.left, b->key.left);
}

static int
compare_edits(const void *a_, const void *b_)
{
    const struct store_edit *a = *(struct store_edit *const *)a_;
    const struct store_edit *b = *(struct store_edit *const *)b_;
    int order = compare_targets(&a->change, &b->change);
    return order ? order : compare_sizes(a->rank, b->rank);
}

void
store_edits_squash(store_edit_vector *edits)
{
    size_t n = edits->n;
    if (!n) {
        return;
    }
    for (size_t i = 0; i < n; i++) {
        edits->items[i]->rank = i;
    }
    qsort(edits->items, n, sizeof(struct store_edit *), compare_edits);

    const struct store_edit *clear = NULL;
    edits->n = 0;
    for (size_t i = 0; i < n; i++) {
        struct store_edit *edit = edits->items[i];
        const struct shelf_change *change = &edit->change;
        if ((i + 1 < n &&
             !compare_targets(change, &edits->items[i + 1]->change)) ||
            (clear && edit->rank < clear->rank &&
             !compare_shelves(change, &clear->change))) {
            store_edit_free(edit);
        } else {
            clear = change->operation == SHELF_CLEAR ? edit : clear;
            edits->items[edits->n++] = edit;
        }
    }
}
