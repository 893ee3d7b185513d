#include "translators/offload/batch.h"

static bool
is_skipped(const struct batch *batch, const struct order *order)
{
    if (batch->removal_failed) {
        return true;
    }
    if (order->insertion &&
        !order_succeeded(&batch->orders.items[order->insertion - 1])) {
        return true;
    }
    return batch->insertion_failed &&
           (order->depends || order->kind == ORDER_RETIRE);
}

static enum hv_status
call_driver(struct order *order, struct hv_reason *reason)
{
    struct hv_table *table = order->table;
    switch (order->kind) {
    case ORDER_READ:
        return table->read(table, order->ids, order->n_ids, order->counts,
                           reason);
    case ORDER_INSERT:
        return table->insert(table, &order->entry, reason);
    case ORDER_CLEAR:
        return table->clear(table, reason);
    default:
        return table->remove(table, order->entry.id, &order->final, reason);
    }
}

bool
batch_step(struct batch *batch)
{
    if (batch->n_taken == batch->orders.n) {
        return false;
    }
    struct order *order = &batch->orders.items[batch->n_taken++];
    if (is_skipped(batch, order)) {
        return true;
    }

    struct hv_reason reason = {0};
    order->called = true;
    order->status = call_driver(order, &reason);
    if (order->status != HV_OK) {
        reason.text[sizeof reason.text - 1] = '\0';
        order->reason = xstrdup(*reason.text ? reason.text : "no reason given");
        if (order->kind == ORDER_INSERT) {
            batch->insertion_failed = true;
        } else if (order->kind != ORDER_READ) {
            batch->removal_failed = true;
        }
    }
    return true;
}

void
batch_reset(struct batch *batch)
{
    VECTOR_FOR_EACH (order, &batch->orders) {
        free((void *)order->entry.terms);
        free((void *)order->entry.actions);
        free(order->ids);
        free(order->counts);
        free(order->reason);
    }
    VECTOR_FREE(&batch->orders);
    *batch = (struct batch){.done = batch->done};
}
