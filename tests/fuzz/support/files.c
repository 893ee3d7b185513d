#include "tests/fuzz/support/files.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "config/reader.h"
#include "tests/unit/support/require.h"

static char path[32];

const char *
only_file_write(struct cursor content)
{
    static int fd;
    if (!*path) {
        fd = memfd_create("only-file", MFD_CLOEXEC);
        snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    }
    REQUIRE(!ftruncate(fd, 0) && pwrite(fd, content.data, content.left, 0) ==
                                     (ssize_t)content.left,
            "cannot write a file in memory");
    return path;
}

/* The linker sends the product's calls here. */
__typeof__(read_path) real_read_path __asm__("__real_read_path");
__typeof__(read_path) confined_read_path __asm__("__wrap_read_path");
__typeof__(note_file) ignore_file __asm__("__wrap_note_file");

struct error *
confined_read_path(const struct reader *reader, const struct node *node,
                   const char *initial, char **result)
{
    RETURN_IF_ERROR(real_read_path(reader, node, initial, result));
    if (!node->key || strcmp(node->key, "state_dir") != 0) {
        free(*result);
        *result = xstrdup(path);
    }
    return NULL;
}

void
ignore_file(const struct reader *reader, const char *named)
{
}
