/* The mask of a match, shared by all rules that have the same one, so that a
 * rule stores only the words of its value that the mask touches. Two masks are
 * equal if their pointers are. */
#pragma once

#include "core/base/hmap.h"
#include "core/flow/field.h"

struct mask {
    struct flow bits;
    uint64_t fields;         /* The fields that have any bit here. */
    uint64_t partial_fields; /* Those of them that lack some bit. */
    uint8_t n_words;
    uint8_t words[FLOW_WORDS]; /* Where 'bits.words' is not zero, ascending. */

    struct hmap_node node;
    size_t n_refs;
};

/* Returns a reference. */
const struct mask *mask_intern(const struct flow *bits);
const struct mask *mask_ref(const struct mask *);
void mask_unref(const struct mask *);

/* Writes the 'mask->n_words' masked words of 'flow' to 'packed'. */
static inline void
mask_pack(const struct mask *mask, const struct flow *flow, uint64_t *packed)
{
    for (size_t i = 0; i < mask->n_words; i++) {
        size_t word = mask->words[i];
        packed[i] = flow->words[word] & mask->bits.words[word];
    }
}
