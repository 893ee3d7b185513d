/* The one test that all guarding rests on. It is not enough to ask whether one
 * match lies within another: "in_port=1" and "tcp_dst=22" share packets too. */
#include "translators/offload/cache.h"

void
cache_find_overlapping(struct cache *cache, struct classifier *classifier,
                       const struct rule *rule, classifier_items *found)
{
    struct match match;
    rule_get_match(rule, &match);
    size_t n_before = found->n;
    classifier_collect(classifier, RELATION_OVERLAPS, &match, found);
    cache->effort += 1 + found->n - n_before;
}
