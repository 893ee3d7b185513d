/* Holds a switch's FIB against its flowspace, with no device at hand. */
#pragma once

#include "slicing/slicer.h"

/* Refuses, by file and line, an entry that can take none of a share's packets,
 * or sends them where they are not its own. What a higher rank takes from the
 * share does not count here, and is left to the slicer. */
struct error *shares_check_fibs(const struct share *, size_t n) MUST_USE;
