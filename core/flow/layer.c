#include "core/flow/layer.h"

struct error *
chain_add(struct rule **chain, struct datapath *lower,
          struct transaction *transaction, const struct rule_spec *spec)
{
    struct rule *rule = rule_new(spec);
    struct error *error = datapath_add_rule(lower, transaction, rule);
    if (error) {
        rule_free(rule);
        return error;
    }
    rule->sibling = *chain;
    *chain = rule;
    return NULL;
}

void
chain_remove(struct rule **chain, struct transaction *transaction)
{
    while (*chain) {
        struct rule *rule = *chain;
        *chain = rule->sibling;
        datapath_remove_rule(transaction, rule);
        rule_free(rule);
    }
}

struct error *
layer_pass_rule(struct datapath *layer, struct transaction *transaction,
                struct rule *rule)
{
    rule->holder = NULL;
    return datapath_add_rule(layer->lower, transaction, rule);
}

static void
just_remove(struct datapath *layer, struct transaction *transaction,
            const struct rule *rule, struct rule **chain)
{
    chain_remove(chain, transaction);
}

struct error *
layer_derive(struct datapath *layer, struct transaction *transaction,
             struct rule *const *rules, size_t n_rules, derive_function *derive)
{
    return layer_derive_with(layer, transaction, rules, n_rules, derive,
                             just_remove);
}

struct error *
layer_derive_with(struct datapath *layer, struct transaction *transaction,
                  struct rule *const *rules, size_t n_rules,
                  derive_function *derive, underive_function *underive)
{
    struct rule *only = NULL;
    struct rule **chains =
        n_rules > 1 ? xcalloc(n_rules, sizeof(struct rule *)) : &only;

    struct error *error = NULL;
    for (size_t i = 0; i < n_rules && !error; i++) {
        error = derive(layer, transaction, rules[i], &chains[i]);
    }
    for (size_t i = 0; i < n_rules; i++) {
        if (error) {
            underive(layer, transaction, rules[i], &chains[i]);
        } else {
            underive(layer, transaction, rules[i], &rules[i]->derived);
            rules[i]->derived = chains[i];
        }
    }

    if (n_rules > 1) {
        free(chains);
    }
    return error;
}

struct table_capabilities *
layer_take_tables(struct datapath *layer, unsigned n_before, unsigned n_after)
{
    const struct capabilities *lower = &layer->lower->capabilities;
    assert(n_before + n_after < lower->n_tables);

    unsigned n = lower->n_tables - n_before - n_after;
    struct table_capabilities *tables =
        xmemdup(lower->tables + n_before, n * sizeof *tables);
    tables[n - 1].instructions &= ~INSTRUCTION_GOTO;
    layer->capabilities.n_tables = n;
    layer->capabilities.tables = tables;
    return tables;
}

void
layer_confine_metadata(struct rule_spec *spec, unsigned n_bits)
{
    uint64_t own = low_bits(n_bits);
    match_set_masked(&spec->match, FIELD_METADATA,
                     flow_get(&spec->match.value, FIELD_METADATA),
                     flow_get(&spec->match.mask, FIELD_METADATA) & own);
    spec->instructions.metadata_mask &= own;
}
