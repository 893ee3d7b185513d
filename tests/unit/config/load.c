#include "tests/unit/config/load.h"

#include "tests/unit/support/require.h"

#define PATH "etc/test.json"

char *
double_quotes(const char *text)
{
    char *copy = xstrdup(text);
    for (char *quote = copy; (quote = strchr(quote, '\''));) {
        *quote = '"';
    }
    return copy;
}

static struct error *
load(const char *text, struct config **config)
{
    char *json = double_quotes(text);
    struct error *error = config_parse(PATH, json, strlen(json), config);
    free(json);
    return error;
}

struct config *
must_load(const char *text)
{
    struct config *config;
    struct error *error = load(text, &config);
    REQUIRE(!error, "%s", error->reason);
    return config;
}

void
expect_reason(struct error *error, const char *place, const char *cause)
{
    REQUIRE(error, "no error, where \"%s ... %s\" was due", place, cause);
    char *quoted = double_quotes(cause);
    const char *found = strstr(error->reason, place);
    cr_expect(found && strstr(found, quoted), "\"%s\" lacks \"%s ... %s\"",
              error->reason, place, quoted);
    free(quoted);
    error_free(error);
}

void
must_fail(const char *text, const char *place, const char *cause)
{
    struct config *config;
    struct error *error = load(text, &config);
    REQUIRE(error && !config, "accepted: %.300s", text);
    cr_expect_not(strncmp(error->reason, PATH ":", strlen(PATH ":")));
    expect_reason(error, place, cause);
}
