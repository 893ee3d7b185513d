/* The software switch's tables: a classifier for each, behind a cache of recent
 * lookups. They borrow their rules, and use each one's 'state' and 'slot'.
 */
#pragma once

#include "core/flow/classifier.h"

struct soft_table {
    struct classifier classifier;
    uint64_t version; /* Rises with each change, which outdates the cache. */
};

/* All zeros is empty. */
struct soft_tables {
    struct soft_table tables[TABLE_MAX + 1];
    rule_set rules;
    struct cached_lookup *cache; /* NULL until a table is slow to search. */
    size_t n_evictions;
};

void soft_tables_free(struct soft_tables *);
void soft_tables_insert(struct soft_tables *, struct rule *);
void soft_tables_remove(struct soft_tables *, struct rule *);

/* The rule that 'flow' hits in the table 'id', or NULL. */
const struct rule *soft_tables_lookup(struct soft_tables *, uint8_t id,
                                      const struct flow *);
