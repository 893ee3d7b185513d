#include "config/xml.h"

#include <ctype.h>
#include <inttypes.h>

#include "config/encoding.h"
#include "config/libxml.h"
#include "config/node.h"

#define BLANKS " \t\n"

/* Parsing. */

static void
keep_first(xmlParserCtxt *parser, int line, const char *message)
{
    struct error **error = parser->_private;
    if (!*error) {
        *error = error_new(0, "%d: %.*s", line, (int)strcspn(message, "\n"),
                           message);
    }
}

static void
note_error(void *parser, xmlError *error)
{
    if (error->level >= XML_ERR_ERROR) {
        keep_first(parser, error->line,
                   error->message ? error->message : "it is not XML");
    }
}

static void
refuse_doctype(void *context, const xmlChar *name, const xmlChar *public_id,
               const xmlChar *system_id)
{
    xmlParserCtxt *parser = context;
    keep_first(parser, parser->input->line, "a DOCTYPE is not allowed");
    libxml.xmlStopParser(parser);
}

/* XML allows nothing before its declaration, but a pasted file has blanks
 * there. They move behind it, which keeps the numbers of the lines. */
static void
move_leading_blanks(struct buffer *buffer)
{
    char *text = (char *)buffer_string(buffer);
    size_t n_blanks = strspn(text, BLANKS);
    const char *start = text + n_blanks;
    const char *end = strncmp(start, "<?xml", 5) ? NULL : strstr(start, "?>");
    if (n_blanks && end) {
        size_t size = end + 2 - start;
        char *blanks = xmemdup(text, n_blanks);
        memmove(text, start, size);
        memcpy(text + size, blanks, n_blanks);
        free(blanks);
    }
}

struct error *
xml_parse(const void *data, size_t size, xmlDoc **document)
{
    *document = NULL;
    RETURN_IF_ERROR(error_prefix(libxml_load(), "1"));
    struct buffer text = {0};
    encoding_normalize(data, size, &text);
    move_leading_blanks(&text);

    struct error *error = NULL;
    xmlParserCtxt *parser = libxml.xmlNewParserCtxt();
    if (!parser) {
        out_of_memory();
    }
    parser->_private = (void *)&error;
    parser->sax->serror = note_error;
    parser->sax->internalSubset = refuse_doctype;

    /* All that matters is ASCII, and Latin-1 lets a comment have any bytes. */
    const char *encoding =
        libxml.xmlCheckUTF8((const xmlChar *)buffer_string(&text))
            ? "UTF-8"
            : "ISO-8859-1";
    *document = libxml.xmlCtxtReadMemory(
        parser, buffer_string(&text), (int)text.size, NULL, encoding,
        XML_PARSE_NONET | XML_PARSE_IGNORE_ENC | XML_PARSE_NOCDATA |
            XML_PARSE_BIG_LINES | XML_PARSE_COMPACT);
    if (!*document || !libxml.xmlDocGetRootElement(*document)) {
        keep_first(parser, 1, "there is no XML document");
    }
    libxml.xmlFreeParserCtxt(parser);
    buffer_free(&text);
    if (error) {
        libxml.xmlFreeDoc(*document);
        *document = NULL;
    }
    return error;
}

/* Reading. */

struct error *
xml_blame(const xmlNode *node, struct error *error)
{
    return error ? error_prefix(error, "%ld: %s", libxml.xmlGetLineNo(node),
                                xml_name(node))
                 : NULL;
}

struct error *
xml_error(const xmlNode *node, const char *format, ...)
{
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&text, format, arguments);
    va_end(arguments);
    struct error *error = error_new(0, "%s", buffer_string(&text));
    buffer_free(&text);
    return xml_blame(node, error);
}

static const char *
text_of(const xmlNode *node)
{
    return node->type == XML_TEXT_NODE ? (const char *)node->content : "";
}

/* Those with a namespace, such as xsi:schemaLocation, are for other programs.
 */
static struct error *
check_attributes(const xmlNode *node)
{
    for (const xmlAttr *each = node->properties; each; each = each->next) {
        if (!each->ns) {
            return xml_error(node, "takes no attribute \"%s\"",
                             (const char *)each->name);
        }
    }
    return NULL;
}

struct error *
xml_check_children(const xmlNode *node, const char *const *names)
{
    RETURN_IF_ERROR(check_attributes(node));
    for (const xmlNode *child = node->children; child; child = child->next) {
        const char *text = text_of(child) + strspn(text_of(child), BLANKS);
        if (*text) {
            return xml_error(node, "holds the stray text \"%.*s\"",
                             (int)MIN(strcspn(text, "\n"), XML_MAX_TEXT), text);
        }
        if (child->type == XML_ELEMENT_NODE &&
            !is_among(xml_name(child), names)) {
            return error_prefix(unknown_name("element", xml_name(child), names),
                                "%ld: %s", libxml.xmlGetLineNo(child),
                                xml_name(node));
        }
    }
    return NULL;
}

const xmlNode *
xml_find(const xmlNode *node, const char *name)
{
    while (node && (node->type != XML_ELEMENT_NODE ||
                    (name && strcmp(xml_name(node), name) != 0))) {
        node = node->next;
    }
    return node;
}

static struct error *
copy_trimmed(struct xml_value *value, const char *text)
{
    text += strspn(text, BLANKS);
    size_t size = strlen(text);
    while (size && strchr(BLANKS, text[size - 1])) {
        size--;
    }
    if (!size || size > XML_MAX_TEXT) {
        return xml_error(value->node, size ? "is too long" : "is empty");
    }
    memcpy(value->text, text, size);
    return NULL;
}

struct error *
xml_value(const xmlNode *parent, const char *name, struct xml_value *value)
{
    const xmlNode *node = xml_find(parent->children, name);
    *value = (struct xml_value){.node = node};
    if (!node) {
        return NULL;
    }
    const xmlNode *again = xml_find(node->next, name);
    if (again) {
        return xml_error(again, "is given twice");
    }
    if (xml_find(node->children, NULL)) {
        return xml_error(node, "must hold a value, and no element");
    }
    RETURN_IF_ERROR(check_attributes(node));

    struct buffer text = {0};
    for (const xmlNode *child = node->children; child; child = child->next) {
        buffer_printf(&text, "%s", text_of(child));
    }
    struct error *error = copy_trimmed(value, buffer_string(&text));
    buffer_free(&text);
    return error;
}

struct error *
xml_number(const struct xml_value *value, uint32_t min, uint32_t max,
           uint32_t *number)
{
    if (!value->node) {
        return NULL;
    }
    const char *text = value->text;
    bool hex = text[0] == '0' && tolower((unsigned char)text[1]) == 'x';
    char *end;
    uint64_t read = strtoull(text, &end, hex ? 16 : 10);
    if (!isdigit((unsigned char)*text) || *end || read < min || read > max) {
        return xml_error(value->node,
                         "\"%s\" is not a number from %" PRIu32 " to %" PRIu32,
                         text, min, max);
    }
    *number = read;
    return NULL;
}
