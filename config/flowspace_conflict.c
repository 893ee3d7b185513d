/* Whether some packet has all the fields of an entry. Only a few values of a
 * few fields decide which others exist, so this tries them all. */
#include "config/flowspace.h"

#define MAX_TELLING 6

/* A field that others depend on, and the values that they ask for. */
static const struct selector {
    enum field_id field;
    uint16_t telling[MAX_TELLING]; /* Padded with zeros. */
} selectors[] = {
    {FIELD_ETH_TYPE,
     {ETH_TYPE_IPV4, ETH_TYPE_IPV6, ETH_TYPE_ARP, ETH_TYPE_MPLS,
      ETH_TYPE_MPLS_MULTICAST, ETH_TYPE_PBB}},
    {FIELD_IP_PROTO,
     {IP_PROTO_TCP, IP_PROTO_UDP, IP_PROTO_SCTP, IP_PROTO_ICMPV4,
      IP_PROTO_ICMPV6}},
    {FIELD_ICMPV6_TYPE, {ICMPV6_ND_SOLICIT, ICMPV6_ND_ADVERT}},
    {FIELD_VLAN_VID, {VLAN_PRESENT}},
};

struct choices {
    uint16_t values[MAX_TELLING + 1];
    size_t n;
};

static bool
term_accepts(const struct flowspace_term *term, uint16_t value)
{
    size_t size = MIN(fields[term->field].size, sizeof value);
    VECTOR_FOR_EACH (range, &term->ranges) {
        uint16_t masked = value & load_be(range->mask, size);
        if (masked >= load_be(range->low, size) &&
            masked <= load_be(range->high, size)) {
            return true;
        }
    }
    return false;
}

/* The telling values that 'term' allows, and its highest to stand for the rest:
 * for a VLAN, that one has a tag if any has. */
static struct choices
choices_for(const struct selector *selector, const struct flowspace_term *term)
{
    struct choices choices = {0};
    for (size_t i = 0; i < MAX_TELLING && selector->telling[i]; i++) {
        if (!term || term_accepts(term, selector->telling[i])) {
            choices.values[choices.n++] = selector->telling[i];
        }
    }
    if (term) {
        size_t size = MIN(fields[term->field].size, sizeof(uint16_t));
        uint16_t highest = 0;
        VECTOR_FOR_EACH (range, &term->ranges) {
            highest = MAX(highest, load_be(range->high, size));
        }
        choices.values[choices.n++] = highest;
    }
    return choices;
}

static bool
has_fields(const struct flow *flow, uint64_t set)
{
    FIELDS_FOR_EACH (id, set) {
        if (!flow_has_field(flow, id)) {
            return false;
        }
    }
    return true;
}

/* Looks only at the terms whose fields are in 'set'. */
static bool
is_satisfiable(const struct flowspace_term *const terms[N_FIELDS], uint64_t set)
{
    struct choices choices[ARRAY_SIZE(selectors)];
    size_t n_combinations = 1;
    for (size_t i = 0; i < ARRAY_SIZE(selectors); i++) {
        enum field_id id = selectors[i].field;
        choices[i] =
            choices_for(&selectors[i], set & BIT(id) ? terms[id] : NULL);
        n_combinations *= choices[i].n;
    }

    struct flow flow = {0};
    for (size_t combination = 0; combination < n_combinations; combination++) {
        size_t digits = combination;
        for (size_t i = 0; i < ARRAY_SIZE(selectors); i++) {
            flow_set(&flow, selectors[i].field,
                     choices[i].values[digits % choices[i].n]);
            digits /= choices[i].n;
        }
        if (has_fields(&flow, set)) {
            return true;
        }
    }
    return false;
}

uint64_t
flowspace_entry_conflict(const struct flowspace_entry *entry)
{
    const struct flowspace_term *terms[N_FIELDS] = {0};
    uint64_t conflict = 0;
    VECTOR_FOR_EACH (term, &entry->terms) {
        terms[term->field] = term;
        conflict |= BIT(term->field);
    }
    if (is_satisfiable(terms, conflict)) {
        return 0;
    }
    FIELDS_FOR_EACH (id, conflict) {
        if (!is_satisfiable(terms, conflict & ~BIT(id))) {
            conflict &= ~BIT(id);
        }
    }
    return conflict;
}
