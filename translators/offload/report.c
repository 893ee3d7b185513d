#include "translators/offload/report.h"

#include <inttypes.h>

#include "core/base/buffer.h"
#include "translators/offload/guards.h"
#include "translators/offload/private.h"

/* Users rely on the causes. */
static const struct {
    const char *cause;
    const char *reason;
} explanations[] = {
    [OBSTACLE_NO_TRAFFIC] = {"port", "the hardware does not have its in_port"},
    [OBSTACLE_CONTROLLER] = {"controller", "it sends to the controller"},
    [OBSTACLE_METER] = {"meter", "it has a meter"},
    [OBSTACLE_ACTIONS] = {"actions", "it has an action that drivers lack"},
    [OBSTACLE_PATH] = {"path", "no one entry can do what its path through the "
                               "tables does, as with a select group"},
    [OBSTACLE_PATHS] = {"path", "a rule on its way has too many paths"},
    [OBSTACLE_GATE] = {"configuration",
                       "the software drops fragments, or spanning tree frames, "
                       "by the switch's or the port's configuration"},
    [OBSTACLE_UNFIT] = {"match", "there is no table"},
    [OBSTACLE_UNCOUNTED] = {"idle_timeout",
                            "it has an idle time-out, and the table that could "
                            "hold it counts no packets"},
    [OBSTACLE_HIDDEN] = {"hidden", "all its packets are taken"},
    [OBSTACLE_OVERLAP] = {"overlap", "it overlaps"},
    [OBSTACLE_FULL] = {"full", "there is no room for it and the entries that "
                               "it needs above it"},
    [OBSTACLE_FAILED] = {"failure", "the hardware failed, and is tried again"},
    [OBSTACLE_PENDING] = {"pending", "its turn has not come yet"},
};

struct datapath *
offload_find(struct datapath *datapath)
{
    while (datapath && datapath->ops->inspect != &offload_inspect_ops) {
        datapath = datapath->lower;
    }
    return datapath;
}

void
offload_refresh_counts(struct datapath *datapath,
                       struct transaction *transaction)
{
    rounds_read_all(&offload_of(datapath)->cache);
    rounds_join(&offload_of(datapath)->cache, transaction);
}

static size_t
count_in_use(struct list *entries)
{
    size_t n = 0;
    LIST_FOR_EACH (entry, struct hw_entry, in_table, entries) {
        n += !entry->leaving;
    }
    return n;
}

void
offload_get_report(struct datapath *datapath, struct offload_report *report)
{
    struct cache *cache = &offload_of(datapath)->cache;
    *report = (struct offload_report){
        .cpu_packets = cache->cpu_packets,
        .hardware_packets = cache->hardware_packets,
        .n_rules = cache->n_candidates,
        .suspension = offload_of(datapath)->flattener.suspension,
        .n_tables = cache->n_tables,
    };
    for (size_t i = 0; i < cache->n_tables; i++) {
        struct hw_table *table = &cache->tables[i];
        report->tables[i] = (struct offload_table_report){
            .table = table->driver,
            .used = table->used,
            .n_rules = count_in_use(&table->forwarders),
            .n_traps = count_in_use(&table->traps),
            .n_failures = table->n_failures,
            .last_failure = table->last_failure,
            .stuck = table->broken,
        };
        report->n_offloaded += report->tables[i].n_rules;
    }
}

/* Gives each table's reason. Returns whether one could take the match. */
static bool
explain_unfit(const struct cache *cache, const struct candidate *candidate,
              struct buffer *text)
{
    struct match match;
    rule_get_match(candidate->item.rule, &match);
    bool match_fits = false;
    for (size_t i = 0; i < cache->n_tables; i++) {
        const struct hv_table *table = cache->tables[i].driver;
        struct hv_reason reason;
        struct hv_reason ignored;
        uint32_t slots;
        form_check(table, &match, &candidate->actions, &slots, &reason);
        match_fits |=
            form_check(table, &match, NULL, &slots, &ignored) == HV_OK;
        buffer_printf(text, "%s%s: %s", i ? "; " : "", table->name,
                      reason.text);
    }
    return match_fits;
}

static void
name_blocker(const struct candidate *candidate, struct buffer *text)
{
    if (candidate->blocker >= RANK_GATE) {
        buffer_printf(text,
                      "what the switch's or a port's configuration drops");
    } else {
        buffer_printf(text, "a rule of priority %" PRIu32, candidate->blocker);
    }
}

/* Returns the cause. */
static const char *
explain(const struct cache *cache, const struct candidate *candidate,
        struct buffer *text)
{
    enum obstacle obstacle =
        candidate->nature ? candidate->nature : candidate->obstacle;
    if (obstacle == OBSTACLE_FAILED && candidate->was_refused) {
        obstacle = OBSTACLE_FULL;
    }
    if (obstacle == OBSTACLE_UNFIT && cache->n_tables) {
        return explain_unfit(cache, candidate, text) ? "actions" : "match";
    }

    buffer_printf(text, "%s", explanations[obstacle].reason);
    if (obstacle == OBSTACLE_HIDDEN) {
        buffer_printf(text, " for ");
        name_blocker(candidate, text);
    } else if (obstacle == OBSTACLE_OVERLAP) {
        buffer_printf(text, " ");
        name_blocker(candidate, text);
        buffer_printf(text, ", and the hardware cannot keep the two in order");
    }
    return explanations[obstacle].cause;
}

void
offload_report_rules(struct datapath *datapath, size_t limit,
                     void (*report)(const struct offload_rule_report *,
                                    void *aux),
                     void *aux)
{
    struct cache *cache = &offload_of(datapath)->cache;
    candidate_vector kinds[2] = {0};
    LIST_FOR_EACH (candidate, struct candidate, in_all, &cache->all) {
        VECTOR_PUSH(&kinds[!candidate_is_offloaded(candidate)], candidate);
    }

    struct buffer text = {0};
    for (size_t kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
        candidates_sort_highest_first(&kinds[kind]);
        for (size_t i = 0; i < kinds[kind].n && limit; i++, limit--) {
            const struct candidate *candidate = kinds[kind].items[i];
            const struct hw_entry *entry = candidate->entry;
            struct offload_rule_report out = {
                .rule = candidate->item.rule,
                .priority = candidate->rank,
                .has_actions = candidate->nature < OBSTACLE_PATH,
            };
            if (candidate_is_offloaded(candidate)) {
                out.table = entry->table->driver->name;
                out.has_packets =
                    entry->table->driver->flags & HV_COUNTS_PACKETS;
                out.n_packets = entry->told.packets;
            } else {
                text.size = 0;
                out.trap = entry ? entry->table->driver->name : NULL;
                out.cause = explain(cache, candidate, &text);
                out.reason = buffer_string(&text);
            }
            report(&out, aux);
        }
        VECTOR_FREE(&kinds[kind]);
    }
    buffer_free(&text);
}

static void
describe(struct datapath *datapath, struct facts *facts)
{
    struct offload_report report;
    offload_get_report(datapath, &report);
    facts->number(facts, "flat_rules", report.n_rules);
    facts->number(facts, "offloaded_rules", report.n_offloaded);
    facts->number(facts, "cpu_packets", report.cpu_packets);
    facts->number(facts, "hardware_packets", report.hardware_packets);
    if (report.suspension) {
        facts->text(facts, "suspended", report.suspension);
    }
}

/* The software has it all, so a trace goes there. */
static void
visit_derived(struct datapath *datapath, const struct rule *rule,
              struct rule_visitor *visitor)
{
    const struct offloaded_rule *state = rule->state;
    visitor->visit(visitor, state->software);
}

const struct inspect_ops offload_inspect_ops = {
    .kind = "offload",
    .describe = describe,
    .derived = visit_derived,
};
