#include "config/succession.h"

#include "config/reader.h"

static struct backend_config **
backend_place(const struct config *config, const char *name)
{
    const json_t *index = json_object_get(config->backend_index, name);
    return index ? &config->backends.items[json_integer_value(index)] : NULL;
}

static struct slice_config **
slice_place(const struct config *config, const char *name)
{
    const json_t *index = json_object_get(config->slice_index, name);
    return index ? &config->slices.items[json_integer_value(index)] : NULL;
}

struct backend_config *
config_find_backend(const struct config *config, const char *name)
{
    struct backend_config **place = backend_place(config, name);
    return place ? *place : NULL;
}

struct slice_config *
config_find_slice(const struct config *config, const char *name)
{
    struct slice_config **place = slice_place(config, name);
    return place ? *place : NULL;
}

static void
relink(const struct config *config, const struct backend_config **link)
{
    if (*link) {
        *link = config_find_backend(config, (*link)->name);
    }
}

static void
trade_backends(struct backend_config **next, struct backend_config **previous)
{
    struct backend_config *kept = *previous;
    number_vector disabled = kept->disabled_ports;
    kept->disabled_ports = (*next)->disabled_ports;
    (*next)->disabled_ports = disabled;
    *previous = *next;
    *next = kept;
}

void
config_succeed(struct config *next, struct config *previous)
{
    VECTOR_FOR_EACH (backend, &next->backends) {
        struct backend_config **old = backend_place(previous, (*backend)->name);
        if (old && digest_equal(&(*old)->digest, &(*backend)->digest)) {
            trade_backends(backend, old);
        }
    }
    VECTOR_FOR_EACH (backend, &next->backends) {
        if ((*backend)->type == BACKEND_GEPON ||
            (*backend)->type == BACKEND_DOCSIS) {
            relink(next, &(*backend)->access.head_end);
        }
    }
    VECTOR_FOR_EACH (slice, &next->slices) {
        struct slice_config **old = slice_place(previous, (*slice)->name);
        if (old && digest_equal(&(*old)->digest, &(*slice)->digest)) {
            struct slice_config *kept = *old;
            *old = *slice;
            *slice = kept;
        }
        VECTOR_FOR_EACH (sw, &(*slice)->switches) {
            relink(next, &(*sw)->backend);
        }
    }
}

/* Comparing. */

static void
report(json_t *all, const char *action, const char *kind, const char *name,
       const char *effect)
{
    json_array_append_new(all, json_pack("{ssssssss}", "action", action, "kind",
                                         kind, "name", name, "effect", effect));
}

static void
compare_settings(json_t *previous, json_t *next, json_t *all)
{
    const char *key;
    json_t *value;
    json_object_foreach (next, key, value) {
        const json_t *old = json_object_get(previous, key);
        if (!is_among(key, NAMES("backends", "slices")) &&
            !json_equal(old, value)) {
            report(all, old ? "change" : "add", "setting", key, "");
        }
    }
    json_object_foreach (previous, key, value) {
        if (!is_among(key, NAMES("backends", "slices")) &&
            !json_object_get(next, key)) {
            report(all, "remove", "setting", key, "");
        }
    }
}

static bool
numbers_equal(const number_vector *a, const number_vector *b)
{
    return a->n == b->n &&
           (!a->n || !memcmp(a->items, b->items, a->n * sizeof *a->items));
}

static void
compare_backends(const struct config *previous, const struct config *next,
                 json_t *all)
{
    VECTOR_FOR_EACH (backend, &next->backends) {
        const char *name = (*backend)->name;
        const struct backend_config *old = config_find_backend(previous, name);
        if (!old) {
            report(all, "add", "backend", name, "");
        } else if (!digest_equal(&old->digest, &(*backend)->digest)) {
            report(all, "change", "backend", name,
                   "it is opened anew; its tenants keep their rules");
        } else if (!numbers_equal(&old->disabled_ports,
                                  &(*backend)->disabled_ports)) {
            report(all, "change", "backend", name,
                   "ports are disabled or enabled");
        }
    }
    VECTOR_FOR_EACH (backend, &previous->backends) {
        if (!config_find_backend(next, (*backend)->name)) {
            report(all, "remove", "backend", (*backend)->name,
                   "its tenants' rules are forgotten");
        }
    }
}

static const struct switch_config *
find_counterpart(const struct slice_config *slice,
                 const struct switch_config *other)
{
    VECTOR_FOR_EACH (sw, &slice->switches) {
        const struct backend_config *backend = (*sw)->backend;
        if (backend && other->backend
                ? (*sw)->dpid == other->dpid &&
                      !strcmp(backend->name, other->backend->name)
                : backend == other->backend) {
            return *sw;
        }
    }
    return NULL;
}

bool
slice_loses_a_switch(const struct slice_config *previous,
                     const struct slice_config *next)
{
    VECTOR_FOR_EACH (old, &previous->switches) {
        if (!find_counterpart(next, *old)) {
            return true;
        }
    }
    return false;
}

static const char *
effect_on_slice(const struct slice_config *previous,
                const struct slice_config *next)
{
    if (previous->enabled != next->enabled) {
        return next->enabled ? "its rules are put back in force"
                             : "its controllers and its traffic are dropped";
    }
    if (slice_loses_a_switch(previous, next)) {
        return "a virtual switch goes, with its rules";
    }
    VECTOR_FOR_EACH (old, &previous->switches) {
        if (!digest_equal(&find_counterpart(next, *old)->terms,
                          &(*old)->terms)) {
            return "rules that it may no longer have are deleted";
        }
    }
    return "its rules stay as they are";
}

static void
compare_slices(const struct config *previous, const struct config *next,
               json_t *all)
{
    VECTOR_FOR_EACH (slice, &next->slices) {
        const char *name = (*slice)->name;
        const struct slice_config *old = config_find_slice(previous, name);
        if (!old) {
            report(all, "add", "slice", name, "");
        } else if (!digest_equal(&old->digest, &(*slice)->digest)) {
            report(all, "change", "slice", name, effect_on_slice(old, *slice));
        }
    }
    VECTOR_FOR_EACH (slice, &previous->slices) {
        if (!config_find_slice(next, (*slice)->name)) {
            report(all, "remove", "slice", (*slice)->name,
                   "its controllers are dropped and its rules deleted");
        }
    }
}

json_t *
config_compare(const struct config *previous, const struct config *next)
{
    json_t *all = json_array();
    compare_settings(previous->document, next->document, all);
    compare_backends(previous, next, all);
    compare_slices(previous, next, all);
    return all;
}
