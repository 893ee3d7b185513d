#include "backends/nxp/request.h"

#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <linux/tc_act/tc_gact.h>
#include <linux/tc_act/tc_mirred.h>
#include <net/if.h>
#include <netinet/in.h>

#define INGRESS_QDISC TC_H_MAKE(TC_H_INGRESS, 0)
#define CREATE (NLM_F_CREATE | NLM_F_EXCL)

static void
append(union nxp_request *request, const void *data, size_t size)
{
    assert(request->header.nlmsg_len + size <= sizeof *request);
    memcpy(request->bytes + request->header.nlmsg_len, data, size);
    request->header.nlmsg_len += NLMSG_ALIGN(size);
}

static void
start(union nxp_request *request, uint16_t type, uint16_t flags,
      const void *body, size_t size)
{
    memset(request, 0, sizeof *request);
    request->header.nlmsg_len = NLMSG_HDRLEN;
    request->header.nlmsg_type = type;
    request->header.nlmsg_flags =
        NLM_F_REQUEST | flags | (flags == NLM_F_DUMP ? 0 : NLM_F_ACK);
    append(request, body, size);
}

static void
put(union nxp_request *request, uint16_t type, const void *data, size_t size)
{
    append(request, &(struct nlattr){NLA_HDRLEN + size, type}, NLA_HDRLEN);
    append(request, data, size);
}

static void
put_text(union nxp_request *request, uint16_t type, const char *text)
{
    put(request, type, text, strlen(text) + 1);
}

static void
put_be(union nxp_request *request, uint16_t type, size_t size, uint64_t value)
{
    uint8_t bytes[sizeof value];
    store_be(bytes, size, value);
    put(request, type, bytes, size);
}

static size_t
open_nest(union nxp_request *request, uint16_t type)
{
    size_t offset = request->header.nlmsg_len;
    put(request, type | NLA_F_NESTED, "", 0);
    return offset;
}

static void
close_nest(union nxp_request *request, size_t offset)
{
    uint16_t size = request->header.nlmsg_len - offset;
    memcpy(request->bytes + offset, &size, sizeof size);
}

/* Queueing disciplines and filters. */

void
nxp_request_add_qdisc(union nxp_request *request, const struct nxp_port *port)
{
    struct tcmsg tc = {.tcm_ifindex = port->ifindex,
                       .tcm_parent = TC_H_INGRESS,
                       .tcm_handle = INGRESS_QDISC};
    start(request, RTM_NEWQDISC, CREATE, &tc, sizeof tc);
    put_text(request, TCA_KIND, "ingress");
}

void
nxp_request_delete_qdisc(union nxp_request *request,
                         const struct nxp_port *port)
{
    struct tcmsg tc = {.tcm_ifindex = port->ifindex,
                       .tcm_parent = TC_H_INGRESS};
    start(request, RTM_DELQDISC, 0, &tc, sizeof tc);
}

static void
start_filter(union nxp_request *request, uint16_t type, uint16_t flags,
             const struct nxp_port *port, uint32_t info, uint32_t handle)
{
    struct tcmsg tc = {.tcm_ifindex = port->ifindex,
                       .tcm_parent = INGRESS_QDISC,
                       .tcm_info = info,
                       .tcm_handle = handle};
    start(request, type, flags, &tc, sizeof tc);
}

static void
put_key(union nxp_request *request, uint16_t type, uint16_t mask_type,
        size_t size, struct kit_term term)
{
    if (term.mask) {
        put_be(request, type, size, term.value);
        put_be(request, mask_type, size, term.mask);
    }
}

#define PUT_KEY(NAME, SIZE, TERM)                                              \
    put_key(request, TCA_FLOWER_KEY_##NAME, TCA_FLOWER_KEY_##NAME##_MASK,      \
            SIZE, TERM)

static void
put_keys(union nxp_request *request, const struct nxp_filter *filter)
{
    PUT_KEY(ETH_DST, ETH_ALEN, filter->dst_mac);
    PUT_KEY(ETH_SRC, ETH_ALEN, filter->src_mac);
    if (filter->eth_type) {
        put_be(request, TCA_FLOWER_KEY_ETH_TYPE, 2, filter->eth_type);
    }
    if (filter->protocol.mask) {
        put_be(request, TCA_FLOWER_KEY_IP_PROTO, 1, filter->protocol.value);
    }
    PUT_KEY(IPV4_SRC, 4, filter->src_ip);
    PUT_KEY(IPV4_DST, 4, filter->dst_ip);
    if (filter->protocol.value == IPPROTO_TCP) {
        PUT_KEY(TCP_SRC, 2, filter->src_port);
        PUT_KEY(TCP_DST, 2, filter->dst_port);
    } else {
        PUT_KEY(UDP_SRC, 2, filter->src_port);
        PUT_KEY(UDP_DST, 2, filter->dst_port);
    }
}

static void
put_action(union nxp_request *request, const struct nxp_filter *filter)
{
    size_t list = open_nest(request, TCA_FLOWER_ACT);
    size_t first = open_nest(request, 1);
    put_text(request, TCA_ACT_KIND, filter->output ? "mirred" : "gact");
    size_t options = open_nest(request, TCA_ACT_OPTIONS);
    if (filter->output) {
        struct tc_mirred mirred = {.action = TC_ACT_STOLEN,
                                   .eaction = TCA_EGRESS_REDIR,
                                   .ifindex = filter->output->ifindex};
        put(request, TCA_MIRRED_PARMS, &mirred, sizeof mirred);
    } else {
        struct tc_gact gact = {.action =
                                   filter->traps ? TC_ACT_TRAP : TC_ACT_SHOT};
        put(request, TCA_GACT_PARMS, &gact, sizeof gact);
    }
    close_nest(request, options);
    close_nest(request, first);
    close_nest(request, list);
}

void
nxp_request_add_filter(union nxp_request *request,
                       const struct nxp_filter *filter, uint16_t preference)
{
    uint16_t protocol = htons(filter->eth_type ? filter->eth_type : ETH_P_ALL);
    start_filter(request, RTM_NEWTFILTER, CREATE, filter->port,
                 (uint32_t)preference << 16 | protocol, NXP_HANDLE);
    put_text(request, TCA_KIND, "flower");
    size_t options = open_nest(request, TCA_OPTIONS);
    put_keys(request, filter);
    put_action(request, filter);

    /* Or Linux would hide the chip's refusal, and filter in software. */
    uint32_t flags = TCA_CLS_FLAGS_SKIP_SW;
    put(request, TCA_FLOWER_FLAGS, &flags, sizeof flags);
    close_nest(request, options);
}

void
nxp_request_get_filter(union nxp_request *request, const struct nxp_port *port,
                       uint16_t preference)
{
    start_filter(request, RTM_GETTFILTER, 0, port, (uint32_t)preference << 16,
                 NXP_HANDLE);
}

void
nxp_request_list_filters(union nxp_request *request,
                         const struct nxp_port *port)
{
    start_filter(request, RTM_GETTFILTER, NLM_F_DUMP, port, 0, 0);
}

void
nxp_request_delete_filter(union nxp_request *request,
                          const struct nxp_port *port, uint16_t preference,
                          uint32_t handle)
{
    start_filter(request, RTM_DELTFILTER, NLM_F_ECHO, port,
                 (uint32_t)preference << 16, handle);
}

/* Links and the bridge. */

static void
start_link(union nxp_request *request, uint16_t type, int ifindex)
{
    struct ifinfomsg link = {.ifi_index = ifindex};
    start(request, type, type == RTM_NEWLINK ? CREATE : 0, &link, sizeof link);
}

void
nxp_request_get_link(union nxp_request *request, const char *name)
{
    start_link(request, RTM_GETLINK, 0);
    put_text(request, IFLA_IFNAME, name);
}

void
nxp_request_delete_link(union nxp_request *request, int ifindex)
{
    start_link(request, RTM_DELLINK, ifindex);
}

/* A bridge that snoops would send reports of its own, and one with a default
 * VLAN would put each address in the chip twice. */
void
nxp_request_add_bridge(union nxp_request *request, const char *name)
{
    start_link(request, RTM_NEWLINK, 0);
    put_text(request, IFLA_IFNAME, name);
    size_t info = open_nest(request, IFLA_LINKINFO);
    put_text(request, IFLA_INFO_KIND, "bridge");
    size_t data = open_nest(request, IFLA_INFO_DATA);
    put_be(request, IFLA_BR_MCAST_SNOOPING, 1, false);
    put_be(request, IFLA_BR_VLAN_DEFAULT_PVID, 2, 0);
    close_nest(request, data);
    close_nest(request, info);
}

void
nxp_request_mark_bridge(union nxp_request *request, int ifindex)
{
    start_link(request, RTM_SETLINK, ifindex);
    put_text(request, IFLA_IFALIAS, NXP_BRIDGE_ALIAS);
}

void
nxp_request_no_ipv6(union nxp_request *request, int ifindex)
{
    start_link(request, RTM_SETLINK, ifindex);
    size_t families = open_nest(request, IFLA_AF_SPEC);
    size_t ipv6 = open_nest(request, AF_INET6);
    put_be(request, IFLA_INET6_ADDR_GEN_MODE, 1, IN6_ADDR_GEN_MODE_NONE);
    close_nest(request, ipv6);
    close_nest(request, families);
}

void
nxp_request_raise_bridge(union nxp_request *request, int ifindex)
{
    struct ifinfomsg link = {.ifi_index = ifindex,
                             .ifi_flags = IFF_UP | IFF_NOARP,
                             .ifi_change = IFF_UP | IFF_NOARP};
    start(request, RTM_SETLINK, 0, &link, sizeof link);
}

void
nxp_request_join_bridge(union nxp_request *request, const struct nxp_port *port,
                        int ifindex)
{
    start_link(request, RTM_SETLINK, port->ifindex);
    put(request, IFLA_MASTER, &ifindex, sizeof ifindex);
}

void
nxp_request_tame_port(union nxp_request *request, const struct nxp_port *port)
{
    struct ifinfomsg link = {.ifi_family = AF_BRIDGE,
                             .ifi_index = port->ifindex};
    start(request, RTM_SETLINK, 0, &link, sizeof link);
    size_t flags = open_nest(request, IFLA_PROTINFO);
    put_be(request, IFLA_BRPORT_LEARNING, 1, false);
    put_be(request, IFLA_BRPORT_UNICAST_FLOOD, 1, false);
    put_be(request, IFLA_BRPORT_MCAST_FLOOD, 1, false);
    put_be(request, IFLA_BRPORT_BCAST_FLOOD, 1, false);
    close_nest(request, flags);
}

/* NUD_NOARP is what iproute2 calls static. */
static void
start_station(union nxp_request *request, uint16_t type, uint16_t flags,
              const struct nxp_station *station)
{
    struct ndmsg neighbor = {.ndm_family = AF_BRIDGE,
                             .ndm_ifindex = station->port->ifindex,
                             .ndm_state = NUD_NOARP,
                             .ndm_flags = NTF_MASTER};
    start(request, type, flags, &neighbor, sizeof neighbor);
    put_be(request, NDA_LLADDR, ETH_ALEN, station->address);
}

void
nxp_request_add_station(union nxp_request *request,
                        const struct nxp_station *station)
{
    start_station(request, RTM_NEWNEIGH, CREATE, station);
}

void
nxp_request_delete_station(union nxp_request *request,
                           const struct nxp_station *station)
{
    start_station(request, RTM_DELNEIGH, 0, station);
}
