#include "tests/fuzz/support/fuzz.h"

#include <signal.h>
#include <stdio.h>

#include "core/base/log.h"

static const char *seed_folder;

void
fuzz_fail(const char *file, int line, const char *format, ...)
{
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&text, format, arguments);
    va_end(arguments);
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, buffer_string(&text));
    abort();
}

bool
fuzz_refused(struct error *error)
{
    bool refused = error != NULL;
    REQUIRE(!error || *error->reason, "an error has no reason");
    error_free(error);
    return refused;
}

bool
fuzz_refused_printably(struct error *error)
{
    for (const char *c = error ? error->reason : ""; *c; c++) {
        REQUIRE((uint8_t)*c >= ' ' && *c != '\x7f', "control character in: %s",
                error->reason);
    }
    return fuzz_refused(error);
}

/* Seeds. */

__attribute__((weak)) void
fuzz_make_seeds(void)
{
}

void
fuzz_seed(struct buffer *seed)
{
    static unsigned n_seeds;
    char *path = xasprintf("%s/made-%04u", seed_folder, n_seeds++);
    FILE *file = fopen(path, "wbe");
    REQUIRE(file && fwrite(seed->data, seed->size, 1, file) && !fclose(file),
            "cannot write %s", path);
    free(path);
    seed->size = 0;
}

/* Mutations. */

__attribute__((weak)) bool
fuzz_mutate(struct buffer *input, struct random *random)
{
    return false;
}

void
fuzz_mutate_bytes(struct buffer *bytes, size_t max_size)
{
    bytes->size = MIN(bytes->size, max_size);
    buffer_reserve(bytes, max_size + 1);
    bytes->size = LLVMFuzzerMutate(bytes->data, bytes->size, max_size);
}

size_t
LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size,
                        unsigned seed)
{
    struct random random = {seed};
    struct buffer input = {0};
    buffer_put(&input, data, size);
    if (!random_one_in(&random, 8) && fuzz_mutate(&input, &random) &&
        input.size && input.size <= max_size) {
        size = input.size;
        memcpy(data, input.data, size);
    } else {
        size = LLVMFuzzerMutate(data, size, max_size);
    }
    buffer_free(&input);
    return size;
}

/* Running. */

int
LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)signal(SIGPIPE, SIG_IGN);
    log_set_level(getenv("FUZZ_LOG") ? LOG_DEBUG : LOG_ERROR + 1);
    seed_folder = getenv("FUZZ_SEEDS");
    if (seed_folder) {
        fuzz_make_seeds();
        exit(EXIT_SUCCESS);
    }
    return 0;
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_one(cursor_over(data, size));
    return 0;
}
