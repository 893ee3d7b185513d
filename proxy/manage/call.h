/* Calling a verb, for the socket and for HTTP. */
#pragma once

#include "proxy/manage/verb.h"

/* Lives in whoever calls. */
struct caller {
    /* Lends an object with "part", "result" or "error", always from the loop.
     * After a part, the next reply waits for call_continue(). After the last,
     * the call is gone. */
    void (*receive)(struct caller *, const json_t *reply, bool is_last);
};

/* Borrows 'arguments', which is an object or NULL. Any failure is a reply. */
struct call *call_start(struct proxy *, const char *verb, json_t *arguments,
                        struct caller *) NEVER_NULL;

void call_continue(struct call *);

/* The caller hears no more. Not from inside 'receive'. Accepts NULL. */
void call_abandon(struct call *);

/* Appends 'json' on one line. */
void value_dump(const json_t *json, struct buffer *out);
