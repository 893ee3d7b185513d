/* Actions as a switch is to be sent them. Whole packets are asked for, since
 * the proxy keeps no buffers, and a 1.0 switch gets 1.0's actions. */
#pragma once

#include "core/flow/group.h"
#include "core/flow/rule.h"
#include "core/openflow/message.h"

/* Afterwards 'spec' may borrow from 'scratch'. */
struct error *dialect_rule(enum of_version, struct rule_spec *spec,
                           action_vector *scratch) MUST_USE;

/* For the actions of a 'struct packet_out', which may then borrow likewise. */
struct error *dialect_packet_out(enum of_version, struct actions *,
                                 action_vector *scratch) MUST_USE;

/* Returns a clone. */
struct group *dialect_group(const struct group *);
