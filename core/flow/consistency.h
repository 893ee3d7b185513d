/* Whether actions make sense for the packets that reach them. OpenFlow 1.2 and
 * later refuse, for one, to set a TCP port in a rule that may match UDP. */
#pragma once

#include "core/flow/instructions.h"
#include "core/flow/refusal.h"

/* Whether every packet of 'known' has the header that 'action' works on. */
bool action_is_consistent(const struct action *, const struct match *known);

struct error *instructions_check_consistency(const struct instructions *,
                                             const struct match *) MUST_USE;
