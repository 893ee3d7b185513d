/* The tenant's flow entries.
 *
 * An entry is 'live' while it is in its table. It then owns a rule, which the
 * datapath holds unless the switch is suspended or lifted. Out of the table it
 * keeps the rule until flow_bury(), and lasts as long as references to its
 * origin do. */
#pragma once

#include "proxy/vswitch/change.h"

struct flow_entry {
    struct origin origin;        /* With the counters and the idle timeout. */
    struct classifier_item item; /* With the rule and the tenant's priority. */
    struct list node;
    struct timer timer;
    struct index_link *links;

    /* The entry that replaced this one and kept its counters; a reference. */
    struct flow_entry *heir;

    struct change *unsettled; /* The change that could still undo it. */

    uint64_t cookie;
    int64_t created;
    int64_t active; /* When it was last seen to have matched a packet. */
    uint16_t hard_timeout;
    uint8_t flags; /* enum of_flow_flags */
    uint8_t table;
    bool is_table_miss; /* It has priority 0 and matches everything. */
    bool live;
    bool predates_lookups; /* It left its table before they were counted. */
    bool was_timed_by_device;
};

static inline struct vswitch *
flow_vswitch(const struct flow_entry *flow)
{
    return CONTAINER_OF(flow->origin.owner, struct vswitch, flow_owner);
}

/* NULL unless 'origin' is that of one of this switch's flows. */
struct flow_entry *flow_of_origin(struct vswitch *, struct origin *);

void flows_init(struct vswitch *);

/* Makes an entry that is not yet live. Takes the rule, which was made from the
 * same description but has no origin. */
struct flow_entry *flow_new(struct vswitch *, const struct of_flow *,
                            struct rule *);

/* Frees the rule of an entry that is not live, and drops the first reference.
 */
void flow_bury(struct flow_entry *);

/* The entry as the tenant wrote it. 'out' borrows from its rule. */
void flow_describe(const struct flow_entry *, struct of_flow *out);
struct of_flow_counters flow_counters(const struct flow_entry *);

/* The live entry with 'priority' and the match of 'like', or NULL. */
struct flow_entry *flows_find(const struct vswitch *, uint8_t table,
                              const struct rule *like, uint16_t priority);

/* Whether a rule that was accepted once still would be. In flow_mod.c. */
struct error *flow_check_again(struct vswitch *, const struct rule *) MUST_USE;

/* Puts 'flow' in force in place of 'old', which may be NULL. */
struct error *flow_insert(struct transaction *, struct flow_entry *flow,
                          struct flow_entry *old) MUST_USE;

/* Gives a live entry other instructions. The old rule passes to the caller. */
struct error *flow_rewrite(struct transaction *, struct flow_entry *,
                           const struct instructions *, struct rule **old_rule)
    MUST_USE;

/* Removes the entry as a step of 'change', whose kind must finish with
 * flows_finish_steps(). That tells the controllers, once the counts are final.
 */
void flow_delete(struct change *, struct flow_entry *, enum of_removal);
void flows_delete(struct change *, const flow_vector *, enum of_removal);
void flows_finish_steps(struct change *);

/* For a change that only deletes flows. */
extern const struct change_kind flow_deletion;

/* Drops a reference to each entry, and frees the vector. */
void flows_release(flow_vector *);

/* Takes table 0 out of force, which stops all forwarding, or puts it back. */
void flows_suspend(struct vswitch *, struct transaction *);
void flows_resume(struct vswitch *, struct transaction *);

/* These remove every entry, or one, and tell nobody. */
void flows_clear(struct vswitch *, struct transaction *);
void flow_discard(struct transaction *, struct flow_entry *);

/* Takes every entry out of force, and puts one back. */
void flows_lift(struct vswitch *, struct transaction *);
struct error *flow_install(struct transaction *, struct flow_entry *) MUST_USE;

/* Deletes an entry in a transaction that is not a change's. The controllers are
 * told by the second, which opens one unless the switch is detached. */
void flow_drop(struct transaction *, struct flow_entry *, enum of_removal);
void flows_report_dropped(struct vswitch *);

/* For a detached switch: these put an entry in its table, or free one or all,
 * and save nothing. */
void flow_load(struct flow_entry *);
void flow_unload(struct flow_entry *);
void flows_free(struct vswitch *);
