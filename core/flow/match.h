/* A set of packets: those whose fields equal 'value' wherever 'mask' has a bit.
 *
 * This is the roomy form, for the stack; a stored rule packs it (rule.h). All
 * zeros matches everything, and 'value' has no bit outside 'mask'. */
#pragma once

#include "core/flow/field.h"

struct match {
    struct flow value;
    struct flow mask;
};

/* Each replaces what the match said of the field. 'mask' may be NULL for the
 * whole field. */
void match_set_bytes(struct match *, enum field_id, const uint8_t *value,
                     const uint8_t *mask);
void match_clear(struct match *, enum field_id);

/* The same, for fields of up to 8 bytes. */
static inline void
match_set_masked(struct match *match, enum field_id id, uint64_t value,
                 uint64_t mask)
{
    mask &= low_bits(fields[id].n_bits);
    flow_set(&match->value, id, value & mask);
    flow_set(&match->mask, id, mask);
}

static inline void
match_set(struct match *match, enum field_id id, uint64_t value)
{
    match_set_masked(match, id, value, UINT64_MAX);
}

/* Whether the match looks at any bit of the field, and at every bit. */
bool match_has(const struct match *, enum field_id);
bool match_is_exact(const struct match *, enum field_id);

/* The set of fields that the match looks at. */
uint64_t match_fields(const struct match *);

/* Whether every packet of the match has the field: its prerequisites hold. */
static inline bool
match_implies_field(const struct match *match, enum field_id id)
{
    /* What prerequisites test is never masked, or needs just one bit set. */
    return flow_has_field(&match->value, id);
}

enum tagging {
    TAGGING_UNKNOWN,
    TAGGING_TAGGED,
    TAGGING_UNTAGGED,
};

/* Whether the packets of the match have a VLAN tag. */
enum tagging match_tagging(const struct match *);

bool match_is_catch_all(const struct match *);
bool match_equal(const struct match *, const struct match *);
bool match_accepts(const struct match *, const struct flow *);
bool match_overlaps(const struct match *, const struct match *);
bool match_covers(const struct match *outer, const struct match *inner);

/* Narrows 'match' to the packets that 'other' has too. If there are none,
 * returns false and leaves it alone. */
bool match_intersect(struct match *match, const struct match *other);
