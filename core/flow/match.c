#include "core/flow/match.h"

void
match_set_bytes(struct match *match, enum field_id id, const uint8_t *value,
                const uint8_t *mask)
{
    size_t size = fields[id].size;
    if (size <= sizeof(uint64_t)) {
        match_set_masked(match, id, load_be(value, size),
                         mask ? load_be(mask, size) : UINT64_MAX);
        return;
    }
    const uint8_t *full = field_full_mask(id);
    size_t offset = fields[id].offset;
    for (size_t i = 0; i < size; i++) {
        uint8_t bits = mask ? mask[i] & full[i] : full[i];
        match->value.bytes[offset + i] = value[i] & bits;
        match->mask.bytes[offset + i] = bits;
    }
}

void
match_clear(struct match *match, enum field_id id)
{
    memset(&match->value.bytes[fields[id].offset], 0, fields[id].size);
    memset(&match->mask.bytes[fields[id].offset], 0, fields[id].size);
}

/* The part of the 'index'th word of a flow that the field takes. */
static inline ALWAYS_INLINE uint64_t
field_in_word(enum field_id id, size_t index)
{
    size_t start = 8 * index;
    size_t from = MAX(fields[id].offset, start);
    size_t to = MIN((size_t)fields[id].offset + fields[id].size, start + 8);
    return from < to
               ? htobe64(low_bits(8 * (to - from)) << 8 * (start + 8 - to))
               : 0;
}

bool
match_has(const struct match *match, enum field_id id)
{
    static const uint8_t none[FIELD_MAX_SIZE];
    return fields[id].size <= sizeof(uint64_t)
               ? flow_get(&match->mask, id) != 0
               : memcmp(flow_bytes(&match->mask, id), none, sizeof none) != 0;
}

bool
match_is_exact(const struct match *match, enum field_id id)
{
    return fields[id].size <= sizeof(uint64_t)
               ? flow_get(&match->mask, id) == low_bits(fields[id].n_bits)
               : !memcmp(flow_bytes(&match->mask, id), field_full_mask(id),
                         fields[id].size);
}

uint64_t
match_fields(const struct match *match)
{
    uint64_t set = 0;
    UNROLLED
    for (size_t i = 0; i < FLOW_WORDS; i++) {
        uint64_t word = match->mask.words[i];
        if (word) {
#define X(ID, ...)                                                             \
    set |= (uint64_t)((word & field_in_word(FIELD_##ID, i)) != 0) << FIELD_##ID;
            FIELDS(X)
#undef X
        }
    }
    return set;
}

enum tagging
match_tagging(const struct match *match)
{
    if (flow_get(&match->value, FIELD_VLAN_VID)) {
        return TAGGING_TAGGED;
    }
    return flow_get(&match->mask, FIELD_VLAN_VID) & VLAN_PRESENT
               ? TAGGING_UNTAGGED
               : TAGGING_UNKNOWN;
}

bool
match_is_catch_all(const struct match *match)
{
    uint64_t bits = 0;
    for (size_t i = 0; i < FLOW_WORDS; i++) {
        bits |= match->mask.words[i];
    }
    return !bits;
}

bool
match_equal(const struct match *a, const struct match *b)
{
    return !memcmp(a->value.words, b->value.words, sizeof a->value.words) &&
           !memcmp(a->mask.words, b->mask.words, sizeof a->mask.words);
}

bool
match_accepts(const struct match *match, const struct flow *flow)
{
    uint64_t differs = 0;
    for (size_t i = 0; i < FLOW_WORDS; i++) {
        differs |=
            (flow->words[i] ^ match->value.words[i]) & match->mask.words[i];
    }
    return !differs;
}

bool
match_overlaps(const struct match *a, const struct match *b)
{
    uint64_t differs = 0;
    for (size_t i = 0; i < FLOW_WORDS; i++) {
        differs |= (a->value.words[i] ^ b->value.words[i]) & a->mask.words[i] &
                   b->mask.words[i];
    }
    return !differs;
}

bool
match_covers(const struct match *outer, const struct match *inner)
{
    uint64_t narrower = 0;
    for (size_t i = 0; i < FLOW_WORDS; i++) {
        narrower |= outer->mask.words[i] & ~inner->mask.words[i];
    }
    return !narrower && match_accepts(outer, &inner->value);
}

bool
match_intersect(struct match *match, const struct match *other)
{
    if (!match_overlaps(match, other)) {
        return false;
    }
    for (size_t i = 0; i < FLOW_WORDS; i++) {
        match->value.words[i] |= other->value.words[i];
        match->mask.words[i] |= other->mask.words[i];
    }
    return true;
}
