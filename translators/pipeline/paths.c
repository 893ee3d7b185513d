#include "translators/pipeline/paths.h"

#include "core/base/pool.h"
#include "translators/pipeline/labels.h"
#include "translators/pipeline/placement.h"

enum {
    /* Shadowed paths take memory but no entry. This many paths are allowed for
     * each entry that there is room for, and a few besides. */
    PATHS_PER_ENTRY = 4,
    SPARE_PATHS = 4096,

    /* One change may add this many paths beyond twice what it has to work with.
     * More is a cross product, and would stall the loop. */
    MAX_GROWTH = 100000,

    /* Likewise for the actions that it goes through, beyond a few a path. */
    MAX_STEPS = 1 << 23,
    STEPS_PER_PATH = 32,

    KEPT_CAPACITY = 4096,
};

void
node_get_path(const struct node *node, struct path *path)
{
    path->n = 0;
    for (const struct node *each = node; each->source;
         each = &node_parent(each)->node) {
        path->n++;
    }
    for (size_t i = path->n; i--; node = &node_parent(node)->node) {
        path->nodes[i] = node;
    }
}

static void
copy_field(struct match *to, const struct match *from, enum field_id id)
{
    match_set_bytes(to, id, flow_bytes(&from->value, id),
                    flow_bytes(&from->mask, id));
}

/* Whether the packets at 'junction' are known in all the bits of a field that
 * 'rule' looks at. */
static bool
is_decided(const struct junction *junction, const struct rule *rule,
           enum field_id id)
{
    const uint8_t *known = flow_bytes(&junction->item.rule->mask->bits, id);
    const uint8_t *wanted = flow_bytes(&rule->mask->bits, id);
    uint8_t unknown = 0;
    for (size_t i = 0; i < fields[id].size; i++) {
        unknown |= wanted[i] & ~known[i];
    }
    return !unknown;
}

enum field_id
node_get_arrival(const struct pipeline *pipeline, const struct node *node,
                 struct match *arrival)
{
    const struct junction *parent = node_parent(node);
    const struct rule *rule = node_rule(node);
    enum field_id untestable = N_FIELDS;

    rule_get_match(rule, arrival);
    FIELDS_FOR_EACH (id, rule->mask->fields & parent->rewritten) {
        untestable = is_decided(parent, rule, id) ? untestable : id;
        match_clear(arrival, id);
    }

    struct match before;
    rule_get_match(parent->arrival, &before);
    match_intersect(arrival, &before);
    if (node->half == TAGGING_UNTAGGED) {
        match_set(arrival, FIELD_VLAN_VID, 0);
    } else if (node->half == TAGGING_TAGGED) {
        struct match tagged = {0};
        match_set_masked(&tagged, FIELD_VLAN_VID, VLAN_PRESENT, VLAN_PRESENT);
        match_intersect(arrival, &tagged);
    }

    /* The layer offers masks on addresses even where the device has none. */
    uint64_t offered =
        pipeline->capabilities[0].maskable_fields &
        ~pipeline->datapath.lower->capabilities.tables[0].maskable_fields;
    FIELDS_FOR_EACH (id, rule->mask->partial_fields & offered &
                             ~parent->rewritten) {
        if (!match_is_exact(arrival, id)) {
            copy_field(arrival, &before, id);
            untestable = id;
        }
    }
    return untestable;
}

static struct quota *
quota_of(const struct rule *rule)
{
    return rule->origin ? rule->origin->owner->quota : NULL;
}

/* Returns a reference. */
static struct account *
get_account(struct pipeline *pipeline, const struct junction *parent,
            const struct rule *rule)
{
    if (quota_of(rule)) {
        return account_get(&pipeline->accounts, quota_of(rule));
    }
    parent->account->n_refs++;
    return parent->account;
}

struct account *
node_account(struct pipeline *pipeline, const struct node *node)
{
    struct account *account =
        get_account(pipeline, node_parent(node), node_rule(node));
    account->n_refs--; /* The node has another. */
    return account;
}

static struct rule *
rule_from_match(const struct match *match)
{
    return rule_new(&(struct rule_spec){.match = *match});
}

static void
junction_open(struct pipeline *pipeline, struct junction *junction,
              uint8_t table, const struct view *view, uint64_t metadata)
{
    struct match known;
    junction->rewritten = view_get_known(view, &known) | BIT(FIELD_METADATA);
    match_set(&known, FIELD_METADATA, metadata);
    junction->arrival = rule_from_match(view->arrival);
    junction->node.is_junction = true;
    ladder_init(&junction->ladder, junction->node.level);
    classifier_insert(&pipeline->tables[table].junctions, &junction->item,
                      rule_from_match(&known), 0);
}

static void
junction_close(struct pipeline *pipeline, struct junction *junction,
               uint8_t table)
{
    classifier_remove(&pipeline->tables[table].junctions, &junction->item);
    rule_free(junction->item.rule);
    rule_free(junction->arrival);
    ladder_uninit(&junction->ladder);
}

void
paths_init(struct pipeline *pipeline)
{
    pipeline->tables = xcalloc(pipeline->datapath.capabilities.n_tables,
                               sizeof *pipeline->tables);
    struct match all = {0};
    struct view view;
    view_init(&view, &all, pipeline->datapath.capabilities.stacks_vlans);
    junction_open(pipeline, &pipeline->root, 0, &view, 0);
    list_init(&pipeline->root.node.covered);
    number_space_open_hints(&pipeline->labels, &pipeline->datapath, "labels");
    pipeline->root.account = account_get(&pipeline->accounts, NULL);
}

static void
change_free(struct change *change)
{
    VECTOR_FREE(&change->fresh);
    VECTOR_FREE(&change->doomed);
    VECTOR_FREE(&change->relabelings);
    VECTOR_FREE(&change->updates);
    VECTOR_FREE(&change->leaving);
}

void
paths_uninit(struct pipeline *pipeline)
{
    junction_close(pipeline, &pipeline->root, 0);
    account_unref(pipeline->root.account);
    accounts_free(&pipeline->accounts);
    number_space_close(&pipeline->labels);
    for (size_t i = 0; i < pipeline->datapath.capabilities.n_tables; i++) {
        classifier_free(&pipeline->tables[i].sources);
        classifier_free(&pipeline->tables[i].junctions);
    }
    free(pipeline->tables);
    change_free(&pipeline->change);
}

/* Makes a junction of a node whose rule goes on, unless the packet cannot be
 * followed that far. The software then takes over at this node. */
static void
try_junction(struct pipeline *pipeline, struct node *node)
{
    struct match arrival;
    if (node_get_arrival(pipeline, node, &arrival) != N_FIELDS) {
        return;
    }

    struct path path;
    struct view view;
    uint64_t metadata = 0;
    node_get_path(node, &path);
    view_init(&view, &arrival, pipeline->datapath.capabilities.stacks_vlans);
    for (size_t i = 0; i < path.n; i++) {
        const struct instructions *in = node_rule(path.nodes[i])->instructions;
        metadata = (metadata & ~in->metadata_mask) | in->metadata;
        pipeline->change.n_steps += in->apply.n;
        ACTIONS_FOR_EACH (action, &in->apply) {
            bool sends =
                action->type == ACTION_OUTPUT || action->type == ACTION_GROUP;
            enum effect effect =
                sends ? EFFECT_NONE : view_effect(&view, action);
            if (effect == EFFECT_UNCERTAIN) {
                return;
            }
            if (effect != EFFECT_NONE) {
                view_apply(&view, action);
            }
        }
    }
    node_junction(node)->name =
        name_of_rule(node_rule(node), node_parent(node)->name + node->half);
    node_junction(node)->account = node_account(pipeline, node);
    junction_open(pipeline, node_junction(node),
                  node_rule(node)->instructions->goto_table, &view, metadata);
}

static bool
exceeds(size_t n_paths, size_t n_entries)
{
    return n_paths >= SPARE_PATHS &&
           (n_paths - SPARE_PATHS) / PATHS_PER_ENTRY >= n_entries;
}

static struct error *
check_growth(const struct pipeline *pipeline, const struct account *account)
{
    const struct change *change = &pipeline->change;
    const struct quota *quota = account->owner.quota;
    if (change->resolve == RESOLVE_FORCED) {
        return NULL;
    }
    if (quota && exceeds(account->n_paths, quota->limit)) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the tables have far more paths than the limit of %zu "
                         "device entries",
                         quota->limit);
    }
    if (exceeds(pipeline->stats.n_paths, placement_room(pipeline))) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the tables have far more paths than the device's %zu "
                         "entries",
                         placement_room(pipeline));
    }
    if (change->fresh.n >=
        MAX_GROWTH + 2 * (pipeline->n_sources + change->doomed.n)) {
        return error_new(E_FLOW_TABLE_FULL,
                         "one rule would add more than %zu paths",
                         change->fresh.n);
    }
    return change_check_work(pipeline);
}

static struct error *
add_node(struct pipeline *pipeline, struct junction *parent,
         struct source *source, enum tagging half)
{
    const struct rule *rule = source->item.rule;
    bool goes_on = rule->instructions->goto_table;
    struct account *account = get_account(pipeline, parent, rule);
    struct error *error = check_growth(pipeline, account);
    uint32_t rank = rank_of(rule->priority, half == TAGGING_UNTAGGED);
    struct level *level =
        error ? NULL : labels_take_level(pipeline, parent, rank, goes_on);
    if (!level) {
        account_unref(account);
        return error ? error
                     : error_new(E_FLOW_TABLE_FULL,
                                 "the tables need more priorities than the "
                                 "device has");
    }

    struct node *node =
        pool_alloc(goes_on ? sizeof(struct junction) : sizeof(struct node));
    *node = (struct node){
        .source = source,
        .level = level,
        .half = half,
    };
    list_init(&node->covered);
    list_push_back(&source->nodes, &node->in_source);
    list_push_back(&level->nodes, &node->in_level);
    level->n_nodes++;
    account->n_paths++;
    pipeline->stats.n_paths++;
    VECTOR_PUSH(&pipeline->change.fresh, node);
    if (goes_on) {
        try_junction(pipeline, node);
    }
    return NULL;
}

static void
free_node(struct pipeline *pipeline, struct node *node)
{
    if (node->is_junction) {
        junction_close(pipeline, node_junction(node),
                       node_rule(node)->instructions->goto_table);
    }
    struct account *account = node_account(pipeline, node);
    account->n_paths--;
    account_unref(account);
    pipeline->stats.n_paths--;

    list_remove(&node->in_source);
    list_remove(&node->in_level);
    if (!--node->level->n_nodes) {
        labels_free_level(pipeline, node->level);
    }
    pool_free(node);
}

static bool
works_on_tag(struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_PUSH_VLAN ||
            action->type == ACTION_POP_VLAN || action_sets_tag(action)) {
            return true;
        }
    }
    return false;
}

/* A device that cannot stack tags must know whether a packet has one before it
 * works on it. Where that is open, each kind of packet gets a path. The one for
 * untagged packets ranks higher, so the other need not test for a tag. */
static bool
needs_halving(const struct pipeline *pipeline, const struct junction *parent,
              const struct rule *rule)
{
    const struct instructions *in = rule->instructions;
    if (pipeline->datapath.capabilities.stacks_vlans ||
        parent->rewritten & BIT(FIELD_VLAN_VID) ||
        !(works_on_tag(in->apply) || works_on_tag(in->write))) {
        return false;
    }
    struct match own;
    struct match before;
    rule_get_match(rule, &own);
    rule_get_match(parent->arrival, &before);
    return match_tagging(&own) == TAGGING_UNKNOWN &&
           match_tagging(&before) == TAGGING_UNKNOWN;
}

static struct error *
join(struct pipeline *pipeline, struct junction *parent, struct source *source)
{
    if (!needs_halving(pipeline, parent, source->item.rule)) {
        return add_node(pipeline, parent, source, TAGGING_UNKNOWN);
    }
    RETURN_IF_ERROR(add_node(pipeline, parent, source, TAGGING_TAGGED));
    return add_node(pipeline, parent, source, TAGGING_UNTAGGED);
}

static classifier_items *
find_overlapping(struct pipeline *pipeline, struct classifier *classifier,
                 const struct rule *rule)
{
    struct match match;
    rule_get_match(rule, &match);
    pipeline->found.n = 0;
    classifier_collect(classifier, RELATION_OVERLAPS, &match, &pipeline->found);
    return &pipeline->found;
}

static int
compare_priorities(const void *a_, const void *b_)
{
    const struct classifier_item *a = *(struct classifier_item *const *)a_;
    const struct classifier_item *b = *(struct classifier_item *const *)b_;
    return a->priority - b->priority;
}

static struct error *
add_children(struct pipeline *pipeline, struct junction *junction,
             uint8_t table)
{
    classifier_items *items = find_overlapping(
        pipeline, &pipeline->tables[table].sources, junction->item.rule);
    if (items->n > 1) {
        qsort(items->items, items->n, sizeof(struct classifier_item *),
              compare_priorities);
    }
    VECTOR_FOR_EACH (item, items) {
        struct source *source = CONTAINER_OF(*item, struct source, item);
        if (!source->eclipsed) {
            RETURN_IF_ERROR(join(pipeline, junction, source));
        }
    }
    return NULL;
}

static struct error *
extend_fresh_junctions(struct pipeline *pipeline)
{
    const node_vector *fresh = &pipeline->change.fresh;
    for (size_t i = 0; i < fresh->n; i++) {
        const struct node *node = fresh->items[i];
        if (node->is_junction) {
            RETURN_IF_ERROR(
                add_children(pipeline, node_junction(node),
                             node_rule(node)->instructions->goto_table));
        }
    }
    return NULL;
}

struct error *
paths_grow(struct pipeline *pipeline, struct source *source)
{
    const struct rule *rule = source->item.rule;
    classifier_items *items = find_overlapping(
        pipeline, &pipeline->tables[rule->table].junctions, rule);
    VECTOR_FOR_EACH (item, items) {
        RETURN_IF_ERROR(
            join(pipeline, CONTAINER_OF(*item, struct junction, item), source));
    }
    return extend_fresh_junctions(pipeline);
}

struct error *
paths_grow_all(struct pipeline *pipeline)
{
    RETURN_IF_ERROR(add_children(pipeline, &pipeline->root, 0));
    return extend_fresh_junctions(pipeline);
}

static void
visit_subtree(struct pipeline *pipeline, struct node *node,
              void (*visit)(struct pipeline *, struct node *))
{
    visit(pipeline, node);
    if (node->is_junction) {
        VECTOR_FOR_EACH (level, &node_junction(node)->ladder.levels) {
            LIST_FOR_EACH (child, struct node, in_level, &(*level)->nodes) {
                visit_subtree(pipeline, child, visit);
            }
        }
    }
}

void
paths_visit(struct pipeline *pipeline, struct source *source,
            void (*visit)(struct pipeline *, struct node *))
{
    LIST_FOR_EACH (node, struct node, in_source, &source->nodes) {
        visit_subtree(pipeline, node, visit);
    }
}

static void
doom(struct pipeline *pipeline, struct node *node)
{
    node->doomed = true;
    VECTOR_PUSH(&pipeline->change.doomed, node);
}

void
paths_doom(struct pipeline *pipeline, struct source *source)
{
    paths_visit(pipeline, source, doom);
}

void
change_begin(struct pipeline *pipeline, struct transaction *transaction,
             enum resolve resolve)
{
    assert(!pipeline->change.transaction);
    pipeline->change.transaction = transaction;
    pipeline->change.resolve = resolve;
    pipeline->change.n_steps = 0;
}

struct error *
change_check_work(const struct pipeline *pipeline)
{
    const struct change *change = &pipeline->change;
    size_t n_paths = MAX(change->fresh.n, change->updates.n);
    if (change->resolve != RESOLVE_FORCED &&
        change->n_steps > MAX_STEPS + STEPS_PER_PATH * n_paths) {
        return error_new(E_FLOW_TABLE_FULL,
                         "one change would copy too many actions");
    }
    return NULL;
}

struct error *
change_prepare(struct pipeline *pipeline)
{
    const struct change *change = &pipeline->change;
    VECTOR_FOR_EACH (node, &change->fresh) {
        placement_touch(pipeline, *node);
    }
    VECTOR_FOR_EACH (node, &change->doomed) {
        placement_touch(pipeline, *node);
    }
    VECTOR_FOR_EACH (old, &change->relabelings) {
        if (old->label != old->level->label) {
            LIST_FOR_EACH (node, struct node, in_level, &old->level->nodes) {
                placement_touch(pipeline, node);
            }
        }
    }
    return placement_prepare(pipeline);
}

static void
finish_change(struct pipeline *pipeline, node_vector *going,
              node_vector *staying)
{
    struct change *change = &pipeline->change;
    while (going->n) {
        free_node(pipeline, going->items[--going->n]);
    }
    while (staying->n) {
        struct node *node = staying->items[--staying->n];
        node->doomed = false;
    }
    change->transaction = NULL;
    if (change->updates.capacity + change->fresh.capacity > KEPT_CAPACITY) {
        change_free(change);
        VECTOR_FREE(&pipeline->found);
    }
}

void
change_commit(struct pipeline *pipeline)
{
    struct change *change = &pipeline->change;
    placement_commit(pipeline);
    labels_commit(pipeline);
    change->relabelings.n = 0;
    finish_change(pipeline, &change->doomed, &change->fresh);
}

void
change_abort(struct pipeline *pipeline)
{
    struct change *change = &pipeline->change;
    placement_abort(pipeline);
    relabelings_undo(&change->relabelings);
    finish_change(pipeline, &change->fresh, &change->doomed);
}

struct error *
change_end(struct pipeline *pipeline, struct error *error)
{
    error = error ? error : change_prepare(pipeline);
    if (error) {
        change_abort(pipeline);
    } else {
        change_commit(pipeline);
    }
    return error;
}
