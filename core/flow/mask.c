#include "core/flow/mask.h"

#include "core/base/hash.h"
#include "core/flow/match.h"

#define N_RECENT 4

static struct hmap all_masks;

/* A few masks make most rules, and comparing is cheaper than hashing. */
static struct mask *recent[N_RECENT];
static unsigned n_remembered;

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

static bool
has_bits(const struct mask *mask, const struct flow *bits)
{
    return !memcmp(mask->bits.words, bits->words, sizeof bits->words);
}

static struct mask *
find_or_add(const struct flow *bits)
{
    uint32_t hash = hash_bytes(bits, sizeof *bits, 0);
    HMAP_FOR_EACH_WITH_HASH (mask, struct mask, node, hash, &all_masks) {
        if (has_bits(mask, bits)) {
            return mask;
        }
    }
    struct mask *mask = mask_new(bits);
    hmap_insert(&all_masks, &mask->node, hash);
    return mask;
}

const struct mask *
mask_intern(const struct flow *bits)
{
    for (size_t i = 0; i < N_RECENT; i++) {
        if (recent[i] && has_bits(recent[i], bits)) {
            return mask_ref(recent[i]);
        }
    }
    struct mask *mask = find_or_add(bits);
    recent[n_remembered++ % N_RECENT] = mask;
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
        for (size_t i = 0; i < N_RECENT; i++) {
            recent[i] = recent[i] == mask ? NULL : recent[i];
        }
        hmap_remove(&all_masks, &mask->node);
        free(mask);
    }
}
