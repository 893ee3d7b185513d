#include "translators/pipeline/inspect.h"

#include "translators/pipeline/groups.h"
#include "translators/pipeline/software.h"
#include "translators/pipeline/sources.h"

static struct pipeline *
inspected(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct pipeline, datapath);
}

static void
describe(struct datapath *datapath, struct facts *facts)
{
    const struct pipeline *pipeline = inspected(datapath);
    const struct pipeline_stats *stats = &pipeline->stats;
    facts->text(facts, "mode", pipeline->native ? "native" : "flattened");
    facts->number(facts, "rules", pipeline->n_sources);
    facts->number(facts, "paths", stats->n_paths);
    facts->number(facts, "software_entries", stats->n_software_entries);
    facts->number(facts, "software_packets", stats->software_packets);
    facts->number(facts, "software_drops", stats->software_drops);
}

/* paths_visit() passes nothing of the caller's on. */
static struct rule_visitor *node_visitor;

static void
visit_node(struct pipeline *pipeline, struct node *node)
{
    if (node->placement == PLACED_INSTALLED) {
        node_visitor->visit(node_visitor, node->item.rule);
    }
}

static void
derived(struct datapath *datapath, const struct rule *rule,
        struct rule_visitor *visitor)
{
    struct pipeline *pipeline = inspected(datapath);
    if (pipeline->native) {
        visitor->visit(visitor, sources_native_copy(rule));
        return;
    }
    struct rule_visitor *outer = node_visitor;
    node_visitor = visitor;
    paths_visit(pipeline, rule->state, visit_node);
    node_visitor = outer;
}

static const struct rule *
lookup(struct datapath *datapath, uint8_t table, const struct flow *flow)
{
    return software_lookup(inspected(datapath), table, flow);
}

static const struct group *
find_group(struct datapath *datapath, uint32_t id)
{
    return held_groups_find(inspected(datapath), id);
}

static bool
forwards_in_software(struct datapath *datapath, const struct rule *entry)
{
    return pipeline_entry_is_software(entry);
}

const struct inspect_ops pipeline_inspect_ops = {
    .kind = "pipeline",
    .describe = describe,
    .derived = derived,
    .lookup = lookup,
    .find_group = find_group,
    .forwards_in_software = forwards_in_software,
};
