/* The one file that a fuzzed configuration can reach. It is in memory, and
 * every path in the configuration but "state_dir" names it. */
#pragma once

#include "core/base/cursor.h"

/* Returns its path. */
const char *only_file_write(struct cursor content);
