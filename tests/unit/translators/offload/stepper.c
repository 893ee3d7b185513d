#include "tests/unit/translators/offload/stepper.h"

#include "translators/offload/cache.h"

void __real_worker_submit(struct worker *, struct batch *);
void __real_cache_find_overlapping(struct cache *, struct classifier *,
                                   const struct rule *, classifier_items *);

bool stepper_is_bypassed;
bool stepper_uses_subset_test;
size_t stepper_effort;

static struct batch *pending;

void
__wrap_worker_submit(struct worker *worker, struct batch *batch)
{
    if (stepper_is_bypassed) {
        __real_worker_submit(worker, batch);
    } else {
        pending = batch;
    }
}

/* Only the search for a candidate's neighbours is weakened, so that what the
 * test notices is a packet that goes astray. */
void
__wrap_cache_find_overlapping(struct cache *cache,
                              struct classifier *classifier,
                              const struct rule *rule, classifier_items *found)
{
    bool is_candidate = rule->holder;
    if (stepper_uses_subset_test && is_candidate) {
        struct match match;
        rule_get_match(rule, &match);
        classifier_items covering = {0};
        classifier_collect(classifier, RELATION_WITHIN, &match, found);
        classifier_collect(classifier, RELATION_COVERS, &match, &covering);
        VECTOR_FOR_EACH (item, &covering) {
            if (!rule_same_match((*item)->rule, rule)) {
                VECTOR_PUSH(found, *item);
            }
        }
        VECTOR_FREE(&covering);
    } else {
        __real_cache_find_overlapping(cache, classifier, rule, found);
    }
    stepper_effort += 1 + found->n;
}

bool
stepper_step(void)
{
    time_warp(0);
    struct batch *batch = pending;
    if (batch && !batch_step(batch)) {
        pending = NULL;
        batch->done(batch);
    }
    return batch;
}

bool
stepper_is_clearing(void)
{
    return pending && pending->n_taken < pending->orders.n &&
           pending->orders.items[pending->orders.n - 1].kind == ORDER_CLEAR;
}
