/* Label actions as standard ones.
 *
 * Standard actions cannot copy EXP, remember a popped label, or adapt to what
 * they find, so the result depends on the packet. A translation follows what is
 * known of the headers, and stops at the first thing that it would have to ask.
 */
#pragma once

#include "core/flow/labels.h"
#include "translators/mpls/mpls.h"

/* The deepest stack that a device is trusted to build: Open vSwitch's. */
#define MAX_DEVICE_LABELS 3

#define NOT_KNOWN (-1)

/* What a header is, beside the Ethernet types of MPLS, IPv4 and IPv6. */
enum {
    TYPE_NOT_KNOWN,
    TYPE_OTHER,
};

struct known_header {
    uint16_t type;
    int8_t exp;    /* Of a label, or the low bits of the ToS; or NOT_KNOWN. */
    int8_t bottom; /* Of a label; or NOT_KNOWN. */
    uint8_t ip_proto;
    bool has_ip_proto; /* The entry's own match implies it. */

    /* What is not known of it is as the present table sees it. */
    bool visible;
};

/* The headers past Ethernet, innermost first. All but the first were pushed. */
struct known_headers {
    struct known_header items[MAX_DEVICE_LABELS + 1];
    unsigned n;

    bool has_popped;
    int8_t popped_exp;
    bool popped_ttl_is_outer; /* The outermost header now has that TTL. */
};

static inline struct known_header *
outer_header(struct known_headers *headers)
{
    return &headers->items[headers->n - 1];
}

/* One header, which is what 'match' says of it. */
struct known_headers known_headers_of(const struct match *match);

enum translation_end {
    TRANSLATED,

    /* Each is about the visible header. Tell, and start again. */
    ASKS_TYPE,
    ASKS_BOTTOM,
    ASKS_EXP,

    ASKS_NEXT_TABLE, /* It has to see what the actions so far have uncovered. */
    ASKS_SOFTWARE,
};

typedef VECTOR(struct group *) group_vector;

struct translation {
    const struct capabilities *lower;
    const struct mpls_client *client;

    /* Leaves out the TTLs that the device cannot carry over. */
    bool ignores_ttl;

    /* The groups that the results name, by their index here. A group comes
     * after those that it names. The caller frees them. */
    group_vector groups;

    const char *obstacle; /* Why it asks for software. */
};

/* Appends to 'out'. With ASKS_NEXT_TABLE, 'actions' and 'headers' are then what
 * is left to do and what is known. The virtual ports must exist. */
enum translation_end labels_translate(struct translation *,
                                      struct actions *actions,
                                      struct known_headers *headers,
                                      action_vector *out);

/* buckets.c */

/* Makes a bucket's worth of actions that do what the standard 'list' does, by
 * way of more groups if it is out of an action set's order. */
struct actions labels_pack_bucket(group_vector *, struct actions list);

/* Takes the buckets and their actions, and returns the action for the group. */
struct action labels_add_group(group_vector *, enum group_type,
                               struct bucket *buckets, size_t n_buckets);
