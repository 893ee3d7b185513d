/* Amendments: how the configuration in force differs from the file.
 *
 * They are a JSON array of {"path": [KEY, ...], "value": VALUE}. One without a
 * value removes its key. A list is always replaced as a whole.
 *
 * Results are the caller's to json_decref(), and may share values with the
 * arguments, so no document is ever changed in place. */
#pragma once

#include <jansson.h>

#include "core/base/error.h"

json_t *amendments_between(json_t *file, json_t *in_force);

/* Leaves out an amendment within an object that the file no longer has. */
json_t *amendments_apply(json_t *file, const json_t *amendments);

bool amendments_are_valid(const json_t *);

/* Such as "slices.red.enabled", for the caller to free. */
char *amendment_name(const json_t *amendment);

/* Borrowed; NULL if the document has nothing there. */
json_t *document_at(json_t *document, const json_t *path);

/* The document after a merge patch, as in RFC 7396. */
json_t *document_patched(json_t *document, json_t *patch);

/* A copy of the value of 'key' in which passwords and the like are "***". */
json_t *document_without_secrets(const char *key, json_t *value);
