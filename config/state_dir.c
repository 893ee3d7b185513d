#include "config/state_dir.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "config/document.h"
#include "config/encoding.h"
#include "config/reader.h"

#define KEY "\"state_dir\""
#define READ_SIZE 65536

/* Skips blanks and comments. One that is never closed ends with its line. */
static const char *
skip_space(const char *at)
{
    for (;;) {
        at += strspn(at, " \t\n\f\v");
        const char *close = strncmp(at, "/*", 2) ? NULL : strstr(at + 2, "*/");
        if (close) {
            at = close + 2;
        } else if (*at == '#' || (*at == '/' && at[1] && strchr("/*", at[1]))) {
            at += strcspn(at, "\n");
        } else {
            return at;
        }
    }
}

/* Skips a string, which at worst ends with its line, or else one byte. */
static const char *
skip_token(const char *at)
{
    if (*at++ != '"') {
        return at;
    }
    while (*at && *at != '"' && *at != '\n') {
        at += *at == '\\' && at[1] ? 2 : 1;
    }
    return at + (*at == '"');
}

/* Takes no note of nesting, which one missing bracket would upset. A slice or a
 * backend of that name has an object for its value. */
static json_t *
salvage_value(const char *text)
{
    for (const char *at = skip_space(text); *at;) {
        bool is_key = !strncmp(at, KEY, strlen(KEY));
        at = skip_space(skip_token(at));
        if (is_key && *at == ':') {
            at = skip_space(at + 1);
        }
        if (is_key && *at == '"') {
            return json_loadb(at, skip_token(at) - at, JSON_DECODE_ANY, NULL);
        }
    }
    return NULL;
}

static struct error *
read_leniently(const char *path, json_t **root)
{
    FILE *file = fopen(path, "rbe");
    if (!file) {
        return error_new(0, "%s: %s", path, strerror(errno));
    }
    struct buffer bytes = {0};
    for (size_t n = 1; n && bytes.size < DOCUMENT_MAX_SIZE; bytes.size += n) {
        buffer_reserve(&bytes, READ_SIZE);
        n = fread(bytes.data + bytes.size, 1, READ_SIZE, file);
    }
    fclose(file);

    struct error *fault = document_parse(path, bytes.data, bytes.size, root);
    if (fault) {
        struct buffer text = {0};
        encoding_normalize(bytes.data, bytes.size, &text);
        *root = json_pack("{so*}", "state_dir",
                          salvage_value(buffer_string(&text)));
        buffer_free(&text);
        error_free(fault);
    }
    buffer_free(&bytes);
    return NULL;
}

struct error *
state_dir_find(const char *path, char **folder)
{
    struct stat status;
    if (!stat(path, &status) && S_ISDIR(status.st_mode)) {
        *folder = xstrdup(path);
        return NULL;
    }
    struct node root = {0};
    RETURN_IF_ERROR(read_leniently(path, &root.json));
    struct error *error =
        read_path(&(struct reader){.file = path}, MEMBER(&root, "state_dir"),
                  "state", folder);
    json_decref(root.json);
    return error_prefix(error, "%s", path);
}
