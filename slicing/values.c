#include "slicing/values.h"

wide
wide_load(const uint8_t *bytes, size_t size)
{
    if (size <= 8) {
        return load_be(bytes, size);
    }
    return (wide)load_be(bytes, size - 8) << 64 | load_be(bytes + size - 8, 8);
}

void
wide_store(uint8_t *bytes, size_t size, wide value)
{
    for (size_t i = size; i-- > 0; value >>= 8) {
        bytes[i] = value;
    }
}

wide
field_max(enum field_id id)
{
    return ~(wide)0 >> (128 - fields[id].n_bits);
}

static wide
pattern_high(struct pattern pattern)
{
    return pattern.value | pattern.wild;
}

static bool
patterns_overlap(struct pattern a, struct pattern b)
{
    return !((a.value ^ b.value) & ~(a.wild | b.wild));
}

void
patterns_add_range(pattern_vector *patterns, wide low, wide high)
{
    for (;;) {
        wide wild = ~low & (low - 1);
        while ((low | wild) > high) {
            wild >>= 1;
        }
        VECTOR_PUSH(patterns, (struct pattern){low, wild});
        if ((low | wild) == high) {
            return;
        }
        low = (low | wild) + 1;
    }
}

static int
compare_patterns(const void *left, const void *right)
{
    const struct pattern *a = left;
    const struct pattern *b = right;
    if (pattern_is_prefix(*a) != pattern_is_prefix(*b)) {
        return pattern_is_prefix(*a) ? -1 : 1;
    }
    if (a->value != b->value) {
        return a->value < b->value ? -1 : 1;
    }
    return (a->wild > b->wild) - (a->wild < b->wild);
}

struct values
values_from_patterns(pattern_vector *in)
{
    if (in->n) {
        qsort(in->items, in->n, sizeof *in->items, compare_patterns);
    }

    pattern_vector out = {0};
    size_t i = 0;
    while (i < in->n && pattern_is_prefix(in->items[i])) {
        wide low = in->items[i].value;
        wide high = pattern_high(in->items[i++]);
        while (i < in->n && pattern_is_prefix(in->items[i]) &&
               (in->items[i].value <= high || in->items[i].value == high + 1)) {
            high = MAX(high, pattern_high(in->items[i]));
            i++;
        }
        patterns_add_range(&out, low, high);
    }
    struct values values = {.low = ~(wide)0, .n_prefixes = out.n};
    for (; i < in->n; i++) {
        VECTOR_PUSH(&out, in->items[i]);
    }
    VECTOR_FREE(in);

    VECTOR_FOR_EACH (pattern, &out) {
        values.low = MIN(values.low, pattern->value);
        values.high = MAX(values.high, pattern_high(*pattern));
    }
    values.n = out.n;
    values.patterns = xmemdup(out.items, out.n * sizeof *out.items);
    VECTOR_FREE(&out);
    return values;
}

struct values
values_from_term(const struct flowspace_term *term)
{
    size_t size = fields[term->field].size;
    pattern_vector patterns = {0};
    VECTOR_FOR_EACH (range, &term->ranges) {
        wide low = wide_load(range->low, size);
        wide wild = field_max(term->field) & ~wide_load(range->mask, size);
        if (wild) {
            VECTOR_PUSH(&patterns, (struct pattern){low & ~wild, wild});
        } else {
            patterns_add_range(&patterns, low, wide_load(range->high, size));
        }
    }
    return values_from_patterns(&patterns);
}

struct values
values_intersect(const struct values *a, const struct values *b)
{
    pattern_vector common = {0};
    for (size_t i = 0; i < a->n; i++) {
        for (size_t j = 0; j < b->n; j++) {
            struct pattern x = a->patterns[i];
            struct pattern y = b->patterns[j];
            if (patterns_overlap(x, y)) {
                VECTOR_PUSH(&common, (struct pattern){x.value | y.value,
                                                      x.wild & y.wild});
            }
        }
    }
    return values_from_patterns(&common);
}

struct values
values_complement(const struct values *values, wide max)
{
    pattern_vector gaps = {0};
    wide next = 0;
    for (size_t i = 0; i < values->n_prefixes; i++) {
        if (values->patterns[i].value > next) {
            patterns_add_range(&gaps, next, values->patterns[i].value - 1);
        }
        next = pattern_high(values->patterns[i]) + 1;
    }
    if (!values->n || values->high < max) {
        patterns_add_range(&gaps, next, max);
    }
    return values_from_patterns(&gaps);
}

void
values_free(struct values *values)
{
    free(values->patterns);
    *values = (struct values){0};
}

/* The index of the first prefix that reaches 'value' or lies above it. */
static size_t
first_reaching(const struct values *values, wide value)
{
    size_t low = 0;
    size_t high = values->n_prefixes;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (pattern_high(values->patterns[middle]) < value) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

/* One that overlaps 'sought', and is wild in at least the bits of 'wild'. */
static const struct pattern *
find_pattern(const struct values *values, struct pattern sought, wide wild)
{
    size_t i = first_reaching(values, sought.value);
    while (i < values->n) {
        const struct pattern *each = &values->patterns[i];
        if (patterns_overlap(*each, sought) && !(wild & ~each->wild)) {
            return each;
        }
        bool past =
            i < values->n_prefixes && each->value > pattern_high(sought);
        i = past ? values->n_prefixes : i + 1;
    }
    return NULL;
}

bool
values_overlap(const struct values *a, const struct values *b, wide *example)
{
    if (a->high < b->low || b->high < a->low) {
        return false;
    }
    const struct values *few = a->n < b->n ? a : b;
    const struct values *many = a->n < b->n ? b : a;
    for (size_t i = 0; i < few->n; i++) {
        const struct pattern *found = find_pattern(many, few->patterns[i], 0);
        if (found) {
            if (example) {
                *example = found->value | few->patterns[i].value;
            }
            return true;
        }
    }
    return false;
}

bool
values_cover(const struct values *outer, const struct values *inner)
{
    for (size_t i = 0; i < inner->n; i++) {
        if (!find_pattern(outer, inner->patterns[i], inner->patterns[i].wild)) {
            return false;
        }
    }
    return true;
}

bool
values_have(const struct values *values, wide value)
{
    return find_pattern(values, (struct pattern){.value = value}, 0) != NULL;
}

bool
values_equal(const struct values *a, const struct values *b)
{
    return a->n == b->n &&
           !memcmp(a->patterns, b->patterns, a->n * sizeof *a->patterns);
}
