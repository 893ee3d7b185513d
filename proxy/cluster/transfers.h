/* HTTP requests, by libcurl on libuv's default loop. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/error.h"
#include "core/openflow/tls.h"

struct transfer;
struct transfers;

/* Borrows the files, each of which may be NULL. */
struct transfers *transfers_new(const struct tls_files *);

/* None may be under way. */
void transfers_free(struct transfers *);

/* Borrows 'body' and 'error'. The transfer is over. */
typedef void transfer_done(void *context, long status, struct buffer *body,
                           const struct error *error);

/* Takes 'body', which is JSON. 'done' is never called from inside this. */
struct transfer *transfer_post(struct transfers *, const char *url, char *body,
                               int64_t timeout, transfer_done *done,
                               void *context);
void transfer_cancel(struct transfer *);

/* Blocks, and ignores the outcome: for when the loop has stopped. */
void transfer_post_last(struct transfers *, const char *url, char *body,
                        int64_t timeout);
