#include "core/base/error.h"

#include "core/base/buffer.h"

struct error *
error_new(int code, const char *format, ...)
{
    struct buffer reason = {0};
    va_list args;
    va_start(args, format);
    buffer_vprintf(&reason, format, args);
    va_end(args);

    struct error *error = xmalloc(sizeof *error);
    error->code = code;
    error->reason = buffer_steal_string(&reason);
    return error;
}

struct error *
error_clone(const struct error *error)
{
    return error_new(error->code, "%s", error->reason);
}

void
error_free(struct error *error)
{
    if (error) {
        free(error->reason);
        free(error);
    }
}

struct error *
error_prefix(struct error *error, const char *place_format, ...)
{
    if (error) {
        struct buffer reason = {0};
        va_list args;
        va_start(args, place_format);
        buffer_vprintf(&reason, place_format, args);
        va_end(args);
        buffer_printf(&reason, ": %s", error->reason);
        free(error->reason);
        error->reason = buffer_steal_string(&reason);
    }
    return error;
}

struct error *
error_first(struct error *first, struct error *second)
{
    if (!first) {
        return second;
    }
    error_free(second);
    return first;
}
