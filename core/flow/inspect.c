#include "core/flow/inspect.h"

#define RULES_PER_STEP 1024

const struct inspect_ops *
inspect_ops_of(const struct datapath *datapath)
{
    static const struct inspect_ops layer = {.kind = "layer"};
    static const struct inspect_ops device = {.kind = "device"};
    if (datapath->ops->inspect) {
        return datapath->ops->inspect;
    }
    return datapath->lower ? &layer : &device;
}

void
inspect_derived(const struct rule *rule, struct rule_visitor *visitor)
{
    struct datapath *holder = rule->holder;
    if (!holder) {
        return;
    }
    const struct inspect_ops *ops = inspect_ops_of(holder);
    if (ops->derived) {
        ops->derived(holder, rule, visitor);
    } else if (holder->lower && !holder->ops->refresh_rule) {
        for (struct rule *next = rule->derived; next; next = next->sibling) {
            visitor->visit(visitor, next);
        }
    }
}

/* From the back, so that a removal cannot move a rule out of the scan's way.
 * 'scan->next' is one more than the number that are left. */
bool
inspect_scan_set(const rule_set *set, struct hmap_scan *scan,
                 struct rule_visitor *visitor)
{
    size_t left = scan->next ? MIN(scan->next - 1, set->n) : set->n;
    for (size_t i = 0; i < RULES_PER_STEP && left; i++) {
        visitor->visit(visitor, set->items[--left]);
    }
    scan->next = left + 1;
    return !left;
}
