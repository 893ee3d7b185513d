/* What the plans of several rules have in common below. */
#include "core/flow/layer.h"
#include "core/flow/numbering.h"
#include "translators/mpls/private.h"

uint64_t
mpls_hash_actions(struct actions actions, uint64_t basis)
{
    return name_of_bytes(actions.items, actions.n * sizeof *actions.items,
                         basis);
}

/* Groups. */

struct own_group {
    struct id_node id;
    struct group *group;
    size_t n_users;
};

static uint64_t
hash_group(const struct group *group)
{
    uint64_t hash = group->type;
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        hash = mpls_hash_actions(bucket->actions, hash + bucket->weight);
    }
    return hash;
}

static struct own_group *
find_group(const struct mpls_layer *layer, uint32_t id)
{
    return IDMAP_FIND(&layer->groups, id, struct own_group, id);
}

struct error *
mpls_take_group(struct mpls_layer *layer, struct transaction *transaction,
                struct group *group)
{
    struct datapath *lower = layer->datapath.lower;
    RETURN_IF_ERROR(capabilities_check_group(&lower->capabilities, group));
    if (layer->groups.n + layer->client_groups.n >=
        MIN(lower->capabilities.groups.max_groups, N_OWN_GROUPS / 2)) {
        return error_new(E_GROUP_OUT_OF_GROUPS, "there is no group to spare");
    }

    struct own_group *own;
    uint64_t probe = hash_group(group);
    do {
        group->id = FIRST_OWN_GROUP + probe++ % N_OWN_GROUPS;
        own = find_group(layer, group->id);
    } while (own ? !group_equal(own->group, group)
                 : idmap_find(&layer->client_groups, group->id) != NULL);

    if (!own) {
        RETURN_IF_ERROR(datapath_set_group(lower, transaction, group));
        transaction->adds_shared_rule = true;
        own = xzalloc(sizeof *own);
        own->group = group_clone(group);
        idmap_insert(&layer->groups, &own->id, group->id);
    }
    own->n_users++;
    return NULL;
}

void
mpls_drop_group(struct mpls_layer *layer, struct transaction *transaction,
                uint32_t id)
{
    struct own_group *own = find_group(layer, id);
    if (!--own->n_users) {
        datapath_remove_group(layer->datapath.lower, transaction, id);
        hmap_remove(&layer->groups, &own->id.node);
        group_free(own->group);
        free(own);
    }
}

/* The DSCP table. Packets come to it with the bit clear. */

static struct error *
add_checked(struct mpls_layer *layer, struct transaction *transaction,
            const struct rule_spec *spec)
{
    struct datapath *lower = layer->datapath.lower;
    struct rule *rule = rule_new(spec);
    struct error *error = capabilities_check_rule(&lower->capabilities, rule);
    rule_free(rule);
    return error ? error
                 : chain_add(&layer->dscp_rules, lower, transaction, spec);
}

static struct error *
write_dscp_table(struct mpls_layer *layer, struct transaction *transaction,
                 struct origin *origin)
{
    static const uint16_t types[] = {ETH_TYPE_IPV4, ETH_TYPE_IPV6};
    struct rule_spec spec = {
        .instructions.goto_table = first_stage(&layer->stages),
        .origin = origin,
        .priority = 1,
        .table = layer->stages.dscp_table,
    };
    RETURN_IF_ERROR(add_checked(layer, transaction, &spec));

    spec.priority++;
    spec.instructions.metadata = spec.instructions.metadata_mask = DSCP_BIT;
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        match_set(&spec.match, FIELD_ETH_TYPE, types[i]);
        for (unsigned dscp = 1; dscp < BIT(fields[FIELD_IP_DSCP].n_bits);
             dscp += 2) {
            match_set(&spec.match, FIELD_IP_DSCP, dscp);
            RETURN_IF_ERROR(add_checked(layer, transaction, &spec));
        }
    }
    return NULL;
}

struct error *
mpls_take_dscp_table(struct mpls_layer *layer, struct transaction *transaction,
                     const struct origin *payer)
{
    if (!layer->n_dscp_users) {
        struct origin *origin = relay_new_shared(payer);
        struct error *error = write_dscp_table(layer, transaction, origin);
        origin_unref(origin);
        if (error) {
            chain_remove(&layer->dscp_rules, transaction);
            return error;
        }
        transaction->adds_shared_rule = true;
    }
    layer->n_dscp_users++;
    return NULL;
}

void
mpls_drop_dscp_table(struct mpls_layer *layer, struct transaction *transaction)
{
    if (!--layer->n_dscp_users) {
        chain_remove(&layer->dscp_rules, transaction);
    }
}

/* Openers. */

static struct error *
write_opener(struct mpls_layer *layer, struct transaction *transaction,
             const struct rule_spec *spec, struct opener *opener)
{
    struct label_plan plan = mpls_start_plan(layer);
    struct sponsor sponsor = {.origin = spec->origin, .shared = true};
    struct error *error =
        label_plan_opener(&plan, &spec->match, spec->priority,
                          spec->instructions.apply.items)
            ? mpls_write_plan(layer, transaction, &plan, &sponsor,
                              &opener->entries, &opener->footprint)
            : error_new(E_ACTION_UNSUPPORTED_ORDER, "%s",
                        plan.translation.obstacle);
    label_plan_clear(&plan);
    return error;
}

struct error *
mpls_take_opener(struct mpls_layer *layer, struct transaction *transaction,
                 const struct rule_spec *spec, struct opener **result)
{
    struct rule_spec wide = {
        .match = spec->match,
        .instructions.apply = {spec->instructions.apply.items, 1},
        .priority = spec->priority,
    };
    match_clear(&wide.match, FIELD_MPLS_STACK);
    struct rule *key = rule_new(&wide);
    uint32_t hash = rule_hash_match(key, key->priority);
    HMAP_FOR_EACH_WITH_HASH (opener, struct opener, node, hash,
                             &layer->openers) {
        if (rule_same_match(opener->key, key) &&
            opener->key->priority == key->priority &&
            opener->key->instructions == key->instructions) {
            rule_free(key);
            opener->n_users++;
            *result = opener;
            return NULL;
        }
    }

    struct opener *opener = xzalloc(sizeof *opener);
    struct error *error = write_opener(layer, transaction, spec, opener);
    if (error) {
        rule_free(key);
        free(opener);
        return error;
    }
    transaction->adds_shared_rule = true;
    opener->key = key;
    opener->n_users = 1;
    hmap_insert(&layer->openers, &opener->node, hash);
    *result = opener;
    return NULL;
}

void
mpls_drop_opener(struct mpls_layer *layer, struct transaction *transaction,
                 struct opener *opener)
{
    if (!--opener->n_users) {
        mpls_uninstall(layer, transaction, &opener->entries,
                       &opener->footprint);
        hmap_remove(&layer->openers, &opener->node);
        rule_free(opener->key);
        free(opener);
    }
}
