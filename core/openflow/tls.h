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

/* Reads the PEM files, and opens no socket. Without files, the context is
 * blank, and no TLS address may use it. */
struct error *tls_context_new(const struct tls_files *, struct tls_context **)
    MUST_USE;
void tls_context_free(struct tls_context *);

/* Trades their identities. Connections that are open keep the one they have. */
void tls_context_swap(struct tls_context *, struct tls_context *);
