#include "proxy/command/complete.h"

#include <ctype.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "config/node.h"
#include "config/state_dir.h"
#include "core/base/log.h"
#include "proxy/manage/control_socket.h"
#include "proxy/manage/synopsis.h"

/* A proxy that is stuck must not hang the shell. */
#define PATIENCE ((struct timeval){.tv_sec = 2})

struct completion {
    const char *file;
    VECTOR(const char *) before; /* Without -c FILE and --json. */
    const char *start;           /* Of the word to complete. */
    json_t *offered;
};

/* The values of an argument are a member of the rows of some verb. */
static const struct source {
    const char *argument;
    const char *verb;
    const char *member;
    const char *narrowed_by;
} sources[] = {
    {"backend", "show backends", "backend", NULL},
    {"slice", "show slices", "slice", NULL},
    {"dpid", "show backends", "dpid", NULL},
    {"dpid", "show switches", "dpid", "slice"},
    {"switch", "show switches", "dpid", "slice"},
    {"port", "show ports", "port", "backend"},
    {"key", "show changes", "key", NULL},
};

static void
offer(struct completion *completion, const char *word)
{
    for (const char *c = word; *c; c++) {
        if (iscntrl((unsigned char)*c)) {
            return;
        }
    }
    if (!strncmp(word, completion->start, strlen(completion->start)) &&
        !json_object_get(completion->offered, word)) {
        json_object_set_new(completion->offered, word, json_null());
        puts(word);
    }
}

static void
offer_all(struct completion *completion, const char *const *words)
{
    for (; *words; words++) {
        offer(completion, *words);
    }
}

/* Asking the proxy. */

/* NULL if it cannot be reached. */
static FILE *
send_request(const char *file, const json_t *request)
{
    char *folder = NULL;
    int fd = -1;
    struct error *error = state_dir_find(file, &folder);
    error = error ? error : control_socket_connect(folder, &fd);
    free(folder);
    if (error) {
        error_free(error);
        return NULL;
    }
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &PATIENCE, sizeof PATIENCE);
    FILE *replies = NULL;
    if (json_dumpfd(request, fd, JSON_COMPACT) || write(fd, "\n", 1) != 1 ||
        !(replies = fdopen(fd, "r"))) {
        close(fd);
    }
    return replies;
}

static void
offer_members(struct completion *completion, const json_t *rows,
              const char *member)
{
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *value = json_object_get(json_array_get(rows, i), member);
        if (json_is_string(value)) {
            offer(completion, json_string_value(value));
        } else if (json_is_integer(value)) {
            char *text = json_dumps(value, JSON_ENCODE_ANY);
            offer(completion, text);
            free(text);
        }
    }
}

static void
offer_from(struct completion *completion, const struct source *source,
           const json_t *given)
{
    json_t *arguments = json_object();
    if (source->narrowed_by) {
        json_object_set(arguments, source->narrowed_by,
                        json_object_get(given, source->narrowed_by));
    }
    json_t *request =
        json_pack("{ss so}", "verb", source->verb, "arguments", arguments);
    FILE *replies = send_request(completion->file, request);
    json_decref(request);
    if (!replies) {
        return;
    }
    for (bool more = true; more;) {
        json_t *reply = json_loadf(replies, JSON_DISABLE_EOF_CHECK, NULL);
        more = json_object_get(reply, "part");
        offer_members(completion,
                      json_object_get(reply, more ? "part" : "result"),
                      source->member);
        json_decref(reply);
    }
    fclose(replies);
}

static void
offer_values(struct completion *completion, const struct parameter *parameter,
             const json_t *given)
{
    if (!strcmp(parameter->name, "level")) {
        offer_all(completion, log_level_names);
    }
    for (size_t i = 0; i < ARRAY_SIZE(sources); i++) {
        if (!strcmp(parameter->name, sources[i].argument)) {
            offer_from(completion, &sources[i], given);
        }
    }
}

/* Verbs. */

/* The option 'word', or with NULL the next operand. */
static const struct parameter *
find_parameter(const struct synopsis *synopsis, const char *word,
               const json_t *given)
{
    for (size_t i = 0; i < synopsis->n; i++) {
        const struct parameter *each = &synopsis->items[i];
        if (!json_object_get(given, each->name) &&
            (word ? !strcmp(each->spelling, word) : *each->spelling != '-')) {
            return each;
        }
    }
    return NULL;
}

static void
offer_options(struct completion *completion, const struct synopsis *synopsis,
              const json_t *given)
{
    for (size_t i = 0; i < synopsis->n; i++) {
        const struct parameter *each = &synopsis->items[i];
        if (*each->spelling == '-' && !json_object_get(given, each->name)) {
            offer(completion, each->spelling);
        }
    }
    offer(completion, "--json");
}

static void
offer_arguments(struct completion *completion, const struct verb *verb,
                size_t first)
{
    struct synopsis synopsis;
    synopsis_read(verb, &synopsis);
    json_t *given = json_object();
    const struct parameter *awaited = NULL;
    for (size_t i = first; i < completion->before.n; i++) {
        const char *word = completion->before.items[i];
        bool is_option = !awaited && !strncmp(word, "--", 2);
        const struct parameter *parameter =
            awaited ? awaited
                    : find_parameter(&synopsis, is_option ? word : NULL, given);
        awaited = is_option && parameter && parameter->kind == PARAMETER_OPTION
                      ? parameter
                      : NULL;
        if (parameter && !awaited) {
            json_object_set_new(given, parameter->name, value_text(word));
        }
    }

    if (!awaited && *completion->start != '-') {
        awaited = find_parameter(&synopsis, NULL, given);
    }
    if (awaited) {
        offer_values(completion, awaited, given);
    } else {
        offer_options(completion, &synopsis, given);
    }
    json_decref(given);
}

/* The words of verbs that come after 'first', or with NULL their first. */
static void
offer_verbs(struct completion *completion, const char *first)
{
    for (const struct verb *const *table = verb_tables; *table; table++) {
        for (const struct verb *verb = *table; verb->name; verb++) {
            char *name = xstrdup(verb->name);
            char *second = name;
            strsep(&second, " ");
            if (!first) {
                offer(completion, name);
            } else if (second && !strcmp(name, first)) {
                offer(completion, second);
            }
            free(name);
        }
    }
}

static void
complete_verb(struct completion *completion)
{
    const char *const *words = completion->before.items;
    size_t n = completion->before.n;
    if (!n) {
        offer_verbs(completion, NULL);
        return;
    }
    char *both = xasprintf("%s %s", words[0], n > 1 ? words[1] : "");
    const struct verb *verb = verb_find(both);
    free(both);
    if (verb) {
        offer_arguments(completion, verb, 2);
    } else if ((verb = verb_find(words[0]))) {
        offer_arguments(completion, verb, 1);
    } else if (n == 1) {
        offer_verbs(completion, words[0]);
    }
}

/* Commands. */

static void
complete_command(struct completion *completion, const char *const *commands,
                 const char *const *options)
{
    const char *last = "";
    bool has_command = false;
    VECTOR_FOR_EACH (word, &completion->before) {
        has_command |= is_among(*word, commands);
        last = *word;
    }
    if (!strcmp(last, "--log-level")) {
        offer_all(completion, log_level_names);
    } else if (!strcmp(last, "--log-format")) {
        offer_all(completion, NAMES("text", "json"));
    } else if (*completion->start == '-') {
        offer_all(completion, options);
    } else if (!has_command) {
        offer_all(completion, commands);
        offer(completion, "-c");
    }
}

void
complete_print(char *const *words, const char *const *commands,
               const char *const *options)
{
    struct completion completion = {.offered = json_object()};
    bool wants_file = false;
    for (; words[0] && words[1]; words++) {
        if (wants_file) {
            completion.file = *words;
            wants_file = false;
        } else if (is_among(*words, NAMES("-c", "--config"))) {
            wants_file = true;
        } else if (strcmp(*words, "--json") != 0) {
            VECTOR_PUSH(&completion.before, *words);
        }
    }
    completion.start = *words ? *words : "";
    if (!wants_file && completion.file) {
        complete_verb(&completion);
    } else if (!wants_file) {
        complete_command(&completion, commands, options);
    }
    VECTOR_FREE(&completion.before);
    json_decref(completion.offered);
}
