/* Passwords and communities, in the configuration or in files of their own. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "config/encoding.h"
#include "config/reader.h"

#define MAX_SECRET_LENGTH 255

static struct error *
keep_secret(const char *text, size_t length, char **secret)
{
    if (!length || length > MAX_SECRET_LENGTH) {
        return error_new(0, "a secret must be 1 to %d bytes long",
                         MAX_SECRET_LENGTH);
    }
    for (size_t i = 0; i < length; i++) {
        if (iscntrl((unsigned char)text[i])) {
            return error_new(0, "a secret must be one line, without control "
                                "characters");
        }
    }
    *secret = xasprintf("%.*s", (int)length, text);
    return NULL;
}

/* Leaves out what editors put around a line. */
static struct error *
keep_line(const char *bytes, size_t size, char **secret)
{
    /* With room enough it never moves, and so leaves no copy behind. */
    struct buffer text = {0};
    buffer_reserve(&text, 2 * size + 2);
    encoding_normalize(bytes, size, &text);
    while (text.size && text.data[text.size - 1] == '\n') {
        text.size--;
    }
    struct error *error = keep_secret(buffer_string(&text), text.size, secret);
    explicit_bzero(text.data, text.capacity);
    buffer_free(&text);
    return error;
}

static struct error *
load_secret(const char *path, char **secret)
{
    /* A pipe with no writer must not stop a reload. */
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0) {
        return error_new(0, "%s", strerror(errno));
    }
    char text[8 * MAX_SECRET_LENGTH]; /* More than the longest, in UTF-32. */
    ssize_t length = read(fd, text, sizeof text);
    struct error *error = length < 0 ? error_new(0, "%s", strerror(errno))
                                     : keep_line(text, length, secret);
    explicit_bzero(text, sizeof text);
    close(fd);
    return error;
}

struct error *
read_secret(const struct reader *reader, const struct node *node, char **secret)
{
    if (!node->json) {
        return NULL;
    }
    if (json_is_string(node->json)) {
        return node_blame(node,
                          keep_secret(json_string_value(node->json),
                                      json_string_length(node->json), secret));
    }
    const struct node *file = MEMBER(node, "file");
    if (!file->json || json_object_size(node->json) != 1) {
        return node_error(node, "must be a string, or {\"file\": PATH}");
    }
    char *path = NULL;
    RETURN_IF_ERROR(read_path(reader, file, NULL, &path));
    struct error *error = error_prefix(load_secret(path, secret), "%s", path);
    free(path);
    return node_blame(node, error);
}

void
secret_free(char *secret)
{
    if (secret) {
        explicit_bzero(secret, strlen(secret));
        free(secret);
    }
}
