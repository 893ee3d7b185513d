/* Sets of VLAN ids, and aligned blocks of them. All zeros is an empty set. */
#pragma once

#include "core/base/util.h"

enum {
    N_VLANS = 4096
};

struct vlan_set {
    uint64_t words[N_VLANS / 64];
};

/* 'size' is a power of two, and 'first' a multiple of it. */
struct block {
    uint16_t first;
    uint16_t size;
};

#define ALL_VLANS ((struct block){0, N_VLANS})

static inline struct block
block_around(uint16_t vlan, uint16_t size)
{
    return (struct block){vlan & ~(size - 1), size};
}

static inline bool
block_has(struct block block, uint16_t vlan)
{
    return block_around(vlan, block.size).first == block.first;
}

/* Declares 'I' as the index of each word that the block touches. */
#define BLOCK_FOR_EACH_WORD(I, BLOCK)                                          \
    for (unsigned I = (BLOCK).first / 64;                                      \
         (I)*64 < (unsigned)(BLOCK).first + (BLOCK).size; (I)++)

/* The block's bits in each of those words. */
static inline uint64_t
block_word_mask(struct block block)
{
    return low_bits(block.size) << block.first % 64;
}

static inline bool
vlan_set_has(const struct vlan_set *set, uint16_t vlan)
{
    return set->words[vlan / 64] & BIT(vlan % 64);
}

static inline void
vlan_set_put(struct vlan_set *set, uint16_t vlan, bool member)
{
    set->words[vlan / 64] &= ~BIT(vlan % 64);
    set->words[vlan / 64] |= member ? BIT(vlan % 64) : 0;
}

static inline void
vlan_set_fill(struct vlan_set *set, struct block block)
{
    BLOCK_FOR_EACH_WORD (i, block) {
        set->words[i] |= block_word_mask(block);
    }
}

/* Whether the two sets have a common member in 'block'. */
static inline bool
vlan_sets_meet(const struct vlan_set *a, const struct vlan_set *b,
               struct block block)
{
    uint64_t common = 0;
    BLOCK_FOR_EACH_WORD (i, block) {
        common |= a->words[i] & b->words[i];
    }
    return common & block_word_mask(block);
}

static inline bool
vlan_set_any(const struct vlan_set *set, struct block block)
{
    return vlan_sets_meet(set, set, block);
}

/* Writes the first common members in 'block' to 'vlans', at most 'max' of
 * them, and returns how many. */
static inline size_t
vlan_sets_list(const struct vlan_set *a, const struct vlan_set *b,
               struct block block, uint16_t *vlans, size_t max)
{
    size_t n = 0;
    BLOCK_FOR_EACH_WORD (i, block) {
        uint64_t word = a->words[i] & b->words[i] & block_word_mask(block);
        for (; word && n < max; word &= word - 1) {
            vlans[n++] = i * 64 + __builtin_ctzll(word);
        }
    }
    return n;
}
