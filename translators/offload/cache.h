/* The hardware as a cache of one flat table. Private to the layer.
 *
 * Each rule of that table is a candidate. It may have an entry in hardware: a
 * forwarder, which does what the rule says, or a trap, which takes at least the
 * rule's packets to the software. Entries are ordered by table, and within one
 * by priority. One invariant makes the hardware right:
 *
 *     Each higher candidate that overlaps a forwarder's has an entry before it.
 *
 * That entry is a guard, and the forwarder its dependent. Hence four steps are
 * safe at any moment, and no others are taken:
 *
 *   - inserting a trap;
 *   - inserting a forwarder after its guards;
 *   - evicting an entry after its dependents;
 *   - retiring the entries that no candidate has any more, from the last up,
 *     once the invariant holds without them.
 *
 * A transaction changes only the candidates. A round (rounds.c) then plans the
 * steps (placement.c) as one batch for the worker, and the transaction is done
 * when a round after it has left nothing stale. Meanwhile each packet goes as
 * by the rules at the end of some transaction since the last that was done. */
#pragma once

#include "core/base/list.h"
#include "core/base/timer.h"
#include "core/flow/classifier.h"
#include "translators/offload/offload.h"
#include "translators/offload/worker.h"

/* A rank is a priority, or one of these. Gates are candidates that stand for
 * what the software does before its tables. */
enum {
    RANK_GATE = PRIORITY_MAX + 1,
    RANK_GATE_EXCEPTION,
};

/* An entry's priority is its rank, and then these bits to break ties. */
#define TIE_BITS 15

/* Packets of late: it loses a quarter each second. */
struct heat {
    uint64_t value;
    int64_t second;
};

struct candidate {
    struct classifier_item
        item; /* In 'candidates', unless it has no traffic. */
    uint32_t rank;
    hv_action_vector actions;
    enum obstacle nature; /* What keeps it from every table, if anything. */

    struct hw_entry *entry;
    struct hw_entry *staged; /* What the plan in hand would give it. */
    struct list in_entry;

    enum obstacle obstacle; /* At the last attempt. */
    uint32_t blocker;       /* The rank of what hid or overlapped it then. */
    bool deferred;          /* It has waited a round for room. */

    /* The tables that failed to take it, which it stays out of for a while. */
    uint16_t barred_tables;
    uint8_t n_failures;
    bool was_refused; /* The last failure was for want of room. */
    int64_t barred_until;

    struct heat heat;

    struct list in_all;
    struct list in_unsettled;
    struct list in_queue; /* 'ready' or 'waiting'. */
    struct list in_warm;
};

struct hw_entry {
    struct classifier_item item; /* Owns its rule: the match and the origin. */
    struct hw_table *table;
    uint64_t id;
    uint32_t priority;
    uint32_t slots;
    bool traps;
    bool wide; /* A trap that takes more than its candidates' packets. */

    bool listed;  /* The table has it, or will when the batch is through. */
    bool leaving; /* It has no candidates, and is to be retired. */

    /* For the plan in hand. */
    bool staged;
    bool doomed;
    uint64_t pinned_by;

    size_t insertion; /* As in 'struct order', while that batch lasts. */
    size_t n_orders;  /* Of those that name it. It outlives them. */

    struct hv_counts told; /* What its origin has heard of. */
    int64_t told_at;

    struct list candidates; /* A trap may serve several. */
    struct hmap_node by_id;
    struct list in_table; /* 'forwarders' or 'traps'. */
    struct list in_leaving;
    struct list in_unread;
};

typedef VECTOR(struct hw_entry *) hw_entry_vector;

struct hw_table {
    struct hv_table *driver;
    struct cache *cache;
    size_t index;
    bool ordered;

    struct classifier entries;
    struct list forwarders;
    struct list traps;
    uint64_t used;   /* In slots. */
    uint64_t doomed; /* Of those, what the plan in hand would free. */

    /* The capacity, or less until 'limited_until' if it overflowed sooner. */
    uint64_t limit;
    int64_t limited_until;
    bool was_full;

    unsigned n_refusals; /* Insertions in a row that ended with HV_FULL. */
    unsigned n_faults;   /* Likewise for HV_FAILED. */
    int64_t resting_until;
    bool broken; /* It may hold anything, until it is cleared. */
    uint64_t n_failures;
    char *last_failure;

    struct list unread; /* The forwarders whose counts are wanted. */
    bool wants_all_read;
    struct timer poll;

    hw_entry_vector victims; /* From the coldest, while rebalancing. */
    bool has_victims;
};

typedef VECTOR(struct transaction *) transaction_vector;

struct cache {
    struct datapath datapath; /* The flat table. 'lower' is the software. */
    struct table_capabilities capabilities;

    struct hw_table tables[OFFLOAD_MAX_TABLES];
    struct hw_table *preferred[OFFLOAD_MAX_TABLES]; /* The cheapest first. */
    size_t n_tables;
    struct hmap entries; /* By id. */
    uint64_t last_id;
    struct list leaving;

    struct classifier candidates;
    struct list all;
    size_t n_candidates;
    struct list unsettled;  /* They may lack the guard that others need. */
    struct list ready;      /* To be tried in the next round. */
    struct list waiting;    /* To be tried when something has changed. */
    struct list warm;       /* They have had traffic in software. */
    bool may_retry;         /* Something has. */
    int64_t retry_until;    /* By then all that was barred is allowed again. */
    struct list *retry_end; /* In 'waiting': the last of a pass; or NULL. */
    bool sweep_is_due;
    size_t n_to_sweep; /* Traps that may have lost their dependents. */

    VECTOR(struct rule *) gates;
    bool drops_fragments;

    struct worker *worker;
    struct batch batch;
    bool busy;     /* The worker has the batch. */
    bool due;      /* There is work for a round. */
    bool cautious; /* The last round failed, so the next does what it must. */
    bool stopped;
    enum {
        BALANCE_NOT_DUE,
        BALANCE_READING,
        BALANCE_DUE,
    } balance;
    uint64_t n_plans;
    size_t effort; /* What the round in hand has looked at. */
    struct timer round;
    struct timer tick;
    unsigned n_ticks;

    struct transaction_member member;
    transaction_vector held;    /* For the next round. */
    transaction_vector serving; /* For the one under way. */

    /* One frame in 'stride' is looked up. */
    uint32_t stride, countdown, n_samples, noise;
    uint64_t cpu_packets;
    uint64_t cpu_packets_at_tick;
    uint64_t hardware_packets;
};

static inline uint32_t
hw_entry_rank(const struct hw_entry *entry)
{
    return entry->priority >> TIE_BITS;
}

static inline bool
candidate_is_offloaded(const struct candidate *candidate)
{
    return candidate->entry && !candidate->entry->traps;
}

/* cache.c: the flat table. */

void cache_init(struct cache *, struct datapath *software,
                struct hv_table *const *tables, size_t n_tables);
void cache_uninit(struct cache *); /* After rounds_stop(). */
void cache_port_changed(struct cache *, const struct port *, enum port_change);
void cache_drop_fragments(struct cache *, struct transaction *, bool drop);

/* Has a round try for a forwarder, unless none is possible. */
void cache_enqueue(struct cache *, struct candidate *, struct list *queue);
void cache_dequeue(struct cache *, struct candidate *);

/* Has the next round see to the candidate's dependents. */
void cache_unsettle(struct cache *, struct candidate *);

/* entries.c: what the hardware holds. */

/* Lists a staged entry with the match of 'rule', which it takes. Returns NULL,
 * having freed the rule, if the priorities have run out. */
struct hw_entry *hw_entry_new(struct hw_table *, struct rule *rule,
                              uint32_t rank, bool traps, uint32_t slots);
void hw_entry_list(struct hw_entry *);
void hw_entry_unlist(struct hw_entry *);

/* Frees it, unless it is listed or an order names it. */
void hw_entry_collect(struct hw_entry *);

struct hw_entry *hw_entry_find(const struct cache *, uint64_t id);
bool hw_entry_precedes(const struct hw_entry *, const struct hw_entry *);
void hw_entries_sort_last_first(hw_entry_vector *);

/* Appends the forwarders that overlap the entry and come after it. */
void hw_entry_get_dependents(const struct hw_entry *, hw_entry_vector *);

/* Gives the candidate another entry, or none. One that is left over leaves. */
void hw_entry_assign(struct cache *, struct candidate *, struct hw_entry *);

/* Takes the entry from its candidates, which are unsettled if it may have had
 * dependents, and has it leave. */
void hw_entry_abandon(struct hw_entry *, bool unsettles);

/* Appends a call to the batch. 'actions' are for inserting a forwarder. */
struct order *hw_entry_order(struct hw_entry *, enum order_kind,
                             const hv_action_vector *actions);

/* These tell the entry's origin what it counts, and what it does not. */
void hw_entry_note_inserted(struct hw_entry *);
void hw_entry_count(struct hw_entry *, const struct hv_counts *);

/* overlap.c */

/* Appends the items that share any packet with the match of 'rule'. */
void cache_find_overlapping(struct cache *, struct classifier *,
                            const struct rule *rule, classifier_items *);

/* placement.c: these add to the batch. */

void placement_settle(struct cache *);
void placement_place_ready(struct cache *);
void placement_rebalance(struct cache *);
void placement_sweep_traps(struct cache *);

/* heat.c */

uint64_t candidate_get_heat(struct candidate *);
void candidate_add_heat(struct candidate *, uint64_t packets);
uint64_t hw_entry_get_heat(const struct hw_entry *); /* 0 for a trap. */

/* Whether so much traffic is worth displacing so much. */
bool heat_outweighs(uint64_t gain, uint64_t loss);

void heat_note_frame(struct cache *, uint32_t port, const uint8_t *frame,
                     size_t size);
void heat_adapt_sampling(struct cache *); /* Once a second. */

/* rounds.c */

void rounds_init(struct cache *);

/* Empties the hardware for good. The second releases the transactions. */
void rounds_stop(struct cache *);
void rounds_release_all(struct cache *);

/* Asks for a round. The second has a transaction wait for whatever has been
 * asked for by its commit. */
void rounds_request(struct cache *);
void rounds_join(struct cache *, struct transaction *);

void rounds_read_all(struct cache *);
void rounds_entry_lost(struct cache *, const struct hv_table *, uint64_t id);

/* outcomes.c */

/* Brings the cache in line with what became of the batch, and resets that.
 * Returns whether the hardware now holds all that was planned. */
bool outcomes_take(struct cache *);

/* Forgets the entries of a table that is empty. */
void outcomes_forget_table(struct hw_table *);

/* Counts and logs a fault, and keeps the entry's rules out for a while. */
void outcomes_note_failure(struct hw_table *, const char *what,
                           const char *reason);
void outcomes_bar(struct hw_entry *);
