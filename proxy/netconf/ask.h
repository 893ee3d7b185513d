/* Calling a verb of the proxy. Each call has a connection of its own, so the
 * proxy may stop and start between them. */
#pragma once

#include <jansson.h>

#include "core/base/error.h"

/* Blocks, for a limited time. Takes 'arguments', which may be NULL. The caller
 * calls json_decref() on the result, which is NULL after an error. */
struct error *ask_proxy(const char *state_dir, const char *verb,
                        json_t *arguments, json_t **result) MUST_USE;
