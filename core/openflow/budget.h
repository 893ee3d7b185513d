/* A bound on the output that several connections together have waiting. For
 * connection.c. */
#pragma once

#include "core/base/util.h"

/* Lives in a connection. All zeros has no part in any budget. */
struct budget_part {
    struct budget *budget;
    size_t used;
};

/* The first to use a name sets its limit. */
void budget_join(struct budget_part *, const char *name, size_t limit);
void budget_leave(struct budget_part *);

/* Notes what the part now uses. Returns false if the budget is overdrawn and
 * this is more than an equal share. All together thus stay below twice the
 * limit, and one that keeps up never pays for one that does not. */
bool budget_allows(struct budget_part *, size_t used);
