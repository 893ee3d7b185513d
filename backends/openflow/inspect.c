#include "backends/openflow/inspect.h"

#include "backends/openflow/entry.h"

#define BUCKETS_PER_STEP 1024

static struct device *
inspected(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct device, datapath);
}

static void
describe(struct datapath *datapath, struct facts *facts)
{
    const struct device *device = inspected(datapath);
    const struct journal *journal = &device->journal;
    if (journal->connection) {
        facts->text(facts, "address", connection_name(journal->connection));
        facts->text(facts, "version", of_version_name(journal->version));
    }
    facts->number(facts, "entries", device->entries.by_key.n);
}

static bool
is_catching_up(struct datapath *datapath)
{
    enum phase phase = inspected(datapath)->phase;
    return phase == PHASE_DUMPING || phase == PHASE_FILLING;
}

static void
visit_entry(struct hmap_node *node, void *aux)
{
    const struct entry *entry = CONTAINER_OF(node, struct entry, node);
    struct rule_visitor *visitor = aux;
    if (!entry->vacant) {
        visitor->visit(visitor, entry->rule);
    }
}

static bool
scan(struct datapath *datapath, struct hmap_scan *position,
     struct rule_visitor *visitor)
{
    return hmap_scan(&inspected(datapath)->entries.by_key, position,
                     BUCKETS_PER_STEP, visit_entry, visitor);
}

static const struct group *
find_group(struct datapath *datapath, uint32_t id)
{
    return device_objects_find_group(inspected(datapath), id);
}

const struct inspect_ops device_inspect_ops = {
    .kind = "openflow",
    .describe = describe,
    .is_catching_up = is_catching_up,
    .scan = scan,
    .find_group = find_group,
};
