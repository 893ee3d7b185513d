/* The verbs for the configuration as a whole. */
#include "proxy/manage/edits.h"

#include "config/amendments.h"
#include "proxy/settings.h"

const char *const edit_columns[] = {"action", "kind", "name", "effect", NULL};

static void
answer(void *call, json_t *report, struct error *error)
{
    if (error) {
        call_fail(call, error);
    } else {
        call_answer(call, report);
    }
}

static unsigned
flags_of(const json_t *arguments)
{
    return (argument_flag(arguments, "dry_run") ? SETTINGS_DRY_RUN : 0) |
           (argument_flag(arguments, "discard_changes")
                ? SETTINGS_DISCARD_CHANGES
                : 0);
}

struct error *
edit_replace(struct call *call, struct proxy *proxy, const json_t *arguments,
             json_t *document)
{
    settings_replace(proxy, document, flags_of(arguments), answer, call);
    json_decref(document);
    return NULL;
}

struct error *
edit_patch(struct call *call, struct proxy *proxy, const json_t *arguments,
           json_t *patch)
{
    json_t *document = document_patched(proxy_config(proxy)->document, patch);
    json_decref(patch);
    return edit_replace(call, proxy, arguments, document);
}

json_t *
edit_in_file(const struct proxy *proxy, const char *section, const char *name)
{
    return json_object_get(json_object_get(settings_file(proxy), section),
                           name);
}

static struct error *
reload(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    settings_reload(proxy, flags_of(arguments), answer, call);
    return NULL;
}

static struct error *
show_config(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    const struct config *config = proxy_config(proxy);
    call_answer(
        call,
        json_pack("{sosIsIso}", "file", value_text(config->path), "revision",
                  (json_int_t)settings_revision(proxy), "changes",
                  (json_int_t)json_array_size(settings_amendments(proxy)),
                  "config", document_without_secrets("", config->document)));
    return NULL;
}

static json_t *
describe_amendment(const struct proxy *proxy, const json_t *amendment)
{
    const json_t *path = json_object_get(amendment, "path");
    const char *key =
        json_string_value(json_array_get(path, json_array_size(path) - 1));
    char *name = amendment_name(amendment);
    json_t *row = json_pack(
        "{ssso?so?}", "key", name, "file",
        document_without_secrets(key, document_at(settings_file(proxy), path)),
        "in_force",
        document_without_secrets(key, json_object_get(amendment, "value")));
    free(name);
    return row;
}

static struct error *
show_changes(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    const json_t *amendments = settings_amendments(proxy);
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(amendments); i++) {
        json_array_append_new(
            rows, describe_amendment(proxy, json_array_get(amendments, i)));
    }
    call_answer(call, rows);
    return NULL;
}

static struct error *
patch(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    uint64_t revision = settings_revision(proxy);
    RETURN_IF_ERROR(
        argument_number(arguments, "revision", UINT64_MAX, &revision));
    if (revision != settings_revision(proxy)) {
        return error_new(0,
                         "the configuration has changed since that revision");
    }
    json_t *merge = json_object_get(arguments, "patch");
    if (!json_is_object(merge)) {
        return error_new(0, "the patch must be a JSON object");
    }
    return edit_patch(call, proxy, arguments, json_incref(merge));
}

static bool
is_at_or_below(const json_t *amendment, const char *key)
{
    char *name = amendment_name(amendment);
    size_t length = strlen(key);
    bool below =
        !strncmp(name, key, length) && (!name[length] || name[length] == '.');
    free(name);
    return below;
}

static struct error *
revert(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    const char *key = NULL;
    RETURN_IF_ERROR(argument_string(arguments, "key", &key));
    const json_t *all = settings_amendments(proxy);
    json_t *kept = json_array();
    for (size_t i = 0; i < json_array_size(all) && key; i++) {
        if (!is_at_or_below(json_array_get(all, i), key)) {
            json_array_append(kept, json_array_get(all, i));
        }
    }
    struct error *error =
        key && json_array_size(kept) == json_array_size(all)
            ? error_new(0, "there is no change at %s; see 'show changes'", key)
            : edit_replace(call, proxy, arguments,
                           amendments_apply(settings_file(proxy), kept));
    json_decref(kept);
    return error;
}

const struct verb config_verbs[] = {
    {.name = "reload",
     .synopsis = "[--dry-run] [--discard-changes]",
     .summary = "read the file again, and apply the difference",
     .changes = true,
     .columns = edit_columns,
     .run = reload},
    {.name = "show config",
     .synopsis = "",
     .summary = "the configuration in force, without its secrets",
     .run = show_config},
    {.name = "show changes",
     .synopsis = "",
     .summary = "where the configuration in force is not the file's",
     .columns = (const char *const[]){"key", "file", "in_force", NULL},
     .run = show_changes},
    {.name = "config patch",
     .synopsis = "<PATCH [--revision NUMBER] [--dry-run]",
     .summary = "change any keys at once; null removes one",
     .changes = true,
     .columns = edit_columns,
     .run = patch},
    {.name = "config revert",
     .synopsis = "[KEY] [--dry-run]",
     .summary = "go back to the file, for one key or for all",
     .changes = true,
     .columns = edit_columns,
     .run = revert},
    {0},
};
