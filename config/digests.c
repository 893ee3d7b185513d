/* The digests by which a reload tells what has changed. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/document.h"
#include "config/reader.h"

#define READ_SIZE 65536

static void
put_digest(struct buffer *out, struct digest digest)
{
    buffer_put(out, digest.bytes, sizeof digest.bytes);
}

/* Whoever uses the file says what is wrong with it. */
void
note_file(const struct reader *reader, const char *path)
{
    struct stat status;
    if (stat(path, &status) || !S_ISREG(status.st_mode)) {
        return;
    }
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    struct buffer content = {0};
    for (ssize_t n = fd >= 0; n > 0 && content.size < DOCUMENT_MAX_SIZE;) {
        buffer_reserve(&content, READ_SIZE + 1);
        n = read(fd, content.data + content.size, READ_SIZE);
        content.size += MAX(n, 0);
    }
    if (fd >= 0) {
        close(fd);
    }
    put_digest(reader->files, digest_take(&content));
}

static int
put_text(const char *text, size_t size, void *out)
{
    buffer_put(out, text, size);
    return 0;
}

void
put_members(struct buffer *out, const struct node *node,
            const char *const *left_out)
{
    json_t *copy = json_copy(node->json);
    for (; *left_out; left_out++) {
        json_object_del(copy, *left_out);
    }
    json_dump_callback(copy, put_text, out, JSON_COMPACT | JSON_SORT_KEYS);
    json_decref(copy);
}

struct digest
digest_with_files(const struct reader *reader, size_t n_before,
                  const struct node *node, const char *const *left_out)
{
    struct buffer all = {0};
    put_members(&all, node, left_out);
    if (reader->files->size > n_before) {
        buffer_put(&all, reader->files->data + n_before,
                   reader->files->size - n_before);
    }
    reader->files->size = n_before;
    return digest_take(&all);
}
