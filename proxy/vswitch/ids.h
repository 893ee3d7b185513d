/* Lists of group or meter ids. The caller frees them. */
#pragma once

#include "core/base/idmap.h"

typedef VECTOR(uint32_t) id_vector;

/* Sorts them, and leaves each once. */
void ids_sort(id_vector *);

/* Those of a table that is keyed by id, ascending. */
id_vector ids_of_map(const struct hmap *);
