/* The flow entries that a switch should contain.
 *
 * An entry is one table, priority and match, with the rules that have them; the
 * latest is in force. Each time an entry is written afresh it gets a new
 * cookie, by which counts, removals and packet-ins find it, and by which those
 * of its earlier selves are told apart. An entry that an earlier run left on
 * the switch is adopted with the cookie that it has. */
#pragma once

#include "backends/openflow/strangers.h"
#include "core/base/idmap.h"
#include "core/base/list.h"
#include "core/flow/classifier.h"
#include "core/flow/transaction.h"
#include "core/openflow/flow_messages.h"
#include "core/openflow/packet_messages.h"

struct device;

#define ROUND_BITS 5

typedef VECTOR(struct entry *) entry_vector;

struct missing_entry {
    uint32_t rank;
    struct entry *entry;
};

struct entries {
    struct hmap by_key;
    VECTOR(struct written *) by_slot; /* The low half of a cookie is a slot. */
    struct id_pool slots;
    uint32_t generation; /* And the high half is one of these. */
    struct hmap adopted; /* Those whose cookies are not made so. */
    struct hmap handovers;
    uint32_t epoch; /* Moves on to forget all that the switch has; not 0. */

    /* For the open transaction. */
    entry_vector changed;
    entry_vector to_read;

    struct list retired; /* Off the switch, with final counts to come. */

    /* For reconciling: a heap of entries to write, with the highest rank first,
     * and the search for them. */
    VECTOR(struct missing_entry) missing;
    struct hmap_scan search;
    bool searching;
    struct strangers strangers;

    /* An audit is a round. While it reads, the set has the low halves of the
     * cookies that have ended since it asked. */
    uint8_t round;
    bool auditing;
    struct hmap ended;

    /* Before 1.3 a packet-in has no cookie, so it is looked up among the
     * entries that send to the controller. There is one for each table. */
    VECTOR(struct classifier) catchers;

    action_vector scratch;
};

void device_entries_init(struct entries *);
void device_entries_free(struct entries *);

struct error *device_entries_add(struct device *, struct rule *) MUST_USE;
void device_entries_remove(struct device *, struct rule *);
void device_entries_renew(struct device *, const struct rule *,
                          bool resets_counts);
void device_entries_want_counts(struct device *, const struct rule *);

/* Writes what has changed, and asks for the counts that are wanted. */
void device_entries_commit(struct device *, struct transaction *);

/* The switch's messages. */
struct error *device_entries_read_counts(struct device *, struct of_message *)
    MUST_USE;
void device_entries_flow_removed(struct device *,
                                 const struct of_flow_removed *);

/* Completes a packet-in, or returns false if no rule asked for it. */
bool device_entries_attribute(struct device *, struct of_packet_in *);

/* Reconciling. Forgets what the switch has, then learns it from each part of a
 * dump, and then writes what is missing, a batch at a time until
 * device_entries_fill() returns true. */
void device_entries_forget(struct device *);
struct error *device_entries_read_dump(struct device *, struct of_message *)
    MUST_USE;
void device_entries_find_missing(struct device *);
bool device_entries_fill(struct device *);

/* Auditing is the same while entries change. Whatever is neither written nor
 * seen from this call until the filling is missing, if 'auditing' still is set.
 */
void device_entries_start_round(struct device *);

/* Holds the transaction until the entries that have gone so far are counted. */
void device_entries_await_retired(struct device *, struct transaction *);

/* Stops waiting for final counts. */
void device_entries_drop_retired(struct device *);

/* Asks for the entries whose cookies have these bits; no mask for all. */
void device_entries_request_dump(struct device *, struct of_head,
                                 uint64_t cookie, uint64_t mask);
void device_entries_wipe(struct device *);
