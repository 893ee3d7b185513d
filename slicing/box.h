/* A box: the packets that have, in each of some fields, one of a set of values.
 * A flowspace is a union of boxes. The prerequisites of a box's fields are
 * terms of their own, so two boxes can be compared field by field. */
#pragma once

#include "core/flow/capabilities.h"
#include "slicing/values.h"

struct box {
    uint64_t fields;
    struct values *terms; /* One for each of 'fields', in order. */

    uint32_t owner; /* The index of its share. */
    uint32_t
        rival_of; /* The last share that it was found to outrank, plus 1. */
    bool tagged;  /* It is a share's managed tag on the ports that have it. */
};

typedef VECTOR(struct box *) box_vector;

/* NULL if the box says nothing of the field. */
static inline const struct values *
box_term(const struct box *box, enum field_id id)
{
    if (!(box->fields & BIT(id))) {
        return NULL;
    }
    const struct values *term = box->terms;
    for (uint64_t earlier = box->fields & (BIT(id) - 1); earlier;
         earlier &= earlier - 1) {
        term++;
    }
    return term;
}

/* Its fields other than the port. */
static inline uint64_t
box_headers(const struct box *box)
{
    return box->fields & ~BIT(FIELD_IN_PORT);
}

/* Appends the boxes of an entry: none if no packet fits it, and a second for
 * ARP if it speaks of IPv4 addresses only. Leaves out the ports that are not in
 * 'ports', unless that is NULL. */
void boxes_add_entry(box_vector *, const struct flowspace_entry *,
                     const struct values *ports);

/* Appends the box of a managed tag. Takes 'ports'. */
void boxes_add_tag(box_vector *, struct values *ports, uint16_t vlan);

void box_free(struct box *);

bool box_overlaps(const struct box *, const struct box *);
bool box_covers(const struct box *outer, const struct box *inner);

/* Describes a packet that two overlapping boxes have in common. */
void box_example(const struct box *, const struct box *, struct match *);

uint32_t box_hash_headers(const struct box *);
bool box_same_headers(const struct box *, const struct box *);

/* A box for the stack, made from a match. */
struct query {
    struct box box;
    struct values terms[N_FIELDS];
    struct pattern patterns[N_FIELDS];
};

/* Takes what 'match' says of the 'headers', and 'port' unless that is 0. */
void query_init(struct query *, uint32_t port, const struct match *match,
                uint64_t headers);

typedef struct error *match_function(const struct match *, void *aux);

/* Calls 'each' with matches that 'table' supports, and that together are 'base'
 * with the box's terms on 'headers'. */
struct error *box_expand(const struct box *, uint64_t headers,
                         const struct match *base,
                         const struct table_capabilities *table,
                         match_function *each, void *aux) MUST_USE;
