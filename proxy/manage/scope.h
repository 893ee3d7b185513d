/* The part of the proxy that the arguments "backend", "slice" and "dpid" pick.
 * A backend brings along the virtual switches of those that stand on it. */
#pragma once

#include "proxy/manage/verb.h"

#define SCOPE_OPTIONS "[--slice NAME] [--dpid DPID]"
#define SCOPE_SYNOPSIS "[BACKEND] " SCOPE_OPTIONS

struct scope {
    struct inventory inventory; /* Narrowed. */
    bool is_virtual; /* The arguments name virtual switches, not a backend. */
};

/* Refuses a name that nothing has. After success, free the inventory. */
struct error *scope_take(const struct proxy *, const json_t *arguments,
                         struct scope *) MUST_USE;

/* The backend that this one stands on, or NULL. */
const struct backend_config *backend_footing(const struct backend_config *);

/* A backend, or a virtual switch. */
struct subject {
    const struct backend_view *backend;
    const struct switch_view *view;
    struct datapath *datapath; /* NULL if it has none at present. */
};

/* NULL if it is disabled or detached. */
struct datapath *switch_view_datapath(const struct switch_view *);

/* A new row with "backend", "slice" and "dpid", and the members of 'more',
 * which it takes. */
json_t *subject_row(const struct subject *, json_t *more);
json_t *value_hex(uint64_t);

/* A reserved port is a string, such as "LOCAL". */
json_t *value_port(uint32_t);

/* Empties 'text'. */
json_t *value_from_buffer(struct buffer *text);

enum subjects {
    OF_BACKENDS,
    OF_SWITCHES,
    OF_EITHER, /* As 'is_virtual' says. */
};

struct listing {
    enum subjects subjects;
    unsigned refresh; /* A set of 'enum refresh', to be done first. */
    void (*add_rows)(const struct scope *, const struct subject *,
                     json_t *rows);
};

/* Ends the call with the rows of each subject, a few subjects at a time. */
struct error *scope_list(struct call *, struct proxy *, const json_t *arguments,
                         const struct listing *) MUST_USE;
