/* An identity for TLS, and the authority that peers' certificates must be
 * signed by. Both ends of a connection always prove who they are. */
#pragma once

#include "core/base/error.h"

struct tls_files {
    char *key;
    char *certificate;
    char *authority;
};

struct tls_context;

/* Reads the PEM files, and opens no socket. */
struct error *tls_context_new(const struct tls_files *, struct tls_context **)
    MUST_USE;
void tls_context_free(struct tls_context *);
