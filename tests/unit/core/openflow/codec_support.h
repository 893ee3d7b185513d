/* What the codec's tests share. */
#pragma once

#include "core/flow/text.h"
#include "core/openflow/flow_messages.h"
#include "tests/codec/transcode.h"
#include "tests/unit/support/require.h"

#define XID 7
#define HEAD(VERSION) ((struct of_head){VERSION, XID})

/* Appends hexadecimal, which may have spaces. "z12" is twelve zero bytes. */
void put_hex(struct buffer *, const char *hex);

/* A message of that wire type, with the right length and an xid of XID. */
struct buffer hex_message(enum of_version, uint8_t type, const char *body);

/* Checks that 'out' holds just hex_message() of the rest, and frees it. */
void expect_message(struct buffer *out, enum of_version, uint8_t type,
                    const char *body);

void require_success(struct error *);

/* Frees the error. Returns its code, or 0 for NULL. */
int code_of(struct error *);

/* Opens the only message in the buffer. */
struct of_message open_only(const struct buffer *);

/* An add of the rule in 'text', which must be freed after it. */
struct rule *parse_add(const char *text, struct of_flow_mod *);

/* Checks what rule_print() gives. */
void expect_rule_text(const struct rule_spec *, const char *text);
