#include "proxy/netconf/operations.h"

#include "core/base/log.h"
#include "proxy/netconf/filter.h"
#include "proxy/netconf/schema.h"
#include "proxy/netconf/seats.h"
#include "proxy/netconf/state.h"
#include "proxy/netconf/tree.h"

#define MAX_TRIES 3

static struct error *
take(const struct netconf_session *session, struct snapshot *snapshot)
{
    return snapshot_take(session->site->context, session->site->state_dir,
                         snapshot);
}

/* Reading. */

static struct error *
check_filter(const xmlNode *filter)
{
    for (const xmlAttr *each = filter ? filter->properties : NULL; each;
         each = each->next) {
        if (!xmlStrEqual(each->name, BAD_CAST "type") || !each->children ||
            !xmlStrEqual(each->children->content, BAD_CAST "subtree")) {
            return error_new(FAULT_NOT_SUPPORTED,
                             "only subtree filters are supported");
        }
    }
    return NULL;
}

static struct error *
retrieve(struct netconf_session *session, struct netconf_request *request,
         bool with_state)
{
    const struct netconf_site *site = session->site;
    RETURN_IF_ERROR(check_filter(request->content));
    struct snapshot snapshot;
    struct error *error = take(session, &snapshot);
    if (!error && with_state) {
        error = state_add(&snapshot, site->path);
    }
    if (!error) {
        request->has_data = true;
        request->data = with_state
                            ? state_of_server(site->context, site->capabilities)
                            : NULL;
        for (enum view view = 0; view < N_VIEWS; view++) {
            lyd_insert_sibling(request->data, snapshot.views[view],
                               &request->data);
            snapshot.views[view] = NULL;
        }
        if (request->content) {
            filter_apply(request->content, &request->data);
        }
    }
    snapshot_free(&snapshot);
    return error;
}

static struct error *
get(struct netconf_session *session, struct netconf_request *request)
{
    return retrieve(session, request, true);
}

static struct error *
get_config(struct netconf_session *session, struct netconf_request *request)
{
    return retrieve(session, request, false);
}

static struct error *
get_schema(struct netconf_session *session, struct netconf_request *request)
{
    const char *name = tree_value(request->rpc, "identifier", "");
    const char *version = tree_value(request->rpc, "version", "");
    const char *format =
        strchr(tree_value(request->rpc, "format", ":yang"), ':');
    if (!format || strcmp(format, ":yang") != 0) {
        return error_new(FAULT_INVALID_VALUE, "the only format is yang");
    }
    const struct ly_ctx *context = session->site->context;
    const struct lys_module *module =
        *version ? ly_ctx_get_module(context, name, version)
                 : ly_ctx_get_module_latest(context, name);
    if (!module) {
        return error_new(FAULT_INVALID_VALUE, "there is no such schema");
    }
    request->has_data = true;
    request->text = schema_text(module);
    return NULL;
}

/* Changing. */

static struct error *
try_change(struct netconf_session *session, struct netconf_request *request,
           enum edit_operation operation, bool dry_run)
{
    struct snapshot snapshot;
    json_t *document = NULL;
    struct error *error = take(session, &snapshot);
    if (!error && session->locked && !dry_run &&
        !json_equal(session->locked, snapshot.document)) {
        error = error_new(FAULT_IN_USE,
                          "the command line or a reload has changed the "
                          "configuration under your lock; unlock it, and read "
                          "it again");
    }
    error = error ? error
                  : snapshot_edit(&snapshot, request->content, operation,
                                  &request->culprit, &document);
    error = error ? error : snapshot_commit(&snapshot, document, dry_run);
    if (!error && !dry_run && !json_equal(document, snapshot.document)) {
        log_write(LOG_INFO, "session %u: %s changed the configuration",
                  session->id, session->user->name);
        if (session->locked) {
            json_decref(session->locked);
            session->locked = json_incref(document);
        }
    }
    json_decref(document);
    snapshot_free(&snapshot);
    return error;
}

static struct error *
change(struct netconf_session *session, struct netconf_request *request,
       enum edit_operation operation, bool dry_run)
{
    if (!request->content) {
        request->culprit.element = "config";
        return error_new(FAULT_MISSING_ELEMENT, "give a <config>");
    }
    pid_t holder = seats_lock_holder(session->site->seats);
    if (holder && !dry_run) {
        return error_new(FAULT_IN_USE, "session %d holds the lock", holder);
    }

    /* The command line may get in between reading and writing. */
    struct error *error = try_change(session, request, operation, dry_run);
    for (int tries = 1;
         error && error->code == FAULT_IN_USE && tries < MAX_TRIES; tries++) {
        error_free(error);
        error = try_change(session, request, operation, dry_run);
    }
    return error;
}

static struct error *
edit_config(struct netconf_session *session, struct netconf_request *request)
{
    const struct lyd_node *rpc = request->rpc;
    if (!strcmp(tree_value(rpc, "error-option", ""), "continue-on-error")) {
        return error_new(FAULT_NOT_SUPPORTED, "an edit is all or nothing");
    }
    enum edit_operation operation = EDIT_MERGE;
    edit_operation_parse(tree_value(rpc, "default-operation", ""), &operation);
    return change(session, request, operation,
                  !strcmp(tree_value(rpc, "test-option", ""), "test-only"));
}

static struct error *
copy_config(struct netconf_session *session, struct netconf_request *request)
{
    return request->content
               ? change(session, request, EDIT_REPLACE, false)
               : error_new(FAULT_INVALID_VALUE, "the source is the target");
}

/* What is in force is valid. */
static struct error *
validate(struct netconf_session *session, struct netconf_request *request)
{
    if (request->content) {
        return change(session, request, EDIT_REPLACE, true);
    }
    struct snapshot snapshot;
    struct error *error = take(session, &snapshot);
    snapshot_free(&snapshot);
    return error;
}

/* Sessions. */

static struct error *
lock(struct netconf_session *session, struct netconf_request *request)
{
    uint32_t holder = session->locked
                          ? session->id
                          : (uint32_t)seats_lock_holder(session->site->seats);
    if (holder) {
        request->culprit.session = holder;
        return error_new(FAULT_LOCK_DENIED, "session %u holds the lock",
                         holder);
    }
    struct snapshot snapshot;
    struct error *error = take(session, &snapshot);
    if (!error) {
        session->locked = json_incref(snapshot.document);
        seats_set_lock(session->site->seats, true);
    }
    snapshot_free(&snapshot);
    return error;
}

static struct error *
unlock(struct netconf_session *session, struct netconf_request *request)
{
    if (!session->locked) {
        return error_new(FAULT_FAILED, "this session does not hold the lock");
    }
    seats_set_lock(session->site->seats, false);
    json_decref(session->locked);
    session->locked = NULL;
    return NULL;
}

static struct error *
kill_session(struct netconf_session *session, struct netconf_request *request)
{
    unsigned long id =
        strtoul(tree_value(request->rpc, "session-id", "0"), NULL, 10);
    if (id > INT32_MAX || !seats_end_session(session->site->seats, (pid_t)id)) {
        return error_new(FAULT_INVALID_VALUE, "there is no other session %lu",
                         id);
    }
    log_write(LOG_INFO, "session %u: %s killed session %lu", session->id,
              session->user->name, id);
    return NULL;
}

static const struct operation {
    const char *name;
    bool changes; /* It needs a turn, and a user who is not read-only. */
    struct error *(*run)(struct netconf_session *, struct netconf_request *);
} operations[] = {
    {"get", false, get},
    {"get-config", false, get_config},
    {"get-schema", false, get_schema},
    {"edit-config", true, edit_config},
    {"copy-config", true, copy_config},
    {"validate", true, validate},
    {"lock", true, lock},
    {"unlock", true, unlock},
    {"kill-session", true, kill_session},
};

struct error *
operation_run(struct netconf_session *session, struct netconf_request *request)
{
    const char *name = request->rpc->schema->name;
    for (size_t i = 0; i < ARRAY_SIZE(operations); i++) {
        if (strcmp(name, operations[i].name) != 0) {
            continue;
        }
        if (!operations[i].changes) {
            return operations[i].run(session, request);
        }
        if (session->user->read_only) {
            return error_new(FAULT_ACCESS_DENIED, "%s may only read",
                             session->user->name);
        }
        seats_begin_turn(session->site->seats);
        struct error *error = operations[i].run(session, request);
        seats_end_turn(session->site->seats);
        return error;
    }
    return error_new(FAULT_NOT_SUPPORTED, "<%s> is not supported", name);
}
