#include "core/openflow/budget.h"

#include "core/base/hash.h"
#include "core/base/hmap.h"

struct budget {
    struct hmap_node node;
    char *name;
    size_t limit;
    size_t used;
    size_t n_parts;
};

static struct hmap budgets;

static struct budget *
find_or_add(const char *name, size_t limit)
{
    uint32_t hash = hash_bytes(name, strlen(name), 0);
    HMAP_SEARCH (old, struct budget, node, hash, &budgets) {
        if (!strcmp(old->name, name)) {
            return old;
        }
    }
    struct budget *budget = xmalloc(sizeof *budget);
    *budget = (struct budget){.name = xstrdup(name), .limit = limit};
    hmap_insert(&budgets, &budget->node, hash);
    return budget;
}

void
budget_join(struct budget_part *part, const char *name, size_t limit)
{
    budget_leave(part);
    part->budget = find_or_add(name, limit);
    part->budget->n_parts++;
}

void
budget_leave(struct budget_part *part)
{
    struct budget *budget = part->budget;
    if (budget) {
        budget->used -= part->used;
        if (!--budget->n_parts) {
            hmap_remove(&budgets, &budget->node);
            free(budget->name);
            free(budget);
        }
    }
    *part = (struct budget_part){0};
}

bool
budget_allows(struct budget_part *part, size_t used)
{
    struct budget *budget = part->budget;
    if (!budget) {
        return true;
    }
    budget->used += used - part->used;
    part->used = used;
    return budget->used <= budget->limit ||
           used <= budget->limit / budget->n_parts;
}
