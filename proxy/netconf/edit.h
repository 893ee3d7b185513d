/* The operations of <edit-config>, as in section 7.2 of RFC 6241. */
#pragma once

#include <libxml/tree.h>
#include <libyang/libyang.h>

#include "proxy/netconf/fault.h"

enum edit_operation {
    EDIT_MERGE,
    EDIT_REPLACE,
    EDIT_CREATE,
    EDIT_DELETE,
    EDIT_REMOVE,
    EDIT_NONE,
};

/* Returns false if there is no such operation. */
bool edit_operation_parse(const char *name, enum edit_operation *);

/* Applies the children of 'config' to 'roots', which are containers at the top
 * of their modules, up to a NULL. A root that is deleted is left empty. After
 * an error the trees hold part of the edit. */
struct error *edit_apply(const xmlNode *config, enum edit_operation initial,
                         struct lyd_node *const *roots, struct culprit *)
    MUST_USE;
