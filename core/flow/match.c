#include "core/flow/match.h"

void
match_set_bytes(struct match *match, enum field_id id, const uint8_t *value,
                const uint8_t *mask)
{
    const uint8_t *full = field_full_mask(id);
    size_t offset = fields[id].offset;
    for (size_t i = 0; i < fields[id].size; i++) {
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

static inline bool
any_set(const uint8_t *bytes, size_t size)
{
    uint64_t words[FIELD_MAX_SIZE / 8] = {0};
    memcpy(words, bytes, size);
    return words[0] | words[1];
}

bool
match_has(const struct match *match, enum field_id id)
{
    return any_set(flow_bytes(&match->mask, id), fields[id].size);
}

bool
match_is_exact(const struct match *match, enum field_id id)
{
    return !memcmp(flow_bytes(&match->mask, id), field_full_mask(id),
                   fields[id].size);
}

uint64_t
match_fields(const struct match *match)
{
    uint64_t set = 0;
#define X(ID, NAME, BYTES, ...)                                                \
    set |= (uint64_t)any_set(flow_bytes(&match->mask, FIELD_##ID), BYTES)      \
           << FIELD_##ID;
    FIELDS(X)
#undef X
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
