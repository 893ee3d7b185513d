/* A set of values of one field, as a list of patterns. A range becomes at most
 * two patterns for each bit of the field, however many values it has. */
#pragma once

#include "config/flowspace.h"

/* Holds a value of any field. */
typedef unsigned __int128 wide;

/* The values that equal 'value' outside 'wild'. The two have no bit in common,
 * so the lowest is 'value' and the highest 'value | wild'. */
struct pattern {
    wide value;
    wide wild;
};

typedef VECTOR(struct pattern) pattern_vector;

/* The prefixes come first: ascending, disjoint and as wide as can be. */
struct values {
    wide low;
    wide high;
    struct pattern *patterns;
    uint32_t n;
    uint32_t n_prefixes;
};

wide wide_load(const uint8_t *bytes, size_t size);
void wide_store(uint8_t *bytes, size_t size, wide);

/* The highest value of a field. */
wide field_max(enum field_id);

static inline bool
pattern_is_prefix(struct pattern pattern)
{
    return !(pattern.wild & (pattern.wild + 1));
}

/* Appends the prefixes that make up 'low' to 'high'. */
void patterns_add_range(pattern_vector *, wide low, wide high);

/* These make a set for values_free(). The first takes the vector. */
struct values values_from_patterns(pattern_vector *);
struct values values_from_term(const struct flowspace_term *);
struct values values_intersect(const struct values *, const struct values *);
void values_free(struct values *);

/* The values up to 'max' that a set of prefixes lacks. */
struct values values_complement(const struct values *, wide max);

/* Stores a value that both have in '*example', unless that is NULL. */
bool values_overlap(const struct values *, const struct values *,
                    wide *example);

/* May miss that several patterns together cover one that is no prefix. */
bool values_cover(const struct values *outer, const struct values *inner);

bool values_have(const struct values *, wide value);
bool values_equal(const struct values *, const struct values *);
