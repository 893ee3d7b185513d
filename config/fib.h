/* The XML forwarding table of a label switch, read and checked, as matches and
 * the actions of core/flow/labels.h. docs/mpls.md describes the file. */
#pragma once

#include "config/node.h"
#include "core/flow/group.h"

#define FIB_MAX_SIZE ((size_t)32 << 20)

struct fib_entry {
    struct match match;
    uint16_t priority; /* No two entries with the same one overlap. */

    /* As for 'owns_top_label' in translators/mpls/mpls.h. */
    bool owns_top_label;

    /* A bucket for each next hop, as in a virtual port. Indirect if there is
     * just one. */
    struct group *hops;

    long line;
};

/* It owns all that it points to, and never changes. */
struct fib {
    char *path;
    VECTOR(struct fib_entry) entries; /* In an order that ignores the file's. */
};

/* 'port_offset' is added to the number of each physical port. An error starts
 * with "PATH:LINE" or "PATH". Reads nothing but that file. */
struct error *fib_load(const char *path, uint32_t port_offset, struct fib **)
    MUST_USE;

/* The same, as if the file held 'text'. */
struct error *fib_parse(const char *path, const void *text, size_t size,
                        uint32_t port_offset, struct fib **) MUST_USE;

/* These accept NULL. Two FIBs are equal if they forward alike, wherever they
 * come from. */
void fib_free(struct fib *);
bool fib_equal(const struct fib *, const struct fib *);

struct reader;
struct switch_config;

/* Reads the keys below from a virtual switch's object. Leaves '*fib' alone if
 * they are absent. */
#define FIB_KEYS "fib", "fib_port_offset"
struct error *read_fib(const struct reader *, const struct node *,
                       const struct switch_config *, struct fib **fib) MUST_USE;
