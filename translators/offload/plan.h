/* One decision about the hardware, which is taken whole or not at all: entries
 * to insert, and those that must go for them. Until it is committed, the first
 * are listed as staged and the second only marked as doomed. */
#pragma once

#include "translators/offload/cache.h"

/* What a plan may evict to make room. */
enum force {
    FORCE_NONE,
    FORCE_LEAVING, /* Entries that are leaving, and their dependents. */
    FORCE_COLDER,  /* Entries with much less traffic. */
};

struct staging {
    struct candidate *candidate;
    bool depends; /* It has guards. */
};

struct plan {
    struct cache *cache;
    uint64_t id;
    enum force force;
    uint64_t gain; /* The heat that it is for. */

    VECTOR(struct staging) stagings; /* Guards before their dependents. */
    hw_entry_vector staged;
    hw_entry_vector in_the_way; /* To be doomed once all guards are pinned. */
    hw_entry_vector doomed;
    uint64_t loss; /* Their heat. */
};

void plan_begin(struct plan *, struct cache *, enum force, uint64_t gain);

/* Either ends the plan. */
void plan_commit(struct plan *);
void plan_abandon(struct plan *);

/* Keeps the plan from evicting an entry that it relies on. */
void plan_pin(struct plan *, struct hw_entry *);

bool plan_has_room(const struct hw_table *, uint32_t slots);

/* Would give the candidate a forwarder, or with a 'trap' a trap of that match.
 * Unless the plan 'overflows', there must be room. */
enum obstacle plan_stage(struct plan *, struct candidate *, struct hw_table *,
                         const struct match *trap, uint32_t slots, bool depends,
                         bool overflows);

/* Dooms the entry and its dependents, or returns false and dooms none if one of
 * them is pinned, or if their heat is above 'max_loss'. */
bool plan_doom(struct plan *, struct hw_entry *, uint64_t max_loss);

/* The last step before a commit. 'upgraded' is a candidate whose trap may make
 * way for its forwarder, or NULL. */
bool plan_make_room(struct plan *, const struct candidate *upgraded);

/* Ends a rebalancing, for which the tables' entries were ranked once. */
void plan_forget_victims(struct cache *);
