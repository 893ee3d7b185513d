/* Random frames, rules and groups for property tests. All draw on the same few
 * values for each field, so that frames hit rules, and rules overlap and see
 * each other's rewrites. Rules and groups keep the contract of datapath.h. */
#pragma once

#include "core/base/buffer.h"
#include "core/flow/capabilities.h"
#include "tests/unit/support/random.h"

/* The caller fills this in, and may change it between calls. All is borrowed.
 */
struct generator {
    struct random *random;
    const struct capabilities *capabilities;

    /* What rules may name. Groups and meters must exist; ports need not. */
    const uint32_t *ports;
    size_t n_ports;
    const uint32_t *groups;
    size_t n_groups;
    const uint32_t *meters;
    size_t n_meters;

    unsigned n_tables; /* Use only the first so many; 0 for all. */
    unsigned max_tags; /* The most VLAN tags on a frame, whose ids are 1-3. */
    uint64_t avoid_fields; /* Never matched or set. */
    uint32_t avoid_actions;
    bool avoid_flood; /* No PORT_FLOOD or PORT_ALL. */

    uint32_t n_rules; /* Made so far. */
};

/* Replaces the content of 'frame' with TCP, UDP, SCTP or ICMP over IPv4 or
 * IPv6, or with ARP, MPLS or something unknown. Checksums are arbitrary. */
void generate_frame(struct generator *, struct buffer *frame);

void generate_match(struct generator *, uint8_t table, struct match *);

/* Appends a few actions that suit the packets of 'known', and updates that. */
void generate_actions(struct generator *, const struct action_capabilities *,
                      struct match *known, action_vector *);

/* The caller frees the rule. No two of the first 65,535 have the same priority,
 * so the winner is always defined, except that table-miss rules all have 0. */
struct rule *generate_rule(struct generator *, struct origin *);

/* Names only groups with lower ids, so there are no loops. It has no origins.
 * Free it with group_free(). */
struct group *generate_group(struct generator *, uint32_t id);
