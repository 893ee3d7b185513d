/* The messages that a switch has been sent and has not yet confirmed.
 *
 * Each message gets the next xid and a note, so that an error or a reply finds
 * its cause at once. OpenFlow confirms nothing but by a barrier; one is sent
 * when somebody is waiting, when much is outstanding, or after a moment. */
#pragma once

#include "core/base/timer.h"
#include "core/base/vector.h"
#include "core/flow/transaction.h"
#include "core/openflow/connection.h"

struct journal;
struct note;

/* What becomes of one kind of message. Each is optional. */
struct note_kind {
    /* Borrows the error. Without this, the note's transaction fails, or the
     * error is logged if there is none. */
    void (*refused)(struct journal *, struct note *, const struct error *);

    /* Exactly once: after a barrier, or with 'confirmed' false when the
     * connection is lost. May send messages. */
    void (*settled)(struct journal *, const struct note *, bool confirmed);
};

struct note {
    const struct note_kind *kind;    /* May be NULL. */
    struct transaction *transaction; /* Held until it settles; may be NULL. */
    union {
        uint64_t number;
        void *pointer;
    };
    bool refused;
    bool barrier; /* For which an error is as good as a reply. */
};

/* All zeros is a journal without a connection. */
struct journal {
    struct connection *connection; /* Borrowed. */
    enum of_version version;
    const char *name;

    /* The switch stopped answering barriers, and the owner should drop it. */
    void (*stuck)(struct journal *);

    struct note *ring;
    uint32_t capacity; /* A power of two. */
    uint32_t first_xid, next_xid;
    uint32_t n_unfenced; /* Messages since the last barrier. */
    struct timer lazy_barrier;
    struct timer watchdog;

    /* Transactions that are held until the switch has been reconciled. */
    VECTOR(struct transaction *) parked;
};

void journal_attach(struct journal *, struct connection *);

/* Forgets the connection, and parks the transactions that it had not confirmed.
 */
void journal_detach(struct journal *);
void journal_free(struct journal *);

/* Returns the head for one message, which the caller must now append to
 * journal_output(). */
struct of_head journal_note(struct journal *, struct note);

static inline struct buffer *
journal_output(struct journal *journal)
{
    return connection_output(journal->connection);
}

/* Sends a barrier, which keeps what follows from overtaking what went before.
 * The first leaves it out if nothing did. */
void journal_fence(struct journal *);
void journal_barrier(struct journal *, struct note);

/* Valid until the next message; NULL if it has settled or never was. */
struct note *journal_find(struct journal *, uint32_t xid);

/* Whether 'xid' was sent before 'later', which has not settled. */
bool journal_is_behind(struct journal *, uint32_t xid, uint32_t later);

/* For the switch's barrier replies and errors. */
void journal_confirm(struct journal *, uint32_t xid);
void journal_refuse(struct journal *, uint32_t xid, const struct error *);

/* For a question that the switch is free not to answer. */
extern const struct note_kind journal_inquiry;

/* Two ways to handle 'refused'. The second is the default. */
void journal_ignore(struct journal *, struct note *, const struct error *);
void journal_report(struct journal *, struct note *, const struct error *);

void journal_park(struct journal *, struct transaction *);

/* Ends the wait of all parked transactions, with 'error' unless it is NULL. */
void journal_unpark(struct journal *, const struct error *error);
