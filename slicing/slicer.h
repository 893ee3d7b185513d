/* The slice layer: shares one datapath among several clients, each of which
 * gets a datapath of its own that is confined to a flowspace. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

/* One client's share. It borrows all that it points to, which must outlive the
 * slicer. */
struct share {
    const char *name;  /* Such as "slice red" or "backend pon". */
    const char *place; /* Its key path in the file. */
    const struct flowspace *flowspace;

    /* NULL for a backend that stands on this one, which has no rank or limits.
     */
    const struct switch_config *config;
};

/* Refuses shares that overlap without ranks, naming both and a packet that they
 * have in common. */
struct error *shares_check(const struct share *, size_t n) MUST_USE;

struct slicer;

/* Becomes the client of 'lower', which needs several tables and metadata: put
 * the pipeline layer beneath if it lacks them. Copies the array of shares,
 * which must have passed shares_check(). */
struct error *slicer_new(struct datapath *lower, struct transaction *,
                         const struct share *, size_t n, struct slicer **)
    MUST_USE;

/* The datapath of the share at 'index'. The slicer owns it, so
 * datapath_destroy() on it just withdraws the share. */
struct datapath *slicer_datapath(struct slicer *, size_t index);

/* The clients must have removed all that they added. Accepts NULL. */
void slicer_destroy(struct slicer *, struct transaction *);
