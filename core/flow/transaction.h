/* A set of changes that reach the devices together.
 *
 * The client opens a transaction, passes it to any number of datapath calls,
 * and commits it, all in one turn of the loop; only one is open at a time.
 * Each call takes effect on the layers at once, but backends write nothing
 * before the commit, and then only the net difference. So a client or a layer
 * abandons a change by undoing it in the same transaction.
 *
 * A device may still refuse afterwards. Nothing is rolled back for the client:
 * it gets the error, and undoes its change in a new transaction. */
#pragma once

#include "core/base/error.h"

struct transaction;

/* Lives in a backend, which joins each transaction that touches it. */
struct transaction_member {
    /* Writes the changes, and calls transaction_hold() if the outcome is still
     * to come. */
    void (*commit)(struct transaction_member *, struct transaction *);
    struct transaction_member *next;
    bool joined;
};

/* All zeros, but for 'done', is an open transaction. */
struct transaction {
    /* Called once all devices have answered, and never while a transaction is
     * open. The callee owns 'error' and may free the transaction. */
    void (*done)(struct transaction *);

    /* Be done only when the rules that were removed have their final counts.
     * With a refresh, that goes for those of earlier transactions too. */
    bool wants_final_counts;

    /* If rules are refreshed in batches: how many are in this and those to
     * come. A backend may then read all of its rules at once, and says so. */
    size_t n_rules_to_refresh;
    bool refreshed_all_rules;

    /* Set by a layer that has added a rule which later changes may share. The
     * client must learn whether the device took it before it makes any. */
    bool adds_shared_rule;

    /* Set by a client that is putting back much that was accepted before, and
     * will not undo it all. The origin of each rule, group or meter that the
     * device refuses is then told EXPIRY_EVICTED. */
    bool restores;

    struct error *error; /* The first refusal by a device. */
    size_t n_bytes;      /* What was written, for the client's flow control. */

    struct transaction_member *members;
    unsigned n_holds;
};

/* Returns true if 'done' will be called. Otherwise there was nothing to wait
 * for, and the transaction is over; its 'error' may still be set. */
bool transaction_commit(struct transaction *) MUST_USE;

/* For changes that nobody waits for. Such a transaction frees itself, and logs
 * a refusal under the name 'purpose', which must be a constant. */
struct transaction *transaction_open_detached(const char *purpose);
void transaction_commit_detached(struct transaction *);

/* For backends. transaction_fail() takes the error. */
void transaction_join(struct transaction *, struct transaction_member *);
void transaction_hold(struct transaction *);
void transaction_fail(struct transaction *, struct error *);
void transaction_release(struct transaction *);
