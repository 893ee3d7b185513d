/* One configuration taking the place of another. */
#pragma once

#include "config/config.h"

/* NULL if there is none of that name. */
struct backend_config *config_find_backend(const struct config *,
                                           const char *name);
struct slice_config *config_find_slice(const struct config *, const char *name);

/* Trades the backends and slices of 'next' that are as in 'previous' for that
 * one's, so that whoever borrows them need not notice. Afterwards, what is the
 * same has the same address. Calling it the other way round undoes it, and
 * until then 'previous' is fit only for freeing. */
void config_succeed(struct config *next, struct config *previous);

bool slice_loses_a_switch(const struct slice_config *previous,
                          const struct slice_config *next);

/* An array with {"action", "kind", "name", "effect"} for each difference. */
json_t *config_compare(const struct config *previous,
                       const struct config *next);
