/* Rules. Each becomes one lower rule, which matches the share's number. */
#include "core/base/hash.h"
#include "slicing/script.h"

/* What a lower rule needs beside itself. Most need nothing, and have none. */
struct holding {
    struct hmap_node node;
    const struct rule *lower;
    struct rule *upper;
    part_vector uses;
    bool follows_ports;
};

typedef VECTOR(struct rule *) rule_vector;

static uint32_t
hash_rule(const struct rule *lower)
{
    return hash_u64((uintptr_t)lower, 0);
}

static struct holding *
find_holding(const struct tenant *tenant, const struct rule *lower)
{
    if (tenant->holdings.n) {
        HMAP_FOR_EACH_WITH_HASH (holding, struct holding, node,
                                 hash_rule(lower), &tenant->holdings) {
            if (holding->lower == lower) {
                return holding;
            }
        }
    }
    return NULL;
}

static void
underive(struct datapath *datapath, struct transaction *transaction,
         const struct rule *rule, struct rule **lower)
{
    struct tenant *tenant = tenant_of(datapath);
    struct holding *holding = find_holding(tenant, *lower);
    chain_remove(lower, transaction);
    if (holding) {
        parts_release(tenant, transaction, &holding->uses);
        tenant->n_port_followers -= holding->follows_ports;
        hmap_remove(&tenant->holdings, &holding->node);
        free(holding);
    }
}

/* Translation. */

static const struct port_class *
find_home(const struct tenant *tenant, uint32_t port)
{
    const struct space *space = tenant->space;
    const struct port_class *home = port ? space_class(space, port)
                                    : space->classes.n == 1
                                        ? space->classes.items
                                        : NULL;
    return home && !home->tagged ? home : NULL;
}

/* The common case: the actions can go down as they are. */
static bool
passes_unchanged(const struct tenant *tenant, const struct rule *rule,
                 uint32_t in_port)
{
    const struct instructions *in = rule->instructions;
    if (in->write.n || (tenant->defers && !rule_is_self_contained(rule))) {
        return false;
    }
    const struct port_class *home =
        !rule->table && !tenant->n_muted ? find_home(tenant, in_port) : NULL;
    ACTIONS_FOR_EACH (action, &in->apply) {
        if (action->type == ACTION_GROUP) {
            return false;
        }
        if (action->type != ACTION_OUTPUT) {
            home = action_matters(tenant, action) ? NULL : home;
        } else if (!exit_is_plain(tenant, action) &&
                   (!home ||
                    space_class(tenant->space, action->port) != home)) {
            return false;
        }
    }
    return true;
}

/* Everything but the actions. */
static struct error *
move_into_layout(const struct tenant *tenant, struct rule_spec *spec)
{
    const struct layout *layout = &tenant->layout;
    struct instructions *in = &spec->instructions;
    unsigned n_bits =
        tenant->defers ? layout->tenant_bits_beside_slots : layout->tenant_bits;
    if ((flow_get(&spec->match.value, FIELD_METADATA) | in->metadata) &
        ~low_bits(n_bits)) {
        return error_new(E_INSTRUCTION_BAD_METADATA,
                         "while its action sets need checking, %s has only %u "
                         "bits of metadata",
                         tenant->share.name, n_bits);
    }
    layer_confine_metadata(spec, n_bits);
    bits_match(layout->share, tenant->number, &spec->match);

    spec->table = layout_lower_table(layout, spec->table);
    if (in->goto_table) {
        in->goto_table = layout_lower_table(layout, in->goto_table);
    }
    if (in->meter) {
        in->meter += tenant->first_meter;
    }
    return NULL;
}

static struct error *
compile_rule(struct job *job, const struct rule *rule, struct rule_spec *spec,
             struct rule **lower)
{
    const struct instructions *in = rule->instructions;
    struct knowledge known = {
        .match = spec->match,
        .pristine = !rule->table,
        .home = find_home(job->tenant, match_in_port(&spec->match)),
    };
    struct script script = {
        .table = spec->table,
        .known = &known,
        .actions = in->apply,
        .tail = spec->instructions,
        .touches_tag = actions_touch_tag(in->apply, true) ||
                       actions_touch_tag(in->write, true),
    };
    script.tail.meter = 0;

    action_vector apply = {0};
    action_vector write = {0};
    struct compiled compiled = {0};
    struct error *error =
        script_handle_action_set(job, rule, &script, &apply, &write);
    if (!error) {
        script.final = rule_is_self_contained(rule) && !write.n;
        error = script_compile(job, &script, &compiled);
    }
    if (!error) {
        compiled.instructions.meter = spec->instructions.meter;
        spec->instructions = compiled.instructions;
        error = lower_add_checked(job->tenant, job->transaction, spec, lower);
    }
    compiled_free(&compiled);
    VECTOR_FREE(&apply);
    VECTOR_FREE(&write);
    return error;
}

/* Sets '*lower', which starts as NULL, or fails and leaves nothing behind. */
static struct error *
derive(struct tenant *tenant, struct transaction *transaction,
       const struct rule *rule, struct rule_spec *spec, struct rule **lower)
{
    uint32_t in_port = match_in_port(&spec->match);
    if (in_port == PORT_CONTROLLER) {
        return NULL; /* Those packets go through the tables in software. */
    }
    RETURN_IF_ERROR(move_into_layout(tenant, spec));
    if (tenant->has_tag && in_port &&
        space_class(tenant->space, in_port)->tagged) {
        spec->hidden_bytes += VLAN_TAG_SIZE;
    }
    if (passes_unchanged(tenant, rule, in_port)) {
        return chain_add(lower, tenant_lower(tenant), transaction, spec);
    }

    struct job job = {
        .tenant = tenant,
        .transaction = transaction,
        .origin = rule->origin,
        .rule = rule,
        .in_first_table = !rule->table,
    };
    struct error *error = compile_rule(&job, rule, spec, lower);
    if (error) {
        parts_release(tenant, transaction, &job.uses);
    } else if (job.uses.n || job.follows_ports ||
               (job.uses_groups && tenant_is_checked(tenant))) {
        struct holding *holding = xmalloc(sizeof *holding);
        *holding = (struct holding){
            .lower = *lower,
            .upper = (struct rule *)rule,
            .uses = job.uses,
            .follows_ports = job.follows_ports,
        };
        tenant->n_port_followers += job.follows_ports;
        hmap_insert(&tenant->holdings, &holding->node, hash_rule(*lower));
    }
    return error;
}

static struct error *
unpack_and_derive(struct datapath *datapath, struct transaction *transaction,
                  const struct rule *rule, struct rule **lower)
{
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    return derive(tenant_of(datapath), transaction, rule, &spec, lower);
}

static struct error *
derive_again(struct tenant *tenant, struct transaction *transaction,
             struct rule *const *rules, size_t n)
{
    return layer_derive_with(&tenant->datapath, transaction, rules, n,
                             unpack_and_derive, underive);
}

/* Frees 'rules'. */
static struct error *
derive_chosen(struct tenant *tenant, struct transaction *transaction,
              rule_vector *rules)
{
    struct error *error =
        rules->n ? derive_again(tenant, transaction, rules->items, rules->n)
                 : NULL;
    VECTOR_FREE(rules);
    return error;
}

struct error *
rules_follow_ports(struct tenant *tenant, struct transaction *transaction)
{
    rule_vector chosen = {0};
    if (tenant->n_port_followers) {
        HMAP_FOR_EACH (holding, struct holding, node, &tenant->holdings) {
            if (holding->follows_ports) {
                VECTOR_PUSH(&chosen, holding->upper);
            }
        }
    }
    return derive_chosen(tenant, transaction, &chosen);
}

struct error *
rules_follow_group(struct tenant *tenant, struct transaction *transaction,
                   uint32_t id)
{
    rule_vector chosen = {0};
    tenant->group_search++;
    HMAP_FOR_EACH (holding, struct holding, node, &tenant->holdings) {
        const struct instructions *in = holding->upper->instructions;
        if (actions_reach_group(tenant, in->apply, id) ||
            actions_reach_group(tenant, in->write, id)) {
            VECTOR_PUSH(&chosen, holding->upper);
        }
    }
    return error_prefix(derive_chosen(tenant, transaction, &chosen),
                        "for a rule that uses the group");
}

static bool
may_send_to(struct actions actions, uint32_t port)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_GROUP ||
            (action->type == ACTION_OUTPUT &&
             (action->port == port || action->port == PORT_IN_PORT ||
              port_is_flood(action->port)))) {
            return true;
        }
    }
    return false;
}

struct error *
rules_follow_muting(struct tenant *tenant, struct transaction *transaction,
                    uint32_t port)
{
    rule_vector chosen = {0};
    VECTOR_FOR_EACH (rule, &tenant->rules) {
        const struct instructions *in = (*rule)->instructions;
        if (may_send_to(in->apply, port) || may_send_to(in->write, port)) {
            VECTOR_PUSH(&chosen, *rule);
        }
    }
    return derive_chosen(tenant, transaction, &chosen);
}

/* The datapath's calls. */

static bool
is_table_miss(const struct rule *rule)
{
    return !rule->priority && !rule->mask->fields;
}

static struct error *
derive_all_deferring(struct tenant *tenant, struct transaction *transaction)
{
    struct error *error = deferral_start(tenant, transaction);
    if (!error) {
        error = derive_again(tenant, transaction, tenant->rules.items,
                             tenant->rules.n);
    }
    if (error) {
        deferral_stop(tenant, transaction);
    }
    return error;
}

struct error *
tenant_add_rule(struct datapath *datapath, struct transaction *transaction,
                struct rule *rule)
{
    struct tenant *tenant = tenant_of(datapath);
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    RETURN_IF_ERROR(admit_change(tenant, E_FLOW_EPERM));
    RETURN_IF_ERROR(admit_match(tenant, rule, &spec.match));
    RETURN_IF_ERROR(admit_actions(tenant, spec.instructions.apply));
    RETURN_IF_ERROR(admit_actions(tenant, spec.instructions.write));

    bool was_asleep = tenant->asleep;
    struct error *error = was_asleep ? tenant_wake(tenant, transaction) : NULL;
    rule_set_add(&tenant->rules, rule);
    if (!error) {
        error = !tenant->defers && rule_needs_deferral(tenant, rule)
                    ? derive_all_deferring(tenant, transaction)
                    : derive(tenant, transaction, rule, &spec, &rule->derived);
    }

    if (error) {
        rule_set_remove(&tenant->rules, rule);
        if (was_asleep) {
            tenant_sleep(tenant, transaction);
        }
    } else if (is_table_miss(rule)) {
        VECTOR_PUSH(&tenant->miss_rules, rule);
    }
    return error;
}

void
tenant_remove_rule(struct datapath *datapath, struct transaction *transaction,
                   struct rule *rule)
{
    struct tenant *tenant = tenant_of(datapath);
    underive(datapath, transaction, rule, &rule->derived);
    rule_set_remove(&tenant->rules, rule);
    if (is_table_miss(rule)) {
        struct rule **found = tenant->miss_rules.items;
        while (*found != rule) {
            found++;
        }
        *found = tenant->miss_rules.items[--tenant->miss_rules.n];
    }
    if (!tenant->rules.n) {
        deferral_stop(tenant, transaction);
    }
}
