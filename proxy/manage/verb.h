/* The management API: verbs that take and give JSON.
 *
 * The command line, NETCONF and HTTP all call these and nothing else. On the
 * socket "control" in the state folder, each request and each reply is a line:
 *
 *     {"verb": "show ports", "arguments": {"backend": "edge"}}
 *     {"result": [...]}    or    {"error": "why"}
 *
 * To add verbs, give them a file here and a row in the table of verbs.c. */
#pragma once

#include <jansson.h>

#include "proxy/inventory.h"

/* One use of a verb. */
struct call;

struct verb {
    const char *name; /* One or two words; NULL ends a table. */

    /* The arguments, such as "BACKEND [PORT] [--slice NAME] [--dry-run]". The
     * names here are "backend", "port", "slice" and "dry_run". A flag is true,
     * and the others are strings from the command line or any JSON from other
     * callers. For an operand that starts with '<', such as "<DOCUMENT", the
     * command line takes JSON, or @FILE or - to read it from. */
    const char *synopsis;
    const char *summary;
    bool changes; /* HTTP offers only those that do not. */

    /* For the command line, the members to show of a result that is an array of
     * objects, up to a NULL. Without them a result is shown as it is. */
    const char *const *columns;

    /* Only the arguments of the synopsis get here, with all that it requires.
     * Returns an error, or else ends the call at once or later. */
    struct error *(*run)(struct call *, struct proxy *,
                         const json_t *arguments);
};

/* Each ends the call, and takes its second argument. A call outlives a caller
 * who has gone away. */
void call_answer(struct call *, json_t *result);
void call_fail(struct call *, struct error *);
