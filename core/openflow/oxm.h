/* Fields as type-length-value entries, and the match of 1.2 and later that is
 * made of them. Internal to the codec. */
#pragma once

#include "core/flow/match.h"
#include "core/openflow/wire.h"

#define OXM_CLASS_BASIC 0x8000
#define OXM_CLASS_EXPERIMENTER 0xffff
#define OXM_MASKED 0x100

/* The set of fields that the version has. */
static inline uint64_t
oxm_fields(enum of_version version)
{
    return version == OF_13 ? ALL_FIELDS : BIT(FIELD_MPLS_BOS) - 1;
}

static inline uint32_t
oxm_header(enum field_id id, bool masked)
{
    uint32_t size = fields[id].size;
    return (uint32_t)OXM_CLASS_BASIC << 16 | id << 9 |
           (masked ? OXM_MASKED | 2 * size : size);
}

/* The field that a header names, or N_FIELDS if the version has none such. */
static inline enum field_id
oxm_field(enum of_version version, uint32_t header)
{
    unsigned id = header >> 9 & 0x7f;
    return header >> 16 == OXM_CLASS_BASIC && id < N_FIELDS &&
                   oxm_fields(version) & BIT(id)
               ? id
               : N_FIELDS;
}

/* Consumes an entry, and returns its header. */
static inline uint32_t
oxm_next(struct cursor *entries, struct cursor *payload)
{
    uint32_t header = cursor_u32(entries);
    *payload = cursor_split(entries, header & 0xff);
    return header;
}

/* Whether 'value' has no bit beyond the field's width. */
bool oxm_value_fits(enum field_id, const uint8_t *value);

/* Consumes a whole match, padding included, and yields its entries. */
struct error *oxm_open_match(struct cursor *, struct cursor *entries) MUST_USE;

/* If 'foreign' is not NULL, an entry that would be refused is left out instead,
 * and sets it. */
struct error *oxm_get_match(struct cursor *, enum of_version, struct match *,
                            bool *foreign) MUST_USE;

/* Entries go between these two. The first returns an offset for the second. */
size_t oxm_start_match(struct buffer *);
void oxm_finish_match(struct buffer *, size_t start);

void oxm_put_match(struct buffer *, enum of_version, const struct match *);

/* Fails unless oxm_put_match() would leave nothing out. */
struct error *oxm_check_match(enum of_version, const struct match *) MUST_USE;
