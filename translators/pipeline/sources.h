/* The rules from above, as they come and go.
 *
 * On a device with several tables they go down as they are, for as long as they
 * all fit. The first that does not has them all turned into paths, and so they
 * stay until the tables are next empty. That switch is as safe as any other
 * change: a packet that hits an old rule in the first table finds the later
 * tables intact, since they are emptied last.
 *
A removal cannot fail, yet it may uncover paths that the device has no room
 * for. The removed rule then leaves a ghost: a rule with its match and priority
 * that sends those packets to the software pipeline, which does not see ghosts.
 * That takes no more entries than the rule had, forwards correctly, and lasts
 * until a later attempt to remove the ghost succeeds. */
#pragma once

#include "translators/pipeline/paths.h"

void sources_init(struct pipeline *);
void sources_uninit(struct pipeline *, struct transaction *);

/* These keep a 'struct source' in 'rule->state'. */
struct error *sources_add(struct pipeline *, struct transaction *,
                          struct rule *rule) MUST_USE;
void sources_remove(struct pipeline *, struct transaction *, struct rule *rule);

/* What the device has for 'rule', while the pipeline is native. */
struct rule *sources_native_copy(const struct rule *rule);

/* Comes back later to ghosts and to missing entries, if there are any. */
void sources_schedule_retry(struct pipeline *);
