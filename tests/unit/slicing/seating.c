#include <stdio.h>

#include "core/flow/group.h"
#include "slicing/seating.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

#define N_NAMES 40

struct hall {
    struct seating *seating;
    struct room room;
    char names[N_NAMES][16];
    struct seat seats[N_NAMES];
    size_t n;
};

static void
hall_open(struct hall *hall, struct room room)
{
    *hall = (struct hall){.room = room};
    for (int i = 0; i < N_NAMES; i++) {
        snprintf(hall->names[i], sizeof hall->names[i], "s%d", i);
    }
    cr_assert_null(seating_open(NULL, &hall->seating));
}

static void
admit(struct hall *hall, size_t n)
{
    for (; hall->n < n; hall->n++) {
        hall->seats[hall->n] = (struct seat){.key = hall->names[hall->n]};
    }
    seating_deal(hall->seating, &hall->room, hall->seats, n);
}

static bool
spans_overlap(struct span a, struct span b)
{
    return a.n && b.n && a.first < b.first + b.n && b.first < a.first + a.n;
}

/* Whether a packet could have both numbers. */
static bool
numbers_clash(const struct seat *a, const struct seat *b)
{
    unsigned common = MIN(a->n_bits, b->n_bits);
    return a->number >> (a->n_bits - common) ==
           b->number >> (b->n_bits - common);
}

static void
check_apart(const struct hall *hall)
{
    const uint32_t totals[] = {GROUP_MAX, hall->room.groups, hall->room.meters,
                               hall->room.meters};
    for (const struct seat *a = hall->seats; a < hall->seats + hall->n; a++) {
        uint64_t metadata =
            (uint64_t)a->number << (64 - a->n_bits) | low_bits(64 - a->n_bits);
        REQUIRE(seating_bits_in(hall->seating, metadata, 64) == a->n_bits,
                "%s is not found by its number", a->key);
        for (const struct seat *b = hall->seats; b < hall->seats + hall->n;
             b++) {
            REQUIRE(a == b || !numbers_clash(a, b), "two have one number");
            REQUIRE(!spans_overlap(a->spans[SPAN_METERS],
                                   b->spans[SPAN_FORCED_METER]),
                    "a forced meter is also a tenant's");
            for (size_t i = 0; i < N_SPAN_KINDS; i++) {
                REQUIRE(a == b || !spans_overlap(a->spans[i], b->spans[i]),
                        "two have one id of kind %zu", i);
                REQUIRE(a->spans[i].first + a->spans[i].n <= totals[i],
                        "an id of kind %zu is beyond the device", i);
            }
        }
    }
}

Test(seating, the_first_shares_get_even_parts_and_few_bits)
{
    struct hall hall;
    hall_open(&hall, (struct room){64, 90, 30});
    admit(&hall, 3);
    for (uint32_t i = 0; i < 3; i++) {
        cr_assert_eq(hall.seats[i].n_bits, 2);
        cr_assert_eq(hall.seats[i].number, i + 1);
        cr_assert_eq(hall.seats[i].spans[SPAN_GROUPS].n, 30);
        cr_assert_eq(hall.seats[i].spans[SPAN_METERS].n, 10);
    }
    seating_close(hall.seating);
}

Test(seating, a_newcomer_takes_what_one_other_has_not_used)
{
    struct hall hall;
    hall_open(&hall, (struct room){64, 0, 30});
    admit(&hall, 3);
    seating_note_use(hall.seating, &hall.seats[0], SPAN_METERS, 10);
    seating_note_use(hall.seating, &hall.seats[1], SPAN_METERS, 7);
    admit(&hall, 4);
    const uint32_t expected[] = {10, 10, 5, 5};
    for (size_t i = 0; i < 4; i++) {
        cr_assert_eq(hall.seats[i].spans[SPAN_METERS].n, expected[i]);
    }
    cr_assert_eq(hall.seats[3].n_bits, 5);
    check_apart(&hall);
    seating_close(hall.seating);
}

Test(seating, all_are_dealt_anew_when_the_room_is_too_small)
{
    struct hall hall;
    hall_open(&hall, (struct room){3, 100, 100});
    admit(&hall, 3);
    admit(&hall, 7);
    hall.room.meters = 7;
    admit(&hall, 7);
    for (size_t i = 0; i < 7; i++) {
        cr_assert_eq(hall.seats[i].n_bits, 3);
        cr_assert_eq(hall.seats[i].spans[SPAN_METERS].n, 1);
    }
    seating_close(hall.seating);
}

static void
check_succession(const struct seat *now, const struct hall *before)
{
    for (const struct seat *old = before->seats;
         old < before->seats + before->n; old++) {
        bool is_same = old->key == now->key;
        bool stays = is_same && (!(old->checked || now->checked) ||
                                 digest_equal(&old->space, &now->space));
        REQUIRE(numbers_clash(old, now) == stays, "%s has the wrong number",
                now->key);
        REQUIRE(spans_overlap(old->spans[SPAN_GROUP_IDS],
                              now->spans[SPAN_GROUP_IDS]) == stays,
                "%s has the wrong groups", now->key);
        struct span had = old->spans[SPAN_METERS];
        struct span has = now->spans[SPAN_METERS];
        REQUIRE(!is_same || !had.n ||
                    (has.first == had.first && has.n >= had.used),
                "%s has lost a meter", now->key);
    }
}

static void
shuffle(struct hall *hall, struct random *random)
{
    const struct hall before = *hall;
    uint32_t crowd = 2 + random_below(random, 12);
    hall->n = 0;
    for (size_t i = 0, next = 0; i < N_NAMES; i++) {
        const char *key = hall->names[i];
        bool present = next < before.n && before.seats[next].key == key;
        struct seat seat =
            present ? before.seats[next++] : (struct seat){.key = key};
        if (random_one_in(random, 6)) {
            seat.space.bytes[0]++;
            seat.checked = random_one_in(random, 2);
            seat.wants_meter = random_one_in(random, 3);
        }
        if (present != random_one_in(random, present ? 6 : crowd * 3)) {
            hall->seats[hall->n++] = seat;
        }
    }
    seating_deal(hall->seating, &hall->room, hall->seats, hall->n);
    check_apart(hall);
    for (struct seat *seat = hall->seats; seat < hall->seats + hall->n;
         seat++) {
        check_succession(seat, &before);
        seating_note_use(
            hall->seating, seat, SPAN_METERS,
            random_below(random, seat->spans[SPAN_METERS].n / 2 + 1));
    }
}

Test(seating, a_device_that_is_down_keeps_the_numbers_of_those_who_left)
{
    struct hall hall;
    hall_open(&hall, (struct room){64, 90, 30});
    admit(&hall, 2);
    struct seat gone = hall.seats[1];

    seating_follow_device(hall.seating, false);
    for (int i = 0; i < 100; i++) {
        hall.n = 1;
        admit(&hall, 1);
        admit(&hall, 2);
        REQUIRE(!numbers_clash(&gone, &hall.seats[1]) &&
                    !spans_overlap(gone.spans[SPAN_GROUP_IDS],
                                   hall.seats[1].spans[SPAN_GROUP_IDS]),
                "a newcomer would meet the old entries");
        REQUIRE(hall.seats[1].n_bits == gone.n_bits,
                "numbers that never reached the device are used up");
    }

    seating_follow_device(hall.seating, true);
    admit(&hall, 3);
    REQUIRE(hall.seats[2].number == gone.number, "the number is never free");
    seating_close(hall.seating);
}

Test(seating, shares_keep_their_numbers_and_never_get_another_s)
{
    for (uint64_t seed = 0; seed < 40; seed++) {
        struct random random = {seed};
        struct hall hall;
        hall_open(&hall, (struct room){64, random_below(&random, 3000),
                                       random_below(&random, 300)});
        for (int step = 0; step < 30; step++) {
            shuffle(&hall, &random);
        }
        seating_close(hall.seating);
    }
}
