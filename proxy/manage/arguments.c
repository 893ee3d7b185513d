#include <ctype.h>
#include <errno.h>
#include <inttypes.h>

#include "core/base/unicode.h"
#include "proxy/manage/verb.h"

struct error *
argument_string(const json_t *arguments, const char *name, const char **text)
{
    const json_t *value = json_object_get(arguments, name);
    if (json_is_string(value)) {
        *text = json_string_value(value);
    } else if (value) {
        return error_new(0, "\"%s\" must be a string", name);
    }
    return NULL;
}

static bool
read_number(const json_t *value, uint64_t *number)
{
    const char *text = json_string_value(value);
    if (!text) {
        *number = json_integer_value(value);
        return json_is_integer(value) && json_integer_value(value) >= 0;
    }
    char *end;
    errno = 0;
    *number = strtoull(text, &end, strncasecmp(text, "0x", 2) ? 10 : 16);
    return isdigit((unsigned char)*text) && !*end && !errno;
}

struct error *
argument_number(const json_t *arguments, const char *name, uint64_t max,
                uint64_t *result)
{
    const json_t *value = json_object_get(arguments, name);
    uint64_t number;
    if (!value) {
        return NULL;
    }
    if (!read_number(value, &number) || number > max) {
        return error_new(0, "\"%s\" must be a number from 0 to %" PRIu64, name,
                         max);
    }
    *result = number;
    return NULL;
}

bool
argument_flag(const json_t *arguments, const char *name)
{
    return json_is_true(json_object_get(arguments, name));
}

json_t *
value_text(const char *text)
{
    json_t *value = text ? json_string(text) : json_null();
    if (!value) {
        struct buffer valid = {0};
        unicode_put_valid(&valid, text);
        value = json_string(buffer_string(&valid));
        buffer_free(&valid);
    }
    return value;
}
