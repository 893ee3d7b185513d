/* The pieces of the MPLS extension that standard messages can hold or share:
 * vendor actions, labels beside a 1.0 match, and headers. Internal to the
 * codec. docs/mpls.md has the layouts. */
#pragma once

#include "core/flow/labels.h"
#include "core/openflow/wire.h"

enum mpls_message_subtype {
    MPLS_FEATURES_REQUEST,
    MPLS_FEATURES_REPLY,
    MPLS_FLOW_MOD,
    MPLS_FLOW_REMOVED,
    MPLS_VPORT_MOD,
};

enum mpls_stats_subtype {
    MPLS_STATS_FLOWS,
    MPLS_STATS_AGGREGATE,
    MPLS_STATS_PORTS,
    MPLS_STATS_VPORT_TABLE,
    MPLS_STATS_VPORTS,
};

#define MPLS_LABELS_SIZE 8
#define MPLS_STATS_HEADER_SIZE 24

/* As wire_start(). The second starts a reply. */
size_t mpls_start_message(struct buffer *, struct of_head,
                          enum mpls_message_subtype);
size_t mpls_start_stats(struct buffer *, struct of_head,
                        enum mpls_stats_subtype);

/* The extension's flow messages are 1.0's, behind two labels. This consumes the
 * labels from the body of one; a standard message yields an empty cursor. */
static inline struct cursor
mpls_split_labels(const struct of_message *message, struct cursor *body)
{
    return message->type == OF_N_TYPES ? cursor_split(body, MPLS_LABELS_SIZE)
                                       : (struct cursor){0};
}

/* Narrows 'match', and clears '*exact' if either label is a wildcard. */
struct error *mpls_get_labels(struct cursor labels, struct match *, bool *exact)
    MUST_USE;
void mpls_put_labels(struct buffer *, const struct match *);

/* 'in' is over what follows the type and length. 'action' must be zeros. */
struct error *mpls_get_vendor_action(struct cursor in, enum of_version,
                                     struct action *action) MUST_USE;

/* For one of LABEL_ACTIONS, in 1.0. */
void mpls_put_vendor_action(struct buffer *, const struct action *);

/* The arguments of a label action of 'action->type', which flows and virtual
 * ports lay out alike. */
struct error *mpls_get_arguments(struct cursor *, struct action *action)
    MUST_USE;
void mpls_put_arguments(struct buffer *, const struct action *);
