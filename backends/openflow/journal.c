#include "backends/openflow/journal.h"

#include "core/base/log.h"

#define LAZY_BARRIER_DELAY 5
#define MAX_UNFENCED 512
#define BARRIER_TIMEOUT (60 * MS_PER_SECOND)
#define MIN_CAPACITY 16
#define KEPT_CAPACITY 8192

static uint32_t
n_notes(const struct journal *journal)
{
    return journal->next_xid - journal->first_xid;
}

static struct note *
note_at(const struct journal *journal, uint32_t xid)
{
    return &journal->ring[xid & (journal->capacity - 1)];
}

static void
grow(struct journal *journal)
{
    struct journal old = *journal;
    journal->capacity = MAX(2 * old.capacity, MIN_CAPACITY);
    journal->ring = xcalloc(journal->capacity, sizeof *journal->ring);
    for (uint32_t xid = old.first_xid; xid != old.next_xid; xid++) {
        *note_at(journal, xid) = *note_at(&old, xid);
    }
    free(old.ring);
}

static struct of_head
append(struct journal *journal, struct note note)
{
    if (n_notes(journal) == journal->capacity) {
        grow(journal);
    }
    if (note.transaction) {
        transaction_hold(note.transaction);
    }
    *note_at(journal, journal->next_xid) = note;
    return (struct of_head){journal->version, journal->next_xid++};
}

static void
on_watchdog(struct timer *timer)
{
    struct journal *journal = CONTAINER_OF(timer, struct journal, watchdog);
    journal->stuck(journal);
}

void
journal_barrier(struct journal *journal, struct note note)
{
    note.barrier = true;
    of_put_empty(journal_output(journal), append(journal, note),
                 OF_BARRIER_REQUEST);
    journal->n_unfenced = 0;
    timer_stop(&journal->lazy_barrier);
    if (!timer_is_running(&journal->watchdog)) {
        timer_start(&journal->watchdog, BARRIER_TIMEOUT, on_watchdog);
    }
}

void
journal_fence(struct journal *journal)
{
    if (journal->n_unfenced) {
        journal_barrier(journal, (struct note){0});
    }
}

static void
on_lazy_barrier(struct timer *timer)
{
    journal_fence(CONTAINER_OF(timer, struct journal, lazy_barrier));
}

struct of_head
journal_note(struct journal *journal, struct note note)
{
    if (journal->n_unfenced >= MAX_UNFENCED) {
        journal_fence(journal);
    }
    if (!journal->n_unfenced++) {
        timer_start(&journal->lazy_barrier, LAZY_BARRIER_DELAY,
                    on_lazy_barrier);
    }
    return append(journal, note);
}

struct note *
journal_find(struct journal *journal, uint32_t xid)
{
    return xid - journal->first_xid < n_notes(journal) ? note_at(journal, xid)
                                                       : NULL;
}

bool
journal_is_behind(struct journal *journal, uint32_t xid, uint32_t later)
{
    return journal_find(journal, later) && (int32_t)(xid - later) < 0;
}

/* Returns the transaction of the oldest note, whose hold passes to the caller.
 */
static struct transaction *
settle_first(struct journal *journal, bool confirmed)
{
    struct note note = *note_at(journal, journal->first_xid++);
    if (note.kind && note.kind->settled) {
        note.kind->settled(journal, &note, confirmed);
    }
    return note.transaction;
}

void
journal_confirm(struct journal *journal, uint32_t xid)
{
    const struct note *barrier = journal_find(journal, xid);
    if (!barrier || !barrier->barrier) {
        return;
    }
    while (journal_find(journal, xid)) {
        struct transaction *transaction = settle_first(journal, true);
        if (transaction) {
            transaction_release(transaction);
        }
    }

    if (n_notes(journal) > journal->n_unfenced) {
        timer_start(&journal->watchdog, BARRIER_TIMEOUT, on_watchdog);
    } else {
        timer_stop(&journal->watchdog);
    }
    if (!n_notes(journal) && journal->capacity > KEPT_CAPACITY) {
        free(journal->ring);
        journal->ring = NULL;
        journal->capacity = 0;
    }
}

void
journal_ignore(struct journal *journal, struct note *note,
               const struct error *error)
{
}

const struct note_kind journal_inquiry = {.refused = journal_ignore};

void
journal_report(struct journal *journal, struct note *note,
               const struct error *error)
{
    if (note->transaction) {
        transaction_fail(
            note->transaction,
            error_prefix(error_clone(error), "backend %s", journal->name));
    } else {
        LOG_LIMITED(LOG_WARNING, "backend %s: %s", journal->name,
                    error->reason);
    }
}

void
journal_refuse(struct journal *journal, uint32_t xid, const struct error *error)
{
    struct note *note = journal_find(journal, xid);
    if (!note) {
        journal_report(journal, &(struct note){0}, error);
    } else if (note->barrier) {
        journal_confirm(journal, xid);
    } else {
        note->refused = true;
        if (note->kind && note->kind->refused) {
            note->kind->refused(journal, note, error);
        } else {
            journal_report(journal, note, error);
        }
    }
}

void
journal_attach(struct journal *journal, struct connection *connection)
{
    journal->connection = connection;
    journal->version = connection_version(connection);

    /* Clear of the xid that the switchboard used. */
    journal->first_xid = 1;
    journal->next_xid = 1;
}

void
journal_detach(struct journal *journal)
{
    journal->connection = NULL;
    journal->n_unfenced = 0;
    timer_stop(&journal->lazy_barrier);
    timer_stop(&journal->watchdog);
    while (n_notes(journal)) {
        struct transaction *transaction = settle_first(journal, false);
        if (transaction) {
            VECTOR_PUSH(&journal->parked, transaction);
        }
    }
}

void
journal_free(struct journal *journal)
{
    assert(!journal->connection && !journal->parked.n);
    VECTOR_FREE(&journal->parked);
    free(journal->ring);
}

void
journal_park(struct journal *journal, struct transaction *transaction)
{
    transaction_hold(transaction);
    VECTOR_PUSH(&journal->parked, transaction);
}

void
journal_unpark(struct journal *journal, const struct error *error)
{
    __typeof__(journal->parked) parked = journal->parked;
    memset(&journal->parked, 0, sizeof journal->parked);
    VECTOR_FOR_EACH (transaction, &parked) {
        if (error) {
            transaction_fail(*transaction, error_clone(error));
        }
        transaction_release(*transaction);
    }
    VECTOR_FREE(&parked);
}
