/* Turns one path through the tables into one entry. */
#pragma once

#include "translators/pipeline/paths.h"

/* Fills in 'spec' but for its priority. Its actions are valid until the next
 * call, and its origin is a reference. If no entry can do what the path does,
 * returns why, and 'spec' sends at least the packets of the path to the proxy.
 */
struct error *compile_node(struct pipeline *, const struct node *,
                           struct rule_spec *spec) MUST_USE;
