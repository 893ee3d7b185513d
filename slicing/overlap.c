/* Turns shares into spaces, by comparing the flowspaces of all of them. */
#include "core/flow/text.h"
#include "slicing/space.h"

/* The slice layer keeps these to itself. */
#define RESERVED_FIELDS (BIT(FIELD_METADATA) | BIT(FIELD_IN_PHY_PORT))

static struct error *
check_terms(const struct share *share, const box_vector *boxes)
{
    VECTOR_FOR_EACH (box, boxes) {
        FIELDS_FOR_EACH (id, (*box)->fields & RESERVED_FIELDS) {
            return error_new(0, "%s: a flowspace cannot depend on %s",
                             share->place, fields[id].name);
        }
        const struct values *ports = box_term(*box, FIELD_IN_PORT);
        if (ports && ports->n != ports->n_prefixes) {
            return error_new(0, "%s: ports cannot be masked", share->place);
        }
    }
    return NULL;
}

static void
make_boxes(const struct share *share, box_vector *boxes)
{
    const struct managed_tag *tag = share->config ? &share->config->tag : NULL;
    bool tagged = tag && tag->vlan;
    struct values other_ports = {0};
    if (tagged) {
        pattern_vector patterns = {0};
        VECTOR_FOR_EACH (port, &tag->ports) {
            patterns_add_range(&patterns, *port, *port);
        }
        struct values ports = values_from_patterns(&patterns);
        other_ports = values_complement(&ports, field_max(FIELD_IN_PORT));
        boxes_add_tag(boxes, &ports, tag->vlan);
    }
    VECTOR_FOR_EACH (entry, &share->flowspace->entries) {
        boxes_add_entry(boxes, entry, tagged ? &other_ports : NULL);
    }
    values_free(&other_ports);
}

/* -1 for none. */
static int64_t
rank_of(const struct share *share)
{
    return share->config && share->config->slice->ranked
               ? (int64_t)share->config->slice->rank
               : -1;
}

static struct error *
refuse_overlap(const struct share *shares, const struct box *a,
               const struct box *b)
{
    struct match example;
    struct buffer text = {0};
    box_example(a, b, &example);
    match_print(&example, &text);

    const struct share *first = &shares[MIN(a->owner, b->owner)];
    const struct share *second = &shares[MAX(a->owner, b->owner)];
    struct error *error = error_new(
        0, "%s: %s overlaps %s (%s): both get %s%s; separate them%s",
        second->place, second->name, first->name, first->place,
        text.size ? "a packet with " : "every packet", buffer_string(&text),
        first->config && second->config ? ", or give each a different \"rank\""
                                        : "");
    buffer_free(&text);
    return error;
}

struct comparison {
    const struct share *shares;
    struct space *spaces;
    struct box_index all;

    const struct box *box; /* The one whose overlaps are being visited. */
    box_vector rivals;     /* Of its share. */
    struct error *error;
};

static bool
compare(struct box *other, void *aux)
{
    struct comparison *comparison = aux;
    const struct box *box = comparison->box;
    if (other->owner == box->owner) {
        return false;
    }
    int64_t rank = rank_of(&comparison->shares[box->owner]);
    int64_t other_rank = rank_of(&comparison->shares[other->owner]);
    if (rank < 0 || other_rank < 0 || rank == other_rank) {
        comparison->error = refuse_overlap(comparison->shares, box, other);
        return true;
    }
    if (other_rank > rank && other->rival_of != box->owner + 1) {
        other->rival_of = box->owner + 1;
        VECTOR_PUSH(&comparison->rivals, other);
        unsigned *level = &comparison->spaces[other->owner].level;
        *level = MAX(*level, comparison->spaces[box->owner].level + 1);
    }
    return false;
}

static void
find_rivals(struct comparison *comparison, struct space *space)
{
    for (size_t i = 0; i < space->boxes.n && !comparison->error; i++) {
        comparison->box = space->boxes.items[i];
        box_index_search(&comparison->all, comparison->box, compare,
                         comparison);
    }
    box_index_init(&space->rivals, &comparison->rivals);
    VECTOR_FREE(&comparison->rivals);
}

static int
compare_ranks(const void *left, const void *right)
{
    const struct share *a = *(const struct share *const *)left;
    const struct share *b = *(const struct share *const *)right;
    if (rank_of(a) != rank_of(b)) {
        return rank_of(a) < rank_of(b) ? -1 : 1;
    }
    return (a > b) - (a < b);
}

static struct error *
compare_all(const struct share *shares, struct space *spaces, size_t n)
{
    box_vector boxes = {0};
    VECTOR(const struct share *) owners = {0};
    for (size_t i = 0; i < n; i++) {
        if (!share_is_monitor(&shares[i])) {
            VECTOR_PUSH(&owners, &shares[i]);
            VECTOR_FOR_EACH (box, &spaces[i].boxes) {
                VECTOR_PUSH(&boxes, *box);
            }
        }
    }

    struct comparison comparison = {.shares = shares, .spaces = spaces};
    if (owners.n > 1) {
        /* From the lowest rank up, so that each level is final when read. */
        qsort(owners.items, owners.n, sizeof *owners.items, compare_ranks);
        box_index_init(&comparison.all, &boxes);
        VECTOR_FOR_EACH (owner, &owners) {
            find_rivals(&comparison, &spaces[*owner - shares]);
        }
        box_index_free(&comparison.all);
    }
    VECTOR_FREE(&boxes);
    VECTOR_FREE(&owners);
    return comparison.error;
}

static struct error *
read_shares(const struct share *shares, struct space *spaces, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        make_boxes(&shares[i], &spaces[i].boxes);
        VECTOR_FOR_EACH (box, &spaces[i].boxes) {
            (*box)->owner = i;
        }
        RETURN_IF_ERROR(check_terms(&shares[i], &spaces[i].boxes));
    }
    return compare_all(shares, spaces, n);
}

struct error *
shares_check(const struct share *shares, size_t n)
{
    struct space *spaces = xcalloc(n, sizeof *spaces);
    struct error *error = read_shares(shares, spaces, n);
    spaces_free(spaces, n);
    return error;
}

struct error *
spaces_new(const struct share *shares, size_t n, struct space **result)
{
    struct space *spaces = xcalloc(n, sizeof *spaces);
    struct error *error = read_shares(shares, spaces, n);
    if (error) {
        spaces_free(spaces, n);
        return error;
    }
    for (size_t i = 0; i < n; i++) {
        box_index_init(&spaces[i].own, &spaces[i].boxes);
        space_classify_ports(&spaces[i]);
    }
    *result = spaces;
    return NULL;
}

void
spaces_free(struct space *spaces, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        struct space *space = &spaces[i];
        VECTOR_FOR_EACH (box, &space->boxes) {
            box_free(*box);
        }
        VECTOR_FREE(&space->boxes);
        box_index_free(&space->own);
        box_index_free(&space->rivals);
        VECTOR_FREE(&space->runs);
        VECTOR_FREE(&space->classes);
    }
    free(spaces);
}
