/* The entries of a switch's FIB, as rules.
 *
 * They are the operator's, and lie beside the tenant's flows and not among
 * them: no controller sees or deletes them, and the store does not keep them.
 */
#pragma once

#include "config/fib.h"
#include "core/base/idmap.h"
#include "proxy/vswitch/state.h"

/* It lasts as long as references to its origin do. */
struct route {
    struct origin origin;
    struct origin_owner owner;
    struct hmap_node node;
    struct classifier_item item; /* In the classifier while it is in force. */
    struct rule *rule;           /* NULL once it is no longer in the FIB. */
    struct routes *routes;

    /* Several next hops are a virtual port that no controller can name. */
    struct group *hops;
    struct id_node vport;

    bool owns_top_label;
    long line;
    char *refusal; /* Why it is not in force, or NULL. */
    bool is_stale;
};

/* All zeros, but for 'vswitch', is empty. */
struct routes {
    struct vswitch *vswitch;
    char *path; /* Of the file, for the log. */
    struct hmap by_match;
    struct classifier in_force;
    struct hmap by_vport;
    struct id_pool vport_numbers;
};

/* Makes them those of 'fib', which may be NULL, and puts in force each that is
 * not. Those that are the same are not touched. Logs any that is refused. */
void routes_update(struct routes *, const struct fib *fib,
                   struct transaction *);

/* Takes them out of force, and keeps their counters. */
void routes_lift(struct routes *, struct transaction *);

/* They must be out of force. */
void routes_free(struct routes *);

const struct rule *routes_lookup(struct routes *, const struct flow *);
const struct group *routes_find_hops(const struct routes *, uint32_t vport);

/* The route with that match and priority, or NULL. */
struct route *routes_find(const struct routes *, const struct rule *like);
struct route *routes_find_entry(const struct routes *,
                                const struct fib_entry *);
