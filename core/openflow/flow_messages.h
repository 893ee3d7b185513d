/* Messages about rules: flow-mod, flow-removed and flow statistics.
 *
 * A 1.0 match is read without the fields whose prerequisites it lacks, which
 * 1.0 ignores, and one without wildcards gets PRIORITY_MAX. */
#pragma once

#include "core/flow/group.h"
#include "core/flow/rule.h"
#include "core/openflow/message.h"

enum of_flow_command {
    OF_FLOW_ADD,
    OF_FLOW_MODIFY,
    OF_FLOW_MODIFY_STRICT,
    OF_FLOW_DELETE,
    OF_FLOW_DELETE_STRICT,
};

enum of_flow_flags {
    OF_SEND_FLOW_REMOVED = 1 << 0,
    OF_CHECK_OVERLAP = 1 << 1,
    OF_RESET_COUNTS = 1 << 2, /* Implied by a 1.0 add. */
    OF_NO_PACKET_COUNTS = 1 << 3,
    OF_NO_BYTE_COUNTS = 1 << 4,

    /* Not on the wire. It came in the MPLS extension's flow-mod, so 1.0 has its
     * removal reported in that extension's message. */
    OF_LABELLED_FLOW = 1 << 7,
};

/* A rule as messages describe it. 'spec.origin' is unused. */
struct of_flow {
    struct rule_spec spec;
    uint64_t cookie;
    uint16_t idle_timeout;
    uint16_t hard_timeout;
    uint16_t flags; /* enum of_flow_flags */
};

/* What picks rules beside their table and match. */
struct of_filter {
    uint64_t cookie_mask;
    uint32_t out_port;  /* Or PORT_ANY. */
    uint32_t out_group; /* Or GROUP_ANY. */
};

/* In 1.0, 'flow.spec.table' reads as 0 for an add and TABLE_ALL otherwise. */
struct of_flow_mod {
    enum of_flow_command command;
    struct of_flow flow;
    struct of_filter filter;
    uint32_t buffer_id;
};

struct error *of_get_flow_mod(const struct of_message *, struct of_flow_mod *,
                              action_vector *scratch) MUST_USE;
void of_put_flow_mod(struct buffer *, struct of_head,
                     const struct of_flow_mod *);

/* Fails unless 'version' can say exactly what 'spec' says, in a flow-mod and in
 * a statistics reply of no more than OF_MAX_SIZE bytes. */
struct error *of_check_rule(enum of_version, const struct rule_spec *) MUST_USE;

struct of_flow_counters {
    uint64_t packets;
    uint64_t bytes;
    int64_t age; /* In ms. */
};

enum of_removal {
    OF_REMOVED_IDLE,
    OF_REMOVED_HARD,
    OF_REMOVED_DELETE,
    OF_REMOVED_GROUP, /* Written as a delete in 1.0. */
};

/* Has no instructions, and of the flags only OF_LABELLED_FLOW matters. */
struct of_flow_removed {
    struct of_flow flow;
    struct of_flow_counters counters;
    enum of_removal reason;
};

/* Skips match fields that it does not know. */
struct error *of_get_flow_removed(const struct of_message *,
                                  struct of_flow_removed *) MUST_USE;
void of_put_flow_removed(struct buffer *, struct of_head,
                         const struct of_flow_removed *);

/* A request for OF_PART_FLOWS or OF_PART_AGGREGATE. */
struct of_flow_request {
    struct match match;
    uint8_t table; /* Or TABLE_ALL. */
    uint64_t cookie;
    struct of_filter filter;
};

struct error *of_get_flow_request(const struct of_message *,
                                  struct of_flow_request *) MUST_USE;
void of_put_flow_request(struct buffer *, struct of_head, enum of_part,
                         const struct of_flow_request *);

struct of_flow_stats {
    struct of_flow flow;
    struct of_flow_counters counters;

    /* Set by the reader, which fails only if it cannot find the entry's end.
     * Anyone may have put an entry on a device, so it may hold things that we
     * do not know; 'flow.spec' then lacks them. */
    bool foreign_match;
    bool foreign_instructions;
    struct cursor wire_match;
};

struct error *of_next_flow_stats(struct of_message *, struct of_flow_stats *,
                                 action_vector *scratch) MUST_USE;
void of_reply_add_flow_stats(struct of_reply *, const struct of_flow_stats *);

/* In place of of_next_flow_stats(), for a reader who wants no more. */
struct error *of_next_flow_counters(struct of_message *, uint64_t *cookie,
                                    struct of_flow_counters *) MUST_USE;

/* A strict delete of an entry that of_next_flow_stats() read, foreign or not.
 */
void of_put_flow_purge(struct buffer *, struct of_head,
                       const struct of_flow_stats *);

void of_reply_add_aggregate(struct of_reply *, uint64_t packets, uint64_t bytes,
                            uint32_t n_flows);
