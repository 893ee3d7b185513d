#include "config/node.h"

#include <ctype.h>
#include <inttypes.h>
#include <strings.h>

#include "core/base/buffer.h"
#include "core/base/log.h"
#include "core/base/vector.h"

#define BLANKS " \t\r\n"
#define NO_BREAK_SPACE "\xc2\xa0" /* As text copied from a web page has. */
#define DIGITS "0123456789"
#define MAX_EXACT_NUMBER 1e15
#define MAX_COMPARED_LENGTH 64
#define MAX_NAMES_LISTED 16
#define MAX_REASON_LENGTH 1000

static void
put_step(const struct node *node, struct buffer *path)
{
    if (!node->key) {
        buffer_printf(path, "[%zu]", node->index);
    } else if (!*node->key || strpbrk(node->key, ".[] ")) {
        buffer_printf(path, "[\"%.80s\"]", node->key);
    } else {
        buffer_printf(path, "%s%.80s", path->size ? "." : "", node->key);
    }
}

char *
node_path(const struct node *node)
{
    VECTOR(const struct node *) steps = {0};
    for (; node->parent; node = node->parent) {
        VECTOR_PUSH(&steps, node);
    }
    struct buffer path = {0};
    if (!steps.n) {
        buffer_printf(&path, "top level");
    }
    while (steps.n) {
        put_step(steps.items[--steps.n], &path);
    }
    VECTOR_FREE(&steps);
    return buffer_steal_string(&path);
}

struct error *
node_blame(const struct node *node, struct error *error)
{
    if (error) {
        char *path = node_path(node);
        error = error_prefix(error, "%s", path);
        free(path);
    }
    return error;
}

struct error *
node_error(const struct node *node, const char *format, ...)
{
    struct buffer reason = {0};
    va_list args;
    va_start(args, format);
    buffer_vprintf(&reason, format, args);
    va_end(args);

    char *path = node_path(node);
    struct error *error = error_new(0, "%s: %s", path, buffer_string(&reason));
    free(path);
    buffer_free(&reason);
    return error;
}

void
node_warn(const struct node *node, const char *format, ...)
{
    struct buffer reason = {0};
    va_list args;
    va_start(args, format);
    buffer_vprintf(&reason, format, args);
    va_end(args);

    char *path = node_path(node);
    LOG_LIMITED(LOG_WARNING, "%s: %s", path, buffer_string(&reason));
    free(path);
    buffer_free(&reason);
}

struct error *
error_make_printable(struct error *error)
{
    if (!error) {
        return NULL;
    }

    /* The place comes first and the cause last, so the middle goes. */
    char *reason = error->reason;
    size_t length = strlen(reason);
    if (length > MAX_REASON_LENGTH) {
        int kept = MAX_REASON_LENGTH / 2;
        error->reason =
            xasprintf("%.*s...%s", kept, reason, reason + length - kept);
        free(reason);
    }
    for (char *c = error->reason; *c; c++) {
        if (iscntrl((unsigned char)*c)) {
            *c = '?';
        }
    }
    return error;
}

/* The fewest insertions, deletions, changes and swaps that turn 'a' into 'b',
 * letter case aside. */
static size_t
edit_distance(const char *a, const char *b)
{
    size_t n = strnlen(a, MAX_COMPARED_LENGTH);
    size_t m = strnlen(b, MAX_COMPARED_LENGTH);
    uint8_t cost[MAX_COMPARED_LENGTH + 1][MAX_COMPARED_LENGTH + 1];
    for (size_t i = 0; i <= n; i++) {
        for (size_t j = 0; j <= m; j++) {
            if (!i || !j) {
                cost[i][j] = i + j;
                continue;
            }
            int best = cost[i - 1][j - 1] +
                       (strncasecmp(a + i - 1, b + j - 1, 1) != 0);
            best = MIN(best, cost[i - 1][j] + 1);
            best = MIN(best, cost[i][j - 1] + 1);
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] &&
                a[i - 2] == b[j - 1]) {
                best = MIN(best, cost[i - 2][j - 2] + 1);
            }
            cost[i][j] = best;
        }
    }
    return cost[n][m];
}

struct error *
unknown_name(const char *kind, const char *name, const char *const *known)
{
    const char *nearest = NULL;
    size_t least = SIZE_MAX;
    size_t n = 0;
    for (; known[n]; n++) {
        size_t distance = edit_distance(name, known[n]);
        if (distance < least) {
            least = distance;
            nearest = known[n];
        }
    }

    struct buffer hint = {0};
    if (nearest && (least <= 1 + strlen(nearest) / 3 || n > MAX_NAMES_LISTED)) {
        buffer_printf(&hint, "; did you mean \"%s\"?", nearest);
    } else if (nearest) {
        buffer_printf(&hint, "; the nearest is \"%s\", of", nearest);
        for (size_t i = 0; i < n; i++) {
            buffer_printf(&hint, "%s %s", i ? "," : ":", known[i]);
        }
    }
    struct error *error = error_new(0, "unknown %s \"%.80s\"%s", kind, name,
                                    buffer_string(&hint));
    buffer_free(&hint);
    return error;
}

static const char *
skip_blanks(const char *text)
{
    for (;; text += strlen(NO_BREAK_SPACE)) {
        text += strspn(text, BLANKS);
        if (strncmp(text, NO_BREAK_SPACE, strlen(NO_BREAK_SPACE)) != 0) {
            return text;
        }
    }
}

static bool
is_blank(const char *text)
{
    return !*skip_blanks(text);
}

struct error *
choose_name(const char *kind, const char *name, const char *const *known,
            size_t *index)
{
    const char *word = skip_blanks(name);
    for (*index = 0; known[*index]; ++*index) {
        size_t length = strlen(known[*index]);
        if (!strncasecmp(word, known[*index], length) &&
            is_blank(word + length)) {
            return NULL;
        }
    }
    return unknown_name(kind, name, known);
}

static struct error *
wrong_type(const struct node *node, const char *wanted)
{
    static const char *const found[] = {
        [JSON_OBJECT] = "an object",
        [JSON_ARRAY] = "a list",
        [JSON_STRING] = "a string",
        [JSON_INTEGER] = "a number",
        [JSON_REAL] = "a number with a point or an exponent",
        [JSON_TRUE] = "true",
        [JSON_FALSE] = "false",
        [JSON_NULL] = "null",
    };
    return node_error(node, "must be %s, not %s", wanted,
                      found[json_typeof(node->json)]);
}

struct error *
node_require(const struct node *node)
{
    return node->json
               ? NULL
               : node_error(node->parent, "\"%s\" is missing", node->key);
}

bool
is_among(const char *name, const char *const *names)
{
    while (*names && strcmp(*names, name) != 0) {
        names++;
    }
    return *names;
}

struct error *
node_object(const struct node *node, const char *const *keys)
{
    if (node->json && !json_is_object(node->json)) {
        return wrong_type(node, "an object");
    }
    const char *key;
    json_t *value;
    json_object_foreach (node->json, key, value) {
        if (keys && !is_among(key, keys)) {
            return node_blame(MEMBER(node, key),
                              unknown_name("key", key, keys));
        }
    }
    return NULL;
}

struct error *
node_array(const struct node *node)
{
    return !node->json || json_is_array(node->json)
               ? NULL
               : wrong_type(node, "a list");
}

struct error *
node_bool(const struct node *node, bool *value)
{
    if (!node->json) {
        return NULL;
    }
    if (!json_is_boolean(node->json)) {
        return wrong_type(node, "true or false");
    }
    *value = json_is_true(node->json);
    return NULL;
}

bool
node_get_number(const struct node *node, double *number)
{
    const char *text = json_string_value(node->json);
    if (!text) {
        *number = json_number_value(node->json);
        return json_is_number(node->json);
    }
    text = skip_blanks(text);
    *number = strtod(text, NULL);
    size_t n_digits = strspn(text, DIGITS);
    const char *rest = text + n_digits;

    /* To much of the world, "1.000" is a thousand. */
    size_t n_decimals = *rest == '.' ? strspn(rest + 1, DIGITS) : 0;
    if (n_decimals && (n_decimals != 3 || *number < 1)) {
        rest += 1 + n_decimals;
    }
    return n_digits && is_blank(rest);
}

struct error *
node_number(const struct node *node, uint32_t min, uint32_t max,
            uint32_t *value)
{
    if (!node->json) {
        return NULL;
    }
    double number;
    if (!node_get_number(node, &number)) {
        return wrong_type(node, "a whole number");
    }
    if (number < min || number > max) {
        return node_error(node,
                          "%.15g is not in the range %" PRIu32 " to %" PRIu32,
                          number, min, max);
    }
    if (number != (uint32_t)number) {
        return node_error(node, "%.15g is not a whole number", number);
    }
    *value = (uint32_t)number;
    return NULL;
}

struct error *
node_string(const struct node *node, const char **value)
{
    if (!node->json) {
        return NULL;
    }
    if (!json_is_string(node->json)) {
        return wrong_type(node, "a string");
    }
    if (!json_string_length(node->json)) {
        return node_error(node, "must not be empty");
    }
    *value = json_string_value(node->json);
    return NULL;
}

/* Blanks between two words stay, so that "1 2" does not become 12. */
static void
squeeze(char *text, const char *punctuation)
{
    char *out = text;
    for (const char *in = text; *in;) {
        size_t n_blanks = skip_blanks(in) - in;
        in += n_blanks;
        if (n_blanks && out > text && !strchr(punctuation, out[-1]) &&
            !strchr(punctuation, *in)) {
            *out++ = ' ';
        }
        if (*in) {
            *out++ = *in++;
        }
    }
    *out = '\0';
}

struct error *
node_word(const struct node *node, char word[WORD_SIZE])
{
    const char *text = NULL;
    RETURN_IF_ERROR(node_string(node, &text));
    if (!text) {
        return NULL;
    }
    if (strlen(text) >= WORD_SIZE) {
        return node_error(node, "is longer than %d bytes", WORD_SIZE - 1);
    }
    memcpy(word, text, strlen(text) + 1);
    squeeze(word, ":/");
    return *word ? NULL : node_error(node, "must not be empty");
}

/* Such as 2.0 or 1e3. */
static bool
is_whole_real(const json_t *json)
{
    double value = json_real_value(json);
    return json_is_real(json) && value >= 0 && value < MAX_EXACT_NUMBER &&
           value == (double)(int64_t)value;
}

static struct error *
visit_scalar(const struct node *node, item_visitor *visit, void *context)
{
    char *text;
    if (json_is_integer(node->json)) {
        text =
            xasprintf("%" JSON_INTEGER_FORMAT, json_integer_value(node->json));
    } else if (is_whole_real(node->json)) {
        text = xasprintf("%.0f", json_real_value(node->json));
    } else if (json_is_string(node->json)) {
        text = xstrdup(json_string_value(node->json));
        squeeze(text, ",-/:");
    } else {
        return wrong_type(node, "a string or a whole number");
    }

    struct error *error = NULL;
    for (char *rest = text; rest && !error;) {
        char *item = strsep(&rest, ",");
        error = *item ? visit(item, context)
                      : error_new(0, "a value is missing from the list");
    }
    free(text);
    return node_blame(node, error);
}

struct error *
node_items(const struct node *node, item_visitor *visit, void *context)
{
    if (!json_is_array(node->json)) {
        return node->json ? visit_scalar(node, visit, context) : NULL;
    }
    for (size_t i = 0; i < json_array_size(node->json); i++) {
        RETURN_IF_ERROR(visit_scalar(ELEMENT(node, i), visit, context));
    }
    return NULL;
}
