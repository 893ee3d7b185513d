/* Where to dial or listen, spelled as Open vSwitch does:
 *
 *     tcp:HOST[:PORT]    ssl:HOST[:PORT]    ptcp:[PORT][:HOST]    pssl:...
 *
 * HOST is a name, an IPv4 address or an IPv6 address in brackets. PORT defaults
 * to 6653, and a listener's HOST to loopback. */
#pragma once

#include "core/base/error.h"

struct address {
    bool passive;
    bool tls;
    uint16_t port;
    char host[256]; /* Without brackets. */
    char text[280]; /* The whole, in its usual spelling. */
};

/* Looks no name up. */
struct error *address_parse(const char *text, struct address *) MUST_USE;
