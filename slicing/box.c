#include "slicing/box.h"

#include "core/base/hash.h"

/* The most matches that one box may become. */
#define MAX_EXPANSION 65536

#define IPV4_ADDRESSES (BIT(FIELD_IPV4_SRC) | BIT(FIELD_IPV4_DST))

/* A box in the making, with room for every field. */
struct draft {
    uint64_t fields;
    struct values terms[N_FIELDS];
};

/* Narrows a field to 'values', which it takes. */
static void
draft_narrow(struct draft *draft, enum field_id id, struct values values)
{
    if (draft->fields & BIT(id)) {
        struct values common = values_intersect(&draft->terms[id], &values);
        values_free(&draft->terms[id]);
        values_free(&values);
        values = common;
    }
    draft->fields |= BIT(id);
    draft->terms[id] = values;
}

static void
require_either(struct draft *draft, enum field_id id, unsigned a, unsigned b)
{
    pattern_vector patterns = {0};
    patterns_add_range(&patterns, a, a);
    patterns_add_range(&patterns, b, b);
    draft_narrow(draft, id, values_from_patterns(&patterns));
}

static void
require(struct draft *draft, enum field_id id, unsigned low, unsigned high)
{
    pattern_vector patterns = {0};
    patterns_add_range(&patterns, low, high);
    draft_narrow(draft, id, values_from_patterns(&patterns));
}

static void
require_header(struct draft *draft, enum prerequisite prerequisite)
{
    /* The header is there if 'field' is 'a' or 'b' in the header 'outer'. */
    static const struct {
        uint8_t field;
        uint16_t a, b;
        uint8_t outer;
    } headers[] = {
        [NEEDS_IP] = {FIELD_ETH_TYPE, ETH_TYPE_IPV4, ETH_TYPE_IPV6, 0},
        [NEEDS_IPV4] = {FIELD_ETH_TYPE, ETH_TYPE_IPV4, ETH_TYPE_IPV4, 0},
        [NEEDS_IPV6] = {FIELD_ETH_TYPE, ETH_TYPE_IPV6, ETH_TYPE_IPV6, 0},
        [NEEDS_ARP] = {FIELD_ETH_TYPE, ETH_TYPE_ARP, ETH_TYPE_ARP, 0},
        [NEEDS_PBB] = {FIELD_ETH_TYPE, ETH_TYPE_PBB, ETH_TYPE_PBB, 0},
        [NEEDS_MPLS] = {FIELD_ETH_TYPE, ETH_TYPE_MPLS, ETH_TYPE_MPLS_MULTICAST,
                        0},
        [NEEDS_TCP] = {FIELD_IP_PROTO, IP_PROTO_TCP, IP_PROTO_TCP, NEEDS_IP},
        [NEEDS_UDP] = {FIELD_IP_PROTO, IP_PROTO_UDP, IP_PROTO_UDP, NEEDS_IP},
        [NEEDS_SCTP] = {FIELD_IP_PROTO, IP_PROTO_SCTP, IP_PROTO_SCTP, NEEDS_IP},
        [NEEDS_ICMPV4] = {FIELD_IP_PROTO, IP_PROTO_ICMPV4, IP_PROTO_ICMPV4,
                          NEEDS_IPV4},
        [NEEDS_ICMPV6] = {FIELD_IP_PROTO, IP_PROTO_ICMPV6, IP_PROTO_ICMPV6,
                          NEEDS_IPV6},
        [NEEDS_ND] = {FIELD_ICMPV6_TYPE, ICMPV6_ND_SOLICIT, ICMPV6_ND_ADVERT,
                      NEEDS_ICMPV6},
        [NEEDS_ND_SOLICIT] = {FIELD_ICMPV6_TYPE, ICMPV6_ND_SOLICIT,
                              ICMPV6_ND_SOLICIT, NEEDS_ICMPV6},
        [NEEDS_ND_ADVERT] = {FIELD_ICMPV6_TYPE, ICMPV6_ND_ADVERT,
                             ICMPV6_ND_ADVERT, NEEDS_ICMPV6},
    };

    if (prerequisite == NEEDS_VLAN) {
        require(draft, FIELD_VLAN_VID, VLAN_PRESENT,
                VLAN_PRESENT | VLAN_ID_MASK);
    }
    for (; prerequisite >= NEEDS_IP;
         prerequisite = headers[prerequisite].outer) {
        require_either(draft, headers[prerequisite].field,
                       headers[prerequisite].a, headers[prerequisite].b);
    }
}

/* Takes the draft's terms. Returns NULL if no packet fits them. */
static struct box *
draft_finish(struct draft *draft)
{
    FIELDS_FOR_EACH (id, draft->fields) {
        require_header(draft, fields[id].prerequisite);
    }

    struct box *box = xzalloc(sizeof *box);
    box->terms =
        xcalloc(__builtin_popcountll(draft->fields), sizeof *box->terms);
    size_t n = 0;
    bool empty = false;
    FIELDS_FOR_EACH (id, draft->fields) {
        struct values *term = &draft->terms[id];
        empty |= !term->n;
        if (term->n && term->patterns[0].wild == field_max(id)) {
            values_free(term);
        } else {
            box->fields |= BIT(id);
            box->terms[n++] = *term;
        }
    }
    if (empty) {
        box_free(box);
        return NULL;
    }
    return box;
}

static bool
brings_arp(const struct flowspace_entry *entry)
{
    uint64_t named = 0;
    VECTOR_FOR_EACH (term, &entry->terms) {
        if (term->field == FIELD_ETH_TYPE ||
            fields[term->field].prerequisite >= NEEDS_IP) {
            named |= BIT(term->field);
        }
    }
    return named && !(named & ~IPV4_ADDRESSES);
}

static void
add_box(box_vector *boxes, const struct flowspace_entry *entry,
        const struct values *ports, bool arp)
{
    struct draft draft = {0};
    VECTOR_FOR_EACH (term, &entry->terms) {
        enum field_id id = term->field;
        if (arp && BIT(id) & IPV4_ADDRESSES) {
            id = id == FIELD_IPV4_SRC ? FIELD_ARP_SPA : FIELD_ARP_TPA;
        }
        draft_narrow(&draft, id, values_from_term(term));
    }
    if (ports) {
        draft_narrow(&draft, FIELD_IN_PORT, values_intersect(ports, ports));
    }
    struct box *box = draft_finish(&draft);
    if (box) {
        VECTOR_PUSH(boxes, box);
    }
}

void
boxes_add_entry(box_vector *boxes, const struct flowspace_entry *entry,
                const struct values *ports)
{
    add_box(boxes, entry, ports, false);
    if (brings_arp(entry)) {
        add_box(boxes, entry, ports, true);
    }
}

void
boxes_add_tag(box_vector *boxes, struct values *ports, uint16_t vlan)
{
    struct draft draft = {0};
    draft_narrow(&draft, FIELD_IN_PORT, *ports);
    require(&draft, FIELD_VLAN_VID, VLAN_PRESENT | vlan, VLAN_PRESENT | vlan);
    struct box *box = draft_finish(&draft);
    if (box) {
        box->tagged = true;
        VECTOR_PUSH(boxes, box);
    }
}

void
box_free(struct box *box)
{
    for (int i = 0; i < __builtin_popcountll(box->fields); i++) {
        values_free(&box->terms[i]);
    }
    free(box->terms);
    free(box);
}

bool
box_overlaps(const struct box *a, const struct box *b)
{
    FIELDS_FOR_EACH (id, a->fields & b->fields) {
        if (!values_overlap(box_term(a, id), box_term(b, id), NULL)) {
            return false;
        }
    }
    return true;
}

bool
box_covers(const struct box *outer, const struct box *inner)
{
    if (outer->fields & ~inner->fields) {
        return false;
    }
    FIELDS_FOR_EACH (id, outer->fields) {
        if (!values_cover(box_term(outer, id), box_term(inner, id))) {
            return false;
        }
    }
    return true;
}

void
box_example(const struct box *a, const struct box *b, struct match *match)
{
    *match = (struct match){0};
    FIELDS_FOR_EACH (id, a->fields | b->fields) {
        wide example = 0;
        values_overlap(box_term(a->fields & BIT(id) ? a : b, id),
                       box_term(b->fields & BIT(id) ? b : a, id), &example);
        uint8_t value[FIELD_MAX_SIZE];
        wide_store(value, fields[id].size, example);
        match_set_bytes(match, id, value, NULL);
    }
    if (!flow_get(&match->value, FIELD_IN_PORT)) {
        match_clear(match, FIELD_IN_PORT);
    }
}

uint32_t
box_hash_headers(const struct box *box)
{
    uint32_t hash = hash_u64(box_headers(box), 0);
    FIELDS_FOR_EACH (id, box_headers(box)) {
        const struct values *term = box_term(box, id);
        hash =
            hash_bytes(term->patterns, term->n * sizeof *term->patterns, hash);
    }
    return hash;
}

bool
box_same_headers(const struct box *a, const struct box *b)
{
    if (box_headers(a) != box_headers(b)) {
        return false;
    }
    FIELDS_FOR_EACH (id, box_headers(a)) {
        if (!values_equal(box_term(a, id), box_term(b, id))) {
            return false;
        }
    }
    return true;
}

static void
query_add(struct query *query, enum field_id id, struct pattern pattern)
{
    size_t i = __builtin_popcountll(query->box.fields);
    query->box.fields |= BIT(id);
    query->patterns[i] = pattern;
    query->terms[i] = (struct values){
        .low = pattern.value,
        .high = pattern.value | pattern.wild,
        .patterns = &query->patterns[i],
        .n = 1,
        .n_prefixes = pattern_is_prefix(pattern),
    };
}

void
query_init(struct query *query, uint32_t port, const struct match *match,
           uint64_t headers)
{
    query->box = (struct box){.terms = query->terms};
    if (port) {
        query_add(query, FIELD_IN_PORT, (struct pattern){.value = port});
    }
    FIELDS_FOR_EACH (id, headers) {
        size_t size = fields[id].size;
        wide mask = wide_load(flow_bytes(&match->mask, id), size);
        wide value = wide_load(flow_bytes(&match->value, id), size);
        if (mask) {
            query_add(query, id,
                      (struct pattern){value, field_max(id) & ~mask});
        }
    }
}

/* Expansion. */

struct expansion {
    const struct box *box;
    const struct table_capabilities *table;
    match_function *each;
    void *aux;
    struct match match;
};

/* The wild bits that the table cannot mask, whose values must be listed. */
static wide
listed_bits(const struct table_capabilities *table, enum field_id id,
            struct pattern pattern)
{
    if (table->maskable_fields & BIT(id)) {
        return 0;
    }
    if (table->prefix_fields & BIT(id) && fields[id].n_bits % 8 == 0) {
        return pattern.wild & (pattern.wild + 1);
    }
    return pattern.wild;
}

/* Stops counting beyond MAX_EXPANSION. */
static uint64_t
count_matches(const struct table_capabilities *table, enum field_id id,
              const struct values *term)
{
    uint64_t n = 0;
    for (size_t i = 0; i < term->n && n <= MAX_EXPANSION; i++) {
        wide listed = listed_bits(table, id, term->patterns[i]);
        int n_bits =
            __builtin_popcountll(listed) + __builtin_popcountll(listed >> 64);
        n += BIT(MIN(n_bits, 32));
    }
    return n;
}

static struct error *
expand(struct expansion *expansion, uint64_t left)
{
    if (!left) {
        return expansion->each(&expansion->match, expansion->aux);
    }
    enum field_id id = __builtin_ctzll(left);
    const struct values *term = box_term(expansion->box, id);
    for (size_t i = 0; i < term->n; i++) {
        struct pattern pattern = term->patterns[i];
        wide listed = listed_bits(expansion->table, id, pattern);
        uint8_t value[FIELD_MAX_SIZE];
        uint8_t mask[FIELD_MAX_SIZE];
        wide_store(mask, fields[id].size, ~pattern.wild | listed);

        wide bits = 0;
        do {
            wide_store(value, fields[id].size, pattern.value | bits);
            match_set_bytes(&expansion->match, id, value, mask);
            RETURN_IF_ERROR(expand(expansion, left & (left - 1)));
            bits = (bits - listed) & listed;
        } while (bits);
    }
    return NULL;
}

struct error *
box_expand(const struct box *box, uint64_t headers, const struct match *base,
           const struct table_capabilities *table, match_function *each,
           void *aux)
{
    uint64_t n_matches = 1;
    FIELDS_FOR_EACH (id, headers & box->fields) {
        if (!(table->match_fields & BIT(id))) {
            return error_new(E_MATCH_BAD_FIELD, "the device cannot match %s",
                             fields[id].name);
        }
        n_matches *= count_matches(table, id, box_term(box, id));
        if (n_matches > MAX_EXPANSION) {
            return error_new(E_FLOW_TABLE_FULL,
                             "with %s, one flowspace entry would take more "
                             "than %d entries on the device",
                             fields[id].name, MAX_EXPANSION);
        }
    }
    struct expansion expansion = {box, table, each, aux, *base};
    return expand(&expansion, headers & box->fields);
}
