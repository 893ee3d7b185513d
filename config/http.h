/* The "http" section. docs/http.md describes its keys. */
#pragma once

#include "core/openflow/address.h"

struct node;
struct reader;

struct http_config {
    struct address *listen; /* Its host is an IP address. */
    char *token;            /* NULL only on loopback. */
};

/* Leaves the output alone if the node is absent. */
struct error *read_http(struct reader *, const struct node *,
                        struct http_config **) MUST_USE;

/* Accepts NULL. */
void http_config_free(struct http_config *);

/* Whether 'host' is "localhost", or a loopback address without brackets. */
bool host_is_loopback(const char *host);
