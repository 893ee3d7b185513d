/* The slice layer: shares one datapath among several clients, each of which
 * gets a datapath of its own that is confined to a flowspace. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

/* One client's share. It borrows all that it points to, until the slicer is
 * given other shares. */
struct share {
    const char *name;  /* Such as "slice red" or "backend pon". */
    const char *place; /* Its key path in the file. */
    const struct flowspace *flowspace;

    /* NULL for a backend that stands on this one, which has no rank or limits.
     */
    const struct switch_config *config;

    /* Tells it from the others, in every configuration that has it. */
    const char *key;
};

/* Refuses shares that overlap without ranks, naming both and a packet that they
 * have in common. */
struct error *shares_check(const struct share *, size_t n) MUST_USE;

struct seating;
struct slicer;

/* Becomes the client of 'lower', which needs several tables and metadata: put
 * the pipeline layer beneath if it lacks them. Copies the array of shares,
 * which must have passed shares_check(), and borrows the seating. */
struct error *slicer_new(struct datapath *lower, struct transaction *,
                         struct seating *, const struct share *, size_t n,
                         struct slicer **) MUST_USE;

/* The datapath of the share at 'index'. The slicer owns it, so
 * datapath_destroy() on it just withdraws the share. */
struct datapath *slicer_datapath(struct slicer *, size_t index);

/* Whether one share has all of the port, and so may configure it. */
bool slicer_port_has_owner(const struct slicer *, uint32_t port);

/* Refuses shares that the device could not tell apart. */
struct error *slicer_check(const struct datapath *lower, const struct share *,
                           size_t n) MUST_USE;

/* Refuses a share whose limits the device could not enforce. Such a share
 * carries no traffic, and can have no rules. */
struct error *share_check_limits(const struct datapath *lower,
                                 const struct share *) MUST_USE;

/* The client of the old share at 'index' must remove all that it added. */
typedef void vacate_function(void *aux, size_t index, struct transaction *);

/* Takes other shares, which must have passed slicer_check(). One that is as it
 * was keeps its datapath and its entries; the rest are vacated. An error is for
 * a share that the device has no room for, which then carries no traffic. */
struct error *slicer_update(struct slicer *, struct transaction *,
                            const struct share *, size_t n, vacate_function *,
                            void *aux) MUST_USE;

/* The clients must have removed all that they added. Accepts NULL. */
void slicer_destroy(struct slicer *, struct transaction *);
