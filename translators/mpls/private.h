/* The layer's state, shared by the files of this folder. */
#pragma once

#include "core/base/idmap.h"
#include "translators/mpls/relay.h"

/* The ids that the layer takes for its groups, where its client has not. */
#define FIRST_OWN_GROUP UINT32_C(0xfe000000)
#define N_OWN_GROUPS UINT32_C(0x01000000)

/* What a plan that is in force holds, beside its entries. */
struct footprint {
    struct id_node id; /* 0 if it uses no stage. */
    VECTOR(uint32_t) groups;
    bool uses_dscp_table;
    struct opener *opener; /* Or NULL. */
};

struct mpls_layer {
    struct datapath datapath;
    struct datapath_client lower_client;
    const struct mpls_client *client;

    struct stages stages;
    size_t
        n_client_in_stages; /* Its rules in those tables, or that go there. */
    bool expects_client_in_stages;

    struct hmap holdings;   /* For the rules that were compiled. */
    struct hmap plan_ids;   /* Of footprints. */
    struct hmap vport_uses; /* By number. */
    size_t n_punting;

    struct hmap groups;
    struct hmap client_groups; /* The ids of its that could be ours. */
    struct hmap openers;
    struct rule *dscp_rules;
    size_t n_dscp_users;
};

/* install.c */

/* Compiles a rule into 'rule->derived' and 'footprint', or fails and leaves
 * both empty. */
struct error *mpls_install(struct mpls_layer *, struct transaction *,
                           struct rule *, struct footprint *footprint) MUST_USE;

/* entries.c */

/* Removes the entries of 'chain', and then what they held. */
void mpls_uninstall(struct mpls_layer *, struct transaction *,
                    struct rule **chain, struct footprint *);

/* Whom the entries of a plan report to. */
struct sponsor {
    struct origin *origin;
    uint8_t hidden_bytes;
    origin_vector vports;
    bool shared; /* They outlast the rule, and are only charged like it. */
};

/* 'footprint' is empty but for its opener, which it gives up on failure. */
struct error *mpls_write_plan(struct mpls_layer *, struct transaction *,
                              struct label_plan *, const struct sponsor *,
                              struct rule **chain, struct footprint *footprint)
    MUST_USE;

/* A plan with no steps yet. */
struct label_plan mpls_start_plan(const struct mpls_layer *);

/* shared.c. Each take is undone by a drop. */

/* The entries that pop one top label for all the rules on its second ones. */
struct opener {
    struct hmap_node node;
    struct rule *key;
    struct rule *entries;
    struct footprint footprint;
    size_t n_users;
};

/* Sets the id of 'group'. */
struct error *mpls_take_group(struct mpls_layer *, struct transaction *,
                              struct group *group) MUST_USE;
void mpls_drop_group(struct mpls_layer *, struct transaction *, uint32_t id);

struct error *mpls_take_dscp_table(struct mpls_layer *, struct transaction *,
                                   const struct origin *payer) MUST_USE;
void mpls_drop_dscp_table(struct mpls_layer *, struct transaction *);

/* For a rule on two labels whose first action is a pop. */
struct error *mpls_take_opener(struct mpls_layer *, struct transaction *,
                               const struct rule_spec *, struct opener **)
    MUST_USE;
void mpls_drop_opener(struct mpls_layer *, struct transaction *,
                      struct opener *);

/* The same in every process. Ids that are made from it let a device keep its
 * entries when the layer is built again. */
uint64_t mpls_hash_actions(struct actions, uint64_t basis);
