/* Strict reading of a JSON document, with errors that start with the key path.
 *
 * A node borrows its value and its parent. A reader given an absent node leaves
 * its output alone, so the caller sets the default first. */
#pragma once

#include <jansson.h>

#include "core/base/error.h"

struct node {
    json_t *json; /* NULL if absent. */
    const struct node *parent;
    const char *key; /* NULL in a list. */
    size_t index;
};

/* The nodes last to the end of the enclosing block. */
#define MEMBER(PARENT, KEY)                                                    \
    (&(const struct node){json_object_get((PARENT)->json, KEY), PARENT, KEY, 0})
#define ELEMENT(PARENT, INDEX)                                                 \
    (&(const struct node){json_array_get((PARENT)->json, INDEX), PARENT, NULL, \
                          INDEX})

/* Such as "slices.red.switches[0]", for the caller to free. */
char *node_path(const struct node *);

struct error *node_error(const struct node *, const char *format, ...)
    PRINTF_FORMAT(2, 3) NEVER_NULL MUST_USE;

/* Logs what looks like a slip, in a form that must go on being accepted. */
void node_warn(const struct node *, const char *format, ...)
    PRINTF_FORMAT(2, 3);

/* Puts the node's path before an error from elsewhere. Accepts NULL. */
struct error *node_blame(const struct node *, struct error *) MUST_USE;

/* Makes an error fit to print: of moderate length, with no control characters.
 * Accepts NULL. */
struct error *error_make_printable(struct error *) MUST_USE;

/* Lists of names end with NULL. */
#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

bool is_among(const char *name, const char *const *names);

/* Says that 'name' is no known 'kind', and suggests the nearest. */
struct error *unknown_name(const char *kind, const char *name,
                           const char *const *known) NEVER_NULL MUST_USE;

/* Sets 'index' to the place of 'name' among 'known', whatever its letter case
 * and the blanks around it. */
struct error *choose_name(const char *kind, const char *name,
                          const char *const *known, size_t *index) MUST_USE;

struct error *node_require(const struct node *) MUST_USE;

/* 'keys' are all that it may have; NULL allows any. */
struct error *node_object(const struct node *, const char *const *keys)
    MUST_USE;
struct error *node_array(const struct node *) MUST_USE;
struct error *node_bool(const struct node *, bool *) MUST_USE;
struct error *node_number(const struct node *, uint32_t min, uint32_t max,
                          uint32_t *) MUST_USE;

/* A number, or a decimal one in quotes as a list would have it. */
bool node_get_number(const struct node *, double *);

/* Never empty. The document keeps the string. */
struct error *node_string(const struct node *, const char **) MUST_USE;

/* An address or the like, with no blanks at its ends or around ':' and '/'. */
#define WORD_SIZE 400
struct error *node_word(const struct node *, char word[WORD_SIZE]) MUST_USE;

/* Calls 'visit' for each item of a list, which is a number, a string of items
 * between commas, or an array of those. An item is not empty, and has no blanks
 * at its ends or around punctuation. 'visit' may change it. */
typedef struct error *item_visitor(char *item, void *context);
struct error *node_items(const struct node *, item_visitor *visit,
                         void *context) MUST_USE;
