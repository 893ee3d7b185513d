#include "core/flow/classifier.h"

#include "core/base/hash.h"
#include "core/flow/classifier_index.h"

/* The items that have one mask. */
struct subtable {
    struct hmap_node node;
    const struct mask *mask;
    struct hmap items; /* One for each match. */
    struct index_set *indexes;
    size_t position; /* In the classifier's vector. */

    /* No item is beyond these. Removal leaves them, since a loose bound costs
     * a lookup one probe, while finding the true one would take a scan. */
    uint16_t top_priority;
    uint16_t bottom_priority;
};

/* Two or more items with one match, in a treap by priority and arrival. */
struct crowd {
    struct classifier_item stand_in; /* Their place in the subtable. */
    struct classifier_item *root;
    struct classifier_item *top;
    uint32_t n_arrivals;
    uint32_t position; /* In the classifier's vector. */
};

static struct crowd *
crowd_of(const struct classifier_item *stand_in)
{
    return CONTAINER_OF(stand_in, struct crowd, stand_in);
}

static struct classifier_item *
top_item(struct classifier_item *item)
{
    return item->is_crowd ? crowd_of(item)->top : item;
}

const struct rule *
classifier_item_rule(const struct classifier_item *item)
{
    return item->is_crowd ? crowd_of(item)->top->rule : item->rule;
}

static bool
outranks(const struct classifier_item *a, const struct classifier_item *b)
{
    return a->priority != b->priority ? a->priority > b->priority
                                      : a->sequence > b->sequence;
}

static uint32_t
treap_weight(const struct classifier_item *item)
{
    return hash_u64((uintptr_t)item, 0);
}

static void
treap_insert(struct classifier_item **link, struct classifier_item *item)
{
    uint32_t weight = treap_weight(item);
    while (*link && treap_weight(*link) > weight) {
        link = &(*link)->children[outranks(item, *link)];
    }

    /* Splits what was there into the item's two subtrees. */
    struct classifier_item **sides[] = {&item->children[0], &item->children[1]};
    for (struct classifier_item *rest = *link; rest;) {
        bool side = outranks(rest, item);
        *sides[side] = rest;
        sides[side] = &rest->children[!side];
        rest = *sides[side];
    }
    *sides[0] = NULL;
    *sides[1] = NULL;
    *link = item;
}

static void
treap_remove(struct classifier_item **link, struct classifier_item *item)
{
    while (*link != item) {
        link = &(*link)->children[outranks(item, *link)];
    }

    struct classifier_item *sides[] = {item->children[0], item->children[1]};
    while (sides[0] && sides[1]) {
        bool side = treap_weight(sides[1]) > treap_weight(sides[0]);
        *link = sides[side];
        link = &sides[side]->children[!side];
        sides[side] = *link;
    }
    *link = sides[0] ? sides[0] : sides[1];
}

/* Appends in ascending order. */
static void
treap_collect(struct classifier_item *root, classifier_items *out)
{
    for (; root; root = root->children[1]) {
        treap_collect(root->children[0], out);
        VECTOR_PUSH(out, root);
    }
}

static void
crowd_renumber(struct crowd *crowd)
{
    classifier_items items = {0};
    treap_collect(crowd->root, &items);
    crowd->n_arrivals = 0;
    VECTOR_FOR_EACH (item, &items) {
        (*item)->sequence = crowd->n_arrivals++;
    }
    VECTOR_FREE(&items);
}

static void
crowd_add(struct crowd *crowd, struct classifier_item *item)
{
    if (crowd->n_arrivals == UINT32_MAX) {
        crowd_renumber(crowd);
    }
    item->in_crowd = true;
    item->sequence = crowd->n_arrivals++;
    treap_insert(&crowd->root, item);
    if (!crowd->top || outranks(item, crowd->top)) {
        crowd->top = item;
    }
}

/* The latest of the highest items that are not above 'priority', or NULL. */
static struct classifier_item *
crowd_find(const struct crowd *crowd, uint16_t priority)
{
    struct classifier_item *found = NULL;
    for (struct classifier_item *item = crowd->root; item;
         item = item->children[item->priority <= priority]) {
        if (item->priority <= priority) {
            found = item;
        }
    }
    return found;
}

static uint32_t
hash_values(const struct mask *mask, const uint64_t *values)
{
    return hash_bytes(values, mask->n_words * sizeof *values, 0);
}

static struct classifier_item *
subtable_find(const struct subtable *subtable, const uint64_t *values,
              uint32_t hash)
{
    size_t size = subtable->mask->n_words * sizeof *values;
    HMAP_SEARCH (item, struct classifier_item, node, hash, &subtable->items) {
        if (!memcmp(classifier_item_rule(item)->values, values, size)) {
            return item;
        }
    }
    return NULL;
}

static struct classifier_item *
subtable_probe(const struct subtable *subtable, const struct flow *flow)
{
    uint64_t values[FLOW_WORDS];
    mask_pack(subtable->mask, flow, values);
    return subtable_find(subtable, values, hash_values(subtable->mask, values));
}

static void
subtable_link(struct subtable *subtable, struct classifier_item *item,
              uint32_t hash)
{
    hmap_insert(&subtable->items, &item->node, hash);
    index_set_insert(subtable->indexes, item);
}

static void
subtable_unlink(struct subtable *subtable, struct classifier_item *item)
{
    hmap_remove(&subtable->items, &item->node);
    index_set_remove(subtable->indexes, item);
}

static void
subtable_free(struct subtable *subtable)
{
    hmap_free(&subtable->items);
    index_set_free(subtable->indexes);
    mask_unref(subtable->mask);
    free(subtable);
}

static struct subtable *
find_subtable(const struct classifier *classifier, const struct mask *mask)
{
    HMAP_SEARCH (subtable, struct subtable, node, mask->node.hash,
                 &classifier->by_mask) {
        if (subtable->mask == mask) {
            return subtable;
        }
    }
    return NULL;
}

static struct subtable *
add_subtable(struct classifier *classifier, const struct mask *mask)
{
    struct subtable *subtable = xzalloc(sizeof *subtable);
    subtable->mask = mask_ref(mask);
    subtable->bottom_priority = PRIORITY_MAX;
    subtable->position = classifier->subtables.n;
    VECTOR_PUSH(&classifier->subtables, subtable);
    hmap_insert(&classifier->by_mask, &subtable->node, mask->node.hash);
    return subtable;
}

static void
remove_subtable(struct classifier *classifier, struct subtable *subtable)
{
    struct subtable *last =
        classifier->subtables.items[--classifier->subtables.n];
    if (last != subtable) {
        last->position = subtable->position;
        classifier->subtables.items[last->position] = last;
        classifier->sorted = false;
    }
    hmap_remove(&classifier->by_mask, &subtable->node);
    subtable_free(subtable);
}

/* The items may be gone already, so the crowds have a list of their own. */
void
classifier_free(struct classifier *classifier)
{
    VECTOR_FOR_EACH (crowd, &classifier->crowds) {
        free(*crowd);
    }
    VECTOR_FOR_EACH (subtable, &classifier->subtables) {
        subtable_free(*subtable);
    }
    VECTOR_FREE(&classifier->crowds);
    VECTOR_FREE(&classifier->subtables);
    hmap_free(&classifier->by_mask);
    *classifier = (struct classifier){0};
}

/* Replaces 'item', which was alone with its match, with a crowd of one. */
static struct crowd *
form_crowd(struct classifier *classifier, struct subtable *subtable,
           struct classifier_item *item)
{
    uint32_t hash = item->node.hash;
    subtable_unlink(subtable, item);

    struct crowd *crowd = xzalloc(sizeof *crowd);
    crowd->stand_in.is_crowd = true;
    crowd->position = classifier->crowds.n;
    VECTOR_PUSH(&classifier->crowds, crowd);
    crowd_add(crowd, item);
    subtable_link(subtable, &crowd->stand_in, hash);
    return crowd;
}

static void
dissolve_crowd(struct classifier *classifier, struct subtable *subtable,
               struct crowd *crowd)
{
    subtable_unlink(subtable, &crowd->stand_in);
    crowd->top->in_crowd = false;
    subtable_link(subtable, crowd->top, crowd->stand_in.node.hash);

    struct crowd *last = classifier->crowds.items[--classifier->crowds.n];
    last->position = crowd->position;
    classifier->crowds.items[last->position] = last;
    free(crowd);
}

void
classifier_insert(struct classifier *classifier, struct classifier_item *item,
                  struct rule *rule, uint16_t priority)
{
    *item = (struct classifier_item){.rule = rule, .priority = priority};
    classifier->n_items++;

    struct subtable *subtable = find_subtable(classifier, rule->mask);
    if (!subtable) {
        subtable = add_subtable(classifier, rule->mask);
    }
    if (priority > subtable->top_priority) {
        subtable->top_priority = priority;
        classifier->sorted = false;
    }
    subtable->bottom_priority = MIN(subtable->bottom_priority, priority);

    uint32_t hash = hash_values(rule->mask, rule->values);
    struct classifier_item *same = subtable_find(subtable, rule->values, hash);
    if (!same) {
        subtable_link(subtable, item, hash);
    } else if (same->is_crowd) {
        crowd_add(crowd_of(same), item);
    } else {
        crowd_add(form_crowd(classifier, subtable, same), item);
    }
}

void
classifier_remove(struct classifier *classifier, struct classifier_item *item)
{
    const struct rule *rule = item->rule;
    struct subtable *subtable = find_subtable(classifier, rule->mask);
    classifier->n_items--;
    if (!item->in_crowd) {
        subtable_unlink(subtable, item);
        if (!subtable->items.n) {
            remove_subtable(classifier, subtable);
        }
        return;
    }

    struct crowd *crowd = crowd_of(subtable_find(
        subtable, rule->values, hash_values(rule->mask, rule->values)));
    treap_remove(&crowd->root, item);
    if (crowd->top == item) {
        crowd->top = crowd_find(crowd, PRIORITY_MAX);
    }
    if (!crowd->root->children[0] && !crowd->root->children[1]) {
        dissolve_crowd(classifier, subtable, crowd);
    }
}

struct classifier_item *
classifier_find(const struct classifier *classifier, const struct rule *like,
                uint16_t priority)
{
    const struct subtable *subtable = find_subtable(classifier, like->mask);
    if (!subtable) {
        return NULL;
    }
    struct classifier_item *item = subtable_find(
        subtable, like->values, hash_values(like->mask, like->values));
    if (item && item->is_crowd) {
        item = crowd_find(crowd_of(item), priority);
    }
    return item && item->priority == priority ? item : NULL;
}

static int
compare_subtables(const void *a_, const void *b_)
{
    const struct subtable *a = *(struct subtable *const *)a_;
    const struct subtable *b = *(struct subtable *const *)b_;
    return b->top_priority - a->top_priority;
}

static void
sort_subtables(struct classifier *classifier)
{
    if (classifier->subtables.n > 1) {
        qsort(classifier->subtables.items, classifier->subtables.n,
              sizeof(struct subtable *), compare_subtables);
    }
    for (size_t i = 0; i < classifier->subtables.n; i++) {
        classifier->subtables.items[i]->position = i;
    }
    classifier->sorted = true;
}

struct classifier_item *
classifier_lookup(struct classifier *classifier, const struct flow *flow)
{
    if (!classifier->sorted) {
        sort_subtables(classifier);
    }

    struct classifier_item *best = NULL;
    VECTOR_FOR_EACH (subtable, &classifier->subtables) {
        if (best && best->priority >= (*subtable)->top_priority) {
            break;
        }
        struct classifier_item *item = subtable_probe(*subtable, flow);
        if (item && (!best || top_item(item)->priority > best->priority)) {
            best = top_item(item);
        }
    }
    return best;
}

static void
collect_item(struct classifier_item *item, void *out_)
{
    classifier_items *out = out_;
    if (item->is_crowd) {
        treap_collect(crowd_of(item)->root, out);
    } else {
        VECTOR_PUSH(out, item);
    }
}

static bool
mask_includes(const struct mask *mask, const struct flow *bits)
{
    uint64_t beyond = 0;
    for (size_t i = 0; i < FLOW_WORDS; i++) {
        beyond |= bits->words[i] & ~mask->bits.words[i];
    }
    return !beyond;
}

static void
subtable_collect(struct subtable *subtable, enum relation relation,
                 const struct match *match, classifier_items *out)
{
    const struct mask *mask = subtable->mask;
    if (relation == RELATION_WITHIN && !mask_includes(mask, &match->mask)) {
        return;
    }
    if (mask_within(mask, &match->mask)) {
        struct classifier_item *item = subtable_probe(subtable, &match->value);
        if (item) {
            collect_item(item, out);
        }
    } else if (relation != RELATION_COVERS) {
        struct flow common = {0};
        for (size_t i = 0; i < mask->n_words; i++) {
            size_t word = mask->words[i];
            common.words[word] =
                mask->bits.words[word] & match->mask.words[word];
        }
        index_set_search(&subtable->indexes, &subtable->items, &common,
                         &match->value, collect_item, out);
    }
}

void
classifier_collect(struct classifier *classifier, enum relation relation,
                   const struct match *match, classifier_items *out)
{
    VECTOR_FOR_EACH (subtable, &classifier->subtables) {
        subtable_collect(*subtable, relation, match, out);
    }
}

/* Whether its items may lie within 'match', and one probe will not tell. */
static bool
needs_search(const struct subtable *subtable, const struct match *match)
{
    return mask_includes(subtable->mask, &match->mask) &&
           !mask_within(subtable->mask, &match->mask);
}

size_t
classifier_effort_within(const struct classifier *classifier,
                         const struct match *match)
{
    size_t effort = 0;
    VECTOR_FOR_EACH (each, &classifier->subtables) {
        if (needs_search(*each, match)) {
            effort += index_set_effort((*each)->indexes, &(*each)->items,
                                       &match->mask, &match->value);
        }
    }
    return effort;
}

void
classifier_note_waste(struct classifier *classifier, const struct match *match,
                      size_t wasted)
{
    VECTOR_FOR_EACH (each, &classifier->subtables) {
        if (needs_search(*each, match)) {
            size_t share = wasted * (*each)->items.n / classifier->n_items;
            index_set_note_waste(&(*each)->indexes, &(*each)->items,
                                 &match->mask, share, share);
        }
    }
}

struct classifier_item *
classifier_find_cover(const struct classifier *classifier,
                      const struct match *match, uint16_t priority)
{
    VECTOR_FOR_EACH (subtable, &classifier->subtables) {
        if ((*subtable)->top_priority > priority &&
            mask_within((*subtable)->mask, &match->mask)) {
            struct classifier_item *item =
                subtable_probe(*subtable, &match->value);
            if (item && top_item(item)->priority > priority) {
                return top_item(item);
            }
        }
    }
    return NULL;
}

void
classifier_collect_covered(struct classifier *classifier,
                           const struct match *match, uint16_t priority,
                           size_t effort, classifier_items *out)
{
    size_t n_kept = out->n;
    VECTOR_FOR_EACH (subtable, &classifier->subtables) {
        if ((*subtable)->bottom_priority < priority &&
            ((*subtable)->items.n <= effort ||
             mask_within((*subtable)->mask, &match->mask))) {
            subtable_collect(*subtable, RELATION_WITHIN, match, out);
        }
    }
    for (size_t i = n_kept; i < out->n; i++) {
        if (out->items[i]->priority < priority) {
            out->items[n_kept++] = out->items[i];
        }
    }
    out->n = n_kept;
}
