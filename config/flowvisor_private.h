/* What the files of the FlowVisor importer share. Strings and JSON values are
 * borrowed from the document. */
#pragma once

#include "config/config.h"
#include "config/node.h"
#include "core/base/buffer.h"
#include "core/flow/match.h"

#define FV_MAX_SLICES 1024
#define FV_EVERY_SWITCH BIT(63)
#define FV_UNSET (-1)

struct fv_slice {
    const char *name;
    struct address controller; /* Its port is 0 if there is none. */
    bool enabled;
    int64_t max_rules; /* Or FV_UNSET, like the next. */
    int64_t max_rate;

    bool writes; /* Under any rule. If not, it is read-only. */
    uint32_t rank;
    VECTOR(const struct fv_rule *) rules; /* Those that it keeps. */

    bool limits_queues;
    number_vector queues;
    int64_t forced_queue;
};

struct fv_grant {
    size_t slice;
    bool write; /* If not, it may read. */
    bool kept;
};

/* One of FlowVisor's rules becomes several if it spans protocols. */
struct fv_rule {
    size_t index; /* In "FlowSpaceRule". */
    uint64_t dpid;
    int64_t priority;
    struct match match;
    VECTOR(struct fv_grant) grants;
    json_t *json;
    bool dead; /* An earlier one takes all its packets. */
};

struct fv_import {
    int64_t listen_port;
    VECTOR(struct fv_slice) slices;
    VECTOR(struct fv_rule) rules;
    VECTOR(uint64_t) dpids; /* May repeat. */
    struct buffer warnings; /* As comments. */
};

typedef VECTOR(struct match) match_vector;

/* flowvisor.c */

void fv_warn(struct fv_import *, const char *format, ...) PRINTF_FORMAT(2, 3);

/* flowvisor_read.c */

struct error *fv_read(struct fv_import *, const struct node *root) MUST_USE;

/* Leaves the value alone if the node is absent or null. */
struct error *fv_number(const struct node *, int64_t min, int64_t max,
                        int64_t *) MUST_USE;

/* The index of the slice, or SIZE_MAX. */
size_t fv_find_slice(const struct fv_import *, const char *name);

/* flowvisor_match.c */

/* Appends what the rule matches or, with a warning, nothing. */
struct error *fv_read_match(struct fv_import *, const struct node *rule,
                            match_vector *) MUST_USE;

/* Appends the match as a flowspace entry. */
void fv_print_match(const struct match *, struct buffer *);

/* flowvisor_rank.c */

/* Gives each slice its rules and its rank. */
void fv_rank(struct fv_import *);
