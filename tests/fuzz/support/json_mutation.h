/* Changes to a JSON document that leave it one, so that they get past the
 * syntax and reach whatever reads the values. */
#pragma once

#include "tests/fuzz/support/fuzz.h"

/* Returns false if 'text' is no document. It remembers members of those that it
 * sees, and grafts them into others. The result is one line. */
bool mutate_json(struct buffer *text, struct random *);
