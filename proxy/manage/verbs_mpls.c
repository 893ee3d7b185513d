/* What the MPLS extension holds. */
#include "core/flow/text.h"
#include "proxy/manage/inspection.h"
#include "proxy/manage/refreshing.h"
#include "proxy/mpls/state.h"

#define ENTRIES_PER_STEP 256

/* NULL for a slice that is disabled. */
static struct label_switch *
find_label_switch(const struct switch_view *view)
{
    struct extension *extension =
        view->vswitch ? extension_find(view->vswitch, &mpls_extension) : NULL;
    return extension ? label_switch_of(extension) : NULL;
}

static json_t *
describe_actions(struct actions actions)
{
    struct buffer text = {0};
    actions_print(actions, &text);
    return value_from_buffer(&text);
}

static void
add_summary(const struct scope *scope, const struct subject *subject,
            json_t *rows)
{
    const struct label_switch *self = find_label_switch(subject->view);
    if (!self || !subject->datapath || !mpls_is_layer(subject->datapath)) {
        return;
    }
    uint64_t ttl_drops = 0;
    VECTOR_FOR_EACH (port, &subject->datapath->ports) {
        ttl_drops += label_switch_ttl_drops(self, port->number);
    }
    json_t *more = json_pack(
        "{so sI sI sI sI sI sI}", "fib", value_text(self->routes.path),
        "entries", (json_int_t)self->routes.by_match.n, "in_force",
        (json_int_t)self->routes.in_force.n_items, "vports",
        (json_int_t)self->vports.by_number.n, "software_packets",
        (json_int_t)self->software_packets, "software_drops",
        (json_int_t)self->software_drops, "ttl_drops", (json_int_t)ttl_drops);
    json_array_append_new(rows, subject_row(subject, more));
}

static struct error *
show_mpls(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    static const struct listing listing = {OF_SWITCHES, 0, add_summary};
    return scope_list(call, proxy, arguments, &listing);
}

static void
add_vports(const struct scope *scope, const struct subject *subject,
           json_t *rows)
{
    const struct label_switch *self = find_label_switch(subject->view);
    vport_vector vports = self ? vports_list(&self->vports) : (vport_vector){0};
    VECTOR_FOR_EACH (each, &vports) {
        const struct vport *vport = *each;
        json_t *more =
            json_pack("{so si so}", "vport", value_hex(vport->number.id),
                      "depth", (int)vport->depth, "actions",
                      describe_actions(vport->group->buckets->actions));
        json_array_append_new(rows, subject_row(subject, more));
    }
    VECTOR_FREE(&vports);
}

static struct error *
show_vports(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    static const struct listing listing = {OF_SWITCHES, 0, add_vports};
    return scope_list(call, proxy, arguments, &listing);
}

/* The FIB, a batch at a time: one step refreshes its counters, and the next
 * lists it. Only places are kept between steps. */
struct fib_lister {
    struct feed feed;
    struct proxy *proxy;
    json_t *arguments;
    struct refreshing refreshing;
    size_t next_switch;
    size_t next_entry;
    bool is_refreshed;
};

static json_t *
describe_route(const struct fib_entry *entry, const struct route *route)
{
    struct buffer match = {0};
    match_print(&entry->match, &match);
    json_t *hops = json_array();
    for (size_t i = 0; i < entry->hops->n_buckets; i++) {
        json_array_append_new(
            hops, describe_actions(entry->hops->buckets[i].actions));
    }
    const char *state = !route || !route->rule->holder ? "out of force"
                        : mpls_rule_punts(route->rule) ? "software"
                                                       : "device";
    return json_pack("{sI ss sI sI so so so}", "line", (json_int_t)entry->line,
                     "state", state, "packets",
                     (json_int_t)(route ? route->origin.packets : 0), "bytes",
                     (json_int_t)(route ? route->origin.bytes : 0), "match",
                     value_from_buffer(&match), "next_hops", hops, "refusal",
                     value_text(route ? route->refusal : NULL));
}

static void
refresh_entries(struct fib_lister *lister, const struct label_switch *self,
                const struct fib *fib, size_t end)
{
    struct datapath *datapath = self->extension.vswitch->datapath;
    if (!datapath || !datapath->up || lister->refreshing.gave_up) {
        return;
    }
    struct transaction *transaction = refreshing_open(&lister->refreshing);
    for (size_t i = lister->next_entry; i < end; i++) {
        const struct route *route =
            routes_find_entry(&self->routes, &fib->entries.items[i]);
        if (route && route->rule->holder) {
            datapath_refresh_rule(transaction, route->rule);
        }
    }
    datapath_refresh(datapath, transaction, 0);
    refreshing_commit(&lister->refreshing);
}

static void
work_on(struct fib_lister *lister, const struct switch_view *view, json_t *rows)
{
    const struct label_switch *self = find_label_switch(view);
    const struct fib *fib = view->config->fib;
    if (!self || !fib || lister->next_entry >= fib->entries.n) {
        lister->next_switch++;
        lister->next_entry = 0;
        return;
    }
    size_t end = MIN(lister->next_entry + ENTRIES_PER_STEP, fib->entries.n);
    lister->is_refreshed = !lister->is_refreshed;
    if (lister->is_refreshed) {
        refresh_entries(lister, self, fib, end);
        return;
    }
    while (lister->next_entry < end) {
        const struct fib_entry *entry =
            &fib->entries.items[lister->next_entry++];
        json_t *more =
            describe_route(entry, routes_find_entry(&self->routes, entry));
        json_array_append_new(
            rows, subject_row(&(struct subject){.view = view}, more));
    }
}

static struct error *
step(struct feed *feed, json_t *rows, enum feed_state *state)
{
    struct fib_lister *lister = CONTAINER_OF(feed, struct fib_lister, feed);
    if (refreshing_is_busy(&lister->refreshing)) {
        *state = FEED_IDLE;
        return NULL;
    }
    struct scope scope;
    RETURN_IF_ERROR(scope_take(lister->proxy, lister->arguments, &scope));
    if (lister->next_switch < scope.inventory.switches.n) {
        work_on(lister, &scope.inventory.switches.items[lister->next_switch],
                rows);
    } else {
        *state = FEED_DONE;
    }
    inventory_free(&scope.inventory);
    return NULL;
}

static void
destroy(struct feed *feed)
{
    struct fib_lister *lister = CONTAINER_OF(feed, struct fib_lister, feed);
    refreshing_stop(&lister->refreshing);
    json_decref(lister->arguments);
    free(lister);
}

static struct error *
show_fib(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct fib_lister *lister = xmalloc(sizeof *lister);
    *lister = (struct fib_lister){
        .feed = {step, destroy},
        .proxy = proxy,
        .arguments = json_deep_copy(arguments),
        .refreshing.call = call,
    };
    call_feed(call, &lister->feed);
    return NULL;
}

const struct verb mpls_verbs[] = {
    {.name = "show mpls",
     .synopsis = SCOPE_SYNOPSIS,
     .summary = "the virtual switches that can switch labels",
     .columns = NAMES("slice", "dpid", "entries", "in_force", "vports",
                      "software_packets", "software_drops", "ttl_drops", "fib"),
     .run = show_mpls},
    {.name = "show fib",
     .synopsis = SCOPE_SYNOPSIS,
     .summary = "the entries of their FIBs",
     .columns = NAMES("slice", "dpid", "line", "state", "packets", "bytes",
                      "match", "next_hops", "refusal"),
     .run = show_fib},
    {.name = "show vports",
     .synopsis = SCOPE_SYNOPSIS,
     .summary = "their virtual ports",
     .columns = NAMES("slice", "dpid", "vport", "depth", "actions"),
     .run = show_vports},
    {0},
};
