/* What some actions have done to a packet, as far as can be told without it. */
#pragma once

#include "slicing/tenant.h"

/* What is known of the packets that reach some point. */
struct knowledge {
    struct match match;

    /* They are as they came in, so they are the share's on their port. */
    bool pristine;

    /* The class of that port if it is known and has no managed tag, or NULL. */
    const struct port_class *home;
};

#define MAX_TAGS_FOLLOWED 3

struct covered_tag {
    uint16_t vid;
    uint8_t pcp;
    uint8_t tagging;
    uint64_t written;
    uint64_t opaque;
};

/* Each field is as it was at the start, or 'written' with a constant, or else
 * 'opaque': changed into something that only the device can see. */
struct effect {
    const struct tenant *tenant;
    const struct knowledge *start;
    uint64_t written;
    uint64_t opaque;
    struct flow values; /* Of the written fields. */
    enum tagging tagging;

    /* All this holds only for a packet that was so at the start. */
    enum tagging assumed;

    bool popped; /* A tag that the packet had at the start. */
    unsigned n_pushed;
    struct covered_tag covered[MAX_TAGS_FOLLOWED];
};

/* Borrows 'start'. */
void effect_init(struct effect *, const struct tenant *,
                 const struct knowledge *start);
void effect_apply(struct effect *, const struct action *);

/* Applies the managed tag. Returns false if the device cannot add it. */
bool effect_add_managed_tag(struct effect *);

/* Whether the packets came in as they were at the start, and a flowspace on
 * those 'headers' would still take them alike. */
bool effect_is_pristine(const struct effect *, uint64_t headers);

/* What is known afterwards. */
void effect_result(const struct effect *, struct knowledge *);

/* Whether the packets are then the share's on the ports of a class. */
enum verdict effect_judge(const struct effect *, const struct port_class *);

/* Whether the action can change what effect_judge() says for any class. */
bool action_matters(const struct tenant *, const struct action *);

/* Sets 'match' to as little of 'known' as makes the instructions consistent. */
void match_for_instructions(const struct tenant *, uint8_t lower_table,
                            const struct match *known,
                            const struct instructions *, struct match *match);

/* 0 unless the match names one. */
static inline uint32_t
match_in_port(const struct match *match)
{
    return flow_get(&match->mask, FIELD_IN_PORT) == UINT32_MAX
               ? flow_get(&match->value, FIELD_IN_PORT)
               : 0;
}

/* A device that parses fewer tags than a frame has shows the next as its type.
 * Once the others are popped it calls the frame untagged, which it is not, and
 * still misses the payload, which the next switch will see. */
static inline bool
eth_type_is_tag(uint16_t type)
{
    return type == ETH_TYPE_VLAN || type == ETH_TYPE_SERVICE_VLAN;
}
