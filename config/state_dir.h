/* Finding the state folder of a file that may be in the middle of an edit. */
#pragma once

#include "core/base/error.h"

/* Reads just "state_dir", whatever else is wrong with the file. If 'path' is a
 * folder, that is the answer. The caller frees '*folder'. */
struct error *state_dir_find(const char *path, char **folder) MUST_USE;
