/* Turns a list of actions into the instructions of one lower rule, such that no
 * packet leaves the slice.
 *
 * Most exits can be judged from the match and the rewrites before them, and
 * stay in the rule. From the first that cannot, the rest of the list moves to a
 * stage: a test asks the questions of those exits, and in the next table a
 * program has the rest of the list once for each outcome. Rules with the same
 * rest share the program, and programs with the same questions share the test,
 * so the size of the flowspace is paid once and not for each rule. */
#pragma once

#include "slicing/exits.h"

struct script {
    uint8_t table; /* The lower one that it starts in. */
    const struct knowledge *known;
    struct actions actions;

    /* An exit to write into the action set at the end, in place of the one that
     * is there, or NULL. */
    const struct action *last_exit;

    /* What follows the actions, in the lower datapath's terms. */
    struct instructions tail;

    bool touches_tag; /* As in 'struct site'. */
    bool final; /* No table or action set works on the packet afterwards. */
};

/* Instructions that own their actions. */
struct compiled {
    struct instructions instructions;
    action_vector apply;
    action_vector write;
};

/* '*out' starts as zeros, and needs compiled_free() even after a failure. */
struct error *script_compile(struct job *, const struct script *,
                             struct compiled *out) MUST_USE;
void compiled_free(struct compiled *);

/* deferral.c */

/* Whether the rule makes its share defer. */
bool rule_needs_deferral(const struct tenant *, const struct rule *);

struct error *deferral_start(struct tenant *, struct transaction *) MUST_USE;
void deferral_stop(struct tenant *, struct transaction *);

/* Takes the action set of 'rule' out of the script's tail, as far as it must.
 * The script then borrows from the two vectors, which start empty. */
struct error *script_handle_action_set(struct job *, const struct rule *,
                                       struct script *, action_vector *apply,
                                       action_vector *write) MUST_USE;

/* Whether no other rule adds to the action set that this one runs. */
static inline bool
rule_is_self_contained(const struct rule *rule)
{
    const struct instructions *in = rule->instructions;
    return !in->goto_table && (!rule->table || in->clear);
}
