/* A slice's flowspace, as the file states it: an OR of entries, each an AND of
 * terms, each a list of what one field may be. Nothing is multiplied out. */
#pragma once

#include "core/base/vector.h"
#include "core/flow/field.h"

/* The values v with low <= (v & mask) <= high. Each has the field's size, and
 * is big-endian. Either 'mask' covers the field, or 'low' equals 'high'. */
struct value_range {
    uint8_t low[FIELD_MAX_SIZE];
    uint8_t high[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];
};

/* "ports" is a term on in_port. "vlan" is one on vlan_vid, with VLAN_PRESENT,
 * or 0 for "none". A term implies its field's prerequisites. */
struct flowspace_term {
    enum field_id field;
    VECTOR(struct value_range) ranges; /* Never empty. */
};

/* At most one term for each field. With none, it is every packet. */
struct flowspace_entry {
    VECTOR(struct flowspace_term) terms;
};

struct flowspace {
    VECTOR(struct flowspace_entry) entries;
};

void flowspace_free(struct flowspace *);

/* The empty set if some packet matches the entry. Otherwise, a set of its
 * fields whose terms and prerequisites contradict each other, with none to
 * spare. */
uint64_t flowspace_entry_conflict(const struct flowspace_entry *);
