/* What layers have in common: a rule from above becomes a chain of rules below,
 * which the layer owns and finds again through 'derived' and 'sibling'. */
#pragma once

#include "core/flow/datapath.h"

/* Adds a rule made from 'spec' to 'lower', at the front of '*chain'. */
struct error *chain_add(struct rule **chain, struct datapath *lower,
                        struct transaction *, const struct rule_spec *spec)
    MUST_USE;

/* Removes and frees the rules of '*chain', and leaves it empty. */
void chain_remove(struct rule **chain, struct transaction *);

/* An 'add_rule' for a rule that needs no translation. The lower datapath then
 * holds that very rule, and the layer hears no more of it. */
struct error *layer_pass_rule(struct datapath *layer, struct transaction *,
                              struct rule *) MUST_USE;

/* Adds to '*chain' the rules that 'rule' becomes. On failure it may leave some
 * there for the caller to remove. */
typedef struct error *derive_function(struct datapath *layer,
                                      struct transaction *,
                                      const struct rule *rule,
                                      struct rule **chain);

/* Derives all of 'rules' anew and drops what they became before, or fails and
 * changes nothing. Whatever comes out the same is not written to the device. */
struct error *layer_derive(struct datapath *layer, struct transaction *,
                           struct rule *const *rules, size_t n_rules,
                           derive_function *) MUST_USE;

/* The same, for a layer that has more to undo than chain_remove() does. */
typedef void underive_function(struct datapath *layer, struct transaction *,
                               const struct rule *rule, struct rule **chain);
struct error *layer_derive_with(struct datapath *layer, struct transaction *,
                                struct rule *const *rules, size_t n_rules,
                                derive_function *, underive_function *)
    MUST_USE;

/* Gives 'layer' the tables of its lower datapath but for the first 'n_before'
 * and the last 'n_after'. Returns their array, which the layer may trim further
 * and must free. */
struct table_capabilities *
layer_take_tables(struct datapath *layer, unsigned n_before, unsigned n_after);

/* Confines 'spec' to the low 'n_bits' of the metadata, which it must need no
 * more than: it stops matching and writing the others. */
void layer_confine_metadata(struct rule_spec *spec, unsigned n_bits);
