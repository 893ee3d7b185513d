#include "proxy/manage/refreshing.h"

#define PATIENCE (5 * MS_PER_SECOND)

/* It lasts until the device answers, which may be long after the call. */
struct refresh_request {
    struct transaction transaction;
    struct refreshing *owner; /* NULL once that has stopped waiting. */
};

static void
on_done(struct transaction *transaction)
{
    struct refresh_request *request =
        CONTAINER_OF(transaction, struct refresh_request, transaction);
    struct refreshing *owner = request->owner;
    if (owner) {
        owner->has_all_rules = transaction->refreshed_all_rules;
        refreshing_stop(owner);
        call_wake(owner->call);
    }
    error_free(transaction->error);
    free(request);
}

static void
give_up(struct timer *timer)
{
    struct refreshing *refreshing =
        CONTAINER_OF(timer, struct refreshing, patience);
    refreshing->gave_up = true;
    refreshing_stop(refreshing);
    call_wake(refreshing->call);
}

struct transaction *
refreshing_open(struct refreshing *refreshing)
{
    refreshing->request = xmalloc(sizeof *refreshing->request);
    *refreshing->request = (struct refresh_request){.transaction.done = on_done,
                                                    .owner = refreshing};
    return &refreshing->request->transaction;
}

void
refreshing_commit(struct refreshing *refreshing)
{
    struct transaction *transaction = &refreshing->request->transaction;
    if (transaction_commit(transaction)) {
        timer_start(&refreshing->patience, PATIENCE, give_up);
    } else {
        on_done(transaction);
    }
}

void
refreshing_stop(struct refreshing *refreshing)
{
    timer_stop(&refreshing->patience);
    if (refreshing->request) {
        refreshing->request->owner = NULL;
        refreshing->request = NULL;
    }
}
