/* What Linux makes of a flower filter for this chip, mistakes and all. */
#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/tc_act/tc_gact.h>
#include <linux/tc_act/tc_mirred.h>
#include <netinet/in.h>

#include "tools/simulators/chips/seville.h"

#define KEY(NAME) TCA_FLOWER_KEY_##NAME

/* The attributes that are not refused, with the sizes that they must have. */
static const short sizes[TCA_FLOWER_MAX + 1] = {
    [TCA_FLOWER_CLASSID] = 4, [TCA_FLOWER_INDEV] = -1,
    [TCA_FLOWER_ACT] = -1,    [TCA_FLOWER_FLAGS] = 4,
    [KEY(ETH_DST)] = 6,       [KEY(ETH_DST_MASK)] = 6,
    [KEY(ETH_SRC)] = 6,       [KEY(ETH_SRC_MASK)] = 6,
    [KEY(ETH_TYPE)] = 2,      [KEY(IP_PROTO)] = 1,
    [KEY(IPV4_SRC)] = 4,      [KEY(IPV4_SRC_MASK)] = 4,
    [KEY(IPV4_DST)] = 4,      [KEY(IPV4_DST_MASK)] = 4,
    [KEY(TCP_SRC)] = 2,       [KEY(TCP_SRC_MASK)] = 2,
    [KEY(TCP_DST)] = 2,       [KEY(TCP_DST_MASK)] = 2,
    [KEY(UDP_SRC)] = 2,       [KEY(UDP_SRC_MASK)] = 2,
    [KEY(UDP_DST)] = 2,       [KEY(UDP_DST_MASK)] = 2,
    [KEY(SCTP_SRC)] = 2,      [KEY(SCTP_SRC_MASK)] = 2,
    [KEY(SCTP_DST)] = 2,      [KEY(SCTP_DST_MASK)] = 2,
    [KEY(VLAN_ID)] = 2,       [KEY(VLAN_PRIO)] = 1,
    [KEY(VLAN_ETH_TYPE)] = 2,
};

/* A key that has no mask is exact. */
static struct ternary
get_key(const struct nlattr **keys, unsigned value, unsigned mask)
{
    if (!keys[value]) {
        return (struct ternary){0};
    }
    size_t size = sizes[value];
    return (struct ternary){
        load_be(mnl_attr_get_payload(keys[value]), size),
        mask && keys[mask] ? load_be(mnl_attr_get_payload(keys[mask]), size)
                           : low_bits(8 * size)};
}

#define GET_MASKED(NAME) get_key(keys, KEY(NAME), KEY(NAME##_MASK))

/* Ports of any other protocol are left out. */
static void
translate_ports(const struct nlattr **keys, struct is2_rule *rule)
{
    if (rule->protocol.value == IPPROTO_TCP) {
        rule->src_port = GET_MASKED(TCP_SRC);
        rule->dst_port = GET_MASKED(TCP_DST);
    } else if (rule->protocol.value == IPPROTO_UDP) {
        rule->src_port = GET_MASKED(UDP_SRC);
        rule->dst_port = GET_MASKED(UDP_DST);
    }
}

static struct verdict
translate_keys(uint16_t protocol, const struct nlattr **keys,
               struct is2_rule *rule)
{
    uint16_t network = get_key(keys, KEY(ETH_TYPE), 0).value;
    bool matches_protocol = protocol != ETH_P_ALL;
    if (network == ETH_P_8021Q || network == ETH_P_8021AD) {
        if (keys[KEY(VLAN_ID)]) {
            rule->vid =
                (struct ternary){mnl_attr_get_u16(keys[KEY(VLAN_ID)]), 0xfff};
        }
        rule->pcp = get_key(keys, KEY(VLAN_PRIO), 0);
        network = get_key(keys, KEY(VLAN_ETH_TYPE), 0).value;
        matches_protocol = false;
    }

    rule->dst_mac = GET_MASKED(ETH_DST);
    rule->src_mac = GET_MASKED(ETH_SRC);
    if (rule->dst_mac.mask || rule->src_mac.mask) {
        rule->type = IS2_ETYPE; /* And no IP key is looked at. */
    } else if (network == ETH_P_IP || network == ETH_P_IPV6) {
        rule->type = network == ETH_P_IP ? IS2_IPV4 : IS2_IPV6;
        rule->protocol = get_key(keys, KEY(IP_PROTO), 0);
        if (protocol == ETH_P_IP) {
            rule->src_ip = GET_MASKED(IPV4_SRC);
            rule->dst_ip = GET_MASKED(IPV4_DST);
        }
        translate_ports(keys, rule);
        matches_protocol = false;
    }

    if (matches_protocol) {
        if (protocol < ETH_P_802_3_MIN) {
            return REFUSED(EOPNOTSUPP, NULL);
        }
        rule->type = IS2_ETYPE;
        rule->ether_type = (struct ternary){protocol, 0xffff};
    }
    return ACCEPTED;
}

static struct verdict
translate_gact(const struct nlattr *options, struct is2_rule *rule)
{
    const struct nlattr *members[TCA_GACT_MAX + 1];
    seville_parse_nested(options, members, TCA_GACT_MAX);
    const struct nlattr *parameters = members[TCA_GACT_PARMS];
    if (!parameters ||
        mnl_attr_get_payload_len(parameters) < sizeof(struct tc_gact)) {
        return REFUSED(EINVAL, NULL);
    }
    const struct tc_gact *gact = mnl_attr_get_payload(parameters);
    if (gact->action == TC_ACT_SHOT || gact->action == TC_ACT_TRAP) {
        rule->replaces_ports = true;
        rule->port_mask = 0;
        rule->copies_to_cpu |= gact->action == TC_ACT_TRAP;
    } else if (gact->action != TC_ACT_OK) {
        return REFUSED(EOPNOTSUPP, "The model has no other chain");
    }
    return ACCEPTED;
}

static struct verdict
translate_mirred(const struct seville *seville, const struct nlattr *options,
                 struct is2_rule *rule)
{
    const struct nlattr *members[TCA_MIRRED_MAX + 1];
    seville_parse_nested(options, members, TCA_MIRRED_MAX);
    const struct nlattr *parameters = members[TCA_MIRRED_PARMS];
    if (!parameters ||
        mnl_attr_get_payload_len(parameters) < sizeof(struct tc_mirred)) {
        return REFUSED(EINVAL, NULL);
    }
    const struct tc_mirred *mirred = mnl_attr_get_payload(parameters);
    int port = seville_port_index(seville, mirred->ifindex);
    if (port < 0) {
        return REFUSED(EOPNOTSUPP, "The destination is not a switch port");
    }
    if (mirred->eaction == TCA_EGRESS_REDIR) {
        rule->replaces_ports = true;
        rule->port_mask = BIT(port); /* In place of any before it. */
        return ACCEPTED;
    }
    if (mirred->eaction != TCA_EGRESS_MIRROR) {
        return REFUSED(EOPNOTSUPP, "The action cannot be offloaded");
    }
    rule->mirror_mask = BIT(port);
    VECTOR_FOR_EACH (other, &seville->filters) {
        if (other->rule.mirror_mask & ~rule->mirror_mask) {
            return REFUSED(EBUSY, "The switch mirrors to another port");
        }
    }
    return ACCEPTED;
}

static struct verdict
translate_action(const struct seville *seville, const struct nlattr *action,
                 struct is2_rule *rule)
{
    const struct nlattr *members[TCA_ACT_MAX + 1];
    seville_parse_nested(action, members, TCA_ACT_MAX);
    if (!members[TCA_ACT_KIND] ||
        mnl_attr_validate(members[TCA_ACT_KIND], MNL_TYPE_NUL_STRING)) {
        return REFUSED(EINVAL, "The action has no kind");
    }
    const char *kind = mnl_attr_get_str(members[TCA_ACT_KIND]);
    if (!strcmp(kind, "gact")) {
        return translate_gact(members[TCA_ACT_OPTIONS], rule);
    }
    if (!strcmp(kind, "mirred")) {
        return translate_mirred(seville, members[TCA_ACT_OPTIONS], rule);
    }
    return REFUSED(EOPNOTSUPP, !strcmp(kind, "police")
                                   ? "The model has no policers"
                                   : "The action cannot be offloaded");
}

struct verdict
seville_translate(const struct seville *seville, uint16_t protocol,
                  const struct nlattr *options, struct is2_rule *rule)
{
    const struct nlattr *keys[TCA_FLOWER_MAX + 1];
    seville_parse_nested(options, keys, TCA_FLOWER_MAX);
    for (unsigned i = 0; i <= TCA_FLOWER_MAX; i++) {
        if (keys[i] && !sizes[i]) {
            return REFUSED(EOPNOTSUPP, NULL);
        }
        if (keys[i] && sizes[i] > 0 &&
            mnl_attr_get_payload_len(keys[i]) != sizes[i]) {
            return REFUSED(ERANGE, "An attribute has the wrong size");
        }
    }

    /* Without this flag, Linux would hide a refusal and filter in software. */
    if (!keys[TCA_FLOWER_FLAGS] ||
        mnl_attr_get_u32(keys[TCA_FLOWER_FLAGS]) != TCA_CLS_FLAGS_SKIP_SW) {
        return REFUSED(EOPNOTSUPP, "The model needs skip_sw");
    }

    *rule = (struct is2_rule){0};
    const struct nlattr *actions[TCA_ACT_MAX_PRIO + 1];
    seville_parse_nested(keys[TCA_FLOWER_ACT], actions, TCA_ACT_MAX_PRIO);
    for (unsigned i = 1; i <= TCA_ACT_MAX_PRIO && actions[i]; i++) {
        struct verdict verdict = translate_action(seville, actions[i], rule);
        if (verdict.error) {
            return verdict;
        }
    }
    if (!actions[1]) {
        return REFUSED(EOPNOTSUPP, "The model needs an action");
    }
    return translate_keys(protocol, keys, rule);
}
