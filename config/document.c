#include "config/document.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "config/encoding.h"

#define READ_SIZE 65536
#define SECRET_REACH 400 /* From the key of a secret to its end, in bytes. */

/* Turns a text into strict JSON with the same lines. */
struct scanner {
    const char *next; /* The text has a null byte at 'end'. */
    const char *end;
    struct buffer *out;
    int line;
    int depth;
    size_t n_values;
    char last_token;   /* Its first character. */
    size_t last_comma; /* Its offset in 'out' if it follows a value, or 0. */
};

static void
copy_up_to(struct scanner *scanner, const char *end)
{
    buffer_put(scanner->out, scanner->next, end - scanner->next);
    scanner->next = end;
}

static void
blank_up_to(struct scanner *scanner, const char *end)
{
    for (; scanner->next < end; scanner->next++) {
        bool newline = *scanner->next == '\n';
        scanner->line += newline;
        buffer_put_u8(scanner->out, newline ? '\n' : ' ');
    }
}

static struct error *
skip_comment(struct scanner *scanner)
{
    const char *body = scanner->next + 2;
    size_t left = scanner->end - body;
    if (scanner->next[1] == '/') {
        const char *newline = memchr(body, '\n', left);
        blank_up_to(scanner, newline ? newline : scanner->end);
        return NULL;
    }
    const char *close = memmem(body, left, "*/", 2);
    if (!close) {
        return error_new(0, "this comment is never closed");
    }
    blank_up_to(scanner, close + 2);
    return NULL;
}

static struct error *
copy_string(struct scanner *scanner)
{
    const char *end = scanner->next + 1;
    while (*end && *end != '"' && *end != '\n') {
        end += *end == '\\' && end[1] && end[1] != '\n' ? 2 : 1;
    }
    if (*end != '"') {
        return error_new(0, "this string is not closed on its line");
    }
    copy_up_to(scanner, end + 1);
    return NULL;
}

static struct error *
copy_number(struct scanner *scanner)
{
    const char *start = scanner->next;
    size_t length = strspn(start, "0123456789+-.eExX");
    if (start[0] == '0' && tolower((unsigned char)start[1]) == 'x') {
        return error_new(0, "a hexadecimal number must be in quotes");
    }
    char *end;
    errno = 0;
    uint64_t number = strtoull(start, &end, 10);
    if (start[0] != '-' && start[0] != '0' && end == start + length && !errno &&
        number > INT64_MAX) {
        buffer_printf(scanner->out, "\"0x%" PRIx64 "\"", number);
        scanner->next = end;
    } else {
        copy_up_to(scanner, start + length);
    }
    return NULL;
}

static struct error *
copy_punctuation(struct scanner *scanner, char c)
{
    if (c == '[' || c == '{') {
        if (++scanner->depth > DOCUMENT_MAX_DEPTH) {
            return error_new(0, "nested more than %d deep", DOCUMENT_MAX_DEPTH);
        }
    } else if (c == ']' || c == '}') {
        scanner->depth--;
        if (scanner->last_token == ',' && scanner->last_comma) {
            scanner->out->data[scanner->last_comma] = ' ';
        }
    } else if (c == ',') {
        bool follows_value = !strchr("[{,:", scanner->last_token);
        scanner->last_comma = follows_value ? scanner->out->size : 0;
    }

    /* One of these comes before each value. */
    if (strchr("[{,", c) && ++scanner->n_values > DOCUMENT_MAX_VALUES) {
        return error_new(0, "more than %d values", DOCUMENT_MAX_VALUES);
    }
    copy_up_to(scanner, scanner->next + 1);
    return NULL;
}

static struct error *
copy_token(struct scanner *scanner, char c)
{
    if (c == '"') {
        return copy_string(scanner);
    }
    if (isdigit((unsigned char)c) || c == '-') {
        return copy_number(scanner);
    }
    if (c == '#') {
        return error_new(0, "a comment starts with // and not with #");
    }
    if (c == '\'') {
        return error_new(0, "a string goes in double quotes");
    }
    if (!isgraph((unsigned char)c)) {
        return error_new(0,
                         "byte 0x%02x may only be in a string or a comment%s",
                         (unsigned char)c,
                         c & 0x80 ? " (a typographic quote or space?)" : "");
    }
    return copy_punctuation(scanner, c);
}

static struct error *
scan(struct scanner *scanner)
{
    while (scanner->next < scanner->end) {
        char c = *scanner->next;
        if (isspace((unsigned char)c)) {
            blank_up_to(scanner, scanner->next + 1);
        } else if (c == '/' &&
                   (scanner->next[1] == '/' || scanner->next[1] == '*')) {
            RETURN_IF_ERROR(skip_comment(scanner));
        } else {
            RETURN_IF_ERROR(copy_token(scanner, c));
            scanner->last_token = c;
        }
    }
    return scanner->last_token ? NULL
                               : error_new(0, "the file has no content; the "
                                              "least it can hold is {}");
}

/* Jansson quotes the text at a fault, which may be a secret. */
static void
hide_secret(const struct buffer *strict, json_error_t *failure)
{
    if (!strict->data) {
        return;
    }
    size_t end = MIN((size_t)failure->position, strict->size);
    size_t size = MIN(end, SECRET_REACH);
    const uint8_t *before = strict->data + end - size;
    char *quote = strstr(failure->text, " near ");
    if (quote && (memmem(before, size, "password", strlen("password")) ||
                  memmem(before, size, "token", strlen("token")) ||
                  memmem(before, size, "community", strlen("community")))) {
        *quote = '\0';
    }
}

static struct error *
load_strict(const char *path, const struct buffer *strict, json_t **json)
{
    json_error_t failure;
    *json = json_loadb((const char *)strict->data, strict->size,
                       JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &failure);
    if (*json) {
        return NULL;
    }
    hide_secret(strict, &failure);
    const char *cause = failure.text;
    if (json_error_code(&failure) == json_error_invalid_utf8) {
        cause = "a string is not valid Unicode; save the file as UTF-8";
    } else if (json_error_code(&failure) == json_error_null_character) {
        cause = "a string may not hold \\u0000";
    }
    return error_new(0, "%s:%d: %s", path, failure.line, cause);
}

static struct error *
too_large(const char *path)
{
    return error_new(0, "%s: the file is larger than %zu MB", path,
                     DOCUMENT_MAX_SIZE >> 20);
}

struct error *
document_parse(const char *path, const void *data, size_t size, json_t **json)
{
    *json = NULL;
    if (size > DOCUMENT_MAX_SIZE) {
        return too_large(path);
    }
    struct buffer text = {0};
    encoding_normalize(data, size, &text);

    struct buffer strict = {0};
    struct scanner scanner = {
        .next = buffer_string(&text), .out = &strict, .line = 1};
    scanner.end = scanner.next + text.size;
    struct error *error = scan(&scanner);
    buffer_free(&text);
    error = error ? error_prefix(error, "%s:%d", path, scanner.line)
                  : load_strict(path, &strict, json);
    buffer_free(&strict);
    return error;
}

/* Stops just past the limit, since a pipe does not tell its size. */
static struct error *
read_bytes(const char *path, FILE *file, struct buffer *bytes)
{
    struct stat status;
    if (!fstat(fileno(file), &status) &&
        (size_t)status.st_size > DOCUMENT_MAX_SIZE) {
        return too_large(path);
    }
    size_t n;
    do {
        buffer_reserve(bytes, READ_SIZE);
        n = fread(bytes->data + bytes->size, 1, READ_SIZE, file);
        bytes->size += n;
    } while (n == READ_SIZE && bytes->size <= DOCUMENT_MAX_SIZE);
    return ferror(file) ? error_new(0, "%s: %s", path, strerror(errno)) : NULL;
}

struct error *
document_read_bytes(const char *path, struct buffer *bytes)
{
    FILE *file = fopen(path, "rbe");
    if (!file) {
        return error_new(0, "%s: %s", path, strerror(errno));
    }
    struct error *error = read_bytes(path, file, bytes);
    fclose(file);
    return error;
}

struct error *
document_read(const char *path, json_t **json)
{
    *json = NULL;
    struct buffer bytes = {0};
    struct error *error = document_read_bytes(path, &bytes);
    if (!error) {
        error = document_parse(path, bytes.data, bytes.size, json);
    }
    buffer_free(&bytes);
    return error;
}
