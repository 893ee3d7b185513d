#include "proxy/netconf/element.h"

#include "core/base/buffer.h"
#include "proxy/netconf/schema.h"

#define BLANKS " \t\r\n"

const char *
element_namespace(const xmlNode *element)
{
    const char *name = element->ns ? (const char *)element->ns->href : NULL;
    return name && *name && strcmp(name, BASE_NAMESPACE) ? name : NULL;
}

char *
element_text(const xmlNode *element)
{
    struct buffer text = {0};
    for (const xmlNode *each = element->children; each; each = each->next) {
        if (each->type == XML_TEXT_NODE && each->content) {
            const char *part = (const char *)each->content;
            buffer_printf(&text, "%s",
                          text.size ? part : part + strspn(part, BLANKS));
        }
    }
    while (text.size && strchr(BLANKS, text.data[text.size - 1])) {
        text.size--;
    }
    return buffer_steal_string(&text);
}
