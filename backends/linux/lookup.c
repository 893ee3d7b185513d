#include "backends/linux/lookup.h"

#include "core/base/hash.h"
#include "core/base/pool.h"

/* A search of so few masks costs no more than one of the cache. */
#define MAX_UNCACHED_MASKS 3

/* Of pairs, so that two conversations which collide both stay. 2 MB in all. */
#define CACHE_SETS 4096

struct cached_lookup {
    uint64_t version; /* Never 0 in an entry that is in use. */
    uint32_t hash;
    uint8_t table;
    const struct rule *rule;
    struct flow flow;
};

void
soft_tables_free(struct soft_tables *tables)
{
    for (size_t i = 0; i < ARRAY_SIZE(tables->tables); i++) {
        classifier_free(&tables->tables[i].classifier);
    }
    VECTOR_FREE(&tables->rules);
    free(tables->cache);
}

void
soft_tables_insert(struct soft_tables *tables, struct rule *rule)
{
    struct soft_table *table = &tables->tables[rule->table];
    rule->state = pool_alloc(sizeof(struct classifier_item));
    classifier_insert(&table->classifier, rule->state, rule, rule->priority);
    table->version++;
    rule_set_add(&tables->rules, rule);
}

void
soft_tables_remove(struct soft_tables *tables, struct rule *rule)
{
    struct soft_table *table = &tables->tables[rule->table];
    classifier_remove(&table->classifier, rule->state);
    pool_free(rule->state);
    table->version++;
    rule_set_remove(&tables->rules, rule);
}

static const struct rule *
classify(struct soft_table *table, const struct flow *flow)
{
    const struct classifier_item *item =
        classifier_lookup(&table->classifier, flow);
    return item ? item->rule : NULL;
}

static bool
is_current(const struct soft_tables *tables, const struct cached_lookup *entry)
{
    return entry->version &&
           entry->version == tables->tables[entry->table].version;
}

const struct rule *
soft_tables_lookup(struct soft_tables *tables, uint8_t id,
                   const struct flow *flow)
{
    struct soft_table *table = &tables->tables[id];
    if (classifier_count_masks(&table->classifier) <= MAX_UNCACHED_MASKS) {
        return classify(table, flow);
    }
    if (!tables->cache) {
        tables->cache = xcalloc(CACHE_SETS, 2 * sizeof *tables->cache);
    }

    uint32_t hash = hash_bytes(flow, sizeof *flow, id);
    struct cached_lookup *pair = &tables->cache[(size_t)hash % CACHE_SETS * 2];
    for (const struct cached_lookup *entry = pair; entry < pair + 2; entry++) {
        if (entry->hash == hash && entry->table == id &&
            entry->version == table->version &&
            !memcmp(entry->flow.words, flow->words, sizeof flow->words)) {
            return entry->rule;
        }
    }

    size_t place = !is_current(tables, &pair[0])   ? 0
                   : !is_current(tables, &pair[1]) ? 1
                                                   : tables->n_evictions++ % 2;
    struct cached_lookup *entry = &pair[place];
    *entry = (struct cached_lookup){table->version, hash, id,
                                    classify(table, flow), *flow};
    return entry->rule;
}
