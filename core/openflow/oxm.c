#include "core/openflow/oxm.h"

#define MATCH_TYPE_OXM 1
#define MATCH_HEADER_SIZE 4
#define MAX_ENTRIES_SIZE ((size_t)4 * N_FIELDS + 2 * sizeof(struct flow_fields))

bool
oxm_value_fits(enum field_id id, const uint8_t *value)
{
    const struct field *field = &fields[id];
    return field->n_bits == 8 * field->size ||
           !(load_be(value, field->size) >> field->n_bits);
}

struct error *
oxm_open_match(struct cursor *in, struct cursor *entries)
{
    *entries = wire_split_item(in, 2, MATCH_HEADER_SIZE);
    cursor_skip(in, -entries->left % 8);
    if (in->overrun) {
        return error_new(E_MATCH_BAD_LEN, "the match has a bad length");
    }
    uint16_t type = cursor_u16(entries);
    cursor_skip(entries, 2);
    if (type != MATCH_TYPE_OXM) {
        return error_new(E_MATCH_BAD_TYPE, "unknown match type %u", type);
    }
    return NULL;
}

/* A mask of all ones or all zeros says nothing that needs masking, so any field
 * may have one. Its bits beyond the field's width do not count. */
static struct error *
check_mask(enum field_id id, const uint8_t *value, const uint8_t *mask)
{
    const uint8_t *full = field_full_mask(id);
    uint8_t stray = 0;
    uint8_t ones = 0;
    uint8_t zeros = 0;
    for (size_t i = 0; i < fields[id].size; i++) {
        stray |= value[i] & ~mask[i];
        ones |= mask[i] & full[i];
        zeros |= ~mask[i] & full[i];
    }
    if (stray) {
        return error_new(E_MATCH_BAD_WILDCARDS, "%s has a bit outside its mask",
                         fields[id].name);
    }
    if (ones && zeros && !(fields[id].flags & FIELD_FLAG_MASK)) {
        return error_new(E_MATCH_BAD_MASK, "%s cannot be masked",
                         fields[id].name);
    }
    return NULL;
}

/* 'seen' is the set of fields that have had an entry. */
static struct error *
get_entry(enum of_version version, uint32_t header, struct cursor payload,
          struct match *match, uint64_t *seen)
{
    enum field_id id = oxm_field(version, header);
    if (id == N_FIELDS) {
        return error_new(E_MATCH_BAD_FIELD, "unknown match field %#x", header);
    }
    const struct field *field = &fields[id];
    bool masked = header & OXM_MASKED;
    const uint8_t *value = cursor_take(&payload, field->size);
    const uint8_t *mask = masked ? cursor_take(&payload, field->size) : NULL;
    if (payload.overrun || payload.left) {
        return error_new(E_MATCH_BAD_LEN, "%s has a bad length", field->name);
    }
    if (masked) {
        RETURN_IF_ERROR(check_mask(id, value, mask));
    }
    if (!oxm_value_fits(id, value)) {
        return error_new(E_MATCH_BAD_VALUE, "%s has only %u bits", field->name,
                         field->n_bits);
    }
    if (*seen & BIT(id)) {
        return error_new(E_MATCH_DUP_FIELD, "%s is matched twice", field->name);
    }
    *seen |= BIT(id);
    match_set_bytes(match, id, value, mask);
    return NULL;
}

/* Most entries are a whole field of up to 8 bytes, which takes a few
 * instructions if 'id' is a constant. Returns false for any other, or for one
 * that get_entry() would refuse. */
static inline ALWAYS_INLINE bool
get_whole_field(enum field_id id, uint32_t header, uint64_t allowed,
                struct cursor *in, struct match *match)
{
    if (fields[id].size > sizeof(uint64_t) || header != oxm_header(id, false) ||
        !(allowed & BIT(id))) {
        return false;
    }
    uint64_t value = cursor_be(in, fields[id].size);
    if (in->overrun || value & ~low_bits(fields[id].n_bits)) {
        return false;
    }
    flow_set(&match->value, id, value);
    flow_set(&match->mask, id, low_bits(fields[id].n_bits));
    return true;
}

/* Consumes entries for as long as they are such, and of 'allowed' fields.
 * Returns the set of their fields. */
static uint64_t
get_whole_fields(struct cursor *entries, uint64_t allowed, struct match *match)
{
    uint64_t wanted = allowed;
    struct cursor in = cursor_over(entries->data, entries->left);
    size_t left = in.left;
    for (bool done = true; done && left;) {
        uint32_t header = cursor_u32(&in);
        enum field_id id = header >> 9 & 0x7f;
        switch (id) {
#define X(ID, ...)                                                             \
    case FIELD_##ID:                                                           \
        done = get_whole_field(FIELD_##ID, header, wanted, &in, match);        \
        break;
            FIELDS(X)
#undef X
        default:
            done = false;
        }
        if (done) {
            wanted &= ~BIT(id);
            left = in.left;
        }
    }
    cursor_skip(entries, entries->left - left);
    return allowed & ~wanted;
}

static struct error *
check_in_port(const struct match *match)
{
    uint32_t port = flow_get(&match->value, FIELD_IN_PORT);
    if (flow_get(&match->mask, FIELD_IN_PORT) && !port_is_real(port) &&
        port != PORT_CONTROLLER) {
        return error_new(E_MATCH_BAD_VALUE, "no packet comes from port %#x",
                         port);
    }
    return NULL;
}

struct error *
oxm_get_match(struct cursor *in, enum of_version version, struct match *match,
              bool *foreign)
{
    struct cursor entries;
    RETURN_IF_ERROR(oxm_open_match(in, &entries));
    memset(match, 0, sizeof *match);

    uint64_t seen = 0;
    for (;;) {
        seen |= get_whole_fields(&entries, oxm_fields(version) & ~seen, match);
        if (!entries.left) {
            break;
        }
        struct cursor payload;
        uint32_t header = oxm_next(&entries, &payload);
        struct error *error =
            entries.overrun
                ? error_new(E_MATCH_BAD_LEN, "a field passes the match's end")
                : get_entry(version, header, payload, match, &seen);
        RETURN_IF_ERROR(wire_tolerate(error, foreign));
    }

    /* Last, because entries may come in any order. */
    FIELDS_FOR_EACH (id, seen) {
        if (fields[id].prerequisite != NEEDS_NONE &&
            !match_implies_field(match, id)) {
            match_clear(match, id);
            RETURN_IF_ERROR(wire_tolerate(error_new(E_MATCH_BAD_PREREQ,
                                                    "%s lacks its prerequisite",
                                                    fields[id].name),
                                          foreign));
        }
    }
    return foreign ? NULL : check_in_port(match);
}

size_t
oxm_start_match(struct buffer *out)
{
    return wire_start_item(out, MATCH_TYPE_OXM);
}

void
oxm_finish_match(struct buffer *out, size_t start)
{
    wire_set_length(out, start + 2, start);
    wire_pad(out, start);
}

/* Returns the entry's end. */
static inline ALWAYS_INLINE uint8_t *
put_entry(uint8_t *entry, enum field_id id, const struct match *match)
{
    size_t size = fields[id].size;
    bool masked = size <= sizeof(uint64_t) ? flow_get(&match->mask, id) !=
                                                 low_bits(fields[id].n_bits)
                                           : !match_is_exact(match, id);
    store_be(entry, 4, oxm_header(id, masked));
    memcpy(entry + 4, flow_bytes(&match->value, id), size);
    if (masked) {
        memcpy(entry + 4 + size, flow_bytes(&match->mask, id), size);
    }
    return entry + 4 + (masked ? 2 * size : size);
}

void
oxm_put_match(struct buffer *out, enum of_version version,
              const struct match *match)
{
    size_t start = oxm_start_match(out);
    uint64_t present = match_fields(match) & oxm_fields(version);
    uint8_t *end = buffer_extend(out, MAX_ENTRIES_SIZE);
    FIELDS_FOR_EACH (id, present) {
        switch (id) {
#define X(ID, ...)                                                             \
    case FIELD_##ID:                                                           \
        end = put_entry(end, FIELD_##ID, match);                               \
        break;
            FIELDS(X)
#undef X
        default:
            break;
        }
    }
    out->size = end - out->data;
    oxm_finish_match(out, start);
}

struct error *
oxm_check_match(enum of_version version, const struct match *match)
{
    FIELDS_FOR_EACH (id, ALL_FIELDS & ~oxm_fields(version)) {
        if (match_has(match, id)) {
            return error_new(E_MATCH_BAD_FIELD, "OpenFlow %s cannot match %s",
                             of_version_name(version), fields[id].name);
        }
    }
    return NULL;
}
