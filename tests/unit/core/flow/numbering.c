#include "core/flow/numbering.h"

#include <criterion/criterion.h>

#include "tests/unit/support/random.h"

enum {
    N_NAMES = 24,
    LIMIT = 16,
};

/* A backend with one space, and a store that is an array by name. */
static struct datapath backend = {.name = "backend"};
static struct numbering *numbering;
static struct number_space space;
static uint64_t stored_space;
static uint32_t stored[N_NAMES];
static unsigned n_writes;

static void
put(struct number_keeper *keeper, uint64_t in, uint64_t name, uint32_t number)
{
    stored_space = in;
    stored[name] = number;
    n_writes++;
}

static void
erase(struct number_keeper *keeper, uint64_t in, uint64_t name)
{
    put(keeper, in, name, 0);
}

static void
start(void)
{
    static struct number_keeper keeper = {put, erase};
    numbering = numbering_new(&backend, &keeper);
    for (size_t name = 0; name < N_NAMES; name++) {
        if (stored[name]) {
            numbering_restore(numbering, stored_space, name, stored[name]);
        }
    }
    space.limit = LIMIT;
    number_space_open(&space, &backend, "test");
}

static void
commit(struct transaction *transaction)
{
    cr_assert_not(transaction_commit(transaction));
}

static void
take_down(struct transaction *transaction, const uint32_t *numbers)
{
    for (size_t name = 0; name < N_NAMES; name++) {
        if (numbers[name]) {
            number_release(&space, transaction, numbers[name]);
        }
    }
    number_space_close(&space);
}

static void
stop(const uint32_t *numbers)
{
    struct transaction transaction = {0};
    numbering_close(numbering);
    take_down(&transaction, numbers);
    commit(&transaction);
}

static void
change(struct random *random, uint32_t *numbers)
{
    struct transaction transaction = {0};
    uint32_t before[N_NAMES];
    memcpy(before, numbers, sizeof before);
    for (size_t step = 0; step < 6; step++) {
        size_t name = random_below(random, N_NAMES);
        if (numbers[name]) {
            number_release(&space, &transaction, numbers[name]);
            numbers[name] = 0;
            continue;
        }
        uint32_t number = number_take(&space, &transaction, name);
        size_t n_reserved = 0;
        for (size_t other = 0; other < N_NAMES; other++) {
            uint32_t its = numbers[other] ? numbers[other] : before[other];
            cr_assert(!number || other == name || number != its);
            n_reserved += its != 0;
        }
        cr_assert(before[name] ? number == before[name]
                               : !number == (n_reserved == LIMIT));
        cr_assert_leq(number, LIMIT);
        numbers[name] = number;
    }
    commit(&transaction);
    cr_assert_arr_eq(stored, numbers, sizeof stored);
}

static void
rebuild(struct random *random, const uint32_t *numbers, bool restarts)
{
    struct transaction transaction = {0};
    n_writes = 0;
    if (restarts) {
        stop(numbers);
        start();
    } else {
        take_down(&transaction, numbers);
        number_space_open(&space, &backend, "test");
    }
    size_t first = random_below(random, N_NAMES);
    for (size_t i = 0; i < N_NAMES; i++) {
        size_t name = (first + i) % N_NAMES;
        cr_assert(!numbers[name] ||
                  number_take(&space, &transaction, name) == numbers[name]);
    }
    commit(&transaction);
    cr_assert_eq(n_writes, 0);
}

Test(numbering, numbers_are_unique_and_outlast_rebuilds_and_restarts)
{
    struct random random = {1};
    uint32_t numbers[N_NAMES] = {0};
    start();
    for (size_t round = 0; round < 2000; round++) {
        change(&random, numbers);
        if (!random_below(&random, 4)) {
            rebuild(&random, numbers, random_below(&random, 2));
        }
    }
    stop(numbers);
}

Test(numbering, what_does_not_return_gives_way_and_is_forgotten)
{
    struct transaction transaction = {0};
    uint32_t numbers[N_NAMES] = {0};
    start();
    for (size_t name = 0; name < LIMIT; name++) {
        numbers[name] = number_take(&space, &transaction, name);
    }
    commit(&transaction);
    stop(numbers);

    memset(numbers, 0, sizeof numbers);
    start();
    numbers[LIMIT] = number_take(&space, &transaction, LIMIT);
    cr_assert_neq(numbers[LIMIT], 0);
    commit(&transaction);
    cr_assert_arr_eq(stored, numbers, sizeof stored);
    stop(numbers);
}

Test(numbering, names_are_part_of_the_stores_format)
{
    cr_assert_eq(name_of_bytes("", 0, 0), UINT64_C(0x2d06800538d394c2));
}
