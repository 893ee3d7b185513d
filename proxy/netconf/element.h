/* Reading the elements of a <config> or a <filter>. */
#pragma once

#include "config/xml.h"

/* NULL if it has none, or NETCONF's own, which it has only by inheritance. */
const char *element_namespace(const xmlNode *);

/* The text right inside it, without blanks at its ends. The caller frees it. */
char *element_text(const xmlNode *);

static inline bool
element_has_children(const xmlNode *element)
{
    return xml_find(element->children, NULL);
}
