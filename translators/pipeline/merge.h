/* Origins for entries that stand for several rules, and the accounts of the
 * tenants that they are charged to. */
#pragma once

#include "core/base/hmap.h"
#include "core/base/rate.h"
#include "core/base/vector.h"
#include "core/flow/origin.h"

/* What the layer keeps for each quota, and for having none. It lasts while
 * there are paths or merged origins on it, which may outlive the layer. */
struct account {
    struct origin_owner owner; /* Of those origins. */
    struct hmap *accounts;     /* NULL once the layer is gone. */
    struct hmap_node node;
    size_t n_refs;
    size_t n_paths;
    size_t n_bulky_actions; /* In those of its entries that have many. */
    struct rate software_rate;
};

/* Returns a reference to the account of 'quota', which may be NULL. */
struct account *account_get(struct hmap *accounts, struct quota *);
void account_unref(struct account *);

/* Lets go of the accounts that are left. */
void accounts_free(struct hmap *accounts);

struct share {
    struct origin *origin;
    uint8_t hidden_bytes;
    bool muted; /* It is told of no more traffic. */
};

typedef VECTOR(struct share) share_vector;

/* The place in the tables at which an action runs. */
struct site {
    uint64_t metadata;
    struct origin *origin;
    uint8_t table;
};

/* Passes what the device counts on to each share. */
struct merged_origin {
    struct origin origin;

    /* The last rule on the path that has a quota, or else an origin. It keeps
     * the quota alive, and gives way if the device evicts the entry. */
    struct origin *sponsor;

    /* The entry sends the packet to the proxy, to be counted and forwarded. */
    bool software;

    bool decrements;
    struct site ttl_site; /* Its origin is that of a share, or NULL. */

    size_t n_shares;
    struct share shares[];
};

/* Counts as an entry of each share until merged_origin_retire(), so that no
 * backend takes another entry for their only one. */
struct merged_origin *merged_origin_new(struct account *,
                                        struct origin *sponsor,
                                        const share_vector *);

struct merged_origin *merged_origin_clone(struct merged_origin *);
void merged_origin_mute(struct merged_origin *, const struct origin *share);

/* These accept any origin, and NULL. The first returns NULL if it is not a
 * merged one. */
struct merged_origin *merged_origin_of(struct origin *);
void merged_origin_retire(struct origin *);

struct account *merged_origin_account(const struct merged_origin *);
