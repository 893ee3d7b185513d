/* What devices should contain, a batch at a time. */
#include "core/flow/inspect.h"
#include "core/flow/text.h"
#include "proxy/manage/inspection.h"

struct error *
rule_filter_read(const json_t *arguments, struct rule_filter *filter)
{
    const char *match = "";
    uint64_t table = TABLE_ALL;
    RETURN_IF_ERROR(argument_string(arguments, "match", &match));
    RETURN_IF_ERROR(argument_number(arguments, "table", TABLE_MAX, &table));
    filter->table = table;
    return error_prefix(match_parse(match, &filter->match), "match");
}

bool
rule_filter_passes(const struct rule_filter *filter, const struct rule *rule)
{
    return (filter->table == TABLE_ALL || filter->table == rule->table) &&
           rule_is_within(rule, &filter->match);
}

json_t *
rule_describe(const struct rule *rule, uint16_t priority)
{
    struct match match;
    struct buffer match_text = {0};
    struct buffer actions = {0};
    rule_get_match(rule, &match);
    match_print(&match, &match_text);
    instructions_print(rule->instructions, &actions);
    json_t *described = json_pack(
        "{si si ss ss}", "table", rule->table, "priority", priority, "match",
        buffer_string(&match_text), "actions", buffer_string(&actions));
    buffer_free(&match_text);
    buffer_free(&actions);
    return described;
}

struct entry_lister {
    struct feed feed;
    struct rule_visitor visitor;
    struct proxy *proxy;
    json_t *arguments;
    struct rule_filter filter;
    size_t next; /* The backend in hand. */
    struct hmap_scan scan;

    /* For the step in hand. */
    const char *backend;
    json_t *rows;
};

static void
add_entry(struct rule_visitor *visitor, const struct rule *rule)
{
    struct entry_lister *lister =
        CONTAINER_OF(visitor, struct entry_lister, visitor);
    if (rule_filter_passes(&lister->filter, rule)) {
        json_t *row = json_pack("{so}", "backend", value_text(lister->backend));
        json_object_update_new(row, rule_describe(rule, rule->priority));
        json_array_append_new(lister->rows, row);
    }
}

/* Returns true at the end of the backend. */
static bool
scan_backend(struct entry_lister *lister, const struct backend_view *view)
{
    struct datapath *datapath =
        backend_footing(view->config) ? NULL : view->datapath;
    while (datapath && datapath->lower) {
        datapath = datapath->lower;
    }
    lister->backend = view->config->name;
    return !datapath || !inspect_ops_of(datapath)->scan ||
           inspect_ops_of(datapath)->scan(datapath, &lister->scan,
                                          &lister->visitor);
}

static struct error *
list_entries(struct feed *feed, json_t *rows, enum feed_state *state)
{
    struct entry_lister *lister = CONTAINER_OF(feed, struct entry_lister, feed);
    struct scope scope;
    RETURN_IF_ERROR(scope_take(lister->proxy, lister->arguments, &scope));
    lister->rows = rows;
    if (lister->next >= scope.inventory.backends.n) {
        *state = FEED_DONE;
    } else if (scan_backend(lister,
                            &scope.inventory.backends.items[lister->next])) {
        lister->next++;
        lister->scan = (struct hmap_scan){0};
    }
    inventory_free(&scope.inventory);
    return NULL;
}

static void
destroy(struct feed *feed)
{
    struct entry_lister *lister = CONTAINER_OF(feed, struct entry_lister, feed);
    json_decref(lister->arguments);
    free(lister);
}

struct error *
show_entries(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct rule_filter filter;
    RETURN_IF_ERROR(rule_filter_read(arguments, &filter));
    struct entry_lister *lister = xmalloc(sizeof *lister);
    *lister = (struct entry_lister){
        .feed = {list_entries, destroy},
        .visitor = {add_entry},
        .proxy = proxy,
        .arguments = json_deep_copy(arguments),
        .filter = filter,
    };
    call_feed(call, &lister->feed);
    return NULL;
}
