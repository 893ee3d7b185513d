#include "slicing/box_index.h"

struct interval {
    wide low;
    wide high;
};

/* Items are sorted by 'low', and the middle one of a run is its root. */
struct item {
    struct interval key;
    wide subtree_high;
    struct box *box;
    size_t order; /* Breaks ties, so that searches are repeatable. */
};

struct shape {
    uint64_t fields;
    enum field_id key;
    VECTOR(struct interval) bounds; /* Of all its boxes, for each field. */
    VECTOR(struct item) items;
};

static int
compare_items(const void *left, const void *right)
{
    const struct item *a = left;
    const struct item *b = right;
    if (a->key.low != b->key.low) {
        return a->key.low < b->key.low ? -1 : 1;
    }
    return (a->order > b->order) - (a->order < b->order);
}

/* Returns how many items start beyond the end of the one before. */
static size_t
sort_by(struct shape *shape, enum field_id id)
{
    VECTOR_FOR_EACH (item, &shape->items) {
        const struct values *term = box_term(item->box, id);
        item->key = (struct interval){term->low, term->high};
    }
    struct item *items = shape->items.items;
    qsort(items, shape->items.n, sizeof *items, compare_items);

    size_t n_apart = 0;
    for (size_t i = 1; i < shape->items.n; i++) {
        n_apart += items[i].key.low > items[i - 1].key.high;
    }
    return n_apart;
}

static wide
fill_subtree(struct item *items, size_t n)
{
    if (!n) {
        return 0;
    }
    struct item *root = &items[n / 2];
    wide left = fill_subtree(items, n / 2);
    wide right = fill_subtree(root + 1, n - n / 2 - 1);
    root->subtree_high = MAX(root->key.high, MAX(left, right));
    return root->subtree_high;
}

static void
finish_shape(struct shape *shape)
{
    if (!shape->fields) {
        return;
    }
    size_t most_apart = 0;
    shape->key = __builtin_ctzll(shape->fields);
    FIELDS_FOR_EACH (id, shape->fields) {
        size_t n_apart = sort_by(shape, id);
        if (n_apart > most_apart) {
            most_apart = n_apart;
            shape->key = id;
        }
        struct item *items = shape->items.items;
        VECTOR_PUSH(&shape->bounds,
                    (struct interval){items[0].key.low,
                                      fill_subtree(items, shape->items.n)});
    }
    sort_by(shape, shape->key);
    fill_subtree(shape->items.items, shape->items.n);
}

static struct shape *
find_shape(struct box_index *index, uint64_t box_fields)
{
    VECTOR_FOR_EACH (shape, &index->shapes) {
        if (shape->fields == box_fields) {
            return shape;
        }
    }
    VECTOR_PUSH(&index->shapes, (struct shape){.fields = box_fields});
    return &index->shapes.items[index->shapes.n - 1];
}

void
box_index_init(struct box_index *index, const box_vector *boxes)
{
    *index = (struct box_index){0};
    for (size_t i = 0; i < boxes->n; i++) {
        struct shape *shape = find_shape(index, boxes->items[i]->fields);
        VECTOR_PUSH(&shape->items,
                    (struct item){.box = boxes->items[i], .order = i});
    }
    VECTOR_FOR_EACH (shape, &index->shapes) {
        finish_shape(shape);
    }
}

void
box_index_free(struct box_index *index)
{
    VECTOR_FOR_EACH (shape, &index->shapes) {
        VECTOR_FREE(&shape->bounds);
        VECTOR_FREE(&shape->items);
    }
    VECTOR_FREE(&index->shapes);
}

struct search {
    struct interval key;
    const struct box *query;
    box_function *found;
    void *aux;
};

static bool
search_items(const struct search *search, const struct item *items, size_t n)
{
    while (n && items[n / 2].subtree_high >= search->key.low) {
        const struct item *root = &items[n / 2];
        if (search_items(search, items, n / 2)) {
            return true;
        }
        if (root->key.low > search->key.high) {
            break;
        }
        if (root->key.high >= search->key.low &&
            box_overlaps(root->box, search->query) &&
            search->found(root->box, search->aux)) {
            return true;
        }
        items = root + 1;
        n -= n / 2 + 1;
    }
    return false;
}

static bool
is_within_bounds(const struct shape *shape, const struct box *query)
{
    const struct interval *bounds = shape->bounds.items;
    FIELDS_FOR_EACH (id, shape->fields) {
        const struct values *term = box_term(query, id);
        if (term && (term->high < bounds->low || term->low > bounds->high)) {
            return false;
        }
        bounds++;
    }
    return true;
}

bool
box_index_search(const struct box_index *index, const struct box *query,
                 box_function *found, void *aux)
{
    VECTOR_FOR_EACH (shape, &index->shapes) {
        struct search search = {{0, ~(wide)0}, query, found, aux};
        if (shape->fields & query->fields & BIT(shape->key)) {
            const struct values *term = box_term(query, shape->key);
            search.key = (struct interval){term->low, term->high};
        }
        if (is_within_bounds(shape, query) &&
            search_items(&search, shape->items.items, shape->items.n)) {
            return true;
        }
    }
    return false;
}

static bool
collect(struct box *box, void *boxes)
{
    VECTOR_PUSH((box_vector *)boxes, box);
    return false;
}

void
box_index_collect(const struct box_index *index, const struct box *query,
                  box_vector *boxes)
{
    box_index_search(index, query, collect, boxes);
}
