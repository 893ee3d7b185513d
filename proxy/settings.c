#include "proxy/settings.h"

#include "config/amendments.h"
#include "config/document.h"
#include "config/succession.h"
#include "core/base/log.h"
#include "core/store/shelf.h"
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

const struct error *
settings_misfit(const struct proxy *proxy)
{
    return proxy->misfit;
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
    error_free(proxy->misfit);
    proxy->misfit = NULL;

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
read_next(const struct proxy *proxy, json_t *document, struct config **next)
{
    RETURN_IF_ERROR(config_read(proxy->config->path, document, next));
    struct error *error = reconfigure_check(proxy, *next);
    if (error) {
        config_free(*next);
        *next = NULL;
    }
    return error;
}

/* Takes 'next'. */
static struct error *
put_in_force(struct proxy *proxy, json_t *file, struct config *next)
{
    json_t *report = config_compare(proxy->config, next);
    struct error *error = reconfigure(proxy, next);
    if (!error) {
        proxy->revision++;
        adopt(proxy, file);
        log_report(report);
    }
    json_decref(report);
    return error;
}

struct error *
settings_impose(struct proxy *proxy, json_t *file, json_t *document)
{
    struct config *next;
    RETURN_IF_ERROR(read_next(proxy, document, &next));
    return put_in_force(proxy, file, next);
}

/* One reload or replacement, until its outcome is known. */
struct edit {
    struct list node;
    struct proxy *proxy;
    unsigned flags;
    char *reloaded; /* What to call the file in an error; NULL if it is not. */
    json_t *file;
    struct config *next;
    json_t *report;
    settings_done *done;
    void *context;
};

/* Takes 'error'. */
static void
edit_finish(struct edit *edit, struct error *error)
{
    if (edit->reloaded && !(edit->flags & SETTINGS_DRY_RUN)) {
        if (error) {
            log_write(LOG_ERROR, "reload failed: %s", error->reason);
        } else {
            log_write(LOG_INFO, "reloaded %s", edit->proxy->config->path);
            log_amendments(edit->proxy);
        }
    }
    edit->done(edit->context, error ? NULL : json_incref(edit->report), error);
    list_remove(&edit->node);
    json_decref(edit->report);
    json_decref(edit->file);
    config_free(edit->next);
    free(edit->reloaded);
    free(edit);
}

static void
edit_refuse(struct edit *edit, struct error *error)
{
    edit_finish(edit, edit->reloaded ? error_prefix(error, "%s", edit->reloaded)
                                     : error);
}

static void
stored(void *edit, const struct error *error)
{
    edit_finish(edit,
                error ? error_new(0, "it is in force, but not stored yet: %s",
                                  error->reason)
                      : NULL);
}

static bool
published(void *context, struct error *error)
{
    struct edit *edit = context;
    struct proxy *proxy = edit->proxy;
    if (!error) {
        /* A device may have been described while the steward was at work. */
        error = proxy->steward ? reconfigure_check(proxy, edit->next) : NULL;
        if (!error) {
            error = put_in_force(proxy, edit->file, edit->next);
            edit->next = NULL;
        }
        if (error && proxy->steward) {
            error =
                error_prefix(error, "the cluster has it, but here it fails");
        }
    }
    if (error) {
        edit_refuse(edit, error);
    } else if (!shelf_sync(proxy->shelf, stored, edit)) {
        edit_finish(edit, NULL);
    }
    return !error;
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

static struct edit *
edit_new(struct proxy *proxy, unsigned flags, settings_done *done,
         void *context)
{
    struct edit *edit = xmalloc(sizeof *edit);
    *edit = (struct edit){
        .proxy = proxy, .flags = flags, .done = done, .context = context};
    list_push_back(&proxy->edits, &edit->node);
    return edit;
}

static void
edit_start(struct edit *edit, json_t *document)
{
    struct proxy *proxy = edit->proxy;
    struct error *error = read_next(proxy, document, &edit->next);
    if (error) {
        edit_refuse(edit, error);
        return;
    }
    edit->report = config_compare(proxy->config, edit->next);
    json_t *amendments = amendments_between(edit->file, document);
    report_overridden(amendments, proxy->file, edit->file, edit->report);
    json_decref(amendments);

    if (edit->flags & SETTINGS_DRY_RUN) {
        edit_finish(edit, NULL);
    } else if (proxy->steward) {
        proxy->steward->publish(proxy->steward, edit->file, document, published,
                                edit);
    } else {
        published(edit, NULL);
    }
}

void
settings_replace(struct proxy *proxy, json_t *document, unsigned flags,
                 settings_done *done, void *context)
{
    struct edit *edit = edit_new(proxy, flags, done, context);
    edit->file = json_incref(proxy->file);
    if (proxy->misfit) {
        edit_finish(edit, error_new(0, "no configuration is in force yet; "
                                       "'reload --discard-changes' gives the "
                                       "cluster this node's file"));
    } else {
        edit_start(edit, document);
    }
}

void
settings_reload(struct proxy *proxy, unsigned flags, settings_done *done,
                void *context)
{
    struct edit *edit = edit_new(proxy, flags, done, context);
    bool amends = !(flags & SETTINGS_DISCARD_CHANGES) &&
                  json_array_size(proxy->amendments);
    edit->reloaded =
        xasprintf("%s%s", proxy->config->path,
                  amends ? ", with the changes made while running" : "");
    json_t *file;
    struct error *error = document_read(proxy->config->path, &file);
    if (error) {
        edit_finish(edit, error);
        return;
    }
    edit->file = file;
    json_t *document =
        amends ? amendments_apply(file, proxy->amendments) : json_incref(file);
    edit_start(edit, document);
    json_decref(document);
}

/* Starting and stopping. */

static struct error *
read_first(const char *path, json_t *document, struct config **result)
{
    struct config *config;
    RETURN_IF_ERROR(config_read(path, document, &config));
    struct error *error = proxy_check(config);
    if (error) {
        config_free(config);
    } else {
        *result = config;
    }
    return error;
}

/* In a cluster, the changes may have been made to another node's file. Takes
 * 'misfit'. */
static struct error *
open_unconfigured(struct proxy *proxy, const struct config *file,
                  json_t *document, struct error *misfit)
{
    json_object_del(document, "backends");
    json_object_del(document, "slices");
    proxy->misfit = misfit;
    proxy->file = json_incref(file->document);
    return read_first(file->path, document, &proxy->config);
}

struct error *
settings_open(struct proxy *proxy, struct config *file)
{
    proxy->shelf = shelf_open(proxy->ground.services.store, "", SHELF);
    proxy->revision = random_u64() & low_bits(REVISION_BITS);
    RETURN_IF_ERROR(read_amendments(proxy->shelf, &proxy->amendments));
    if (!json_array_size(proxy->amendments)) {
        /* A large file takes long to read a second time. */
        RETURN_IF_ERROR(proxy_check(file));
        proxy->config = xmemdup(file, sizeof *file);
        *file = (struct config){0};
        adopt(proxy, proxy->config->document);
        return NULL;
    }

    json_t *document = amendments_apply(file->document, proxy->amendments);
    struct error *error = read_first(file->path, document, &proxy->config);
    if (!error) {
        adopt(proxy, file->document);
        log_amendments(proxy);
    } else if (file->cluster) {
        error = open_unconfigured(proxy, file, document, error);
    }
    json_decref(document);
    return error_prefix(error, "with the changes made while running, which "
                               "'forget-changes' drops");
}

void
settings_close(struct proxy *proxy)
{
    shelf_close(proxy->shelf);
    LIST_FOR_EACH (edit, struct edit, node, &proxy->edits) {
        edit_finish(edit, error_new(0, "halvisor is stopping"));
    }
    json_decref(proxy->file);
    json_decref(proxy->amendments);
    error_free(proxy->misfit);
    config_free(proxy->config);
}
