/* One flow entry, shared by entries.c, which keeps and writes entries,
 * cookies.c, reports.c and reconcile.c. */
#pragma once

#include "backends/openflow/device.h"

/* An entry as it was last written, under one cookie. */
struct written {
    const struct instructions *instructions; /* NULL if it never was. */
    struct origin *origin;
    uint64_t packets, bytes; /* The switch's counts, as already passed on. */
    uint32_t slot;
    uint32_t generation;
    uint32_t epoch; /* See written_is_present(). */
    uint16_t idle_timeout;
    uint8_t hidden_bytes;
    uint8_t round : ROUND_BITS; /* In which it was last written or seen. */
    bool retired : 1; /* It lives in a 'struct retired', not in an entry. */
    bool adopted : 1; /* Its cookie is an earlier run's, and names no slot. */
    bool handed_over : 1; /* Its next reading is for an earlier origin. */
};

/* A rule that has the key of a later one, and returns when that goes. */
struct hidden_rule {
    struct rule *rule;
    struct hidden_rule *next; /* An earlier one. */
};

enum renewal {
    RENEW_NOTHING,
    RENEW_KEEPING_COUNTS,
    RENEW_RESETTING_COUNTS,
};

/* The 'state' of each of its rules. */
struct entry {
    struct hmap_node node;

    /* The rule in force. When the entry is 'vacant' this is our own copy of the
     * last one, as the key. */
    struct rule *rule;
    struct hidden_rule *hidden;

    struct written written;
    uint8_t renewal; /* enum renewal */
    bool catches;    /* It has an item among the catchers. */
    bool vacant;
    bool revived; /* It was vacant in this transaction, as in a rebuild. */
    bool changed;
    bool to_read;
    bool missing; /* Queued for device_entries_fill(), which frees it if it is
                     gone. */
};

/* What was written of an entry that has been deleted or overwritten. */
struct retired {
    struct written written;
    struct device *device;
    struct list node;
    struct timer patience;
    struct transaction *transaction;      /* Held; may be NULL. */
    VECTOR(struct transaction *) readers; /* Later ones, held too. */
};

static inline uint64_t
written_cookie(const struct written *written)
{
    return (uint64_t)written->generation << 32 | written->slot;
}

/* Whether the switch has it, as far as we know. */
static inline bool
written_is_present(const struct entries *entries, const struct written *written)
{
    return written->epoch == entries->epoch;
}

static inline void
written_set_present(const struct entries *entries, struct written *written,
                    bool present)
{
    written->epoch = present ? entries->epoch : 0;
}

struct entry *entry_find(const struct entries *, const struct rule *key);

/* The switch can time a rule only if this entry sees all of its packets. */
static inline uint16_t
entry_idle_timeout(const struct entry *entry)
{
    const struct origin *origin = entry->rule->origin;
    return origin && origin->n_entries == 1 ? origin->idle_timeout : 0;
}

/* Adds the entry to the switch under a new cookie, over any that it has. */
void entry_write(struct device *, struct entry *, struct transaction *,
                 uint16_t idle_timeout);

/* Writes the instructions alone, which keeps the counts and the idle timer. */
void entry_modify(struct device *, struct entry *, struct transaction *);

void retired_free(struct retired *);

/* cookies.c */

/* NULL if the cookie is not, or no longer, one of ours. */
struct written *written_find(const struct entries *, uint64_t cookie);

/* These give an entry that has none a cookie: a new one, or that of an entry on
 * the switch which is just as this one would be written. */
void written_start(struct entries *, struct entry *, uint16_t idle_timeout);
void written_adopt(struct entries *, struct entry *, const struct of_flow *);

/* Follows a copy to a new place. */
void written_moved(struct entries *, struct written *);
void written_clear(struct entries *, struct written *);

/* Has the entry count for the origin of its rule. Returns whether the counts so
 * far must be read, for the origin before. */
bool written_hand_over(struct entries *, struct entry *);

/* Passes on what the switch has counted since it last said. */
void written_count(struct entries *, struct written *,
                   const struct of_flow_counters *);
