/* A rule, in the compact form in which it is stored.
 *
 * The client of a datapath makes a rule, lends it to the datapath with
 * datapath_add_rule(), and frees it after datapath_remove_rule(). A rule never
 * changes: to modify one, add its successor and then remove it. */
#pragma once

#include "core/flow/instructions.h"
#include "core/flow/mask.h"
#include "core/flow/origin.h"

#define PRIORITY_MAX UINT16_MAX

/* The roomy form, for the stack. It borrows its actions and its origin. */
struct rule_spec {
    struct match match;
    struct instructions instructions;
    struct origin *origin;
    uint16_t priority;
    uint8_t table;

    /* The bytes of each packet that the device counts but the origin must not,
     * such as a transport tag. */
    uint8_t hidden_bytes;
};

struct rule {
    /* These belong to the datapath that holds the rule. */
    struct datapath *holder; /* NULL while there is none. */
    union {
        struct rule *derived; /* A layer's first rule made from this one. */
        void *state;          /* Or anything else. */
    };
    uint32_t slot; /* Its place in a 'rule_set'. */

    uint16_t priority;
    uint8_t table;
    uint8_t hidden_bytes;

    /* The client's: a layer's next rule made from the same source. */
    struct rule *sibling;

    struct origin *origin;                   /* A reference, or NULL. */
    const struct instructions *instructions; /* Interned. */
    const struct mask *mask;
    uint64_t values[]; /* As mask_pack() writes them. */
};

struct rule *rule_new(const struct rule_spec *) NEVER_NULL;

/* A copy that no datapath holds. */
struct rule *rule_clone(const struct rule *) NEVER_NULL;

/* Accepts NULL. No datapath may hold the rule. */
void rule_free(struct rule *);

/* 'spec' borrows from the rule. */
void rule_unpack(const struct rule *, struct rule_spec *spec);
void rule_get_match(const struct rule *, struct match *);

/* The value that it matches in a field of up to 8 bytes. */
uint64_t rule_get_field(const struct rule *, enum field_id);

bool rule_accepts(const struct rule *, const struct flow *);

/* Whether 'match' covers the rule's. */
bool rule_is_within(const struct rule *, const struct match *match);

bool rule_same_match(const struct rule *, const struct rule *);
uint32_t rule_hash_match(const struct rule *, uint32_t basis);

/* An unordered set that a datapath may keep its rules in. It owns none of
 * them, and removal moves the last into the gap. */
typedef VECTOR(struct rule *) rule_set;

void rule_set_add(rule_set *, struct rule *);
void rule_set_remove(rule_set *, struct rule *);
