#include "core/openflow/match10.h"

#include "core/flow/rule.h"

#define ALL_WILDCARDS 0x3fffff
#define NO_VLAN 0xffff
#define PREFIX_WILDCARDS 0x3f /* How many low bits of an address to ignore. */

/* Each comes after those that decide what it means. */
enum slot {
    SLOT_IN_PORT,
    SLOT_DL_SRC,
    SLOT_DL_DST,
    SLOT_DL_VLAN,
    SLOT_DL_VLAN_PCP,
    SLOT_DL_TYPE,
    SLOT_NW_TOS,
    SLOT_NW_PROTO,
    SLOT_NW_SRC,
    SLOT_NW_DST,
    SLOT_TP_SRC,
    SLOT_TP_DST,
    N_SLOTS
};

#define F(ID) BIT(FIELD_##ID)

/* A slot holds whichever of its fields the packets of the match have. */
static const struct {
    uint8_t offset;
    uint8_t size;
    uint32_t wildcards;
    uint64_t fields;
} slots[N_SLOTS] = {
    [SLOT_IN_PORT] = {4, 2, 1 << 0, F(IN_PORT)},
    [SLOT_DL_SRC] = {6, 6, 1 << 2, F(ETH_SRC)},
    [SLOT_DL_DST] = {12, 6, 1 << 3, F(ETH_DST)},
    [SLOT_DL_VLAN] = {18, 2, 1 << 1, F(VLAN_VID)},
    [SLOT_DL_VLAN_PCP] = {20, 1, 1 << 20, F(VLAN_PCP)},
    [SLOT_DL_TYPE] = {22, 2, 1 << 4, F(ETH_TYPE)},
    [SLOT_NW_TOS] = {24, 1, 1 << 21, F(IP_DSCP)},
    [SLOT_NW_PROTO] = {25, 1, 1 << 5, F(IP_PROTO) | F(ARP_OP)},
    [SLOT_NW_SRC] = {28, 4, PREFIX_WILDCARDS << 8, F(IPV4_SRC) | F(ARP_SPA)},
    [SLOT_NW_DST] = {32, 4, PREFIX_WILDCARDS << 14, F(IPV4_DST) | F(ARP_TPA)},
    [SLOT_TP_SRC] = {36, 2, 1 << 6,
                     F(TCP_SRC) | F(UDP_SRC) | F(SCTP_SRC) | F(ICMPV4_TYPE) |
                         F(ICMPV6_TYPE)},
    [SLOT_TP_DST] = {38, 2, 1 << 7,
                     F(TCP_DST) | F(UDP_DST) | F(SCTP_DST) | F(ICMPV4_CODE) |
                         F(ICMPV6_CODE)},
};

static bool
is_address(enum slot slot)
{
    return slot == SLOT_NW_SRC || slot == SLOT_NW_DST;
}

static unsigned
wildcard_shift(enum slot slot)
{
    return __builtin_ctz(slots[slot].wildcards);
}

static inline enum field_id
implied_field(enum slot slot, const struct match *match)
{
    FIELDS_FOR_EACH (id, slots[slot].fields) {
        if (fields[id].prerequisite == NEEDS_NONE ||
            match_implies_field(match, id)) {
            return id;
        }
    }
    return N_FIELDS;
}

static uint64_t
value_from_wire(enum slot slot, uint64_t value)
{
    switch (slot) {
    case SLOT_IN_PORT:
        return wire_widen_port(value);
    case SLOT_DL_VLAN:
        return value == NO_VLAN ? 0 : VLAN_PRESENT | value;
    case SLOT_NW_TOS:
        return value >> 2;
    default:
        return value;
    }
}

static uint64_t
value_to_wire(enum slot slot, uint64_t value)
{
    switch (slot) {
    case SLOT_DL_VLAN:
        return value ? value & VLAN_ID_MASK : NO_VLAN;
    case SLOT_NW_TOS:
        return value << 2;
    default:
        return value & low_bits(8 * slots[slot].size);
    }
}

bool
match10_get(struct cursor *in, struct match *match)
{
    uint8_t wire[MATCH10_SIZE];
    cursor_copy(in, wire, sizeof wire);
    uint32_t wildcards = load_be(wire, 4) & ALL_WILDCARDS;
    memset(match, 0, sizeof *match);

    /* A priority without a VLAN id is that of any tag. */
    if (!(wildcards & slots[SLOT_DL_VLAN_PCP].wildcards)) {
        match_set_masked(match, FIELD_VLAN_VID, VLAN_PRESENT, VLAN_PRESENT);
    }
    UNROLLED
    for (enum slot slot = 0; slot < N_SLOTS; slot++) {
        unsigned ignored =
            (wildcards & slots[slot].wildcards) >> wildcard_shift(slot);
        if (ignored >= (is_address(slot) ? 32 : 1)) {
            continue;
        }
        enum field_id id = implied_field(slot, match);
        if (id != N_FIELDS) {
            uint64_t value =
                load_be(wire + slots[slot].offset, slots[slot].size);
            match_set_masked(match, id, value_from_wire(slot, value),
                             ~low_bits(ignored));
        }
    }
    return !wildcards;
}

/* The part of the field's mask that the slot can say. */
static inline ALWAYS_INLINE uint64_t
expressible_mask(enum slot slot, enum field_id id, const struct match *match)
{
    uint64_t value = flow_get(&match->value, id);
    uint64_t mask = flow_get(&match->mask, id);
    if (is_address(slot)) {
        uint32_t ignored = ~mask;
        return ignored ? mask & ~low_bits(32 - __builtin_clz(ignored)) : mask;
    }
    bool exact = mask == low_bits(fields[id].n_bits) &&
                 value_from_wire(slot, value_to_wire(slot, value)) == value;
    return exact ? mask : 0;
}

void
match10_put(struct buffer *out, const struct match *match)
{
    uint8_t *wire = memset(buffer_extend(out, MATCH10_SIZE), 0, MATCH10_SIZE);
    uint32_t wildcards = ALL_WILDCARDS;
    uint64_t present = match_fields(match);
    UNROLLED
    for (enum slot slot = 0; slot < N_SLOTS; slot++) {
        UNROLLED
        for (enum field_id id = 0; id < N_FIELDS; id++) {
            uint64_t mask = slots[slot].fields & BIT(id) & present
                                ? expressible_mask(slot, id, match)
                                : 0;
            if (mask) {
                uint64_t value = flow_get(&match->value, id) & mask;
                store_be(wire + slots[slot].offset, slots[slot].size,
                         value_to_wire(slot, value));
                wildcards &= ~slots[slot].wildcards;
                wildcards |= __builtin_ctzll(mask) << wildcard_shift(slot);
            }
        }
    }
    store_be(wire, 4, wildcards);
}

static bool
is_any_tag_with_priority(const struct match *match)
{
    return flow_get(&match->value, FIELD_VLAN_VID) == VLAN_PRESENT &&
           flow_get(&match->mask, FIELD_VLAN_VID) == VLAN_PRESENT &&
           match_has(match, FIELD_VLAN_PCP);
}

struct error *
match10_check(const struct match *match, uint16_t priority)
{
    uint64_t left = match_fields(match);
    if (is_any_tag_with_priority(match)) {
        left &= ~F(VLAN_VID);
    }

    unsigned n_exact = 0;
    UNROLLED
    for (enum slot slot = 0; slot < N_SLOTS; slot++) {
        UNROLLED
        for (enum field_id id = 0; id < N_FIELDS; id++) {
            if (!(slots[slot].fields & BIT(id) & left)) {
                continue;
            }
            uint64_t mask = flow_get(&match->mask, id);
            bool exact = mask == low_bits(fields[id].n_bits);
            if (expressible_mask(slot, id, match) != mask) {
                return error_new(exact ? E_MATCH_BAD_VALUE : E_MATCH_BAD_MASK,
                                 "OpenFlow 1.0 cannot match %s with this %s",
                                 fields[id].name, exact ? "value" : "mask");
            }
            n_exact += exact;
        }
        left &= ~slots[slot].fields;
    }
    if (left) {
        return error_new(E_MATCH_BAD_FIELD, "OpenFlow 1.0 cannot match %s",
                         fields[__builtin_ctzll(left)].name);
    }
    if (n_exact == N_SLOTS && priority != PRIORITY_MAX) {
        return error_new(E_MATCH_BAD_WILDCARDS,
                         "OpenFlow 1.0 ranks a match of all twelve fields "
                         "first, whatever its priority");
    }
    return NULL;
}

uint32_t
match10_wildcards(uint64_t set)
{
    uint32_t wildcards = 0;
    for (enum slot slot = 0; slot < N_SLOTS; slot++) {
        if (set & slots[slot].fields) {
            wildcards |= slots[slot].wildcards;
        }
    }
    return wildcards;
}

uint64_t
match10_wildcard_fields(uint32_t wildcards)
{
    uint64_t set = 0;
    for (enum slot slot = 0; slot < N_SLOTS; slot++) {
        if (wildcards & slots[slot].wildcards) {
            set |= slots[slot].fields;
        }
    }
    return set;
}
