/* "show offload": what the hardware forwards, and why not the rest. */
#include "core/flow/text.h"
#include "proxy/manage/print.h"
#include "proxy/manage/refreshing.h"
#include "proxy/manage/scope.h"
#include "translators/offload/report.h"

#define DEFAULT_LIMIT 1000
#define MAX_LIMIT 100000

struct showing {
    struct feed feed;
    struct proxy *proxy;
    json_t *arguments;
    uint64_t limit;
    struct refreshing refreshing;
};

static json_t *
describe_table(const struct offload_table_report *report)
{
    static const char *const kinds[] = {"mac", "exact", "acl", "wildcard"};
    const struct hv_table *table = report->table;
    json_t *counts = json_array();
    if (table->flags & HV_COUNTS_PACKETS) {
        json_array_append_new(counts, json_string("packets"));
    }
    if (table->flags & HV_COUNTS_BYTES) {
        json_array_append_new(counts, json_string("bytes"));
    }
    return json_pack(
        "{so ss sI sI sI sI so sI so sb}", "name", value_text(table->name),
        "kind", kinds[MIN(table->kind, HV_TABLE_WILDCARD)], "capacity",
        (json_int_t)table->capacity, "used", (json_int_t)report->used, "rules",
        (json_int_t)report->n_rules, "traps", (json_int_t)report->n_traps,
        "counts", counts, "failures", (json_int_t)report->n_failures,
        "last_failure", value_text(report->last_failure), "stuck",
        report->stuck);
}

static void
add_rule(const struct offload_rule_report *report, void *rules)
{
    struct match match;
    struct buffer text = {0};
    rule_get_match(report->rule, &match);
    match_print(&match, &text);
    json_t *match_text = value_from_buffer(&text);
    json_t *actions = json_null();
    if (report->has_actions) {
        instructions_print(report->rule->instructions, &text);
        actions = value_from_buffer(&text);
    }
    buffer_free(&text);

    json_array_append_new(
        rules,
        json_pack("{sI so so so so ss? so so}", "priority",
                  (json_int_t)report->priority, "match", match_text, "actions",
                  actions, "table", value_text(report->table), "trap",
                  value_text(report->trap), "cause", report->cause, "reason",
                  value_text(report->reason), "packets",
                  report->has_packets ? json_integer(report->n_packets)
                                      : json_null()));
}

static json_t *
describe_backend(const char *name, struct datapath *layer, size_t limit)
{
    struct offload_report report;
    offload_get_report(layer, &report);
    json_t *tables = json_array();
    for (size_t i = 0; i < report.n_tables; i++) {
        json_array_append_new(tables, describe_table(&report.tables[i]));
    }
    json_t *rules = json_array();
    offload_report_rules(layer, limit, add_rule, rules);

    double total = (double)report.cpu_packets + (double)report.hardware_packets;
    return json_pack(
        "{so sI sI so sI sI so so so}", "backend", value_text(name),
        "cpu_packets", (json_int_t)report.cpu_packets, "hardware_packets",
        (json_int_t)report.hardware_packets, "cpu_share",
        total > 0 ? json_real((double)report.cpu_packets / total) : json_null(),
        "flat_rules", (json_int_t)report.n_rules, "offloaded_rules",
        (json_int_t)report.n_offloaded, "suspended",
        value_text(report.suspension), "tables", tables, "rules", rules);
}

static struct error *
answer(struct feed *feed, json_t *items, enum feed_state *state)
{
    struct showing *showing = CONTAINER_OF(feed, struct showing, feed);
    if (refreshing_is_busy(&showing->refreshing)) {
        *state = FEED_IDLE;
        return NULL;
    }
    struct scope scope;
    RETURN_IF_ERROR(scope_take(showing->proxy, showing->arguments, &scope));
    VECTOR_FOR_EACH (view, &scope.inventory.backends) {
        struct datapath *layer = offload_find(view->datapath);
        if (layer) {
            json_array_append_new(
                items,
                describe_backend(view->config->name, layer, showing->limit));
        }
    }
    inventory_free(&scope.inventory);
    *state = FEED_DONE;
    return NULL;
}

static void
destroy(struct feed *feed)
{
    struct showing *showing = CONTAINER_OF(feed, struct showing, feed);
    refreshing_stop(&showing->refreshing);
    json_decref(showing->arguments);
    free(showing);
}

static struct error *
show_offload(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    uint64_t limit = DEFAULT_LIMIT;
    struct scope scope;
    RETURN_IF_ERROR(argument_number(arguments, "limit", MAX_LIMIT, &limit));
    RETURN_IF_ERROR(scope_take(proxy, arguments, &scope));

    struct showing *showing = xmalloc(sizeof *showing);
    *showing = (struct showing){
        .feed = {answer, destroy},
        .proxy = proxy,
        .arguments = json_deep_copy(arguments),
        .limit = limit,
        .refreshing.call = call,
    };
    struct transaction *transaction = refreshing_open(&showing->refreshing);
    VECTOR_FOR_EACH (view, &scope.inventory.backends) {
        struct datapath *layer = offload_find(view->datapath);
        if (layer) {
            offload_refresh_counts(layer, transaction);
        }
    }
    refreshing_commit(&showing->refreshing);
    inventory_free(&scope.inventory);
    call_feed(call, &showing->feed);
    return NULL;
}

/* As text. */

static void
print_table(const json_t *rows, const char *const *columns, struct buffer *out)
{
    struct text_table table = {.columns = columns};
    buffer_put_u8(out, '\n');
    for (size_t i = 0; i < json_array_size(rows); i++) {
        text_table_add(&table, json_array_get(rows, i), out);
    }
    text_table_finish(&table, out);
}

static void
print_share(const json_t *backend, struct buffer *out)
{
    const json_t *share = json_object_get(backend, "cpu_share");
    const json_t *tables = json_object_get(backend, "tables");
    bool counts_all = true;
    for (size_t i = 0; i < json_array_size(tables); i++) {
        counts_all &= json_array_size(json_object_get(json_array_get(tables, i),
                                                      "counts")) > 0;
    }
    if (json_is_number(share)) {
        buffer_printf(out, "; the CPU saw %s%.1f%% of the packets",
                      counts_all ? "" : "at most ",
                      100 * json_number_value(share));
    }
}

static void
print_offload(const json_t *backend, struct buffer *out)
{
    static const char *const table_columns[] = {
        "name",  "kind",   "used",     "capacity",     "rules",
        "traps", "counts", "failures", "last_failure", NULL};
    static const char *const rule_columns[] = {"priority", "table", "trap",
                                               "packets",  "match", "actions",
                                               "reason",   NULL};
    const json_t *rules = json_object_get(backend, "rules");
    json_int_t n_rules =
        json_integer_value(json_object_get(backend, "flat_rules"));

    print_members(
        backend,
        "{backend}: {offloaded_rules} of {flat_rules} flattened rules "
        "are in hardware",
        out);
    print_share(backend, out);
    buffer_put_u8(out, '\n');
    if (json_is_string(json_object_get(backend, "suspended"))) {
        print_members(backend, "Offload is suspended: {suspended}\n", out);
    }
    print_table(json_object_get(backend, "tables"), table_columns, out);
    print_table(rules, rule_columns, out);
    if (n_rules > (json_int_t)json_array_size(rules)) {
        buffer_printf(out, "and %" JSON_INTEGER_FORMAT " more; see --limit\n",
                      n_rules - (json_int_t)json_array_size(rules));
    }
}

const struct verb offload_verbs[] = {
    {.name = "show offload",
     .synopsis = "[BACKEND] [--limit N]",
     .summary = "the rules that hardware forwards, and why not the others",
     .run = show_offload,
     .print = print_offload},
    {0},
};
