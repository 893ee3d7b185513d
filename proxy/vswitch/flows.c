#include "proxy/vswitch/flows.h"

#include "core/base/pool.h"
#include "proxy/vswitch/bulk.h"
#include "proxy/vswitch/expiry.h"
#include "proxy/vswitch/flow_index.h"
#include "proxy/vswitch/priorities.h"
#include "proxy/vswitch/saving.h"
#include "proxy/vswitch/selection.h"
#include "proxy/vswitch/tables.h"

struct flow_entry *
flow_of_origin(struct vswitch *vswitch, struct origin *origin)
{
    return origin && origin->owner == &vswitch->flow_owner
               ? CONTAINER_OF(origin, struct flow_entry, origin)
               : NULL;
}

static void
release(struct origin *origin)
{
    struct flow_entry *flow = CONTAINER_OF(origin, struct flow_entry, origin);
    if (flow->heir) {
        origin_unref(&flow->heir->origin);
    }
    vswitch_unref(flow_vswitch(flow));
    pool_free(flow);
}

static void
counted(struct origin *origin, uint64_t packets, uint64_t bytes)
{
    struct flow_entry *flow = CONTAINER_OF(origin, struct flow_entry, origin);
    while (flow->heir) {
        flow = flow->heir;
        flow->origin.packets += packets;
        flow->origin.bytes += bytes;
        flow->origin.lacks_bytes |= origin->lacks_bytes;
    }
    /* Its last counts would pass for traffic since the first reading. */
    struct vswitch *vswitch = flow_vswitch(flow);
    if (!vswitch->freed &&
        (!flow->predates_lookups || !vswitch->counts_lookups)) {
        table_get(vswitch, flow->table)->n_matches += packets;
    }
    expiry_note_traffic(flow);
}

void
flows_init(struct vswitch *vswitch)
{
    list_init(&vswitch->flows);
    vswitch->flow_owner = (struct origin_owner){
        .release = release,
        .counted = counted,
        .expired = expiry_from_below,
        .quota = &vswitch->quota,
    };
}

struct flow_entry *
flow_new(struct vswitch *vswitch, const struct of_flow *written,
         struct rule *rule)
{
    struct flow_entry *flow = pool_alloc(sizeof *flow);
    *flow = (struct flow_entry){
        .item.priority = written->spec.priority,
        .cookie = written->cookie,
        .created = time_now(),
        .active = time_now(),
        .hard_timeout = written->hard_timeout,
        .flags = written->flags,
        .table = written->spec.table,
    };
    origin_init(&flow->origin, &vswitch->flow_owner);
    vswitch->n_refs++;
    flow->origin.idle_timeout = written->idle_timeout;

    flow->item.rule = rule;
    flow->item.rule->origin = origin_ref(&flow->origin);
    flow->is_table_miss =
        !flow->item.priority && !flow->item.rule->mask->n_words;
    return flow;
}

void
flow_bury(struct flow_entry *flow)
{
    assert(!flow->live);
    rule_free(flow->item.rule);
    flow->item.rule = NULL;
    origin_unref(&flow->origin);
}

void
flow_describe(const struct flow_entry *flow, struct of_flow *out)
{
    rule_unpack(flow->item.rule, &out->spec);
    out->spec.priority = flow->item.priority;
    out->spec.origin = NULL;
    out->cookie = flow->cookie;
    out->idle_timeout = flow->origin.idle_timeout;
    out->hard_timeout = flow->hard_timeout;
    out->flags = flow->flags;
}

struct of_flow_counters
flow_counters(const struct flow_entry *flow)
{
    return (struct of_flow_counters){origin_known_packets(&flow->origin),
                                     origin_known_bytes(&flow->origin),
                                     time_now() - flow->created};
}

struct flow_entry *
flows_find(const struct vswitch *vswitch, uint8_t table,
           const struct rule *like, uint16_t priority)
{
    const struct table *found = table_find(vswitch, table);
    struct classifier_item *item =
        found ? classifier_find(&found->flows, like, priority) : NULL;
    return item ? CONTAINER_OF(item, struct flow_entry, item) : NULL;
}

/* Lends a rule that no datapath holds to ours. */
static struct error *
install(struct transaction *transaction, const struct flow_entry *flow,
        struct rule *rule)
{
    struct vswitch *vswitch = flow_vswitch(flow);
    if (rule->instructions->goto_table) {
        RETURN_IF_ERROR(
            table_reach(vswitch, transaction, rule->instructions->goto_table));
    }
    if (vswitch->suspended && !flow->table) {
        return NULL;
    }
    rule->priority = priority_below(flow);
    return datapath_add_rule(vswitch->datapath, transaction, rule);
}

static void
uninstall(struct transaction *transaction, struct rule *rule)
{
    if (rule->holder) {
        datapath_remove_rule(transaction, rule);
    }
}

static void
link_flow(struct flow_entry *flow)
{
    struct vswitch *vswitch = flow_vswitch(flow);
    struct table *table = table_get(vswitch, flow->table);

    classifier_insert(&table->flows, &flow->item, flow->item.rule,
                      flow->item.priority);
    flow_index_add(flow);
    flow->live = true;
    flow->predates_lookups = false;
    flow->origin.abandoned = false;
    vswitch->n_flows++;
    vswitch->bulk += bulk_of_instructions(flow->item.rule->instructions);
    if (flow->is_table_miss) {
        table->miss_entry = flow;
    } else if (!flow->item.priority) {
        vswitch->n_lowest_flows++;
    }
}

static void
unlink_flow(struct flow_entry *flow)
{
    struct vswitch *vswitch = flow_vswitch(flow);
    struct table *table = table_get(vswitch, flow->table);

    classifier_remove(&table->flows, &flow->item);
    flow_index_remove(flow);
    flow->live = false;
    flow->predates_lookups = !vswitch->counts_lookups;
    selections_step_past(vswitch, flow);
    saving_step_past(vswitch, flow);
    list_remove(&flow->node);
    vswitch->n_flows--;
    vswitch->bulk -= bulk_of_instructions(flow->item.rule->instructions);
    if (flow->is_table_miss) {
        table->miss_entry = NULL;
    } else if (!flow->item.priority) {
        vswitch->n_lowest_flows--;
    }
    timer_stop(&flow->timer);
}

static void
take_out(struct transaction *transaction, struct flow_entry *flow)
{
    unlink_flow(flow);
    transaction->wants_final_counts |= flow_vswitch(flow)->counts_lookups;
    uninstall(transaction, flow->item.rule);
}

struct error *
flow_insert(struct transaction *transaction, struct flow_entry *flow,
            struct flow_entry *old)
{
    RETURN_IF_ERROR(install(transaction, flow, flow->item.rule));

    /* Just behind the old one, so that a selection meets one of the two. */
    list_push_back(old ? old->node.next : &flow_vswitch(flow)->flows,
                   &flow->node);
    if (old) {
        take_out(transaction, old);
    }
    link_flow(flow);
    expiry_schedule(flow);
    if (flow->is_table_miss) {
        table_update_miss(flow_vswitch(flow), transaction, flow->table);
    }
    return NULL;
}

static void
flow_remove(struct transaction *transaction, struct flow_entry *flow)
{
    save_flow_gone(flow);
    take_out(transaction, flow);
    if (flow->is_table_miss) {
        table_update_miss(flow_vswitch(flow), transaction, flow->table);
    }
}

struct error *
flow_rewrite(struct transaction *transaction, struct flow_entry *flow,
             const struct instructions *instructions, struct rule **old_rule)
{
    struct rule_spec spec;
    rule_unpack(flow->item.rule, &spec);
    spec.instructions = *instructions;
    struct rule *rule = rule_new(&spec);
    struct error *error = install(transaction, flow, rule);
    if (error) {
        rule_free(rule);
        return error;
    }

    *old_rule = flow->item.rule;
    uninstall(transaction, *old_rule);
    flow_index_remove(flow);
    flow->item.rule = rule;
    flow_index_add(flow);
    flow_vswitch(flow)->bulk += bulk_of_instructions(rule->instructions) -
                                bulk_of_instructions((*old_rule)->instructions);
    return NULL;
}

void
flow_discard(struct transaction *transaction, struct flow_entry *flow)
{
    flow->origin.abandoned = true;
    flow_remove(transaction, flow);
    flow_bury(flow);
}

void
flow_delete(struct change *change, struct flow_entry *flow,
            enum of_removal reason)
{
    if (!(flow->flags & OF_SEND_FLOW_REMOVED)) {
        /* Not abandoned: its last packets still count for its table. */
        flow_remove(&change->transaction, flow);
        flow_bury(flow);
        return;
    }
    change->transaction.wants_final_counts = true;
    flow_remove(&change->transaction, flow);
    origin_ref(&flow->origin);
    change_add_step(
        change, (struct flow_step){flow, .removed = true, .reason = reason});
}

void
flows_delete(struct change *change, const flow_vector *flows,
             enum of_removal reason)
{
    VECTOR_FOR_EACH (flow, flows) {
        flow_delete(change, *flow, reason);
    }
}

static void
report_removal(const struct change *change, const struct flow_step *step)
{
    struct of_flow_removed removed = {
        .counters = flow_counters(step->flow),
        .reason = step->reason,
    };
    removed.counters.age = change->started - step->flow->created;
    flow_describe(step->flow, &removed.flow);

    LIST_FOR_EACH (controller, struct controller, node,
                   &change->vswitch->controllers) {
        if (controller_wants(controller, controller->async.flow_removed,
                             step->reason)) {
            of_put_flow_removed(controller_output(controller),
                                controller_head(controller), &removed);
        }
    }
}

void
flows_finish_steps(struct change *change)
{
    VECTOR_FOR_EACH (step, &change->steps) {
        if (step->removed) {
            report_removal(change, step);
            flow_bury(step->flow);
        } else {
            step->flow->unsettled = NULL;
            if (step->flow->live && (!step->is_repeat || change->is_awaited)) {
                save_flow(step->flow);
            }
        }
        if (step->old_flow) {
            flow_bury(step->old_flow);
        }
        rule_free(step->old_rule);
        origin_unref(&step->flow->origin);
    }
}

const struct change_kind flow_deletion = {.finish = flows_finish_steps};

void
flows_release(flow_vector *flows)
{
    VECTOR_FOR_EACH (flow, flows) {
        origin_unref(&(*flow)->origin);
    }
    VECTOR_FREE(flows);
}

void
flows_suspend(struct vswitch *vswitch, struct transaction *transaction)
{
    flow_vector flows = {0};
    flows_collect_table(vswitch, 0, &flows);
    vswitch->suspended = true;

    /* Lowest first, so that no packet falls to a rule that was hidden. */
    flows_sort_by_priority(&flows);
    for (size_t i = flows.n; i--;) {
        uninstall(transaction, flows.items[i]->item.rule);
    }
    VECTOR_FREE(&flows);
    table_update_miss(vswitch, transaction, 0);
}

void
flows_resume(struct vswitch *vswitch, struct transaction *transaction)
{
    flow_vector flows = {0};
    flows_collect_table(vswitch, 0, &flows);
    vswitch->suspended = false;

    flows_sort_by_priority(&flows);
    VECTOR_FOR_EACH (flow, &flows) {
        struct error *error = install(transaction, *flow, (*flow)->item.rule);
        if (error) {
            vswitch_report_loss(vswitch, "a rule", error);
            flow_discard(transaction, *flow);
        }
    }
    VECTOR_FREE(&flows);
}

void
flows_clear(struct vswitch *vswitch, struct transaction *transaction)
{
    flow_vector flows = {0};
    flows_collect_table(vswitch, TABLE_ALL, &flows);
    VECTOR_FOR_EACH (flow, &flows) {
        flow_discard(transaction, *flow);
    }
    VECTOR_FREE(&flows);
}

void
flows_lift(struct vswitch *vswitch, struct transaction *transaction)
{
    LIST_FOR_EACH (flow, struct flow_entry, node, &vswitch->flows) {
        uninstall(transaction, flow->item.rule);
    }
}

struct error *
flow_install(struct transaction *transaction, struct flow_entry *flow)
{
    return install(transaction, flow, flow->item.rule);
}

void
flow_drop(struct transaction *transaction, struct flow_entry *flow,
          enum of_removal reason)
{
    struct vswitch *vswitch = flow_vswitch(flow);
    flow_remove(transaction, flow);
    if (flow->flags & OF_SEND_FLOW_REMOVED && vswitch->n_controllers) {
        origin_ref(&flow->origin);
        VECTOR_PUSH(&vswitch->dropped, (struct flow_step){flow, .removed = true,
                                                          .reason = reason});
    } else {
        flow_bury(flow);
    }
}

void
flows_report_dropped(struct vswitch *vswitch)
{
    if (vswitch->dropped.n && vswitch->datapath) {
        struct change *change =
            change_open(vswitch, NULL, NULL, &flow_deletion);
        VECTOR_FOR_EACH (step, &vswitch->dropped) {
            change_add_step(change, *step);
        }
        change->transaction.wants_final_counts = true;
        datapath_refresh(vswitch->datapath, &change->transaction, 0);
        change_submit(change, NULL);
    } else {
        VECTOR_FOR_EACH (step, &vswitch->dropped) {
            flow_bury(step->flow);
            origin_unref(&step->flow->origin);
        }
    }
    VECTOR_FREE(&vswitch->dropped);
}

void
flow_load(struct flow_entry *flow)
{
    list_push_back(&flow_vswitch(flow)->flows, &flow->node);
    link_flow(flow);
}

void
flow_unload(struct flow_entry *flow)
{
    flow->origin.abandoned = true;
    unlink_flow(flow);
    flow_bury(flow);
}

void
flows_free(struct vswitch *vswitch)
{
    LIST_FOR_EACH (flow, struct flow_entry, node, &vswitch->flows) {
        flow_unload(flow);
    }
    hmap_free(&vswitch->flow_index);
}
