#include "config/amendments.h"

#include "config/document.h"
#include "core/base/buffer.h"

static void
add_amendment(json_t *amendments, json_t *path, json_t *value)
{
    json_t *amendment = json_pack("{so}", "path", json_copy(path));
    if (value) {
        json_object_set(amendment, "value", value);
    }
    json_array_append_new(amendments, amendment);
}

static void compare(json_t *old, json_t *new, json_t *path, json_t *amendments);

static void
compare_member(json_t *old, json_t *new, const char *key, json_t *path,
               json_t *amendments)
{
    json_array_append_new(path, json_string(key));
    compare(json_object_get(old, key), json_object_get(new, key), path,
            amendments);
    json_array_remove(path, json_array_size(path) - 1);
}

/* The sections at the top count as empty when they are absent. Otherwise the
 * first slice added here would hide all that the file gets later. */
static bool
is_section(const json_t *path)
{
    const char *key = json_string_value(json_array_get(path, 0));
    return json_array_size(path) == 1 &&
           (!strcmp(key, "backends") || !strcmp(key, "slices"));
}

static void
compare(json_t *old, json_t *new, json_t *path, json_t *amendments)
{
    if (old == new) {
        return;
    }
    if (!is_section(path) && !(json_is_object(old) && json_is_object(new))) {
        if (!json_equal(old, new)) {
            add_amendment(amendments, path, new);
        }
        return;
    }
    const char *key;
    json_t *value;
    json_object_foreach (new, key, value) {
        compare_member(old, new, key, path, amendments);
    }
    json_object_foreach (old, key, value) {
        if (!json_object_get(new, key)) {
            compare_member(old, new, key, path, amendments);
        }
    }
}

json_t *
amendments_between(json_t *file, json_t *in_force)
{
    json_t *amendments = json_array();
    json_t *path = json_array();
    compare(file, in_force, path, amendments);
    json_decref(path);
    return amendments;
}

static const char *
key_at(const json_t *path, size_t index)
{
    return json_string_value(json_array_get(path, index));
}

/* Copies each object on the way that 'document' still shares with 'file'. */
static void
amend(json_t *document, json_t *file, const json_t *amendment)
{
    const json_t *path = json_object_get(amendment, "path");
    json_t *value = json_object_get(amendment, "value");
    size_t last = json_array_size(path) - 1;
    for (size_t i = 0; i < last; i++) {
        const char *key = key_at(path, i);
        json_t *child = json_object_get(document, key);
        file = json_object_get(file, key);
        if (!child && value && last == 1 &&
            (!strcmp(key, "backends") || !strcmp(key, "slices"))) {
            child = json_object();
            json_object_set_new(document, key, child);
        } else if (!json_is_object(child)) {
            return;
        } else if (child == file) {
            child = json_copy(child);
            json_object_set_new(document, key, child);
        }
        document = child;
    }
    if (value) {
        json_object_set_new(document, key_at(path, last),
                            json_deep_copy(value));
    } else {
        json_object_del(document, key_at(path, last));
    }
}

json_t *
amendments_apply(json_t *file, const json_t *amendments)
{
    json_t *document = json_copy(file);
    for (size_t i = 0; i < json_array_size(amendments); i++) {
        amend(document, file, json_array_get(amendments, i));
    }
    return document;
}

bool
amendments_are_valid(const json_t *amendments)
{
    bool valid = json_is_array(amendments);
    for (size_t i = 0; i < json_array_size(amendments); i++) {
        const json_t *path =
            json_object_get(json_array_get(amendments, i), "path");
        size_t n = json_array_size(path);
        valid &= n && n <= DOCUMENT_MAX_DEPTH;
        for (size_t j = 0; j < n; j++) {
            valid &= key_at(path, j) != NULL;
        }
    }
    return valid;
}

char *
amendment_name(const json_t *amendment)
{
    const json_t *path = json_object_get(amendment, "path");
    struct buffer name = {0};
    for (size_t i = 0; i < json_array_size(path); i++) {
        buffer_printf(&name, "%s%s", i ? "." : "", key_at(path, i));
    }
    return buffer_steal_string(&name);
}

json_t *
document_at(json_t *document, const json_t *path)
{
    for (size_t i = 0; i < json_array_size(path); i++) {
        document = json_object_get(document, key_at(path, i));
    }
    return document;
}

json_t *
document_patched(json_t *document, json_t *patch)
{
    if (!json_is_object(patch)) {
        return json_incref(patch);
    }
    json_t *result =
        json_is_object(document) ? json_copy(document) : json_object();
    const char *key;
    json_t *value;
    json_object_foreach (patch, key, value) {
        if (json_is_null(value)) {
            json_object_del(result, key);
        } else {
            json_object_set_new(
                result, key,
                document_patched(json_object_get(result, key), value));
        }
    }
    return result;
}

static bool
names_a_secret(const char *key)
{
    return strstr(key, "password") || strstr(key, "community") ||
           strstr(key, "token") || strstr(key, "secret");
}

json_t *
document_without_secrets(const char *key, json_t *value)
{
    if (json_is_object(value)) {
        json_t *copy = json_object();
        const char *name;
        json_t *member;
        json_object_foreach (value, name, member) {
            json_object_set_new(copy, name,
                                document_without_secrets(name, member));
        }
        return copy;
    }
    if (json_is_array(value)) {
        json_t *copy = json_array();
        for (size_t i = 0; i < json_array_size(value); i++) {
            json_array_append_new(
                copy, document_without_secrets(key, json_array_get(value, i)));
        }
        return copy;
    }
    return value && names_a_secret(key) ? json_string("***")
                                        : json_incref(value);
}
