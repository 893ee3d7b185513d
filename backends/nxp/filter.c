#include "backends/nxp/filter.h"

#include <linux/if_ether.h>

#define IP_FIELDS (HV_BIT(HV_IP_PROTO) | KIT_IPV4_FIELDS | KIT_PORT_FIELDS)
#define SCTP_FIELDS (HV_BIT(HV_SCTP_SRC) | HV_BIT(HV_SCTP_DST))
#define MULTICAST_BIT BIT(40)
#define ETH_P_ELMI 0x88ee

const struct nxp_port *
nxp_find_port(const struct nxp_setup *setup, uint32_t number)
{
    for (size_t i = 0; i < setup->n_ports; i++) {
        if (setup->ports[i].number == number) {
            return &setup->ports[i];
        }
    }
    return NULL;
}

static bool
is_ip(uint16_t type)
{
    return type == ETH_P_IP || type == ETH_P_IPV6;
}

static const char *
vlan_fault(uint64_t fields, uint16_t type)
{
    if (fields & KIT_IPV4_FIELDS) {
        return "Linux leaves the IPv4 addresses out of a rule with a VLAN";
    }
    if (type && (!is_ip(type) || fields & KIT_MAC_FIELDS)) {
        return "Linux leaves the EtherType out of this rule with a VLAN";
    }
    return "the chip compares the port's VLAN, and not the frame's tag";
}

/* What is wrong whatever the port's mode. */
static enum hv_status
check_fields(const struct hv_entry *entry, struct hv_reason *reason)
{
    uint64_t fields = kit_fields(entry);
    uint16_t type = kit_term(entry, HV_ETH_TYPE).value;
    if (fields & KIT_VLAN_FIELDS) {
        return kit_refuse_fields(reason, fields & KIT_VLAN_FIELDS,
                                 vlan_fault(fields, type));
    }
    if (fields & SCTP_FIELDS) {
        return kit_refuse_fields(reason, fields & SCTP_FIELDS,
                                 "Linux leaves out ports that are not TCP's "
                                 "or UDP's");
    }
    if (fields & ~NXP_MATCH_FIELDS) {
        return kit_refuse_fields(reason, fields & ~NXP_MATCH_FIELDS,
                                 "Linux has no key for one of its fields");
    }
    if (fields & IP_FIELDS && type != ETH_P_IP) {
        return kit_refuse_fields(reason, fields & IP_FIELDS,
                                 "the chip is not known to skip IPv6's "
                                 "extension headers");
    }
    if (type == ETH_P_RARP || type == ETH_P_SLOW || type == ETH_P_CFM ||
        type == ETH_P_ELMI) {
        return kit_refuse_fields(reason, HV_BIT(HV_ETH_TYPE),
                                 "the chip looks up RARP and OAM frames by "
                                 "keys that Linux does not write");
    }
    return kit_check_eth_type(entry, reason);
}

static enum hv_status
check_mode(const struct nxp_port *port, const struct hv_entry *entry,
           struct hv_reason *reason)
{
    uint64_t fields = kit_fields(entry);
    uint64_t macs = fields & KIT_MAC_FIELDS, ips = fields & IP_FIELDS;
    uint16_t type = kit_term(entry, HV_ETH_TYPE).value;
    if (macs && ips) {
        return kit_refuse_fields(reason, port->mac_mode ? ips : macs,
                                 "Linux leaves the IP fields out of a rule "
                                 "with a MAC address");
    }
    if (port->mac_mode) {
        reason->fields = ips;
    } else if (type == ETH_P_ARP) {
        reason->fields = macs | HV_BIT(HV_ETH_TYPE);
    } else {
        reason->fields = !type || is_ip(type) ? macs : 0;
    }
    if (!reason->fields) {
        return HV_OK;
    }
    return kit_refuse(reason, HV_UNFIT_MATCH,
                      "port %u %s; see the option mac_ports", port->number,
                      port->mac_mode
                          ? "is in MAC mode, and cannot match IP fields"
                          : "is in IP mode, and cannot match ARP or the MAC "
                            "addresses of IP frames");
}

/* Yields NULL for an entry without actions. */
static enum hv_status
find_output(const struct nxp_setup *setup, const struct hv_entry *entry,
            const struct nxp_port **output, struct hv_reason *reason)
{
    *output = NULL;
    for (size_t i = 0; i < entry->n_actions; i++) {
        if (entry->actions[i].type != HV_OUTPUT) {
            return kit_refuse(reason, HV_UNFIT_ACTIONS,
                              "the chip does not rewrite frames");
        }
        if (*output) {
            return kit_refuse(reason, HV_UNFIT_ACTIONS,
                              "a rule can redirect to only one port");
        }
        *output = nxp_find_port(setup, entry->actions[i].number);
        if (!*output) {
            return kit_refuse(reason, HV_UNFIT_ACTIONS,
                              "port %u is not on the switch",
                              entry->actions[i].number);
        }
    }
    return HV_OK;
}

static struct kit_term
either(const struct hv_entry *entry, enum hv_field a, enum hv_field b)
{
    return kit_term(entry, a).mask ? kit_term(entry, a) : kit_term(entry, b);
}

static void
add_filters(struct nxp_plan *plan, const struct hv_entry *entry,
            const struct nxp_port *port, const struct nxp_port *output)
{
    struct nxp_filter filter = {
        .port = port,
        .eth_type = kit_term(entry, HV_ETH_TYPE).value,
        .dst_mac = kit_term(entry, HV_ETH_DST),
        .src_mac = kit_term(entry, HV_ETH_SRC),
        .protocol = kit_term(entry, HV_IP_PROTO),
        .src_ip = kit_term(entry, HV_IPV4_SRC),
        .dst_ip = kit_term(entry, HV_IPV4_DST),
        .src_port = either(entry, HV_TCP_SRC, HV_UDP_SRC),
        .dst_port = either(entry, HV_TCP_DST, HV_UDP_DST),
        .traps = entry->traps,
        .output = output == port ? NULL : output,
    };

    /* Without a MAC key, Linux would want IP mode for this. */
    if (port->mac_mode && is_ip(filter.eth_type) &&
        !(kit_fields(entry) & KIT_MAC_FIELDS)) {
        filter.dst_mac.mask = MULTICAST_BIT;
        plan->filters[plan->n++] = filter;
        filter.dst_mac.value = MULTICAST_BIT;
    }
    plan->filters[plan->n++] = filter;
}

/* Each port gets filters of its own: Linux leaves out the key for the ingress
 * port, and sets the mode of only one of the ports that share a block. */
enum hv_status
nxp_plan_filters(const struct nxp_setup *setup, const struct hv_entry *entry,
                 struct nxp_plan *plan, struct hv_reason *reason)
{
    struct kit_term in_port = kit_term(entry, HV_IN_PORT);
    const struct nxp_port *first = setup->ports;
    const struct nxp_port *end = first + setup->n_ports;
    if (in_port.mask) {
        first = nxp_find_port(setup, in_port.value);
        if (!first) {
            return kit_refuse(reason, HV_UNFIT_MATCH,
                              "its ingress port is not on the switch");
        }
        end = first + 1;
    }

    RETURN_UNLESS_OK(check_fields(entry, reason));
    for (const struct nxp_port *port = first; port < end; port++) {
        RETURN_UNLESS_OK(check_mode(port, entry, reason));
    }
    if (!setup->assume_no_fragments) {
        RETURN_UNLESS_OK(kit_check_fragments(entry, reason));
    }
    const struct nxp_port *output;
    RETURN_UNLESS_OK(find_output(setup, entry, &output, reason));
    if (in_port.mask && output == first) {
        return kit_refuse(reason, HV_UNFIT_ACTIONS,
                          "the chip is not known to send a frame back where "
                          "it came from");
    }

    plan->n = 0;
    for (const struct nxp_port *port = first; port < end; port++) {
        add_filters(plan, entry, port, output);
    }
    return HV_OK;
}

enum hv_status
nxp_plan_station(const struct nxp_setup *setup, const struct hv_entry *entry,
                 struct nxp_station *station, struct hv_reason *reason)
{
    struct kit_term address = kit_term(entry, HV_ETH_DST);
    if (kit_fields(entry) != HV_BIT(HV_ETH_DST) ||
        address.mask != low_bits(48) || !address.value ||
        address.value & MULTICAST_BIT) {
        return kit_refuse(reason, HV_UNFIT_MATCH,
                          "it matches one unicast destination, and no more");
    }
    station->address = address.value;
    RETURN_UNLESS_OK(find_output(setup, entry, &station->port, reason));
    return station->port ? HV_OK
                         : kit_refuse(reason, HV_UNFIT_ACTIONS,
                                      "it can only send to a port");
}
