#include "core/base/util.h"

#include <stdarg.h>
#include <stdio.h>
#include <uv.h>

void
out_of_memory(void)
{
    fputs("halvisor: out of memory\n", stderr);
    abort();
}

static void *
checked(void *memory)
{
    if (!memory) {
        out_of_memory();
    }
    return memory;
}

void *
xmalloc(size_t size)
{
    return checked(malloc(size ? size : 1));
}

void *
xzalloc(size_t size)
{
    return xcalloc(1, size);
}

void *
xcalloc(size_t count, size_t size)
{
    return checked(calloc(count ? count : 1, size ? size : 1));
}

void *
xrealloc(void *memory, size_t size)
{
    return checked(realloc(memory, size ? size : 1));
}

void *
xmemdup(const void *data, size_t size)
{
    void *copy = xmalloc(size);
    return size ? memcpy(copy, data, size) : copy;
}

char *
xstrdup(const char *string)
{
    return xmemdup(string, strlen(string) + 1);
}

char *
xasprintf(const char *format, ...)
{
    char *string;
    va_list args;
    va_start(args, format);
    int length = vasprintf(&string, format, args);
    va_end(args);
    return checked(length < 0 ? NULL : string);
}

uint64_t
random_u64(void)
{
    uint64_t value;
    if (uv_random(NULL, NULL, &value, sizeof value, 0, NULL)) {
        fputs("halvisor: the system gives no random numbers\n", stderr);
        abort();
    }
    return value;
}
