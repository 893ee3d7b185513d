/* Finds, among many boxes, those that overlap a given one.
 *
 * Boxes with the same fields form an interval tree on the field that tells them
 * apart best. The index borrows them and never changes. All zeros is empty. */
#pragma once

#include "slicing/box.h"

struct box_index {
    VECTOR(struct shape) shapes;
};

void box_index_init(struct box_index *, const box_vector *);
void box_index_free(struct box_index *);

/* Returns true to end the search. */
typedef bool box_function(struct box *, void *aux);

/* Returns whether 'found' ended the search. */
bool box_index_search(const struct box_index *, const struct box *query,
                      box_function *found, void *aux);

/* Appends all that overlap 'query'. */
void box_index_collect(const struct box_index *, const struct box *query,
                       box_vector *);
