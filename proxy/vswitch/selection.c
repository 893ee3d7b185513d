#include "proxy/vswitch/selection.h"

#include "proxy/vswitch/flow_index.h"

/* The most flows that one batch looks at, and that a walk picks for one. */
#define EFFORT 4096
#define MAX_PICKED 256

/* Below this many flows, a scan is cheaper than keeping an index of cookies. */
#define COOKIE_INDEX_THRESHOLD 256

static bool
is_in_table(uint8_t table, uint8_t wanted)
{
    return wanted == TABLE_ALL || wanted == table;
}

bool
flow_passes_filter(const struct flow_entry *flow, uint64_t cookie,
                   const struct of_filter *filter)
{
    const struct instructions *instructions = flow->item.rule->instructions;
    return !((flow->cookie ^ cookie) & filter->cookie_mask) &&
           (filter->out_port == PORT_ANY ||
            instructions_output_to(instructions, filter->out_port)) &&
           (filter->out_group == GROUP_ANY ||
            instructions_use_group(instructions, filter->out_group));
}

static bool
passes(const struct flow_entry *flow, const struct of_flow_request *request)
{
    return is_in_table(flow->table, request->table) &&
           flow_passes_filter(flow, request->cookie, &request->filter);
}

/* Where to look for the flows of a request. */
struct source {
    bool is_index; /* Or else the tables. */
    enum index_kind kind;
    uint64_t key;
};

static struct source
choose_source(const struct vswitch *vswitch,
              const struct of_flow_request *request)
{
    /* A narrow match is found faster than a cookie that many flows share. */
    if (match_is_catch_all(&request->match)) {
        if (request->filter.out_group != GROUP_ANY) {
            return (struct source){true, INDEX_GROUP,
                                   request->filter.out_group};
        }
        if (request->filter.cookie_mask == UINT64_MAX &&
            vswitch->n_flows >= COOKIE_INDEX_THRESHOLD) {
            return (struct source){true, INDEX_COOKIE, request->cookie};
        }
    }
    return (struct source){.is_index = false};
}

/* NULL if the table is not in use, or not wanted. */
static struct classifier *
classifier_of(const struct vswitch *vswitch, size_t id, uint8_t wanted)
{
    struct table *table = vswitch->tables.items[id];
    return table && is_in_table(id, wanted) ? &table->flows : NULL;
}

static void
collect_within(struct vswitch *vswitch, uint8_t table,
               const struct match *match, flow_vector *flows)
{
    classifier_items items = {0};
    for (size_t id = 0; id < vswitch->tables.n; id++) {
        struct classifier *classifier = classifier_of(vswitch, id, table);
        if (classifier) {
            classifier_collect(classifier, RELATION_WITHIN, match, &items);
        }
    }
    VECTOR_FOR_EACH (item, &items) {
        VECTOR_PUSH(flows, CONTAINER_OF(*item, struct flow_entry, item));
    }
    VECTOR_FREE(&items);
}

void
flows_collect_table(struct vswitch *vswitch, uint8_t table, flow_vector *flows)
{
    LIST_FOR_EACH (flow, struct flow_entry, node, &vswitch->flows) {
        if (is_in_table(flow->table, table)) {
            VECTOR_PUSH(flows, flow);
        }
    }
}

void
flows_collect(struct vswitch *vswitch, const struct of_flow_request *request,
              flow_vector *flows)
{
    size_t first = flows->n;
    struct source source = choose_source(vswitch, request);
    if (source.is_index) {
        flow_index_collect(vswitch, source.kind, source.key, flows);
    } else {
        collect_within(vswitch, request->table, &request->match, flows);
    }

    size_t n_kept = first;
    for (size_t i = first; i < flows->n; i++) {
        if (passes(flows->items[i], request)) {
            flows->items[n_kept++] = flows->items[i];
        }
    }
    flows->n = n_kept;
}

/* How many flows flows_collect() would look at. */
static size_t
effort_to_collect(struct vswitch *vswitch,
                  const struct of_flow_request *request)
{
    struct source source = choose_source(vswitch, request);
    if (source.is_index) {
        return source.kind == INDEX_COOKIE && !vswitch->has_all_cookies
                   ? vswitch->n_flows
                   : flow_index_count(vswitch, source.kind, source.key);
    }
    size_t effort = 0;
    for (size_t id = 0; id < vswitch->tables.n; id++) {
        struct classifier *table = classifier_of(vswitch, id, request->table);
        effort += table ? classifier_effort_within(table, &request->match) : 0;
    }
    return effort;
}

/* So that a narrow question that recurs gets an index, a little at a time. */
static void
note_waste(struct vswitch *vswitch, const struct of_flow_request *request,
           size_t wasted)
{
    for (size_t id = 0; wasted && id < vswitch->tables.n; id++) {
        struct classifier *table = classifier_of(vswitch, id, request->table);
        if (table && table->n_items) {
            classifier_note_waste(table, &request->match,
                                  wasted * table->n_items / vswitch->n_flows);
        }
    }
}

static bool
walk_on(struct vswitch *vswitch, struct flow_walk *walk,
        const struct of_flow_request *request, flow_vector *flows)
{
    struct source source = choose_source(vswitch, request);
    walk->indexes_cookies &= source.is_index && source.kind == INDEX_COOKIE;

    size_t most = flows->n + MAX_PICKED;
    size_t wasted = 0;
    for (size_t i = 0; i < EFFORT && flows->n < most; i++) {
        if (!walk->n_left || walk->next == &vswitch->flows) {
            vswitch->has_all_cookies |= walk->indexes_cookies;
            return true;
        }
        struct flow_entry *flow =
            CONTAINER_OF(walk->next, struct flow_entry, node);
        walk->next = walk->next->next;
        walk->n_left--;

        if (walk->indexes_cookies) {
            flow_index_add_cookie(flow);
        }
        if (!rule_is_within(flow->item.rule, &request->match)) {
            wasted++;
        } else if (passes(flow, request)) {
            VECTOR_PUSH(flows, flow);
        }
    }
    note_waste(vswitch, request, wasted);
    return false;
}

bool
selection_next(struct controller *controller,
               const struct of_flow_request *request, flow_vector *flows)
{
    struct vswitch *vswitch = controller->vswitch;
    struct flow_walk *walk = &controller->progress.walk;
    if (!walk->next) {
        if (vswitch->n_flows <= EFFORT ||
            effort_to_collect(vswitch, request) <= EFFORT) {
            flows_collect(vswitch, request, flows);
            return true;
        }
        *walk = (struct flow_walk){
            .next = vswitch->flows.next,
            .n_left = vswitch->n_flows,
            .indexes_cookies = !vswitch->has_all_cookies,
        };
    }
    return walk_on(vswitch, walk, request, flows);
}

static struct list tours = {&tours, &tours};

void
flow_tour_start(struct flow_tour *tour, struct vswitch *vswitch)
{
    flow_tour_stop(tour);
    list_push_back(&tours, &tour->node);
    tour->walk = (struct flow_walk){.next = vswitch->flows.next,
                                    .n_left = vswitch->n_flows};
}

struct flow_entry *
flow_tour_next(struct flow_tour *tour, struct vswitch *vswitch)
{
    struct list *node = tour->walk.next;
    if (!tour->walk.n_left || node == &vswitch->flows) {
        return NULL;
    }
    tour->walk.next = node->next;
    tour->walk.n_left--;
    return CONTAINER_OF(node, struct flow_entry, node);
}

void
flow_tour_stop(struct flow_tour *tour)
{
    if (tour->node.next) {
        list_remove(&tour->node);
    }
}

void
selections_step_past(struct vswitch *vswitch, const struct flow_entry *flow)
{
    LIST_FOR_EACH (tour, struct flow_tour, node, &tours) {
        if (tour->walk.next == &flow->node) {
            tour->walk.next = flow->node.next;
        }
    }
    LIST_FOR_EACH (controller, struct controller, node, &vswitch->controllers) {
        if (controller->progress.walk.next == &flow->node) {
            controller->progress.walk.next = flow->node.next;
        }
    }
}
