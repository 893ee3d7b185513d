/* Which packets an entry of a FIB is for. */
#include "config/fib_private.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <strings.h>

#include "core/flow/text.h"

#define MAX_PHYSICAL_PORT 0xff00 /* The file has OpenFlow 1.0's numbers. */
#define NO_VLAN 0xffff
#define ADDRESS_BITS 32

/* All stay below a controller's default of 0x8000. */
#define FTN_PRIORITY 0x1000
#define ILM_PRIORITY 0x4000

struct error *
fib_read_port(const struct fib_style *style, const struct xml_value *value,
              uint32_t *port)
{
    uint32_t number = 0;
    if (!value->node) {
        return NULL;
    }
    RETURN_IF_ERROR(xml_number(value, 0, UINT16_MAX, &number));
    if (number > MAX_PHYSICAL_PORT) {
        *port = number | ~(uint32_t)UINT16_MAX;
        bool usable = *port == PORT_IN_PORT ||
                      (*port >= PORT_NORMAL && *port != PORT_ANY);
        return usable
                   ? NULL
                   : xml_error(value->node, "%" PRIu32 " is no port", number);
    }
    *port = number + style->port_offset;
    if (!*port) {
        return xml_error(value->node,
                         "OpenFlow has had no port 0 since 1.0; if the file "
                         "counts ports from 0, set \"fib_port_offset\": 1 "
                         "beside \"fib\"");
    }
    return NULL;
}

struct error *
fib_read_mac(const struct xml_value *value, uint8_t address[ETH_ADDRESS_SIZE])
{
    uint8_t mask[ETH_ADDRESS_SIZE];
    if (!value->node) {
        return NULL;
    }
    if (strchr(value->text, '/')) {
        return xml_error(value->node, "takes no mask");
    }
    return xml_blame(value->node,
                     field_parse(FIELD_ETH_SRC, value->text, address, mask));
}

static struct error *
read_in_port(const struct fib_style *style, const xmlNode *node,
             struct match *match)
{
    struct xml_value value;
    uint32_t port = 0;
    RETURN_IF_ERROR(xml_value(node, "in_port", &value));
    RETURN_IF_ERROR(fib_read_port(style, &value, &port));
    if (value.node && !port_is_real(port)) {
        return xml_error(value.node, "no packet comes from port %s",
                         value.text);
    }
    if (value.node) {
        match_set(match, FIELD_IN_PORT, port);
    }
    return NULL;
}

/* Unlabelled packets. */

static struct error *
read_address(const xmlNode *node, const char *name, enum field_id id,
             struct match *match)
{
    struct xml_value value;
    uint8_t address[ETH_ADDRESS_SIZE];
    RETURN_IF_ERROR(xml_value(node, name, &value));
    RETURN_IF_ERROR(fib_read_mac(&value, address));
    if (value.node) {
        match_set_bytes(match, id, address, NULL);
    }
    return NULL;
}

static struct error *
read_vlan(const xmlNode *node, struct match *match)
{
    struct xml_value value;
    uint32_t vlan = 0;
    RETURN_IF_ERROR(xml_value(node, "dl_vlan", &value));
    RETURN_IF_ERROR(xml_number(&value, 0, NO_VLAN, &vlan));
    if (vlan > VLAN_ID_MASK && vlan != NO_VLAN) {
        return xml_error(value.node, "must be up to %d, or %d for no tag",
                         VLAN_ID_MASK, NO_VLAN);
    }
    if (value.node) {
        match_set(match, FIELD_VLAN_VID,
                  vlan == NO_VLAN ? 0 : VLAN_PRESENT | vlan);
    }
    return NULL;
}

/* A field of IP's implies IPv4, where OpenFlow 1.0 would ignore it. */
static struct error *
read_type(const xmlNode *node, struct match *match)
{
    struct xml_value value;
    uint32_t type = ETH_TYPE_IPV4;
    RETURN_IF_ERROR(xml_value(node, "dl_type", &value));
    RETURN_IF_ERROR(xml_number(&value, ETH_TYPE_NONE, UINT16_MAX, &type));
    if (type == ETH_TYPE_MPLS) {
        return xml_error(value.node, "labelled packets are for the ILM table");
    }
    if (value.node || xml_find(node->children, "nw_proto") ||
        xml_find(node->children, "nw_src") ||
        xml_find(node->children, "nw_dst")) {
        match_set(match, FIELD_ETH_TYPE, type);
    } else {
        match_set_unlabelled(match);
    }
    return NULL;
}

static struct error *
read_prefix(struct xml_value *value, enum field_id id, struct match *match,
            unsigned *length)
{
    struct xml_value bits = {.node = value->node};
    char *slash = strchr(value->text, '/');
    uint32_t n_bits = ADDRESS_BITS;
    if (slash) {
        *slash = '\0';
        memcpy(bits.text, slash + 1, strlen(slash + 1));
        RETURN_IF_ERROR(xml_number(&bits, 0, ADDRESS_BITS, &n_bits));
    }
    struct in_addr address;
    if (inet_pton(AF_INET, value->text, &address) != 1) {
        return xml_error(value->node, "\"%s\" is not an IPv4 address",
                         value->text);
    }
    match_set_masked(match, id, ntohl(address.s_addr),
                     ~low_bits(ADDRESS_BITS - n_bits));
    *length = n_bits;
    return NULL;
}

#define F(ID) BIT(FIELD_##ID)

/* Each stands for whichever of its fields the packets have. */
static const struct slot {
    const char *name;
    const char *needs;
    uint64_t fields;
} slots[] = {
    {"nw_dst", "dl_type 2048 or 2054", F(IPV4_DST) | F(ARP_TPA)},
    {"nw_src", "dl_type 2048 or 2054", F(IPV4_SRC) | F(ARP_SPA)},
    {"nw_proto", "a dl_type of IP or ARP", F(IP_PROTO) | F(ARP_OP)},
    {"tp_src", "nw_proto 1, 6, 17 or 132",
     F(TCP_SRC) | F(UDP_SRC) | F(SCTP_SRC) | F(ICMPV4_TYPE)},
    {"tp_dst", "nw_proto 1, 6, 17 or 132",
     F(TCP_DST) | F(UDP_DST) | F(SCTP_DST) | F(ICMPV4_CODE)},
};

/* Sets '*length' for an address. */
static struct error *
read_slot(const xmlNode *node, const struct slot *slot, struct match *match,
          unsigned *length)
{
    struct xml_value value;
    RETURN_IF_ERROR(xml_value(node, slot->name, &value));
    if (!value.node) {
        return NULL;
    }
    FIELDS_FOR_EACH (id, slot->fields) {
        if (!match_implies_field(match, id)) {
            continue;
        }
        if (fields[id].notation == NOTATION_IPV4) {
            return read_prefix(&value, id, match, length);
        }
        uint32_t number = 0;
        RETURN_IF_ERROR(
            xml_number(&value, 0, low_bits(fields[id].n_bits), &number));
        match_set(match, id, number);
        return NULL;
    }
    return xml_error(value.node, "needs %s", slot->needs);
}

/* The longer destination prefix wins, then the longer source prefix, and then
 * the entry with more fields. No priority depends on another entry, so an edit
 * moves none. */
struct error *
fib_read_ftn(const struct fib_style *style, const xmlNode *node,
             struct fib_entry *entry)
{
    struct match *match = &entry->match;
    RETURN_IF_ERROR(xml_check_children(
        node,
        NAMES("in_port", "dl_src", "dl_dst", "dl_vlan", "dl_type", "nw_proto",
              "nw_src", "nw_dst", "tp_src", "tp_dst", FIB_HOP_ELEMENTS)));
    RETURN_IF_ERROR(read_in_port(style, node, match));
    RETURN_IF_ERROR(read_address(node, "dl_src", FIELD_ETH_SRC, match));
    RETURN_IF_ERROR(read_address(node, "dl_dst", FIELD_ETH_DST, match));
    RETURN_IF_ERROR(read_vlan(node, match));
    RETURN_IF_ERROR(read_type(node, match));
    unsigned lengths[ARRAY_SIZE(slots)] = {0};
    for (size_t i = 0; i < ARRAY_SIZE(slots); i++) {
        RETURN_IF_ERROR(read_slot(node, &slots[i], match, &lengths[i]));
    }

    const unsigned max_others = 8;
    uint64_t others =
        match_fields(match) & ALL_FIELDS & ~(slots[0].fields | slots[1].fields);
    entry->priority =
        FTN_PRIORITY +
        (lengths[0] * (ADDRESS_BITS + 1) + lengths[1]) * (max_others + 1) +
        __builtin_popcountll(others);
    return NULL;
}

/* Labelled packets. */

/* An entry that says what is beneath the top label wins, and then one that
 * names a port. The odd priorities are left to the MPLS layer. */
struct error *
fib_read_ilm(const struct fib_style *style, const xmlNode *node,
             struct fib_entry *entry)
{
    struct match *match = &entry->match;
    RETURN_IF_ERROR(xml_check_children(
        node, NAMES("in_port", "mpls_label", "mpls_label2", FIB_HOP_ELEMENTS)));
    RETURN_IF_ERROR(read_in_port(style, node, match));

    struct xml_value value;
    uint32_t label = 0;
    RETURN_IF_ERROR(xml_value(node, "mpls_label", &value));
    if (!value.node) {
        return xml_error(node, "needs an mpls_label");
    }
    RETURN_IF_ERROR(xml_number(&value, 0, MPLS_LABEL_MASK, &label));
    match_set_top_label(match, label);

    RETURN_IF_ERROR(xml_value(node, "mpls_label2", &value));
    if (!value.node) {
        match_set(match, FIELD_MPLS_BOS, 1);
    } else if (strcasecmp(value.text, "any") != 0) {
        RETURN_IF_ERROR(xml_number(&value, 0, MPLS_LABEL_MASK, &label));
        match_set_second_label(match, label);
    }
    entry->priority = ILM_PRIORITY + 4 * match_has(match, FIELD_MPLS_BOS) +
                      2 * match_has(match, FIELD_IN_PORT);
    return NULL;
}
