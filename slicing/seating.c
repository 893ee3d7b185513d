#include "slicing/seating.h"

#include "core/base/hash.h"
#include "core/base/idmap.h"
#include "core/flow/group.h"

/* The lower group ids that each share has, at most. */
#define GROUP_SPAN (1 << 20)

/* What each tier of numbers adds to the bits of those before it. */
static const uint8_t later_widths[] = {3, 6, 12};
#define N_TIERS (1 + ARRAY_SIZE(later_widths))
#define MAX_FIRST_WIDTH 24

struct taken_seat {
    struct hmap_node node;
    struct seat seat;
    bool on_device; /* Entries there may have its numbers. */
    char key[];
};

struct seating {
    struct shelf *shelf;
    struct hmap seats;
    unsigned first_width; /* 0 while there are no seats. */

    bool is_down;
    VECTOR(struct seat) vacated; /* While the device is down. Without keys. */
};

static unsigned
tier_width(const struct seating *seating, size_t tier)
{
    return tier ? later_widths[tier - 1] : seating->first_width;
}

static uint32_t
hash_key(const char *key, size_t size)
{
    return hash_bytes(key, size, 0);
}

static struct taken_seat *
find_seat(const struct seating *seating, const char *key)
{
    HMAP_FOR_EACH_WITH_HASH (taken, struct taken_seat, node,
                             hash_key(key, strlen(key)), &seating->seats) {
        if (!strcmp(taken->key, key)) {
            return taken;
        }
    }
    return NULL;
}

static void
add_seat(struct seating *seating, const void *key, size_t size,
         const struct seat *seat, bool on_device)
{
    struct taken_seat *taken = xzalloc(sizeof *taken + size + 1);
    memcpy(taken->key, key, size);
    taken->seat = *seat;
    taken->on_device = on_device;
    taken->seat.key = taken->key;
    hmap_insert(&seating->seats, &taken->node, hash_key(taken->key, size));
}

static void
free_seats(struct hmap *seats)
{
    HMAP_FOR_EACH (taken, struct taken_seat, node, seats) {
        free(taken);
    }
    hmap_free(seats);
}

/* The store. */

static void
encode_seat(const struct seating *seating, const struct seat *seat,
            struct buffer *out)
{
    buffer_put_u8(out, seating->first_width);
    buffer_put_u8(out, seat->n_bits);
    buffer_put_u32(out, seat->number);
    buffer_put_u8(out, seat->checked | seat->monitor << 1);
    buffer_put(out, seat->space.bytes, sizeof seat->space.bytes);
    for (size_t i = 0; i < N_SPAN_KINDS; i++) {
        buffer_put_u32(out, seat->spans[i].first);
        buffer_put_u32(out, seat->spans[i].n);
        buffer_put_u32(out, seat->spans[i].used);
    }
}

static void
store_seat(const struct seating *seating, const struct seat *seat)
{
    struct buffer value = {0};
    encode_seat(seating, seat, &value);
    shelf_put(seating->shelf, seat->key, strlen(seat->key), value.data,
              value.size);
    buffer_free(&value);
}

static bool
is_in_a_tier(const struct seating *seating, const struct seat *seat)
{
    unsigned n_bits = 0;
    for (size_t tier = 0; tier < N_TIERS; tier++) {
        n_bits += tier_width(seating, tier);
        if (n_bits == seat->n_bits) {
            return seat->number &&
                   seat->number <= low_bits(tier_width(seating, tier));
        }
    }
    return false;
}

static struct error *
read_seat(void *context, struct cursor key, struct cursor value)
{
    struct seating *seating = context;
    struct seat seat = {0};
    unsigned first_width = cursor_u8(&value);
    seat.n_bits = cursor_u8(&value);
    seat.number = cursor_u32(&value);
    unsigned flags = cursor_u8(&value);
    seat.checked = flags & 1;
    seat.monitor = flags & 2;
    cursor_copy(&value, seat.space.bytes, sizeof seat.space.bytes);

    bool sound = true;
    for (struct span *span = seat.spans; span < seat.spans + N_SPAN_KINDS;
         span++) {
        span->first = cursor_u32(&value);
        span->n = cursor_u32(&value);
        span->used = cursor_u32(&value);
        sound &= span->used <= span->n && span->n <= UINT32_MAX - span->first;
    }
    sound &= first_width && first_width <= MAX_FIRST_WIDTH &&
             (!seating->seats.n || first_width == seating->first_width);
    seating->first_width = first_width;
    if (!sound || value.overrun || !key.left || !is_in_a_tier(seating, &seat)) {
        return error_new(0, "the store is damaged: a slice's numbers are not "
                            "valid");
    }
    add_seat(seating, key.data, key.left, &seat, true);
    return NULL;
}

struct error *
seating_open(struct shelf *shelf, struct seating **result)
{
    struct seating *seating = xzalloc(sizeof *seating);
    seating->shelf = shelf;
    struct error *error = shelf_read(shelf, read_seat, seating);
    if (error) {
        seating_close(seating);
        return error;
    }
    *result = seating;
    return NULL;
}

void
seating_close(struct seating *seating)
{
    if (seating) {
        shelf_close(seating->shelf);
        free_seats(&seating->seats);
        VECTOR_FREE(&seating->vacated);
        free(seating);
    }
}

/* Numbers. */

unsigned
seating_bits_for(size_t n)
{
    return 64 - __builtin_clzll(MAX(n, 1));
}

unsigned
seating_bits_in(const struct seating *seating, uint64_t metadata,
                unsigned metadata_bits)
{
    unsigned n_bits = 0;
    for (size_t tier = 0; tier < N_TIERS; tier++) {
        n_bits += tier_width(seating, tier);
        if (!n_bits || n_bits > metadata_bits) {
            break;
        }
        if (metadata >> (metadata_bits - n_bits) & low_bits(n_bits)) {
            return n_bits;
        }
    }
    return 0;
}

static uint32_t
code_of(unsigned n_bits, uint32_t number)
{
    return n_bits << MAX_FIRST_WIDTH | number;
}

/* Returns false if they do not all fit, or if two have the same. */
static bool
deal_numbers(const struct seating *seating, const struct room *room,
             struct seat *seats, size_t n)
{
    struct hmap taken = {0};
    bool fits = true;
    HMAP_FOR_EACH (old, struct taken_seat, node, &seating->seats) {
        fits &= idset_put(&taken, code_of(old->seat.n_bits, old->seat.number),
                          true);
    }

    VECTOR_FOR_EACH (old, &seating->vacated) {
        idset_put(&taken, code_of(old->n_bits, old->number), true);
    }

    size_t tier = 0;
    unsigned n_bits = seating->first_width;
    uint32_t number = 0;
    for (struct seat *seat = seats; seat < seats + n && fits; seat++) {
        while (!seat->number && fits) {
            if (++number > low_bits(tier_width(seating, tier))) {
                fits = ++tier < N_TIERS;
                n_bits += fits ? tier_width(seating, tier) : 0;
                number = 0;
            } else if (!idmap_find(&taken, code_of(n_bits, number))) {
                seat->n_bits = n_bits;
                seat->number = number;
            }
        }
        fits &= seat->n_bits <= room->metadata_bits;
    }
    idset_free(&taken);
    return fits;
}

/* Spans. */

typedef VECTOR(struct span) span_vector;

static int
compare_spans(const void *left, const void *right)
{
    uint32_t a = ((const struct span *)left)->first;
    uint32_t b = ((const struct span *)right)->first;
    return (a > b) - (a < b);
}

/* Frees 'taken'. Returns false if they overlap or pass 'total'. */
static bool
find_gaps(span_vector *taken, uint32_t total, span_vector *gaps)
{
    if (taken->n) {
        qsort(taken->items, taken->n, sizeof *taken->items, compare_spans);
    }
    VECTOR_PUSH(taken, (struct span){.first = total});

    bool apart = true;
    uint32_t end = 0;
    VECTOR_FOR_EACH (span, taken) {
        apart &= span->first >= end;
        if (span->first > end) {
            VECTOR_PUSH(gaps, (struct span){end, span->first - end, 0});
        }
        end = span->first + span->n;
    }
    VECTOR_FREE(taken);
    return apart;
}

static void
note_taken(span_vector *taken, const struct seat *seat, enum span_kind kind)
{
    if (seat->spans[kind].n && !seat->monitor) {
        VECTOR_PUSH(taken, seat->spans[kind]);
    }
}

static uint32_t
spare_of(const struct span *span)
{
    return MIN(span->n / 2, span->n - span->used);
}

/* 'donors' is the kind of span that may give up its end, or N_SPAN_KINDS. */
static struct span
take_span(span_vector *gaps, uint32_t want, struct seat *seats, size_t n,
          enum span_kind donors)
{
    struct span nothing = {0};
    struct span *gap = &nothing;
    for (size_t i = 0; i < gaps->n && gap->n < want; i++) {
        gap = gaps->items[i].n > gap->n ? &gaps->items[i] : gap;
    }

    struct span *donor = &nothing;
    if (donors != N_SPAN_KINDS && gap->n < want - want / 2) {
        for (struct seat *seat = seats; seat < seats + n; seat++) {
            struct span *span = &seat->spans[donors];
            if (!seat->monitor && spare_of(span) > spare_of(donor)) {
                donor = span;
            }
        }
    }
    if (spare_of(donor) > gap->n) {
        uint32_t size = MIN(spare_of(donor), want);
        donor->n -= size;
        return (struct span){donor->first + donor->n, size, 0};
    }
    struct span span = {gap->first, MIN(gap->n, want), 0};
    gap->first += span.n;
    gap->n -= span.n;
    return span;
}

/* A monitor adds nothing, so its span is only for show. */
static void
fill_spans(span_vector *gaps, uint32_t want, struct seat *seats, size_t n,
           enum span_kind kind)
{
    for (struct seat *seat = seats; seat < seats + n; seat++) {
        if (!seat->spans[kind].n && want) {
            seat->spans[kind] =
                seat->monitor
                    ? (struct span){.n = want}
                    : take_span(gaps, want, seats, n,
                                kind == SPAN_GROUP_IDS ? N_SPAN_KINDS : kind);
        }
    }
    VECTOR_FREE(gaps);
}

static bool
deal_groups(const struct seating *seating, const struct room *room,
            struct seat *seats, size_t n, uint32_t n_owners)
{
    span_vector taken = {0};
    span_vector gaps = {0};
    HMAP_FOR_EACH (old, struct taken_seat, node, &seating->seats) {
        note_taken(&taken, &old->seat, SPAN_GROUP_IDS);
    }
    VECTOR_FOR_EACH (old, &seating->vacated) {
        note_taken(&taken, old, SPAN_GROUP_IDS);
    }
    bool fits = find_gaps(&taken, GROUP_MAX, &gaps);
    uint32_t n_ids = MIN(GROUP_SPAN, GROUP_MAX / 2 / n_owners);
    fill_spans(&gaps, n_ids, seats, n, SPAN_GROUP_IDS);

    for (size_t i = 0; i < n; i++) {
        note_taken(&taken, &seats[i], SPAN_GROUPS);
    }
    fits &= find_gaps(&taken, room->groups, &gaps);
    fill_spans(&gaps, MIN(room->groups / n_owners, n_ids / 2), seats, n,
               SPAN_GROUPS);
    return fits;
}

/* The forced meters come first, and the rest are dealt out evenly. */
static bool
deal_meters(const struct room *room, struct seat *seats, size_t n,
            uint32_t n_owners)
{
    span_vector taken = {0};
    span_vector gaps = {0};
    for (size_t i = 0; i < n; i++) {
        note_taken(&taken, &seats[i], SPAN_METERS);
        note_taken(&taken, &seats[i], SPAN_FORCED_METER);
    }
    bool fits = find_gaps(&taken, room->meters, &gaps);

    uint32_t n_forced = 0;
    for (size_t i = 0; i < n; i++) {
        struct span *forced = &seats[i].spans[SPAN_FORCED_METER];
        if (seats[i].wants_meter && !forced->n) {
            *forced = take_span(&gaps, 1, seats, n, SPAN_METERS);
        }
        n_forced += forced->n;
    }
    fill_spans(&gaps, (room->meters - MIN(n_forced, room->meters)) / n_owners,
               seats, n, SPAN_METERS);
    return fits;
}

/* Dealing. */

static void
inherit(struct seat *seat, const struct taken_seat *taken)
{
    const struct seat *old = taken ? &taken->seat : NULL;
    seat->number = 0;
    memset(seat->spans, 0, sizeof seat->spans);
    if (!old || old->monitor != seat->monitor) {
        return;
    }
    seat->spans[SPAN_GROUPS] = old->spans[SPAN_GROUPS];
    seat->spans[SPAN_METERS] = old->spans[SPAN_METERS];
    if (seat->wants_meter) {
        seat->spans[SPAN_FORCED_METER] = old->spans[SPAN_FORCED_METER];
    }
    if (!(old->checked || seat->checked) ||
        digest_equal(&old->space, &seat->space)) {
        seat->n_bits = old->n_bits;
        seat->number = old->number;
        seat->spans[SPAN_GROUP_IDS] = old->spans[SPAN_GROUP_IDS];
    }
}

static bool
deal(struct seating *seating, const struct room *room, struct seat *seats,
     size_t n)
{
    if (!seating->seats.n) {
        seating->first_width = seating_bits_for(n);
    }
    uint32_t n_owners = 0;
    for (size_t i = 0; i < n; i++) {
        inherit(&seats[i], find_seat(seating, seats[i].key));
        n_owners += !seats[i].monitor;
    }
    n_owners = MAX(n_owners, 1);
    return deal_numbers(seating, room, seats, n) &&
           deal_groups(seating, room, seats, n, n_owners) &&
           deal_meters(room, seats, n, n_owners);
}

bool
seat_continues(const struct seat *old, const struct seat *new)
{
    for (size_t i = 0; i < N_SPAN_KINDS; i++) {
        const struct span *a = &old->spans[i];
        const struct span *b = &new->spans[i];
        if (a->first != b->first || !a->n != !b->n) {
            return false;
        }
    }
    return old->n_bits == new->n_bits && old->number == new->number &&
           old->monitor ==
               new->monitor &&digest_equal(&old->space, &new->space);
}

static bool
seats_equal(const struct seat *a, const struct seat *b)
{
    return seat_continues(a, b) && !memcmp(a->spans, b->spans, sizeof a->spans);
}

static bool
has_number_of(const struct taken_seat *taken, const struct seat *seat)
{
    return taken && taken->seat.n_bits == seat->n_bits &&
           taken->seat.number == seat->number;
}

void
seating_deal(struct seating *seating, const struct room *room,
             struct seat *seats, size_t n)
{
    assert(seating_bits_for(n) <= MIN(room->metadata_bits, MAX_FIRST_WIDTH));
    if (!deal(seating, room, seats, n)) {
        /* The device has less room than it had, or the numbers have run out. */
        free_seats(&seating->seats);
        VECTOR_FREE(&seating->vacated);
        shelf_clear(seating->shelf);
        bool fits = deal(seating, room, seats, n);
        assert(fits);
    }

    struct seating old = *seating;
    seating->seats = (struct hmap){0};
    for (const struct seat *seat = seats; seat < seats + n; seat++) {
        const struct taken_seat *before = find_seat(&old, seat->key);
        if (!before || !seats_equal(&before->seat, seat)) {
            store_seat(seating, seat);
        }
        add_seat(seating, seat->key, strlen(seat->key), seat,
                 !seating->is_down ||
                     (has_number_of(before, seat) && before->on_device));
    }
    HMAP_FOR_EACH (taken, struct taken_seat, node, &old.seats) {
        const struct taken_seat *now = find_seat(seating, taken->key);
        if (!now) {
            shelf_delete(seating->shelf, taken->key, strlen(taken->key));
        }
        if (seating->is_down && taken->on_device &&
            !has_number_of(now, &taken->seat)) {
            taken->seat.key = NULL;
            VECTOR_PUSH(&seating->vacated, taken->seat);
        }
    }
    free_seats(&old.seats);
}

void
seating_follow_device(struct seating *seating, bool up)
{
    seating->is_down = !up;
    if (up) {
        VECTOR_FREE(&seating->vacated);
        HMAP_FOR_EACH (taken, struct taken_seat, node, &seating->seats) {
            taken->on_device = true;
        }
    }
}

void
seating_note_use(struct seating *seating, struct seat *seat,
                 enum span_kind kind, uint32_t used)
{
    struct span *span = &seat->spans[kind];
    if (used > span->used && span->used < span->n) {
        /* In steps, which spares the store a write for each group. */
        span->used = MIN((uint64_t)used + used / 8, span->n);
        find_seat(seating, seat->key)->seat.spans[kind] = *span;
        store_seat(seating, seat);
    }
}
