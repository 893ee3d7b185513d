/* Finding a verb, and the arguments that its synopsis describes. */
#pragma once

#include "proxy/manage/verb.h"

enum parameter_kind {
    PARAMETER_OPERAND,
    PARAMETER_DOCUMENT, /* An operand that is JSON. */
    PARAMETER_OPTION,
    PARAMETER_FLAG,
};

struct parameter {
    enum parameter_kind kind;
    bool required;
    char name[32];     /* Such as "dry_run". */
    char spelling[32]; /* Such as "--dry-run". */
};

struct synopsis {
    struct parameter items[16];
    size_t n;
};

/* NULL if there is none. */
const struct verb *verb_find(const char *name);

/* Says that there is no such verb, and suggests the nearest. */
struct error *verb_unknown(const char *name) NEVER_NULL MUST_USE;

void synopsis_read(const struct verb *, struct synopsis *);

/* Refuses arguments that the verb does not have, and the lack of any that it
 * requires. Removes those that are null, and flags that are false. */
struct error *synopsis_check(const struct verb *, json_t *arguments) MUST_USE;
