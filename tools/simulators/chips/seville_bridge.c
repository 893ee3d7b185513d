/* The bridge, which exists only here, its ports and its static addresses. */
#include <errno.h>
#include <libmnl/libmnl.h>
#include <stdio.h>

#include "tools/simulators/chips/seville.h"

#define BRIDGE_IFINDEX 0x7b000000

static bool
holds_text(const struct nlattr *attribute, const char *text)
{
    return attribute && !mnl_attr_validate(attribute, MNL_TYPE_NUL_STRING) &&
           !strcmp(mnl_attr_get_str(attribute), text);
}

static void
copy_text(char *to, size_t size, const struct nlattr *attribute)
{
    if (attribute) {
        snprintf(to, size, "%.*s", mnl_attr_get_payload_len(attribute),
                 mnl_attr_get_str(attribute));
    }
}

static void
forget_stations(struct seville *seville, unsigned port)
{
    for (size_t i = seville->stations.n; i--;) {
        if (seville->stations.items[i].port == port) {
            seville->stations.items[i] =
                seville->stations.items[--seville->stations.n];
        }
    }
}

/* A new port of a bridge learns and floods. */
static void
set_bridged(struct seville *seville, unsigned index, bool bridged)
{
    struct seville_port *port = &seville->ports[index];
    if (port->bridged != bridged) {
        port->bridged = port->learns = port->floods_unicast =
            port->floods_multicast = port->floods_broadcast = bridged;
        forget_stations(seville, index);
    }
}

static struct verdict
create_bridge(struct seville *seville, const struct ifinfomsg *link,
              const struct nlattr **attributes, const struct nlattr *data)
{
    const struct nlattr *settings[IFLA_BR_MAX + 1];
    seville_parse_nested(data, settings, IFLA_BR_MAX);
    if (seville->bridge.ifindex) {
        return REFUSED(EEXIST, "The model has only one bridge");
    }
    if (!attributes[IFLA_IFNAME] ||
        (settings[IFLA_BR_VLAN_FILTERING] &&
         mnl_attr_get_u8(settings[IFLA_BR_VLAN_FILTERING]))) {
        return REFUSED(EOPNOTSUPP, "The model needs a name, and has no VLANs");
    }
    seville->bridge.ifindex = BRIDGE_IFINDEX;
    seville->bridge.up = link->ifi_flags & IFF_UP;
    copy_text(seville->bridge.name, IF_NAMESIZE, attributes[IFLA_IFNAME]);
    return ACCEPTED;
}

static void
describe_bridge(const struct seville *seville, const struct nlmsghdr *request,
                struct buffer *replies)
{
    uint32_t space[SEVILLE_REPLY_SIZE / 4];
    struct nlmsghdr *reply = seville_reply(space, request, RTM_NEWLINK);
    struct ifinfomsg *link = mnl_nlmsg_put_extra_header(reply, sizeof *link);
    link->ifi_index = seville->bridge.ifindex;
    link->ifi_flags = seville->bridge.up ? IFF_UP : 0;
    mnl_attr_put_strz(reply, IFLA_IFNAME, seville->bridge.name);
    if (*seville->bridge.alias) {
        mnl_attr_put_strz(reply, IFLA_IFALIAS, seville->bridge.alias);
    }
    buffer_put(replies, reply, reply->nlmsg_len);
}

static void
serve_bridge(struct seville *seville, const struct nlmsghdr *request,
             const struct nlattr **attributes, struct buffer *replies)
{
    const struct ifinfomsg *link = mnl_nlmsg_get_payload(request);
    if (request->nlmsg_type == RTM_GETLINK) {
        describe_bridge(seville, request, replies);
    } else if (request->nlmsg_type == RTM_DELLINK) {
        for (unsigned i = 0; i < seville->chip.n_ports; i++) {
            set_bridged(seville, i, false);
        }
        memset(&seville->bridge, 0, sizeof seville->bridge);
    } else {
        copy_text(seville->bridge.alias, sizeof seville->bridge.alias,
                  attributes[IFLA_IFALIAS]);
        if (link->ifi_change & IFF_UP) {
            seville->bridge.up = link->ifi_flags & IFF_UP;
        }
    }
}

static struct verdict
set_port_flags(struct seville_port *port, const struct nlattr *nest)
{
    const struct nlattr *flags[IFLA_BRPORT_MAX + 1];
    seville_parse_nested(nest, flags, IFLA_BRPORT_MAX);
    bool *const settings[IFLA_BRPORT_MAX + 1] = {
        [IFLA_BRPORT_LEARNING] = &port->learns,
        [IFLA_BRPORT_UNICAST_FLOOD] = &port->floods_unicast,
        [IFLA_BRPORT_MCAST_FLOOD] = &port->floods_multicast,
        [IFLA_BRPORT_BCAST_FLOOD] = &port->floods_broadcast,
    };
    if (!port->bridged || !(nest->nla_type & NLA_F_NESTED)) {
        return REFUSED(EOPNOTSUPP, NULL);
    }
    for (unsigned i = 0; i <= IFLA_BRPORT_MAX; i++) {
        if (flags[i] && !settings[i]) {
            return REFUSED(EINVAL, "The flag cannot be offloaded");
        }
        if (flags[i]) {
            *settings[i] = mnl_attr_get_u8(flags[i]);
        }
    }
    return ACCEPTED;
}

bool
seville_link(struct seville *seville, const struct nlmsghdr *request,
             struct buffer *replies, struct verdict *verdict)
{
    uint16_t type = request->nlmsg_type;
    size_t size = mnl_nlmsg_get_payload_len(request);
    const struct ifinfomsg *link = mnl_nlmsg_get_payload(request);
    if (type < RTM_NEWLINK || type > RTM_SETLINK || size < sizeof *link) {
        return false;
    }
    const struct nlattr *attributes[IFLA_MAX + 1], *info[IFLA_INFO_MAX + 1];
    seville_parse(link + 1, size - sizeof *link, attributes, IFLA_MAX);
    seville_parse_nested(attributes[IFLA_LINKINFO], info, IFLA_INFO_MAX);
    int port = seville_port_index(seville, link->ifi_index);
    bool changes_port = port >= 0 && type != RTM_GETLINK;

    if (type == RTM_NEWLINK && request->nlmsg_flags & NLM_F_CREATE &&
        holds_text(info[IFLA_INFO_KIND], "bridge")) {
        *verdict =
            create_bridge(seville, link, attributes, info[IFLA_INFO_DATA]);
    } else if (seville->bridge.ifindex &&
               (link->ifi_index == seville->bridge.ifindex ||
                holds_text(attributes[IFLA_IFNAME], seville->bridge.name))) {
        serve_bridge(seville, request, attributes, replies);
    } else if (changes_port && attributes[IFLA_MASTER]) {
        int master = mnl_attr_get_u32(attributes[IFLA_MASTER]);
        if (master && master != seville->bridge.ifindex) {
            *verdict = REFUSED(EINVAL, "There is no such bridge");
        } else {
            set_bridged(seville, port, master);
        }
    } else if (changes_port && link->ifi_family == AF_BRIDGE &&
               attributes[IFLA_PROTINFO]) {
        *verdict =
            set_port_flags(&seville->ports[port], attributes[IFLA_PROTINFO]);
    } else {
        return false;
    }
    return true;
}

static struct verdict
change_station(struct seville *seville, const struct nlmsghdr *request,
               unsigned port, uint64_t address)
{
    const struct ndmsg *neighbor = mnl_nlmsg_get_payload(request);
    struct seville_station *old = seville_find_station(seville, address);
    bool adding = request->nlmsg_type == RTM_NEWNEIGH;
    if (adding && neighbor->ndm_state != NUD_NOARP) {
        return REFUSED(EOPNOTSUPP, "The model has only static addresses");
    }
    if (adding && old && old->locked && request->nlmsg_flags & NLM_F_EXCL) {
        return REFUSED(EEXIST, NULL);
    }
    if (adding ? !old && !(request->nlmsg_flags & NLM_F_CREATE)
               : !old || old->port != port) {
        return REFUSED(ENOENT, NULL);
    }
    if (old) {
        *old = seville->stations.items[--seville->stations.n];
    }
    if (adding) {
        seville_add_station(seville, address, port, true);
    }
    return ACCEPTED;
}

bool
seville_neighbor(struct seville *seville, const struct nlmsghdr *request,
                 struct verdict *verdict)
{
    uint16_t type = request->nlmsg_type;
    size_t size = mnl_nlmsg_get_payload_len(request);
    const struct ndmsg *neighbor = mnl_nlmsg_get_payload(request);
    if ((type != RTM_NEWNEIGH && type != RTM_DELNEIGH) ||
        size < sizeof *neighbor || neighbor->ndm_family != AF_BRIDGE) {
        return false;
    }
    int port = seville_port_index(seville, neighbor->ndm_ifindex);
    if (port < 0) {
        return false;
    }

    const struct nlattr *attributes[NDA_MAX + 1];
    seville_parse(neighbor + 1, size - sizeof *neighbor, attributes, NDA_MAX);
    const struct nlattr *given = attributes[NDA_LLADDR];
    uint64_t address = given && mnl_attr_get_payload_len(given) == 6
                           ? load_be(mnl_attr_get_payload(given), 6)
                           : 0;
    if (!address) {
        *verdict = REFUSED(EINVAL, "The address is not valid");
    } else if (!seville->ports[port].bridged || attributes[NDA_VLAN] ||
               neighbor->ndm_flags & NTF_SELF) {
        *verdict = REFUSED(EOPNOTSUPP, NULL);
    } else {
        *verdict = change_station(seville, request, port, address);
    }
    return true;
}
