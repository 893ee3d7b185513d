#include "proxy/manage/command_line.h"

#include "config/document.h"
#include "config/state_dir.h"
#include "core/base/log.h"
#include "proxy/manage/client.h"
#include "proxy/manage/synopsis.h"

#define SUMMARY_COLUMN 30

struct invocation {
    const char *program;
    const char *file;
    bool as_json;
    bool wants_help;
    VECTOR(const char *) words; /* The verb and its arguments. */
};

static bool
starts_with_word(const char *name, const char *word)
{
    size_t length = strlen(word);
    return !strncmp(name, word, length) &&
           (!name[length] || name[length] == ' ');
}

static void
describe_verb(const struct verb *verb, FILE *out)
{
    const char *synopsis = verb->synopsis ? verb->synopsis : "";
    int used =
        fprintf(out, "  %s%s%s", verb->name, *synopsis ? " " : "", synopsis);
    if (used + 2 > SUMMARY_COLUMN) {
        fputc('\n', out);
        used = 0;
    }
    fprintf(out, "%*s%s\n", SUMMARY_COLUMN - used, "", verb->summary);
}

/* Returns how many there are. 'out' may be NULL. */
static size_t
list_verbs(const char *first, FILE *out)
{
    size_t n = 0;
    for (const struct verb *const *table = verb_tables; *table; table++) {
        for (const struct verb *verb = *table; verb->name; verb++) {
            bool fits = !first || starts_with_word(verb->name, first);
            if (fits && out) {
                describe_verb(verb, out);
            }
            n += fits;
        }
    }
    return n;
}

void
manage_command_list(const char *first, FILE *out)
{
    list_verbs(first, out);
}

static void
print_help(const struct invocation *invocation, const char *first, FILE *out)
{
    fprintf(out, "Usage: %s -c FILE VERB [--json]\n\n", invocation->program);
    list_verbs(list_verbs(first, NULL) ? first : NULL, out);
}

/* Reading the words. */

static bool
names_file(const char *word)
{
    return !strncmp(word, "-c", 2) || !strcmp(word, "--config") ||
           !strncmp(word, "--config=", strlen("--config="));
}

bool
manage_command_is_meant(int argc, char **argv)
{
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++) {
        if (names_file(argv[i])) {
            return true;
        }
    }
    return false;
}

static void
read_invocation(char **argv, struct invocation *invocation)
{
    bool are_literal = false;
    for (char **at = argv + 1; *at; at++) {
        const char *word = *at;
        are_literal |= !strcmp(word, "--");
        if (are_literal) {
            VECTOR_PUSH(&invocation->words, word);
        } else if (!strcmp(word, "-c") || !strcmp(word, "--config")) {
            invocation->file = at[1] ? *++at : NULL;
        } else if (names_file(word)) {
            invocation->file =
                word[1] == 'c' ? word + 2 : strchr(word, '=') + 1;
        } else if (!strcmp(word, "--json")) {
            invocation->as_json = true;
        } else if (!strcmp(word, "--help") || !strcmp(word, "-h") ||
                   (!strcmp(word, "help") && !invocation->words.n)) {
            invocation->wants_help = true;
        } else {
            VECTOR_PUSH(&invocation->words, word);
        }
    }
    VECTOR_PUSH(&invocation->words, NULL);
}

static struct error *
read_document_operand(const char *word, json_t **value)
{
    if (!strcmp(word, "-")) {
        return document_read("/dev/stdin", value);
    }
    return *word == '@' ? document_read(word + 1, value)
                        : document_parse("JSON", word, strlen(word), value);
}

static struct error *
read_operand(const struct synopsis *synopsis, const char *word,
             json_t *arguments)
{
    for (size_t i = 0; i < synopsis->n; i++) {
        const struct parameter *parameter = &synopsis->items[i];
        if (*parameter->spelling == '-' ||
            json_object_get(arguments, parameter->name)) {
            continue;
        }
        json_t *value = NULL;
        if (parameter->kind == PARAMETER_DOCUMENT) {
            RETURN_IF_ERROR(read_document_operand(word, &value));
        }
        json_object_set_new(arguments, parameter->name,
                            value ? value : value_text(word));
        return NULL;
    }
    return error_new(0, "'%s' is one word too many", word);
}

/* Moves '*at' on if the value is a word of its own. */
static struct error *
read_option(const struct synopsis *synopsis, const char *const **at,
            json_t *arguments)
{
    const char *word = **at;
    size_t length = strcspn(word, "=");
    const char *value = word[length] ? word + length + 1 : NULL;
    for (size_t i = 0; i < synopsis->n; i++) {
        const struct parameter *parameter = &synopsis->items[i];
        if (strlen(parameter->spelling) != length ||
            strncmp(parameter->spelling, word, length) != 0) {
            continue;
        }
        bool is_flag = parameter->kind == PARAMETER_FLAG;
        if (!is_flag && !value && (*at)[1]) {
            value = *++*at;
        }
        if (is_flag == (value != NULL)) {
            return error_new(0, "%s %s value", parameter->spelling,
                             is_flag ? "takes no" : "needs a");
        }
        if (json_object_get(arguments, parameter->name)) {
            return error_new(0, "%s is given twice", parameter->spelling);
        }
        json_object_set_new(arguments, parameter->name,
                            is_flag ? json_true() : value_text(value));
        return NULL;
    }
    return error_new(0, "unknown option '%s'", word);
}

static struct error *
read_arguments(const struct verb *verb, const char *const *at,
               json_t *arguments)
{
    struct synopsis synopsis;
    synopsis_read(verb, &synopsis);
    for (bool are_literal = false; *at; at++) {
        if (are_literal || **at != '-' || !strcmp(*at, "-")) {
            RETURN_IF_ERROR(read_operand(&synopsis, *at, arguments));
        } else if (!strcmp(*at, "--")) {
            are_literal = true;
        } else {
            RETURN_IF_ERROR(read_option(&synopsis, &at, arguments));
        }
    }
    for (size_t i = 0; i < synopsis.n; i++) {
        const struct parameter *parameter = &synopsis.items[i];
        if (parameter->required &&
            !json_object_get(arguments, parameter->name)) {
            return error_new(0, "%s is missing", parameter->spelling);
        }
    }
    return NULL;
}

/* Prefers a verb of two words. Moves '*at' past it. */
static struct error *
read_verb(const char *const **at, const struct verb **verb)
{
    const char *const *words = *at;
    char *both = xasprintf("%s %s", words[0], words[1] ? words[1] : "");
    struct error *error = NULL;
    if ((*verb = verb_find(both))) {
        *at += 2;
    } else if ((*verb = verb_find(words[0]))) {
        *at += 1;
    } else if (!list_verbs(words[0], NULL)) {
        error = verb_unknown(words[0]);
    } else {
        error = words[1] ? verb_unknown(both)
                         : error_new(0, "'%s' needs a second word", words[0]);
    }
    free(both);
    return error;
}

/* Running. */

static void
report(struct error *error)
{
    log_print_failure(error->reason);
    error_free(error);
}

static struct error *
call_verb(const struct invocation *invocation, const struct verb *verb,
          json_t *arguments)
{
    char *folder;
    RETURN_IF_ERROR(state_dir_find(invocation->file, &folder));
    struct error *error =
        manage_client_call(folder, verb, arguments, invocation->as_json);
    free(folder);
    return error;
}

static int
run_invocation(const struct invocation *invocation)
{
    const char *const *at = invocation->words.items;
    const char *first = *at;
    if (invocation->wants_help || !first || !invocation->file) {
        print_help(invocation, first, invocation->wants_help ? stdout : stderr);
        return invocation->wants_help ? EXIT_SUCCESS : EXIT_USAGE;
    }

    const struct verb *verb;
    struct error *error = read_verb(&at, &verb);
    if (error) {
        report(error);
        print_help(invocation, first, stderr);
        return EXIT_USAGE;
    }

    int status = EXIT_SUCCESS;
    json_t *arguments = json_object();
    if ((error = read_arguments(verb, at, arguments))) {
        report(error);
        fprintf(stderr, "usage: %s -c FILE %s %s\n", invocation->program,
                verb->name, verb->synopsis ? verb->synopsis : "");
        status = EXIT_USAGE;
    } else if ((error = call_verb(invocation, verb, arguments))) {
        report(error);
        status = EXIT_FAILURE;
    }
    json_decref(arguments);
    return status;
}

int
manage_command_run(const char *program, int argc, char **argv)
{
    struct invocation invocation = {.program = program};
    read_invocation(argv, &invocation);
    int status = run_invocation(&invocation);
    VECTOR_FREE(&invocation.words);
    return status;
}
