/* OpenFlow 1.0's fixed match of twelve fields. Internal to the codec. */
#pragma once

#include "core/flow/match.h"
#include "core/openflow/wire.h"

#define MATCH10_SIZE 40

/* Leaves out the fields whose prerequisites are missing. Returns true if there
 * was no wildcard at all, which ranks a rule above all others. */
bool match10_get(struct cursor *, struct match *);

/* What 1.0 cannot say is written as a wildcard, or as a shorter prefix. */
void match10_put(struct buffer *, const struct match *);

/* Fails unless what match10_put() writes means just this match, at this
 * priority. */
struct error *match10_check(const struct match *, uint16_t priority) MUST_USE;

/* Between a set of fields and the wildcard bits that stand for them. */
uint32_t match10_wildcards(uint64_t set);
uint64_t match10_wildcard_fields(uint32_t wildcards);
