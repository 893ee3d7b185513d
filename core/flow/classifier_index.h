/* Secondary indexes, private to the classifier.
 *
 * A subtable is hashed on its whole mask, which is no help to a question about
 * part of it. An index hashes the same items on that part. It is built once
 * scans have wasted more than it costs, and dropped once its upkeep has. */
#pragma once

#include "core/flow/classifier.h"

struct index_set;

/* Calls 'visit' on the items of 'items', a subtable's hash table, that have
 * the bits of 'value' wherever 'part' has one. '*set' starts as NULL. */
void index_set_search(struct index_set **set, const struct hmap *items,
                      const struct flow *part, const struct flow *value,
                      void (*visit)(struct classifier_item *, void *context),
                      void *context);

/* How many items that search would look at. Accepts NULL. */
size_t index_set_effort(struct index_set *, const struct hmap *items,
                        const struct flow *part, const struct flow *value);

/* Charges 'wasted' items to the question. If an index is due, builds about
 * 'effort' items of it. */
void index_set_note_waste(struct index_set **made, const struct hmap *items,
                          const struct flow *part, size_t wasted,
                          size_t effort);

/* These accept NULL. The first two must follow each change to 'items'. */
void index_set_insert(struct index_set *, struct classifier_item *);
void index_set_remove(struct index_set *, struct classifier_item *);
void index_set_free(struct index_set *);

/* The rule that gives the match of an item, which may be a crowd's stand-in. */
const struct rule *classifier_item_rule(const struct classifier_item *);

static inline bool
mask_within(const struct mask *mask, const struct flow *bits)
{
    for (size_t i = 0; i < mask->n_words; i++) {
        if (mask->bits.words[mask->words[i]] & ~bits->words[mask->words[i]]) {
            return false;
        }
    }
    return true;
}
