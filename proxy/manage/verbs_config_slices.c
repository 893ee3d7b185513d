/* The verbs that add, change and remove slices and their flowspace. */
#include "proxy/manage/edits.h"

#include <inttypes.h>

#include "config/reader.h"
#include "config/succession.h"

static struct error *
find_slice(struct proxy *proxy, const json_t *arguments,
           const struct slice_config **slice)
{
    const char *name = "";
    RETURN_IF_ERROR(argument_string(arguments, "slice", &name));
    *slice = config_find_slice(proxy_config(proxy), name);
    return *slice ? NULL : error_new(0, "there is no slice \"%s\"", name);
}

static json_t *
written_slice(struct proxy *proxy, const char *name)
{
    return json_object_get(
        json_object_get(proxy_config(proxy)->document, "slices"), name);
}

/* Takes 'patch'. */
static struct error *
patch_slice(struct call *call, struct proxy *proxy, const json_t *arguments,
            json_t *patch)
{
    const struct slice_config *slice;
    struct error *error = find_slice(proxy, arguments, &slice);
    if (error) {
        json_decref(patch);
        return error;
    }
    return edit_patch(call, proxy, arguments,
                      json_pack("{s{so}}", "slices", slice->name, patch));
}

static struct error *
require_object(const json_t *arguments, const char *name, json_t **object)
{
    *object = json_object_get(arguments, name);
    return json_is_object(*object)
               ? NULL
               : error_new(0, "the %s must be a JSON object", name);
}

static struct error *
add_slice(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    const char *name = "";
    json_t *keys;
    RETURN_IF_ERROR(argument_string(arguments, "slice", &name));
    RETURN_IF_ERROR(require_object(arguments, "keys", &keys));
    if (written_slice(proxy, name)) {
        return error_new(0, "there is a slice \"%s\" already", name);
    }
    return edit_patch(call, proxy, arguments,
                      json_pack("{s{sO}}", "slices", name, keys));
}

static struct error *
change_slice(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    json_t *keys;
    RETURN_IF_ERROR(require_object(arguments, "keys", &keys));
    return patch_slice(call, proxy, arguments, json_incref(keys));
}

static struct error *
remove_slice(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return patch_slice(call, proxy, arguments, json_null());
}

static struct error *
disable_slice(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return patch_slice(call, proxy, arguments,
                       json_pack("{sb}", "enabled", false));
}

/* It is spelled as in the file, lest it count as a change. */
static struct error *
enable_slice(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    const struct slice_config *slice;
    RETURN_IF_ERROR(find_slice(proxy, arguments, &slice));
    bool is_spelled_out =
        json_object_get(edit_in_file(proxy, "slices", slice->name), "enabled");
    return patch_slice(call, proxy, arguments,
                       json_pack("{so}", "enabled",
                                 is_spelled_out ? json_true() : json_null()));
}

/* Flowspace. */

static bool
is_called(const struct switch_config *sw, json_t *name)
{
    uint64_t dpid = 0;
    struct error *error = read_dpid(&(struct node){.json = name}, &dpid);
    bool has_id = !error && sw->backend && sw->dpid == dpid;
    error_free(error);
    return has_id || (json_is_string(name) &&
                      !strcmp(json_string_value(name),
                              sw->backend ? sw->backend->name : "*"));
}

static struct error *
find_switch(const struct slice_config *slice, const json_t *arguments,
            size_t *index)
{
    json_t *name = json_object_get(arguments, "switch");
    size_t n_found = 0;
    for (size_t i = 0; i < slice->switches.n; i++) {
        if (!name || is_called(slice->switches.items[i], name)) {
            *index = i;
            n_found++;
        }
    }
    if (n_found > 1) {
        return error_new(0,
                         "slice %s has %zu such switches; give --switch with "
                         "a datapath id or a backend",
                         slice->name, n_found);
    }
    return n_found ? NULL
                   : error_new(0, "slice %s has no such switch", slice->name);
}

/* Changes the list in place. */
typedef struct error *list_edit(json_t *entries, const json_t *arguments);

static struct error *
edit_flowspace(struct call *call, struct proxy *proxy, const json_t *arguments,
               list_edit *edit)
{
    const struct slice_config *slice;
    size_t index = 0;
    RETURN_IF_ERROR(find_slice(proxy, arguments, &slice));
    RETURN_IF_ERROR(find_switch(slice, arguments, &index));
    if (slice->switches.items[index]->whole) {
        return error_new(0,
                         "slice %s has the whole switch; give it a "
                         "\"flowspace\" with 'slice change'",
                         slice->name);
    }

    json_t *switches = json_deep_copy(
        json_object_get(written_slice(proxy, slice->name), "switches"));
    struct error *error =
        edit(json_object_get(json_array_get(switches, index), "flowspace"),
             arguments);
    if (error) {
        json_decref(switches);
        return error;
    }
    return patch_slice(call, proxy, arguments,
                       json_pack("{so}", "switches", switches));
}

static struct error *
append_entry(json_t *entries, const json_t *arguments)
{
    json_t *entry;
    RETURN_IF_ERROR(require_object(arguments, "entry", &entry));
    json_array_append(entries, entry);
    return NULL;
}

static struct error *
find_entry(const json_t *entries, const json_t *arguments, uint64_t *index)
{
    RETURN_IF_ERROR(argument_number(arguments, "index", UINT32_MAX, index));
    return *index < json_array_size(entries)
               ? NULL
               : error_new(0, "no such entry: there are %zu, counted from 0",
                           json_array_size(entries));
}

static struct error *
replace_entry(json_t *entries, const json_t *arguments)
{
    uint64_t index = 0;
    json_t *entry;
    RETURN_IF_ERROR(find_entry(entries, arguments, &index));
    RETURN_IF_ERROR(require_object(arguments, "entry", &entry));
    json_array_set(entries, index, entry);
    return NULL;
}

static struct error *
remove_entry(json_t *entries, const json_t *arguments)
{
    uint64_t index = 0;
    RETURN_IF_ERROR(find_entry(entries, arguments, &index));
    json_array_remove(entries, index);
    return NULL;
}

static struct error *
add_flowspace(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return edit_flowspace(call, proxy, arguments, append_entry);
}

static struct error *
change_flowspace(struct call *call, struct proxy *proxy,
                 const json_t *arguments)
{
    return edit_flowspace(call, proxy, arguments, replace_entry);
}

static struct error *
remove_flowspace(struct call *call, struct proxy *proxy,
                 const json_t *arguments)
{
    return edit_flowspace(call, proxy, arguments, remove_entry);
}

static struct error *
show_flowspace(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    const struct slice_config *slice;
    RETURN_IF_ERROR(find_slice(proxy, arguments, &slice));
    const json_t *switches =
        json_object_get(written_slice(proxy, slice->name), "switches");
    json_t *rows = json_array();
    for (size_t i = 0; i < slice->switches.n; i++) {
        const struct switch_config *sw = slice->switches.items[i];
        const json_t *entries =
            json_object_get(json_array_get(switches, i), "flowspace");
        char *dpid = sw->backend ? xasprintf("%#" PRIx64, sw->dpid) : NULL;
        for (size_t j = 0; j < MAX(json_array_size(entries), 1); j++) {
            json_t *entry = json_array_get(entries, j);
            json_array_append_new(
                rows, json_pack("{ssss?sIso}", "backend",
                                sw->backend ? sw->backend->name : "*", "dpid",
                                dpid, "index", (json_int_t)j, "entry",
                                entry ? json_incref(entry) : json_object()));
        }
        free(dpid);
    }
    call_answer(call, rows);
    return NULL;
}

const struct verb slice_verbs[] = {
    EDIT_VERB("slice add", "SLICE <KEYS", add_slice,
              "add a slice, written as in the file"),
    EDIT_VERB("slice change", "SLICE <KEYS", change_slice,
              "change some of its keys; null removes one"),
    EDIT_VERB("slice remove", "SLICE", remove_slice,
              "remove it, and forget its rules"),
    EDIT_VERB("slice disable", "SLICE", disable_slice,
              "drop its controllers and its traffic, and keep its rules"),
    EDIT_VERB("slice enable", "SLICE", enable_slice, "put it back in service"),
    {.name = "show flowspace",
     .synopsis = "SLICE",
     .summary = "its flowspace entries, with their indexes",
     .columns =
         (const char *const[]){"backend", "dpid", "index", "entry", NULL},
     .run = show_flowspace},
    EDIT_VERB("flowspace add", "SLICE <ENTRY [--switch SWITCH]", add_flowspace,
              "give it more packets"),
    EDIT_VERB("flowspace change", "SLICE INDEX <ENTRY [--switch SWITCH]",
              change_flowspace, "replace one entry"),
    EDIT_VERB("flowspace remove", "SLICE INDEX [--switch SWITCH]",
              remove_flowspace, "remove one entry"),
    {0},
};
