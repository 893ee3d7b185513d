/* The MPLS layer: compiles the actions of core/flow/labels.h, and matches on
 * mpls_stack, to standard rules and groups. Any other rule goes down as it is.
 *
 *     translate.c  label actions as standard ones, given what is known
 *     plan.c       the cases of a rule, and the tables that tell them apart
 *     buckets.c    lists of actions as groups
 *     install.c    the choice between the device and software
 *     entries.c    a plan as entries below; shared.c has what rules share
 *     relay.c      the origins of those entries
 *
 * The layer shows all the tables below it, and borrows a few of the last while
 * it needs them and its client does not. It may leave legacy actions in what it
 * writes. What no entry can express is punted: the packet goes up unchanged, as
 * a packet-in, for the client to run through its own tables. */
#pragma once

#include "core/flow/datapath.h"

/* Lives in whoever keeps the virtual ports and forwards what is punted. */
struct mpls_client {
    /* NULL if there is none. One that a rule names may not change or go. */
    const struct group *(*find_vport)(const struct mpls_client *,
                                      uint32_t number);

    /* If not, a rule that needs it is refused. */
    bool (*has_software)(const struct mpls_client *);

    /* Optional. Whether a rule on two labels has its top label to itself and to
     * its like, which are those with the same priority and match but for the
     * second label: a packet that fits none of them may be dropped. Only then
     * can a device pop the top label to see the second. Such rules that start
     * with a pop must all start with the same, and leave the next higher
     * priority free. */
    bool (*owns_top_label)(const struct mpls_client *, const struct rule *);
};

/* Whether 'lower' can match labels at all. */
bool mpls_is_possible(const struct datapath *lower);

/* Becomes the client of 'lower'. */
struct datapath *mpls_new(struct datapath *lower);

bool mpls_is_layer(const struct datapath *);

/* The rest take such a layer. */

/* Borrows 'client', which may be NULL. Label actions are offered only while
 * there is one. */
void mpls_set_client(struct datapath *, const struct mpls_client *client);

/* For a client that is about to put back what it had: label rules that go in
 * first leave it the tables of these rules, until the last call, and the ids of
 * these groups. */
void mpls_expect_rule(struct datapath *, const struct rule *);
void mpls_expect_group(struct datapath *, uint32_t id);
void mpls_stop_expecting(struct datapath *);

/* Whether a rule in force names the virtual port itself. */
bool mpls_uses_vport(const struct datapath *, uint32_t number);

bool mpls_is_punt(const struct packet_in *);

/* Whether some of the packets of a rule that the layer holds are punted. */
bool mpls_rule_punts(const struct rule *);
