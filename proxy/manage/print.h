/* Results as text for a terminal. Each function appends to 'out', and nothing
 * that a result holds can drive the terminal. */
#pragma once

#include <jansson.h>

#include "core/base/buffer.h"
#include "core/base/vector.h"

/* A value on one line, without JSON's punctuation. Null is "-". */
void print_text(const json_t *, struct buffer *out);

/* Copies 'format', but for each "{KEY}", which becomes that member's text. */
void print_members(const json_t *object, const char *format,
                   struct buffer *out);

/* A line for an object with "table", "priority", "match" and "actions". */
void print_rule(const json_t *, struct buffer *out);

/* Text as lines, an array of texts likewise, and the rest as indented JSON. */
void print_plain(const json_t *, struct buffer *out);

/* Aligned columns. All zeros, but for 'columns', is an empty table. */
struct text_table {
    const char *const *columns; /* Up to a NULL. */
    VECTOR(size_t) widths;
    VECTOR(char *) cells; /* Of the rows that are not yet printed. */
};

/* A long table is printed in runs, so that its columns may widen on the way. */
void text_table_add(struct text_table *, const json_t *row, struct buffer *out);

/* Prints the rest, and frees the table. */
void text_table_finish(struct text_table *, struct buffer *out);
