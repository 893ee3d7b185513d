/* In a cluster, a steward decides which devices this proxy serves, and shares
 * its configuration. Without one, the proxy serves them all. */
#pragma once

#include "backends/backend.h"
#include "proxy/proxy.h"

/* Takes 'error'. If that is NULL, puts the configuration in force here, and
 * returns whether that worked. */
typedef bool published_function(void *context, struct error *error);

/* Takes 'error'. */
typedef void drained_function(void *context, struct error *error);

struct steward {
    /* A new configuration is in force, and the stacks have yet to follow it.
     * The steward must stop borrowing from 'previous'. */
    void (*reconfigured)(struct steward *, const struct config *previous);

    /* The stacks have followed it. */
    struct error *(*reopen)(struct steward *);

    /* A switch that the file does not name has called. */
    void (*stranger)(struct steward *, const struct backend_config *);

    /* Has the other nodes take on 'document', which is 'file' with amendments.
     * 'done' is called once, perhaps before this returns. */
    void (*publish)(struct steward *, json_t *file, json_t *document,
                    published_function *done, void *context);

    /* For the operator. 'done' is called as above, when no device is left. */
    json_t *(*describe)(struct steward *);
    void (*drain)(struct steward *, drained_function *done, void *context);
    void (*resume)(struct steward *);
};

/* NULL ends that. */
void proxy_set_steward(struct proxy *, struct steward *);
struct steward *proxy_steward(const struct proxy *);

const struct backend_services *proxy_services(const struct proxy *);

/* NULL, or why the stored changes do not fit the file. The proxy then has no
 * backends or slices until it is given the cluster's. */
const struct error *settings_misfit(const struct proxy *);

/* Opens a backend that reaches its device by itself, with all that stands on
 * it, unless it is open. After an error it is not. */
struct error *proxy_take_up(struct proxy *, const struct backend_config *)
    MUST_USE;

/* Leaves the device forwarding as it is. Harmless if it is not open. */
void proxy_lay_down(struct proxy *, const struct backend_config *);

/* Whether a stranger still has a place in the configuration. One that has none
 * is freed when the stacks have followed that. */
bool stranger_may_stay(const struct proxy *, const struct backend_config *);

/* Erases what is stored for virtual switches that the configuration no longer
 * has, on 'backend' or, if that is NULL, on any. A backend that is in neither
 * it nor 'previous', which may be NULL, keeps everything. */
void proxy_forget_departed(struct proxy *, const char *backend,
                           const struct config *previous);
