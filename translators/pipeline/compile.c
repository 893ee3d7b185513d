#include "translators/pipeline/compile.h"

#include "translators/pipeline/groups.h"

enum {
    MAX_GROUP_DEPTH = 32,
    MAX_STEPS = 1 << 15, /* More than any message holds. */
};

#define DECREMENTS (BIT(ACTION_DEC_IP_TTL) | BIT(ACTION_DEC_MPLS_TTL))

/* A walk along a path. */
struct walk {
    struct pipeline *pipeline;
    struct site site;
    size_t n_steps;
    unsigned depth; /* Of groups. */
    uint32_t meter;

    bool decrements;
    struct site ttl_site;  /* Of the first decrement. */
    bool needs_own_origin; /* Even if just one is counted. */
};

static struct error *play_actions(struct walk *, struct actions);

static void
count_at(struct walk *walk, struct origin *origin, uint8_t hidden_bytes)
{
    if (origin) {
        VECTOR_PUSH(&walk->pipeline->shares,
                    (struct share){origin, hidden_bytes, false});
    }
}

static void
note_decrement(struct walk *walk)
{
    if (!walk->decrements) {
        walk->decrements = true;
        walk->ttl_site = walk->site;
    }
}

static struct error *
take_step(struct walk *walk)
{
    if (++walk->n_steps > MAX_STEPS || walk->depth > MAX_GROUP_DEPTH) {
        return error_new(E_ACTION_TOO_MANY, "a path has too many actions");
    }
    return NULL;
}

static struct error *
play_bucket(struct walk *walk, const struct group *group,
            const struct bucket *bucket)
{
    RETURN_IF_ERROR(take_step(walk));
    count_at(walk, bucket->origin, group->hidden_bytes);

    action_vector set = {0};
    action_set_write(&set, bucket->actions);
    walk->n_steps += bucket->actions.n - set.n;
    struct stage before = walk->pipeline->program.now;
    walk->depth++;
    struct error *error = play_actions(walk, action_set_effective(&set));
    walk->depth--;
    walk->pipeline->program.now = before;
    VECTOR_FREE(&set);
    return error;
}

static struct error *
play_group(struct walk *walk, const struct group_facts *facts)
{
    const struct group *group = facts->group;
    count_at(walk, group->origin, group->hidden_bytes);
    if (group->type == GROUP_SELECT) {
        const struct datapath *lower = walk->pipeline->datapath.lower;
        return error_new(E_ACTION_BAD_OUT_GROUP,
                         lower->capabilities.groups.types
                             ? "a select group sends to the controller"
                             : "the device has no select groups");
    }
    if (group->type == GROUP_FAST_FAILOVER) {
        return facts->live ? play_bucket(walk, group, facts->live) : NULL;
    }
    for (size_t i = 0; i < group->n_buckets; i++) {
        RETURN_IF_ERROR(play_bucket(walk, group, &group->buckets[i]));
    }
    return NULL;
}

static struct error *
play_action(struct walk *walk, const struct action *action)
{
    RETURN_IF_ERROR(take_step(walk));
    if (action->type == ACTION_GROUP) {
        const struct group_facts *facts =
            held_groups_get_facts(walk->pipeline, action->group);
        if (facts->expanded) {
            return play_group(walk, facts);
        }
        if (facts->decrements) {
            note_decrement(walk);
        }
    }

    struct program *program = &walk->pipeline->program;
    if (BIT(action->type) & DECREMENTS &&
        view_effect(&program->now.view, action) != EFFECT_NONE) {
        note_decrement(walk);
    }
    if (!program_play(program, action)) {
        return error_new(E_ACTION_MATCH_INCONSISTENT,
                         "the device cannot know that a packet is fit for %s",
                         action->type == ACTION_SET_FIELD
                             ? fields[action->field].name
                             : action_type_name(action->type));
    }
    return NULL;
}

static struct error *
play_actions(struct walk *walk, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        RETURN_IF_ERROR(play_action(walk, action));
    }
    return NULL;
}

static void
enter_rule(struct walk *walk, const struct node *node)
{
    const struct rule *rule = node_rule(node);
    walk->site.table = rule->table;
    walk->site.origin = rule->origin;
    walk->needs_own_origin |= node->source->software_timed;
    count_at(walk, rule->origin, rule->hidden_bytes);
}

static struct error *
play_rule(struct walk *walk, const struct node *node)
{
    struct pipeline *pipeline = walk->pipeline;
    const struct instructions *in = node_rule(node)->instructions;
    enter_rule(walk, node);

    if (in->meter) {
        if (walk->meter || pipeline->program.outputs.n ||
            pipeline->program.to_controller) {
            return error_new(E_INSTRUCTION_UNSUPPORTED,
                             "a meter follows an output or another meter");
        }
        walk->meter = in->meter;
    }
    RETURN_IF_ERROR(play_actions(walk, in->apply));

    if (in->clear) {
        pipeline->action_set.n = 0;
    }
    action_set_write(&pipeline->action_set, in->write);
    walk->n_steps += in->write.n;
    walk->site.metadata =
        (walk->site.metadata & ~in->metadata_mask) | in->metadata;

    /* A packet that misses in a table loses its action set. */
    return in->goto_table
               ? NULL
               : play_actions(walk,
                              action_set_effective(&pipeline->action_set));
}

/* Whether 'match' asks for any tag, which the device cannot test. It has no
 * need to: a higher entry takes the untagged packets. */
static bool
has_implied_tag(const struct pipeline *pipeline, const struct match *match)
{
    const struct capabilities *lower = &pipeline->datapath.lower->capabilities;
    return flow_get(&match->mask, FIELD_VLAN_VID) == VLAN_PRESENT &&
           !(lower->tables[0].maskable_fields & BIT(FIELD_VLAN_VID));
}

/* Only OpenFlow 1.0's actions may work on a tag that the match does not imply.
 */
static void
use_legacy_tag_actions(action_vector *actions)
{
    VECTOR_FOR_EACH (action, actions) {
        if (action->type == ACTION_POP_VLAN) {
            action->type = ACTION_LEGACY_STRIP_VLAN;
        } else if (action_sets_tag(action)) {
            action->type = ACTION_LEGACY_SET_VLAN;
        }
    }
}

static struct error *
play_path(struct walk *walk, const struct path *path, struct rule_spec *spec)
{
    struct pipeline *pipeline = walk->pipeline;
    const struct capabilities *lower = &pipeline->datapath.lower->capabilities;
    program_start(&pipeline->program, &spec->match, lower->stacks_vlans);
    pipeline->action_set.n = 0;
    for (size_t i = 0; i < path->n; i++) {
        RETURN_IF_ERROR(play_rule(walk, path->nodes[i]));
    }

    spec->instructions.meter = walk->meter;
    if (!program_finish(&pipeline->program, &spec->instructions.apply)) {
        return error_new(E_ACTION_UNSUPPORTED_ORDER,
                         "the device has no list of actions that gives each "
                         "output its headers");
    }
    if (has_implied_tag(pipeline, &spec->match)) {
        use_legacy_tag_actions(&pipeline->program.actions);
    }
    return capabilities_check_actions(lower, &lower->tables[0].apply,
                                      spec->instructions.apply);
}

/* Whether the device can run the actions of a lone rule as they are written. */
static bool
fits_verbatim(struct pipeline *pipeline, const struct instructions *in)
{
    ACTIONS_FOR_EACH (action, &in->apply) {
        if ((action->type == ACTION_GROUP &&
             held_groups_get_facts(pipeline, action->group)->expanded) ||
            (action->type == ACTION_PUSH_VLAN &&
             !pipeline->datapath.capabilities.stacks_vlans)) {
            return false;
        }
    }
    return !in->write.n && !in->goto_table;
}

static bool
is_to_controller(const struct action *action)
{
    return action->type == ACTION_OUTPUT && action->port == PORT_CONTROLLER;
}

/* Returns 'actions', or a copy in 'scratch', such that the proxy gets at most
 * one packet, and that as it arrived. */
static struct actions
put_controller_first(struct actions actions, action_vector *scratch)
{
    bool pristine = true;
    bool fine = true;
    ACTIONS_FOR_EACH (action, &actions) {
        fine &= pristine || !is_to_controller(action);
        pristine &= action->type == ACTION_OUTPUT && !is_to_controller(action);
    }
    if (fine) {
        return actions;
    }

    scratch->n = 0;
    VECTOR_PUSH(scratch, action_output(PORT_CONTROLLER));
    ACTIONS_FOR_EACH (action, &actions) {
        if (!is_to_controller(action)) {
            VECTOR_PUSH(scratch, *action);
        }
    }
    return actions_of(scratch);
}

static struct error *
compile_actions(struct walk *walk, const struct path *path,
                struct rule_spec *spec)
{
    const struct node *node = path->nodes[path->n - 1];
    const struct instructions *in = node_rule(node)->instructions;
    if (node->source->ghost) {
        return error_new(E_FLOW_TABLE_FULL,
                         "there is no room for what a removed rule uncovers");
    }
    if (path->n == 1 && node->half == TAGGING_UNKNOWN &&
        fits_verbatim(walk->pipeline, in)) {
        enter_rule(walk, node);
        spec->instructions.meter = in->meter;
        spec->instructions.apply =
            put_controller_first(in->apply, &walk->pipeline->action_set);
        return NULL;
    }
    RETURN_IF_ERROR(play_path(walk, path, spec));
    assert(node->is_junction || !in->goto_table);
    return NULL;
}

static struct origin *
find_sponsor(const struct path *path)
{
    struct origin *sponsor = NULL;
    for (size_t i = path->n; i--;) {
        struct origin *origin = node_rule(path->nodes[i])->origin;
        if (origin && origin->owner->quota) {
            return origin;
        }
        sponsor = sponsor ? sponsor : origin;
    }
    return sponsor;
}

static void
choose_origin(struct walk *walk, const struct path *path, bool software,
              struct rule_spec *spec)
{
    struct pipeline *pipeline = walk->pipeline;
    const struct node *node = path->nodes[path->n - 1];
    share_vector *shares = &pipeline->shares;

    /* Without a site, a packet-in counts as the first table's. */
    bool needs_site = walk->decrements && (path->n > 1 || shares->n > 1);
    if (!software && !needs_site && !walk->needs_own_origin && shares->n <= 1) {
        spec->origin = shares->n ? origin_ref(shares->items[0].origin) : NULL;
        spec->hidden_bytes = shares->n ? shares->items[0].hidden_bytes : 0;
        return;
    }

    /* A ghost's entry must not fail for want of quota. */
    bool ghost = node->source->ghost;
    shares->n = software ? 0 : shares->n;
    struct merged_origin *merged = merged_origin_new(
        ghost ? pipeline->root.account : node_account(pipeline, node),
        ghost ? NULL : find_sponsor(path), shares);
    merged->software = software;
    merged->decrements = walk->decrements && !software;
    merged->ttl_site = walk->ttl_site;
    spec->origin = &merged->origin;
    spec->hidden_bytes = 0;
}

struct error *
compile_node(struct pipeline *pipeline, const struct node *node,
             struct rule_spec *spec)
{
    static const struct action to_proxy = {.type = ACTION_OUTPUT,
                                           .port = PORT_CONTROLLER};
    struct walk walk = {.pipeline = pipeline};
    struct path path;
    node_get_path(node, &path);
    pipeline->shares.n = 0;
    spec->table = 0;
    spec->instructions = (struct instructions){0};

    enum field_id untestable = node_get_arrival(pipeline, node, &spec->match);
    struct error *obstacle =
        untestable == N_FIELDS
            ? compile_actions(&walk, &path, spec)
            : error_new(E_MATCH_BAD_FIELD,
                        "the device cannot test %s as table %d needs it",
                        fields[untestable].name, node_rule(node)->table);
    if (obstacle) {
        spec->instructions = (struct instructions){.apply = {&to_proxy, 1}};
    }
    if (has_implied_tag(pipeline, &spec->match)) {
        match_clear(&spec->match, FIELD_VLAN_VID);
    }
    pipeline->change.n_steps += walk.n_steps;
    choose_origin(&walk, &path, obstacle, spec);
    return obstacle;
}
