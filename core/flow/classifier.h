/* One table of rules, searchable by packet and by match.
 *
 * Rules with the same mask share a hash table, so insertion, removal and exact
 * search take constant time, and a lookup takes one probe for each mask.
 *
 * The classifier owns neither its items nor their rules. All zeros is an empty
 * classifier. */
#pragma once

#include "core/flow/rule.h"

/* Lives inside whatever is being classified. */
struct classifier_item {
    /* Gives the match. May be swapped for another rule with the same match. */
    struct rule *rule;
    uint16_t priority; /* Need not be the rule's. */

    /* The rest is private. */
    bool is_crowd; /* Stands in for several items with one match. */
    bool in_crowd;
    uint32_t sequence; /* The order of arrival in a crowd. */
    union {
        struct hmap_node node;               /* Alone with its match. */
        struct classifier_item *children[2]; /* In a crowd. */
    };
};

struct classifier {
    size_t n_items;

    /* The rest is private. */
    struct hmap by_mask;
    VECTOR(struct crowd *) crowds;
    VECTOR(struct subtable *) subtables;
    bool sorted; /* Whether 'subtables' is by descending top priority. */
};

/* Frees the classifier's own memory and leaves it empty. */
void classifier_free(struct classifier *);

/* Items may have the same match and priority; the latest then wins. */
void classifier_insert(struct classifier *, struct classifier_item *,
                       struct rule *, uint16_t priority);
void classifier_remove(struct classifier *, struct classifier_item *);

/* What the cost of a search grows with. */
static inline size_t
classifier_count_masks(const struct classifier *classifier)
{
    return classifier->subtables.n;
}

/* The item with 'priority' and exactly the match of 'like', or NULL. */
struct classifier_item *classifier_find(const struct classifier *,
                                        const struct rule *like,
                                        uint16_t priority);

/* The item of highest priority that accepts 'flow', or NULL. */
struct classifier_item *classifier_lookup(struct classifier *,
                                          const struct flow *flow);

enum relation {
    RELATION_WITHIN,   /* The match covers the item's: OpenFlow's loose form. */
    RELATION_OVERLAPS, /* Some packet fits both. */
    RELATION_COVERS,   /* The item's match covers it. */
};

typedef VECTOR(struct classifier_item *) classifier_items;

/* Appends the items that stand in 'relation' to 'match', in no useful order.
 *
 * Takes one probe for each mask that lies within that of 'match'. Rules with
 * any other mask are scanned at first, and indexed if the question recurs. */
void classifier_collect(struct classifier *, enum relation,
                        const struct match *match, classifier_items *);

/* For callers who cannot wait for a long scan. The first tells how many matches
 * collecting RELATION_WITHIN would look at. Whoever then scans for themselves
 * reports to the second how many they looked at in vain, which has an index
 * built at the same pace. */
size_t classifier_effort_within(const struct classifier *,
                                const struct match *);
void classifier_note_waste(struct classifier *, const struct match *,
                           size_t wasted);

/* Any item above 'priority' whose match covers 'match', or NULL. */
struct classifier_item *classifier_find_cover(const struct classifier *,
                                              const struct match *match,
                                              uint16_t priority);

/* Appends the items below 'priority' that 'match' covers, for callers who would
 * rather miss some than wait: a narrower mask with more than 'effort' matches
 * is passed over. */
void classifier_collect_covered(struct classifier *, const struct match *match,
                                uint16_t priority, size_t effort,
                                classifier_items *);
