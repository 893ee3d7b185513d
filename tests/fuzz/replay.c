/* Stands in for libFuzzer in an ordinary test build, so that CI need not
 * compile everything once more. It knows nothing of coverage.
 *
 *     fuzz_TARGET [-runs=N] FILE...
 *
 * runs each file, and then N mutations of them, the same ones each time. An
 * input that fails is left in the file "failed". */
#include <fcntl.h>
#include <sanitizer/common_interface_defs.h>
#include <stdio.h>
#include <unistd.h>

#include "core/base/vector.h"
#include "tests/fuzz/support/fuzz.h"

#define RUNS_OPTION "-runs="
#define MAX_GROWTH 1024

/* Absent without the sanitizers. */
#pragma weak __sanitizer_set_death_callback

static struct random dice = {1};
static struct buffer current;

size_t
LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size)
{
    static const uint8_t edges[] = {0, 1, 4, 8, 16, '9', 0x7f, 0x80, 0xff};
    if (!size) {
        *data = random_next(&dice);
        return 1;
    }
    size_t at = random_below(&dice, size);
    size_t n = 1 + random_below(&dice, MIN(size - at, 16));
    switch (random_below(&dice, 8)) {
    case 0:
        return at;
    case 1:
        memmove(data + at, data + at + n, size - at - n);
        return size - n;
    case 2: /* Says some bytes twice. */
        n = MIN(n, max_size - size);
        memmove(data + at + n, data + at, size - at);
        return size + n;
    case 3:
        data[at] = random_next(&dice);
        return size;
    case 4:
    case 5:
        data[at] ^= BIT(random_below(&dice, 8));
        return size;
    default:
        data[at] = edges[random_below(&dice, sizeof edges)];
        return size;
    }
}

static void
save_current(void)
{
    int fd = open("failed", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    if (fd >= 0 && write(fd, current.data, current.size) >= 0) {
        close(fd);
    }
}

/* From a copy of the exact size, so that a stray read shows. */
static void
run_current(void)
{
    uint8_t *copy = xmemdup(current.data, current.size);
    LLVMFuzzerTestOneInput(copy, current.size);
    free(copy);
}

static void
read_current(const char *path)
{
    FILE *file = fopen(path, "rbe");
    REQUIRE(file, "cannot read %s", path);
    current.size = 0;
    buffer_reserve(&current, 1);
    for (int byte; (byte = getc(file)) != EOF;) {
        buffer_put_u8(&current, byte);
    }
    (void)fclose(file);
}

static void
run_mutation(const struct buffer *seed)
{
    size_t max_size = seed->size + MAX_GROWTH;
    current.size = 0;
    buffer_reserve(&current, max_size);
    buffer_put(&current, seed->data, seed->size);
    do {
        current.size = LLVMFuzzerCustomMutator(current.data, current.size,
                                               max_size, random_next(&dice));
    } while (random_one_in(&dice, 2));
    run_current();
}

int
main(int argc, char *argv[])
{
    LLVMFuzzerInitialize(&argc, &argv);
    if (__sanitizer_set_death_callback) {
        __sanitizer_set_death_callback(save_current);
    }

    VECTOR(struct buffer) seeds = {0};
    unsigned long n_runs = 0;
    for (int i = 1; i < argc; i++) {
        if (!strncmp(argv[i], RUNS_OPTION, strlen(RUNS_OPTION))) {
            n_runs = strtoul(argv[i] + strlen(RUNS_OPTION), NULL, 10);
        } else {
            read_current(argv[i]);
            run_current();
            VECTOR_PUSH(&seeds, current);
            current = (struct buffer){0};
        }
    }
    REQUIRE(seeds.n, "usage: %s [" RUNS_OPTION "N] FILE...", argv[0]);
    for (unsigned long i = 0; i < n_runs; i++) {
        run_mutation(&seeds.items[random_below(&dice, seeds.n)]);
    }
    printf("stat::number_of_executed_units: %lu\n", seeds.n + n_runs);

    VECTOR_FOR_EACH (seed, &seeds) {
        buffer_free(seed);
    }
    VECTOR_FREE(&seeds);
    return EXIT_SUCCESS;
}
