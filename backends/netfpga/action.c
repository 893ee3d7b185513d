/* The card has no list of actions, but one new value for each field and a set
 * of outputs. So a list is reduced to its net effect. */
#include <linux/if_ether.h>
#include <netinet/in.h>

#include "backends/netfpga/row.h"

#define OUTPUTS_BIT 0
#define FLAGS_BIT 16

#define SET_VID 0x002
#define SET_PCP 0x004
#define STRIP_TAG 0x008

static const struct rewrite {
    enum hv_field field;
    uint8_t size; /* Of the field, in bytes. */
    uint16_t flag;
    uint8_t bit, width;
} rewrites[] = {
    {HV_VLAN_VID, 2, SET_VID, 32, 12}, {HV_VLAN_PCP, 1, SET_PCP, 48, 3},
    {HV_ETH_SRC, 6, 0x010, 56, 48},    {HV_ETH_DST, 6, 0x020, 104, 48},
    {HV_IPV4_SRC, 4, 0x040, 152, 32},  {HV_IPV4_DST, 4, 0x080, 184, 32},
    {HV_IP_DSCP, 1, 0x100, 218, 6},    {HV_TCP_SRC, 2, 0x200, 224, 16},
    {HV_UDP_SRC, 2, 0x200, 224, 16},   {HV_TCP_DST, 2, 0x400, 240, 16},
    {HV_UDP_DST, 2, 0x400, 240, 16},
};

/* A frame with two tags never comes this far. */
enum tagging {
    UNTAGGED,
    TAGGED,
    EITHER
};

struct effect {
    const struct nf_setup *setup;
    const struct hv_entry *entry;
    struct nf_row *row;
    enum tagging tagging;
    unsigned flags;
    unsigned outputs;
};

static const struct rewrite *
find_rewrite(uint32_t field)
{
    for (size_t i = 0; i < ARRAY_SIZE(rewrites); i++) {
        if (rewrites[i].field == field) {
            return &rewrites[i];
        }
    }
    return NULL;
}

static void
apply(struct effect *effect, const struct rewrite *rewrite, uint64_t value)
{
    effect->flags |= rewrite->flag;
    nf_deposit(effect->row->action, rewrite->bit, rewrite->width, value);
}

/* These return why the card cannot do it, or NULL. */

static const char *
ip_rewrite_fault(const struct effect *effect, uint64_t field)
{
    struct kit_term protocol = kit_term(effect->entry, HV_IP_PROTO);
    bool tcp = (IPPROTO_TCP & protocol.mask) == protocol.value;
    bool udp = (IPPROTO_UDP & protocol.mask) == protocol.value;
    bool of_tcp = field & (HV_BIT(HV_TCP_SRC) | HV_BIT(HV_TCP_DST));
    if (kit_term(effect->entry, HV_ETH_TYPE).value != ETH_P_IP) {
        return "the card rewrites IP headers only of IPv4";
    }
    if (field & KIT_PORT_FIELDS && (of_tcp ? udp || !tcp : tcp || !udp)) {
        return "it sets a port of a protocol that it does not match";
    }
    if (field == HV_BIT(HV_IP_DSCP)) {
        return NULL;
    }
    if (udp && !effect->setup->assume_udp_checksums) {
        return "the card would spoil a UDP checksum of zero; see the option "
               "assume_udp_checksums";
    }
    if ((tcp || udp) && !effect->setup->assume_no_fragments) {
        return "the card would adjust a checksum in the data of IP fragments; "
               "see the option assume_no_fragments";
    }
    return NULL;
}

static const char *
set_field(struct effect *effect, const struct hv_action *action)
{
    const struct rewrite *rewrite = find_rewrite(action->number);
    if (!rewrite) {
        return "the card cannot set one of the fields";
    }
    uint64_t field = HV_BIT(rewrite->field);
    if (field & KIT_VLAN_FIELDS && effect->tagging != TAGGED) {
        return "the card would tag an untagged frame to set its VLAN";
    }
    apply(effect, rewrite, load_be(action->value, rewrite->size));
    return field & (KIT_MAC_FIELDS | KIT_VLAN_FIELDS)
               ? NULL
               : ip_rewrite_fault(effect, field);
}

/* Stripping and setting a tag together would do one or the other. */
static const char *
push_tag(struct effect *effect, uint32_t type)
{
    if (type != ETH_P_8021Q || effect->tagging != UNTAGGED) {
        return "the card pushes only an 802.1Q tag, onto an untagged frame";
    }
    effect->tagging = TAGGED;
    effect->flags &= ~STRIP_TAG;
    apply(effect, find_rewrite(HV_VLAN_VID), 0);
    apply(effect, find_rewrite(HV_VLAN_PCP), 0);
    return NULL;
}

static const char *
add_output(struct effect *effect, uint32_t number)
{
    int index = nf_find_port(effect->setup, number);
    if (index < 0) {
        return "one of its outputs is not on the card";
    }
    if (effect->outputs & BIT(NF_WIRE(index))) {
        return "the card sends a port only one copy";
    }
    effect->outputs |= BIT(NF_WIRE(index));
    return NULL;
}

static const char *
add_action(struct effect *effect, const struct hv_action *action)
{
    if (action->type != HV_OUTPUT && effect->outputs) {
        return "the card sends the same frame to all outputs";
    }
    switch (action->type) {
    case HV_OUTPUT:
        return add_output(effect, action->number);
    case HV_SET_FIELD:
        return set_field(effect, action);
    case HV_PUSH_VLAN:
        return push_tag(effect, action->number);
    case HV_POP_VLAN:
        effect->tagging = UNTAGGED;
        effect->flags = (effect->flags & ~(SET_VID | SET_PCP)) | STRIP_TAG;
        return NULL;
    default:
        return "the card has no actions for MPLS or the TTL";
    }
}

enum hv_status
nf_encode_actions(const struct nf_setup *setup, const struct hv_entry *entry,
                  struct nf_row *row, unsigned *outputs,
                  struct hv_reason *reason)
{
    struct kit_term vid = kit_term(entry, HV_VLAN_VID);
    struct effect effect = {
        .setup = setup,
        .entry = entry,
        .row = row,
        .tagging = !vid.mask ? EITHER : (vid.value ? TAGGED : UNTAGGED),
    };
    memset(row->action, 0, sizeof row->action);

    /* No port sees what follows the last output, but a TTL may yet run out. */
    size_t n = entry->n_actions;
    while (n && entry->actions[n - 1].type != HV_OUTPUT &&
           HV_BIT(entry->actions[n - 1].type) & NF_ACTIONS) {
        n--;
    }
    for (size_t i = 0; i < n; i++) {
        const char *fault = add_action(&effect, &entry->actions[i]);
        if (fault) {
            return kit_refuse(reason, HV_UNFIT_ACTIONS, "%s", fault);
        }
    }
    nf_deposit(row->action, FLAGS_BIT, 16, effect.flags);
    *outputs = effect.outputs;
    return HV_OK;
}

void
nf_set_outputs(struct nf_row *row, unsigned outputs)
{
    nf_deposit(row->action, OUTPUTS_BIT, 16, outputs);
}
