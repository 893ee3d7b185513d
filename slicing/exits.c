#include "slicing/exits.h"

#include <inttypes.h>

#include "core/flow/text.h"

/* A group must fit into one message, even after other layers have added to its
 * buckets. A longer flood becomes a tree. */
#define MAX_BUCKETS 512

/* With fewer groups than this to itself, a share lists its ports instead. */
#define MIN_GROUPS_FOR_FANOUTS 4

bool
actions_touch_tag(struct actions actions, bool count_pops)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_PUSH_VLAN ||
            (action->type == ACTION_POP_VLAN && count_pops) ||
            (action->type == ACTION_SET_FIELD &&
             (action->field == FIELD_VLAN_VID ||
              action->field == FIELD_VLAN_PCP))) {
            return true;
        }
    }
    return false;
}

static void
add_tagged_output(const struct tenant *tenant, uint32_t port, bool restore,
                  action_vector *out)
{
    uint16_t vid = VLAN_PRESENT | tenant->share.config->tag.vlan;
    VECTOR_PUSH(out, action_push_vlan(ETH_TYPE_VLAN));
    VECTOR_PUSH(out, action_set_field(FIELD_VLAN_VID, vid));
    VECTOR_PUSH(out, action_output(port));
    if (restore) {
        VECTOR_PUSH(out, (struct action){.type = ACTION_POP_VLAN});
    }
}

/* Fanouts: our own groups of outputs. The key of one is a port. If that is
 * FLOOD or ALL, a byte for each class follows, which says whether to include
 * it. Any other gets the managed tag. */

static bool
floods_to(const struct tenant *tenant, uint32_t flood, const uint8_t *included,
          const struct port *port)
{
    const struct port_class *class = space_class(tenant->space, port->number);
    return class && included[class - tenant->space->classes.items] &&
           !tenant_is_muted(tenant, port->number) &&
           (flood == PORT_ALL ||
            !((port->config | tenant_port_config(tenant, port->number)) &
                  PORT_NO_FLOOD ||
              port->state & PORT_BLOCKED));
}

static void
add_flood_outputs(const struct tenant *tenant, uint32_t flood,
                  const uint8_t *included, bool restore, action_vector *out)
{
    VECTOR_FOR_EACH (port, &tenant_lower(tenant)->ports) {
        if (!floods_to(tenant, flood, included, port)) {
            continue;
        }
        if (space_class(tenant->space, port->number)->tagged) {
            add_tagged_output(tenant, port->number, restore, out);
        } else {
            VECTOR_PUSH(out, action_output(port->number));
        }
    }
}

typedef VECTOR(struct bucket) bucket_vector;

/* Makes a bucket of each exit and the actions before it. */
static bucket_vector
split_into_buckets(const action_vector *actions)
{
    bucket_vector buckets = {0};
    const struct action *first = actions->items;
    VECTOR_FOR_EACH (action, actions) {
        if (action_is_exit(action)) {
            VECTOR_PUSH(&buckets, (struct bucket){
                                      .watch_port = PORT_ANY,
                                      .watch_group = GROUP_ANY,
                                      .actions = {first, action + 1 - first},
                                  });
            first = action + 1;
        }
    }
    return buckets;
}

/* The root is the part's last group, and keeps its id when leaves are added. */
static struct error *
set_tree(struct tenant *tenant, struct transaction *transaction,
         struct part *part, const bucket_vector *buckets)
{
    const struct capabilities *lower = &tenant_lower(tenant)->capabilities;
    size_t n_leaves = part->groups.n ? part->groups.n - 1 : 0;
    bool split =
        buckets->n > MAX_BUCKETS && lower->groups.features & GROUP_CHAINING;
    struct group group = {.type = GROUP_ALL};
    action_vector leaves = {0};
    struct error *error = NULL;

    for (size_t i = 0; split && i * MAX_BUCKETS < buckets->n && !error; i++) {
        group.buckets = &buckets->items[i * MAX_BUCKETS];
        group.n_buckets = MIN(buckets->n - i * MAX_BUCKETS, MAX_BUCKETS);
        bool has_root = part->groups.n > n_leaves;
        error = part_set_group(tenant, transaction, part,
                               i < n_leaves ? i : part->groups.n, &group);
        if (!error && i == n_leaves) {
            uint32_t *ids = part->groups.items;
            ids[i + has_root] = ids[i];
            ids[n_leaves++] = group.id;
        }
        VECTOR_PUSH(&leaves, action_group(group.id));
    }

    bucket_vector branches = split_into_buckets(&leaves);
    group.buckets = split ? branches.items : buckets->items;
    group.n_buckets = split ? branches.n : buckets->n;
    if (!error) {
        error = part_set_group(tenant, transaction, part, n_leaves, &group);
    }
    VECTOR_FREE(&branches);
    VECTOR_FREE(&leaves);
    return error;
}

static struct error *
fill_fanout(struct tenant *tenant, struct transaction *transaction,
            struct part *part)
{
    uint32_t port = load_be(part->key, sizeof port);
    action_vector actions = {0};
    if (port_is_flood(port)) {
        add_flood_outputs(tenant, port, part->key + sizeof port, false,
                          &actions);
    } else {
        add_tagged_output(tenant, port, false, &actions);
    }
    bucket_vector buckets = split_into_buckets(&actions);
    struct error *error = set_tree(tenant, transaction, part, &buckets);
    VECTOR_FREE(&buckets);
    VECTOR_FREE(&actions);
    return error;
}

struct error *
floods_follow_ports(struct tenant *tenant, struct transaction *transaction)
{
    LIST_FOR_EACH (part, struct part, kind_node,
                   &tenant->parts.by_kind[PART_FANOUT]) {
        RETURN_IF_ERROR(fill_fanout(tenant, transaction, part));
    }
    return NULL;
}

static bool
can_use_fanouts(const struct site *site)
{
    const struct tenant *tenant = site->job->tenant;
    const struct capabilities *lower = &tenant_lower(tenant)->capabilities;
    return lower->groups.types & BIT(GROUP_ALL) &&
           tenant->parts.max_groups >= MIN_GROUPS_FOR_FANOUTS &&
           (!site->in_bucket || lower->groups.features & GROUP_CHAINING);
}

/* Frees 'key'. */
static struct error *
add_fanout(const struct site *site, struct buffer *key, action_vector *out)
{
    struct job *job = site->job;
    if (!can_use_fanouts(site)) {
        buffer_free(key);
        return error_new(
            site->in_bucket ? E_GROUP_CHAINING_UNSUPPORTED
                            : E_ACTION_BAD_OUT_PORT,
            "to stay in the slice this output needs a group, which the device "
            "cannot give it here; name the ports in apply-actions");
    }
    struct part *part;
    RETURN_IF_ERROR(part_obtain(job, PART_FANOUT, key, &part));
    if (part->n_refs == 1) {
        RETURN_IF_ERROR(fill_fanout(job->tenant, job->transaction, part));
    }
    VECTOR_PUSH(out, action_group(part->groups.items[part->groups.n - 1]));
    return NULL;
}

/* Outputs. */

/* 'port' is one of the class, or IN_PORT. */
static struct error *
add_output(const struct site *site, const struct port_class *class,
           uint32_t port, action_vector *out)
{
    if (site->quiz->mode == QUIZ_SURVEY) {
        return NULL;
    }
    if (!class->tagged) {
        VECTOR_PUSH(out, action_output(port));
    } else if (site->touches_tag && (site->in_set || can_use_fanouts(site))) {
        struct buffer key = {0};
        buffer_put_u32(&key, port);
        return add_fanout(site, &key, out);
    } else {
        add_tagged_output(site->job->tenant, port, !site->in_set, out);
    }
    return NULL;
}

/* Sets '*verdict' to what is certain, and '*allowed' to what the quiz adds. */
static struct error *
decide(const struct site *site, const struct effect *effect,
       const struct port_class *class, bool by_ingress, enum verdict *verdict,
       bool *allowed)
{
    struct effect tagged;
    *allowed = false;
    if (class->tagged) {
        tagged = *effect;
        effect = &tagged;
        if (!effect_add_managed_tag(&tagged)) {
            *verdict = VERDICT_OUTSIDE;
            return NULL;
        }
    }
    *verdict = effect_judge(effect, class);
    if (*verdict == VERDICT_OUTSIDE ||
        (*verdict == VERDICT_INSIDE && !by_ingress)) {
        *allowed = *verdict == VERDICT_INSIDE;
        return NULL;
    }
    return quiz_ask(site->quiz, effect, class, by_ingress, allowed);
}

static struct error *
refuse_outside(const struct effect *effect, const struct port_class *class,
               uint32_t port)
{
    const struct tenant *tenant = effect->tenant;
    if (class && class->tagged && effect->tagging == TAGGING_TAGGED &&
        !tenant_lower(tenant)->capabilities.stacks_vlans) {
        return error_new(E_ACTION_EPERM,
                         "port %" PRIu32
                         " carries the slice's own tag, and the "
                         "device cannot put that on a tagged packet",
                         port);
    }

    struct knowledge result;
    struct buffer text = {0};
    effect_result(effect, &result);
    FIELDS_FOR_EACH (id, ALL_FIELDS & ~tenant->space->fields) {
        match_clear(&result.match, id);
    }
    match_print(&result.match, &text);
    buffer_printf(&text, " is outside %s on %s", tenant->share.name,
                  class ? "port " : "every port");
    if (class) {
        port_print(port, &text);
    }
    struct error *error =
        error_new(E_ACTION_EPERM, "a packet with %s", buffer_string(&text));
    buffer_free(&text);
    return error;
}

/* For packets that are outside. Past the first table a rule may be meant for
 * packets that never come, so it is refused only if its rewrites are to blame.
 */
static bool
is_at_fault(const struct site *site, const struct effect *effect,
            const struct port_class *class)
{
    if (site->lenient || site->job->in_first_table) {
        return !site->lenient;
    }
    if (!effect->written || class->tagged) {
        return false;
    }
    const struct knowledge nothing = {0};
    struct effect on_any_packet = *effect;
    struct effect unchanged;
    on_any_packet.start = &nothing;
    effect_init(&unchanged, effect->tenant, effect->start);
    return effect_judge(&on_any_packet, class) == VERDICT_OUTSIDE ||
           effect_judge(&unchanged, class) != VERDICT_OUTSIDE;
}

/* Sends to 'port', by an output to 'name'. */
static struct error *
translate_port(const struct site *site, const struct effect *effect,
               uint32_t port, uint32_t name, action_vector *out)
{
    const struct tenant *tenant = site->job->tenant;
    const struct port_class *class = space_class(tenant->space, port);
    enum verdict verdict;
    bool allowed;
    RETURN_IF_ERROR(decide(site, effect, class, false, &verdict, &allowed));
    if (verdict == VERDICT_OUTSIDE && is_at_fault(site, effect, class)) {
        return refuse_outside(effect, class, port);
    }
    return allowed && !tenant_is_muted(tenant, port)
               ? add_output(site, class, name, out)
               : NULL;
}

static bool
can_always_return(const struct effect *effect)
{
    const struct tenant *tenant = effect->tenant;
    if (tenant->has_tag || tenant->n_muted) {
        return false;
    }
    if (effect_is_pristine(effect, tenant->space->fields)) {
        return true;
    }
    VECTOR_FOR_EACH (class, &tenant->space->classes) {
        if (effect_judge(effect, class) != VERDICT_INSIDE) {
            return false;
        }
    }
    return true;
}

static struct error *
translate_in_port(const struct site *site, const struct effect *effect,
                  action_vector *out)
{
    uint32_t port = match_in_port(&effect->start->match);
    if (port) {
        return translate_port(site, effect, port, PORT_IN_PORT, out);
    }
    if (can_always_return(effect)) {
        VECTOR_PUSH(out, action_output(PORT_IN_PORT));
        return NULL;
    }
    VECTOR_FOR_EACH (class, &effect->tenant->space->classes) {
        enum verdict verdict;
        bool allowed;
        RETURN_IF_ERROR(decide(site, effect, class, true, &verdict, &allowed));
        if (allowed) {
            return add_output(site, class, PORT_IN_PORT, out);
        }
    }
    return NULL;
}

/* Appends the byte of each class to 'key'. */
static struct error *
choose_classes(const struct site *site, const struct effect *effect,
               struct buffer *key, bool *any)
{
    bool hopeless = true;
    VECTOR_FOR_EACH (class, &effect->tenant->space->classes) {
        enum verdict verdict;
        bool allowed;
        RETURN_IF_ERROR(decide(site, effect, class, false, &verdict, &allowed));
        buffer_put_u8(key, allowed);
        hopeless = hopeless && verdict == VERDICT_OUTSIDE &&
                   is_at_fault(site, effect, class);
        *any |= allowed;
    }
    return hopeless && effect->written ? refuse_outside(effect, NULL, 0) : NULL;
}

static struct error *
translate_flood(const struct site *site, const struct effect *effect,
                uint32_t flood, action_vector *out)
{
    struct buffer key = {0};
    bool any = false;
    buffer_put_u32(&key, flood);
    struct error *error = choose_classes(site, effect, &key, &any);
    if (!error && any && site->quiz->mode != QUIZ_SURVEY) {
        if (site->in_set || can_use_fanouts(site)) {
            return add_fanout(site, &key, out);
        }
        add_flood_outputs(effect->tenant, flood, key.data + sizeof flood, true,
                          out);
        site->job->follows_ports = true;
    }
    buffer_free(&key);
    return error;
}

bool
exit_is_plain(const struct tenant *tenant, const struct action *exit)
{
    if (exit->type == ACTION_GROUP || exit->port == PORT_IN_PORT) {
        return !tenant_is_checked(tenant);
    }
    if (exit->port == PORT_CONTROLLER || tenant->space->everything) {
        return true;
    }
    const struct port_class *class = space_class(tenant->space, exit->port);
    return class && !class->fields;
}

struct error *
exit_translate(const struct site *site, const struct effect *effect,
               const struct action *exit, action_vector *out)
{
    if (exit->type == ACTION_GROUP) {
        return group_translate(site, effect, exit->group, out);
    }
    if (exit_is_plain(site->job->tenant, exit)) {
        VECTOR_PUSH(out, *exit);
        return NULL;
    }
    if (port_is_flood(exit->port)) {
        return translate_flood(site, effect, exit->port, out);
    }
    return exit->port == PORT_IN_PORT
               ? translate_in_port(site, effect, out)
               : translate_port(site, effect, exit->port, exit->port, out);
}
