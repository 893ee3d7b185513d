/* Legacy actions as standard ones, which depend on what the packet is. */
#pragma once

#include "core/flow/capabilities.h"

/* The legacy actions that 'apply' has the standard counterparts of. */
uint32_t legacy_actions_from(const struct action_capabilities *apply);

/* Whether it matters to 'actions', and 'match' does not say, if a packet has a
 * tag, or which protocol it carries. */
bool depends_on_tag(struct actions, const struct match *);
bool depends_on_protocol(struct actions, const struct match *);

/* Appends what 'actions' do to the packets of 'match'. Where the match is
 * silent, a packet is taken to have a tag, and to lack other headers. */
void standardize(struct actions, const struct match *, action_vector *);

struct variant {
    struct match match;
    uint16_t priority;
};

/* Tagged or not, for each of IPv4 and IPv6 with TCP, UDP or neither, and for
 * what is not IP. */
#define MAX_VARIANTS 14

/* Writes matches and priorities, from 1 up and highest first, that tell apart
 * all packets that 'actions' treat differently. Returns how many. */
size_t list_variants(struct actions, bool can_match_any_tag,
                     struct variant variants[MAX_VARIANTS]);
