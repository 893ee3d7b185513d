#include "core/flow/mask.h"

#include "core/base/hash.h"
#include "core/flow/match.h"

static struct hmap all_masks;

static struct mask *
mask_new(const struct flow *bits)
{
    struct mask *mask = xzalloc(sizeof *mask);
    mask->bits = *bits;
    for (size_t i = 0; i < FLOW_WORDS; i++) {
        if (bits->words[i]) {
            mask->words[mask->n_words++] = i;
        }
    }

    struct match match = {.mask = *bits};
    mask->fields = match_fields(&match);
    FIELDS_FOR_EACH (id, mask->fields) {
        if (!match_is_exact(&match, id)) {
            mask->partial_fields |= BIT(id);
        }
    }
    return mask;
}

const struct mask *
mask_intern(const struct flow *bits)
{
    uint32_t hash = hash_bytes(bits, sizeof *bits, 0);
    HMAP_FOR_EACH_WITH_HASH (mask, struct mask, node, hash, &all_masks) {
        if (!memcmp(mask->bits.words, bits->words, sizeof bits->words)) {
            return mask_ref(mask);
        }
    }
    struct mask *mask = mask_new(bits);
    hmap_insert(&all_masks, &mask->node, hash);
    return mask_ref(mask);
}

const struct mask *
mask_ref(const struct mask *mask)
{
    ((struct mask *)mask)->n_refs++;
    return mask;
}

void
mask_unref(const struct mask *shared)
{
    struct mask *mask = (struct mask *)shared;
    if (mask && !--mask->n_refs) {
        hmap_remove(&all_masks, &mask->node);
        free(mask);
    }
}
