/* Work that is put off until just before the loop polls, at no cost in system
 * calls or memory. A chore runs at most once in a loop turn, so one that keeps
 * scheduling itself does not keep I/O out. */
#pragma once

#include "core/base/list.h"

/* In the order in which they run, so that no answer waits for a busy peer. */
enum chore_phase {
    CHORE_OUTPUT,
    CHORE_INPUT,
    N_CHORE_PHASES
};

/* Lives in its owner. libuv handles exist for as long as any chore does. */
struct chore {
    struct list node;
    enum chore_phase phase;
    void (*run)(struct chore *);
};

void chore_init(struct chore *, enum chore_phase, void (*run)(struct chore *));

/* Fine from inside any chore. */
void chore_destroy(struct chore *);

void chore_schedule(struct chore *);

static inline bool
chore_is_scheduled(const struct chore *chore)
{
    return !list_is_empty(&chore->node);
}
