#include "proxy/manage/scope.h"

#include <inttypes.h>

#include "config/reader.h"
#include "core/flow/text.h"
#include "proxy/manage/refreshing.h"
#include "proxy/vswitch/state.h"

#define ROWS_PER_STEP 256

struct wish {
    const char *backend;
    const char *slice;
    bool has_dpid;
    uint64_t dpid;
};

const struct backend_config *
backend_footing(const struct backend_config *config)
{
    const struct backend_class *class = backend_class_of(config->type);
    struct flowspace taken = {0};
    config = class->footing ? class->footing(config, &taken) : NULL;
    flowspace_free(&taken);
    return config;
}

static struct error *
read_wish(const json_t *arguments, struct wish *wish)
{
    RETURN_IF_ERROR(argument_string(arguments, "backend", &wish->backend));
    RETURN_IF_ERROR(argument_string(arguments, "slice", &wish->slice));
    const struct node *root = &(const struct node){.json = (json_t *)arguments};
    wish->has_dpid = json_object_get(arguments, "dpid");
    struct error *error =
        wish->has_dpid ? read_dpid(MEMBER(root, "dpid"), &wish->dpid) : NULL;
    if (error) {
        /* The command line has no way to leave the quotes off a number. */
        struct error *other =
            argument_number(arguments, "dpid", UINT64_MAX, &wish->dpid);
        error_free(other ? other : error);
        return other ? error : NULL;
    }
    return NULL;
}

typedef VECTOR(const char *) name_vector;

/* Frees 'names'. */
static struct error *
check_known(const char *kind, const char *name, name_vector *names)
{
    struct error *error = NULL;
    VECTOR_PUSH(names, NULL);
    if (name && !is_among(name, names->items)) {
        error = names->n > 1 ? unknown_name(kind, name, names->items)
                             : error_new(0, "there is no %s", kind);
    }
    VECTOR_FREE(names);
    return error_make_printable(error);
}

static struct error *
check_names(const struct inventory *inventory, const struct wish *wish)
{
    name_vector names = {0};
    VECTOR_FOR_EACH (view, &inventory->backends) {
        VECTOR_PUSH(&names, view->config->name);
    }
    RETURN_IF_ERROR(check_known("backend", wish->backend, &names));
    VECTOR_FOR_EACH (slice, &inventory->config->slices) {
        VECTOR_PUSH(&names, (*slice)->name);
    }
    return check_known("slice", wish->slice, &names);
}

/* Without a slice, a device's datapath id stands for that backend. */
static void
resolve_device_dpid(const struct inventory *inventory, struct wish *wish)
{
    VECTOR_FOR_EACH (view, &inventory->backends) {
        if (wish->has_dpid && !wish->slice && !wish->backend &&
            view->config->type == BACKEND_OPENFLOW &&
            view->config->openflow.dpid == wish->dpid) {
            wish->backend = view->config->name;
            wish->has_dpid = false;
        }
    }
}

static bool
wants_switch(const struct wish *wish, const struct switch_view *view)
{
    if ((wish->slice && strcmp(wish->slice, view->config->slice->name) != 0) ||
        (wish->has_dpid && wish->dpid != view->dpid)) {
        return false;
    }
    const struct backend_config *backend = view->backend;
    while (wish->backend && backend &&
           strcmp(wish->backend, backend->name) != 0) {
        backend = backend_footing(backend);
    }
    return backend;
}

static bool
wants_backend(const struct wish *wish, const struct scope *scope,
              const struct backend_view *view)
{
    if (!scope->is_virtual) {
        return !wish->backend || !strcmp(wish->backend, view->config->name);
    }
    VECTOR_FOR_EACH (chosen, &scope->inventory.switches) {
        if (chosen->backend == view->config) {
            return true;
        }
    }
    return false;
}

static struct error *
narrow(struct scope *scope, struct wish *wish)
{
    struct inventory *inventory = &scope->inventory;
    RETURN_IF_ERROR(check_names(inventory, wish));
    resolve_device_dpid(inventory, wish);
    scope->is_virtual = wish->slice || wish->has_dpid;

    size_t n = 0;
    VECTOR_FOR_EACH (view, &inventory->switches) {
        if (wants_switch(wish, view)) {
            inventory->switches.items[n++] = *view;
        }
    }
    inventory->switches.n = n;
    if (wish->has_dpid && !n) {
        return error_new(0,
                         "there is no such switch with datapath id 0x%" PRIx64,
                         wish->dpid);
    }

    n = 0;
    VECTOR_FOR_EACH (view, &inventory->backends) {
        if (wants_backend(wish, scope, view)) {
            inventory->backends.items[n++] = *view;
        }
    }
    inventory->backends.n = n;
    return NULL;
}

struct error *
scope_take(const struct proxy *proxy, const json_t *arguments,
           struct scope *scope)
{
    struct wish wish = {0};
    RETURN_IF_ERROR(read_wish(arguments, &wish));
    inventory_take(proxy, &scope->inventory);
    struct error *error = narrow(scope, &wish);
    if (error) {
        inventory_free(&scope->inventory);
    }
    return error;
}

/* Rows. */

json_t *
value_hex(uint64_t number)
{
    return json_sprintf("0x%" PRIx64, number);
}

json_t *
value_from_buffer(struct buffer *text)
{
    json_t *value = value_text(text->size ? buffer_string(text) : NULL);
    buffer_free(text);
    return value;
}

json_t *
value_port(uint32_t port)
{
    if (port <= PORT_MAX) {
        return json_integer(port);
    }
    struct buffer name = {0};
    port_print(port, &name);
    return value_from_buffer(&name);
}

struct datapath *
switch_view_datapath(const struct switch_view *view)
{
    return view->vswitch ? view->vswitch->datapath : NULL;
}

json_t *
subject_row(const struct subject *subject, json_t *more)
{
    const struct switch_view *view = subject->view;
    const struct backend_config *backend =
        view ? view->backend : subject->backend->config;
    json_t *row = json_pack(
        "{so so so}", "backend", value_text(backend->name), "slice",
        value_text(view ? view->config->slice->name : NULL), "dpid",
        view                                ? value_hex(view->dpid)
        : backend->type == BACKEND_OPENFLOW ? value_hex(backend->openflow.dpid)
                                            : json_null());
    json_object_update_new(row, more);
    return row;
}

/* Listing. */

struct lister {
    struct feed feed;
    struct proxy *proxy;
    json_t *arguments;
    const struct listing *listing;
    struct refreshing refreshing;
    size_t next;
};

static bool
get_subject(const struct scope *scope, enum subjects subjects, size_t index,
            struct subject *subject)
{
    const struct inventory *inventory = &scope->inventory;
    *subject = (struct subject){0};
    if (subjects == OF_SWITCHES ||
        (subjects == OF_EITHER && scope->is_virtual)) {
        if (index < inventory->switches.n) {
            subject->view = &inventory->switches.items[index];
            subject->datapath = switch_view_datapath(subject->view);
        }
    } else if (index < inventory->backends.n) {
        subject->backend = &inventory->backends.items[index];
        subject->datapath = subject->backend->datapath;
    }
    return subject->view || subject->backend;
}

static struct error *
list_some(struct feed *feed, json_t *rows, enum feed_state *state)
{
    struct lister *lister = CONTAINER_OF(feed, struct lister, feed);
    if (refreshing_is_busy(&lister->refreshing)) {
        *state = FEED_IDLE;
        return NULL;
    }
    struct scope scope;
    RETURN_IF_ERROR(scope_take(lister->proxy, lister->arguments, &scope));
    while (*state == FEED_MORE && json_array_size(rows) < ROWS_PER_STEP) {
        struct subject subject;
        if (get_subject(&scope, lister->listing->subjects, lister->next++,
                        &subject)) {
            lister->listing->add_rows(&scope, &subject, rows);
        } else {
            *state = FEED_DONE;
        }
    }
    inventory_free(&scope.inventory);
    return NULL;
}

static void
lister_destroy(struct feed *feed)
{
    struct lister *lister = CONTAINER_OF(feed, struct lister, feed);
    refreshing_stop(&lister->refreshing);
    json_decref(lister->arguments);
    free(lister);
}

static void
refresh_subjects(struct lister *lister, const struct scope *scope)
{
    const struct listing *listing = lister->listing;
    struct transaction *transaction = refreshing_open(&lister->refreshing);
    struct subject subject;
    for (size_t i = 0; get_subject(scope, listing->subjects, i, &subject);
         i++) {
        if (subject.datapath && subject.datapath->up) {
            datapath_refresh(subject.datapath, transaction, listing->refresh);
        }
    }
    refreshing_commit(&lister->refreshing);
}

struct error *
scope_list(struct call *call, struct proxy *proxy, const json_t *arguments,
           const struct listing *listing)
{
    struct scope scope;
    RETURN_IF_ERROR(scope_take(proxy, arguments, &scope));
    struct lister *lister = xmalloc(sizeof *lister);
    *lister = (struct lister){
        .feed = {list_some, lister_destroy},
        .proxy = proxy,
        .arguments = json_deep_copy(arguments),
        .listing = listing,
        .refreshing.call = call,
    };
    if (listing->refresh) {
        refresh_subjects(lister, &scope);
    }
    inventory_free(&scope.inventory);
    call_feed(call, &lister->feed);
    return NULL;
}
