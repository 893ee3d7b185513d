/* The origins of the entries that one rule became. All are charged to the
 * rule's tenant, and lead packet-ins back to the rule. */
#pragma once

#include "translators/mpls/plan.h"

typedef VECTOR(struct origin *) origin_vector;

/* With STEP_COUNTS it passes its counts on to 'source' and to 'others'. It
 * takes references to those. */
struct origin *relay_new(enum step_role, struct origin *source,
                         const origin_vector *others);

/* One that is only charged like 'source', for entries that rules share. */
struct origin *relay_new_shared(const struct origin *source);

bool origin_is_relay(const struct origin *);

/* For a relay. */
bool relay_punts(const struct origin *);
struct origin *relay_source(const struct origin *);
