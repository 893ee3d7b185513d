/* Device priorities for nested tables.
 *
 * A ladder orders the rules that a packet can meet in one table, by one way of
 * getting there. It has a level for each rank among them, and each level has a
 * label: the priority on the device. Rules that go on to another table hang
 * ladders on their level, whose labels lie above that level's and below the
 * next one's.
 *
 * Ladders on the same level are not ordered against each other, and use the
 * same labels. So a level is only as wide as its widest ladder, and tenants who
 * are told apart at one priority take nothing from each other.
 *
 * Labels leave gaps. When one is used up, the cheapest run of neighbours that
 * has room to spare is spread out. */
#pragma once

#include "core/base/list.h"
#include "core/base/vector.h"

struct level {
    struct ladder *ladder;
    uint32_t rank;
    int32_t label;
    int32_t top;   /* No label on or beneath it is higher. */
    uint32_t need; /* The labels that it needs; valid only while spreading. */
    struct list ladders;

    /* The caller's. Each node makes the level dearer to move. */
    struct list nodes;
    size_t n_nodes;
    bool remembered;
};

struct ladder {
    struct level *parent; /* NULL for the first table. */
    struct list sibling;
    VECTOR(struct level *) levels; /* By ascending rank. */
};

/* Each priority has two ranks. */
static inline uint32_t
rank_of(uint16_t priority, bool upper)
{
    return 2 * (uint32_t)priority + upper;
}

/* What a level was before it changed. */
struct relabeling {
    struct level *level;
    int32_t label;
    int32_t top;
};

typedef VECTOR(struct relabeling) relabelings;

void ladder_init(struct ladder *, struct level *parent);

/* The ladder must be empty. */
void ladder_uninit(struct ladder *);

/* NULL if there is none. */
struct level *ladder_find_level(const struct ladder *, uint32_t rank);

#define NO_LABEL UINT32_MAX

/* Adds the level of 'rank', with the label 'wish' if that fits, and records in
 * 'journal' the others that had to change. 'nests' hints that it will get
 * ladders. Returns NULL, with nothing changed, if the labels have run out. */
struct level *ladder_add_level(struct ladder *, uint32_t rank, bool nests,
                               uint32_t wish, relabelings *journal);

/* The level must have no ladders, and be in no journal. */
void level_free(struct level *);

/* Takes back and empties the journal. The levels that were added since it was
 * last empty must then be freed. */
void relabelings_undo(relabelings *);
