/* Small steps on libyang's data trees. Our lists have one key at most.
 *
 * A NULL node is an empty one, to which nothing can be added. */
#pragma once

#include <libyang/libyang.h>

#include "proxy/netconf/fault.h"

#define TREE_FOR_EACH(CHILD, PARENT, NAME)                                     \
    for (struct lyd_node *CHILD = tree_child(PARENT, NAME);                    \
         (CHILD) && !strcmp((CHILD)->schema->name, NAME);                      \
         (CHILD) = (CHILD)->next)

/* The first child of that name, or NULL. */
struct lyd_node *tree_child(const struct lyd_node *, const char *name);

/* The value of that leaf, or 'initial' if there is none. */
const char *tree_value(const struct lyd_node *, const char *name,
                       const char *initial);

/* The key of a list's entry, or the value of a leaf or leaf-list's. */
const char *tree_key(const struct lyd_node *);

/* The one among 'siblings' that is the same instance as 'node', or NULL. */
struct lyd_node *tree_twin(const struct lyd_node *siblings,
                           const struct lyd_node *node);

/* Whatever the order of entries. */
bool tree_equal(const struct lyd_node *, const struct lyd_node *);

/* A module's container at the top, for the caller to lyd_free_all(). */
struct lyd_node *tree_root(const struct ly_ctx *, const char *module,
                           const char *name);

/* These two find the child, or else add it. */
struct lyd_node *tree_container(struct lyd_node *, const char *name);
struct lyd_node *tree_entry(struct lyd_node *, const char *name,
                            const char *key);

/* Adds a leaf, or a value of a leaf-list that lacks it. One that does not fit
 * its type is logged and left out. */
void tree_put(struct lyd_node *, const char *name, const char *format, ...)
    PRINTF_FORMAT(3, 4);

/* Frees each container below the node that has no content and no meaning. */
void tree_trim(struct lyd_node *);

/* Puts the node's path before an error. Accepts NULL for either. */
struct error *tree_blame(const struct lyd_node *, struct error *) MUST_USE;

/* A copy that XML can carry, for the caller to free. */
char *tree_clean_text(const char *);
