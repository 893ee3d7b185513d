#include "proxy/netconf/mirror.h"

#include <ctype.h>
#include <stdio.h>

#include "config/reader.h"
#include "core/base/buffer.h"

#define KEY_SIZE 64

#define SCHEMA_FOR_EACH(CHILD, PARENT)                                         \
    for (const struct lysc_node *CHILD = lysc_node_child(PARENT); (CHILD);     \
         (CHILD) = (CHILD)->next)

static const char *
json_key_of(const struct lysc_node *schema, char key[KEY_SIZE])
{
    snprintf(key, KEY_SIZE, "%s", schema->name);
    for (char *dash = key; (dash = strchr(dash, '-'));) {
        *dash = '_';
    }
    return key;
}

static bool
is_called(const struct lysc_node *schema, const char *name)
{
    return !strcmp(schema->name, name);
}

/* Leaves. */

static LY_DATA_TYPE
type_of(const struct lysc_node *leaf)
{
    return ((const struct lysc_node_leaf *)leaf)->type->basetype;
}

static bool
is_number(const struct lysc_node *leaf)
{
    return type_of(leaf) >= LY_TYPE_UINT8 && type_of(leaf) <= LY_TYPE_UINT64;
}

bool
mirror_dpid(json_t *json, char text[DPID_TEXT_SIZE])
{
    uint64_t dpid = 0;
    struct error *error = read_dpid(&(struct node){.json = json}, &dpid);
    bool valid = json && !error;
    error_free(error);
    for (size_t i = 0; i < sizeof dpid; i++, dpid <<= 8) {
        snprintf(text + 3 * i, DPID_TEXT_SIZE - 3 * i,
                 "%02x:", (uint8_t)(dpid >> 56));
    }
    return valid;
}

static void
put_items(json_t *json, struct buffer *text)
{
    if (json_is_array(json)) {
        for (size_t i = 0; i < json_array_size(json); i++) {
            buffer_printf(text, "%s", i ? "," : "");
            put_items(json_array_get(json, i), text);
        }
    } else if (json_is_string(json)) {
        const char *start = json_string_value(json);
        start += strspn(start, " \t");
        size_t length = strlen(start);
        while (length && isblank((unsigned char)start[length - 1])) {
            length--;
        }
        buffer_put(text, start, length);
    } else if (json_is_integer(json)) {
        buffer_printf(text, "%" JSON_INTEGER_FORMAT, json_integer_value(json));
    } else if (json_is_real(json)) {
        buffer_printf(text, "%.15g", json_real_value(json));
    } else {
        buffer_printf(text, "%s", json_is_true(json) ? "true" : "false");
    }
}

/* For the caller to free. */
static char *
leaf_text(const struct lysc_node *leaf, json_t *json)
{
    char dpid[DPID_TEXT_SIZE];
    if (is_called(leaf, "dpid") && mirror_dpid(json, dpid)) {
        return xstrdup(dpid);
    }
    if (is_number(leaf) && json_is_string(json)) {
        uint32_t number = 0;
        error_free(
            node_number(&(struct node){.json = json}, 0, UINT32_MAX, &number));
        return xasprintf("%u", number);
    }
    struct buffer text = {0};
    put_items(json, &text);
    for (size_t i = 0; type_of(leaf) == LY_TYPE_ENUM && i < text.size; i++) {
        text.data[i] = tolower(text.data[i]);
    }
    return buffer_steal_string(&text);
}

static json_t *
leaf_json(const struct lyd_node *leaf)
{
    const char *text = lyd_get_value(leaf);
    if (type_of(leaf->schema) == LY_TYPE_BOOL) {
        return json_boolean(!strcmp(text, "true"));
    }
    if (is_number(leaf->schema)) {
        return json_integer(strtoll(text, NULL, 10));
    }
    return *text ? json_string(text) : json_array();
}

/* The keys of entries. */

/* An object that has each item of a collection under the key of its entry. */
static json_t *
name_entries(const struct lysc_node *list, json_t *collection)
{
    const struct lysc_node *key = lysc_node_child(list);
    bool by_place = list->flags & LYS_KEYLESS || is_called(key, "index");
    if (json_is_object(collection)) {
        return json_copy(collection);
    }
    if (!by_place && is_called(key, "backend")) {
        return mirror_name_switches(collection);
    }
    json_t *named = json_object();
    for (size_t i = 0; i < json_array_size(collection); i++) {
        json_t *item = json_array_get(collection, i);
        char *name = by_place
                         ? xasprintf("%zu", i)
                         : leaf_text(key, json_object_get(item, key->name));
        json_object_set(named, name, item);
        free(name);
    }
    return named;
}

/* From JSON. */

static void
render_member(struct lyd_node *parent, const struct lysc_node *schema,
              json_t *object)
{
    char key[KEY_SIZE];
    json_t *member = json_object_get(object, json_key_of(schema, key));
    if (!member || json_is_null(member) || lysc_is_key(schema) ||
        (schema->flags ^ parent->schema->flags) & LYS_CONFIG_MASK) {
        return;
    }
    if (schema->nodetype == LYS_CONTAINER) {
        mirror_render(tree_container(parent, schema->name), member);
    } else if (!json_is_object(member)) {
        char *text = leaf_text(schema, member);
        tree_put(parent, schema->name, "%s", text);
        free(text);
    }
}

static void
render_entries(struct lyd_node *parent, const struct lysc_node *list,
               json_t *collection)
{
    json_t *named = name_entries(list, collection);
    const char *key;
    json_t *item;
    json_object_foreach (named, key, item) {
        mirror_render(tree_entry(parent, list->name, key), item);
    }
    json_decref(named);
}

static void
render_values(struct lyd_node *parent, const struct lysc_node *list,
              json_t *collection)
{
    json_t *values = is_called(list, "controller")
                         ? mirror_controllers(collection)
                         : json_incref(collection);
    for (size_t i = 0; i < json_array_size(values); i++) {
        char *text = leaf_text(list, json_array_get(values, i));
        tree_put(parent, list->name, "%s", text);
        free(text);
    }
    json_decref(values);
}

void
mirror_render(struct lyd_node *node, json_t *json)
{
    if (!node) {
        return;
    }
    SCHEMA_FOR_EACH (schema, node->schema) {
        if (schema->nodetype == LYS_LIST) {
            render_entries(node, schema, json);
        } else if (schema->nodetype == LYS_LEAFLIST) {
            render_values(node, schema, json);
        } else {
            render_member(node, schema, json);
        }
    }
}

/* To JSON. */

static struct error *apply_members(const struct lysc_node *,
                                   const struct lyd_node *old,
                                   const struct lyd_node *new, json_t *object);

static struct error *
add_entry(const struct lyd_node *entry, json_t *collection)
{
    const struct lyd_node *key = lyd_child(entry);
    const char *text = lyd_get_value(key);
    size_t n = json_array_size(collection);
    json_t *item;
    if (json_is_object(collection)) {
        item = json_object();
        json_object_set_new(collection, text, item);
    } else if (is_called(key->schema, "backend")) {
        RETURN_IF_ERROR(
            tree_blame(entry, mirror_add_switch(collection, text, &item)));
    } else if (!is_called(key->schema, "index")) {
        item = json_pack("{so}", key->schema->name, leaf_json(key));
        json_array_append_new(collection, item);
    } else if (strtoull(text, NULL, 10) == n) {
        item = json_object();
        json_array_append_new(collection, item);
    } else {
        return tree_blame(
            entry, error_new(FAULT_INVALID_VALUE, "the next index is %zu", n));
    }
    return apply_members(entry->schema, NULL, entry, item);
}

static int
compare_keys(const void *a, const void *b)
{
    return strverscmp(tree_key(*(const struct lyd_node *const *)a),
                      tree_key(*(const struct lyd_node *const *)b));
}

/* In the order of their keys, which for some lists is their place. */
static struct error *
add_entries(const struct lyd_node *old, const struct lyd_node *new,
            json_t *collection)
{
    VECTOR(const struct lyd_node *) added = {0};
    for (struct lyd_node *each = lyd_child(new); each; each = each->next) {
        if (!tree_twin(lyd_child(old), each)) {
            VECTOR_PUSH(&added, each);
        }
    }
    if (added.n) {
        qsort(added.items, added.n, sizeof *added.items, compare_keys);
    }
    struct error *error = NULL;
    for (size_t i = 0; i < added.n && !error; i++) {
        error = add_entry(added.items[i], collection);
    }
    VECTOR_FREE(&added);
    return error;
}

static void
remove_entry(json_t *collection, const char *key, const json_t *item)
{
    json_object_del(collection, key);
    for (size_t i = 0; i < json_array_size(collection); i++) {
        if (json_array_get(collection, i) == item) {
            json_array_remove(collection, i);
        }
    }
}

static struct error *
apply_entries(const struct lysc_node *list, const struct lyd_node *old,
              const struct lyd_node *new, json_t *collection)
{
    json_t *named = name_entries(list, collection);
    struct error *error = add_entries(old, new, collection);
    for (struct lyd_node *each = lyd_child(old); each && !error;
         each = each->next) {
        const struct lyd_node *twin = tree_twin(lyd_child(new), each);
        json_t *item = json_object_get(named, tree_key(each));
        if (!item && !tree_equal(each, twin)) {
            error = tree_blame(each, error_new(FAULT_NOT_SUPPORTED,
                                               "XML cannot hold its name"));
        } else if (twin) {
            error = apply_members(list, each, twin, item);
        } else {
            remove_entry(collection, tree_key(each), item);
        }
    }
    json_decref(named);
    return error;
}

static void
apply_controllers(const struct lyd_node *old, const struct lyd_node *new,
                  json_t *slice)
{
    TREE_FOR_EACH (each, old, "controller") {
        if (!tree_twin(lyd_child(new), each)) {
            mirror_set_controller(slice, tree_key(each), false);
        }
    }
    TREE_FOR_EACH (each, new, "controller") {
        mirror_set_controller(slice, tree_key(each), true);
    }
}

/* Another spelling of the same value is no change. */
static void
apply_leaf(const struct lyd_node *old, const struct lyd_node *new,
           json_t *object, const char *key)
{
    json_t *value = leaf_json(new);
    char *text = leaf_text(new->schema, value);
    if (!old || strcmp(text, lyd_get_value(old)) != 0) {
        json_object_set(object, key, value);
    }
    free(text);
    json_decref(value);
}

static struct error *
apply_container(const struct lysc_node *schema, const struct lyd_node *old,
                const struct lyd_node *new, json_t *object, const char *key)
{
    const struct lysc_node *first = lysc_node_child(schema);
    if (first->nodetype == LYS_LEAFLIST) {
        apply_controllers(old, new, object);
        return NULL;
    }
    bool is_list = first->nodetype == LYS_LIST;
    json_t *member = json_object_get(object, key);
    if (!member) {
        member = is_list && !is_called(lysc_node_child(first), "name")
                     ? json_array()
                     : json_object();
        json_object_set_new(object, key, member);
    }
    RETURN_IF_ERROR(is_list ? apply_entries(first, old, new, member)
                            : apply_members(schema, old, new, member));
    if (!new && !json_array_size(member) && !json_object_size(member)) {
        json_object_del(object, key);
    }
    return NULL;
}

static struct error *
apply_members(const struct lysc_node *parent, const struct lyd_node *old,
              const struct lyd_node *new, json_t *object)
{
    SCHEMA_FOR_EACH (schema, parent) {
        const struct lyd_node *before = tree_child(old, schema->name);
        const struct lyd_node *after = tree_child(new, schema->name);
        char key[KEY_SIZE];
        json_key_of(schema, key);
        if (lysc_is_key(schema) || tree_equal(before, after)) {
            continue;
        }
        if (schema->nodetype == LYS_CONTAINER) {
            RETURN_IF_ERROR(
                apply_container(schema, before, after, object, key));
        } else if (after) {
            apply_leaf(before, after, object, key);
        } else {
            json_object_del(object, key);
        }
    }
    return NULL;
}

struct error *
mirror_apply(const struct lyd_node *old, const struct lyd_node *new,
             json_t *document)
{
    return apply_members(old->schema, old, new, document);
}
