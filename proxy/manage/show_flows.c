/* Tenants' rules, and the entries that they became. There may be millions, so
 * each switch's are toured a batch at a time: once to refresh their counters,
 * and once to list them. Nothing of a flow is held between two steps. */
#include "core/flow/inspect.h"
#include "proxy/manage/inspection.h"
#include "proxy/manage/print.h"
#include "proxy/manage/refreshing.h"
#include "proxy/vswitch/selection.h"

#define LOOKS_PER_STEP 4096
#define PICKS_PER_STEP 256
#define MAX_SHOWN_ENTRIES 1000

enum pass {
    PASS_NONE,
    PASS_REFRESH,
    PASS_LIST,
};

struct flow_lister {
    struct feed feed;
    struct proxy *proxy;
    struct rule_filter filter;
    bool explains;

    /* To be found in the inventory before each use. */
    VECTOR(struct vswitch *) switches;
    size_t next;

    enum pass pass;
    struct flow_tour tour;
    struct refreshing refreshing;
};

/* The entries of one rule. */

struct collector {
    struct rule_visitor visitor;
    json_t *entries;
    json_int_t n;
};

static void
collect(struct rule_visitor *visitor, const struct rule *rule)
{
    struct collector *collector =
        CONTAINER_OF(visitor, struct collector, visitor);
    if (!rule->holder || rule->holder->lower) {
        inspect_derived(rule, visitor);
    } else if (collector->n++ < MAX_SHOWN_ENTRIES) {
        json_t *entry =
            json_pack("{so}", "backend", value_text(rule->holder->name));
        json_object_update_new(entry, rule_describe(rule, rule->priority));
        json_array_append_new(collector->entries, entry);
    }
}

/* Returns how much work it was, in rows. */
static size_t
add_entries(const struct flow_entry *flow, json_t *row)
{
    struct collector collector = {{collect}, json_array(), 0};
    collect(&collector.visitor, flow->item.rule);
    json_object_set_new(row, "entry_count", json_integer(collector.n));
    json_object_set_new(row, "entries", collector.entries);
    return collector.n;
}

static void
add_counters(const struct flow_entry *flow, json_t *row)
{
    struct of_flow_counters counters = flow_counters(flow);
    json_object_update_new(row,
                           json_pack("{sI sI sI si si}", "packets",
                                     (json_int_t)counters.packets, "bytes",
                                     (json_int_t)counters.bytes, "seconds",
                                     (json_int_t)(counters.age / MS_PER_SECOND),
                                     "idle_timeout", flow->origin.idle_timeout,
                                     "hard_timeout", flow->hard_timeout));
}

/* The tours. */

/* Returns NULL when the step has looked at enough, or sets '*at_end'. */
static struct flow_entry *
pick(struct flow_lister *lister, struct vswitch *vswitch, size_t *n_looks,
     bool *at_end)
{
    while (++*n_looks <= LOOKS_PER_STEP) {
        struct flow_entry *flow = flow_tour_next(&lister->tour, vswitch);
        *at_end = !flow;
        if (!flow || rule_filter_passes(&lister->filter, flow->item.rule)) {
            return flow;
        }
    }
    return NULL;
}

/* These two return true at the end of the tour. */

static bool
refresh_some(struct flow_lister *lister, struct vswitch *vswitch)
{
    struct refreshing *refreshing = &lister->refreshing;
    if (lister->explains || !vswitch->datapath || !vswitch->datapath->up ||
        refreshing->gave_up || refreshing->has_all_rules) {
        return true;
    }
    struct transaction *transaction = refreshing_open(refreshing);
    if (match_is_catch_all(&lister->filter.match)) {
        transaction->n_rules_to_refresh = lister->tour.walk.n_left;
    }
    size_t n_looks = 0;
    size_t n = 0;
    bool at_end = false;
    for (struct flow_entry *flow;
         n < PICKS_PER_STEP &&
         (flow = pick(lister, vswitch, &n_looks, &at_end));
         n++) {
        if (flow->item.rule->holder) {
            datapath_refresh_rule(transaction, flow->item.rule);
        }
    }
    if (n) {
        /* A layer may just have replaced a rule's entries. */
        transaction->wants_final_counts = true;
        datapath_refresh(vswitch->datapath, transaction, 0);
    }
    refreshing_commit(refreshing);
    return at_end;
}

static bool
list_some(struct flow_lister *lister, const struct switch_view *view,
          json_t *rows)
{
    size_t n_looks = 0;
    bool at_end = false;
    struct flow_entry *flow;
    for (size_t work = 0;
         work < PICKS_PER_STEP &&
         (flow = pick(lister, view->vswitch, &n_looks, &at_end));
         work++) {
        json_t *row =
            subject_row(&(struct subject){.view = view},
                        rule_describe(flow->item.rule, flow->item.priority));
        json_object_set_new(row, "cookie", value_hex(flow->cookie));
        if (lister->explains) {
            work += add_entries(flow, row);
        } else {
            add_counters(flow, row);
        }
        json_array_append_new(rows, row);
    }
    return at_end;
}

static void
work_on(struct flow_lister *lister, const struct switch_view *view,
        json_t *rows)
{
    if (lister->pass == PASS_NONE) {
        lister->pass = PASS_REFRESH;
        lister->refreshing.gave_up = lister->refreshing.has_all_rules = false;
        flow_tour_start(&lister->tour, view->vswitch);
    }
    if (lister->pass == PASS_REFRESH) {
        if (refresh_some(lister, view->vswitch)) {
            lister->pass = PASS_LIST;
            flow_tour_start(&lister->tour, view->vswitch);
        }
    } else if (list_some(lister, view, rows)) {
        lister->pass = PASS_NONE;
        lister->next++;
    }
}

static struct error *
step(struct feed *feed, json_t *rows, enum feed_state *state)
{
    struct flow_lister *lister = CONTAINER_OF(feed, struct flow_lister, feed);
    if (refreshing_is_busy(&lister->refreshing)) {
        *state = FEED_IDLE;
        return NULL;
    }
    if (lister->next == lister->switches.n) {
        *state = FEED_DONE;
        return NULL;
    }

    struct inventory inventory;
    inventory_take(lister->proxy, &inventory);
    const struct switch_view *found = NULL;
    VECTOR_FOR_EACH (view, &inventory.switches) {
        if (view->vswitch == lister->switches.items[lister->next]) {
            found = view;
        }
    }
    if (found) {
        work_on(lister, found, rows);
    }
    inventory_free(&inventory);
    return found ? NULL
                 : error_new(0, "a switch was removed before its rules had all "
                                "been listed");
}

static void
destroy(struct feed *feed)
{
    struct flow_lister *lister = CONTAINER_OF(feed, struct flow_lister, feed);
    refreshing_stop(&lister->refreshing);
    flow_tour_stop(&lister->tour);
    VECTOR_FREE(&lister->switches);
    free(lister);
}

static struct error *
list_flows(struct call *call, struct proxy *proxy, const json_t *arguments,
           bool explains)
{
    struct rule_filter filter;
    struct scope scope;
    RETURN_IF_ERROR(rule_filter_read(arguments, &filter));
    RETURN_IF_ERROR(scope_take(proxy, arguments, &scope));
    struct flow_lister *lister = xmalloc(sizeof *lister);
    *lister = (struct flow_lister){
        .feed = {step, destroy},
        .proxy = proxy,
        .filter = filter,
        .explains = explains,
        .refreshing.call = call,
    };
    VECTOR_FOR_EACH (view, &scope.inventory.switches) {
        if (view->vswitch && view->vswitch->n_flows) {
            VECTOR_PUSH(&lister->switches, view->vswitch);
        }
    }
    inventory_free(&scope.inventory);
    call_feed(call, &lister->feed);
    return NULL;
}

struct error *
show_flows(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return list_flows(call, proxy, arguments, false);
}

struct error *
explain_flows(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return list_flows(call, proxy, arguments, true);
}

void
print_explanation(const json_t *row, struct buffer *out)
{
    print_members(row, "slice {slice}, switch {dpid}: ", out);
    print_rule(row, out);
    const json_t *entries = json_object_get(row, "entries");
    size_t n = json_array_size(entries);
    for (size_t i = 0; i < n; i++) {
        print_members(json_array_get(entries, i), "  on {backend}: ", out);
        print_rule(json_array_get(entries, i), out);
    }
    if (!n) {
        buffer_printf(out, "  no entry: no packet can reach it at present\n");
    } else if ((size_t)json_integer_value(json_object_get(row, "entry_count")) >
               n) {
        print_members(row, "  and more, {entry_count} in all\n", out);
    }
}
