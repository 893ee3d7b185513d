/* Whether a rule, group or meter that did not come through a reader is one that
 * a reader could have yielded. Everything above the codec relies on that. */
#pragma once

#include "core/flow/capabilities.h"

bool of_recheck_rule(const struct rule_spec *);
bool of_recheck_group(const struct group *);
bool of_recheck_meter(const struct meter *);
