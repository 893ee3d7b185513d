/* Runs each test in a process of its own, and prints a line for it. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/big_endian/criterion/criterion.h"

#define EXIT_SKIPPED 77

static struct test *tests;

void
test_register(struct test *test)
{
    test->next = tests;
    tests = test;
}

void
test_fail(const char *file, int line, const char *condition)
{
    printf("%s:%d: %s\n", file, line, condition);
    exit(EXIT_FAILURE);
}

void
test_skip(void)
{
    exit(EXIT_SKIPPED);
}

static _Noreturn void
run_test(const struct test *test)
{
    const struct test *suite = test;
    for (const struct test *other = tests; other; other = other->next) {
        if (!other->run && !strcmp(other->suite, test->suite)) {
            suite = other;
        }
    }
    if (suite->init) {
        suite->init();
    }
    test->run();
    if (suite->fini) {
        suite->fini();
    }
    exit(EXIT_SUCCESS);
}

int
main(void)
{
    int result = EXIT_SUCCESS;
    for (const struct test *test = tests; test; test = test->next) {
        if (!test->run) {
            continue;
        }
        fflush(stdout);
        pid_t child = fork();
        if (!child) {
            run_test(test);
        }
        int status = -1;
        waitpid(child, &status, 0);
        bool skipped = WIFEXITED(status) && WEXITSTATUS(status) == EXIT_SKIPPED;
        printf("%s %s/%s\n",
               skipped  ? "skipped"
               : status ? "FAILED"
                        : "passed",
               test->suite, test->name);
        result = status && !skipped ? EXIT_FAILURE : result;
    }
    return result;
}
