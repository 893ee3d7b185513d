#include "core/flow/classifier_index.h"

#include "core/base/hash.h"

enum {
    MAX_QUESTIONS = 12, /* The parts of the mask that are kept track of. */
    MAX_INDEXES = 4,    /* Those of them that may have an index. */
    MIN_INDEXED = 16,   /* Fewer items than this are always scanned. */
    BUILD_COST = 2,     /* In scans. */
    MIN_IDLE_CHANGES = 1024,
};

/* The items whose part has one hash, as a set with linear probing. */
struct posting {
    struct hmap_node node;
    uint32_t n;
    uint32_t n_slots; /* A power of two. */
    struct classifier_item *slots[];
};

struct index {
    const struct mask *part; /* NULL while the place is free. */
    bool built;              /* It follows changes, */
    bool complete;           /* and 'scan' has brought in the older items. */
    struct hmap_scan scan;
    struct hmap postings;
    size_t wasted;     /* The items that were looked at in vain. */
    size_t patience;   /* The changes that it will follow without being used. */
    uint64_t last_use; /* On the set's clock. */
};

struct index_set {
    struct index indexes[MAX_QUESTIONS];
    unsigned n_built;
    uint64_t clock;
};

static uint32_t
home_slot(const struct posting *posting, const struct classifier_item *item)
{
    uint64_t mixed = (uintptr_t)item * UINT64_C(0x9e3779b97f4a7c15);
    return (uint32_t)(mixed >> 32) & (posting->n_slots - 1);
}

static uint32_t
next_slot(const struct posting *posting, uint32_t slot)
{
    return (slot + 1) & (posting->n_slots - 1);
}

/* The slot that has the item, or else the free one where it belongs. */
static uint32_t
find_slot(const struct posting *posting, const struct classifier_item *item)
{
    uint32_t slot = home_slot(posting, item);
    while (posting->slots[slot] && posting->slots[slot] != item) {
        slot = next_slot(posting, slot);
    }
    return slot;
}

/* While an index is incomplete, an item may come twice, or go unannounced. */
static void
posting_add(struct posting *posting, struct classifier_item *item)
{
    uint32_t slot = find_slot(posting, item);
    posting->n += !posting->slots[slot];
    posting->slots[slot] = item;
}

static void
posting_remove(struct posting *posting, const struct classifier_item *item)
{
    uint32_t gap = find_slot(posting, item);
    if (!posting->slots[gap]) {
        return;
    }
    posting->slots[gap] = NULL;
    posting->n--;

    /* Closes the gap, which would cut later items off from their homes. */
    uint32_t wrap = posting->n_slots - 1;
    for (uint32_t slot = next_slot(posting, gap); posting->slots[slot];
         slot = next_slot(posting, slot)) {
        uint32_t home = home_slot(posting, posting->slots[slot]);
        if (((slot - home) & wrap) >= ((slot - gap) & wrap)) {
            posting->slots[gap] = posting->slots[slot];
            posting->slots[slot] = NULL;
            gap = slot;
        }
    }
}

/* Replaces 'old', which may be NULL, with a posting of another size. */
static struct posting *
posting_resize(struct index *index, struct posting *old, uint32_t hash,
               uint32_t n_slots)
{
    struct posting *posting =
        xzalloc(sizeof *posting + n_slots * sizeof(struct classifier_item *));
    posting->n_slots = n_slots;
    if (old) {
        for (uint32_t i = 0; i < old->n_slots; i++) {
            if (old->slots[i]) {
                posting_add(posting, old->slots[i]);
            }
        }
        hmap_remove(&index->postings, &old->node);
        free(old);
    }
    hmap_insert(&index->postings, &posting->node, hash);
    return posting;
}

static struct posting *
find_posting(const struct index *index, uint32_t hash)
{
    struct hmap_node *node = hmap_first_with_hash(&index->postings, hash);
    return node ? CONTAINER_OF(node, struct posting, node) : NULL;
}

/* Like mask_pack(), for a 'part' that lies within the mask of 'rule'. */
static void
pack_part(const struct mask *part, const struct rule *rule, uint64_t *packed)
{
    size_t from = 0;
    for (size_t i = 0; i < part->n_words; i++) {
        while (rule->mask->words[from] != part->words[i]) {
            from++;
        }
        packed[i] = rule->values[from] & part->bits.words[part->words[i]];
    }
}

static uint32_t
hash_item(const struct index *index, const struct classifier_item *item)
{
    uint64_t packed[FLOW_WORDS];
    pack_part(index->part, classifier_item_rule(item), packed);
    return hash_bytes(packed, index->part->n_words * sizeof *packed, 0);
}

static uint32_t
hash_flow(const struct index *index, const struct flow *flow)
{
    uint64_t packed[FLOW_WORDS];
    mask_pack(index->part, flow, packed);
    return hash_bytes(packed, index->part->n_words * sizeof *packed, 0);
}

static void
index_insert(struct index *index, struct classifier_item *item)
{
    uint32_t hash = hash_item(index, item);
    struct posting *posting = find_posting(index, hash);
    if (!posting) {
        posting = posting_resize(index, NULL, hash, 2);
    } else if (posting->n >= posting->n_slots - posting->n_slots / 4) {
        posting = posting_resize(index, posting, hash, 2 * posting->n_slots);
    }
    posting_add(posting, item);
}

static void
index_remove(struct index *index, const struct classifier_item *item)
{
    uint32_t hash = hash_item(index, item);
    struct posting *posting = find_posting(index, hash);
    if (!posting) {
        return;
    }
    posting_remove(posting, item);
    if (!posting->n) {
        hmap_remove(&index->postings, &posting->node);
        free(posting);
    } else if (posting->n < posting->n_slots / 8) {
        posting_resize(index, posting, hash, posting->n_slots / 2);
    }
}

static void
index_drop(struct index_set *set, struct index *index)
{
    HMAP_FOR_EACH (posting, struct posting, node, &index->postings) {
        free(posting);
    }
    hmap_free(&index->postings);
    mask_unref(index->part);
    set->n_built -= index->built;
    *index = (struct index){0};
}

/* Of the places that are 'built', or of the others. */
static struct index *
least_recently_used(struct index_set *set, bool built)
{
    struct index *oldest = NULL;
    for (size_t i = 0; i < MAX_QUESTIONS; i++) {
        struct index *index = &set->indexes[i];
        if (index->built == built &&
            (!oldest || index->last_use < oldest->last_use)) {
            oldest = index;
        }
    }
    assert(oldest);
    return oldest;
}

static void
index_touch(struct index_set *set, struct index *index, size_t n_items)
{
    index->last_use = ++set->clock;
    index->patience = MAX(BUILD_COST * n_items, MIN_IDLE_CHANGES);
}

static void
index_visit(struct hmap_node *node, void *index)
{
    index_insert(index, CONTAINER_OF(node, struct classifier_item, node));
}

static struct index *
find_question(struct index_set *set, const struct flow *part)
{
    struct index *index = NULL;
    for (size_t i = 0; !index && i < MAX_QUESTIONS; i++) {
        const struct mask *known = set->indexes[i].part;
        if (known &&
            !memcmp(known->bits.words, part->words, sizeof part->words)) {
            index = &set->indexes[i];
        }
    }
    if (!index) {
        index = least_recently_used(set, false);
        index_drop(set, index);
        index->part = mask_intern(part);
    }
    return index;
}

void
index_set_note_waste(struct index_set **made, const struct hmap *items,
                     const struct flow *part, size_t wasted, size_t effort)
{
    if (wasted < MIN_INDEXED) {
        return;
    }
    if (!*made) {
        *made = xzalloc(sizeof **made);
    }
    struct index_set *set = *made;
    struct index *index = find_question(set, part);
    index_touch(set, index, items->n);

    index->wasted += wasted;
    if (!index->built && index->wasted > (size_t)BUILD_COST * items->n) {
        if (set->n_built == MAX_INDEXES) {
            index_drop(set, least_recently_used(set, true));
        }
        index->built = true;
        set->n_built++;
    }
    if (index->built && !index->complete) {
        index->complete =
            hmap_scan(items, &index->scan, effort, index_visit, index);
    }
}

/* The index that leaves the fewest items to look at, which are in '*posting'
 * unless that is NULL. Returns NULL if no index applies. */
static struct index *
choose_index(struct index_set *set, const struct flow *part,
             const struct flow *value, const struct posting **posting)
{
    struct index *best = NULL;
    uint32_t fewest = UINT32_MAX;
    for (size_t i = 0; set && i < MAX_QUESTIONS; i++) {
        struct index *index = &set->indexes[i];
        if (index->complete && mask_within(index->part, part)) {
            const struct posting *found =
                find_posting(index, hash_flow(index, value));
            if ((found ? found->n : 0) < fewest) {
                fewest = found ? found->n : 0;
                *posting = found;
                best = index;
            }
        }
    }
    return best;
}

static bool
item_agrees(const struct classifier_item *item, const struct flow *part,
            const struct flow *value)
{
    const struct rule *rule = classifier_item_rule(item);
    for (size_t i = 0; i < rule->mask->n_words; i++) {
        size_t word = rule->mask->words[i];
        if ((rule->values[i] ^ value->words[word]) & part->words[word]) {
            return false;
        }
    }
    return true;
}

void
index_set_search(struct index_set **set, const struct hmap *items,
                 const struct flow *part, const struct flow *value,
                 void (*visit)(struct classifier_item *, void *context),
                 void *context)
{
    size_t wasted = 0;
    const struct posting *posting = NULL;
    struct index *index = choose_index(*set, part, value, &posting);
    if (index) {
        index_touch(*set, index, items->n);
        for (uint32_t i = 0; posting && i < posting->n_slots; i++) {
            struct classifier_item *item = posting->slots[i];
            if (item && item_agrees(item, part, value)) {
                visit(item, context);
            } else if (item) {
                wasted++;
            }
        }
    } else {
        HMAP_FOR_EACH (item, struct classifier_item, node, items) {
            if (item_agrees(item, part, value)) {
                visit(item, context);
            } else {
                wasted++;
            }
        }
    }
    index_set_note_waste(set, items, part, wasted, SIZE_MAX);
}

size_t
index_set_effort(struct index_set *set, const struct hmap *items,
                 const struct flow *part, const struct flow *value)
{
    const struct posting *posting = NULL;
    if (!choose_index(set, part, value, &posting)) {
        return items->n;
    }
    return posting ? posting->n : 0;
}

/* Whether 'index' exists and is still worth keeping up to date. */
static bool
index_follows_change(struct index_set *set, struct index *index)
{
    if (index->built && !index->patience--) {
        index_drop(set, index);
    }
    return index->built;
}

void
index_set_insert(struct index_set *set, struct classifier_item *item)
{
    for (size_t i = 0; set && set->n_built && i < MAX_QUESTIONS; i++) {
        if (index_follows_change(set, &set->indexes[i])) {
            index_insert(&set->indexes[i], item);
        }
    }
}

void
index_set_remove(struct index_set *set, struct classifier_item *item)
{
    for (size_t i = 0; set && set->n_built && i < MAX_QUESTIONS; i++) {
        if (index_follows_change(set, &set->indexes[i])) {
            index_remove(&set->indexes[i], item);
        }
    }
}

void
index_set_free(struct index_set *set)
{
    for (size_t i = 0; set && i < MAX_QUESTIONS; i++) {
        index_drop(set, &set->indexes[i]);
    }
    free(set);
}
