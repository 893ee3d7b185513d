/* One flow entry, shared by entries.c, which keeps and writes entries,
 * reports.c, which reads what the switch says of them, and reconcile.c. */
#pragma once

#include "backends/openflow/device.h"

/* An entry as it was last written, under one cookie. */
struct written {
    const struct instructions *instructions; /* NULL if it never was. */
    struct origin *origin;
    uint64_t packets, bytes; /* The switch's counts, as already passed on. */
    uint32_t slot;
    uint32_t generation;
    uint16_t idle_timeout;
    uint8_t hidden_bytes;
    bool present; /* The switch has it, as far as we know. */
    bool retired; /* It lives in a 'struct retired', not in an entry. */
};

struct entry {
    struct hmap_node node;

    /* The rule in force. Its 'state' is the rule that it hides, and so on. When
     * the entry is 'vacant' this is our own copy of the last one, as the key.
     */
    struct rule *rule;

    struct classifier_item *catcher; /* With its own copy of the rule. */
    struct written written;
    bool vacant;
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
    struct transaction *transaction; /* Held; may be NULL. */
};

static inline uint64_t
written_cookie(const struct written *written)
{
    return (uint64_t)written->generation << 32 | written->slot;
}

/* NULL if the cookie is not, or no longer, one of ours. */
struct written *written_find(const struct entries *, uint64_t cookie);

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

/* Passes on what the switch has counted since it last said. */
void written_count(struct written *, const struct of_flow_counters *);

void retired_free(struct retired *);
