/* What a datapath can do, and whether a request stays within that. */
#pragma once

#include "core/flow/group.h"
#include "core/flow/meter.h"
#include "core/flow/refusal.h"
#include "core/flow/rule.h"

struct action_capabilities {
    uint32_t types;      /* A set of action types. */
    uint64_t set_fields; /* What ACTION_SET_FIELD can write. */
};

struct table_capabilities {
    uint64_t match_fields;
    uint64_t maskable_fields;
    uint64_t prefix_fields; /* Maskable, but only with a prefix. */
    unsigned instructions;  /* A set of 'enum instruction'. */
    struct action_capabilities apply;
    struct action_capabilities write;
    uint32_t max_rules;
};

/* The first four have OpenFlow's bits. */
enum group_feature {
    GROUP_WEIGHTS = 1 << 0,
    GROUP_LIVENESS = 1 << 1,
    GROUP_CHAINING = 1 << 2,
    GROUP_CHAINING_CHECKS = 1 << 3,
};

struct group_capabilities {
    unsigned types;    /* BIT(type) for each; 0 if there are no groups. */
    unsigned features; /* A set of 'enum group_feature'. */
    uint32_t max_groups;
    struct action_capabilities actions;
};

struct meter_capabilities {
    uint32_t max_meters; /* The highest id; 0 if there are no meters. */
    unsigned band_types; /* BIT(type) for each. */
    unsigned flags;      /* A set of 'enum meter_flags'. */
    uint8_t max_bands;
    uint8_t max_color;
};

struct capabilities {
    /* Any table can go to any later one. A packet that matches nothing in a
     * table is dropped. */
    unsigned n_tables;
    const struct table_capabilities *tables; /* Borrowed from the datapath. */

    /* Rules can use this many low bits of the metadata; the rest read as zero.
     * A layer takes the bits that it needs from the top. */
    unsigned metadata_bits;

    /* The legacy and label action types that apply lists may have beside the
     * tables' own. With the latter, table 0 can also match mpls_stack. */
    uint32_t legacy_actions;

    struct group_capabilities groups;
    struct meter_capabilities meters;

    unsigned port_config; /* The 'enum port_config' bits that can be set. */
    bool normal;          /* Output to PORT_NORMAL. */
    bool queues;
    bool drops_fragments; /* On request. */

    /* Whether a tag can be pushed onto a tagged packet, and matching goes on to
     * the next tag after a pop. If not, a popped packet counts as untagged. */
    bool stacks_vlans;

    /* OpenFlow 1.0's way: a rule that matches all of twelve fields exactly
     * outranks every other, and must have the highest priority. */
    bool ranks_exact_first;

    /* It takes in no tagged frame, and refuses a match on one. */
    bool untagged_only;

    /* The tables are one on the device, so the rules of one multiply those of
     * the next. */
    bool flattened;

    bool shared; /* Other clients wait for the same device. */
};

/* These return the refusal for the first thing that is beyond the datapath. */
struct error *capabilities_check_rule(const struct capabilities *,
                                      const struct rule *) MUST_USE;
struct error *capabilities_check_group(const struct capabilities *,
                                       const struct group *) MUST_USE;
struct error *capabilities_check_meter(const struct capabilities *,
                                       const struct meter *) MUST_USE;
struct error *capabilities_check_actions(const struct capabilities *,
                                         const struct action_capabilities *,
                                         struct actions) MUST_USE;

bool capabilities_equal(const struct capabilities *,
                        const struct capabilities *);
