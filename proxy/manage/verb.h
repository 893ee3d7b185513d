/* The management API: verbs that take and give JSON.
 *
 * The command line, NETCONF and HTTP all call these and nothing else. On the
 * socket "control" in the state folder, each request and each reply is a line:
 *
 *     {"verb": "show ports", "arguments": {"backend": "edge"}}
 *     {"result": [...]}    or    {"error": "why"}
 *
 * A long array comes in lines of {"part": [...]}, and its end as the result.
 *
 * To add verbs, give them a file here and a row in the table of verbs.c. */
#pragma once

#include <jansson.h>

#include "core/base/buffer.h"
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

    /* Optional, in place of 'columns': appends the lines for the result, or for
     * each item of an array. See print_text() for text from devices. */
    void (*print)(const json_t *, struct buffer *);

    bool endless; /* It feeds items until the caller goes away. */
};

/* The tables of verbs.c, up to a NULL. */
extern const struct verb *const verb_tables[];

/* Each ends the call, and takes its second argument. A call outlives a caller
 * who has gone away. */
void call_answer(struct call *, json_t *result);
void call_fail(struct call *, struct error *);

enum feed_state {
    FEED_MORE,
    FEED_IDLE, /* There is no more until call_wake(). */
    FEED_DONE,
};

/* Lives in a verb that works in steps, one for each turn of the loop in which
 * the caller has room. Anything in the proxy may change between them. */
struct feed {
    /* Appends to 'items'. '*state' starts as FEED_MORE. */
    struct error *(*step)(struct feed *, json_t *items, enum feed_state *state);
    void (*destroy)(struct feed *);
};

/* A third way to end a call: its result is the array that 'feed' makes. */
void call_feed(struct call *, struct feed *);
void call_wake(struct call *);

/* For reading arguments. Each leaves its output alone if there is none. */
struct error *argument_string(const json_t *arguments, const char *name,
                              const char **) MUST_USE;
struct error *argument_number(const json_t *arguments, const char *name,
                              uint64_t max, uint64_t *) MUST_USE;
bool argument_flag(const json_t *arguments, const char *name);

/* Unlike json_string(), takes any bytes, and NULL for null. */
json_t *value_text(const char *);
