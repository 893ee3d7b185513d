#include "translators/pipeline/ladder.h"

enum {
    N_LABELS = 1 << 16,

    /* How much more of a gap goes to ladders than to the levels beside them. */
    NESTING_SHARE = 16,
};

/* The levels from 'first' up to 'end', which are to be spread out for the sake
 * of the one at 'hot'. */
struct window {
    struct ladder *ladder;
    size_t first;
    size_t end;
    size_t hot;
};

void
ladder_init(struct ladder *ladder, struct level *parent)
{
    *ladder = (struct ladder){.parent = parent};
    list_init(&ladder->sibling);
    if (parent) {
        list_push_back(&parent->ladders, &ladder->sibling);
    }
}

void
ladder_uninit(struct ladder *ladder)
{
    assert(!ladder->levels.n);
    list_remove(&ladder->sibling);
    if (ladder->parent && list_is_empty(&ladder->parent->ladders)) {
        ladder->parent->top = ladder->parent->label;
    }
    VECTOR_FREE(&ladder->levels);
}

/* The position of the first level whose rank is at least 'rank'. */
static size_t
position_of(const struct ladder *ladder, uint32_t rank)
{
    size_t low = 0;
    size_t high = ladder->levels.n;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (ladder->levels.items[middle]->rank < rank) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static bool
has_ladders(const struct level *level)
{
    return !list_is_empty(&level->ladders);
}

/* The highest label that is taken before the level at 'position'. */
static int32_t
floor_of(const struct ladder *ladder, size_t position)
{
    if (position) {
        return ladder->levels.items[position - 1]->top;
    }
    return ladder->parent ? ladder->parent->label : -1;
}

/* The lowest label that is taken from 'position' on. */
static int32_t
ceiling_of(const struct ladder *ladder, size_t position)
{
    while (position == ladder->levels.n) {
        const struct level *parent = ladder->parent;
        if (!parent) {
            return N_LABELS;
        }
        ladder = parent->ladder;
        position = position_of(ladder, parent->rank) + 1;
    }
    return ladder->levels.items[position]->label;
}

static void
relabel(struct level *level, int32_t label, int32_t top, relabelings *journal)
{
    if (level->label != label || level->top != top) {
        VECTOR_PUSH(journal,
                    (struct relabeling){level, level->label, level->top});
        level->label = label;
        level->top = top;
    }
}

static void
raise_tops(const struct ladder *ladder, int32_t top, relabelings *journal)
{
    for (struct level *level = ladder->parent; level && level->top < top;
         level = level->ladder->parent) {
        relabel(level, level->label, top, journal);
    }
}

static int32_t
bit_length(int32_t n)
{
    return n > 0 ? 32 - __builtin_clz(n) : 0;
}

/* The priorities that lie between the level at 'position', or the end, and the
 * one before it. */
static int32_t
count_between(const struct ladder *ladder, size_t position)
{
    struct level *const *levels = ladder->levels.items;
    int32_t lower = position ? (int32_t)levels[position - 1]->rank / 2 : -1;
    int32_t higher = position < ladder->levels.n
                         ? (int32_t)levels[position]->rank / 2
                         : N_LABELS;
    return MAX(higher - lower - 1, 0);
}

/* A label for the new level at 'position', within the gap that is there. Each
 * side gets a share that grows with the priorities that could yet come between,
 * and no more than all of those would need. */
static int32_t
choose_label(const struct ladder *ladder, size_t position, bool nests,
             int32_t floor, int32_t ceiling)
{
    struct level *const *level = &ladder->levels.items[position];
    int32_t priority = (int32_t)level[0]->rank / 2;
    if (!ladder->parent && !nests && floor < priority && priority < ceiling) {
        return priority;
    }

    int32_t n_below = count_between(ladder, position);
    int32_t n_above = count_between(ladder, position + 1);
    bool lower_nests = position && has_ladders(level[-1]);

    int32_t spare = ceiling - floor - 2;
    int32_t below = bit_length(n_below) + (lower_nests ? NESTING_SHARE : 0);
    int32_t above = bit_length(n_above) + (nests ? NESTING_SHARE : 0);
    int32_t gap = below ? spare * below / (below + above) : 0;
    if (!nests) {
        gap = MAX(gap, spare - n_above);
    }
    return floor + 1 + (lower_nests ? gap : MIN(gap, n_below));
}

/* Sets the need of 'level' and of all beneath it, and returns their nodes. */
static size_t
measure(struct level *level)
{
    size_t n_nodes = level->n_nodes;
    level->need = 1;
    LIST_FOR_EACH (ladder, struct ladder, sibling, &level->ladders) {
        uint32_t need = 1;
        VECTOR_FOR_EACH (child, &ladder->levels) {
            n_nodes += measure(*child);
            need += (*child)->need;
        }
        level->need = MAX(level->need, need);
    }
    return n_nodes;
}

/* The position in 'ladder' of 'level' or of what it hangs on, or SIZE_MAX. */
static size_t
position_towards(const struct ladder *ladder, const struct level *level)
{
    while (level && level->ladder != ladder) {
        level = level->ladder->parent;
    }
    return level ? position_of(ladder, level->rank) : SIZE_MAX;
}

static int32_t spread(const struct window *, int32_t floor, int32_t ceiling,
                      const struct level *newcomer, relabelings *);

/* Gives 'level' the labels from 'label' up to 'end'. Its ladders stay as they
 * are if they happen to fit. */
static void
settle(struct level *level, int32_t label, int32_t end,
       const struct level *newcomer, relabelings *journal)
{
    int32_t top = label;
    LIST_FOR_EACH (ladder, struct ladder, sibling, &level->ladders) {
        struct window all = {ladder, 0, ladder->levels.n,
                             position_towards(ladder, newcomer)};
        if (!all.end) {
            continue;
        }
        int32_t highest = floor_of(ladder, all.end);
        if (all.hot != SIZE_MAX || ladder->levels.items[0]->label <= label ||
            highest >= end) {
            highest = spread(&all, label, end, newcomer, journal);
        }
        top = MAX(top, highest);
    }
    relabel(level, label, top, journal);
}

/* The weight of the gap above the level at 'position'. */
static int64_t
slack_share(const struct ladder *ladder, size_t position)
{
    const struct level *level = ladder->levels.items[position];
    return has_ladders(level) ? (int64_t)NESTING_SHARE * level->need
                              : bit_length(count_between(ladder, position + 1));
}

/* Labels a window that has been measured, and returns its top. Half the slack
 * goes to the hot level, since more are likely to come there. */
static int32_t
spread(const struct window *window, int32_t floor, int32_t ceiling,
       const struct level *newcomer, relabelings *journal)
{
    struct level **levels = window->ladder->levels.items;
    int64_t slack = ceiling - floor - 1;
    int64_t n_shares = 1;
    for (size_t i = window->first; i < window->end; i++) {
        slack -= levels[i]->need;
        n_shares += slack_share(window->ladder, i);
    }
    assert(slack >= 0);
    int32_t bonus = window->hot == SIZE_MAX ? 0 : (int32_t)slack / 2;
    slack -= bonus;

    int32_t taken = floor + 1; /* But for the shares. */
    int64_t shares = 1;
    for (size_t i = window->first; i < window->end; i++) {
        int32_t label = taken + (int32_t)(slack * shares / n_shares);
        if (i == window->hot) {
            label += levels[i] == newcomer ? bonus / 2 : 0;
            taken += bonus;
        }
        taken += (int32_t)levels[i]->need;
        shares += slack_share(window->ladder, i);
        settle(levels[i], label, taken + (int32_t)(slack * shares / n_shares),
               newcomer, journal);
    }
    return levels[window->end - 1]->top;
}

/* The slack that the widest window must have, in 65,536ths of its need: half of
 * what the labels can spare, going by the ladders that lead to 'level'. */
static int64_t
affordable_slack(const struct level *level)
{
    int64_t used = 1;
    for (; level; level = level->ladder->parent) {
        used += (int64_t)level->ladder->levels.n;
    }
    return MIN(MAX(N_LABELS - used, 0) * N_LABELS / 2 / used, N_LABELS);
}

/* Widens the window until it has room to spare, always on the side that has
 * cost less. A wider one must have more, or the same levels would move again
 * and again. On the way, notes in '*tight' the first that has room at all. */
static bool
widen(struct window *window, int64_t affordable, struct window *tight)
{
    struct level **levels = window->ladder->levels.items;
    size_t n = window->ladder->levels.n;
    int32_t outer_ceiling = ceiling_of(window->ladder, n);

    measure(levels[window->hot]);
    int64_t need = levels[window->hot]->need;
    size_t down = window->first ? measure(levels[window->first - 1]) : 0;
    size_t up = window->end < n ? measure(levels[window->end]) : 0;
    for (;;) {
        int32_t ceiling =
            window->end < n ? levels[window->end]->label : outer_ceiling;
        int64_t slack =
            ceiling - floor_of(window->ladder, window->first) - 1 - need;
        if (slack >= 0 && !tight->ladder) {
            *tight = *window;
        }
        if (slack >
            need * affordable / N_LABELS * bit_length((int32_t)need) / 16) {
            return true;
        }

        if (window->first && (window->end == n || down <= up)) {
            need += levels[--window->first]->need;
            down += window->first ? measure(levels[window->first - 1]) : 0;
        } else if (window->end < n) {
            need += levels[window->end++]->need;
            up += window->end < n ? measure(levels[window->end]) : 0;
        } else {
            return false;
        }
    }
}

static bool
make_room(const struct level *newcomer, relabelings *journal)
{
    struct window chosen = {0};
    for (const struct level *hot = newcomer; hot; hot = hot->ladder->parent) {
        size_t position = position_of(hot->ladder, hot->rank);
        struct window window = {hot->ladder, position, position + 1, position};
        if (widen(&window, affordable_slack(newcomer), &chosen)) {
            chosen = window;
            break;
        }
    }
    if (!chosen.ladder) {
        return false;
    }
    int32_t top =
        spread(&chosen, floor_of(chosen.ladder, chosen.first),
               ceiling_of(chosen.ladder, chosen.end), newcomer, journal);
    raise_tops(chosen.ladder, top, journal);
    return true;
}

struct level *
ladder_find_level(const struct ladder *ladder, uint32_t rank)
{
    size_t position = position_of(ladder, rank);
    return position < ladder->levels.n &&
                   ladder->levels.items[position]->rank == rank
               ? ladder->levels.items[position]
               : NULL;
}

struct level *
ladder_add_level(struct ladder *ladder, uint32_t rank, bool nests,
                 uint32_t wish, relabelings *journal)
{
    size_t position = position_of(ladder, rank);
    int32_t floor = floor_of(ladder, position);
    int32_t ceiling = ceiling_of(ladder, position);

    struct level *level = xmalloc(sizeof *level);
    *level = (struct level){.ladder = ladder, .rank = rank};
    list_init(&level->ladders);
    list_init(&level->nodes);
    VECTOR_PUSH(&ladder->levels, level);
    struct level **place = &ladder->levels.items[position];
    memmove(place + 1, place,
            (ladder->levels.n - 1 - position) * sizeof(struct level *));
    *place = level;

    if (ceiling - floor > 1) {
        level->label =
            floor < (int64_t)wish && (int64_t)wish < ceiling
                ? (int32_t)wish
                : choose_label(ladder, position, nests, floor, ceiling);
        level->top = level->label;
        raise_tops(ladder, level->top, journal);
    } else if (!make_room(level, journal)) {
        level_free(level);
        return NULL;
    }
    return level;
}

void
level_free(struct level *level)
{
    struct ladder *ladder = level->ladder;
    assert(!has_ladders(level));
    size_t position = position_of(ladder, level->rank);
    struct level **place = &ladder->levels.items[position];
    ladder->levels.n--;
    memmove(place, place + 1,
            (ladder->levels.n - position) * sizeof(struct level *));
    free(level);
}

void
relabelings_undo(relabelings *journal)
{
    while (journal->n) {
        const struct relabeling *old = &journal->items[--journal->n];
        old->level->label = old->label;
        old->level->top = old->top;
    }
}
