/* Stands in for the layer's worker, so that a test can do things between any
 * two of a driver's calls. It needs the link options of options.cmake. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Leaves the calls to the real thread. */
extern bool stepper_is_bypassed;

/* Has the layer take for overlap only that one match lies within the other, as
 * in Algorithm 1 of Miano, Risso and Woesner (NetSoft 2017). */
extern bool stepper_uses_subset_test;

/* Counts the layer's searches for overlaps, and what they find. */
extern size_t stepper_effort;

/* Fires the timers that are due, and makes one call or ends one batch. Returns
 * false if there was nothing to do. */
bool stepper_step(void);

/* Whether the next call empties a table, whose counts have been read. */
bool stepper_is_clearing(void);
