#include "config/amendments.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

static json_t *
random_value(struct random *random, int depth)
{
    static const char *const keys[] = {"a", "b", "a.b", ""};
    if (!depth || (depth < 3 && random_one_in(random, 3))) {
        int n = (int)random_below(random, 3);
        return random_one_in(random, 2) ? json_integer(n) : json_pack("[i]", n);
    }
    json_t *object = json_object();
    for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
        if (!random_one_in(random, 3)) {
            json_object_set_new(object, keys[i],
                                random_value(random, depth - 1));
        }
    }
    return object;
}

Test(amendments, turn_the_file_into_what_was_in_force_and_leave_it_alone)
{
    for (uint64_t seed = 0; seed < 500; seed++) {
        struct random random = {seed};
        json_t *file = random_value(&random, 3);
        json_t *in_force = random_value(&random, 3);
        json_t *copy = json_deep_copy(file);
        json_t *amendments = amendments_between(file, in_force);
        json_t *result = amendments_apply(file, amendments);
        json_t *patched = document_patched(file, in_force);
        REQUIRE(amendments_are_valid(amendments), "seed %d", (int)seed);
        REQUIRE(json_equal(result, in_force), "seed %d", (int)seed);
        REQUIRE(json_equal(file, copy), "seed %d", (int)seed);
        json_t *all[] = {file, in_force, copy, amendments, result, patched};
        for (size_t i = 0; i < ARRAY_SIZE(all); i++) {
            json_decref(all[i]);
        }
    }
}

Test(amendments, a_first_slice_does_not_hide_those_that_the_file_gets_later)
{
    json_t *empty = json_object();
    json_t *in_force = json_pack("{s{s{}}}", "slices", "red");
    json_t *later = json_pack("{s{s{}}}", "slices", "blue");
    json_t *amendments = amendments_between(empty, in_force);
    json_t *again = amendments_apply(empty, amendments);
    json_t *both = amendments_apply(later, amendments);
    cr_assert(json_equal(again, in_force));
    cr_assert_eq(json_object_size(json_object_get(both, "slices")), 2);
    json_t *all[] = {empty, in_force, later, amendments, again, both};
    for (size_t i = 0; i < ARRAY_SIZE(all); i++) {
        json_decref(all[i]);
    }
}
