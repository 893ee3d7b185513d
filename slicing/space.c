#include "slicing/space.h"

#include "core/base/hash.h"
#include "core/base/hmap.h"

/* A broad match overlaps many boxes and hardly lies within one of them. */
#define MAX_BOXES_TRIED 16

/* Sorting ports into classes. */

/* The first box seen with some headers, which stands for all that have them. */
struct seen_headers {
    struct hmap_node node;
    const struct box *box;
    uint32_t number;
};

struct seen_class {
    struct hmap_node node;
    int index;
    number_vector key;
};

struct sorter {
    struct space *space;
    struct hmap headers;
    struct hmap classes;
};

static int
compare_numbers(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

static void
sort_unique(number_vector *numbers)
{
    if (numbers->n) {
        qsort(numbers->items, numbers->n, sizeof(uint32_t), compare_numbers);
    }
    size_t n = 0;
    VECTOR_FOR_EACH (number, numbers) {
        if (!n || numbers->items[n - 1] != *number) {
            numbers->items[n++] = *number;
        }
    }
    numbers->n = n;
}

static uint32_t
number_headers(struct sorter *sorter, const struct box *box)
{
    uint32_t hash = box_hash_headers(box);
    HMAP_FOR_EACH_WITH_HASH (seen, struct seen_headers, node, hash,
                             &sorter->headers) {
        if (box_same_headers(seen->box, box)) {
            return seen->number;
        }
    }
    struct seen_headers *seen = xmalloc(sizeof *seen);
    *seen = (struct seen_headers){.box = box, .number = sorter->headers.n};
    hmap_insert(&sorter->headers, &seen->node, hash);
    return seen->number;
}

/* Takes 'key'. */
static int
intern_class(struct sorter *sorter, struct port_class class, number_vector *key)
{
    sort_unique(key);
    VECTOR_PUSH(key, class.tagged << 1 | !class.fields);
    size_t size = key->n * sizeof *key->items;
    uint32_t hash = hash_bytes(key->items, size, 0);
    HMAP_FOR_EACH_WITH_HASH (seen, struct seen_class, node, hash,
                             &sorter->classes) {
        if (seen->key.n == key->n &&
            !memcmp(seen->key.items, key->items, size)) {
            VECTOR_FREE(key);
            return seen->index;
        }
    }

    struct space *space = sorter->space;
    struct seen_class *seen = xmalloc(sizeof *seen);
    *seen = (struct seen_class){.index = space->classes.n, .key = *key};
    hmap_insert(&sorter->classes, &seen->node, hash);
    VECTOR_PUSH(&space->classes, class);
    space->fields |= class.fields;
    space->payload_contested |= class.payload_contested;
    return seen->index;
}

static bool
any_is_whole(const box_vector *boxes)
{
    VECTOR_FOR_EACH (box, boxes) {
        if (!box_headers(*box)) {
            return true;
        }
    }
    return false;
}

/* Boxes that name no port are on all of them, and tell none apart. */
static void
add_to_class(struct sorter *sorter, const box_vector *boxes, bool rivals,
             struct port_class *class, number_vector *key)
{
    VECTOR_FOR_EACH (box, boxes) {
        class->fields |= box_headers(*box);
        class->tagged |= (*box)->tagged && !rivals;
        class->payload_contested |= rivals && box_term(*box, FIELD_ETH_TYPE);
        if (box_term(*box, FIELD_IN_PORT)) {
            VECTOR_PUSH(key, number_headers(sorter, *box) << 1 | rivals);
        }
    }
}

static int
classify_port(struct sorter *sorter, uint32_t port)
{
    struct query query;
    box_vector own = {0};
    box_vector rivals = {0};
    query_init(&query, port, NULL, 0);
    box_index_collect(&sorter->space->own, &query.box, &own);
    box_index_collect(&sorter->space->rivals, &query.box, &rivals);

    int index = -1;
    if (own.n && !any_is_whole(&rivals)) {
        struct port_class class = {.port = port};
        number_vector key = {0};
        if (rivals.n || !any_is_whole(&own)) {
            add_to_class(sorter, &own, false, &class, &key);
            add_to_class(sorter, &rivals, true, &class, &key);
        }
        index = intern_class(sorter, class, &key);
    }
    VECTOR_FREE(&own);
    VECTOR_FREE(&rivals);
    return index;
}

/* Adds the ports at which the box begins or ceases to apply. */
static bool
add_edges(struct box *box, void *aux)
{
    number_vector *edges = aux;
    const struct values *ports = box_term(box, FIELD_IN_PORT);
    for (size_t i = 0; ports && i < ports->n; i++) {
        struct pattern pattern = ports->patterns[i];
        wide next = (pattern.value | pattern.wild) + 1;
        VECTOR_PUSH(edges, MAX(pattern.value, 1));
        VECTOR_PUSH(edges, MIN(next, PORT_ANY));
    }
    return false;
}

void
space_classify_ports(struct space *space)
{
    const struct box anything = {0};
    number_vector edges = {0};
    VECTOR_PUSH(&edges, 1);
    VECTOR_PUSH(&edges, PORT_MAX + 1);
    VECTOR_PUSH(&edges, PORT_LOCAL);
    VECTOR_PUSH(&edges, PORT_ANY);
    box_index_search(&space->own, &anything, add_edges, &edges);
    box_index_search(&space->rivals, &anything, add_edges, &edges);
    sort_unique(&edges);

    struct sorter sorter = {.space = space};
    bool every_port = true;
    VECTOR_PUSH(&space->runs, (struct port_run){0, -1});
    VECTOR_FOR_EACH (edge, &edges) {
        int class = port_is_real(*edge) ? classify_port(&sorter, *edge) : -1;
        every_port &= class >= 0 || !port_is_real(*edge);
        if (class != space->runs.items[space->runs.n - 1].class) {
            VECTOR_PUSH(&space->runs, (struct port_run){*edge, class});
        }
    }
    space->everything = every_port && !space->fields;

    HMAP_FOR_EACH (seen, struct seen_headers, node, &sorter.headers) {
        free(seen);
    }
    HMAP_FOR_EACH (seen, struct seen_class, node, &sorter.classes) {
        VECTOR_FREE(&seen->key);
        free(seen);
    }
    hmap_free(&sorter.headers);
    hmap_free(&sorter.classes);
    VECTOR_FREE(&edges);
}

/* Questions. */

static bool
put_box(struct box *box, void *out)
{
    buffer_put_u64(out, box->fields);
    buffer_put_u8(out, box->tagged);
    FIELDS_FOR_EACH (id, box->fields) {
        const struct values *term = box_term(box, id);
        size_t size = fields[id].size;
        buffer_put_u32(out, term->n);
        for (size_t i = 0; i < term->n; i++) {
            wide_store(buffer_extend(out, size), size, term->patterns[i].value);
            wide_store(buffer_extend(out, size), size, term->patterns[i].wild);
        }
    }
    return false;
}

struct digest
space_digest(const struct space *space)
{
    const struct box anything = {0};
    struct buffer all = {0};
    buffer_put_u32(&all, space->boxes.n);
    box_index_search(&space->own, &anything, put_box, &all);
    box_index_search(&space->rivals, &anything, put_box, &all);
    return digest_take(&all);
}

const struct port_class *
space_class(const struct space *space, uint32_t port)
{
    const struct port_run *run = space->runs.items;
    for (size_t n = space->runs.n; n > 1; n -= n / 2) {
        if (run[n / 2].first <= port) {
            run += n / 2;
        }
    }
    return run->class < 0 ? NULL : &space->classes.items[run->class];
}

struct coverage {
    const struct box *query;
    unsigned n_overlapping;
    bool covered;
};

static bool
try_box(struct box *box, void *aux)
{
    struct coverage *coverage = aux;
    coverage->covered = box_covers(box, coverage->query);
    return ++coverage->n_overlapping == MAX_BOXES_TRIED || coverage->covered;
}

enum verdict
space_judge(const struct space *space, uint32_t port, const struct match *match,
            uint64_t headers)
{
    struct query query;
    query_init(&query, port, match, headers);
    struct coverage own = {.query = &query.box};
    struct coverage rivals = own;
    box_index_search(&space->own, &query.box, try_box, &own);
    box_index_search(&space->rivals, &query.box, try_box, &rivals);

    if (!own.n_overlapping || rivals.covered) {
        return VERDICT_OUTSIDE;
    }
    return own.covered && !rivals.n_overlapping ? VERDICT_INSIDE
                                                : VERDICT_UNKNOWN;
}

bool
space_has_packet(const struct space *space, uint32_t port,
                 const struct flow *flow)
{
    const struct port_class *class = space_class(space, port);
    if (!class || !class->fields) {
        return class != NULL;
    }
    struct match match = {0};
    FIELDS_FOR_EACH (id, class->fields) {
        match_set_bytes(&match, id, flow_bytes(flow, id), NULL);
    }
    return space_judge(space, port, &match, class->fields) == VERDICT_INSIDE;
}
