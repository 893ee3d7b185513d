/* A run of calls to a driver's tables. The loop fills a batch in, the worker
 * carries it out, and the loop reads the outcomes; it belongs to one at a time.
 *
 * The order of the calls keeps the hardware right at every moment, provided
 * that they succeed. So after a failure, those that build on it are skipped. */
#pragma once

#include "translators/offload/form.h"

enum order_kind {
    ORDER_READ,
    ORDER_INSERT,
    ORDER_EVICT,  /* Removes an entry that hides nothing. */
    ORDER_RETIRE, /* Removes one that the batch's insertions make needless. */
    ORDER_CLEAR,
};

struct order {
    enum order_kind kind;
    struct hv_table *table;
    void *subject; /* The loop's. */

    /* The order owns what these point to. A read has 'n_ids' of both ids and
     * counts, and a removal yields 'final'. */
    struct hv_entry entry;
    uint64_t *ids;
    struct hv_counts *counts;
    size_t n_ids;
    struct hv_counts final;

    bool depends;     /* An insertion that needs all those before it. */
    size_t insertion; /* From 1: that of the entry to remove, or else 0. */

    bool called;
    enum hv_status status;
    char *reason; /* NULL unless the call failed. */
};

struct batch {
    VECTOR(struct order) orders;
    void (*done)(struct batch *);

    size_t n_taken;
    bool insertion_failed;
    bool removal_failed; /* Or a clearing. */
};

static inline bool
order_succeeded(const struct order *order)
{
    return order->called && order->status == HV_OK;
}

/* Makes or skips the next call. Returns false if there is none. */
bool batch_step(struct batch *);

/* Frees the orders, and leaves the batch ready for more. */
void batch_reset(struct batch *);
