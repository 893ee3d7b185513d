/* Strict reading of an XML document whose elements hold either elements or
 * text. Each error starts with "LINE: ". */
#pragma once

#include <libxml/tree.h>

#include "core/base/error.h"

/* Takes any encoding and line ends. Refuses a DOCTYPE, so there are no entities
 * and nothing else is read. The caller calls xmlFreeDoc(). */
struct error *xml_parse(const void *data, size_t size, xmlDoc **) MUST_USE;

struct error *xml_error(const xmlNode *, const char *format, ...)
    PRINTF_FORMAT(2, 3) NEVER_NULL MUST_USE;

/* Puts the element's line and name before an error. Accepts NULL. */
struct error *xml_blame(const xmlNode *, struct error *) MUST_USE;

/* Without its prefix. */
static inline const char *
xml_name(const xmlNode *node)
{
    return (const char *)node->name;
}

/* Checks that the element holds only elements with these 'names', up to a NULL,
 * and has no attributes. */
struct error *xml_check_children(const xmlNode *, const char *const *names)
    MUST_USE;

/* The first element of that name, or of any if it is NULL, from 'node' on. */
const xmlNode *xml_find(const xmlNode *node, const char *name);

#define XML_FOR_EACH(CHILD, PARENT, NAME)                                      \
    for (const xmlNode *(CHILD) = xml_find((PARENT)->children, NAME); (CHILD); \
         (CHILD) = xml_find((CHILD)->next, NAME))

#define XML_MAX_TEXT 63

/* An element that holds a short text. 'node' is NULL if it is absent. */
struct xml_value {
    const xmlNode *node;
    char text[XML_MAX_TEXT + 1]; /* Not empty, and trimmed. */
};

/* The child of that name, of which there may be one. */
struct error *xml_value(const xmlNode *parent, const char *name,
                        struct xml_value *) MUST_USE;

/* Decimal, or hexadecimal after "0x". Leaves '*number' alone if it is absent.
 */
struct error *xml_number(const struct xml_value *, uint32_t min, uint32_t max,
                         uint32_t *number) MUST_USE;
