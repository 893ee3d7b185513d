#include "proxy/settings.h"

#include "config/amendments.h"
#include "config/document.h"
#include "config/succession.h"
#include "core/base/log.h"
#include "proxy/proxy_private.h"

#define SHELF "changes"

/* The amendments are one JSON text, in records with ascending keys. */
#define RECORD_SIZE ((size_t)128 << 10)

#define REVISION_BITS 48

json_t *
settings_file(const struct proxy *proxy)
{
    return proxy->file;
}

json_t *
settings_amendments(const struct proxy *proxy)
{
    return proxy->amendments;
}

uint64_t
settings_revision(const struct proxy *proxy)
{
    return proxy->revision;
}

/* The store. */

static void
store_amendments(struct proxy *proxy)
{
    shelf_clear(proxy->shelf);
    if (!json_array_size(proxy->amendments)) {
        return;
    }
    char *text = json_dumps(proxy->amendments, JSON_COMPACT);
    size_t size = strlen(text);
    for (size_t at = 0; at < size; at += RECORD_SIZE) {
        uint8_t key[sizeof(uint32_t)];
        store_be(key, sizeof key, at / RECORD_SIZE);
        shelf_put(proxy->shelf, key, sizeof key, text + at,
                  MIN(size - at, RECORD_SIZE));
    }
    free(text);
}

static struct error *
append_record(void *text, struct cursor key, struct cursor value)
{
    buffer_put(text, value.data, value.left);
    return NULL;
}

static struct error *
read_amendments(struct shelf *shelf, json_t **amendments)
{
    struct buffer text = {0};
    struct error *error = shelf_read(shelf, append_record, &text);
    *amendments = text.size
                      ? json_loadb(buffer_string(&text), text.size, 0, NULL)
                      : json_array();
    buffer_free(&text);
    if (!error && !amendments_are_valid(*amendments)) {
        error = store_damaged("the changes to the configuration are not valid");
    }
    return error;
}

bool
settings_sync(struct proxy *proxy, store_done_function *done, void *context)
{
    return shelf_sync(proxy->shelf, done, context);
}

struct error *
settings_forget_changes(const struct config *file)
{
    struct store *store;
    RETURN_IF_ERROR(store_open(file->state_dir, &store));
    struct shelf *shelf = shelf_open(store, "", SHELF);
    shelf_clear(shelf);
    shelf_close(shelf);
    store_close(store, NULL);
    return NULL;
}

/* Changing. */

static void
adopt(struct proxy *proxy, json_t *file)
{
    json_incref(file);
    json_decref(proxy->file);
    proxy->file = file;

    json_t *old = proxy->amendments;
    proxy->amendments = amendments_between(file, proxy->config->document);
    if (!json_equal(old, proxy->amendments)) {
        store_amendments(proxy);
    }
    json_decref(old);
}

static const char *
text_of(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static void
log_report(const json_t *report)
{
    for (size_t i = 0; i < json_array_size(report); i++) {
        const json_t *item = json_array_get(report, i);
        log_write(LOG_INFO, "configuration: %s %s %s", text_of(item, "action"),
                  text_of(item, "kind"), text_of(item, "name"));
    }
}

static void
log_amendments(const struct proxy *proxy)
{
    size_t n = json_array_size(proxy->amendments);
    if (n) {
        log_write(LOG_WARNING,
                  "the configuration in force differs from %s in %zu %s; "
                  "'show changes' lists them",
                  proxy->config->path, n, n == 1 ? "place" : "places");
    }
}

static struct error *
put_in_force(struct proxy *proxy, json_t *file, json_t *document,
             unsigned flags, json_t **result)
{
    struct config *next;
    RETURN_IF_ERROR(config_read(proxy->config->path, document, &next));
    json_t *report = config_compare(proxy->config, next);
    struct error *error = reconfigure_check(proxy, next);
    if (error || flags & SETTINGS_DRY_RUN) {
        config_free(next);
    } else if (!(error = reconfigure(proxy, next))) {
        proxy->revision++;
        adopt(proxy, file);
        log_report(report);
    }
    if (error) {
        json_decref(report);
        return error;
    }
    *result = report;
    return NULL;
}

struct error *
settings_replace(struct proxy *proxy, json_t *document, unsigned flags,
                 json_t **report)
{
    return put_in_force(proxy, proxy->file, document, flags, report);
}

/* Appends each amendment that hides an edit of the file. */
static void
report_overridden(const json_t *amendments, json_t *old_file, json_t *file,
                  json_t *report)
{
    for (size_t i = 0; i < json_array_size(amendments); i++) {
        const json_t *amendment = json_array_get(amendments, i);
        const json_t *path = json_object_get(amendment, "path");
        json_t *before = document_at(old_file, path);
        json_t *now = document_at(file, path);
        if (before != now && !json_equal(before, now)) {
            char *name = amendment_name(amendment);
            json_array_append_new(
                report, json_pack("{ssssssss}", "action", "ignore", "kind",
                                  "key", "name", name, "effect",
                                  "a change made while running overrides it"));
            free(name);
        }
    }
}

static struct error *
reload(struct proxy *proxy, json_t *file, unsigned flags, json_t **report)
{
    bool amends = !(flags & SETTINGS_DISCARD_CHANGES) &&
                  json_array_size(proxy->amendments);
    json_t *document =
        amends ? amendments_apply(file, proxy->amendments) : json_incref(file);
    json_t *old_file = json_incref(proxy->file);
    struct error *error = put_in_force(proxy, file, document, flags, report);
    if (!error) {
        json_t *amendments = amendments_between(file, document);
        report_overridden(amendments, old_file, file, *report);
        json_decref(amendments);
    }
    json_decref(old_file);
    json_decref(document);
    return error_prefix(error, "%s%s", proxy->config->path,
                        amends ? ", with the changes made while running" : "");
}

struct error *
settings_reload(struct proxy *proxy, unsigned flags, json_t **report)
{
    json_t *file;
    struct error *error = document_read(proxy->config->path, &file);
    if (!error) {
        error = reload(proxy, file, flags, report);
        json_decref(file);
    }
    if (flags & SETTINGS_DRY_RUN) {
        return error;
    }
    if (error) {
        log_write(LOG_ERROR, "reload refused, and nothing has changed: %s",
                  error->reason);
    } else {
        log_write(LOG_INFO, "reloaded %s", proxy->config->path);
        log_amendments(proxy);
    }
    return error;
}

/* Starting and stopping. */

struct error *
settings_open(struct proxy *proxy, const struct config *file)
{
    proxy->shelf = shelf_open(proxy->ground.services.store, "", SHELF);
    proxy->revision = random_u64() & low_bits(REVISION_BITS);
    RETURN_IF_ERROR(read_amendments(proxy->shelf, &proxy->amendments));

    json_t *document = amendments_apply(file->document, proxy->amendments);
    struct error *error = config_read(file->path, document, &proxy->config);
    json_decref(document);
    if (!error) {
        error = proxy_check(proxy->config);
    }
    if (!error) {
        adopt(proxy, file->document);
        log_amendments(proxy);
    }
    return json_array_size(proxy->amendments)
               ? error_prefix(error, "with the changes made while running, "
                                     "which 'forget-changes' drops")
               : error;
}

void
settings_close(struct proxy *proxy)
{
    shelf_close(proxy->shelf);
    json_decref(proxy->file);
    json_decref(proxy->amendments);
    config_free(proxy->config);
}
