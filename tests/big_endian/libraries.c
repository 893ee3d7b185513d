/* Stands in for the calls of libuv and jansson that the checks reach, since
 * Debian has neither for this target. The clock stands still, and of JSON only
 * strings keep their content, which is all that the unit tests look at. */
#include <jansson.h>
#include <sys/random.h>
#include <uv.h>

#include "core/base/timer.h"

static int64_t now = 1;

int64_t
time_now(void)
{
    return now;
}

void
time_warp(int64_t ms)
{
    now += ms;
}

int
uv_random(uv_loop_t *loop, uv_random_t *req, void *buf, size_t buflen,
          unsigned flags, uv_random_cb cb)
{
    return getrandom(buf, buflen, 0) == (ssize_t)buflen ? 0 : UV_EIO;
}

struct string {
    json_t json;
    char text[];
};

json_t *
json_stringn_nocheck(const char *value, size_t len)
{
    struct string *string = xzalloc(sizeof *string + len + 1);
    string->json = (json_t){JSON_STRING, 1};
    memcpy(string->text, value, len);
    return &string->json;
}

json_t *
json_string(const char *value)
{
    return json_stringn_nocheck(value, strlen(value));
}

const char *
json_string_value(const json_t *string)
{
    return CONTAINER_OF(string, struct string, json)->text;
}

void
json_delete(json_t *json)
{
    free(json);
}

json_t *
json_null(void)
{
    static json_t null = {JSON_NULL, SIZE_MAX};
    return &null;
}

json_t *
json_object(void)
{
    return json_null();
}

json_t *
json_array(void)
{
    return json_null();
}

json_t *
json_integer(json_int_t value)
{
    return json_null();
}

json_t *
json_pack(const char *fmt, ...)
{
    return json_null();
}

int
json_array_append_new(json_t *array, json_t *value)
{
    json_decref(value);
    return 0;
}

int
json_object_set_new(json_t *object, const char *key, json_t *value)
{
    json_decref(value);
    return 0;
}

int
json_object_update(json_t *object, json_t *other)
{
    return 0;
}

int
json_dumpf(const json_t *json, FILE *output, size_t flags)
{
    return -1;
}
