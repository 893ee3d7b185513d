/* The calls of libxml2 that reading a file needs. Few configurations have any
 * XML, and with its own dependencies the library takes 2 MB of every process,
 * so it is loaded at its first use. */
#pragma once

#include <libxml/parser.h>

#include "core/base/error.h"

#define LIBXML_CALLS(X)                                                        \
    X(xmlCheckUTF8)                                                            \
    X(xmlCtxtReadMemory)                                                       \
    X(xmlDocGetRootElement)                                                    \
    X(xmlFreeDoc)                                                              \
    X(xmlFreeParserCtxt)                                                       \
    X(xmlGetLineNo)                                                            \
    X(xmlNewParserCtxt)                                                        \
    X(xmlStopParser)

/* Valid once libxml_load() has succeeded, as it has wherever there is a node.
 */
extern struct libxml {
#define X(NAME) __typeof__(NAME) *(NAME);
    LIBXML_CALLS(X)
#undef X
} libxml;

struct error *libxml_load(void) MUST_USE;
