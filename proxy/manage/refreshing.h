/* A feed's wait for fresh counters. A device that is slow to answer is given
 * up on, and its last counters are shown. */
#pragma once

#include "core/base/timer.h"
#include "proxy/manage/verb.h"

/* All zeros, but for 'call', is idle. */
struct refreshing {
    struct call *call; /* Woken when the wait is over. */
    struct refresh_request *request;
    struct timer patience;
    bool gave_up;
    bool has_all_rules; /* The device was asked for them at one go. */
};

struct transaction *refreshing_open(struct refreshing *);
void refreshing_commit(struct refreshing *);
void refreshing_stop(struct refreshing *);

static inline bool
refreshing_is_busy(const struct refreshing *refreshing)
{
    return refreshing->request;
}
