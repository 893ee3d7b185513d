#include "proxy/manage/trace.h"

#define BATCHES_PER_TURN 16

struct scanner {
    struct rule_visitor visitor;
    struct search *search;
    const stage_vector *stages;
};

static const struct datapath *
find_forwarder(const stage_vector *stages, const struct rule *entry)
{
    VECTOR_FOR_EACH (stage, stages) {
        const struct inspect_ops *ops = inspect_ops_of(stage->datapath);
        if (!stage->view && ops->forwards_in_software &&
            ops->forwards_in_software(stage->datapath, entry)) {
            return stage->datapath;
        }
    }
    return NULL;
}

static void
consider(struct rule_visitor *visitor, const struct rule *rule)
{
    struct scanner *scanner = CONTAINER_OF(visitor, struct scanner, visitor);
    struct search *search = scanner->search;
    if (rule->table != search->table ||
        (search->best && rule->priority <= search->best->priority) ||
        !rule_accepts(rule, &search->flow)) {
        return;
    }

    /* The origin's owner may be gone by the next turn. */
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    spec.origin = NULL;
    rule_free(search->best);
    search->best = rule_new(&spec);
    search->forwarder = find_forwarder(scanner->stages, rule);
}

static struct search *
find_or_add(struct searches *searches, const struct datapath *datapath,
            uint8_t table, const struct flow *flow)
{
    VECTOR_FOR_EACH (search, &searches->all) {
        if ((*search)->datapath == datapath && (*search)->table == table &&
            !memcmp((*search)->flow.bytes, flow->bytes, sizeof flow->bytes)) {
            return *search;
        }
    }
    struct search *search = xmalloc(sizeof *search);
    *search =
        (struct search){.datapath = datapath, .table = table, .flow = *flow};
    VECTOR_PUSH(&searches->all, search);
    return search;
}

const struct search *
searches_advance(struct searches *searches, const stage_vector *stages,
                 struct datapath *datapath, uint8_t table,
                 const struct flow *flow)
{
    const struct inspect_ops *ops = inspect_ops_of(datapath);
    struct search *search = find_or_add(searches, datapath, table, flow);
    struct scanner scanner = {{consider}, search, stages};
    if (!search->is_done && ops->lookup) {
        const struct rule *rule = ops->lookup(datapath, table, flow);
        if (rule) {
            consider(&scanner.visitor, rule);
        }
        search->is_done = true;
    }
    for (; !search->is_done && searches->budget; searches->budget--) {
        search->is_done = ops->scan(datapath, &search->scan, &scanner.visitor);
    }
    searches->are_behind |= !search->is_done;
    return search->is_done ? search : NULL;
}

void
searches_start_turn(struct searches *searches)
{
    searches->budget = BATCHES_PER_TURN;
    searches->are_behind = false;
}

void
searches_free(struct searches *searches)
{
    VECTOR_FOR_EACH (search, &searches->all) {
        rule_free((*search)->best);
        free(*search);
    }
    VECTOR_FREE(&searches->all);
}
