#include "proxy/vswitch/loading.h"

#include "core/openflow/recheck.h"
#include "proxy/vswitch/flows.h"
#include "proxy/vswitch/groups.h"
#include "proxy/vswitch/meters.h"
#include "proxy/vswitch/port_settings.h"
#include "proxy/vswitch/tables.h"

static void
load_settings(struct vswitch *vswitch, const struct switch_settings *settings)
{
    unsigned flags = settings->flags;
    vswitch->has_generation = flags & SETTING_HAS_GENERATION;
    vswitch->suspended = flags & SETTING_SUSPENDED;
    vswitch->drops_fragments = flags & SETTING_DROPS_FRAGMENTS;
    vswitch->features_written = flags & SETTING_FEATURES_WRITTEN;
    vswitch->counts_lookups = flags & SETTING_COUNTS_LOOKUPS;
    vswitch->has_action_sets = flags & SETTING_HAS_ACTION_SETS;
    vswitch->keeps_lowest_priority = flags & SETTING_KEEPS_LOWEST_PRIORITY;
    vswitch->serves_legacy = flags & SETTING_SERVES_LEGACY;
    vswitch->priority_gap = settings->priority_gap;
    vswitch->generation = settings->generation;
}

static void
load_table(struct vswitch *vswitch, const struct record *record)
{
    struct table *table = table_get(vswitch, record->table.id);
    table->miss = record->table.miss;
    free(table->written_features);
    table->written_features =
        record->has_features ? xmemdup(&record->table, sizeof record->table)
                             : NULL;
}

static void
load_flow(struct vswitch *vswitch, const struct record *record, int64_t created)
{
    struct rule *rule = rule_new(&record->flow.spec);
    struct flow_entry *old =
        flows_find(vswitch, rule->table, rule, rule->priority);
    if (old) {
        flow_unload(old);
    }
    if (record->type == RECORD_FLOW_GONE) {
        rule_free(rule);
        return;
    }
    struct flow_entry *flow = flow_new(vswitch, &record->flow, rule);
    flow->created = flow->active = created;
    flow_load(flow);
}

bool
record_is_possible(const struct record *record)
{
    switch (record->type) {
    case RECORD_FLOW:
        return of_recheck_rule(&record->flow.spec);
    case RECORD_GROUP:
        return of_recheck_group(&record->group);
    case RECORD_METER:
        return of_recheck_meter(&record->meter);
    default:
        return true;
    }
}

void
load_record(struct vswitch *vswitch, const struct record *record,
            int64_t created)
{
    switch (record->type) {
    case RECORD_FIELD_NAME:
    case RECORD_ACTION_NAME:
        break;
    case RECORD_SETTINGS:
        load_settings(vswitch, &record->settings);
        break;
    case RECORD_TABLE:
        load_table(vswitch, record);
        break;
    case RECORD_PORT:
        port_settings_load(vswitch, &record->port);
        break;
    case RECORD_METER:
        tenant_meters_load(vswitch, &record->meter, created);
        break;
    case RECORD_METER_GONE:
        tenant_meters_unload(vswitch, record->gone);
        break;
    case RECORD_GROUP:
        tenant_groups_load(vswitch, &record->group, created);
        break;
    case RECORD_GROUP_GONE:
        tenant_groups_unload(vswitch, record->gone);
        break;
    case RECORD_FLOW:
    case RECORD_FLOW_GONE:
        load_flow(vswitch, record, created);
        break;
    }
}

struct arrival {
    int64_t time;
    size_t rank;
    struct flow_entry *flow;
};

static int
compare_arrivals(const void *a_, const void *b_)
{
    const struct arrival *a = a_;
    const struct arrival *b = b_;
    return a->time != b->time ? (a->time > b->time) - (a->time < b->time)
                              : (a->rank > b->rank) - (a->rank < b->rank);
}

static bool
is_in_order(const struct vswitch *vswitch)
{
    int64_t latest = INT64_MIN;
    LIST_FOR_EACH (flow, struct flow_entry, node, &vswitch->flows) {
        if (flow->created < latest) {
            return false;
        }
        latest = flow->created;
    }
    return true;
}

/* A compaction puts old flows behind new ones. */
void
load_finish(struct vswitch *vswitch)
{
    if (is_in_order(vswitch)) {
        return;
    }
    struct arrival *arrivals = xcalloc(vswitch->n_flows, sizeof *arrivals);
    size_t n = 0;
    LIST_FOR_EACH (flow, struct flow_entry, node, &vswitch->flows) {
        arrivals[n] = (struct arrival){flow->created, n, flow};
        n++;
    }
    qsort(arrivals, n, sizeof *arrivals, compare_arrivals);
    list_init(&vswitch->flows);
    for (size_t i = 0; i < n; i++) {
        list_push_back(&vswitch->flows, &arrivals[i].flow->node);
    }
    free(arrivals);
}
