#include "tests/fuzz/support/json_mutation.h"

#include "config/document.h"
#include "core/base/vector.h"

#define N_GRAFTS 4096

/* A member of an object, or without a key an item of an array. */
struct place {
    json_t *parent;
    const char *key;
    size_t index;
    json_t *value;
};

typedef VECTOR(struct place) place_vector;

static struct graft {
    char *key;
    json_t *value;
} grafts[N_GRAFTS];

static size_t n_grafts;

static void
list_places(json_t *json, place_vector *places)
{
    const char *key;
    size_t index;
    json_t *value;
    json_object_foreach (json, key, value) {
        VECTOR_PUSH(places, (struct place){json, key, 0, value});
        list_places(value, places);
    }
    json_array_foreach(json, index, value)
    {
        VECTOR_PUSH(places, (struct place){json, NULL, index, value});
        list_places(value, places);
    }
}

static void
remember(const struct place *place)
{
    struct graft *graft = &grafts[n_grafts++ % N_GRAFTS];
    free(graft->key);
    json_decref(graft->value);
    *graft = (struct graft){xstrdup(place->key ? place->key : "item"),
                            json_deep_copy(place->value)};
}

/* One under 'key', if a few tries find it. */
static const struct graft *
pick_graft(struct random *random, const char *key)
{
    const struct graft *graft;
    int tries = 200;
    do {
        graft = &grafts[random_below(random, MIN(n_grafts, N_GRAFTS))];
    } while (key && strcmp(graft->key, key) != 0 && tries--);
    return graft;
}

static json_t *
edge_value(struct random *random)
{
    static const char *const texts[] = {
        "",    "*",          "none",         "0",         "0-4095",
        "1,1", "4294967295", "1-4294967040", "0.0.0.0/0", "\x1b[2J\n",
    };
    switch (random_below(random, 8)) {
    case 0:
        return json_boolean(random_one_in(random, 2));
    case 1:
        return random_one_in(random, 2) ? json_null() : json_real(1e300);
    case 2:
        return random_one_in(random, 2) ? json_array() : json_object();
    case 3:
    case 4:
        return json_string(texts[random_below(random, ARRAY_SIZE(texts))]);
    case 5:
        return json_integer((json_int_t)random_below(random, 8) - 1);
    default:
        return json_integer((json_int_t)(BIT(random_below(random, 64)) -
                                         random_below(random, 3)));
    }
}

/* NULL if the result is not UTF-8. */
static json_t *
mutated_string(const json_t *string)
{
    struct buffer text = {0};
    buffer_put(&text, json_string_value(string), json_string_length(string));
    fuzz_mutate_bytes(&text, text.size + 16);
    json_t *result = json_string(buffer_string(&text));
    buffer_free(&text);
    return result;
}

static void
replace(const struct place *place, json_t *value)
{
    if (place->key) {
        json_object_set_new(place->parent, place->key, value);
    } else {
        json_array_set_new(place->parent, place->index, value);
    }
}

static void
add_beside(const struct place *place, const char *key, const json_t *value)
{
    if (place->key) {
        json_object_set_new(place->parent, key, json_deep_copy(value));
    } else {
        json_array_append_new(place->parent, json_deep_copy(value));
    }
}

static void
change(const struct place *place, struct random *random)
{
    const struct graft *graft = pick_graft(random, NULL);
    switch (random_below(random, 8)) {
    case 0:
        json_object_del(place->parent, place->key);
        json_array_remove(place->parent, place->index);
        break;
    case 1:
        add_beside(place, "twin", place->value);
        break;
    case 2:
        add_beside(place, graft->key, graft->value);
        break;
    case 3:
    case 4:
        replace(place, json_deep_copy(pick_graft(random, place->key)->value));
        break;
    default:
        replace(place, json_is_string(place->value) && random_below(random, 3)
                           ? mutated_string(place->value)
                           : edge_value(random));
    }
}

bool
mutate_json(struct buffer *text, struct random *random)
{
    json_t *json;
    if (fuzz_refused(document_parse("", text->data, text->size, &json))) {
        return false;
    }
    place_vector places = {0};
    list_places(json, &places);
    if (places.n) {
        remember(&places.items[random_below(random, places.n)]);
        change(&places.items[random_below(random, places.n)], random);
    }
    char *line = json_dumps(json, JSON_COMPACT | JSON_ENCODE_ANY);
    text->size = 0;
    buffer_printf(text, "%s", line);
    free(line);
    VECTOR_FREE(&places);
    json_decref(json);
    return true;
}
