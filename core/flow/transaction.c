#include "core/flow/transaction.h"

#include "core/base/log.h"

struct detached {
    struct transaction transaction;
    const char *purpose;
};

bool
transaction_commit(struct transaction *transaction)
{
    while (transaction->members) {
        struct transaction_member *member = transaction->members;
        transaction->members = member->next;
        member->joined = false;
        member->commit(member, transaction);
    }
    return transaction->n_holds > 0;
}

static void
detached_done(struct transaction *transaction)
{
    struct detached *detached =
        CONTAINER_OF(transaction, struct detached, transaction);
    if (transaction->error) {
        LOG_LIMITED(LOG_WARNING, "%s failed: %s", detached->purpose,
                    transaction->error->reason);
        error_free(transaction->error);
    }
    free(detached);
}

struct transaction *
transaction_open_detached(const char *purpose)
{
    struct detached *detached = xzalloc(sizeof *detached);
    detached->transaction.done = detached_done;
    detached->purpose = purpose;
    return &detached->transaction;
}

void
transaction_commit_detached(struct transaction *transaction)
{
    if (!transaction_commit(transaction)) {
        detached_done(transaction);
    }
}

void
transaction_join(struct transaction *transaction,
                 struct transaction_member *member)
{
    if (!member->joined) {
        member->joined = true;
        member->next = transaction->members;
        transaction->members = member;
    }
}

void
transaction_hold(struct transaction *transaction)
{
    transaction->n_holds++;
}

void
transaction_fail(struct transaction *transaction, struct error *error)
{
    if (transaction->error) {
        error_free(error);
    } else {
        transaction->error = error;
    }
}

void
transaction_release(struct transaction *transaction)
{
    assert(transaction->n_holds);
    if (!--transaction->n_holds) {
        transaction->done(transaction);
    }
}
