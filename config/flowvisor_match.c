/* FlowVisor's matches, which are OpenFlow 1.0's. */
#include "config/flowvisor_private.h"
#include "core/flow/port.h"
#include "core/flow/text.h"

#define IPV4_BITS 32
#define PREFIX_COUNT_BITS 6
#define OF10_NO_VLAN 0xffff
#define OF10_PORT_MAX 0xff00
#define OF10_PORT_ALL 0xfffc
#define OF10_PORT_LOCAL 0xfffe
#define ECN_BITS 2

enum part {
    IN_PORT,
    DL_VLAN,
    DL_PCP,
    DL_SRC,
    DL_DST,
    DL_TYPE,
    NW_SRC,
    NW_DST,
    NW_PROTO,
    NW_TOS,
    TP_SRC,
    TP_DST,
    N_PARTS
};

#define TRANSPORT_PARTS (BIT(TP_SRC) | BIT(TP_DST))
#define IP_ONLY_PARTS (BIT(NW_TOS) | TRANSPORT_PARTS)
#define NETWORK_PARTS                                                          \
    (BIT(NW_SRC) | BIT(NW_DST) | BIT(NW_PROTO) | IP_ONLY_PARTS)

static const struct {
    const char *key;
    unsigned n_bits;
    unsigned wildcard; /* Its lowest bit in "wildcards". */
} parts[N_PARTS] = {
    [IN_PORT] = {"in_port", 16, 0},  [DL_VLAN] = {"dl_vlan", 16, 1},
    [DL_PCP] = {"dl_vpcp", 3, 20},   [DL_SRC] = {"dl_src", 48, 2},
    [DL_DST] = {"dl_dst", 48, 3},    [DL_TYPE] = {"dl_type", 16, 4},
    [NW_SRC] = {"nw_src", 32, 8},    [NW_DST] = {"nw_dst", 32, 14},
    [NW_PROTO] = {"nw_proto", 8, 5}, [NW_TOS] = {"nw_tos", 8, 21},
    [TP_SRC] = {"tp_src", 16, 6},    [TP_DST] = {"tp_dst", 16, 7},
};

struct tuple {
    uint64_t present; /* BIT(part) for each that it looks at. */
    uint64_t values[N_PARTS];
    uint64_t masks[N_PARTS];
};

static uint64_t
part_mask(enum part part, uint64_t wildcards)
{
    uint64_t bits = wildcards >> parts[part].wildcard;
    uint64_t whole = low_bits(parts[part].n_bits);
    if (parts[part].n_bits == IPV4_BITS) {
        return whole & ~low_bits(bits & low_bits(PREFIX_COUNT_BITS));
    }
    return bits & 1 ? 0 : whole;
}

static struct error *
read_part(const struct node *node, enum part part, uint64_t *value)
{
    if (part == DL_SRC || part == DL_DST) {
        const char *text = "";
        uint8_t bytes[ETH_ADDRESS_SIZE];
        uint8_t mask[ETH_ADDRESS_SIZE];
        RETURN_IF_ERROR(node_string(node, &text));
        if (strchr(text, '/')) {
            return node_error(node, "FlowVisor has no masks on this field");
        }
        RETURN_IF_ERROR(
            node_blame(node, field_parse(FIELD_ETH_SRC, text, bytes, mask)));
        *value = load_be(bytes, sizeof bytes);
        return NULL;
    }

    /* Java has only signed numbers. */
    int64_t max = (int64_t)low_bits(parts[part].n_bits);
    int64_t number = 0;
    RETURN_IF_ERROR(fv_number(node, -max / 2 - 1, max, &number));
    *value = number & max;
    return NULL;
}

/* Sets 'lost' to the key of a value that the rule needs and lacks. */
static struct error *
read_tuple(const struct node *rule, struct tuple *tuple, const char **lost)
{
    int64_t wildcards = INT64_MAX;
    RETURN_IF_ERROR(fv_number(MEMBER(rule, "wildcards"), INT32_MIN, UINT32_MAX,
                              &wildcards));
    for (enum part part = 0; part < N_PARTS; part++) {
        const struct node *node = MEMBER(rule, parts[part].key);
        bool given = node->json && !json_is_null(node->json);
        uint64_t mask = wildcards != INT64_MAX ? part_mask(part, wildcards)
                        : given                ? part_mask(part, 0)
                                               : 0;
        if (mask && !given) {
            *lost = parts[part].key;
        } else if (mask) {
            RETURN_IF_ERROR(read_part(node, part, &tuple->values[part]));
            tuple->values[part] &= mask;
            tuple->masks[part] = mask;
            tuple->present |= BIT(part);
        }
    }
    return NULL;
}

static bool
allows(const struct tuple *tuple, enum part part, uint64_t value)
{
    return (value & tuple->masks[part]) == tuple->values[part];
}

static void
copy_part(const struct tuple *tuple, enum part part, enum field_id id,
          struct match *match)
{
    if (tuple->present & BIT(part)) {
        bool exact = tuple->masks[part] == low_bits(parts[part].n_bits);
        match_set_masked(match, id, tuple->values[part],
                         exact ? UINT64_MAX : tuple->masks[part]);
    }
}

/* These two return whether any packet can match. */
static bool
convert_port(const struct tuple *tuple, struct match *match)
{
    uint64_t port = tuple->values[IN_PORT];
    if (!(tuple->present & BIT(IN_PORT)) || port == OF10_PORT_ALL) {
        return true;
    }
    match_set(match, FIELD_IN_PORT,
              port == OF10_PORT_LOCAL ? PORT_LOCAL : port);
    return port == OF10_PORT_LOCAL || (port && port <= OF10_PORT_MAX);
}

static bool
convert_vlan(const struct tuple *tuple, struct match *match)
{
    uint64_t vlan = tuple->values[DL_VLAN];
    if (vlan == OF10_NO_VLAN) {
        match_set(match, FIELD_VLAN_VID, 0);
        return !tuple->values[DL_PCP];
    }
    if (tuple->present & BIT(DL_VLAN)) {
        match_set(match, FIELD_VLAN_VID, VLAN_PRESENT | vlan);
    } else if (tuple->present & BIT(DL_PCP)) {
        match_set_masked(match, FIELD_VLAN_VID, VLAN_PRESENT, VLAN_PRESENT);
    }
    copy_part(tuple, DL_PCP, FIELD_VLAN_PCP, match);
    return vlan <= VLAN_ID_MASK;
}

static void
add_transports(const struct tuple *tuple, const struct match *ipv4,
               match_vector *matches)
{
    static const struct {
        uint8_t protocol;
        enum field_id source;
        enum field_id destination;
    } transports[] = {
        {IP_PROTO_TCP, FIELD_TCP_SRC, FIELD_TCP_DST},
        {IP_PROTO_UDP, FIELD_UDP_SRC, FIELD_UDP_DST},
        {IP_PROTO_ICMPV4, FIELD_ICMPV4_TYPE, FIELD_ICMPV4_CODE},
    };
    for (size_t i = 0; i < ARRAY_SIZE(transports); i++) {
        uint64_t max = low_bits(fields[transports[i].source].n_bits);
        if (allows(tuple, NW_PROTO, transports[i].protocol) &&
            tuple->values[TP_SRC] <= max && tuple->values[TP_DST] <= max) {
            struct match match = *ipv4;
            match_set(&match, FIELD_IP_PROTO, transports[i].protocol);
            copy_part(tuple, TP_SRC, transports[i].source, &match);
            copy_part(tuple, TP_DST, transports[i].destination, &match);
            VECTOR_PUSH(matches, match);
        }
    }
}

static void
add_ipv4(const struct tuple *tuple, const struct match *ethernet,
         match_vector *matches)
{
    struct match match = *ethernet;
    match_set(&match, FIELD_ETH_TYPE, ETH_TYPE_IPV4);
    copy_part(tuple, NW_SRC, FIELD_IPV4_SRC, &match);
    copy_part(tuple, NW_DST, FIELD_IPV4_DST, &match);
    copy_part(tuple, NW_PROTO, FIELD_IP_PROTO, &match);
    if (tuple->present & BIT(NW_TOS)) {
        match_set(&match, FIELD_IP_DSCP, tuple->values[NW_TOS] >> ECN_BITS);
    }
    if (tuple->present & TRANSPORT_PARTS) {
        add_transports(tuple, &match, matches);
    } else {
        VECTOR_PUSH(matches, match);
    }
}

static void
add_arp(const struct tuple *tuple, const struct match *ethernet,
        match_vector *matches)
{
    struct match match = *ethernet;
    match_set(&match, FIELD_ETH_TYPE, ETH_TYPE_ARP);
    copy_part(tuple, NW_SRC, FIELD_ARP_SPA, &match);
    copy_part(tuple, NW_DST, FIELD_ARP_TPA, &match);
    copy_part(tuple, NW_PROTO, FIELD_ARP_OP, &match);
    VECTOR_PUSH(matches, match);
}

static void
convert(const struct tuple *tuple, match_vector *matches)
{
    struct match match = {0};
    if (!convert_port(tuple, &match) || !convert_vlan(tuple, &match)) {
        return;
    }
    copy_part(tuple, DL_SRC, FIELD_ETH_SRC, &match);
    copy_part(tuple, DL_DST, FIELD_ETH_DST, &match);
    copy_part(tuple, DL_TYPE, FIELD_ETH_TYPE, &match);
    if (!(tuple->present & NETWORK_PARTS)) {
        VECTOR_PUSH(matches, match);
        return;
    }
    if (allows(tuple, DL_TYPE, ETH_TYPE_IPV4)) {
        add_ipv4(tuple, &match, matches);
    }
    if (allows(tuple, DL_TYPE, ETH_TYPE_ARP) &&
        !(tuple->present & IP_ONLY_PARTS)) {
        add_arp(tuple, &match, matches);
    }
}

struct error *
fv_read_match(struct fv_import *import, const struct node *rule,
              match_vector *matches)
{
    struct tuple tuple = {0};
    const char *lost = NULL;
    RETURN_IF_ERROR(read_tuple(rule, &tuple, &lost));
    if (lost) {
        fv_warn(import,
                "FlowSpaceRule[%zu] is left out, and its packets fall to lower "
                "rules: it matches on %s, whose value the file lacks",
                rule->index, lost);
        return NULL;
    }

    convert(&tuple, matches);
    if (!matches->n) {
        fv_warn(import, "FlowSpaceRule[%zu] is left out: %s", rule->index,
                tuple.present & BIT(IN_PORT) && !tuple.values[IN_PORT]
                    ? "OpenFlow has no port 0"
                    : "no packet can match it");
    }
    return NULL;
}

static void
print_term(const struct match *match, enum field_id id, struct buffer *out)
{
    uint64_t value = flow_get(&match->value, id);
    if (id == FIELD_VLAN_VID && match_is_exact(match, id)) {
        if (value) {
            buffer_printf(out, "\"vlan\": \"%d\"", (int)value & VLAN_ID_MASK);
        } else {
            buffer_printf(out, "\"vlan\": \"none\"");
        }
        return;
    }
    buffer_printf(out, "\"%s\": \"",
                  id == FIELD_IN_PORT ? "ports" : fields[id].name);
    field_print(id, flow_bytes(&match->value, id), flow_bytes(&match->mask, id),
                out);
    buffer_put_u8(out, '"');
}

void
fv_print_match(const struct match *match, struct buffer *out)
{
    const char *separator = "{ ";
    FIELDS_FOR_EACH (id, match_fields(match)) {
        buffer_printf(out, "%s", separator);
        print_term(match, id, out);
        separator = ", ";
    }
    buffer_printf(out, "%s", match_is_catch_all(match) ? "{}" : " }");
}
