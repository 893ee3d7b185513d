/* What the verbs that change the configuration share. */
#pragma once

#include "proxy/manage/verb.h"

/* Those of the report that each of them answers with. */
extern const char *const edit_columns[];

/* These put a document in force, or with "dry_run" only try it, and end the
 * call. Each takes its last argument, which for the second is
 * a merge patch. */
struct error *edit_replace(struct call *, struct proxy *,
                           const json_t *arguments, json_t *document) MUST_USE;
struct error *edit_patch(struct call *, struct proxy *, const json_t *arguments,
                         json_t *patch) MUST_USE;

/* What the file has for a backend or a slice: borrowed, or NULL. */
json_t *edit_in_file(const struct proxy *, const char *section,
                     const char *name);

#define EDIT_VERB(NAME, SYNOPSIS, RUN, SUMMARY)                                \
    {                                                                          \
        .name = (NAME), .synopsis = SYNOPSIS " [--dry-run]",                   \
        .summary = (SUMMARY), .changes = true, .columns = edit_columns,        \
        .run = (RUN)                                                           \
    }
