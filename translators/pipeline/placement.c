#include "translators/pipeline/placement.h"

#include "core/base/log.h"
#include "translators/pipeline/compile.h"

enum {
    ASSUMED_ROOM = 1000000,

    /* Covered entries are looked for only among so many masks, and a new entry
     * displaces them only among so many of one mask. Beyond that, the search
     * and the churn cost more than the room is worth. */
    COVER_MASKS = 256,
    COVER_EFFORT = 1024,

    /* Groups and paths multiply actions, which the quota does not count. */
    BULKY_ENTRY = 32,
    MIN_BULKY_ACTIONS = 1 << 16,
    MAX_BULKY_ACTIONS = 1 << 22,

    N_EXACT_FIELDS = 12,
};

size_t
placement_room(const struct pipeline *pipeline)
{
    size_t room = pipeline->datapath.lower->capabilities.tables[0].max_rules;
    return room ? room : ASSUMED_ROOM;
}

static uint16_t
label_of(const struct node *node)
{
    return node->level->label;
}

static enum entry_kind
kind_of(const struct pipeline *pipeline, const struct node *node,
        const struct match *match)
{
    if (pipeline->datapath.lower->capabilities.ranks_exact_first &&
        match_has(match, FIELD_VLAN_PCP) &&
        match_is_exact(match, FIELD_IPV4_SRC) &&
        match_is_exact(match, FIELD_IPV4_DST) &&
        __builtin_popcountll(match_fields(match)) == N_EXACT_FIELDS) {
        return ENTRY_EXACT;
    }
    const struct rule *rule = node_rule(node);
    return rule->table || rule->instructions->goto_table ? ENTRY_ORDINARY
                                                         : ENTRY_PLAIN;
}

static size_t
count_bulky_actions(const struct rule *rule)
{
    size_t n = rule->instructions->apply.n;
    return n >= BULKY_ENTRY ? n : 0;
}

static void
place_installed(struct pipeline *pipeline, struct node *node, struct rule *rule,
                uint16_t label)
{
    node->placement = PLACED_INSTALLED;
    classifier_insert(&pipeline->entries[node->kind], &node->item, rule, label);
    pipeline->stats.n_entries++;
    pipeline->stats.n_software_entries += node->software;
    if (count_bulky_actions(rule)) {
        node_account(pipeline, node)->n_bulky_actions +=
            count_bulky_actions(rule);
    }
}

static void
place_covered(struct node *node, struct node *cover)
{
    node->placement = PLACED_COVERED;
    node->cover = cover;
    list_push_back(&cover->covered, &node->in_cover);
}

/* Returns the rule that was installed, if any, which the device still has. */
static struct rule *
unplace(struct pipeline *pipeline, struct node *node)
{
    enum placement placement = node->placement;
    node->placement = PLACED_NOWHERE;
    if (placement == PLACED_INSTALLED) {
        struct rule *rule = node->item.rule;
        classifier_remove(&pipeline->entries[node->kind], &node->item);
        pipeline->stats.n_entries--;
        pipeline->stats.n_software_entries -= node->software;
        if (count_bulky_actions(rule)) {
            node_account(pipeline, node)->n_bulky_actions -=
                count_bulky_actions(rule);
        }
        return rule;
    }
    if (placement == PLACED_COVERED) {
        list_remove(&node->in_cover);
    }
    return NULL;
}

static void
discard(struct pipeline *pipeline, struct rule *rule)
{
    if (rule) {
        merged_origin_retire(rule->origin);
        if (rule->holder) {
            datapath_remove_rule(pipeline->change.transaction, rule);
        }
        rule_free(rule);
    }
}

bool
placement_renew(struct pipeline *pipeline, struct transaction *transaction,
                struct node *node, bool resets_counts)
{
    if (node->placement != PLACED_INSTALLED) {
        return true;
    }
    struct rule *old = node->item.rule;
    const struct origin *own = node_rule(node)->origin;
    if (!resets_counts || old->origin == own) {
        return datapath_renew_rule(transaction, old, resets_counts);
    }

    /* The others on the path must still hear of its last packets. */
    struct merged_origin *merged = merged_origin_of(old->origin);
    if (!merged) {
        return false;
    }
    struct rule *rule = rule_clone(old);
    origin_unref(rule->origin);
    rule->origin = &merged_origin_clone(merged)->origin;

    change_begin(pipeline, transaction, RESOLVE_REQUEST);
    struct error *error =
        datapath_add_rule(pipeline->datapath.lower, transaction, rule);
    bool renewed = !error;
    if (renewed) {
        merged_origin_mute(merged, own);
        node->item.rule = rule;
    }
    discard(pipeline, renewed ? old : rule);
    change_commit(pipeline);
    error_free(error);
    return renewed;
}

void
placement_touch(struct pipeline *pipeline, struct node *node)
{
    if (node->touched) {
        return;
    }
    struct update update = {.node = node, .software = node->software};
    if (node->placement == PLACED_INSTALLED) {
        update.rule = node->item.rule;
        update.label = node->item.priority;
    } else if (node->placement == PLACED_COVERED) {
        update.cover = node->cover;
    }
    VECTOR_PUSH(&pipeline->change.updates, update);
    node->touched = true;
}

static struct node *
find_cover(struct pipeline *pipeline, const struct node *node,
           const struct match *match)
{
    for (size_t i = 0; node->kind != ENTRY_PLAIN && i < N_ENTRY_KINDS; i++) {
        const struct classifier *entries = &pipeline->entries[i];
        struct classifier_item *item =
            node->kind == ENTRY_EXACT ||
                    classifier_count_masks(entries) <= COVER_MASKS
                ? classifier_find_cover(entries, match, label_of(node))
                : NULL;
        if (item) {
            return CONTAINER_OF(item, struct node, item);
        }
    }
    return NULL;
}

static bool
has_too_many_actions(const struct account *account)
{
    const struct quota *quota = account->owner.quota;
    size_t n = account->n_bulky_actions;
    return n >= MAX_BULKY_ACTIONS ||
           (quota && n >= MIN_BULKY_ACTIONS && n / BULKY_ENTRY >= quota->limit);
}

/* The device is the judge of a single entry, but an expansion must not leave it
 * to refuse some of many. 'n_before' is the count before the change. */
static struct error *
install(struct pipeline *pipeline, const struct node *node, struct rule *rule,
        size_t n_before)
{
    size_t n_entries = pipeline->stats.n_entries;
    if (n_entries >= placement_room(pipeline) && n_entries > n_before) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the device has room for only %zu entries",
                         placement_room(pipeline));
    }
    /* Only what the layer multiplied is its to limit. */
    if (count_bulky_actions(rule) &&
        rule->instructions != node_rule(node)->instructions &&
        has_too_many_actions(node_account(pipeline, node))) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the entries have too many actions between them");
    }
    return datapath_add_rule(pipeline->datapath.lower,
                             pipeline->change.transaction, rule);
}

static struct error *
place(struct pipeline *pipeline, struct node *node, size_t n_before)
{
    RETURN_IF_ERROR(change_check_work(pipeline));
    struct rule_spec spec;
    struct error *obstacle = compile_node(pipeline, node, &spec);
    node->kind = kind_of(pipeline, node, &spec.match);
    spec.priority = node->kind == ENTRY_EXACT ? PRIORITY_MAX : label_of(node);
    bool is_news = obstacle && !node->software;
    node->software = obstacle;
    struct rule *rule = rule_new(&spec);
    origin_unref(spec.origin);

    if (is_news && pipeline->refuses &&
        pipeline->change.resolve == RESOLVE_REQUEST) {
        discard(pipeline, rule);
        return obstacle;
    }

    struct error *error = NULL;
    struct node *cover = find_cover(pipeline, node, &spec.match);
    if (cover) {
        place_covered(node, cover);
        discard(pipeline, rule);
    } else if ((error = install(pipeline, node, rule, n_before))) {
        discard(pipeline, rule);
    } else {
        place_installed(pipeline, node, rule, label_of(node));
        pipeline->stats.n_written++;
        if (is_news) {
            LOG_LIMITED(LOG_INFO, "%s: forwarding a path in software: %s",
                        pipeline->datapath.name, obstacle->reason);
        }
    }
    error_free(obstacle);
    return error;
}

static int
compare_updates(const void *a_, const void *b_)
{
    const struct update *a = a_;
    const struct update *b = b_;
    return label_of(b->node) - label_of(a->node);
}

static int
compare_rules(const void *a_, const void *b_)
{
    const struct rule *a = *(struct rule *const *)a_;
    const struct rule *b = *(struct rule *const *)b_;
    return a->priority - b->priority;
}

static void
remove_old_entries(struct pipeline *pipeline)
{
    struct change *change = &pipeline->change;
    VECTOR_FOR_EACH (update, &change->updates) {
        if (update->rule) {
            VECTOR_PUSH(&change->leaving, update->rule);
            update->rule = NULL;
        }
    }
    if (change->leaving.n > 1) {
        qsort(change->leaving.items, change->leaving.n, sizeof(struct rule *),
              compare_rules);
    }
    VECTOR_FOR_EACH (rule, &change->leaving) {
        discard(pipeline, *rule);
    }
    change->leaving.n = 0;
}

struct error *
placement_prepare(struct pipeline *pipeline)
{
    struct change *change = &pipeline->change;
    size_t n_before = pipeline->stats.n_entries;
    for (size_t i = 0; i < change->updates.n; i++) {
        struct node *node = change->updates.items[i].node;
        LIST_FOR_EACH (covered, struct node, in_cover, &node->covered) {
            placement_touch(pipeline, covered);
        }
        unplace(pipeline, node);
    }
    if (change->resolve == RESOLVE_FORCED) {
        remove_old_entries(pipeline);
    }

    if (change->updates.n > 1) {
        qsort(change->updates.items, change->updates.n, sizeof(struct update),
              compare_updates);
    }
    VECTOR_FOR_EACH (update, &change->updates) {
        struct node *node = update->node;
        struct error *error =
            node->doomed ? NULL : place(pipeline, node, n_before);
        if (error && change->resolve != RESOLVE_FORCED) {
            return error;
        }
        if (error) {
            LOG_LIMITED(LOG_WARNING, "%s: an entry is missing for now: %s",
                        pipeline->datapath.name, error->reason);
            error_free(error);
            place_covered(node, &pipeline->root.node);
        }
    }
    return NULL;
}

/* Takes out the entries that the new one of 'node' covers. */
static void
displace_covered(struct pipeline *pipeline, struct node *node)
{
    struct classifier *ordinary = &pipeline->entries[ENTRY_ORDINARY];
    struct match match;
    rule_get_match(node->item.rule, &match);
    pipeline->found.n = 0;
    classifier_collect_covered(&pipeline->entries[ENTRY_EXACT], &match,
                               label_of(node), SIZE_MAX, &pipeline->found);
    if (classifier_count_masks(ordinary) <= COVER_MASKS) {
        classifier_collect_covered(ordinary, &match, label_of(node),
                                   COVER_EFFORT, &pipeline->found);
    }

    VECTOR_FOR_EACH (item, &pipeline->found) {
        struct node *other = CONTAINER_OF(*item, struct node, item);
        struct rule *rule = unplace(pipeline, other);
        VECTOR_PUSH(&pipeline->change.leaving, rule);
        place_covered(other, node);
        LIST_FOR_EACH (covered, struct node, in_cover, &other->covered) {
            unplace(pipeline, covered);
            place_covered(covered, node);
        }
    }
}

void
placement_commit(struct pipeline *pipeline)
{
    struct change *change = &pipeline->change;
    VECTOR_FOR_EACH (update, &change->updates) {
        update->node->touched = false;
        if (update->node->placement == PLACED_INSTALLED) {
            displace_covered(pipeline, update->node);
        }
    }
    remove_old_entries(pipeline);
    change->updates.n = 0;
}

void
placement_abort(struct pipeline *pipeline)
{
    struct change *change = &pipeline->change;
    VECTOR_FOR_EACH (update, &change->updates) {
        struct node *node = update->node;
        struct rule *rule = unplace(pipeline, node);
        if (rule != update->rule) {
            discard(pipeline, rule);
        }
        node->touched = false;
        node->software = update->software;
        if (update->rule) {
            place_installed(pipeline, node, update->rule, update->label);
        } else if (update->cover) {
            place_covered(node, update->cover);
        }
    }
    change->updates.n = 0;
}
