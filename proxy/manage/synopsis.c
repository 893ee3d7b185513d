#include "proxy/manage/synopsis.h"

#include <ctype.h>

#include "config/node.h"

const struct verb *
verb_find(const char *name)
{
    for (const struct verb *const *table = verb_tables; *table; table++) {
        for (const struct verb *verb = *table; verb->name; verb++) {
            if (!strcmp(verb->name, name)) {
                return verb;
            }
        }
    }
    return NULL;
}

struct error *
verb_unknown(const char *name)
{
    VECTOR(const char *) names = {0};
    for (const struct verb *const *table = verb_tables; *table; table++) {
        for (const struct verb *verb = *table; verb->name; verb++) {
            VECTOR_PUSH(&names, verb->name);
        }
    }
    VECTOR_PUSH(&names, NULL);
    struct error *error = unknown_name("verb", name, names.items);
    VECTOR_FREE(&names);
    return error;
}

/* Returns where it ends. */
static const char *
read_parameter(const char *at, struct parameter *parameter)
{
    *parameter = (struct parameter){.required = *at != '['};
    at += *at == '[';
    if (*at == '<') {
        parameter->kind = PARAMETER_DOCUMENT;
        at++;
    }
    size_t length = strcspn(at, " ]");
    assert(length < sizeof parameter->spelling);
    memcpy(parameter->spelling, at, length);

    size_t n_dashes = strspn(at, "-");
    for (size_t i = n_dashes; i < length; i++) {
        parameter->name[i - n_dashes] = at[i] == '-' ? '_' : tolower(at[i]);
    }
    at += length;
    if (n_dashes) {
        bool has_value = *at == ' ' && at[1] != '[' && at[1] != '-';
        parameter->kind = has_value ? PARAMETER_OPTION : PARAMETER_FLAG;
        at += has_value ? 1 + strcspn(at + 1, " ]") : 0;
    }
    return at + strspn(at, " ]");
}

void
synopsis_read(const struct verb *verb, struct synopsis *synopsis)
{
    synopsis->n = 0;
    for (const char *at = verb->synopsis; at && *at;) {
        assert(synopsis->n < ARRAY_SIZE(synopsis->items));
        at = read_parameter(at, &synopsis->items[synopsis->n++]);
    }
}

static struct error *
check_parameter(const struct parameter *parameter, json_t *arguments)
{
    const json_t *value = json_object_get(arguments, parameter->name);
    bool is_flag = parameter->kind == PARAMETER_FLAG;
    if (!value || json_is_null(value) || (is_flag && json_is_false(value))) {
        json_object_del(arguments, parameter->name);
        return parameter->required
                   ? error_new(0, "\"%s\" is required", parameter->name)
                   : NULL;
    }
    return is_flag && !json_is_true(value)
               ? error_new(0, "\"%s\" must be true or false", parameter->name)
               : NULL;
}

struct error *
synopsis_check(const struct verb *verb, json_t *arguments)
{
    struct synopsis synopsis;
    synopsis_read(verb, &synopsis);
    const char *names[ARRAY_SIZE(synopsis.items) + 1] = {0};
    for (size_t i = 0; i < synopsis.n; i++) {
        names[i] = synopsis.items[i].name;
    }

    const char *name;
    json_t *value;
    json_object_foreach (arguments, name, value) {
        if (!is_among(name, names)) {
            return synopsis.n ? unknown_name("argument", name, names)
                              : error_new(0, "it takes no arguments");
        }
    }
    for (size_t i = 0; i < synopsis.n; i++) {
        RETURN_IF_ERROR(check_parameter(&synopsis.items[i], arguments));
    }
    return NULL;
}
