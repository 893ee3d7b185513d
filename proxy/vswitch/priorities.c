#include "proxy/vswitch/priorities.h"

#include "proxy/vswitch/selection.h"

uint16_t
priority_below(const struct flow_entry *flow)
{
    uint16_t priority = flow->item.priority;
    return priority + (priority < flow_vswitch(flow)->priority_gap &&
                       !flow->is_table_miss);
}

static int
compare_priorities(const void *a, const void *b)
{
    return (*(struct flow_entry *const *)b)->item.priority -
           (*(struct flow_entry *const *)a)->item.priority;
}

void
flows_sort_by_priority(flow_vector *flows)
{
    if (flows->n) {
        qsort(flows->items, flows->n, sizeof(struct flow_entry *),
              compare_priorities);
    }
}

/* Returns 0 if every priority above the gap is in use. It prefers one that is
 * twice as high, so that counting upward moves the gap only a few times. */
static uint16_t
find_next_gap(uint16_t gap, const flow_vector *flows)
{
    uint64_t used[(PRIORITY_MAX + 1) / 64] = {0};
    VECTOR_FOR_EACH (flow, flows) {
        used[(*flow)->item.priority / 64] |= BIT((*flow)->item.priority % 64);
    }

    uint16_t found = 0;
    for (unsigned next = gap + 1; next <= PRIORITY_MAX; next++) {
        if (!(used[next / 64] & BIT(next % 64))) {
            found = next;
            if (next >= 2U * gap) {
                break;
            }
        }
    }
    return found;
}

/* Gives each flow the priority that it should now have below. They go in order
 * of their movement, so that none overtakes another on the device. */
static struct error *
move_flows(struct transaction *transaction, const flow_vector *flows, bool up)
{
    for (size_t i = 0; i < flows->n; i++) {
        struct flow_entry *flow = flows->items[up ? i : flows->n - 1 - i];
        struct rule *rule = flow->item.rule;
        if (rule->holder && rule->priority != priority_below(flow)) {
            RETURN_IF_ERROR(
                flow_rewrite(transaction, flow, rule->instructions, &rule));
            rule_free(rule);
        }
    }
    return NULL;
}

static struct error *
move_gap(struct vswitch *vswitch, struct transaction *transaction)
{
    flow_vector flows = {0};
    flows_collect_table(vswitch, TABLE_ALL, &flows);
    uint16_t old_gap = vswitch->priority_gap;
    uint16_t new_gap = find_next_gap(old_gap, &flows);

    size_t n_moving = 0;
    VECTOR_FOR_EACH (flow, &flows) {
        uint16_t priority = (*flow)->item.priority;
        if (priority >= old_gap && priority < new_gap) {
            flows.items[n_moving++] = *flow;
        }
    }
    flows.n = n_moving;
    flows_sort_by_priority(&flows);

    vswitch->priority_gap = new_gap;
    struct error *error =
        new_gap ? move_flows(transaction, &flows, true)
                : error_new(E_FLOW_TABLE_FULL,
                            "no priority is left for table misses");
    if (error) {
        vswitch->priority_gap = old_gap;
        error_free(move_flows(transaction, &flows, false));
    }
    VECTOR_FREE(&flows);
    return error;
}

void
priorities_keep_lowest(struct vswitch *vswitch, struct transaction *transaction)
{
    vswitch->keeps_lowest_priority = true;
    if (!vswitch->priority_gap && vswitch->n_lowest_flows) {
        struct error *error = move_gap(vswitch, transaction);
        if (error) {
            log_limited(&vswitch->refusals, LOG_WARNING,
                        "%s: rules of priority 0 may lose to table misses: %s",
                        vswitch->name, error->reason);
            error_free(error);
        }
    }
}

struct error *
priorities_make_room(struct transaction *transaction,
                     const struct flow_entry *flow)
{
    struct vswitch *vswitch = flow_vswitch(flow);
    return vswitch->keeps_lowest_priority &&
                   flow->item.priority == vswitch->priority_gap &&
                   !flow->is_table_miss
               ? move_gap(vswitch, transaction)
               : NULL;
}
