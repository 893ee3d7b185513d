/* A slice's switches and controllers, which both modules show. */
#include "proxy/netconf/mirror.h"

#include "core/openflow/address.h"

/* Switches. */

json_t *
mirror_name_switches(json_t *switches)
{
    json_t *named = json_object();
    for (size_t i = 0; i < json_array_size(switches); i++) {
        json_t *each = json_array_get(switches, i);
        const char *backend =
            json_string_value(json_object_get(each, "backend"));
        char *key = xstrdup(backend ? backend : "");
        for (size_t n = 2; json_object_get(named, key); n++) {
            free(key);
            key = xasprintf("%s#%zu", backend ? backend : "", n);
        }
        json_object_set(named, key, each);
        free(key);
    }
    return named;
}

struct error *
mirror_add_switch(json_t *switches, const char *key, json_t **added)
{
    json_t *named = mirror_name_switches(switches);
    const char *mark = strrchr(key, '#');
    size_t length = mark && json_object_getn(named, key, mark - key)
                        ? (size_t)(mark - key)
                        : strlen(key);
    json_decref(named);

    *added = json_pack("{ss%}", "backend", key, length);
    json_array_append_new(switches, *added);
    named = mirror_name_switches(switches);
    bool fits = json_object_get(named, key) == *added;
    json_decref(named);
    return fits ? NULL
                : error_new(FAULT_INVALID_VALUE,
                            "more switches on one backend count up from #2");
}

/* Controllers. */

static json_t *
as_array(json_t *json)
{
    return json_is_array(json) ? json_incref(json) : json_pack("[O*]", json);
}

static json_t *
usual_spelling(const char *text)
{
    struct address address;
    struct error *error = address_parse(text ? text : "", &address);
    json_t *spelled = json_string(error ? text : address.text);
    error_free(error);
    return spelled;
}

json_t *
mirror_controllers(json_t *controllers)
{
    json_t *written = as_array(controllers);
    json_t *spelled = json_array();
    for (size_t i = 0; i < json_array_size(written); i++) {
        json_array_append_new(spelled, usual_spelling(json_string_value(
                                           json_array_get(written, i))));
    }
    json_decref(written);
    return spelled;
}

void
mirror_set_controller(json_t *slice, const char *address, bool present)
{
    json_t *list = as_array(json_object_get(slice, "controllers"));
    json_t *spelled = mirror_controllers(list);
    json_t *wanted = usual_spelling(address);
    size_t n = json_array_size(spelled);
    size_t place = 0;
    while (place < n && !json_equal(json_array_get(spelled, place), wanted)) {
        place++;
    }
    if (present && place == n) {
        json_array_append(list, wanted);
        json_object_set(slice, "controllers", list);
    } else if (!present && place < n && n > 1) {
        json_array_remove(list, place);
    } else if (!present && place < n) {
        json_object_del(slice, "controllers");
    }
    json_decref(wanted);
    json_decref(spelled);
    json_decref(list);
}
