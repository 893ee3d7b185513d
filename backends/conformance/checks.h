/* The checks. Each starts with empty tables, and returns what is wrong. It says
 * in 'detail' what it tried, and leaves that empty if there was nothing to try.
 */
#pragma once

#include "backends/conformance/bench.h"

typedef struct error *conformance_check(struct conformance *, size_t table,
                                        struct buffer *detail);

/* check_tables.c. The second finds the entries that the others use. */
conformance_check conform_description, conform_judgement, conform_entries,
    conform_odd_frames, conform_filling;

/* check_order.c */
conformance_check conform_priority, conform_traps, conform_precedence;

/* check_device.c: these ignore 'table'. */
conformance_check conform_misses, conform_ports, conform_stability;

/* Tries the specimen's frame in each of its odd forms. */
struct error *conform_try_oddities(struct conformance *,
                                   const struct specimen *) MUST_USE;

/* Gives the specimen one output, to the nth port after its frame's. */
void conform_redirect(const struct conformance *, struct specimen *,
                      size_t nth);
