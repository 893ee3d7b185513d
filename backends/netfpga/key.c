#include <linux/if_ether.h>
#include <netinet/in.h>

#include "backends/netfpga/row.h"

#define IP_FIELDS                                                              \
    (HV_BIT(HV_IP_DSCP) | HV_BIT(HV_IP_PROTO) | KIT_IPV4_FIELDS |              \
     KIT_PORT_FIELDS | KIT_ICMP_FIELDS)

/* The VLAN field is a tag, in which this bit is clear, or else all ones. */
#define UNTAGGED_BIT 0x1000
#define UNTAGGED 0xffff
#define VID_MASK 0xfff

enum place_name {
    L4_DST,
    L4_SRC,
    PROTOCOL,
    IP_DST,
    IP_SRC,
    TYPE,
    MAC_DST,
    MAC_SRC,
    SOURCE,
    DSCP,
    VLAN,
};

static const struct place {
    uint8_t bit, width;
} places[] = {
    [L4_DST] = {0, 16},    [L4_SRC] = {16, 16},   [PROTOCOL] = {32, 8},
    [IP_DST] = {40, 32},   [IP_SRC] = {72, 32},   [TYPE] = {104, 16},
    [MAC_DST] = {120, 48}, [MAC_SRC] = {168, 48}, [SOURCE] = {216, 8},
    [DSCP] = {226, 6},     [VLAN] = {232, 16},
};

/* ARP's opcode is not here, because the card sees only half of it. */
static const struct {
    enum hv_field field;
    enum place_name place;
} plain_fields[] = {
    {HV_ETH_DST, MAC_DST},    {HV_ETH_SRC, MAC_SRC},   {HV_ETH_TYPE, TYPE},
    {HV_IP_DSCP, DSCP},       {HV_IP_PROTO, PROTOCOL}, {HV_IPV4_SRC, IP_SRC},
    {HV_IPV4_DST, IP_DST},    {HV_TCP_SRC, L4_SRC},    {HV_TCP_DST, L4_DST},
    {HV_UDP_SRC, L4_SRC},     {HV_UDP_DST, L4_DST},    {HV_ICMPV4_TYPE, L4_SRC},
    {HV_ICMPV4_CODE, L4_DST}, {HV_ARP_SPA, IP_SRC},    {HV_ARP_TPA, IP_DST},
};

static void
match(struct nf_row *row, enum place_name name, struct kit_term term)
{
    nf_deposit(row->key, places[name].bit, places[name].width, term.value);
    nf_deposit(row->ignored, places[name].bit, places[name].width, ~term.mask);
}

void
nf_match_anything(struct nf_row *row)
{
    memset(row->key, 0, sizeof row->key);
    memset(row->ignored, 0xff, sizeof row->ignored);
}

void
nf_match_source(struct nf_row *row, struct kit_term term)
{
    match(row, SOURCE, term);
}

void
nf_match_eth_type(struct nf_row *row, struct kit_term term)
{
    match(row, TYPE, term);
}

void
nf_match_short_header(struct nf_row *row)
{
    memset(row->key, 0, sizeof row->key);
    memset(row->ignored, 0, sizeof row->ignored);
    match(row, VLAN, (struct kit_term){UNTAGGED, UNTAGGED});
}

/* Unless bit 12 is compared, VID 4095 would take untagged frames too. */
static enum hv_status
match_vlan(struct nf_row *row, const struct hv_entry *entry,
           struct hv_reason *reason)
{
    struct kit_term vid = kit_term(entry, HV_VLAN_VID);
    struct kit_term pcp = kit_term(entry, HV_VLAN_PCP);
    if (!vid.mask) {
        return HV_OK;
    }
    bool says_untagged = vid.mask & ~vid.value & HV_VLAN_PRESENT;
    if (says_untagged == (vid.value != 0)) {
        return kit_refuse_fields(reason, KIT_VLAN_FIELDS,
                                 "the card matches either tagged frames or "
                                 "untagged ones");
    }
    struct kit_term tag = {
        pcp.value << 13 | (vid.value & VID_MASK),
        pcp.mask << 13 | UNTAGGED_BIT | (vid.mask & VID_MASK),
    };
    match(row, VLAN,
          says_untagged ? (struct kit_term){UNTAGGED, UNTAGGED} : tag);
    return HV_OK;
}

/* Whether the row fixes all that the card's parser finds in such a frame. */
static bool
is_exact(const struct nf_row *row, const struct hv_entry *entry)
{
    uint16_t type = kit_term(entry, HV_ETH_TYPE).value;
    uint8_t protocol = kit_term(entry, HV_IP_PROTO).value;
    unsigned parsed = BIT(TYPE) | BIT(MAC_DST) | BIT(MAC_SRC) | BIT(VLAN);
    if (type == ETH_P_IP || type == ETH_P_ARP) {
        parsed |= BIT(PROTOCOL) | BIT(IP_DST) | BIT(IP_SRC) | BIT(DSCP);
    }
    if (protocol == IPPROTO_TCP || protocol == IPPROTO_UDP ||
        protocol == IPPROTO_ICMP) {
        parsed |= BIT(L4_DST) | BIT(L4_SRC);
    }

    uint32_t needed[NF_KEY_WORDS] = {0}, missing = 0;
    for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
        if (parsed & BIT(i)) {
            nf_deposit(needed, places[i].bit, places[i].width, UINT64_MAX);
        }
    }
    for (size_t i = 0; i < NF_KEY_WORDS; i++) {
        missing |= needed[i] & row->ignored[i];
    }
    return !missing;
}

enum hv_status
nf_encode_match(const struct hv_entry *entry, bool exact, struct nf_row *row,
                struct hv_reason *reason)
{
    uint64_t fields = kit_fields(entry);
    if (fields & ~NF_MATCH_FIELDS) {
        return kit_refuse_fields(reason, fields & ~NF_MATCH_FIELDS,
                                 "the card has no key for one of its fields");
    }
    if (fields & IP_FIELDS && kit_term(entry, HV_ETH_TYPE).value != ETH_P_IP) {
        return kit_refuse_fields(reason, fields & IP_FIELDS,
                                 "the card does not look into IPv6");
    }
    RETURN_UNLESS_OK(kit_check_eth_type(entry, reason));

    nf_match_anything(row);
    RETURN_UNLESS_OK(match_vlan(row, entry, reason));
    for (size_t i = 0; i < ARRAY_SIZE(plain_fields); i++) {
        struct kit_term term = kit_term(entry, plain_fields[i].field);
        if (HV_BIT(plain_fields[i].field) & fields & KIT_ICMP_FIELDS) {
            term.mask |= 0xff00; /* Its place is wider than it is. */
        }
        if (term.mask) {
            match(row, plain_fields[i].place, term);
        }
    }
    if (exact && !is_exact(row, entry)) {
        return kit_refuse(reason, HV_UNFIT_MATCH,
                          "it leaves a part of the header open");
    }
    return HV_OK;
}
