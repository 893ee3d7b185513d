/* Who stands on one backend, as the configuration has it. */
#pragma once

#include "slicing/slicer.h"

/* A virtual switch, or another backend. */
struct user {
    const struct switch_config *vswitch;
    const struct backend_config *backend;

    /* A backend's own. */
    struct flowspace flowspace;
    char *place;

    char *name;
    char *key;     /* The same in every configuration that has the user. */
    uint64_t dpid; /* A virtual switch's. */
};

struct plan {
    VECTOR(struct user) users;
    struct share *shares; /* One for each user. */
};

/* A NULL 'backend' stands for an OpenFlow switch that the file does not name.
 * The plan borrows from 'config'. */
void plan_init(struct plan *, const struct config *config,
               const struct backend_config *backend);
void plan_free(struct plan *);

/* Whether the users need the slice layer between them and the backend. */
bool plan_needs_slicer(const struct plan *);

/* Refuses users of any backend that are in each other's way. */
struct error *plans_check(const struct config *) MUST_USE;
